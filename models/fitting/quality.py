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


def distribution_gaps(history: History, paths: ScenarioSet) -> Array:
    """Each variable's Kolmogorov distance. It shows a wrong shape behind the right moments."""
    gaps = []
    for own, seen in zip(paths.values.T, history.rows.T, strict=True):
        places = np.unique(np.concatenate([own, seen]), return_inverse=True)[1]
        surplus = np.bincount(places, np.concatenate([paths.weights, -history.weights]))
        gaps.append(np.abs(np.cumsum(surplus)).max())
    return np.array(gaps)


def match(history: History, paths: ScenarioSet) -> str:
    """From `paths` of a fitted process that has the data's means."""
    varies = np.ptp(history.rows, axis=0) > 0
    if not varies.any():
        return "Nothing varies in the data."
    own, seen = paths.values[:, varies], history.rows[:, varies]
    spreads = _span(deviations(own, paths.weights) / deviations(seen, history.weights))
    ranges = _span(np.ptp(own, axis=0) / np.ptp(seen, axis=0))
    fitted = lag_correlation(history, paths.values, paths.weights)
    observed = lag_correlation(history, history.rows, history.weights)
    gaps = distribution_gaps(history, paths)
    return (
        f"It has the data's means, {spreads} of their standard deviations and {ranges} of their "
        f"ranges. The correlation of successive {history.noun} is {fitted:.2f}, against "
        f"{observed:.2f} in the data. The largest gap from the data's distribution function is "
        f"{gaps.max():.0%}, for {history.names[int(gaps.argmax())]}."
    )


def _span(ratios: Array) -> str:
    return " to ".join(dict.fromkeys(f"{ratio:.0%}" for ratio in (ratios.min(), ratios.max())))
