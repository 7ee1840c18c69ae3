"""One stage in the form that Clarabel takes, as a function of the state and the scenario.

It is built once for a stage. Each number is a sum of terms, and each term is a factor times one
datum of the scenario, and in a right-hand side also times one entry of the state. Both are given a
last entry of 1, so the position −1 stands for "none".

The stage must be in a program's units. Here typical values and costs are 1, as Clarabel's
tolerances and starting point assume.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.convex import ConicStage
from ...models.stage import Kind, Sparse, Stage
from ..forms.scaling import TYPICAL_TERM, TYPICAL_VALUE
from .cones import Cones
from .standard_form import bounds


class Terms(NamedTuple):
    """Term k adds factor[k] × data[variable[k]] to the entry (row[k], column[k]) of a matrix."""

    row: Array
    column: Array
    variable: Array
    factor: Array

    @classmethod
    def of(cls, *parts: tuple[Array | int, Array | int, Array | int, Array]) -> "Terms":
        joined = map(np.concatenate, zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
        return cls(*joined)

    def where(self, kept: Array) -> "Terms":
        return Terms(*(numbers[kept] for numbers in self))

    def times(self, data: Array, v: Array, height: int) -> Array:
        """The matrix of each row of `data` times that row of v. Shape (scenarios, height)."""
        return summed(self.factor * data[:, self.variable] * v[:, self.column], self.row, height)

    @property
    def transposed(self) -> "Terms":
        return Terms(self.column, self.row, self.variable, self.factor)


def summed(terms: Array, places: Array, size: int) -> Array:
    """Shape (scenarios, size): in each row of `terms`, the sum of those that share a place."""
    at = places + size * np.arange(len(terms))[:, None]
    sums = np.bincount(at.ravel(), terms.ravel(), len(terms) * size)
    return sums.astype(float, copy=False).reshape(len(terms), size)


class Pattern:
    """A matrix of `Terms`, whose entries keep their places from one scenario to the next."""

    def __init__(self, terms: Terms, shape: tuple[int, int]) -> None:
        self.terms, self.shape = terms, shape
        places, self._which = np.unique(terms.column * shape[0] + terms.row, return_inverse=True)
        self._rows = places % max(1, shape[0])
        self._starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
        self.is_random = bool((terms.variable >= 0).any())

    def values(self, data: Array) -> Array:
        numbers = self.terms.factor * data[self.terms.variable]
        return np.bincount(self._which, numbers, len(self._rows))

    def at(self, data: Array) -> Sparse:
        return sparse.csc_array((self.values(data), self._rows, self._starts), self.shape, float)


@dataclass(frozen=True, eq=False)
class StageForm:
    """min ½ vᵀ quadratic v + cost·v + constant, with rhs − matrix v in the cones.

    The rows are the equations, each cone's in turn, and then the inequalities, so that cuts can
    be appended to those.
    """

    stage: ConicStage
    #: The whole symmetric matrix.
    quadratic: Terms
    #: A row for each of v's entries, and one more for the constant.
    cost: Terms
    matrix: Terms
    #: Its columns are the state's.
    rhs: Terms
    equations: int
    first_inequality: int
    cones: Cones
    #: Which of the `bounds` of the stage each row is.
    sources: Array

    @classmethod
    def of(cls, stage: Stage) -> "StageForm":
        stage = ConicStage.around(stage)
        (m, n), in_cones = stage.matrix.shape, Cones.of(stage).rows
        limits = bounds(stage.row_upper, stage.upper, stage.row_lower, stage.lower)
        conic = np.concatenate([np.empty(0, dtype=int), *map(np.ravel, in_cones.values())])
        equal = limits[: m + n] == -limits[m + n :]
        equal[m + stage.entries(Kind.LOWER, Kind.UPPER)["column"]] = False
        unequal = np.isfinite(limits) & ~np.tile(equal, 2)
        unequal[conic] = False
        sources = np.concatenate([np.flatnonzero(equal), conic, np.flatnonzero(unequal)])
        position = np.full(len(limits), -1)
        position[sources] = np.arange(len(sources))

        def placed(terms: Terms) -> Terms:
            terms = terms._replace(row=position[terms.row])
            return terms.where((terms.row >= 0) & (terms.factor != 0))

        def both_sides(terms: Terms) -> Terms:
            other = terms._replace(row=terms.row + m + n, factor=-terms.factor)
            return Terms.of(terms, other)

        own, linked = _terms(stage, stage.matrix, Kind.MATRIX), _terms(stage, stage.link, Kind.LINK)
        identity = m + np.arange(n), np.arange(n), -1, np.ones(n)
        moved, low, high = map(stage.entries, (Kind.RHS, Kind.LOWER, Kind.UPPER))
        shifts = moved["row"], -1, moved["variable"], moved["factor"]
        rhs = Terms.of(
            (sources, -1, -1, limits[sources]),
            both_sides(Terms.of(shifts, linked._replace(factor=-linked.factor))),
            (m + high["column"], -1, high["variable"], high["factor"]),
            (2 * m + n + low["column"], -1, low["variable"], -low["factor"]),
        )
        prices, fees = stage.entries(Kind.COST), stage.entries(Kind.CONSTANT)
        cost = Terms.of(
            (np.arange(n + 1), -1, -1, np.append(stage.cost * TYPICAL_VALUE, stage.constant)),
            (prices["column"], -1, prices["variable"], prices["factor"] * TYPICAL_VALUE),
            (n, -1, fees["variable"], fees["factor"]),
        )
        half = Terms(*(stage.quadratic[name] for name in Terms._fields))
        half = half._replace(factor=half.factor * TYPICAL_VALUE**2 / TYPICAL_TERM)
        return cls(
            stage=stage,
            quadratic=Terms.of(half, half.transposed),
            cost=cost._replace(factor=cost.factor / TYPICAL_TERM),
            matrix=placed(both_sides(Terms.of(own, identity))),
            rhs=placed(rhs._replace(factor=rhs.factor / TYPICAL_VALUE)),
            equations=int(equal.sum()),
            first_inequality=int(equal.sum()) + len(conic),
            cones=Cones(len(sources), {cone: position[rows] for cone, rows in in_cones.items()}),
            sources=sources,
        )


def _terms(stage: ConicStage, fixed: Sparse, kind: Kind) -> Terms:
    cells, random = sparse.coo_array(fixed), stage.entries(kind)
    moving = random["row"], random["column"], random["variable"], random["factor"]
    return Terms.of((cells.row, cells.col, -1, cells.data), moving)
