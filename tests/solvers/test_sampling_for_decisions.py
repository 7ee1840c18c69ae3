"""`auto` samples for the decision and its risk measure. True gaps come from closed forms."""

import itertools
import re

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from rare_losses import least
from scenlab import models, sampling, solvers, studies


def true_gaps(model, sampler, seeds, risk=0.0, level=0.95):
    truth, price = model.truth, model.stages[0].cost

    def objective(x):
        tail = truth.cvar(x, level) if risk else 0
        return price @ x + (1 - risk) * truth.expected_cost(x) + risk * tail

    best = objective(truth.best_decision(risk, level))
    runs = [solvers.solve(model, sampler=sampler, seed=s, risk=risk, level=level) for s in seeds]
    return np.array([objective(run.x) - best for run in runs]) / abs(best)


@pytest.mark.parametrize(
    ("name", "options", "risk", "reach"),
    [
        ("portfolio", {}, 1, 0.003),
        ("portfolio", {"returns": "student-t"}, 1, 0.01),
        ("outages", {}, 0, 0.02),
    ],
)
def test_a_tail_s_decision_is_nearly_optimal(name, options, risk, reach):
    model = models.load(name, **options)
    assert true_gaps(model, "auto", range(4), risk, 0.99).mean() < reach


def test_the_pilot_is_reported_and_is_no_larger_than_n():
    for name, risk in (("portfolio", 1), ("lands", 0)):
        best = solvers.solve(models.load(name), sampler="auto", n=1024, risk=risk, seed=1)
        (count,) = re.findall(r"pilot (?:of|took) ([\d,]+)", " ".join(best.notes))
        assert 0 < int(count.replace(",", "")) <= 1024 >= best.scenarios


def test_a_maximised_return_has_the_same_tail():
    share, gain, total = cp.Variable(8, nonneg=True), cp.Parameter(8), cp.Variable()
    first = cp.Problem(cp.Maximize(0), [cp.sum(share) == 1])
    second = cp.Problem(cp.Maximize(total), [total <= gain @ share])
    model = models.from_stages([first, second], {gain: stats.norm(1, 1)})
    best = solvers.solve(model, sampler="auto", risk=1, level=0.999, seed=1)
    # By symmetry the optimum has equal shares.
    assert np.linalg.norm(best.x) * 8**0.5 < 1.005
    tail = stats.norm.pdf(stats.norm.ppf(0.999)) / 0.001
    assert best.objective == pytest.approx(1 - tail / 8**0.5, abs=0.02)


def test_blocks_share_their_points_only_under_the_mean():
    model = models.load("newsvendor", distribution="rare-event", products=10)
    best = solvers.solve(model, sampler="auto", seed=1)
    assert best.x == pytest.approx(model.truth.x, rel=0.02)
    assert best.objective == pytest.approx(model.truth.objective, rel=5e-3)
    assert "no sample of the whole distribution" in best.notes[-1]
    small = models.load("newsvendor", distribution="rare-event", products=2)
    cautious = solvers.solve(small, sampler="tilted", n=256, risk=0.5, seed=1)
    assert "no sample of the whole distribution" not in " ".join(cautious.notes)


def test_a_tail_that_no_decision_changes_gets_plain_points():
    x, short, total = cp.Variable(5, nonneg=True), cp.Variable(5, nonneg=True), cp.Variable()
    demand, fine = cp.Parameter(5), cp.Parameter()
    later = least(total, short >= demand - x, total >= 4 * cp.sum(short) + 100 * fine)
    laws = {demand: stats.norm(100, 20), fine: stats.lognorm(2)}
    best = solvers.solve(
        models.from_stages([least(cp.sum(x)), later], laws), sampler="auto", seed=1
    )
    assert best.notes[0].startswith("auto chose sobol")


def test_far_scenarios_that_no_decision_serves_are_left_out():
    """A normal demand is negative once in three million, and then nothing can be sold."""
    x, sold, demand = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    later = least(-3 * sold, sold <= x, sold <= demand)
    model = models.from_stages([least(x), later], {demand: stats.norm(100, 20)})
    best = solvers.solve(model, sampler="tilted", risk=1, level=0.99, seed=1)
    assert best.x[0] == pytest.approx(stats.norm(100, 20).ppf(0.01 * 2 / 3), abs=0.3)
    assert any("left out" in note for note in best.notes)


def test_the_frontier_s_cautious_end_is_nearly_optimal():
    model, gaps = models.load("portfolio"), {}
    best = model.truth.cvar(model.truth.best_decision(1, 0.99), 0.99)
    for sampler in ("auto", "sobol"):
        found = studies.frontier(model, level=0.99, risks=[0, 1], sampler=sampler, seed=1)
        gaps[sampler] = model.truth.cvar(found.decisions[1], 0.99) / best - 1
    assert gaps["auto"] < gaps["sobol"] / 5


def test_blocks_that_overlap_much_do_not_share_points():
    """A capacity for each pair of ten demands. Each is a newsvendor on a gamma variable."""
    pairs, demand = list(itertools.combinations(range(10), 2)), cp.Parameter(10)
    x, short = cp.Variable(len(pairs), nonneg=True), cp.Variable(len(pairs), nonneg=True)
    sums = np.eye(10)[np.array(pairs)].sum(axis=1) @ demand
    later = least(10 * cp.sum(short), short >= sums - x)
    model = models.from_stages([least(cp.sum(x)), later], {demand: stats.gamma(0.5)})
    best = solvers.solve(model, sampler="tilted", seed=1)
    assert np.mean(best.x + 10 * np.exp(-best.x)) < 1.01 * (1 + np.log(10))


def test_a_loss_that_a_pilot_decision_insures_against_stays_in_the_sample():
    down, demand = cp.Parameter(20), cp.Parameter()
    x, short, total = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True), cp.Variable()
    rules = [short[0] >= cp.sum(down[:3]) - 2 - x[0], short[1] >= demand + cp.sum(down) - x[1]]
    later = least(total, total >= 5e6 * short[0] + 3 * short[1], *rules)
    laws = {down: {0: 0.99, 1: 0.01}, demand: stats.norm(10, 2)}
    model = models.from_stages([least(cp.sum(x)), later], laws)
    for seed in range(3):
        assert solvers.solve(model, sampler="auto", seed=seed).x[0] == pytest.approx(1)


def test_a_large_table_under_cvar_gets_the_points_of_sobol():
    share, gain, loss = cp.Variable(10, nonneg=True), cp.Parameter(10), cp.Variable()
    history = sampling.table(np.random.default_rng(0).normal(0.1, 1, (5000, 10)))
    stages = [least(0, cp.sum(share) == 1), least(loss, loss >= -gain @ share)]
    model = models.from_stages(stages, {gain: history})
    auto, sobol = (solvers.solve(model, sampler=s, risk=1, seed=1) for s in ("auto", "sobol"))
    assert np.array_equal(auto.x, sobol.x)
