"""Intervals hold the truth as often as they claim, or say that they may not."""

import math

import closed_forms
import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, studies
from scenlab.sampling.rounding import rounding_variance
from support import normals

LUMPY = {"a": {0: 0.501, 10: 0.499}, "b": "uniform(0, 0.1)"}


def misses(problem, name, n, seeds):
    """How many intervals miss the mean and are called reliable all the same."""
    cost, variables, truth = problem
    joint = sampling.Distribution.independent(variables)
    runs = [sampling.integrate(cost, joint, sampler=name, n=n, seed=s) for s in range(seeds)]
    return sum(run.reliable and not run.interval[0] <= truth <= run.interval[1] for run in runs)


def allowed(seeds):
    return stats.binom.isf(1e-3, seeds, 0.05)


def test_the_variance_of_rounding_is_a_bernoulli_s():
    # Of 128 points, the first outcome is due 64.128.
    joint, unit = sampling.Distribution.independent(LUMPY), sampling.points("sobol", 1024, 2, 1)
    found = rounding_variance(joint.cells(), unit, joint.from_unit(unit)[:, 0], 128)
    assert found == pytest.approx(0.128 * 0.872 * (10 / 128) ** 2)


def test_sets_that_round_alike_do_not_narrow_the_interval():
    assert misses((lambda rows: rows.sum(axis=1), LUMPY, 5.04), "sobol", 1024, 150) <= allowed(150)


def test_sets_that_all_fall_short_of_a_long_tail_do_not_either():
    lognormal = (lambda z: np.exp(z[:, 0]), normals(1), math.exp(0.5))
    assert misses(lognormal, "sobol", 4096, 300) <= allowed(300)


def test_control_variates_doubt_a_long_tail():
    found = sampling.integrate(
        lambda z: np.exp(z[:, 0]), normals(1), sampler="control-variates", seed=1
    )
    assert not found.reliable


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "tilted", "control-variates", "niederreiter"])
@pytest.mark.parametrize("title", closed_forms.HELD_OUT, ids=lambda title: title.split(":")[0])
def test_new_intervals_cover_or_are_marked(title, name):
    assert misses(closed_forms.HELD_OUT[title], name, 2048, 150) <= allowed(150)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "reach"),
    [
        (closed_forms.tails(), 3e-3),
        (closed_forms.tails(30, (3.8, 4.0, 4.2)), 1e-2),
        (closed_forms.claims(), 1e-2),
    ],
)
def test_auto_s_error_on_far_tails_in_thirty_variables(problem, reach):
    cost, variables, truth = problem
    runs = [sampling.integrate(cost, variables, sampler="auto", n=32768, seed=s) for s in range(20)]
    assert np.mean([(run.value / truth - 1) ** 2 for run in runs]) <= reach**2


@pytest.mark.slow
def test_certificates_on_tilted_samples_hold():
    model = models.load("newsvendor", distribution="rare-event")
    with studies.parallel(workers=1):
        found = [studies.certify(model, sampler="auto", seed=seed) for seed in range(40)]
    assert all(one.certified for one in found)
    held = sum(one.lower_bound <= model.truth.objective <= one.upper_bound for one in found)
    assert 40 - held <= allowed(40)
