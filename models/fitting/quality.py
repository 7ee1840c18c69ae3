"""How well a fitted process matches the history that it was fitted to, in a sentence."""

from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.scenarios import ScenarioSet
from .history import History
from .moments import deviations, standardised


def lag_correlation(history: History, rows: Array, weights: Array) -> float:
    """The mean correlation of each variable with the one in its place in the period before."""
    standard, varies = standardised(rows, weights), np.ptp(history.rows, axis=0) > 0
    pairs = [pair for steps in pairwise(history.steps) for pair in zip(*steps, strict=False)]
    found = [weights @ (standard[:, i] * standard[:, j]) for i, j in pairs if varies[[i, j]].all()]
    return float(np.mean(found)) if found else 0.0


def match(history: History, paths: ScenarioSet) -> str:
    """From `paths` of a fitted process that has the data's means."""
    observed = deviations(history.rows, history.weights)
    if not observed.any():
        return "Nothing varies in the data."
    ratios = deviations(paths.values, paths.weights)[observed > 0] / observed[observed > 0]
    span = " to ".join(dict.fromkeys(f"{ratio:.0%}" for ratio in (ratios.min(), ratios.max())))
    return (
        f"It has the data's means, and {span} of their standard deviations. The correlation of "
        f"successive {history.noun} is {lag_correlation(history, paths.values, paths.weights):.2f}, "
        f"against {lag_correlation(history, history.rows, history.weights):.2f} in the data."
    )
