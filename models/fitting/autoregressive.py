"""Fitting a periodic autoregression of order 1, one variable at a time.

A variable with both signs is additive, and fitted by least squares. One that keeps its sign is
multiplicative, and fitted by the gamma quasi-likelihood (McCullagh and Nelder, Generalized Linear
Models, chapter 8), among the slopes whose forecast keeps that sign on every path. The residuals
of one observed path stay together, which keeps the dependence within a period.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ...core.arrays import Array
from ...core.errors import InputError
from ...sampling.distributions.autoregression import Autoregression, Period
from ...sampling.distributions.joint import Part
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import effective_size
from .history import History
from .moments import correlations, main_axis_order
from .quality import match

# A line passes through two points, and then leaves no residuals.
_LEAST_PATHS = 3
# The least forecast, as a share of the mean. A forecast of 0 could explain no other value.
_LEAST_FORECAST = 1e-3
# The range can grow by a factor in each period. It stops here, before it overflows.
_ENDLESS = 1e150


@dataclass(frozen=True, eq=False)
class _Series:
    """A variable's observed values, and a range that holds those and all of the fitted process."""

    observed: Array
    low: float
    high: float

    @classmethod
    def within(cls, observed: Array, ends: list[float]) -> "_Series":
        low, high = min(*ends, observed.min()), max(*ends, observed.max())
        return cls(observed, float(max(low, -_ENDLESS)), float(min(high, _ENDLESS)))


@dataclass(frozen=True, eq=False)
class _Regression:
    """One variable's entries of a `Period`, and what they make of it."""

    slope: float
    level: float
    gain: float
    residuals: Array
    series: _Series


def fit_autoregression(history: History) -> tuple[list[Part], list[str]]:
    history.check_periods("ar")
    if len(history.rows) < _LEAST_PATHS:
        raise InputError(f'fit="ar" needs at least {_LEAST_PATHS} paths, not {len(history.rows)}.')
    weights, periods = history.weights, []
    before = [_Series(np.zeros(len(weights)), 0, 0)]
    for rows in history.periods:
        chosen = _predecessors(rows, np.column_stack([x.observed for x in before]), weights)
        fits = [
            _regression(y, before[k] if k >= 0 else None, weights)
            for y, k in zip(rows.T, chosen, strict=True)
        ]
        slope, level, gain = np.array([(f.slope, f.level, f.gain) for f in fits]).T
        table = ScenarioSet(np.column_stack([f.residuals for f in fits]), weights).merged()
        order = main_axis_order(table.values)
        table = ScenarioSet(table.values[order], table.weights[order])
        periods.append(Period(np.maximum(chosen, 0), slope, level, gain, table))
        before = [f.series for f in fits]
    process = Autoregression(history.names, periods)
    used = {
        "multiplicative": any(period.gain.any() for period in periods),
        "additive": any(period.slope.any() for period in periods),
    }
    kinds = " and ".join(kind for kind, applies in used.items() if applies) or "observed"
    note = (
        f"Fitted a periodic autoregression with {kinds} residuals, from {history.extent}. "
        f"{match(history, process.paths)}"
    )
    return [process], [note]


def _predecessors(rows: Array, before: Array, weights: Array) -> Array:
    """For each variable, the position of the one before that forecasts it, or −1 for none.

    Where both periods have as many variables, that is the one in its own place. Any other must
    earn its place by the extended Bayesian information criterion (Chen and Chen, 2008).
    """
    size, (count, candidates) = effective_size(weights), (rows.shape[1], before.shape[1])
    unexplained = np.maximum(1 - correlations(rows, before, weights) ** 2, np.finfo(float).eps)
    penalty = np.full(unexplained.shape, math.log(size) + 2 * math.log(candidates))
    if count == candidates:
        np.fill_diagonal(penalty, 0)
    scores = size * np.log(unexplained) + penalty
    return np.where(scores.min(axis=1) < 0, scores.argmin(axis=1), -1)


def _regression(y: Array, x: _Series | None, weights: Array) -> _Regression:
    if x is not None and np.ptp(y) > 0 and np.ptp(x.observed) > 0:
        centred = x.observed - weights @ x.observed
        slope = float(weights @ (centred * (y - weights @ y)) / (weights @ centred**2))
        if y.min() < 0 < y.max():
            return _additive(y, x, slope)
        if rate := _likeliest_rate(y, x, weights, slope):
            return _multiplicative(y, x, weights, rate)
    return _Regression(0, 1, 0, y, _Series(y, float(y.min()), float(y.max())))


def _additive(y: Array, x: _Series, slope: float) -> _Regression:
    residuals, ends = y - slope * x.observed, (slope * x.low, slope * x.high)
    low, high = min(ends) + float(residuals.min()), max(ends) + float(residuals.max())
    return _Regression(slope, 1, 0, residuals, _Series.within(y, [low, high]))


def _likeliest_rate(y: Array, x: _Series, weights: Array, slope: float) -> float:
    """The forecast is mean × (1 + rate × (x − its mean)). `slope` is that of least squares.

    The rate keeps the forecast's sign over the whole range of x. It is also no steeper than that
    slope, which would make the process more persistent than the data.
    """
    mean, middle = float(weights @ y), float(weights @ x.observed)
    room = middle - x.low if slope / mean > 0 else x.high - middle
    steepest = math.copysign(min(abs(slope / mean), (1 - _LEAST_FORECAST) / room), slope / mean)

    def loss(share: float) -> float:
        forecasts = 1 + share * steepest * (x.observed - middle)
        return float(weights @ (y / mean / forecasts + np.log(forecasts)))

    found: Any = optimize.minimize_scalar(loss, bounds=(0, 1))
    return steepest * min([0.0, 1.0, float(found.x)], key=loss)


def _multiplicative(y: Array, x: _Series, weights: Array, rate: float) -> _Regression:
    """The residuals have the mean 1, so the process has the data's mean."""
    mean, middle = float(weights @ y), float(weights @ x.observed)
    forecasts = 1 + rate * (x.observed - middle)
    residuals = y / forecasts / (weights @ (y / forecasts))
    # A residual from a tiny forecast can be huge, and later multiplies large forecasts too. So
    # the residuals are drawn towards 1 if they would give more variance than the data have.
    explained = weights @ (forecasts - 1) ** 2
    allowed = max(weights @ (y / mean - 1) ** 2 - explained, 0) / (1 + explained)
    if (spread := weights @ (residuals - 1) ** 2) > allowed:
        residuals = 1 + (residuals - 1) * math.sqrt(allowed / spread)
    ends = [
        mean * (1 + rate * (end - middle)) * float(residual)
        for end in (x.low, x.high)
        for residual in (residuals.min(), residuals.max())
    ]
    level, gain = mean * (1 - rate * middle), mean * rate
    return _Regression(0, level, gain, residuals, _Series.within(y, ends))
