"""A check of the evaluator's answers in a few scenarios, by the conditions of `forms/kkt.py`."""

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.kkt import residuals, snapped
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent, with_decision
from ..tolerances import ACCURACY
from .evaluator import StageEvaluator

# Unsuitable units show in most scenarios, and checking them all would take an extensive form.
_CHECKED_SCENARIOS = 4


def is_accurate(program: Program, evaluator: StageEvaluator, x: Array, scenarios: Array) -> bool:
    """Whether the solutions and duals at x are optimal in a few evenly spaced scenarios."""
    sample = scenarios[
        np.unique(np.linspace(0, len(scenarios) - 1, _CHECKED_SCENARIOS).astype(int))
    ]
    found = evaluator.evaluate(x, sample, duals=True, solutions=True)
    tree = Tree.fan(ScenarioSet(sample, np.ones(len(sample))))
    whole = with_decision(program, deterministic_equivalent(program, tree).whole, x)
    duals = np.append(np.zeros(len(program.stages[0].rows)), found.duals)
    return residuals(whole, *snapped(whole, np.append(x, found.solutions), duals)).error <= ACCURACY
