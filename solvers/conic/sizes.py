"""The size of each column of a conic program, as far as its data show it.

This is a heuristic, like a presolver's bound propagation: sizes pass from the right-hand sides to
the columns, row by row. It reads no name, and a change of the user's units changes each size by
just that factor. The sizes give the units for a second attempt, and the floors of the KKT check.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...models.stage import Sparse
from ..forms.presolve import left_out
from ..forms.scaling import maxima
from .standard_form import Conic

_SWEEPS = 256


def with_sizes(conic: Conic, row_origins: Array, columns: Array) -> Conic:
    """Copies of one row or column in different scenarios have one origin, and get one size.

    `columns` has each column's origin, counted from 0. The copies of a row count with their largest
    numbers, so that a scenario whose data happen to be 0 does not shrink the size.
    """
    _, example, rows = np.unique(row_origins, return_index=True, return_inverse=True)
    (first, second, weight), m, n = conic.cones.parents, len(example), columns.max(initial=0) + 1
    cells: Sparse = conic.matrix.tocoo()
    places, cell = np.unique(rows[cells.row] * n + columns[cells.col], return_inverse=True)
    entries = maxima(np.abs(cells.data), cell, len(places))
    parents = rows[first[example]], rows[second[example]], weight[example]
    graph = _Graph(*np.divmod(places[entries > 0], n), entries[entries > 0], *parents)
    cost = np.bincount(columns, np.abs(conic.cost), n) / len(conic.constants)
    curvature = np.bincount(columns, conic.quadratic.diagonal(), n) / len(conic.constants)
    # A right-hand side that excludes 0 is likely to bind, so it counts first. Any other, and any
    # bound, may be far from the solution.
    binding, limits, at = np.abs(conic.rhs), np.abs(conic.rhs), conic.inequalities
    binding[at] *= ((conic.rhs < 0) & (np.diff(conic.matrix.indptr) > 1))[at]
    limits[at] *= np.isfinite(left_out(np.array(-np.inf), conic.rhs[at])[1])
    binding, limits = maxima(binding, rows, m), maxima(limits, rows, m)

    sizes = graph.propagated(np.zeros(n), binding)
    sizes = np.divide(cost, curvature, out=sizes, where=(sizes == 0) & (curvature > 0))
    sizes = graph.propagated(graph.propagated(sizes, binding), limits)
    sizes = graph.propagated(graph.balanced(sizes, limits), binding)
    sizes[sizes == 0] = 1
    terms = cost * sizes + curvature * sizes**2
    small = np.quantile(terms[terms > 0], 0.25, method="lower") if terms.any() else 1
    return replace(conic, sizes=sizes[columns], cost_size=float(small))


@dataclass(frozen=True, eq=False)
class _Graph:
    """The magnitudes at (i, j) of a matrix, and its `Cones.parents`. A size of 0 is not known yet."""

    i: Array
    j: Array
    entries: Array
    first: Array
    second: Array
    weight: Array

    def row_sizes(self, sizes: Array, rhs: Array) -> Array:
        return np.maximum(maxima(self.entries * sizes[self.j], self.i, len(rhs)), rhs)

    def propagated(self, sizes: Array, rhs: Array) -> Array:
        """Each unknown column gets the least size at which it matches the largest term of a row.

        `sizes` is (columns,) and `rhs` is (rows,). A tiny entry, such as rounding residue, implies
        a huge size, so it is never the least.
        """
        i, j, first, second = self.i, self.j, self.first, self.second
        for _ in range(_SWEEPS):
            rows = self.row_sizes(sizes, rhs)
            # In a plain norm, t + a and t − a are alike, and t is as large as the largest entry.
            norm = (first != second) & (rows[first] == rows[second]) & (rows[first] > 0)
            np.maximum.at(rows, np.append(first[norm], second[norm]), np.tile(rows[norm], 2))
            if not (new := (rows[i] > 0) & (sizes[j] == 0)).any():
                break
            inverse = maxima(self.entries[new] / rows[i[new]], j[new], len(sizes))
            sizes = np.divide(1, inverse, out=sizes.copy(), where=inverse > 0)
        return sizes

    def balanced(self, sizes: Array, rhs: Array) -> Array:
        """Unknown columns move until each cone is tight, as y does to x² in the cone x² ≤ y."""
        children = np.flatnonzero(self.first != np.arange(len(rhs)))
        parents = np.append(self.first[children], self.second[children])
        moving = np.isin(self.i, np.append(children, parents)) & (sizes[self.j] == 0)
        i, j = self.i[moving], self.j[moving]
        counts = np.bincount(j, minlength=len(sizes))
        sizes = np.where(counts > 0, 1, sizes)
        for _ in range(_SWEEPS):
            rows, factors = self.row_sizes(sizes, rhs), np.ones(len(sizes))
            allowed = rows[self.first] ** self.weight * rows[self.second] ** (1 - self.weight)
            excess = np.divide(rows, allowed, out=np.zeros_like(rows), where=allowed > 0)
            # A parent grows to hold its largest child, and a child shrinks to fit its parents.
            wanted = maxima(np.tile(excess[children], 2), parents, len(rows))
            wanted[children] = allowed[children] / np.where(rows > 0, rows, 1)[children]
            # Both may move at once, so each goes only part of the way.
            np.multiply.at(factors, j, np.where(wanted > 0, wanted, 1)[i] ** (2 / 3 / counts[j]))
            sizes = sizes * factors
            if np.allclose(factors, 1, rtol=0.1):
                break
        return sizes
