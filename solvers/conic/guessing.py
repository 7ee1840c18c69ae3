"""A first guess at the size of each column, from the numbers alone.

It is a robust fit in logarithms: each term of a row should be of the row's size, and each term of
the objective of one common size. A change of units shifts the fit by just that change.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...core.arrays import Array
from ...models.stage import Sparse
from ..forms.dust import entry_shortfalls, readings, side_shortfalls, unevenness
from ..forms.pilot import out_of_step
from .cones import AT_MOST
from .stacking import Conic, Sizes, Stack, separately
from .template import Template

_ROUNDS = 8
_OUTLIER, _WIDE = 3.0, 10.0  # powers of two
# How far each kind of evidence is trusted. Costs differ widely, and a limit may be slack.
_CONE, _ENTRY, _COST, _LIMIT, _PRIOR = 10.0, 1.0, 0.05, 0.01, 1e-9


def guessed_sizes(templates: Sequence[Template], scenarios: Array) -> Sizes:
    """From a few of the scenarios, each with all its stages."""
    rows = out_of_step(scenarios[:: -(-len(scenarios) // 8)], [one.stage for one in templates])
    ones = Sizes(tuple(np.ones(template.width) for template in templates), 1.0)
    stack = Stack(templates, separately(rows, len(templates)), ones)
    # Where each row and column lies in the program of one scenario.
    row, column = (
        np.concatenate(
            [np.tile(np.arange(size) + sum(sizes[:t]), len(rows)) for t, size in enumerate(sizes)]
        )
        for sizes in ([one.height for one in templates], stack.widths.tolist())
    )
    row_names = [name for one in templates for name in one.row_names]
    column_names = [name for one in templates for name in one.stage.columns]
    sizes, cost = _Fit(stack.conic, row, column, row_names, column_names).solved()
    return Sizes(tuple(np.split(sizes, np.cumsum(stack.widths)[:-1])), cost)


class _Fit:
    """The unknowns are the sizes of the columns, then of the rows, and last that of the cost."""

    def __init__(self, conic: Conic, row: Array, column: Array, *names: list[str]) -> None:
        self.n, self.m = int(column.max(initial=-1)) + 1, int(row.max(initial=-1)) + 1
        self.lines: list[tuple[Sparse, Array, Array]] = []
        self.names = names[1]
        n, money, cones = self.n, self.n + self.m, conic.cones
        count = len(conic.constants)

        cells: Sparse = abs(conic.matrix).tocoo()
        place = row[cells.row], column[cells.col]
        cells = sparse.csr_array((cells.data / count, place), shape=(self.m, n)).tocoo()
        cells.eliminate_zeros()
        self._add(cells.data, _ENTRY, (n + cells.row, 1), (cells.col, -1))
        self.cost = np.bincount(column, np.abs(conic.cost), n) / count
        self.curvature = np.bincount(column, conic.quadratic.diagonal(), n) / count
        self._add(self.cost, _COST, (money, 1), (np.arange(n), -1))
        self._add(self.curvature, _COST, (money, 1), (np.arange(n), -2))

        one = np.unique(row, return_index=True)[1]
        first, second = row[cones.parents[one]].T
        weight, own = cones.weight[one], n + np.arange(self.m)
        tied = (first != row[one]) | (second != row[one])
        self._add(tied * 1.0, _CONE, (own, 1), (n + first, -weight), (n + second, weight - 1))

        sides = np.bincount(row, np.abs(conic.rhs), self.m) / count
        limit = (cones.kinds[one] == AT_MOST) & (np.bincount(row, conic.rhs < 0, self.m) == 0)
        self._add(sides * ~limit, _ENTRY, (own, 1))
        self._add(sides * limit, _LIMIT, (own, 1))

        logarithms = [line[1] for line in self.lines]
        firm = np.arange(len(both := np.concatenate(logarithms[-2:]))) < len(logarithms[-2])
        self.dust = np.concatenate(
            [
                entry_shortfalls(cells, names[0], names[1], self.cost),
                *map(np.zeros_like, logarithms[1:-2]),
                side_shortfalls(both, firm),
            ]
        )

    def _add(self, numbers: Array, trust: float, *terms: tuple[Array | int, Array | float]) -> None:
        """For each positive number: the unknowns times their factors add up to its logarithm."""
        used = np.flatnonzero(numbers > 0)
        places, factors = (
            np.concatenate([np.broadcast_to(part, len(numbers))[used] for part in side])
            for side in zip(*terms, strict=True)
        )
        lines = np.tile(np.arange(len(used)), len(terms))
        design = sparse.csr_array(
            (factors, (lines, places)), (len(used), self.n + self.m + 1), float
        )
        self.lines.append((design, np.log2(numbers[used]), np.full(len(used), trust)))

    def solved(self) -> tuple[Array, float]:
        designs, logarithms, trusts = zip(*self.lines, strict=True)
        design: Sparse = sparse.vstack(designs, format="csr")
        wanted, given = np.concatenate(logarithms), np.concatenate(trusts)
        limit, choices = given == _LIMIT, (wanted,)
        if self.dust.any():
            firm = _robust(design, wanted, np.where(limit, _LIMIT**4, given), limit)
            if np.abs(wanted - design @ firm)[~limit].max() > _WIDE:
                choices = readings(wanted, self.dust, len(logarithms[0]))
                given = given * np.where(self.dust, _LIMIT**2, 1)
        fits = [2.0 ** _robust(design, numbers, given, limit)[: self.n] for numbers in choices]
        sizes, terms = min(
            ((sizes, self.cost * sizes + self.curvature * sizes**2) for sizes in fits),
            key=lambda fit: unevenness(fit[1], self.names),
        )
        cost = np.quantile(terms[terms > 0], 0.25, method="lower") if terms.any() else 1.0
        return sizes, float(cost)


def _robust(design: Sparse, wanted: Array, given: Array, limit: Array) -> Array:
    prior, trust = _PRIOR * sparse.eye_array(design.shape[1]), given
    fit = np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        weighted = design.T * trust
        normal = sparse.csc_array(weighted @ design + prior)
        fit = np.atleast_1d(np.asarray(spsolve(normal, weighted @ wanted)))
        excess = wanted - design @ fit
        if np.abs(excess).max(initial=0) <= _OUTLIER:
            break
        huber = _OUTLIER / np.maximum(np.abs(excess), _OUTLIER)
        trust = given * np.where(limit & (excess > 0), huber**4, huber)
    return fit
