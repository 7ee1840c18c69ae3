"""A conic program in the form that Clarabel takes, and the same program in other units."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...models.stage import Sparse
from .cones import Cones, diagonal_matrix


@dataclass(frozen=True, eq=False)
class Conic:
    """min ½ vᵀ quadratic v + cost·v + constants, with rhs − matrix v in the cones.

    The rows are equations, then inequalities, and then each cone's in turn. The program consists
    of blocks of one shape that share nothing, such as the scenarios of a batch. Each block has its
    own constant, objective and check. A *line* is a row or a column.
    """

    quadratic: Sparse
    cost: Array
    constants: Array
    matrix: Sparse
    rhs: Array
    inequalities: slice
    cones: Cones
    integer: Array
    #: The block of each column, and of each row.
    column_blocks: Array
    row_blocks: Array
    #: Which of the `bounds` of the linear form each row is, and that form's shape.
    sources: Array
    shape: tuple[int, int]
    #: The size that the data suggest for each column, and for a small term of a block's objective.
    sizes: Array
    cost_size: float = 1.0
    #: How many scenarios share a block's objective.
    scenarios: int = 1

    def by_block(self, numbers: Array, blocks: Array) -> Array:
        """From shape (..., lines) to (..., blocks, lines of one block), for rows or for columns."""
        if len(self.constants) == 1:
            return numbers[..., None, :]
        return numbers[..., np.argsort(blocks, kind="stable").reshape(len(self.constants), -1)]

    def objectives(self, v: Array) -> Array:
        """Shape (..., blocks), from v of shape (..., columns)."""
        terms = v * (self.cost + v @ self.quadratic / 2)
        return self.constants + self.by_block(terms, self.column_blocks).sum(axis=-1)

    def gross_cost(self, v: Array) -> float:
        """The objective's terms without their signs, and never 0. For a program of one block."""
        terms = np.abs(v) @ (np.abs(self.cost) + abs(self.quadratic) @ np.abs(v))
        return max(float(terms), self.cost_size / 100)

    def slopes(self, multipliers: Array) -> Array:
        """The value's slope in the right-hand side of each row of the linear form: (..., rows)."""
        (m, n), lines = self.shape, self.sources % sum(self.shape)
        slopes, own = np.zeros((*multipliers.shape[:-1], m)), np.flatnonzero(lines < m)
        slopes[..., lines[own]] = multipliers[..., own] * np.where(self.sources[own] < m + n, -1, 1)
        return slopes


def bounds(row_upper: Array, upper: Array, row_lower: Array, lower: Array) -> Array:
    """All the bounds of a linear form, each written as "at most". No row has two that differ."""
    return np.concatenate([row_upper, upper, -row_lower, -lower], axis=-1)


@dataclass(frozen=True, eq=False)
class Units:
    """v = centre + columns × the scaled solution. Each row and each block's cost has a unit too."""

    centre: Array
    columns: Array
    rows: Array
    costs: Array

    @classmethod
    def of(cls, conic: Conic, centre: Array, columns: Array, costs: Array | float) -> "Units":
        """A row's unit covers its right-hand side, so that a huge limit does no harm."""
        rows = abs(conic.matrix) @ columns + np.abs(conic.rhs - conic.matrix @ centre)
        return cls(centre, columns, conic.cones.units(rows), costs * np.ones(len(conic.constants)))

    def applied(self, conic: Conic) -> tuple[Conic, Sparse, Sparse]:
        """The scaled program, the map from the user's rows to its rows, and that map's inverse."""
        (scaling, inverse), column_units = (
            conic.cones.scaling(self.rows),
            diagonal_matrix(self.columns),
        )
        factors = self.columns / self.costs[conic.column_blocks]
        scaled = replace(
            conic,
            quadratic=diagonal_matrix(factors) @ conic.quadratic @ column_units,
            cost=factors * (conic.cost + conic.quadratic @ self.centre),
            matrix=scaling @ conic.matrix @ column_units,
            rhs=scaling @ (conic.rhs - conic.matrix @ self.centre),
        )
        return scaled, scaling, inverse
