import math

import numpy as np
import pytest

from scenlab import sampling
from support import assert_unbiased, normals, rms

MIXED = {"z": "normal(1, 2)", "u": "uniform(0, 2)", "k": {0: 0.3, 1: 0.5, 4: 0.2}}


def estimates(cost, variables, n, seeds, **options):
    return [
        sampling.integrate(cost, variables, n=n, seed=seed, **options).value
        for seed in range(seeds)
    ]


@pytest.mark.parametrize("points", ["mc", "sobol"])
def test_a_cubic_is_integrated_exactly(points):
    def cubic(rows):
        z, u, k = rows.T
        return z**3 + z * u * k + k**2 - u**2

    found = sampling.integrate(cubic, MIXED, sampler="control-variates", points=points, seed=1)
    assert found.value == pytest.approx(13 + 1.3 + 3.7 - 4 / 3, rel=1e-9)


def test_the_variance_left_is_that_of_the_higher_hermite_terms():
    # exp(z/2) has the variance e^(1/4) Σ 4^−k / k!, and a line takes up the first term.
    left = math.exp(0.25) * (math.expm1(0.25) - 0.25)
    found = estimates(
        lambda z: np.exp(z[:, 0] / 2),
        normals(1),
        2048,
        100,
        sampler="control-variates",
        points="mc",
        degree=1,
    )
    error = rms(np.array(found) - math.exp(0.125))
    assert error == pytest.approx(math.sqrt(left / 2048), rel=4.5 / math.sqrt(200))


@pytest.mark.parametrize("points", ["mc", "sobol"])
def test_cross_fitting_leaves_no_bias_in_a_small_skewed_sample(points):
    found = estimates(
        lambda z: np.exp(z[:, 0]), normals(1), 64, 500, sampler="control-variates", points=points
    )
    assert_unbiased(found, math.exp(0.5))


@pytest.mark.slow
def test_the_interval_covers_a_plain_shortfall():
    def shortfall(z):
        return np.maximum(z[:, 0], 0)

    runs = [
        sampling.integrate(shortfall, normals(1), sampler="control-variates", n=1024, seed=seed)
        for seed in range(1000)
    ]
    covered = [run.interval[0] <= (2 * math.pi) ** -0.5 <= run.interval[1] for run in runs]
    assert np.mean(covered) > 0.92
