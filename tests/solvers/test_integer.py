"""Whole numbers by cuts and by branching, against the extensive form and SciPy."""

from dataclasses import replace

import numpy as np
import pytest

from scenlab import solvers
from scenlab.sampling import InputError
from scenlab.solvers.backends import two_stage
from support import facilities, random_model, solved_alone, with_binaries, with_integers


def outcome(model, **how):
    try:
        return pytest.approx(solvers.solve(model, **how).objective, abs=1e-6)
    except InputError as error:
        return "infeasible" if "infeasible" in str(error) else str(error)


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
