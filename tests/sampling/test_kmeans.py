import math

import numpy as np
import pytest

from scenlab import models, sampling, solvers
from support import normals


def test_two_clusters_of_a_normal_are_its_optimal_quantiser():
    distribution = sampling.Distribution.independent(normals(1))
    reduced = sampling.sampler("kmeans").reduction(distribution, 2).reduced
    assert np.sort(reduced.values[:, 0]) == pytest.approx(
        np.array([-1, 1]) * math.sqrt(2 / math.pi), abs=0.03
    )
    assert reduced.weights == pytest.approx(0.5, abs=0.02)


def test_it_keeps_the_mean_and_loses_the_spread():
    linear, convex = (
        sampling.integrate(cost, normals(5), sampler="kmeans", n=32)
        for cost in (lambda z: z.sum(axis=1), lambda z: np.square(z).sum(axis=1))
    )
    assert linear.value == pytest.approx(0, abs=0.01)
    # Shannon's bound: 32 points keep at most 1 − 32^(−2/5) of five normals' variance.
    assert convex.value < 5 * (1 - 32**-0.4)
    assert np.isnan(convex.interval).all()
    assert not convex.reliable
    assert "biased" in convex.notes[0]


def test_the_nearest_member_is_a_real_scenario():
    distribution = models.load("apl1p").distribution
    reduced = sampling.sampler("kmeans", representative="nearest").reduction(distribution, 20)
    assert set(map(tuple, reduced.reduced.values)) <= set(map(tuple, distribution.support().values))


def test_a_support_smaller_than_n_is_kept_whole():
    found = solvers.solve(models.load("apl1p"), sampler="kmeans", n=2048)
    assert found.objective == pytest.approx(24642.320581, rel=1e-9)


def test_units_do_not_move_the_clusters():
    def weights(deviation):
        given = {"a": "normal(0, 1)", "b": f"normal(0, {deviation})"}
        distribution = sampling.Distribution.independent(given)
        return sampling.sampler("kmeans").reduction(distribution, 16).reduced.weights

    assert weights(1) == pytest.approx(weights(2**20))
