import math

import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.tree import DecisionTreeClassifier

from scenlab import sampling
from scenlab.sampling.strata.allocation import choose_edges, describe_strata, extra_draws
from scenlab.studies.papers.rush import TABLE_2_COUNTS, TABLE_2_DEVIATIONS, TABLE_3
from support import assert_near, assert_unbiased, normals, rms

TRUTH = 100 * (stats.norm.pdf(2.3) - 2.3 * stats.norm.sf(2.3))


def ruin(z):
    return 100 * np.maximum((z[:, 0] + z[:, 1]) / math.sqrt(2) - 2.3, 0) + 0.1 * z[:, 2]


def run(function=ruin, n=8000, seed=1, **options):
    return sampling.integrate(function, normals(3), sampler="sfs", n=n, seed=seed, **options)


def test_the_planner_gives_the_papers_table():
    plan = sampling.plan(TABLE_2_COUNTS, TABLE_2_DEVIATIONS, total=1335)
    assert np.abs(plan.allocation - TABLE_3).max() <= 1
    assert plan.critical == 0
    assert plan.difficulty[:4] == pytest.approx([267_200, 4412, 2734, 0], rel=0.07)
    assert plan.variation[0] == pytest.approx(0.19975, abs=1e-5)
    assert sampling.plan(
        TABLE_2_COUNTS, TABLE_2_DEVIATIONS, target=0.035
    ).allocation.sum() == pytest.approx(678, abs=3)


def test_the_precision_check_asks_for_just_enough():
    assert extra_draws(np.array(TABLE_2_COUNTS), 0.2) == 0
    assert extra_draws(np.array([5, 995]), 0.2) == 0.995 / (0.005 * 0.04) - 1000
    found = run(n=20_000, pilot=500, strata=[1.0])
    assert len(found.details.pilot_values) > 500
    assert found.details.plan.variation.max() <= 0.2


def test_automatic_strata_separate_clusters():
    values = np.concatenate(
        [np.random.default_rng(1).normal(c, 0.1, k) for c, k in ((-50, 25), (0, 950), (9, 25))]
    )
    assert describe_strata(values, choose_edges(values, 3, 25))[0].tolist() == [25, 950, 25]


def test_the_filter_beats_plain_sampling_and_reports_its_work():
    runs = [run(seed=seed) for seed in range(25)]
    assert_unbiased([one.value for one in runs], TRUTH)
    plain_error = ruin(np.random.default_rng(0).standard_normal((10**6, 3))).std() / math.sqrt(8000)
    assert rms([one.value - TRUTH for one in runs]) < plain_error / 2
    # With this pilot the tail alone fills a stratum, which a linear filter can then separate.
    details = run(n=20_000, strata=[0, 1]).details
    assert details.generated > 10 * 20_000
    assert details.screen.miss_rate <= 0.05
    assert details.screen.false_alarm_rate < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"classifier": DummyClassifier()},
        {"classifier": DecisionTreeClassifier(max_depth=1), "miss_rate": 0.9},
        {"search": "naive"},
    ],
)
def test_no_filter_can_bias_it(options):
    runs = [run(seed=seed, screening=5, **options) for seed in range(40)]
    assert_unbiased([one.value for one in runs], TRUTH)
    covered = sum(one.interval[0] <= TRUTH <= one.interval[1] for one in runs)
    assert covered >= stats.binom.ppf(1e-4, 40, 0.95)


def test_a_target_stops_early_or_says_that_it_was_out_of_reach():
    reached = run(n=100_000, target=0.03, pilot=4000)
    assert reached.standard_error <= 0.03
    assert reached.evaluations < 20_000
    assert "short of the target" in run(target=1e-9).notes[-1]


@pytest.mark.parametrize(
    ("function", "options", "truth", "words"),
    [
        (ruin, {"strata": [-1e6, 0, 1e6]}, TRUTH, "stayed empty"),
        (lambda z: z[:, 0], {"strata": [3.2]}, 0, "half of n"),
        (lambda z: 1.0 * (z[:, 0] > 0) + (z[:, 1] > 1), {}, 0.5 + stats.norm.sf(1), ""),
        (lambda z: np.exp(z[:, 0] ** 2 / 8), {}, math.sqrt(4 / 3), "little use"),
        (
            lambda z: z[:, 0] + 1e3 * (z[:, 0] > 3.1) * z[:, 1],
            {"strata": [-20, 20], "n": 6000},
            0,
            "too few",
        ),
    ],
)
def test_awkward_cases_end_soundly(function, options, truth, words):
    found = run(function, **options)
    assert_near(found, truth)
    assert words in " ".join(found.notes)
