import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, studies
from scenlab.sampling import InputError


def must_serve(demand, kind="linear"):
    x, d = cp.Variable(name="x", nonneg=True), cp.Parameter(name="d")
    y = cp.Variable(name="y", integer=kind == "integer")
    cost = cp.square(y) if kind == "convex" else y
    stages = [cp.Problem(cp.Minimize(x)), cp.Problem(cp.Minimize(cost), [y <= x, y >= d])]
    return models.from_stages(stages, {d: demand})


@pytest.mark.parametrize("kind", ["linear", "integer", "convex"])
def test_a_small_support_is_counted_exactly(kind):
    found = studies.feasibility(must_serve({1: 0.5, 2: 0.499, 3: 0.001}, kind), [2])
    assert found.interval == pytest.approx((0.999, 0.999))
    assert "d = 3" in found.notes[-1]


def test_a_near_miss_counts():
    assert studies.feasibility(must_serve({1: 0.5, 2.00002: 0.5}), [2]).value == 0.5


def test_the_interval_is_honest_when_nothing_fails():
    found = studies.feasibility(must_serve(stats.norm()), [10], n=1000, seed=1)
    assert found.value == 1
    assert found.interval == pytest.approx((0.025 ** (1 / 1000), 1))


@pytest.mark.parametrize("x", [0.5, 2.9])
def test_the_interval_covers_the_normal_probability(x):
    model, truth = must_serve(stats.norm()), stats.norm.cdf(x)
    runs = [studies.feasibility(model, [x], n=256, seed=seed) for seed in range(60)]
    missed = sum(not run.interval[0] <= truth <= run.interval[1] for run in runs)
    assert missed <= stats.binom.ppf(0.999, 60, 0.05)
    error = np.sqrt(truth * (1 - truth) / (256 * 60))
    assert np.mean([run.value for run in runs]) == pytest.approx(truth, abs=4 * error)


def test_estimate_points_to_it():
    with pytest.raises(InputError, match=r"infeasible.*studies\.feasibility"):
        studies.estimate(must_serve(stats.norm()), [1], seed=1)
