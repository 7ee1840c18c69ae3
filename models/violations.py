"""Whether a decision meets its constraints, to a tolerance that does not depend on its units."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..sampling.distributions.distribution import Distribution
from .base import TOLERANCE
from .stage import Kind, Sparse, Stage

_ROUNDS = 4
_SMALL, _RESIDUE, _SHARED = 1e-6, 1e-13, 1e-2


class Sizes(NamedTuple):
    """The typical size of each entry of x."""

    entries: Array
    #: The part of its constraint's largest play that every row has.
    shared: float = 0.0

    def play(self, x: Array, integer: Array) -> Array:
        return np.where(integer, 1e-12 * np.abs(x), TOLERANCE * (np.abs(x) + self.entries))


def first_stage_violation(first: Stage, x: Array, sizes: Callable[[], Sizes]) -> str | None:
    """The first constraint that x breaks, in words."""
    if reason := fractional(first.columns, x, first.integer):
        return reason
    x = np.where(first.integer, x.round(), x)

    def play_of_rows() -> Array:
        found = sizes()
        own = abs(first.matrix) @ found.play(x, first.integer)
        return np.maximum(own, found.shared * _largest(own, _kin(first.rows)))

    return outside(
        first.columns, x, first.lower, first.upper, lambda: sizes().play(x, first.integer)
    ) or outside(first.rows, first.matrix @ x, first.row_lower, first.row_upper, play_of_rows)


def fractional(names: Sequence[str], x: Array, integer: Array) -> str | None:
    broken = integer & (np.abs(x - x.round()) > TOLERANCE)
    return f"{names[int(np.argmax(broken))]} must be a whole number" if broken.any() else None


def outside(
    names: Sequence[str], values: Array, lower: Array, upper: Array, play: Callable[[], Array]
) -> str | None:
    """The first value that is further outside its bounds than its `play`, in words."""
    if ((lower <= values) & (values <= upper)).all():
        return None
    slack = play()
    for broken, bounds, word in (
        (values < lower - slack, lower, "least"),
        (values > upper + slack, upper, "most"),
    ):
        if broken.any():
            at = int(np.argmax(broken))
            return f"{names[at]} is {values[at]:g} but must be at {word} {bounds[at]:g}"
    return None


def typical_sizes(stages: Sequence[Stage], distribution: Distribution, x: Array) -> Sizes:
    """What counts as a noticeable amount of each entry of x, which matters where that is near 0.

    It is the least that would fill a limit, handed on through the rows, so a slack limit has no
    effect. An entry that no limit reaches is measured against the largest in x.
    """
    fallback = np.abs(x).max(initial=0)
    if not stages:
        return Sizes(np.full(len(x), fallback))
    # Off the centre, where noise around 0 would say nothing.
    scenario = distribution.from_unit(np.full((1, distribution.dimension), 0.9))
    matrices, rows, columns = zip(*(_numbers(s, scenario) for s in stages[:2]), strict=True)
    for matrix in matrices:
        matrix.resize(matrix.shape[0], matrices[-1].shape[1])
    cells: Sparse = abs(sparse.vstack(matrices)).tocoo()
    cells.eliminate_zeros()
    limits, bounds = np.concatenate(rows), np.concatenate(columns)

    def filling(entries: Array, limits: Array, sizes: Array) -> Array:
        limits, sizes = (np.where(given > 0, given, np.inf) for given in (limits, sizes))
        # A small coefficient would leave its whole row without any play.
        real = entries > _SMALL * _largest(entries, cells.row)
        for _ in range(_ROUNDS):
            with np.errstate(over="ignore"):
                np.minimum.at(sizes, cells.col, limits[cells.row] / entries)
            np.minimum.at(limits, cells.row[real], (sizes[cells.col] * entries)[real])
        return np.where(np.isfinite(sizes[: len(x)]), sizes[: len(x)], fallback)

    sizes = filling(cells.data, limits, bounds)
    row_kin = _kin([name for stage in stages[:2] for name in stage.rows])
    kin = _kin([name for stage in stages[:2] for name in stage.columns])
    blocks = np.unique(row_kin[cells.row] * len(kin) + kin[cells.col], return_inverse=True)[1]
    given = np.concatenate([cells.data, limits, bounds])
    whole = _largest(cells.data, blocks), _largest(limits, row_kin), _largest(bounds, kin)
    if not ((given > 0) & (given < _RESIDUE * np.concatenate(whole))).any():
        return Sizes(sizes)
    # Beside residue, a solver is only accurate for each vector and each constraint as a whole.
    of_vectors = np.maximum(filling(*whole), _largest(np.abs(x), kin[: len(x)]))
    return Sizes(sizes.clip(_SHARED * of_vectors, of_vectors), _SHARED)


def _kin(names: Sequence[str]) -> Array:
    """A number that the entries of one vector, or the rows of one constraint, have in common."""
    stems = [re.sub(r"\[[\d,]+\]( \(\d+\))?$", r"\1", name) for name in names]
    return np.unique(stems, return_inverse=True)[1]


def _largest(values: Array, groups: Array) -> Array:
    """For each value, the largest in its group."""
    found = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(found, groups, values)
    return found[groups]


def _numbers(stage: Stage, scenario: Array) -> tuple[Sparse, Array, Array]:
    """In one scenario: the link beside the matrix, and each row's and column's least limit, or 0."""
    data, random = stage.data(scenario), stage.entries(Kind.MATRIX, Kind.LINK)
    fixed: Sparse = sparse.hstack([stage.link, stage.matrix], format="csr")
    columns = random["column"] + stage.link.shape[1] * (random["kind"] == Kind.MATRIX)
    values = random["factor"] * data[0, random["variable"]]
    matrix = fixed + sparse.csr_array((values, (random["row"], columns)), shape=fixed.shape)
    # Without their signs, a limit's terms cannot cancel by chance.
    unsigned = replace(stage, random=stage.random.copy())
    unsigned.random["factor"] = np.abs(stage.random["factor"])
    rhs, low, high = (
        unsigned.shift(kind, np.abs(data))[0] for kind in (Kind.RHS, Kind.LOWER, Kind.UPPER)
    )

    def least(*limits: Array) -> Array:
        return np.nan_to_num(np.where(np.equal(limits, 0), np.inf, limits).min(axis=0), posinf=0)

    rows = least(abs(stage.row_lower) + rhs, abs(stage.row_upper) + rhs)
    return matrix, rows, least(abs(stage.lower) + low, abs(stage.upper) + high)
