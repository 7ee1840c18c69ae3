"""One stage in Clarabel's form, with each number a linear function of the stage's data."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.convex import QUADRATIC, ConicStage
from ...models.stage import Kind, Sparse, Stage, selection
from .cones import AT_MOST, CONIC, EQUAL, Cones


class Template:
    """min ½ yᵀPy + qᵀy, with b − A(x, y) in the cones. Bounds are rows, and slack rows are gone.

    `cells` of A and `products` of P are arrays of `QUADRATIC`. The columns of A count x first.
    Second-order cones are rotated here, before any number is put in, so nothing is lost to rounding.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage = stage = ConicStage.around(stage)
        (m, self.width), self.start = stage.matrix.shape, stage.link.shape[1]
        linear = m - sum(cone.size for cone in stage.cones)
        fixed = stage.lower == stage.upper
        fixed[stage.entries(Kind.LOWER, Kind.UPPER)["column"]] = False
        # Every row that there could be: the stage's own, then lower bounds, then upper bounds.
        self._sides = np.concatenate([stage.row_upper, -stage.lower, stage.upper])
        equal = np.concatenate([stage.row_lower == stage.row_upper, fixed & False, fixed])
        used = np.flatnonzero(np.isfinite(self._sides) & ~np.pad(fixed, (m, self.width)))
        conic = (used >= linear) & (used < m)
        #: Which of those each row is.
        self.rows = np.append(used[~conic], used[conic])
        kinds = np.where(np.sort(conic), CONIC, np.where(equal[self.rows], EQUAL, AT_MOST))
        self.cones, self.height = Cones.of(kinds, stage.cones), len(self.rows)
        self._place = np.empty(len(self._sides), dtype=int)
        self._place[self.rows] = np.arange(self.height)
        self.cells = self._rotated(self._cells())
        self._side_cells = self._rotated(self._sides_as_cells())
        halves = stage.quadratic.copy()
        halves["row"], halves["column"] = stage.quadratic["column"], stage.quadratic["row"]
        self.products = np.append(stage.quadratic, halves)

    def _cells(self) -> Array:
        stage, own = self.stage, sparse.eye_array(self.width, self.start + self.width, k=self.start)
        rows = sparse.vstack([sparse.hstack([stage.link, stage.matrix]), -own, own], format="csr")
        fixed: Sparse = sparse.coo_array(rows[self.rows])  # pyright: ignore[reportIndexIssue]
        random = stage.entries(Kind.LINK, Kind.MATRIX)
        cells = np.empty(fixed.nnz + len(random), dtype=QUADRATIC)
        cells["row"] = np.append(fixed.row, self._place[random["row"]])
        moved = random["column"] + self.start * (random["kind"] == Kind.MATRIX)
        cells["column"] = np.append(fixed.col, moved)
        cells["variable"] = np.append(np.full(fixed.nnz, -1), random["variable"])
        cells["factor"] = np.append(fixed.data, random["factor"])
        return cells

    def _sides_as_cells(self) -> Array:
        random = self.stage.entries(Kind.RHS, Kind.LOWER, Kind.UPPER)
        bounds = len(self.stage.rows) + self.width * (random["kind"] == Kind.UPPER)
        rows = np.where(random["kind"] == Kind.RHS, random["row"], bounds + random["column"])
        signs = np.where(random["kind"] == Kind.LOWER, -1, 1)
        cells = np.zeros(self.height + len(random), dtype=QUADRATIC)
        cells["row"] = np.append(np.arange(self.height), self._place[rows])
        cells["variable"] = np.append(np.full(self.height, -1), random["variable"])
        cells["factor"] = np.append(self._sides[self.rows], signs * random["factor"])
        return cells

    def _rotated(self, cells: Array) -> Array:
        keys, key = np.unique([cells["column"], cells["variable"]], axis=1, return_inverse=True)
        place, shape = (cells["row"], key.ravel()), (self.height, keys.shape[1])
        turned: Sparse = (
            self.cones.rotation @ sparse.csr_array((cells["factor"], place), shape)
        ).tocoo()
        found = np.empty(turned.nnz, dtype=QUADRATIC)
        found["row"], found["factor"] = turned.row, turned.data
        found["column"], found["variable"] = keys[:, turned.col]
        return found

    @property
    def row_names(self) -> list[str]:
        bounds = [
            f"the {side} bound of {c}" for side in ("lower", "upper") for c in self.stage.columns
        ]
        names = [*self.stage.rows, *bounds]
        return [names[row] for row in self.rows]

    def data(self, scenarios: Array) -> Array:
        """The stage's data, and last a column of ones."""
        data = np.column_stack([self.stage.data(scenarios), np.ones(len(scenarios))])
        squares = self.products[self.products["row"] == self.products["column"]]
        if (squares["variable"] >= 0).any():
            # A divisor, as in quad_over_lin, needs no declared sign to pass as convex.
            diagonal = totals(squares, "row", data, self.width)
            if (diagonal < 0).any():
                column = self.stage.columns[int(np.argmin(diagonal.min(axis=0)))]
                raise InputError(
                    f"A scenario makes the cost of {column} concave, so it lies outside the domain "
                    "of that term: change or truncate the distribution."
                )
        return data

    def sides(self, data: Array) -> Array:
        """b, a row for each scenario."""
        return totals(self._side_cells, "row", data, self.height)

    def linked(self, x: Array, data: Array) -> Array:
        """What the earlier decisions take from b."""
        cells = self.cells[self.cells["column"] < self.start]
        cells["factor"] *= x[cells["column"]]
        return totals(cells, "row", data, self.height)

    def costs(self, data: Array) -> Array:
        return self.stage.cost + self.stage.shift(Kind.COST, data)

    def constants(self, data: Array) -> Array:
        return self.stage.constant + self.stage.shift(Kind.CONSTANT, data)[:, 0]

    def slopes(self, multipliers: Array) -> Array:
        """The value's slope in the right-hand side of each of the stage's own rows."""
        slopes = np.zeros((len(multipliers), len(self._sides)))
        slopes[:, self.rows] -= multipliers @ self.cones.rotation
        return slopes[:, : len(self.stage.rows)]

    def subgradients(self, multipliers: Array, data: Array) -> Array:
        """The value's slope in each earlier column."""
        cells = self.cells[self.cells["column"] < self.start]
        terms = values(cells, data) * multipliers[:, cells["row"]]
        return terms @ selection(cells["column"], self.start)


def values(cells: Array, data: Array) -> Array:
    """A row for each scenario."""
    return cells["factor"] * data[:, cells["variable"]]


def totals(cells: Array, by: str, data: Array, size: int) -> Array:
    place = cells[by], cells["variable"] % data.shape[1]
    effect: Sparse = sparse.csr_array((cells["factor"], place), shape=(size, data.shape[1]))
    return (effect @ data.T).T


template_of = lru_cache(maxsize=256)(Template)
