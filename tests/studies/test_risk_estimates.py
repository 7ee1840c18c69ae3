"""`estimate` gives the mean-CVaR of a decision, with an interval that covers."""

import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, studies
from support import assert_near, normals

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def normal_cvar(level):
    return stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)


def total(d, maximise=False):
    return models.decision_rule(lambda _, z: 5 + z.sum(axis=1), normals(d), {}, maximise=maximise)


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize(
    "sampler", ["mc", "sobol", "control-variates", "mcmc-is", "tilted", "auto"]
)
def test_every_kind_of_sampler_gives_the_worst_side(sampler, maximise):
    model = total(4, maximise)
    found = studies.estimate(model, sampler=sampler, risk=0.6, level=0.9, seed=1)
    assert_near(found, 5 + model.sign * 0.6 * 2 * normal_cvar(0.9))
    assert found.evaluations <= 4096


def test_auto_reaches_a_far_level_and_sobol_says_that_it_cannot():
    how = {"risk": 1, "level": 0.9999, "seed": 1}
    found = studies.estimate(total(9), sampler="auto", **how)
    assert found.reliable
    assert found.value == pytest.approx(5 + 3 * normal_cvar(0.9999), rel=1e-3)
    assert not studies.estimate(total(9), **how).reliable


def test_a_small_support_is_exact():
    model = models.from_function(lambda z: z[:, 0], {"a": {0: 0.9, 10: 0.08, 100: 0.02}})
    found = studies.estimate(model, risk=0.5, level=0.95)
    assert found.value == pytest.approx(0.5 * 2.8 + 0.5 * (0.03 * 10 + 0.02 * 100) / 0.05)


def test_a_decision_s_cvar_under_outages():
    model = models.load("outages")
    x = np.array(model.truth.x)
    found = studies.estimate(model, x, sampler="auto", risk=1, level=0.99, seed=1)
    assert_near(found, model.truth.cvar(x, 0.99))


def test_negative_weights_are_refused():
    with pytest.raises(sampling.InputError, match="CVaR needs weights"):
        studies.estimate(total(2), sampler="sparse-grid", risk=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "risk", "level"), [("sobol", 1, 0.9), ("auto", 1, 0.99), ("auto", 0.3, 0.999)]
)
@pytest.mark.parametrize("returns", ["normal", "student-t"])
def test_the_intervals_cover(returns, sampler, risk, level):
    model, x = models.load("portfolio", returns=returns), np.full(20, 0.05)
    truth = (1 - risk) * model.truth.expected_cost(x) + risk * model.truth.cvar(x, level)
    how = {"sampler": sampler, "risk": risk, "level": level}
    runs = [studies.estimate(model, x, seed=seed, **how) for seed in range(100)]
    held = [run.interval[0] <= truth <= run.interval[1] for run in runs if run.reliable]
    print(f"{how}, {returns}: {len(held)} reliable, {sum(held)} cover")
    assert len(held) >= 75
    assert len(held) - sum(held) <= stats.binom.isf(1e-3, len(held), 0.05)


def test_the_bend_at_the_threshold_is_not_taken_for_a_heavy_tail():
    assert studies.estimate(total(3), risk=0.6, level=0.98, seed=1).reliable
