import math

import closed_forms
import numpy as np
import pytest

from scenlab import models, sampling, studies
from support import NEWSVENDOR_AT_50, assert_near, normals


def tilted(cost, variables, n, seed=1):
    return sampling.integrate(cost, variables, sampler="tilted", n=n, seed=seed)


@pytest.mark.parametrize("thresholds", [(4.0,), (4.0, 4.0), (3.8, 4.0, 4.2)])
def test_every_direction_of_a_tail_is_found(thresholds):
    cost, variables, truth = closed_forms.tails(30, thresholds)
    found = tilted(cost, variables, 16384)
    assert found.value == pytest.approx(truth, rel=3e-3)
    assert f"found {len(thresholds)} costly direction" in found.notes[-1]
    assert_near(found, truth)


def test_a_step_is_followed_by_the_plane_that_parts_its_points():
    cost, variables, truth = closed_forms.jump()
    found = tilted(cost, variables, 4096)
    assert found.reliable
    assert_near(found, truth)


def test_skewed_claims():
    cost, variables, truth = closed_forms.claims()
    assert_near(tilted(cost, variables, 32768), truth)


def test_a_tail_that_was_half_found_is_not_called_reliable():
    cost, variables, truth = closed_forms.tails(30, (4.0, 4.0))
    found = [tilted(cost, variables, 1024, seed) for seed in range(20)]
    halves = [one for one in found if one.value < 0.7 * truth]
    assert halves
    assert not any(one.reliable for one in halves)


def test_each_block_has_its_own_weight():
    model = models.load("newsvendor", distribution="high-variance", products=10)
    apart, joint = (
        studies.estimate(model, [50] * 10, sampler="tilted", n=8192, seed=1, blocks=blocks)
        for blocks in (True, False)
    )
    for found in (apart, joint):
        assert_near(found, 10 * NEWSVENDOR_AT_50["high-variance"])
    assert apart.standard_error < joint.standard_error / 10


def test_blocks_that_share_variables_or_have_none():
    inputs = [[0, 1], [1, 2], [], [3, 4, 5, 6], [7]]

    def terms(z):
        return np.column_stack([np.exp(z[:, own].sum(axis=1) / 2) for own in inputs])

    def cost(z):
        return terms(z).sum(axis=1)

    cost.terms, terms.inputs = terms, [np.array(own, dtype=int) for own in inputs]
    assert_near(tilted(cost, normals(9), 4096), sum(math.exp(len(own) / 8) for own in inputs))


def test_a_constant_and_a_unit_change_nothing():
    cost, variables, _ = closed_forms.tails(8, (3.0,))
    plain, moved = (tilted(f, variables, 2048) for f in (cost, lambda z: 64 - 1024 * cost(z)))
    assert (64 - moved.value) / 1024 == pytest.approx(plain.value, rel=1e-6)
