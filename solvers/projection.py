"""Moving one entry of a decision while the rest give way just enough to keep it feasible."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..models.base import Model
from .backends import backend_for
from .forms.mixed_integer import solve_program

# Keeping the moved entry where it was put outweighs any change to the others.
_INSISTENCE = 1e4


def sensible_range(model: Model, x: Array, entry: int) -> tuple[float, float]:
    """Within the bounds, and within a few times the decision's own size."""
    stage, reach = backend_for(model).stages[0], 2 * max(abs(x[entry]), np.abs(x).mean(), 1.0)
    return float(max(stage.lower[entry], x[entry] - reach)), float(
        min(stage.upper[entry], x[entry] + reach)
    )


def moved(model: Model, x: Array, entry: int, value: float) -> Array:
    """The feasible decision nearest to x with that entry at `value`, or as near it as can be."""
    stage, size = backend_for(model).stages[0], len(x)
    width = len(stage.columns)
    wanted, costs = x.copy(), np.ones(size)
    wanted[entry], costs[entry] = value, _INSISTENCE
    stage = replace(stage, cost=np.zeros(width)).with_columns(
        [""] * 2 * size, np.tile(costs, 2), 0, np.inf
    )
    each = sparse.eye_array(size)
    distances = stage.with_rows(
        [""] * size, sparse.hstack([sparse.eye_array(size, width), each, -each]), wanted, wanted
    )
    return solve_program(distances).x[:size]
