"""Moving one entry of a decision while the rest give way just enough to keep it feasible."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..models.base import Model
from ..models.convex import ConvexModel
from ..models.linear import LinearModel
from ..models.rule import RuleModel
from ..models.stage import Stage
from ..sampling.arrays import Array
from . import highs

# Keeping the moved entry where it was put outweighs any change to the others.
_INSISTENCE = 1e4


def first_stage(model: Model) -> Stage:
    """The constraints on x that are linear; a convex model may have more."""
    if isinstance(model, LinearModel):
        return model.stages[0]
    if isinstance(model, RuleModel):
        stage = Stage.of(model.parameters, 0, lower=model.lower, upper=model.upper)
        ones = np.ones((1, len(model.parameters)))
        return (
            stage
            if model.total is None
            else stage.with_rows(["sum"], ones, model.total, model.total)
        )
    assert isinstance(model, ConvexModel)
    return model.linear_first or Stage.of(model.decision_names, 0, lower=-np.inf)


def sensible_range(model: Model, x: Array, entry: int) -> tuple[float, float]:
    """Within the bounds, and within a few times the decision's own size."""
    stage, reach = first_stage(model), 2 * max(abs(x[entry]), np.abs(x).mean(), 1.0)
    return float(max(stage.lower[entry], x[entry] - reach)), float(
        min(stage.upper[entry], x[entry] + reach)
    )


def moved(model: Model, x: Array, entry: int, value: float) -> Array:
    """The feasible decision nearest to x with that entry at `value`, or as near it as can be."""
    stage, size = first_stage(model), len(x)
    wanted, costs = x.copy(), np.ones(size)
    wanted[entry], costs[entry] = value, _INSISTENCE
    stage = replace(stage, cost=np.zeros(size)).with_columns(
        [""] * 2 * size, np.tile(costs, 2), 0, np.inf
    )
    each = sparse.eye_array(size)
    distances = stage.with_rows([""] * size, sparse.hstack([each, each, -each]), wanted, wanted)
    return highs.optimum(distances)[1][:size]
