"""The cones of a program, and the changes of units that leave every cone as it is.

A second-order cone t ≥ ‖(a, w)‖ is held in its rotated form (t + a)(t − a) ≥ ‖w‖², whose two factors
can have different units. cvxpy states x² ≤ y with t = y + 1 and a = y − 1, and there a large y
would leave no digits for the 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.convex import Cone, ConicStage
from ...models.stage import Kind, Sparse, Stage


@dataclass(frozen=True, eq=False)
class Cones:
    """The rows are equations, then inequalities, and then so many copies of each cone in turn."""

    equations: int
    inequalities: int
    counts: dict[Cone, int]

    @property
    def linear(self) -> int:
        return self.equations + self.inequalities

    @property
    def inequality_rows(self) -> slice:
        return slice(self.equations, self.linear)

    @property
    def height(self) -> int:
        return self.linear + sum(cone.size * count for cone, count in self.counts.items())

    def rows(self) -> Iterator[tuple[Cone, Array]]:
        """Each cone with its rows, of shape (size, copies)."""
        start = self.linear
        for cone, count in self.counts.items():
            yield cone, start + np.arange(cone.size * count).reshape(count, -1).T
            start += cone.size * count

    @cached_property
    def parents(self) -> tuple[Array, Array, Array]:
        """For each row i, two rows p and q and a weight α that fix its unit as uₚ^α · u_q^(1 − α).

        A row that may take any unit is its own parent.
        """
        first, second = np.arange(self.height), np.arange(self.height)
        weight = np.full(self.height, 0.5)
        for cone, rows in self.rows():
            if cone.kind == "exp":
                first[rows[0]] = second[rows[0]] = rows[1]
            elif cone.kind == "psd":
                i, j = np.tril_indices(order_of(cone))
                first[rows], second[rows] = rows[i * (i + 3) // 2], rows[j * (j + 3) // 2]
            elif cone.size > 2:
                first[rows[2:]], second[rows[2:]] = rows[:2]
                weight[rows[2:]] = cone.exponent or 0.5
        return first, second, weight

    def units(self, sizes: Array) -> Array:
        """The nearest units that the cones allow, for rows of these sizes."""
        sizes = np.where(sizes > 0, sizes, 1.0)
        if not self.counts:
            return sizes
        first, second, weight = self.parents
        return sizes[..., first] ** weight * sizes[..., second] ** (1 - weight)

    def scaling(self, units: Array) -> tuple[Sparse, Sparse]:
        """The map from these rows to scaled ones in the solver's own cones, and its inverse."""
        down, up = (sparse.diags_array(d, format="csr") for d in (1 / units, units))
        if not self.counts:
            return down, up
        # y exp(x / y) ≤ z holds with z in another unit, once a multiple of y is taken from x.
        x, shape = self._first_rows("exp"), up.shape
        shear = sparse.csr_array((np.log(units[x + 2] / units[x + 1]), (x, x + 1)), shape)
        turn = _rotation(self._first_rows("soc"), self.height)
        back = turn / abs(turn).sum(axis=0)
        return back @ (down - shear @ down), (up + up @ shear) @ turn

    def _first_rows(self, kind: str) -> Array:
        found = [rows[0] for cone, rows in self.rows() if cone.kind == kind and cone.size > 1]
        return np.concatenate([np.empty(0, dtype=int), *found])


def order_of(cone: Cone) -> int:
    """Of the matrix whose triangle fills a semidefinite cone."""
    return int(np.sqrt(2 * cone.size))


def first_rows(stage: ConicStage) -> dict[Cone, list[int]]:
    """Where each copy of each of a stage's cones begins."""
    found, start = {}, len(stage.rows) - sum(cone.size for cone in stage.cones)
    for cone in stage.cones:
        found.setdefault(cone, []).append(start)
        start += cone.size
    return found


def rotation(stage: ConicStage) -> Sparse:
    """Turns the rows t and a of each of a stage's second-order cones into t + a and t − a."""
    found = [at for cone, at in first_rows(stage).items() if cone.kind == "soc" and cone.size > 1]
    return _rotation(np.concatenate([np.empty(0, dtype=int), *found]), len(stage.rows))


def _rotation(tops: Array, height: int) -> Sparse:
    diagonal, across = np.ones(height), (np.append(tops, tops + 1), np.append(tops + 1, tops))
    diagonal[tops + 1] = -1
    others = sparse.csr_array((np.ones(2 * len(tops)), across), (height, height))
    return sparse.diags_array(diagonal, format="csr") + others


def rotated(stage: Stage) -> ConicStage:
    """Rotating before any scenario's numbers are put in lets the common terms cancel exactly."""
    stage = ConicStage.around(stage)
    turn, moved = rotation(stage), stage.entries(Kind.RHS, Kind.MATRIX, Kind.LINK)
    copies: Sparse = turn[moved["row"]].tocoo()
    moved = moved[copies.row]
    moved["row"], moved["factor"] = copies.col, moved["factor"] * copies.data
    random = np.append(moved, stage.entries(Kind.LOWER, Kind.UPPER, Kind.COST, Kind.CONSTANT))
    rows = {name: turn @ getattr(stage, name) for name in ("matrix", "link", "row_upper")}
    return replace(stage, random=random, **rows)
