"""Certificates beyond two stages, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats
from staged import START, STICKY, least, warehouse

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import InputError
from scenlab.solvers.backends import backend_for
from scenlab.solvers.multistage.bounds import solve_by_cuts
from scenlab.solvers.multistage.passes import Trainer
from scenlab.solvers.multistage.policy import CutPolicy
from scenlab.studies.stopping.stage_samples import StageDesign


def reserve(weeks, law, penalty=None, weights=1.0):
    """A reserve is bought once, at 1. Each week draws on it, and each its own way, so that no two
    paths meet. What is missing at the end costs the penalty, or without one is ruled out."""
    left = bought = cp.Variable(nonneg=True)
    stages, laws = [least(bought)], {}
    for weight in np.broadcast_to(weights, weeks):
        before, left, drawn = left, cp.Variable(), cp.Parameter()
        laws[drawn] = law
        stages.append(least(0, left == before - weight * drawn))
    last = stages.pop().constraints
    stages.append(least(penalty * cp.neg(left), *last) if penalty else least(0, *last, left >= 0))
    return models.from_stages(stages, laws)


def rare_weeks():
    """Two bad weeks in twelve have a chance of 7e-5, and are what the reserve is for."""
    law, weights = {0.5: 0.4995, 1.5: 0.4995, 30: 0.001}, np.sqrt(np.linspace(1, 2, 12))
    totals, chances = np.zeros(1), np.ones(1)
    for weight in weights:
        totals = np.add.outer(totals, weight * np.array(list(law))).ravel()
        chances = np.outer(chances, list(law.values())).ravel()
    return reserve(12, law, 1e5, weights), lambda x: x + 1e5 * chances @ np.maximum(totals - x, 0)


def normal_excess(mean, sd, x):
    return sd * stats.norm.pdf((x - mean) / sd) + (mean - x) * stats.norm.sf((x - mean) / sd)


def normal_tail():
    model = reserve(2, stats.norm(50, 10), 1e4)
    return model, lambda x: x + 1e4 * normal_excess(100, 200**0.5, x)


def rare_component():
    model = reserve(2, "mixture([0.9999, 0.0001], normal(10, 1), normal(60, 1))", 2e4)
    chances, means = stats.binom.pmf([0, 1, 2], 2, 1e-4), np.array([20, 70, 120])
    return model, lambda x: x + 2e4 * chances @ normal_excess(means, 2**0.5, x)


def sum_of_thirty():
    x, kept, needs = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter(30)
    signs = np.resize([1, -2, 0.5], 30)
    stages = [least(x), least(0, kept == x), least(1e4 * cp.pos(20 + signs @ needs - kept))]
    model = models.from_stages(stages, {needs: stats.norm()})
    return model, lambda x: x + 1e4 * normal_excess(20, np.linalg.norm(signs), x)


def is_false(found, cost):
    best = optimize.minimize_scalar(cost, bounds=(0, 400), options={"xatol": 1e-8}).fun
    return found.certified and cost(found.x[0]) - best > found.gap_bound + 1e-4 * best


@pytest.mark.parametrize("name", ["hydro", "college-fund", "reservoir"])
def test_a_small_tree_is_solved_whole(name):
    model = models.load(name)
    found = studies.certify(model, seed=1)
    assert (found.certified, found.procedure) == (True, "enumeration")
    assert found.objective == pytest.approx(model.truth.objective)


def test_an_audit_is_unbiased_for_a_poor_policy():
    program = backend_for(warehouse(sampling.markov([6, 14, 30], STICKY, START), weeks=5)).program
    trainer = Trainer(policy := CutPolicy(program), policy.process.all_outcomes())
    solve_by_cuts(trainer, iterations=1)
    whole, costs = trainer.full_pass(np.inf), trainer.residual_pass(2000).costs
    assert whole.costs[0] - whole.bound > 20 * stats.sem(costs)
    assert costs.mean() == pytest.approx(whole.costs[0], abs=4 * stats.sem(costs))


def test_a_stages_sample_weighs_its_tails_rightly():
    model = models.load("newsvendor", days=2)
    noise, rng = backend_for(model).process.noise[0], np.random.default_rng(1)
    design = StageDesign.of(noise, lambda rows: rows[:, noise.columns].prod(axis=1), rng)
    samples = [design.draw(sampling.sampler("mc"), 64, rng) for _ in range(200)]
    scores = [np.log(sample.values.prod(axis=1) / 150) for sample in samples]
    for level in (1, 6):
        shares = [s.weights @ (score > level) for s, score in zip(samples, scores, strict=True)]
        right = stats.norm.sf(level / 2**0.5)
        assert np.mean(shares) == pytest.approx(right, abs=4 * stats.sem(shares))
        assert stats.sem(shares) < right / 10


@pytest.mark.slow
def test_a_path_of_one_in_a_billion_is_still_served():
    signs = np.resize([1, -1.1, 0.7], 15) * (1 + np.arange(15) / 97)
    model = reserve(15, {-1: 0.25, 0: 0.25, 0.3: 0.25, 1: 0.25}, weights=signs)
    found = studies.certify(model, seed=1)
    assert found.certified
    assert found.x[0] == pytest.approx(np.abs(signs).sum())


def test_feasibility_cuts_reach_the_worst_path_of_a_sampled_tree():
    """The strata of a Latin hypercube put each week's largest draw within 10 / 64 of its end."""
    best = solvers.solve(reserve(3, stats.uniform(0, 10)), sampler="lhs", n=64, seed=1)
    assert 30 - 3 * 10 / 64 <= best.x[0] <= 30


def test_a_model_that_is_infeasible_in_its_far_tails_is_not_certified():
    x, a, b = cp.Variable(bounds=[0, 9]), cp.Parameter(name="a"), cp.Parameter(name="b")
    stages = [least(x), least(0 * a), least(0, x >= a + b)]
    found = studies.certify(models.from_stages(stages, {(a, b): stats.norm()}), seed=1)
    assert not found.certified
    assert "far tails" in found.notes[0]


def test_a_model_without_a_policy_says_why_it_has_no_certificate():
    with pytest.raises(InputError, match=r"cannot be certified.*not linear"):
        studies.certify(warehouse(stats.uniform(5, 9), weeks=2, curved=0.1, whole=True))


@pytest.mark.slow
def test_a_bounded_support_is_served_to_its_corner():
    found = studies.certify(reserve(3, stats.uniform(0, 10)), seed=1)
    assert (found.certified, found.x[0]) == (True, pytest.approx(30))


@pytest.mark.slow
@pytest.mark.parametrize("case", [rare_weeks, normal_tail, rare_component, sum_of_thirty])
def test_rare_losses_give_no_false_certificates(case):
    model, cost = case()
    runs = [studies.certify(model, gap=0.05, seed=seed) for seed in range(2)]
    assert all(found.certified for found in runs)
    assert not any(is_false(found, cost) for found in runs)
