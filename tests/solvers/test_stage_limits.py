"""Beyond two stages: stopping early, and the same answer in any units."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from staged import START, STICKY, by_hand, chain_paths, warehouse

from scenlab import models, sampling, solvers, studies
from scenlab.solvers.execution import limits

LEVELS = np.array([6.5, 14.2, 30.1])
KINDS = {
    "cuts": ({}, {"method": "lshaped"}),
    "nested cuts": ({}, {"method": "lshaped", "risk": 0.5, "level": 0.7}),
    "nested tree": ({}, {"method": "extensive", "risk": 0.5, "level": 0.7}),
    "convex": ({"curved": 0.05}, {}),
    "nested convex": ({"curved": 0.05}, {"risk": 0.5, "level": 0.7}),
}


def optimum(weeks, how, **kind):
    risk = {name: how[name] for name in ("risk", "level") if name in how}
    return by_hand(chain_paths(STICKY, START, weeks), LEVELS.__getitem__, **risk, **kind)


@pytest.mark.parametrize("examples", [3, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*KINDS, "lags"])
def test_the_answer_is_the_same_in_any_units(name, examples):
    kind, how = KINDS.get(name, ({}, {"method": "lshaped", "n": 4, "seed": 1}))

    def model(money, unit):
        chain = sampling.markov(LEVELS * unit, STICKY, START)
        lagged = sampling.arma(["d"], [LEVELS * unit], 0.7, 2 * unit, unit)
        return warehouse(lagged if name == "lags" else chain, money=money, unit=unit, **kind)

    if name == "lags":
        plain = solvers.solve(model(1, 1), **how | {"method": "extensive"}).objective
    else:
        plain = optimum(3, how, **kind)

    @settings(max_examples=examples, derandomize=True, database=None, deadline=None)
    @given(st.floats(-8, 8), st.floats(-8, 8))
    def restated(money, unit):
        best = solvers.solve(model(10**money, 10**unit), **how)
        assert best.objective / 10**money == pytest.approx(plain, rel=1e-6)
        assert best.bound == best.objective

    restated()


def test_a_tolerance_stops_the_cuts_with_a_valid_bound_and_a_cost_that_is_reached():
    model, steps = models.load("reservoir"), []
    with studies.watch(steps.append):
        rough = solvers.solve(model, method="lshaped", tolerance=0.002)
    assert rough.bound < model.truth.objective < rough.objective <= rough.bound / 0.998
    assert not rough.exact
    # What Ctrl+C would print.
    assert "gap" in steps[-1].text
    assert steps[-1].partial.bound < model.truth.objective < steps[-1].partial.objective
    assert "tolerance" in solvers.sddp(model, tolerance=0.01).stopped


def test_a_tree_too_large_to_follow_gets_a_simulated_cost():
    model = models.load("reservoir", seasons=3)
    means = zip(model.names, model.distribution.mean(), strict=True)
    noise = {name: stats.uniform(mean - 20, 40) for name, mean in means}
    best = solvers.solve(models.load(model, replace=noise), n=1024, seed=1, tolerance=1e-3)
    assert best.bound <= best.objective <= 1.001 * best.bound
    assert "simulated" in best.notes[-1]


@pytest.mark.parametrize(
    ("name", "whole"),
    [("cuts", False), ("nested tree", False), ("nested tree", True), ("convex", False)],
)
def test_with_no_time_at_all_there_is_still_a_decision_between_its_bounds(name, whole, monkeypatch):
    kind, how = KINDS[name]
    monkeypatch.setattr(limits, "GRACE", 60)
    model = warehouse(sampling.markov(LEVELS, STICKY, START), whole=whole, **kind)
    best, right = solvers.solve(model, time_limit=1e-6, **how), optimum(3, how, whole=whole, **kind)
    assert best.bound <= right * (1 + 1e-7)
    assert right * (1 - 1e-7) <= best.objective < math.inf
    assert model.violation(best.x) is None


def test_a_tree_with_setups_has_a_cost_and_a_bound_when_time_is_up():
    """Each of its 216 paths alone is a lot-sizing problem that takes a search of its own."""
    rng, stages, laws, stock = np.random.default_rng(0), [], {}, 0
    for week in range(4):
        made, left, short = (cp.Variable(20, nonneg=True) for _ in range(3))
        setup, demand = cp.Variable(20, boolean=True), cp.Parameter(20) if week else 0
        cost = rng.uniform(20, 40, 20) @ made + cp.sum(2 * left + 900 * short + 3e4 * setup)
        rules = [made <= 1e7 * setup, cp.sum(made) <= 2e5, left == stock + made + short - demand]
        stages.append(cp.Problem(cp.Minimize(cost), rules + ([] if week else [short == 0])))
        laws |= {demand: sampling.table(rng.lognormal(9, 0.5, (6, 20)))} if week else {}
        stock = left
    best = solvers.solve(models.from_stages(stages, laws), time_limit=1)
    assert 0 < best.bound <= best.objective < 1.5 * best.bound
