"""Sizing power plants that are rarely out, with numbers of our own.

In each of the 1,024 states of the plants the shortfall is the positive part of a normal variable,
whose mean is the normal loss integral. Summing over the states gives the costs in closed form.
"""

# cvxpy's annotations allow a comparison to be a bool.
# pyright: reportArgumentType=false

import itertools
import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import optimize, special, stats

from ...core.arrays import Array
from ..base import Model, Truth
from ..cvx.reader import from_stages

_PLANTS = 10
# The dearer a plant, the more reliable.
_PRICES, _OUTAGE_CHANCES = np.linspace(1.18, 1, _PLANTS), np.linspace(0.003, 0.012, _PLANTS)
_LOAD, _DEVIATION, _LARGEST, _PENALTY = 500.0, 20.0, 800.0, 1500.0

_STATES = np.array(list(itertools.product((0.0, 1.0), repeat=_PLANTS)))
_CHANCES = np.where(_STATES > 0, 1 - _OUTAGE_CHANCES, _OUTAGE_CHANCES).prod(axis=1)


def build() -> Model:
    """Size ten power plants before the load is known, or which of them are out."""
    import cvxpy as cp

    capacity = cp.Variable(_PLANTS, name="capacity", nonneg=True)
    building = cp.Problem(
        cp.Minimize(_PRICES @ capacity), [(capacity <= _LARGEST).set_label("site")]
    )

    running, load = cp.Parameter(_PLANTS, name="running"), cp.Parameter(name="load")
    unserved = cp.Variable(name="unserved", nonneg=True)
    supplying = cp.Problem(
        cp.Minimize(_PENALTY * unserved),
        [(running @ capacity + unserved >= load).set_label("supply")],
    )

    laws = {
        running: [{0: chance, 1: 1 - chance} for chance in _OUTAGE_CHANCES],
        load: stats.norm(_LOAD, _DEVIATION),
    }
    model = from_stages([building, supplying], laws, name="outages")
    best = _best_decision(0.0, 0.5)
    objective = float(_PRICES @ best) + _expected_cost(best)
    truth = Truth(
        objective, tuple(best.tolist()), "closed form", _expected_cost, _cvar, _best_decision
    )
    return replace(model, truth=truth)


def _excess(x: Array, threshold: float) -> tuple[float, Array]:
    """E (load − supply − threshold)⁺, and for each state the chance of it and of such an excess."""
    z = (_LOAD - _STATES @ x - threshold) / _DEVIATION
    above, density = special.ndtr(z), np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return _DEVIATION * float(_CHANCES @ (z * above + density)), _CHANCES * above


def _expected_cost(x: Array) -> float:
    return _PENALTY * _excess(x, 0)[0]


def _value_at_risk(x: Array, level: float) -> float:
    """Of the shortfall. It is the threshold that minimises Rockafellar and Uryasev's formula."""

    def slope(threshold: float) -> float:
        return 1 - _excess(x, threshold)[1].sum() / (1 - level)

    if slope(0) >= 0:  # A shortfall is rarer than 1 − level.
        return 0.0
    return cast(float, optimize.brentq(slope, 0, _LOAD + 40 * _DEVIATION))


def _cvar(x: Array, level: float) -> float:
    threshold = _value_at_risk(x, level)
    return _PENALTY * (threshold + _excess(x, threshold)[0] / (1 - level))


def _best_decision(risk: float, level: float) -> Array:
    def with_gradient(x: Array) -> tuple[float, Array]:
        # The threshold is at its own optimum, so its change with x adds nothing to the gradient.
        short, in_tail = _excess(x, 0)[1], _excess(x, _value_at_risk(x, level))[1]
        slopes = (1 - risk) * short + risk * in_tail / (1 - level)
        value = _PRICES @ x + (1 - risk) * _expected_cost(x) + risk * _cvar(x, level)
        return float(value), _PRICES - _PENALTY * slopes @ _STATES

    return optimize.minimize(
        with_gradient,
        np.full(_PLANTS, 1.5 * _LOAD / _PLANTS),
        jac=True,
        method="SLSQP",
        bounds=[(0, _LARGEST)] * _PLANTS,
        options={"ftol": 1e-12, "maxiter": 1000},
    ).x
