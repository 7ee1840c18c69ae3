"""The one check of a conic program's optimum: the Karush-Kuhn-Tucker conditions.

As in `forms/kkt.py`, each residual is compared with the size of its own terms, on the user's own
numbers. Rescaling a row, a column or the cost changes none of these ratios.

An interior-point solver never returns an exact 0, so a row whose variables should all be 0 has no
terms to compare with. Each variable therefore counts for at least a hundredth of the size that the
data suggest for it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..tolerances import ACCURACY, NEGLIGIBLE, ROUNDING, TINY
from .standard_form import Conic

#: The least that a term counts for, as a share of what is usual for it.
FLOOR = 0.01
# An error in one row or column moves the objective less than the same error in the gap does.
_LINE_WEIGHT = 0.1


class Iterate(NamedTuple):
    """A solver's point and its residuals. `errors` to `near_zero` have the shape (..., blocks)."""

    v: Array
    multipliers: Array
    #: The largest of the relative errors in the rows, in the reduced costs and in the gap.
    errors: Array
    #: The error in the rows alone.
    primal: Array
    #: How far the objective may lie from the optimum, and the size that this is compared with.
    gaps: Array
    objective_sizes: Array
    #: The error is small only because the objective is next to 0, beside the model's usual costs.
    near_zero: Array
    #: For each column, the size of the terms of its reduced cost.
    dual_terms: Array


def checked(conic: Conic, v: Array, multipliers: Array, slack: Array, step: Array) -> Iterate:
    """`slack` is the solver's point in the cones, and `step` its move from where it was centred.

    v and `step` have shape (..., columns), and the others (..., rows). Leading axes run over
    programs that differ only in `conic.cost` and `conic.rhs`.
    """
    rows = partial(conic.by_block, blocks=conic.row_blocks)
    columns = partial(conic.by_block, blocks=conic.column_blocks)
    magnitudes, size, weights = abs(conic.matrix), np.abs(v), np.abs(multipliers)
    curvature, terms = size @ abs(conic.quadratic), size @ magnitudes.T + np.abs(conic.rhs)
    dual_terms = np.abs(conic.cost) + curvature + weights @ magnitudes + TINY**0.5
    reduced = np.abs(conic.cost + v @ conic.quadratic + multipliers @ conic.matrix)
    left = conic.rhs - v @ conic.matrix.T
    violation = np.abs(left - slack)
    violation[..., conic.inequalities] = np.maximum(-left[..., conic.inequalities], 0)

    # A large constant must not hide an error, and terms that cancel must not inflate one.
    objectives = conic.objectives(v)
    net = np.minimum(np.abs(objectives), np.abs(objectives - conic.constants))
    own = np.maximum(net, FLOOR * columns(size * (np.abs(conic.cost) + curvature / 2)).sum(-1))
    own = np.maximum(own, max(FLOOR * np.median(own), ROUNDING**2 * conic.cost_size))
    scale = np.maximum(own, NEGLIGIBLE * conic.cost_size)

    gaps = np.abs(rows(multipliers * left).sum(-1)) + columns(reduced * np.abs(step)).sum(-1)
    gaps = (gaps + rows(weights * (violation - np.finfo(float).eps * terms)).sum(-1)).clip(0)

    by_column = scale[..., conic.column_blocks]
    floors = FLOOR * np.minimum(conic.sizes, by_column / dual_terms)
    primal = _LINE_WEIGHT * violation / conic.cones.units(terms + floors @ magnitudes.T)
    # A reduced cost that is off matters, unless moving its column all the way would gain nothing.
    reach = np.maximum(size, conic.sizes)
    dual = reduced * np.minimum(_LINE_WEIGHT / dual_terms, reach / by_column)
    primal, dual = rows(primal).max(-1, initial=0), columns(dual).max(-1, initial=0)
    near_zero = (scale > own) & (gaps > ACCURACY * own)
    errors = np.max([primal, dual, gaps / scale], axis=0)
    return Iterate(v, multipliers, errors, primal, gaps, own, near_zero, dual_terms)
