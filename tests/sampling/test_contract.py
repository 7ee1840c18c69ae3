"""What every sampler in the table must do. A new one inherits all of it."""

import warnings

import numpy as np
import pytest
from scipy import stats

from scenlab import sampling
from scenlab.sampling.base import PointSet
from scenlab.sampling.integrand import Integrand
from support import SIGMAS, assert_unbiased

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

EVERY = list(sampling.SAMPLERS)
PLAIN = [name for name in EVERY if issubclass(sampling.SAMPLERS[name], PointSet)]
RANDOM = [name for name in EVERY if sampling.sampler(name).randomised]
MIXED = sampling.Distribution.independent(
    {"a": "lognormal(1, 0.5)", "b": {0: 0.3, 1: 0.5, 4: 0.2}, "c": "uniform(0, 2)"}
)
MIXED_MEAN = np.exp(0.125) * (1 + 1.3) + 4 / 3


def cost(rows):
    return rows[:, 0] * (1 + rows[:, 1]) + rows[:, 2] ** 2


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize(("n", "d"), [(1, 1), (2, 3), (7, 2), (100, 5), (256, 40)])
def test_points_have_their_shape_and_stay_off_the_faces(name, n, d):
    points = sampling.points(name, n, d, seed=0)
    assert points.shape == (n, d)
    assert np.isfinite(stats.norm.ppf(points)).all()


@pytest.mark.parametrize("name", PLAIN)
def test_a_seed_fixes_the_points_and_zero_is_a_seed(name):
    first, again, other = (sampling.points(name, 32, 3, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in PLAIN),
        ("sobol", {"scramble": "linear"}),
        ("sobol", {"scramble": "shift"}),
        ("lattice", {"tent": True}),
    ],
)
def test_each_single_point_is_uniform(name, options):
    draws = np.array([sampling.points(name, 8, 3, seed=seed, **options) for seed in range(400)])
    for point in (draws[:, 0], draws[:, 5]):
        assert min(stats.kstest(axis, "uniform").pvalue for axis in point.T) > 1e-5
        assert np.abs(np.corrcoef(point.T) - np.eye(3)).max() < SIGMAS / np.sqrt(len(point))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("n", [256, 1000])
def test_an_estimate_counts_its_evaluations_and_keeps_to_the_budget(name, n):
    calls = []
    found = sampling.integrate(
        lambda rows: calls.append(len(rows)) or cost(rows), MIXED, sampler=name, n=n, seed=1
    )
    assert found.evaluations == sum(calls) <= n
    assert 0 < found.effective_size <= n
    assert found.value == sampling.integrate(cost, MIXED, sampler=name, n=n, seed=1).value


@pytest.mark.parametrize("name", RANDOM)
def test_estimates_are_unbiased_and_their_intervals_cover(name):
    found = [sampling.integrate(cost, MIXED, sampler=name, n=1024, seed=seed) for seed in range(50)]
    assert_unbiased([one.value for one in found], MIXED_MEAN)
    covered = sum(one.interval[0] <= MIXED_MEAN <= one.interval[1] for one in found)
    assert covered >= stats.binom.ppf(1e-4, len(found), 0.95)


@pytest.mark.parametrize("name", RANDOM)
def test_weighted_samples_are_unbiased(name):
    def mean(seed):
        sample = sampling.sampler(name).sample(
            Integrand(cost, MIXED), 512, np.random.default_rng(seed)
        )
        assert (sample.weights >= 0).all()
        return sample.weights @ cost(sample.values)

    assert_unbiased([mean(seed) for seed in range(30)], MIXED_MEAN)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("level", [0.0, 3.0])
def test_a_constant_cost_gives_a_sound_answer(name, level):
    found = sampling.integrate(
        lambda rows: np.full(len(rows), level), MIXED, sampler=name, n=2048, seed=1
    )
    assert abs(found.value - level) <= 1e-9 + 8 * np.nan_to_num(found.standard_error)
    assert found.standard_error > 1e-12 or not found.reliable


@pytest.mark.parametrize("name", EVERY)
def test_a_cost_that_is_not_finite_names_its_scenario(name):
    with pytest.raises(sampling.InputError, match=r"nan in the scenario \(a = .*b = 4"):
        sampling.integrate(
            lambda rows: np.where(rows[:, 1] == 4, np.nan, 1), MIXED, sampler=name, n=512, seed=1
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sampling.points("sobel", 8, 2), "did you mean sobol"),
        (lambda: sampling.points("sobol", 0, 2), "n must be a whole number"),
        (lambda: sampling.points("sobol", 2.5, 2), "n must be a whole number"),
        (lambda: sampling.points("sobol", 8, 2, seed=-1), "seed must be"),
        (lambda: sampling.points("sobol", 8, 2, scrambel="none"), "did you mean scramble"),
        (lambda: sampling.points("mc", 8, 2, tent=True), "takes no options"),
        (lambda: sampling.points("mcmc-is", 8, 2), "weighted scenarios"),
        (lambda: sampling.points("mc", 10**9, 100), "lower n"),
        (lambda: sampling.integrate(cost, MIXED, sampler="sfs", n=10), "at least 256"),
        (lambda: sampling.integrate(lambda rows: rows, MIXED), "one value for each"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(sampling.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "words"), [("sobol", "no power of two"), ("lattice", "neither a prime")]
)
def test_an_awkward_size_works_with_a_note(name, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert sampling.points(name, 100, 2, seed=1).shape == (100, 2)
        sampling.points(name, 128, 2, seed=1)
    assert [words in str(warning.message) for warning in caught] == [True]


def test_an_unscrambled_set_has_no_error_bar_and_a_harmless_corner():
    found = sampling.integrate(
        lambda z: np.exp(z[:, 0] ** 2 / 4), {"z": "normal(0, 1)"}, n=4096, scramble="none"
    )
    assert np.isnan(found.interval).all()
    assert "no error bar" in found.notes[-1]
    assert found.value == pytest.approx(np.sqrt(2), rel=0.02)
