import math
import os

import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.sampling import InputError
from support import assert_near

TIMES = {"arrival": stats.expon(), "service": stats.expon()}


def waiting(scenario):
    arrival, service = scenario
    return max(service - arrival, 0)


def test_a_function_of_one_scenario_is_integrated_with_progress():
    steps = []
    with studies.watch(steps.append):
        found = studies.estimate(models.from_function(waiting, TIMES, vectorised=False), seed=1)
    assert_near(found, 0.5)
    assert "Simulating" in steps[0].text


def test_a_rule_of_one_scenario_is_optimised_although_it_overwrites_its_arguments():
    def loss(x, scenario):
        scenario -= x
        return math.pow(scenario[0], 2)

    rule = models.decision_rule(loss, {"z": {1: 0.75, 5: 0.25}}, {"x": (0, 5)}, vectorised=False)
    best = solvers.solve(rule)
    assert (best.x[0], best.objective) == pytest.approx((2, 3), rel=1e-5)


def test_the_calls_run_on_the_workers():
    model = models.from_function(lambda _: os.getpid(), TIMES, vectorised=False)
    with studies.parallel(workers=2):
        processes = solvers.recourse(model, [], model.sample(64, seed=1)).values
    assert set(processes) - {os.getpid()}


@pytest.mark.parametrize(
    "function",
    [
        waiting,
        np.sum,
        lambda z: math.exp(z[0]),
        lambda z: z[0] * z[1],
        lambda z: z[0] if z[1] > 1 else 0,
    ],
)
@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_scalar_function_without_the_flag_is_told_of_it(function, count):
    model = models.from_function(function, TIMES)
    with pytest.raises(InputError, match="vectorised=False"):
        solvers.recourse(model, [], np.full((count, 2), 1.5))


@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("study", [studies.estimate, studies.compare, studies.anova])
def test_an_error_inside_the_function_reaches_its_author(study, vectorised):
    def failing(z):
        if np.any(z[..., 0] > 2):
            raise ValueError("the queue overflowed")
        return z[..., 0]

    with pytest.raises(ValueError, match=r"^the queue overflowed$"):
        study(models.from_function(failing, TIMES, vectorised=vectorised), seed=1)


def test_a_simulator_that_returns_nothing_is_told_so():
    with pytest.raises(InputError, match="one number for a scenario, not None"):
        studies.estimate(models.from_function(lambda z: None, TIMES, vectorised=False))


def test_a_vectorised_function_may_overwrite_its_scenarios():
    def doubled(z):
        z *= 2
        return z[:, 0]

    rows = np.array([[1.0], [3.0]])
    later = solvers.recourse(models.from_function(doubled, {"z": 1}), [], rows)
    assert (later.values.tolist(), rows.tolist()) == ([2, 6], [[1], [3]])
