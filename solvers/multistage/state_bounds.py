"""The bounds that a stage puts on its state in every scenario, and the next stage with that state free."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...models.convex import ConicStage
from ...models.stage import Kind, Stage
from ..forms.presolve import left_out


def state_bounds(stage: Stage, state: Array) -> tuple[Array, Array]:
    """From the columns' bounds, and from rows that hold one column and nothing else."""
    lower, upper = stage.lower.copy(), stage.upper.copy()
    lower[stage.entries(Kind.LOWER)["column"]] = -np.inf
    upper[stage.entries(Kind.UPPER)["column"]] = np.inf
    single = (np.diff(stage.matrix.indptr) == 1) & (np.diff(stage.link.indptr) == 0)
    single[stage.entries(Kind.RHS, Kind.MATRIX, Kind.LINK)["row"]] = False
    if isinstance(stage, ConicStage):
        single[stage.cone_rows] = False
    cells = stage.matrix.indptr[:-1][single]
    columns, factors = stage.matrix.indices[cells], stage.matrix.data[cells]
    ends = np.sort([stage.row_lower[single] / factors, stage.row_upper[single] / factors], axis=0)
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    return left_out(lower[state], upper[state])


def with_free_state(stage: Stage, before: Stage) -> Stage:
    """The stage with its linked columns as its own last ones, which it may choose within their bounds."""
    linked, random = stage.linked, stage.random.copy()
    links = random["kind"] == Kind.LINK
    random["column"][links] = len(stage.cost) + np.searchsorted(linked, random["column"][links])
    random["kind"][links] = Kind.MATRIX
    bounds = state_bounds(before, linked)
    free = stage.with_columns(["state"] * len(linked), 0, *bounds, stage.link[:, linked])
    # A search over an integer with no bounds need not end.
    integer = np.append(stage.integer, before.integer[linked] & np.isfinite(bounds).all(axis=0))
    return replace(free, link=stage.link[:, :0], random=random, integer=integer)
