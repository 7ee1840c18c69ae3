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
from .moments import correlations, deviations, main_axis_order
from .quality import match

# A line passes through two points, and then leaves no residuals.
_LEAST_PATHS = 3
# The least forecast, as a share of the mean. A forecast of 0 could explain no other value.
_LEAST_FORECAST = 1e-3


@dataclass(frozen=True, eq=False)
class _Series:
    """A variable's observed values, and its variance and range under the fitted process."""

    observed: Array
    variance: float
    low: float
    high: float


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
    before = [_Series(np.zeros(len(weights)), 0, 0, 0)]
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
    if x is None or np.ptp(y) == 0 or np.ptp(x.observed) == 0:
        variance = float(deviations(y, weights)) ** 2
        return _Regression(0, 1, 0, y, _Series(y, variance, y.min(), y.max()))
    return (_additive if y.min() < 0 < y.max() else _multiplicative)(y, x, weights)


def _additive(y: Array, x: _Series, weights: Array) -> _Regression:
    centred = x.observed - weights @ x.observed
    slope = float(weights @ (centred * (y - weights @ y)) / (weights @ centred**2))
    residuals, ends = y - slope * x.observed, (slope * x.low, slope * x.high)
    variance = slope**2 * x.variance + float(deviations(residuals, weights)) ** 2
    low, high = min(ends) + residuals.min(), max(ends) + residuals.max()
    return _Regression(slope, 1, 0, residuals, _Series(y, variance, low, high))


def _multiplicative(y: Array, x: _Series, weights: Array) -> _Regression:
    """The forecast is mean × (1 + rate × (x − its mean)), and the residuals have the mean 1."""
    mean, middle = float(weights @ y), float(weights @ x.observed)
    ratios, centred = y / mean, x.observed - middle
    below = min(x.low, x.observed.min()) - middle
    above = max(x.high, x.observed.max()) - middle
    rate = _likeliest_rate(ratios, centred, weights, below, above)
    if rate == 0:
        return _regression(y, None, weights)
    forecasts = 1 + rate * centred
    residuals = ratios / forecasts / (weights @ (ratios / forecasts))
    # A residual from a tiny forecast can be huge, and later multiplies large ones. So the spread
    # of the residuals is held to that which gives the forecasts their observed squared error.
    square = 1 + rate**2 * x.variance
    error, spread = weights @ (ratios - forecasts) ** 2, weights @ (residuals - 1) ** 2
    if square * spread > error:
        residuals = 1 + (residuals - 1) * math.sqrt(error / (square * spread))
    variance = mean**2 * (square - 1 + min(error, square * spread))
    with np.errstate(over="ignore"):
        ends = mean * np.outer(
            [1 + rate * below, 1 + rate * above], [residuals.min(), residuals.max()]
        )
    ends = np.nan_to_num(ends)
    series = _Series(y, float(variance), float(ends.min()), float(ends.max()))
    return _Regression(0, mean * (1 - rate * middle), mean * rate, residuals, series)


def _likeliest_rate(
    ratios: Array, centred: Array, weights: Array, below: float, above: float
) -> float:
    """Among those for which 1 + rate × centred stays positive from `below` to `above`."""

    def loss(rate: float) -> float:
        forecasts = 1 + rate * centred
        return float(weights @ (ratios / forecasts + np.log(forecasts)))

    # The search runs over shares of the steepest rate either way, so that it needs no units.
    steepest = (1 - _LEAST_FORECAST) / -(below if weights @ (ratios * centred) > 0 else above)
    found: Any = optimize.minimize_scalar(lambda share: loss(share * steepest), bounds=(0, 1))
    rate = float(found.x * steepest)
    return rate if loss(rate) < loss(0) else 0.0
