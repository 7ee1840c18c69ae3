"""The one check of a linear program's optimum: the Karush-Kuhn-Tucker conditions.

Each residual is compared with the size of its own terms, which is the componentwise backward error
of Oettli and Prager (1964). Rescaling a row, a column or the cost changes none of these ratios, so
the check does not depend on the units that the solver was given.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...models.stage import Sparse, Stage
from ..tolerances import NEGLIGIBLE, ROUNDING, TINY

# The rounding error in a solver's answer, in the units that it was given.
_NOISE = NEGLIGIBLE / 100


class Residuals(NamedTuple):
    #: The largest of the relative errors in the rows, in the reduced costs and in the gap.
    error: float
    primal: float
    #: What the duals say could still be gained, in the units of the cost.
    gap: float


def snapped(program: Stage, x: Array, duals: Array) -> tuple[Array, Array]:
    """A solver's values and duals, with those within its rounding of a bound or of 0 put there."""
    for target in (0, program.lower, program.upper):
        x = np.where(np.abs(x - target) <= _NOISE, target, x)
    return np.clip(x, program.lower, program.upper), np.where(np.abs(duals) <= _NOISE, 0, duals)


def infeasibility(program: Stage, x: Array, rounding: float = ROUNDING) -> float:
    """The largest violation of a row, as a share of the row's terms. x has shape (columns,)."""
    activity = program.matrix @ x
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    return _largest_share(excess, abs(program.matrix), np.abs(x), 0, np.abs(program.cost), rounding)


def residuals(program: Stage, x: Array, duals: Array, rounding: float = ROUNDING) -> Residuals:
    """`duals` has shape (rows,), and holds the value's slope in each right-hand side."""
    magnitudes, activity = abs(program.matrix), program.matrix @ x
    bound = np.where(duals > 0, program.row_lower, program.row_upper)
    terms, total = magnitudes @ np.abs(x), float(np.abs(program.cost) @ np.abs(x))
    slack = np.where(duals != 0, np.abs(activity - bound), 0)
    # Any duals give a valid bound, so one that prices a row far from binding can be left out.
    binding = (slack <= terms) | (np.abs(duals) * slack <= rounding * total)
    duals, slack = np.where(binding, [duals, slack], 0)
    reduced = program.cost - program.matrix.T @ duals
    prices = np.abs(program.cost) + magnitudes.T @ np.abs(duals)
    room = np.where(reduced > 0, x - program.lower, program.upper - x)
    # A column whose bound is near adds to the gap. Otherwise its reduced cost must be about 0.
    mispriced = np.abs(reduced) * (
        np.abs(reduced) * np.minimum(room, 1 / TINY) > NEGLIGIBLE * total
    )
    dual = _largest_share(
        mispriced * (room > np.abs(x)),
        magnitudes.T,
        np.abs(duals),
        np.abs(program.cost),
        terms,
        rounding,
    )
    gap = float(np.abs(reduced) @ np.minimum(room, np.abs(x)) + np.abs(duals) @ slack)
    unexplained = max(gap - rounding * float(prices @ np.abs(x)), 0)
    primal = infeasibility(program, x, rounding)
    return Residuals(max(primal, dual, unexplained / max(total, unexplained, TINY)), primal, gap)


def _largest_share(
    excess: Array,
    magnitudes: Sparse,
    values: Array,
    own: Array | int,
    worth: Array,
    rounding: float,
) -> float:
    """Of each line's excess in the line's terms, which are `own + magnitudes @ values`.

    A line may hold nothing but residue, such as 1e-17 times a value, beside variables that are 0.
    Its excess is then forgiven if it is within the rounding of those variables. The size of such a
    variable is what would double the objective, given its `worth`, or else fill one of its lines.
    """
    sizes = own + magnitudes @ values
    broken = excess > rounding * sizes
    if not broken.any():
        return 0.0
    filling = np.where(broken | (sizes == 0), 0, 1 / np.maximum(sizes, TINY))
    reach = (magnitudes * filling[:, None]).max(axis=0).toarray().ravel()
    with np.errstate(over="ignore"):
        reach = np.where(worth > 0, worth / max(worth @ values, TINY), reach)
    usual = np.clip(1 / np.maximum(reach, TINY), values, values.max(initial=0))
    excess = (excess - rounding * (magnitudes @ usual))[broken].clip(0)
    return float((excess / np.maximum(sizes[broken], excess + TINY)).max())
