"""A conic program in the form that Clarabel takes (Goulart and Chen, Clarabel, 2024)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...models.stage import Sparse
from .cones import Cones

#: SCIP takes the coefficients of an integer this large for 0, so it is relaxed and then rounded.
HUGE_INTEGER = 2.0**24


@dataclass(frozen=True, eq=False)
class Conic:
    """min ½ vᵀ quadratic v + cost·v + constants, with rhs − matrix v in the cones.

    It consists of blocks of one shape that share nothing, such as the scenarios of a batch. Each
    block has its own constant, objective and check.
    """

    quadratic: Sparse
    cost: Array
    constants: Array
    matrix: Sparse
    rhs: Array
    cones: Cones
    integer: Array
    #: The block of each column, and of each row.
    column_blocks: Array
    row_blocks: Array
    #: The size that the data suggest for each column, and for a small term of a block's objective.
    sizes: Array
    cost_size: float = 1.0
    #: How many scenarios share a block's objective.
    scenarios: int = 1

    @cached_property
    def block_columns(self) -> Array:
        """Shape (blocks, columns of one block)."""
        return np.argsort(self.column_blocks, kind="stable").reshape(len(self.constants), -1)

    @cached_property
    def block_rows(self) -> Array:
        """Shape (blocks, rows of one block)."""
        return np.argsort(self.row_blocks, kind="stable").reshape(len(self.constants), -1)

    def objectives(self, v: Array) -> Array:
        """Shape (..., blocks), from v of shape (..., columns)."""
        terms = v * (self.cost + (self.quadratic @ v.T).T / 2)
        return self.constants + terms[..., self.block_columns].sum(axis=-1)

    def gross_cost(self, v: Array) -> float:
        """The objective's terms without their signs, and never 0. For a program of one block."""
        terms = np.abs(v) @ (np.abs(self.cost) + abs(self.quadratic) @ np.abs(v))
        return max(float(terms), self.cost_size / 100)
