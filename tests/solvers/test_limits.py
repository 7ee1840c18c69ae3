"""A solve that stops early returns a decision that reaches its objective, and a valid bound."""

import itertools
from types import SimpleNamespace

import pytest

from scenlab import models, solvers, studies
from scenlab.sampling import InputError
from scenlab.solvers.backends import backend_for, time_limit
from scenlab.solvers.execution import limits
from support import facilities

CASES = {
    "linear": (models.load("apl1p"), {"n": 128, "seed": 1}),
    "cvar": (models.load("gbd"), {"n": 128, "seed": 1, "risk": 0.5}),
    "integer": (facilities(0, sites=4, clients=7), {"n": 16, "seed": 1}),
}


@pytest.fixture(scope="module")
def optima():
    return {name: solvers.solve(model, **how).objective for name, (model, how) in CASES.items()}


def assert_honest(name, found, optimum):
    model, how = CASES[name]
    assert found.bound <= optimum + 1e-6 * abs(optimum)
    assert optimum <= found.objective + 1e-6 * abs(optimum)
    if "risk" not in how:
        later = solvers.recourse(model, found.x, found.outcomes.values).values
        cost = backend_for(model).first_stage_cost(found.x) + found.outcomes.weights @ later
        assert cost <= found.objective + 1e-6 * abs(optimum)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize("name", CASES)
def test_a_tolerance_bounds_the_gap(name, method, optima):
    model, how = CASES[name]
    found = solvers.solve(model, method=method, tolerance=0.05, **how)
    assert found.objective - found.bound <= 0.05 * abs(found.objective)
    assert_honest(name, found, optima[name])


@pytest.mark.parametrize("name", CASES)
def test_a_time_limit_that_passes_at_any_moment(name, optima, monkeypatch):
    """The clock counts its readings, so that the moments are the same on any machine."""
    ticks = itertools.count()
    monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: 1000 * next(ticks)))
    monkeypatch.setattr(limits, "GRACE", 10**7)
    monkeypatch.setattr(time_limit, "GRACE", 10**7)
    model, how = CASES[name]
    runs = [solvers.solve(model, time_limit=1000 * t, **how) for t in (6, 12, 25, 100, 10**6)]
    for found in runs:
        assert_honest(name, found, optima[name])
    assert runs[0].bound < runs[0].objective < float("inf")
    assert "stopped before" in runs[0].notes[0]
    assert "Best value found" in runs[0].summary()
    assert runs[-1].bound == runs[-1].objective


@pytest.mark.parametrize("name", ["linear", "integer"])
def test_progress_shows_the_gap_and_carries_the_answer_so_far(name, optima):
    (model, how), steps = CASES[name], []
    with studies.watch(steps.append):
        solvers.solve(model, method="lshaped", **how)
    partials = [step.partial for step in steps if step.partial is not None]
    assert any("gap" in step.text for step in steps)
    for found in (partials[0], partials[-1]):
        assert not found.exact
        assert_honest(name, found, optima[name])


def test_a_whole_support_that_stops_short_is_not_exact():
    found = solvers.solve(models.load("apl1p"), tolerance=0.05)
    assert found.bound < 24642.320581 < found.objective
    assert not found.exact


@pytest.mark.parametrize("wrong", [{"time_limit": 0}, {"time_limit": "1"}, {"tolerance": -1}])
def test_a_bad_limit_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        solvers.solve(models.load("apl1p"), **wrong)
