"""Other units for a conic program, for when it cannot be solved as it is given.

Sizes spread from the right-hand sides to the columns, row by row. That reads no name, and a change
of the user's units changes each size by just that factor.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Sparse, selection
from ..forms.presolve import left_out
from ..forms.scaling import maxima
from .standard_form import Conic

_SWEEPS = 256


@dataclass(frozen=True, eq=False)
class Units:
    """v = centre + columns × the scaled solution. Each row and each block's cost has a unit too."""

    centre: Array
    columns: Array
    rows: Array
    costs: Array

    @classmethod
    def none(cls, conic: Conic) -> "Units":
        (m, n), blocks = conic.matrix.shape, len(conic.constants)
        return cls(np.zeros(n), np.ones(n), np.ones(m), np.ones(blocks))

    @classmethod
    def of(cls, conic: Conic, centre: Array, columns: Array, costs: Array | float) -> "Units":
        """A row's unit covers its right-hand side, so that a huge limit does no harm."""
        rows = abs(conic.matrix) @ columns + np.abs(conic.rhs - conic.matrix @ centre)
        return cls(centre, columns, conic.cones.units(rows), costs * np.ones(len(conic.constants)))

    def applied(self, conic: Conic) -> tuple[Conic, Sparse, Sparse]:
        """The scaled program, the map from the user's rows to its rows, and that map's inverse."""
        (scaling, inverse), stretch = conic.cones.scaling(self.rows), _diagonal(self.columns)
        factors = self.columns / self.costs[conic.column_blocks]
        scaled = replace(
            conic,
            quadratic=_diagonal(factors) @ conic.quadratic @ stretch,
            cost=factors * (conic.cost + conic.quadratic @ self.centre),
            matrix=scaling @ conic.matrix @ stretch,
            rhs=scaling @ (conic.rhs - conic.matrix @ self.centre),
        )
        return scaled, scaling, inverse


def _diagonal(numbers: Array) -> Sparse:
    return sparse.diags_array(numbers, format="csr")


def with_sizes(conic: Conic, row_origins: Array, column_origins: Array) -> Conic:
    """Copies of one row or column in different scenarios have one origin, and get one size.

    Their numbers are averaged, so that a scenario whose data happen to be 0 misleads nothing.
    """
    _, example, rows = np.unique(row_origins, return_index=True, return_inverse=True)
    names, columns = np.unique(column_origins, return_inverse=True)
    mean = (
        _diagonal(1 / np.bincount(rows, minlength=len(example))) @ selection(rows, len(example)).T
    )
    total, (first, second, weight) = selection(columns, len(names)), conic.cones.parents
    cells: Sparse = (mean @ abs(conic.matrix) @ total).tocoo()
    cells.eliminate_zeros()
    graph = _Graph(cells, rows[first[example]], rows[second[example]], weight[example])
    cost, curvature = (
        np.abs(numbers) @ total / len(conic.constants)
        for numbers in (conic.cost, conic.quadratic.diagonal())
    )
    # A right-hand side that excludes 0 shows a size. Any other, and any bound, may be far off.
    rhs, inequalities = conic.rhs.copy(), conic.cones.inequality_rows
    demands = np.abs(rhs)
    demands[inequalities] *= ((rhs < 0) & (np.diff(conic.matrix.indptr) > 1))[inequalities]
    rhs[inequalities] = np.nan_to_num(left_out(-np.inf, rhs[inequalities])[1], posinf=0)
    demands, limits = mean @ demands, mean @ np.abs(rhs)

    sizes = graph.spread(np.zeros(len(names)), demands)
    sizes = np.divide(cost, curvature, out=sizes, where=(sizes == 0) & (curvature > 0))
    sizes = graph.spread(graph.spread(sizes, demands), limits)
    sizes = graph.spread(graph.balanced(sizes, limits), demands)
    sizes[sizes == 0] = 1
    terms = cost * sizes + curvature * sizes**2
    small = np.quantile(terms[terms > 0], 0.25, method="lower") if terms.any() else 1
    return replace(conic, sizes=sizes[columns], cost_size=float(small))


@dataclass(frozen=True, eq=False)
class _Graph:
    """The magnitudes of a matrix, and its rows' `Cones.parents`. A size of 0 is not known yet."""

    cells: Sparse
    first: Array
    second: Array
    weight: Array

    def row_sizes(self, sizes: Array, rhs: Array) -> Array:
        cells = self.cells
        return np.maximum(maxima(cells.data * sizes[cells.col], cells.row, len(rhs)), rhs)

    def spread(self, sizes: Array, rhs: Array) -> Array:
        """Each unknown column gets the least size at which it would fill one of its rows.

        Tiny entries, such as rounding residue, ask for huge sizes and so have no say.
        """
        cells, first, second = self.cells, self.first, self.second
        for _ in range(_SWEEPS):
            rows = self.row_sizes(sizes, rhs)
            # In a plain norm, t + a and t − a are alike, and t is as large as the largest entry.
            norm = (first != second) & (rows[first] == rows[second]) & (rows[first] > 0)
            np.maximum.at(rows, np.append(first[norm], second[norm]), np.tile(rows[norm], 2))
            rows = rows[cells.row]
            if not (new := (rows > 0) & (sizes[cells.col] == 0)).any():
                break
            inverse = maxima(cells.data[new] / rows[new], cells.col[new], len(sizes))
            sizes = np.divide(1, inverse, out=sizes.copy(), where=inverse > 0)
        return sizes

    def balanced(self, sizes: Array, rhs: Array) -> Array:
        """Unknown columns move until each cone is tight, as y does to x² in the cone x² ≤ y."""
        cells, first, second, weight = self.cells, self.first, self.second, self.weight
        children = np.flatnonzero(first != np.arange(len(rhs)))
        parents = np.append(first[children], second[children])
        moving = np.isin(cells.row, np.append(children, parents)) & (sizes[cells.col] == 0)
        i, j = cells.row[moving], cells.col[moving]
        counts = np.bincount(j, minlength=len(sizes))
        sizes = np.where(counts > 0, 1, sizes)
        for _ in range(_SWEEPS if len(j) else 0):
            rows = self.row_sizes(sizes, rhs)
            allowed = rows[first] ** weight * rows[second] ** (1 - weight)
            excess = np.divide(rows, allowed, out=np.zeros_like(rows), where=allowed > 0)
            # A parent grows to hold its largest child, and a child shrinks to fit its parents.
            wanted = maxima(np.tile(excess[children], 2), parents, len(rows))
            wanted[children] = allowed[children] / np.where(rows > 0, rows, 1)[children]
            factors = np.ones(len(sizes))
            np.multiply.at(factors, j, np.where(wanted > 0, wanted, 1)[i] ** (2 / 3 / counts[j]))
            sizes = sizes * factors
            if np.maximum(factors, 1 / factors).max() < 1.1:
                break
        return sizes
