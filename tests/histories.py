"""Measured paths, and small models to load them into."""

import cvxpy as cp
import numpy as np
from scipy import stats
from staged import least

from scenlab import models
from scenlab.core.tables.observations import Observations

FITS = ("independent", "ar", "markov")


def years(count, periods, memory=0.7, seed=0):
    """Standard normal in every period, with this correlation between neighbours."""
    rows = np.random.default_rng(seed).normal(size=(count, periods))
    for t in range(1, periods):
        rows[:, t] = memory * rows[:, t - 1] + np.sqrt(1 - memory**2) * rows[:, t]
    return rows


def loaded(model, rows, fit="rows", weights=None, names=None, **options):
    chances = None if weights is None else np.asarray(weights) / np.sum(weights)
    data = Observations(tuple(names or model.names), np.asarray(rows, dtype=float), chances)
    return models.load(model, data=data, fit=fit, **options)


def guessing(*shapes):
    """Each stage guesses the next Parameter, and pays for the miss. `None` is a stage without."""
    stages, seen, cost = [], [], 0
    for t, shape in enumerate(shapes):
        guess = cp.Variable(shape or (), name=f"guess{t}", bounds=[-1000, 1000])
        stages.append(least(cost + 0 * cp.sum(guess)))
        cost = 0
        if shape is not None:
            seen.append(cp.Parameter(shape, name=f"w{t}"))
            cost = cp.sum(cp.abs(seen[-1] - guess))
    return models.from_stages([*stages, least(cost)], dict.fromkeys(seen, stats.norm()))


def stocking(**shapes):
    """Two stages: buy at 1 now, or at 3 once the needs are known."""
    needs = [cp.Parameter(shape, name=name) for name, shape in shapes.items()]
    bought = [cp.Variable(need.shape, nonneg=True) for need in needs]
    later = sum(3 * cp.sum(cp.pos(need - x)) for need, x in zip(needs, bought, strict=True))
    first = least(sum(map(cp.sum, bought)))
    return models.from_cvxpy(first, least(later), dict.fromkeys(needs, stats.norm(100, 10)))
