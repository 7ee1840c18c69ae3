"""Rounding residue and far tails among a model's numbers change nothing."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers

SIZE = 6
PLACES = np.arange(SIZE)
RNG = np.random.default_rng(0)
ROTATION = stats.ortho_group.rvs(SIZE, random_state=RNG)
MATRICES = {
    "kernel": np.exp(-9.0 * np.subtract.outer(PLACES, PLACES) ** 2),
    "useless columns": np.exp(-9.0 * np.subtract.outer(PLACES, 2 * PLACES) ** 2),
    "unreached rows": np.exp(-9.0 * np.subtract.outer(2 * PLACES, PLACES) ** 2),
    "residue": ROTATION @ ROTATION.T,
}
EVEN = 1 + PLACES / SIZE


def coverage(loss, matrix, prices, unit):
    """The cost of each stage, given the demand less what is covered."""

    def second(x, demand):
        used = cp.Variable(SIZE, nonneg=True)
        short = (demand - matrix @ used) / unit
        cost = {
            "linear": prices @ cp.abs(short),
            "squared": prices @ cp.square(short),
            "norm": cp.norm(cp.multiply(prices, short)),
        }[loss]
        return cost, [used <= x]

    return second


def check(loss, matrix=MATRICES["residue"], prices=EVEN, law=None, centred=False):
    """In large units, against cvxpy on the cleaned numbers in plain ones."""
    unit, x, demand = 1.3e6, cp.Variable(SIZE, nonneg=True), cp.Parameter(SIZE)

    def need(values):
        return values - cp.mean(values) if centred else values

    cost, limits = coverage(loss, matrix, prices, unit)(x, need(demand))
    stages = [
        cp.Problem(cp.Minimize(0.1 * cp.sum(x) / unit)),
        cp.Problem(cp.Minimize(cost), limits),
    ]
    model = models.from_stages(stages, {demand: (law or stats.uniform)(scale=unit)})
    scenarios = model.sample(8, "mc", seed=1)
    plain = coverage(loss, matrix * (np.abs(matrix) > 1e-11), prices, 1)
    costs, limits = zip(*(plain(x, need(row / unit)) for row in scenarios), strict=True)
    whole = cp.Problem(cp.Minimize(0.1 * cp.sum(x) + sum(costs) / 8), [one for (one,) in limits])
    right = pytest.approx(whole.solve(cp.CLARABEL), rel=2e-6)
    for method in ("extensive", "lshaped")[: 1 + (loss == "linear")]:
        best = solvers.solve(model, scenarios, method=method)
        assert (best.objective, best.bound) == (right, right)
    later = solvers.recourse(model, best.x, scenarios)
    assert 0.1 * best.x.sum() / unit + later.values.mean() == right


LOSSES = pytest.mark.parametrize("loss", ["linear", "squared", "norm"])


@LOSSES
@pytest.mark.parametrize("matrix", MATRICES)
def test_coefficients(loss, matrix):
    check(loss, MATRICES[matrix])


@LOSSES
def test_costs_that_decay(loss):
    check(loss, prices=np.exp(-20.0 * PLACES))


@LOSSES
def test_a_variable_that_is_mostly_next_to_nothing(loss):
    check(loss, law=lambda scale: stats.gamma(0.03, scale=30 * scale))


@LOSSES
@pytest.mark.parametrize("rare", [False, True])
def test_data_that_cancel_in_a_typical_scenario(loss, rare):
    law = (lambda scale: {0.7 * scale: 0.92, 3.1 * scale: 0.08}) if rare else None
    check(loss, law=law, centred=True)


def test_residue_leaves_a_decision_its_rounding():
    x, is_open, demand = cp.Variable(SIZE), cp.Variable(SIZE, boolean=True), cp.Parameter(SIZE)
    short = cp.sum(cp.pos(demand - MATRICES["residue"] @ x))
    stages = [cp.Problem(cp.Minimize(0), [x <= 50 * is_open]), cp.Problem(cp.Minimize(short))]
    model = models.from_stages(stages, {demand: {1: 1}})
    decision = np.append(np.full(SIZE, 1e-15), np.zeros(SIZE))
    assert solvers.recourse(model, decision, np.ones(SIZE)).values == pytest.approx([SIZE])


@pytest.mark.parametrize("penalty", [3, 1e9, 1e14])
@pytest.mark.parametrize("in_rows", [False, True])
def test_entries_in_other_units_are_not_taken_for_residue(penalty, in_rows):
    spread, demand = np.array([1e-7, 1, 1e8]), cp.Parameter(3)
    units = np.ones(3) if in_rows else spread
    x, used, short = (cp.Variable(3, nonneg=True) for _ in range(3))
    rows = np.diag(spread if in_rows else np.ones(3))
    met = rows @ (used / units + short) >= rows @ (demand / units)
    stages = [
        cp.Problem(cp.Minimize(cp.sum(x / units))),
        cp.Problem(cp.Minimize(penalty * cp.sum(short)), [used <= x, met]),
    ]
    model = models.from_stages(stages, {demand: [{unit: 0.5, 3 * unit: 0.5} for unit in units]})
    assert solvers.solve(model).x == pytest.approx(3 * units, rel=1e-6, abs=0)
