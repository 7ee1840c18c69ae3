"""Units in which a program's numbers are all of middling size, so that one tolerance suits them.

Each row and column gets a typical magnitude from a robust fit in logarithms, after Curtis and Reid.
Restating a model in other units only shifts that fit, so the scaled program stays the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...core.arrays import Array
from ...models.stage import Kind, Sparse, Stage
from .dust import entry_shortfalls, readings, side_shortfalls, unevenness

# All of these are powers of two.
_VALUE = 6  # of a typical variable, once scaled
_TERM = 10  # of a small term of the objective
_MOST_TOTAL = 24  # of the whole objective
_MOST_TERM = 66  # of any term: HiGHS takes a larger cost for infinite
_CLOSE_ENOUGH = 7  # units this near the fitted ones are left alone
_OUTLIER = 4
_WIDE = 20
_ROUNDS = 6
# A limit may be slack by any amount, and a binary's coefficient may be a big M.
_WEAK = 0.01
_LEAST_MOVE = 1e-4


@dataclass(frozen=True, eq=False)
class Scaling:
    """What a scaled number is multiplied by to be in the user's units, over all stages in order."""

    rows: Array
    columns: Array
    cost: float = 1.0

    def applied(self, stages: Sequence[Stage]) -> tuple[Stage, ...]:
        if self.cost == 1 and (self.rows == 1).all() and (self.columns == 1).all():
            return tuple(stages)
        scaled, row, column = [], 0, 0
        for stage in stages:
            m, n = stage.matrix.shape
            rows, columns = self.rows[row : row + m], self.columns[column : column + n]
            scaled.append(_scaled(stage, rows, columns, self.columns[:column], self.cost))
            row, column = row + m, column + n
        return tuple(scaled)


def _scaled(stage: Stage, rows: Array, columns: Array, earlier: Array, cost: float) -> Stage:
    def both_ways(matrix: Sparse, units: Array) -> Sparse:
        data = matrix.data * units[matrix.indices] / rows.repeat(np.diff(matrix.indptr))
        return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

    random = stage.random.copy()
    for kind in np.unique(random["kind"]):
        at = random["kind"] == kind
        i, j = random["row"][at], random["column"][at]
        if kind in (Kind.RHS, Kind.MATRIX, Kind.LINK):
            random["factor"][at] /= rows[i]
        if kind in (Kind.COST, Kind.CONSTANT):
            random["factor"][at] /= cost
        if kind in (Kind.COST, Kind.MATRIX, Kind.LINK):
            random["factor"][at] *= (earlier if kind == Kind.LINK else columns)[j]
        if kind in (Kind.LOWER, Kind.UPPER):
            random["factor"][at] /= columns[j]
    return replace(
        stage,
        cost=stage.cost * columns / cost,
        constant=stage.constant / cost,
        matrix=both_ways(stage.matrix, columns),
        link=both_ways(stage.link, earlier),
        row_lower=stage.row_lower / rows,
        row_upper=stage.row_upper / rows,
        lower=stage.lower / columns,
        upper=stage.upper / columns,
        random=random,
    )


def _typical(versions: Array) -> Array:
    """The middle size of each column, which a heavy tail cannot pull up; if that is 0, the largest."""
    sizes = np.sort(np.abs(versions), axis=0)
    return np.where(sizes[len(sizes) // 2] > 0, sizes[len(sizes) // 2], sizes[-1])


def _is_wide(excess: Array, terms: Array) -> bool:
    """From the misfit of the constraints' numbers, and the terms of the objective."""
    misfit = np.abs(excess).max(initial=0)
    return bool(misfit > _WIDE / 2 or (len(terms) and np.ptp(terms) > _WIDE))


class Magnitudes:
    """The typical size of every number of a program, from a few versions of it.

    Each version has all stages as one, in one scenario. Nodes count the rows, then the columns.
    """

    def __init__(self, versions: Sequence[Stage], stages: Sequence[Stage]) -> None:
        self.names = [r for s in stages for r in s.rows], [c for s in stages for c in s.columns]
        self.first = first = versions[0]
        self.m, self.n = first.matrix.shape
        entries: Any = (sum(abs(v.matrix) for v in versions) / len(versions)).tocoo()  # pyright: ignore[reportAttributeAccessIssue]
        entries.eliminate_zeros()
        self.i, self.j, self.entries = entries.row, entries.col, np.log2(entries.data)
        self.cost = _typical(np.array([v.cost for v in versions]))
        self.binary = first.integer & (first.lower >= 0) & (first.upper <= 1)
        lower = np.array([np.append(v.row_lower, v.lower) for v in versions])
        upper = np.array([np.append(v.row_upper, v.upper) for v in versions])
        sides = np.hstack([lower, upper])
        sizes = _typical(sides)
        known = np.isfinite(sizes) & (sizes > 0)
        self.nodes = np.flatnonzero(known) % (self.m + self.n)
        self.sides = np.log2(sizes[known])
        # A side that rules out 0, or that moves much with the scenario, is no mere precaution.
        forcing = np.append((lower > 0).any(axis=0), (upper < 0).any(axis=0))
        self.forcing = forcing[known]
        moving = np.ptp(sides[:, known], axis=0) > _LEAST_MOVE * sizes[known]
        self.limit = ~self.forcing & (~moving | self._far_above(moving & ~self.forcing))

    def _far_above(self, asked: Array) -> Array:
        """Which of these sides dwarf the least one, once the entries alone have set the units."""
        edges, wanted = len(self.entries), np.append(self.entries, self.sides)
        if not asked.any() or np.ptp(np.append(wanted, 0)) < _WIDE / 2:
            return np.zeros_like(asked)
        trust = np.append(np.where(self.binary[self.j], _WEAK, 1), np.full(len(asked), _WEAK**3))
        excess = self._sizes(self.nodes, wanted, np.zeros_like(asked), trust)[1][edges:]
        return asked & (excess > excess.min() + _WIDE)

    def fitted(self, solutions: Array | None = None) -> tuple[Scaling, bool]:
        """The scaling, and whether the numbers still range so widely that `solutions` would help."""
        nodes, sides, limit = self.nodes, self.sides, self.limit
        weights = np.where(limit, _WEAK, 1.0)
        if solutions is not None:
            values = np.abs(solutions).max(axis=0)
            used = np.flatnonzero(values)
            nodes, sides = np.append(nodes, self.m + used), np.append(sides, np.log2(values[used]))
            weights = np.append(weights * _WEAK**2, np.ones(len(used)))
            limit = np.append(limit, np.zeros(len(used), dtype=bool))
        costly, trust = self.cost > 0, np.append(np.where(self.binary[self.j], _WEAK, 1.0), weights)
        wanted = np.append(self.entries, sides)
        sizes, excess = self._sizes(nodes, wanted, limit, trust)
        prices = np.log2(self.cost[costly])
        terms = prices + sizes[self.m :][costly]
        wide = _is_wide(excess, terms)
        if wide and self._dust.any():
            dust = np.pad(self._dust, (0, len(wanted) - len(self._dust)))
            trust *= np.where(dust, _WEAK**2, 1)
            sizes = min(
                (
                    self._sizes(nodes, numbers, limit, trust)[0]
                    for numbers in readings(wanted, dust, len(self.entries))
                ),
                key=lambda sizes: unevenness(self.cost * 2.0 ** sizes[self.m :], self.names[1]),
            )
            terms = prices + sizes[self.m :][costly]
        rows, columns = np.split(self._exponents(sizes - _VALUE), [self.m])
        cost = np.quantile(terms, 0.1, method="lower") - _TERM if len(terms) else 0.0
        if solutions is not None and (total := _typical(np.abs(solutions) @ self.cost)):
            cost = np.clip(cost, np.log2(total) - _MOST_TOTAL, np.log2(total) - _TERM)
        cost = max(cost, terms.max(initial=-np.inf) - _MOST_TERM)
        cost = np.rint(cost) * (abs(cost) > _CLOSE_ENOUGH)
        return Scaling(2.0**rows, 2.0**columns, float(2.0**cost)), wide

    @cached_property
    def _dust(self) -> Array:
        """What the entries, and then the sides, fall short by, unless some units make them alike."""
        wanted = np.append(self.entries, self.sides)
        cells = sparse.coo_array((2.0**self.entries, (self.i, self.j)), (self.m, self.n))
        found = np.append(
            entry_shortfalls(cells, *self.names, self.cost) * ~self.first.integer[self.j],
            side_shortfalls(self.sides, self.forcing),
        )
        if not found.any():
            return found
        firm, costly = np.append(~self.binary[self.j], self.forcing), self.cost > 0
        sizes, excess = self._sizes(self.nodes, wanted, self.limit, np.where(firm, 1, _WEAK**4))
        return found * _is_wide(excess[firm], np.log2(self.cost[costly]) + sizes[self.m :][costly])

    def _exponents(self, wanted: Array) -> Array:
        """One common unit where that is close enough: blocks that are alike then stay alike."""
        free = np.append(np.ones(self.m, dtype=bool), ~self.first.integer)
        for common in (0, np.rint(np.median(wanted[free])) if free.any() else 0):
            if np.abs(wanted - common)[free].max(initial=0) <= _CLOSE_ENOUGH:
                return common * free.astype(float)
        return 2 * np.rint(wanted / 2) * free

    def _sizes(
        self, nodes: Array, wanted: Array, limit: Array, given: Array
    ) -> tuple[Array, Array]:
        """Make each entry times its column's size match its row's size, and each side its node's."""
        count, edges = self.m + self.n, len(self.entries)
        if not count:
            return np.empty(0), np.empty(0)
        # Whole numbers are of size 1 unless something says otherwise, and the rest of any size.
        prior = np.append(np.zeros(self.m), self.first.integer * _WEAK**3 + self.binary * 1e3)
        guess = np.full(count, float(_VALUE))
        guess[self.m :][self.first.integer] = 0
        prior += _WEAK**5
        lines = np.arange(edges + len(nodes))
        places = np.append(lines, lines[:edges]), np.concatenate([self.i, nodes, self.m + self.j])
        signs = np.append(np.ones(len(lines)), -np.ones(edges))
        design: Sparse = sparse.csr_array((signs, places), shape=(len(lines), count))
        slack = np.append(np.zeros(edges, dtype=bool), limit)
        sizes, excess, trust = guess, np.zeros(0), given
        for _ in range(_ROUNDS):
            weighted = design.T * trust
            normal = sparse.csc_array(weighted @ design + sparse.diags_array(prior))
            sizes = np.array(spsolve(normal, weighted @ wanted + prior * guess), ndmin=1)
            excess = wanted - design @ sizes
            if np.abs(excess).max(initial=0) <= _OUTLIER:
                break
            huber = _OUTLIER / np.maximum(np.abs(excess), _OUTLIER)
            trust = given * np.where(slack, np.where(excess > 0, huber**4, 1), huber)
        return self._levelled(sizes, nodes), excess

    def _levelled(self, sizes: Array, nodes: Array) -> Array:
        """A block with no side and no integer has no size of its own, so its costs give it one."""
        links = sparse.coo_array((np.ones(len(self.i)), (self.i, self.m + self.j)), 2 * sizes.shape)
        count, blocks = connected_components(links, directed=False)
        sized = np.append(nodes, self.m + np.flatnonzero(self.first.integer))
        costly = self.m + np.flatnonzero(self.cost)
        loose = ~np.isin(blocks[costly], blocks[sized])
        if loose.all() or not loose.any():
            return sizes
        terms, owners = np.log2(self.cost[costly - self.m]) + sizes[costly], blocks[costly[loose]]
        shifts = np.bincount(owners, np.median(terms[~loose]) - terms[loose], count)
        return sizes + (shifts / np.maximum(np.bincount(owners, minlength=count), 1))[blocks]


def extremes(stages: Sequence[Stage]) -> str:
    """A sentence that names the smallest and the largest coefficient, in the user's units."""
    found, earlier = [], ()
    for stage in stages:
        earlier += stage.columns
        cells: Sparse = sparse.hstack([stage.link, stage.matrix], format="coo")
        for at in {*np.argsort(np.abs(cells.data))[[0, -1]]} if cells.nnz else ():
            place = f"{earlier[cells.col[at]]} in {stage.rows[cells.row[at]]}"
            found.append((abs(cells.data[at]), place))
        for size, name in zip(np.abs(stage.cost), stage.columns, strict=True):
            found += [(size, f"the cost of {name}")] * bool(size)
    if not found:
        return ""
    (low, least), (high, most) = min(found), max(found)
    return f"The coefficients range from {low:.3g} ({least}) to {high:.3g} ({most})."
