"""Samplers are judged by their decisions' true gaps, and no gap is claimed that was not resolved."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.app.plots import gaps as plots
from scenlab.core.rates import gap_uncertainty
from scenlab.sampling import InputError
from scenlab.solvers.risk import RiskMeasure
from scenlab.studies.true_gaps import mean_gaps
from scenlab.studies.true_objective import Gap, true_objective

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def stocking(demand, rush=True):
    """Buy at 1, and then what is missing at 4; without `rush`, none may be missing."""
    x, short, d = (
        cp.Variable(name="x", nonneg=True),
        cp.Variable(nonneg=True),
        cp.Parameter(name="d"),
    )
    later = cp.Problem(cp.Minimize(4 * short), [x + short >= d, *([] if rush else [short <= 0])])
    return models.from_stages([cp.Problem(cp.Minimize(x)), later], {d: demand})


def summarised(**gaps):
    """Of these samplers' gaps on the portfolio, whose optimum is −9."""
    runs = [
        (name, 64, r, Gap(value, np.empty(0)))
        for name, values in gaps.items()
        for r, value in enumerate(values)
    ]
    return mean_gaps(true_objective(models.load("portfolio"), RiskMeasure()), runs)


@pytest.mark.parametrize(("risk", "level"), [(0, 0.95), (0.5, 0.8), (1, 0.9)])
def test_the_portfolios_gaps_are_those_of_the_normal_formula(risk, level):
    model = models.load("portfolio", assets=4)
    mean = model.distribution.from_normal(np.zeros((1, 4)))[0]
    loadings = model.distribution.from_normal(np.eye(4)) - mean
    x = cp.Variable(4, nonneg=True)
    tail = stats.norm.expect(lb=stats.norm.ppf(level), conditional=True)
    cost = -mean @ x + risk * tail * cp.norm(loadings @ x)
    least = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]).solve(cp.SCS, eps=1e-10)
    found = studies.convergence(model, ["mc"], n=32, replications=3, seed=1, risk=risk, level=level)
    expected = []
    for x.value in found.runs["x"]:
        expected.append(cost.value - least)
    assert (found.gaps.source, found.gaps.risk) == ("closed form", risk)
    assert found.truth == found.gaps.optimum == pytest.approx(least)
    assert list(found.gaps.runs["gap"]) == pytest.approx(expected, abs=1e-7)
    assert list(found.table["gap"]) == pytest.approx(np.reshape(expected, (2, 3)).mean(axis=1))


def test_decisions_are_solved_under_the_risk_and_both_studies_make_the_same():
    model, how = models.load("outages"), {"risk": 0.5, "level": 0.9}
    given = {"samplers": ["mc", "sobol"], "replications": 3, "seed": 1, **how}
    race, settling = (
        studies.compare(model, n=64, **given),
        studies.convergence(model, n=[64], **given),
    )
    assert race.gaps.table.equals(settling.gaps.table)
    first = np.random.SeedSequence(1, spawn_key=(0, 64))
    direct = solvers.solve(model, sampler="mc", n=64, seed=first, **how)
    assert settling.runs["objective"][0] == direct.objective
    assert race.summary().endswith(race.gaps.summary())
    assert json.loads(json.dumps(race.to_dict(), allow_nan=False))["gaps"]["level"] == 0.9


def test_the_race_of_estimates_does_not_depend_on_that_of_decisions():
    given = {"samplers": ["mc", "sobol", "sparse-grid"], "n": 64, "replications": 3, "seed": 1}
    both = studies.compare(models.load("kink"), risk=1, **given)
    alone = studies.compare(models.load("kink"), gaps=False, **given)
    assert (alone.gaps, alone.recommended) == (None, both.recommended)
    assert alone.table.drop(columns="seconds").equals(both.table.drop(columns="seconds"))
    assert any("Sparse grid is left out of the gaps" in note for note in both.notes)


@pytest.mark.parametrize(("risk", "optimum"), [(0, 108_390), (1, 59_950)])
def test_a_small_support_is_enumerated_and_a_profit_has_positive_gaps(risk, optimum):
    """Birge and Louveaux's profits: CVaR at 0.95 is the bad year's, whose best plan earns 59,950."""
    objective = true_objective(models.load("farmer"), RiskMeasure(risk))
    assert (objective.source, objective.optimum) == ("enumeration", pytest.approx(optimum))
    plan, profit = ([170, 80, 250], 48_820) if risk else ([120, 80, 300], 107_240)
    assert objective.gap(np.array(plan, dtype=float)).value == pytest.approx(optimum - profit)


@pytest.mark.parametrize(
    ("name", "options", "risk"),
    [
        ("portfolio", {}, RiskMeasure(1, 0.99)),
        ("portfolio", {"returns": "student-t", "assets": 8}, RiskMeasure(0.5, 0.9)),
        ("outages", {}, RiskMeasure()),
        ("newsvendor", {}, RiskMeasure()),
    ],
)
def test_a_reference_sample_is_within_its_resolution_of_the_closed_form(name, options, risk):
    model = models.load(name, **options)
    exact, sampled = true_objective(model, risk), true_objective(replace(model, truth=None), risk)
    assert (exact.source, sampled.source) == ("closed form", "reference sample")
    for n in (64, 512, 8192):
        x = solvers.solve(model, sampler="sobol", n=n, seed=1, risk=risk.weight, level=risk.level).x
        gap = sampled.gap(x)
        # The resolution is about two standard errors.
        assert gap.value == pytest.approx(exact.gap(x).value, abs=2 * sampled.resolution([gap]))
        assert n > 64 or sampled.resolution([gap]) < gap.value / 2


def test_a_gap_below_the_reference_samples_resolution_is_only_bounded():
    model = models.load("portfolio", assets=8)
    objective = true_objective(replace(model, truth=None), RiskMeasure(1))
    best, even = objective.gap(model.truth.best_decision(1, 0.95)), objective.gap(np.full(8, 1 / 8))
    runs = [(name, 64, r, gap) for name, gap in (("sobol", best), ("mc", even)) for r in range(3)]
    found = mean_gaps(objective, runs)
    first, second = found.table.to_dict("records")
    assert np.isnan(first["gap"]) and first["high"] >= first["resolution"] > 0
    assert second["low"] < second["gap"] < second["high"]
    assert "too small for the reference sample to resolve" in found.summary()
    assert "true gap" not in found.summary() and "65,536 Sobol scenarios" in found.notes[0]
    bars, markers = plots.gap_ranking_chart(found).layers
    assert (list(bars.data["y0"]), list(markers.data["y"])) == ([0, 1], [1])


def test_the_known_optimum_itself_has_no_gap_on_a_reference_sample():
    model = models.load("lands")
    objective = true_objective(model, RiskMeasure())
    gap = objective.gap(np.array(model.truth.x) * (1 + 1e-13))
    found = mean_gaps(objective, [("sobol", 64, r, gap) for r in range(3)])
    assert "every decision of Sobol was optimal on the reference sample" in found.summary()


def test_a_decision_with_no_feasible_recourse_has_an_infinite_gap():
    model = stocking({1: 0.5, 2: 0.5 - 1e-9, 3: 1e-9}, rush=False)
    found = studies.convergence(model, ["mc"], n=16, replications=2, seed=1)
    assert list(found.table["gap"]) == [np.inf]
    assert "infeasible in some scenario" in found.summary()
    assert "2 left a scenario with no feasible recourse" in found.notes[-1]
    assert plots.gap_curves_chart(found.gaps) is None


@pytest.mark.parametrize(
    ("model", "how", "words"),
    [
        (lambda: models.load("hydro"), {"risk": 0.5}, "beyond two stages"),
        (lambda: models.load("insurer"), {}, "local searches"),
        (lambda: models.load("kink"), {"risk": 1, "level": 0.9999}, "too few beyond the level"),
        (lambda: models.load("newsvendor", products=21), {"risk": 0.5}, "too slow to solve"),
        (lambda: stocking("normal(5, 1)", rush=False), {}, "no feasible recourse"),
    ],
)
def test_where_there_is_no_true_gap_the_rest_stands_and_a_note_says_why(model, how, words):
    found = studies.convergence(model(), ["mc"], n=16, replications=2, seed=1, **how)
    assert found.gaps is None and "gap" not in found.table
    assert any("true gap is not measured" in note and words in note for note in found.notes)


@pytest.mark.parametrize("study", [studies.compare, studies.convergence])
def test_a_bad_risk_is_refused_before_any_work(study):
    with pytest.raises(InputError, match="risk must"):
        study(models.load("portfolio"), risk=2)


@pytest.mark.parametrize(
    ("sobol", "words"),
    [
        (0.01, "Sobol have a mean true gap of 0.11% of the optimum, clearly the least."),
        (0.9, "10% of the optimum, with no clear difference from Monte Carlo."),
        (0, "every decision of Sobol was optimal. Monte Carlo's gap is 11% of the optimum."),
    ],
)
def test_the_sentence_follows_the_intervals(sobol, words):
    spread = np.linspace(0.5, 1.5, 10)
    assert words in summarised(mc=spread, sobol=sobol * spread).summary()


@pytest.mark.parametrize("replications", [3, 10])
@pytest.mark.parametrize(
    "law", [stats.chi2(1), stats.chi2(3), stats.chi2(20), stats.lognorm(0.8), stats.f(5, 10)]
)
def test_a_mean_gaps_interval_covers(law, replications):
    gaps = law.rvs((400, replications), random_state=0)
    margins = stats.t.ppf(0.975, replications) * np.array(list(map(gap_uncertainty, gaps)))
    covered = np.abs(np.log(gaps.mean(axis=1) / law.mean())) <= margins
    assert covered.mean() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 400)


def test_gaps_that_vary_little_get_a_narrow_interval():
    row = summarised(mc=stats.chi2(20).ppf(np.linspace(0.05, 0.95, 10))).table.iloc[0]
    assert 20 / 1.5 < row["low"] < 20 < row["high"] < 20 * 1.5


def test_a_sampler_that_is_not_random_can_be_clearly_worse():
    found = studies.compare(
        models.load("portfolio"),
        samplers=["tilted", "kmeans"],
        n=512,
        replications=4,
        risk=1,
        level=0.99,
        seed=1,
    )
    assert "clearly the least" in found.gaps.summary()
