"""A policy after a fixed Parameter has changed."""

import cvxpy as cp
import pytest
from lakes import lake

from scenlab import models, sampling, solvers
from scenlab.sampling import InputError, ScenlabWarning

PATH = [[5000, 0, 10000, 5000]]


@pytest.mark.parametrize("level", [2000.0, 1e-3, 3e7])
def test_a_new_starting_level_is_followed(level):
    start = cp.Parameter(name="start", value=20000.0)
    policy = solvers.sddp(lake(start=start).model, seed=1).policy
    before, start.value = policy.simulate(PATH).costs, level
    first = policy.simulate(PATH).decisions[1]
    used = first["level"][0] + first["turbined"][0]
    assert used <= level + 5000 + 1e-6 and used >= min(level + 5000, 15000) - 1e-6
    start.value = 20000.0
    assert policy.simulate(PATH).costs == before


def test_a_change_in_a_later_stage_is_refused_by_name():
    start, price = cp.Parameter(name="start", value=2e4), cp.Parameter(name="fuel", value=200.0)
    policy = solvers.sddp(lake(start=start, last_price=price).model, seed=1).policy
    start.value, price.value = 1e4, 10.0
    with pytest.raises(InputError, match=r"because fuel has changed.* costs of stage 4"):
        policy.simulate(PATH)
    price.value = 200.0
    assert policy.simulate(PATH).costs[0] > 0


@pytest.mark.parametrize("shortfall", [cp.pos, cp.square])
def test_a_first_stage_that_is_not_random_is_decided_anew(shortfall):
    x, need = cp.Variable(name="x", nonneg=True), cp.Parameter()
    room, floor = cp.Parameter(name="room", value=100.0), cp.Parameter(name="floor", value=1.0)
    later = cp.Problem(cp.Minimize(3 * shortfall(cp.maximum(need, floor) - x)))
    stages = [cp.Problem(cp.Minimize(x), [x <= room]), later]
    policy = solvers.sddp(models.from_stages(stages, {need: {40: 0.5, 80: 0.5}}), seed=1).policy
    room.value = 30.0
    assert policy.simulate([[40]]).decisions["x"] == pytest.approx(30)
    floor.value = 60.0
    with pytest.raises(InputError, match="floor has changed"):
        policy.simulate([[40]])


def test_a_policy_on_a_tree_refuses_any_change():
    start = cp.Parameter(name="start", value=20000.0)
    rows = [[0, 0, 0, 0], [0, 0, 9000, 9000]]
    with pytest.warns(ScenlabWarning):
        policy = solvers.sddp(lake(start=start, law=sampling.table(rows)).model).policy
    assert policy.simulate(rows).costs.shape == (2,)
    start.value = 2000.0
    with pytest.raises(InputError, match="start has changed"):
        policy.simulate(rows)
