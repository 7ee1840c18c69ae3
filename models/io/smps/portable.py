"""The same stages, restated with only what every SMPS reader understands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ....core.arrays import Array
from ...stage import Kind, Sparse, Stage, selection

_IN_ROWS = (Kind.RHS, Kind.MATRIX, Kind.LINK)


def portable(stages: Sequence[Stage]) -> list[Stage]:
    """Each stage has a row and a column; only costs, coefficients and single limits are random."""
    restated, positions, width = [], np.empty(0, dtype=int), 0
    for stage in stages:
        moved = _relinked(stage, positions, width)
        restated.append(_with_a_row(_bounds_as_rows(_single_limits(_constant_as_column(moved)))))
        positions = np.append(positions, width + np.arange(len(stage.columns)))
        width += len(restated[-1].columns)
    return restated


def _relinked(stage: Stage, positions: Array, width: int) -> Stage:
    """Earlier stages have gained columns, and their own now stand at `positions`."""
    random = stage.random.copy()
    linked = random["kind"] == Kind.LINK
    random["column"][linked] = positions[random["column"][linked]]
    link: Sparse = stage.link @ selection(positions[: stage.link.shape[1]], width)
    return replace(stage, link=sparse.csr_array(link), random=random)


def _constant_as_column(stage: Stage) -> Stage:
    """A random constant is the cost of a column fixed at 1, which also fills an empty stage."""
    random = stage.random.copy()
    constant = random["kind"] == Kind.CONSTANT
    if stage.columns and not constant.any():
        return stage
    random["kind"][constant], random["column"][constant] = Kind.COST, len(stage.columns)
    return replace(stage.with_columns(["ONE"], 0, 1, 1), random=random)


def _single_limits(stage: Stage) -> Stage:
    """A range that moves becomes two rows, and a row without limits is dropped."""
    low, high = np.isfinite(stage.row_lower), np.isfinite(stage.row_upper)
    moves = np.isin(np.arange(len(stage.rows)), stage.entries(Kind.RHS)["row"])
    split = moves & low & high & (stage.row_lower < stage.row_upper)
    kept, copied = np.flatnonzero(low | high), np.flatnonzero(split)
    in_rows = np.isin(stage.random["kind"], _IN_ROWS)
    random = [stage.random[~in_rows]]
    for rows, start in ((kept, 0), (copied, len(kept))):
        entries = stage.random[in_rows & np.isin(stage.random["row"], rows)]
        entries["row"] = start + np.searchsorted(rows, entries["row"])
        random.append(entries)
    order = np.append(kept, copied)
    return replace(
        stage,
        rows=(*(stage.rows[i] for i in kept), *(f"{stage.rows[i]}_UP" for i in copied)),
        matrix=stage.matrix[order],
        link=stage.link[order],
        row_lower=np.append(stage.row_lower[kept], np.full(len(copied), -np.inf)),
        row_upper=np.append(
            np.where(split, np.inf, stage.row_upper)[kept], stage.row_upper[copied]
        ),
        random=np.concatenate(random),
    )


def _bounds_as_rows(stage: Stage) -> Stage:
    for kind, side, suffix, free in (
        (Kind.LOWER, "lower", "LO", -np.inf),
        (Kind.UPPER, "upper", "UP", np.inf),
    ):
        bounds, entries = getattr(stage, side).copy(), stage.entries(kind)
        entries = entries[np.isfinite(bounds[entries["column"]])]
        columns, row = np.unique(entries["column"], return_inverse=True)
        entries["kind"], entries["row"], entries["column"] = Kind.RHS, len(stage.rows) + row, 0
        limits = (bounds[columns], np.inf) if kind == Kind.LOWER else (-np.inf, bounds[columns])
        names = [f"{stage.columns[j]}_{suffix}" for j in columns]
        random = np.concatenate([stage.random[stage.random["kind"] != kind], entries])
        bounds[columns] = free
        stage = stage.with_rows(names, selection(columns, len(bounds)), *limits)
        stage = replace(stage, random=random, **{side: bounds})
    return stage


def _with_a_row(stage: Stage) -> Stage:
    """The time file marks where a period starts by its first row, so an empty one stands in."""
    return stage if stage.rows else stage.with_rows(["START"], None, -np.inf, 0)
