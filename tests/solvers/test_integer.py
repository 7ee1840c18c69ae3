"""Whole numbers by cuts and by branching, against the extensive form and SciPy."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from staged import least

from scenlab import models, sampling, solvers
from scenlab.core.errors import Infeasible, Unbounded
from scenlab.sampling import InputError
from scenlab.solvers.backends import backend_for, two_stage
from scenlab.solvers.forms import mixed_integer
from scenlab.solvers.lshaped.integer import reachable
from scenlab.solvers.risk import NEUTRAL
from support import facilities, random_model, solved_alone, with_binaries, with_integers


def outcome(model, **how):
    try:
        return pytest.approx(solvers.solve(model, **how).objective, abs=1e-6)
    except (Infeasible, Unbounded) as error:
        return error.word


@pytest.mark.parametrize("seed", range(16))
def test_binary_decisions_with_integer_recourse(seed):
    model = with_binaries(random_model(seed, complete=seed % 2 == 0), seed)
    assert outcome(model, method="lshaped") == outcome(model, solver="HIGHS")


@pytest.mark.parametrize("seed", range(12))
def test_whole_decisions_with_continuous_recourse(seed):
    model = random_model(seed, complete=seed % 2 == 0)
    model = replace(model, stages=(with_integers(model, seed).stages[0], model.stages[1]))
    risk = {"risk": 0.5, "level": 0.6} if seed % 3 == 0 else {}
    assert outcome(model, method="lshaped", **risk) == outcome(model, solver="HIGHS", **risk)


@pytest.mark.parametrize("seed", range(8))
def test_integer_recourse_costs_what_scipy_finds(seed):
    model = (
        facilities(seed, sites=3, clients=7)
        if seed % 2
        else with_integers(random_model(seed), seed)
    )
    x, scenarios = np.ones(len(model.decision_names)), model.sample(6, "mc", seed)
    expected = model.sign * np.array([solved_alone(model.stages[1], x, s) for s in scenarios])
    assert solvers.recourse(model, x, scenarios).values == pytest.approx(expected, abs=1e-5)


def test_facilities_are_located_by_cuts_and_not_relaxed():
    model = facilities(0, sites=4, clients=7)
    scenarios = model.sample(16, "mc", 1)
    best = solvers.solve(model, scenarios, method="lshaped")
    assert (best.method, best.bound) == ("integer lshaped", best.objective)
    assert best.objective == outcome(model, scenarios=scenarios, solver="HIGHS")
    first, second = model.stages
    relaxed = replace(model, stages=(first, replace(second, integer=second.integer & False)))
    assert solvers.solve(relaxed, scenarios).objective < best.objective - 0.01


def test_a_search_that_grows_too_large_gives_way_to_the_extensive_form(monkeypatch):
    monkeypatch.setattr(two_stage, "budget_for", lambda *_: 1.0)
    model = facilities(0, sites=4, clients=7)
    best = solvers.solve(model, n=16, seed=1)
    assert best.method == "extensive"
    assert best.objective == outcome(model, n=16, seed=1, method="lshaped")


def test_integer_recourse_after_other_decisions_stays_with_the_extensive_form():
    model = facilities(0, sites=3, clients=4)
    first = replace(model.stages[0], integer=np.array([True, True, False]))
    model = replace(model, stages=(first, model.stages[1]))
    assert solvers.solve(model).method == "extensive"
    with pytest.raises(InputError, match="silently relax"):
        solvers.solve(model, method="lshaped")


def test_a_quick_upper_bound_does_not_round_into_a_penalty():
    """The relaxation sends 0.9 of a load of 10 to a site with room for 9, and the rest further."""
    is_open, load = cp.Variable(boolean=True), cp.Parameter()
    sent, overflow = cp.Variable(2, boolean=True), cp.Variable(nonneg=True)
    rules = [cp.sum(sent) == 1, load * sent[0] <= 9 * is_open + overflow]
    stages = [least(is_open), least(sent @ [2, 5] + 1000 * overflow, *rules)]
    model = models.from_stages(stages, {load: {8: 0.5, 10: 0.5}})
    program, outcomes = backend_for(model).program, model.distribution.support()
    reached = reachable(program, outcomes, np.ones(1), NEUTRAL)
    assert program.cost_unit * reached == pytest.approx(1 + (2 + 5) / 2)


@pytest.mark.slow
def test_a_time_limit_leaves_a_good_decision_on_many_scenarios(smps_hard):
    """Each client turns up with a chance of a half. The optimum is about −347."""
    model = models.load(smps_hard / "sslp_10_50_100")
    scenarios = np.random.default_rng(0).integers(2, size=(2000, len(model.names)))
    best = solvers.solve(model, scenarios, time_limit=90)
    assert best.bound < best.objective < 0.9 * -347


def depots(rare, surge, penalty, unit=1e5):
    """Six depots with fixed costs serve eight towns. The first four of 20 scenarios are surges."""
    depot, town, scenario = np.arange(6), np.arange(8), np.arange(20)[:, None]
    freight = 0.2 + 0.18 * np.sin(3 * depot[:, None] + 5 * town)
    demands = unit * np.exp(0.7 * np.sin(scenario**2 + 7 * town)) * np.where(scenario < 4, surge, 1)
    chances = np.where(scenario[:, 0] < 4, rare, 1)
    stock, opened = cp.Variable(6, nonneg=True), cp.Variable(6, boolean=True)
    sent, unmet = cp.Variable((6, 8), nonneg=True), cp.Variable(8, nonneg=True)
    demand = cp.Parameter(8)
    cost = (4 + np.sin(depot)) @ stock + unit * (2 + np.cos(2 * depot)) @ opened
    first = cp.Problem(cp.Minimize(cost), [stock <= 4 * unit * opened])
    second = cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(freight, sent)) + penalty * cp.sum(unmet)),
        [cp.sum(sent, axis=1) <= stock, cp.sum(sent, axis=0) + unmet >= demand],
    )
    table = sampling.table(demands, weights=chances / chances.sum())
    return models.from_stages([first, second], {demand: table})


@pytest.mark.parametrize("rare", [1, 1e-3, 1e-10])
@pytest.mark.parametrize(("surge", "penalty"), [(30, 1e4), (1000, 400), (1000, 1e4)])
def test_whole_numbers_under_cvar_with_a_costly_tail(rare, surge, penalty):
    model, attitude = depots(rare, surge, penalty), {"risk": 0.3, "level": 0.9}
    best = solvers.solve(model, method="extensive", **attitude)
    by_cuts = solvers.solve(model, method="lshaped", **attitude)
    assert best.exact
    assert best.objective == pytest.approx(by_cuts.objective, rel=1e-7)


@pytest.mark.parametrize("unit", [0.01, 1, 1e5])
@pytest.mark.parametrize("risk", [0.3, 1])
def test_whole_numbers_under_cvar_with_a_huge_penalty(unit, risk):
    model = depots(1, 1, 1e7, unit)
    by_cuts = solvers.solve(model, method="lshaped", risk=risk)
    best = solvers.solve(model, method="extensive", risk=risk)
    assert best.objective == pytest.approx(by_cuts.objective, rel=1e-7)


def test_a_bound_above_a_checked_cost_proves_nothing(monkeypatch):
    search = mixed_integer._search

    def mistaken(program, *arguments):
        bound, x = search(replace(program, lower=program.lower + program.integer), *arguments)
        return 1.01 * bound, x

    monkeypatch.setattr(mixed_integer, "_search", mistaken)
    best = solvers.solve(depots(1, 1, 20), method="extensive")
    assert best.status == "feasible"
    assert best.bound < best.objective
