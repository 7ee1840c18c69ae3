"""A Pareto variable of shape a has a k-th moment only for k < a."""

import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.sampling import InputError, ScenlabWarning

NO_MEAN = "no finite mean: in a tail of loss"


def reserve(law, cap=None, stages=2):
    held = cp.Variable(name="held", nonneg=True)
    problems, laws = [cp.Problem(cp.Minimize(held))], {}
    for name, own in [("fee", stats.uniform(1, 1))] * (stages - 2) + [("loss", law)]:
        loss = cp.Parameter(name=name)
        laws[loss] = own
        due = loss if cap is None else cp.minimum(loss, cap)
        problems.append(cp.Problem(cp.Minimize(20 * cp.pos(due - held))))
    return models.from_stages(problems, laws)


@pytest.mark.parametrize("law", [stats.cauchy(), stats.pareto(0.95, scale=1e6), stats.t(1, 5, 2)])
def test_a_cost_without_a_mean_is_neither_certified_nor_reliable(law):
    model = reserve(law)
    found = studies.certify(model, seed=1, n=2**14)
    assert not found.certified
    assert found.gap_bound == math.inf
    assert NO_MEAN in found.notes[0]
    with pytest.warns(ScenlabWarning, match=NO_MEAN):
        assert not studies.estimate(model, found.x, sampler="auto", seed=1).reliable


def test_nor_is_it_with_more_stages():
    found = studies.certify(reserve(stats.cauchy(), stages=3), seed=1, n=2**10)
    assert not found.certified
    assert NO_MEAN in found.notes[0]


def test_the_square_of_a_variable_may_lack_the_mean_that_it_has():
    laws = {"calm": stats.norm(), "loss": stats.pareto(1.8)}
    square = models.from_function(lambda xi: xi[:, 0] + xi[:, 1] ** 2, laws)
    with pytest.warns(ScenlabWarning, match=NO_MEAN):
        assert not studies.estimate(square, sampler="auto", seed=1).reliable
    plain = studies.estimate(
        models.from_function(lambda xi: xi.sum(1), laws), sampler="auto", seed=1
    )
    assert plain.reliable
    assert plain.value == pytest.approx(1.8 / 0.8, abs=4 * plain.standard_error)


def test_a_capped_cost_has_a_mean_whatever_the_tail():
    found = studies.estimate(reserve(stats.pareto(1), cap=100), [10], sampler="auto", seed=1)
    assert found.reliable
    assert found.value == pytest.approx(20 * math.log(10), abs=4 * found.standard_error)


def test_a_program_that_highs_refuses_is_not_taken_as_solved():
    with pytest.raises(InputError, match="too large"):
        solvers.solve(reserve(stats.levy()), np.array([[1], [2], [3], [1e30]]), method="extensive")


def test_a_race_says_that_it_has_no_mean_to_find():
    found = studies.compare(
        reserve(stats.cauchy()), samplers=["mc", "sobol"], n=64, replications=3, seed=1
    )
    assert any(NO_MEAN in note for note in found.notes)
