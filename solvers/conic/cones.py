"""The cones of a program, and the changes of units that leave every cone as it is.

A second-order cone t ≥ ‖(a, w)‖ is held in its rotated form (t + a)(t − a) ≥ ‖w‖², whose two factors
can have different units. cvxpy states x² ≤ y with t = y + 1 and a = y − 1, and there a large y
would leave no digits for the 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.convex import Cone, ConicStage
from ...models.stage import Kind, Sparse, Stage


@dataclass(frozen=True, eq=False)
class Cones:
    #: The number of rows, linear ones included.
    height: int
    #: The rows of each kind of cone, with the shape (copies, size).
    rows: dict[Cone, Array]

    @classmethod
    def of(cls, stage: ConicStage) -> "Cones":
        found, start = {}, stage.cone_rows.start
        for cone in stage.cones:
            found.setdefault(cone, []).append(range(start, start := start + cone.size))
        return cls(len(stage.rows), {cone: np.array(rows) for cone, rows in found.items()})

    @cached_property
    def rotation(self) -> Sparse:
        """Turns the rows t and a of each second-order cone into t + a and t − a."""
        t, diagonal = self._first_rows("soc"), np.ones(self.height)
        diagonal[t + 1] = -1
        above = sparse.csr_array((np.ones(len(t)), (t, t + 1)), (self.height, self.height))
        return diagonal_matrix(diagonal) + above + above.T

    @cached_property
    def parents(self) -> tuple[Array, Array, Array]:
        """For each row, two rows p and q and a weight α that fix its unit as u[p]^α u[q]^(1 − α).

        Only such units map a cone onto itself. A row that may take any unit is its own parent.
        All three arrays have the shape (rows,).
        """
        first, second = np.arange(self.height), np.arange(self.height)
        weight = np.full(self.height, 0.5)
        for cone, rows in ((cone, rows.T) for cone, rows in self.rows.items()):
            if cone.kind == "exp":
                first[rows[0]] = second[rows[0]] = rows[1]
            elif cone.kind == "psd":
                i, j = np.tril_indices(order_of(cone))
                first[rows], second[rows] = rows[i * (i + 3) // 2], rows[j * (j + 3) // 2]
            elif cone.size > 2:
                first[rows[2:]], second[rows[2:]] = rows[:2]
                weight[rows[2:]] = cone.exponent or 0.5
        return first, second, weight

    @property
    def centre(self) -> Array:
        """A point well inside the solver's own cones, with 0 in the linear rows."""
        point = np.zeros(self.height)
        for cone, rows in self.rows.items():
            if cone.kind == "psd":
                point[rows] = np.equal(*np.tril_indices(order_of(cone)))
            else:
                start = {"soc": [1], "exp": [-1, 1, 1], "power": [1, 1]}[cone.kind]
                point[rows[:, : len(start)]] = start
        return point

    def units(self, sizes: Array) -> Array:
        """The nearest units that the cones allow, for rows of these sizes."""
        sizes, (first, second, weight) = np.where(sizes > 0, sizes, 1.0), self.parents
        return sizes[first] ** weight * sizes[second] ** (1 - weight) if self.rows else sizes

    def scaling(self, units: Array) -> tuple[Sparse, Sparse]:
        """The map from these rows to scaled ones in the solver's own cones, and its inverse."""
        down, up = diagonal_matrix(1 / units), diagonal_matrix(units)
        if not self.rows:
            return down, up
        # y exp(x / y) ≤ z holds with z in another unit, once a multiple of y is taken from x.
        x, rotation = self._first_rows("exp"), self.rotation
        shear = sparse.csr_array((np.log(units[x + 2] / units[x + 1]), (x, x + 1)), up.shape)
        unrotation = rotation / abs(rotation).sum(axis=0)
        return unrotation @ (down - shear @ down), (up + up @ shear) @ rotation

    def _first_rows(self, kind: str) -> Array:
        found = [at[:, 0] for cone, at in self.rows.items() if cone.kind == kind and cone.size > 1]
        return np.concatenate([np.empty(0, dtype=int), *found])


def order_of(cone: Cone) -> int:
    """The order of the matrix whose triangle fills a semidefinite cone."""
    return int(np.sqrt(2 * cone.size))


def diagonal_matrix(numbers: Array) -> Sparse:
    """Several times quicker than `sparse.diags_array`, which matters to a small program."""
    ends = np.arange(len(numbers) + 1)
    return sparse.csr_array((numbers, ends[:-1], ends), (len(numbers),) * 2)


def rotated(stage: Stage) -> ConicStage:
    """The stage with its second-order cones in rotated form.

    Rotating before any scenario's numbers are put in lets the common terms cancel exactly.
    """
    stage = ConicStage.around(stage)
    return with_rows_mapped(stage, Cones.of(stage).rotation)


def with_rows_mapped(stage: ConicStage, row_map: Sparse) -> ConicStage:
    """Each row becomes a combination of rows. A linear one may only take a positive factor."""
    moved = stage.entries(Kind.RHS, Kind.MATRIX, Kind.LINK)
    copies: Sparse = sparse.csr_array(row_map.T)[moved["row"]].tocoo()
    moved = moved[copies.row]
    moved["row"], moved["factor"] = copies.col, moved["factor"] * copies.data
    random = np.append(moved, stage.entries(Kind.LOWER, Kind.UPPER, Kind.COST, Kind.CONSTANT))
    rows = {name: row_map @ getattr(stage, name) for name in ("matrix", "link", "row_upper")}
    lower = np.where(np.isfinite(stage.row_lower), row_map @ stage.row_lower, -np.inf)
    return replace(stage, random=random, row_lower=lower, **rows)
