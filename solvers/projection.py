"""Changing one entry of a decision, and projecting the result onto the first stage's constraints."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..models.base import Model
from .backends import backend_for
from .forms.mixed_integer import solve_program

# The changed entry's weight in the distance, so that the other entries move first.
_ENTRY_WEIGHT = 1e4


def sensible_range(model: Model, x: Array, entry: int) -> tuple[float, float]:
    """A range for one entry: within its bounds, and within a few times the decision's size."""
    stage, reach = backend_for(model).stages[0], 2 * max(abs(x[entry]), np.abs(x).mean(), 1.0)
    low, high = max(stage.lower[entry], x[entry] - reach), min(stage.upper[entry], x[entry] + reach)
    return float(low), float(high)


def moved(model: Model, x: Array, entry: int, value: float) -> Array:
    """The feasible decision nearest, in the 1-norm, to x with that entry set to `value`."""
    stage, size = backend_for(model).stages[0], len(x)
    width = len(stage.columns)
    wanted, costs = x.copy(), np.ones(size)
    wanted[entry], costs[entry] = value, _ENTRY_WEIGHT
    # The decision, plus its shortfall, less its excess, equals what is wanted.
    stage, each = replace(stage, cost=np.zeros(width)), sparse.eye_array(size)
    stage = stage.with_columns([""] * 2 * size, np.tile(costs, 2), 0, np.inf)
    matrix = sparse.hstack([sparse.eye_array(size, width), each, -each])
    return solve_program(stage.with_rows([""] * size, matrix, wanted, wanted)).x[:size]
