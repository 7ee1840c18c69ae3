"""Whether a decision meets its constraints, to a tolerance that does not depend on its units."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..sampling.distributions.distribution import Distribution
from .base import TOLERANCE
from .stage import Kind, Sparse, Stage

_ROUNDS = 4
_RESIDUE = 1e-6


def first_stage_violation(first: Stage, x: Array, sizes: Callable[[], Array]) -> str | None:
    """The first constraint that x breaks, in words. `sizes` gives each entry's typical size."""
    if reason := fractional(first.columns, x, first.integer):
        return reason
    x = np.where(first.integer, x.round(), x)

    def play() -> Array:
        return np.where(first.integer, 1e-12 * np.abs(x), TOLERANCE * (np.abs(x) + sizes()))

    return outside(first.columns, x, first.lower, first.upper, play) or outside(
        first.rows,
        first.matrix @ x,
        first.row_lower,
        first.row_upper,
        lambda: abs(first.matrix) @ play(),
    )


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


def typical_sizes(stages: Sequence[Stage], distribution: Distribution, x: Array) -> Array:
    """What counts as a noticeable amount of each entry of x, which matters where that is near 0.

    It is the least that would fill a limit, handed on through the rows, so a slack limit has no
    effect. An entry that no limit reaches is measured against the largest in x.
    """
    if not stages:
        return np.full(len(x), np.abs(x).max(initial=0))
    # Off the centre, where noise around 0 would say nothing.
    scenario = distribution.from_unit(np.full((1, distribution.dimension), 0.7))
    matrices, rows, columns = zip(*(_numbers(s, scenario) for s in stages[:2]), strict=True)
    for matrix in matrices:
        matrix.resize(matrix.shape[0], matrices[-1].shape[1])
    cells: Sparse = abs(sparse.vstack(matrices)).tocoo()
    cells.eliminate_zeros()
    limits, sizes = np.concatenate(rows), np.concatenate(columns)
    largest = np.zeros(len(limits))
    np.maximum.at(largest, cells.row, cells.data)
    # A coefficient that is rounding residue would leave its whole row without any play.
    real = cells.data > _RESIDUE * largest[cells.row]
    for _ in range(_ROUNDS):
        np.minimum.at(sizes, cells.col, limits[cells.row] / cells.data)
        np.minimum.at(limits, cells.row[real], (sizes[cells.col] * cells.data)[real])
    return np.where(np.isfinite(sizes[: len(x)]), sizes[: len(x)], np.abs(x).max(initial=0))


def _numbers(stage: Stage, scenario: Array) -> tuple[Sparse, Array, Array]:
    """In one scenario: the link beside the matrix, and the least limit of each row and column."""
    data, random = stage.data(scenario), stage.entries(Kind.MATRIX, Kind.LINK)
    fixed: Sparse = sparse.hstack([stage.link, stage.matrix], format="csr")
    columns = random["column"] + stage.link.shape[1] * (random["kind"] == Kind.MATRIX)
    values = random["factor"] * data[0, random["variable"]]
    matrix = fixed + sparse.csr_array((values, (random["row"], columns)), shape=fixed.shape)
    rhs, low, high = (stage.shift(kind, data)[0] for kind in (Kind.RHS, Kind.LOWER, Kind.UPPER))

    def least(*limits: Array) -> Array:
        return np.where(np.equal(limits, 0), np.inf, np.abs(limits)).min(axis=0)

    rows = least(stage.row_lower + rhs, stage.row_upper + rhs)
    return matrix, rows, least(stage.lower + low, stage.upper + high)
