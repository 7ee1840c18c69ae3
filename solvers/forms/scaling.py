"""Other units for a linear program, in which a solver's absolute tolerances mean the same everywhere.

None of them reads a name, and each goes by largest entries, which tiny ones cannot disturb. All
factors are powers of two, so scaling rounds nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Kind, Sparse, Stage
from ..tolerances import INFINITE

#: The sizes of a typical variable and of a typical term of the objective, once scaled. They leave
#: as many digits above the solver's tolerance as below a double's precision.
TYPICAL_VALUE, TYPICAL_TERM = 2.0**6, 2.0**10
# A unit within this factor of the common one is left at that, so that alike blocks stay alike.
_CLOSE_ENOUGH = 2.0**7
# The whole objective, once scaled, is at most this large.
_MOST_TOTAL = 2.0**24
_SWEEPS = 8
# Smaller numbers are left out, since a quotient with one of them could overflow.
_LEAST = 1e-100


@dataclass(frozen=True, eq=False)
class Scaling:
    """What a scaled number is multiplied by to be in the user's units, over all stages in order."""

    rows: Array
    columns: Array
    cost: float = 1.0

    @classmethod
    def none(cls, *stages: Stage) -> "Scaling":
        rows, columns = np.sum([stage.matrix.shape for stage in stages], axis=0)
        return cls(np.ones(rows), np.ones(columns))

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


def power_of_two(sizes: Array | float) -> Array:
    """The nearest, and 1 for a size of 0."""
    return 2.0 ** np.rint(np.log2(np.where(np.greater(sizes, 0), sizes, 1)))


def maxima(values: Array, groups: Array, count: int) -> Array:
    found = np.zeros(count)
    np.maximum.at(found, groups, values)
    return found


def _median(sizes: Array, otherwise: float = 1.0) -> float:
    """Of the positive ones."""
    positive = sizes[sizes > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if len(positive) else otherwise


def _entries(program: Stage) -> tuple[Array, Array, Array]:
    cells: Sparse = abs(program.matrix).tocoo()
    kept = cells.data > _LEAST
    return cells.row[kept], cells.col[kept], cells.data[kept]


def _demands(lower: Array, upper: Array) -> Array:
    """How far each pair of bounds keeps its row or column from 0. Any other bound may be slack."""
    return np.maximum(np.maximum(lower, -upper), 0)


def equilibrated(program: Stage) -> Scaling:
    """Each row's and column's largest entry becomes about 1 (Ruiz, A scaling algorithm, 2001)."""
    (i, j, entries), (m, n) = _entries(program), program.matrix.shape
    rows, columns = np.ones(m), np.ones(n)
    for _ in range(_SWEEPS):
        scaled = entries * columns[j] / rows[i]
        rows *= power_of_two(np.sqrt(maxima(scaled, i, m)))
        columns /= power_of_two(np.sqrt(maxima(scaled, j, n)))
    return _levelled(program, rows, columns)


def by_costs(program: Stage) -> Scaling:
    """Each column's cost becomes about 1, and then each row's largest entry."""
    (i, j, entries), (m, n) = _entries(program), program.matrix.shape
    columns = np.divide(1, np.abs(program.cost), out=np.zeros(n), where=program.cost != 0)
    rows = maxima(entries * columns[j], i, m)
    # A column without a cost gets its largest entry, among the rows that have a unit, to be 1.
    sized = rows[i] > 0
    reach = maxima(entries[sized] / rows[i[sized]], j[sized], n)
    free = np.divide(1, reach, out=np.full(n, _median(columns)), where=reach > 0)
    columns = power_of_two(np.where(columns > 0, columns, free))
    return _levelled(program, power_of_two(maxima(entries * columns[j], i, m)), columns)


def _levelled(program: Stage, rows: Array, columns: Array) -> Scaling:
    """With the one factor for all that makes the bounds typical, and a unit of cost to match."""
    units = np.append(rows, columns)
    lower = np.append(program.row_lower, program.lower) / units
    upper = np.append(program.row_upper, program.upper) / units
    bounds = np.abs(np.append(lower, upper))
    least = bounds[(bounds > 0) & (bounds < np.inf)].min(initial=np.inf)
    size = _median(_demands(lower, upper), least if least < np.inf else TYPICAL_VALUE)
    factor = power_of_two(size / TYPICAL_VALUE)
    prices = np.abs(program.cost) * columns * factor
    cost = _cost_unit(_median(prices) * TYPICAL_VALUE / TYPICAL_TERM, prices)
    return Scaling(rows * factor, columns * factor, cost)


def _cost_unit(wanted: float, prices: Array) -> float:
    """No cost may become so large that HiGHS takes it for infinite."""
    return float(power_of_two(max(wanted, 4 * prices.max(initial=0) / INFINITE)))


def by_solution(program: Stage, x: Array) -> Scaling:
    """Units in which a solution's values and terms are typical. Integers keep their own.

    A column at 0 shows no size. But each of its rows says at what size it would matter there, and
    so does its cost. It gets the size within their range that is nearest to the other columns'.
    """
    (i, j, entries), (m, n) = _entries(program), program.matrix.shape
    costs, free = np.abs(program.cost), ~program.integer
    known = np.maximum(np.abs(x), _demands(program.lower, program.upper))
    demands = _demands(program.row_lower, program.row_upper)
    usual = _median(known * free, _median(demands[i] / entries * free[j], TYPICAL_VALUE))
    span = np.maximum(np.abs(program.lower), np.abs(program.upper))
    sizes = known
    for _ in range(_SWEEPS):
        terms = entries * sizes[j]
        largest = maxima(terms, i, m)
        second = maxima(terms * (terms < largest[i]), i, m)
        alone = (terms == largest[i]) & (np.bincount(i, terms == largest[i], m)[i] == 1)
        others = np.maximum(np.where(alone, second[i], largest[i]), demands[i])
        term = _median(costs * known, _median(costs * sizes, 0))
        by_cost = np.divide(term, costs, out=np.zeros(n), where=(costs > 0) & (known == 0))
        estimates, owners = np.append(others / entries, by_cost), np.append(j, np.arange(n))
        estimates, owners = estimates[estimates > _LEAST], owners[estimates > _LEAST]
        high, inverse = maxima(estimates, owners, n), maxima(1 / estimates, owners, n)
        low = np.divide(1, inverse, out=np.zeros(n), where=inverse > 0)
        low, high = np.where(known > 0, [known, np.maximum(known, low)], [low, high])
        # The coefficient of an integer may be a big M, which says nothing of its row's size.
        new = np.where(free, np.minimum(np.clip(usual, low, high), span), known)
        if (new == sizes).all():
            break
        sizes = new
    sizes = np.where((sizes > 0) | ~free, sizes, usual)
    rows = np.maximum(maxima(entries * sizes[j], i, m), demands)
    rows = np.where(rows > 0, rows, maxima(entries * TYPICAL_VALUE, i, m))
    common = _near(usual / TYPICAL_VALUE, 1.0)
    columns = np.where(free, _near(sizes / TYPICAL_VALUE, common), 1)
    term = _median(costs * known, _median(costs * np.where(free, sizes, 1), TYPICAL_TERM))
    wanted = _near(max(term / TYPICAL_TERM, costs @ known / _MOST_TOTAL), 1.0)
    cost = _cost_unit(float(wanted), costs * columns)
    return Scaling(_near(rows / TYPICAL_VALUE, common), columns, cost)


def with_risk_rows(program: Stage, x: Array, count: int) -> Scaling:
    """As `by_solution`, for a program whose last `count` rows each add up a scenario's costs.

    A huge penalty that x does not pay would set such a row's unit, and leave the other terms below
    the solver's tolerance. So the row goes by the terms of x, and the penalty's column shrinks.
    """
    (i, j, entries), found = _entries(program), by_solution(program, x)
    terms, rows = (abs(program.matrix) @ np.abs(x))[-count:], found.rows.copy()
    wanted = np.where(terms > 0, power_of_two(terms / TYPICAL_VALUE), np.inf)
    rows[-count:] = np.minimum(rows[-count:], wanted)
    largest = maxima(entries * found.columns[j] / rows[i], j, len(x))
    shrinking = np.where(program.integer, 1, power_of_two(np.maximum(largest, 1)))
    return Scaling(rows, found.columns / shrinking, found.cost)


def _near(wanted: Array | float, common: Array | float) -> Array:
    close = (wanted <= common * _CLOSE_ENOUGH) & (wanted >= common / _CLOSE_ENOUGH)
    return np.where(close | np.equal(wanted, 0), common, power_of_two(wanted))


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
            found += [(size, f"the cost of {name}")] if size else []
    if not found:
        return ""
    (low, least), (high, most) = min(found), max(found)
    return f"The coefficients range from {low:.3g} ({least}) to {high:.3g} ({most})."
