"""The methods of `Policy` that take arrays work in the user's units."""

import cvxpy as cp
import numpy as np
import pytest
from lakes import by_hand, lake

from scenlab import models, sampling, solvers
from scenlab.sampling import InputError
from scenlab.solvers.backends import backend_for
from scenlab.solvers.multistage.policy import CutPolicy

DRY = np.zeros((1, 4))


@pytest.fixture(scope="module")
def policy():
    model = lake().model
    program = backend_for(model).decomposition()
    assert program.cost_unit != 1 and (program.units != 1).all()
    return solvers.sddp(model, seed=1).policy


def test_the_inner_policy_is_private(policy):
    assert type(policy) is type(policy.fork()) is solvers.Policy
    assert not isinstance(policy, CutPolicy)


def test_decide_and_evaluator_agree_with_a_plain_tree(policy):
    decision, cost, future = policy.decide(1, np.empty((1, 0)), DRY)
    assert decision[0, :2].sum() == pytest.approx(20000)
    assert cost + future == pytest.approx(by_hand(20000, [0]))
    decision, cost, _ = policy.decide(4, np.array([[12000.0, 0, 0]]), DRY)
    assert (*decision[0], *cost) == pytest.approx((0, 12000, 3000, 3000 * 200))
    values, slopes = policy.evaluator(4).with_slopes(np.array([12000.0, 0, 0]), DRY)
    assert (values[0], *slopes[0]) == pytest.approx((3000 * 200, -200, 0, 0))
    with pytest.raises(InputError, match="states of 3 values"):
        policy.decide(2, np.array([[12000.0]]), DRY)


@pytest.mark.parametrize(
    "law",
    [
        None,
        sampling.markov([[0], [9000]], [[0.8, 0.2], [0.3, 0.7]], initial=[0.5, 0.5]),
        sampling.arma(["rain"], [[8000] * 4], 0.7, 600, 0.4),
    ],
    ids=["independent", "markov", "arma"],
)
def test_deciding_stage_by_stage_repeats_a_simulation(law):
    model = lake(law=law, sense=cp.Maximize).model
    policy = solvers.sddp(model, n=4, seed=1, resample=False, iterations=8).policy
    paths, states = model.sample(8, seed=2), np.empty((8, 0))
    run = policy.follow(paths, np.empty(0))
    for t in range(policy.stages):
        states, costs, _ = policy.decide(t, states, paths)
        assert -costs == pytest.approx(run.stage_costs[:, t], abs=1e-3)


def test_an_error_is_named_in_the_users_units(policy):
    error = policy.named(solvers.Infeasible(), 2, np.array([12000.0, 0, 0]), np.full(4, 5000.0))
    assert "level = 12000" in str(error) and "rain1 = 5000" in str(error)


def test_the_radius_is_in_the_users_units():
    x, short, need = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    stages = [cp.Problem(cp.Minimize(-x)), cp.Problem(cp.Minimize(3 * short), [short >= x - need])]
    policy = solvers.Policy(models.from_stages(stages, {need: {1e7: 0.5, 3e7: 0.5}}))
    assert policy.decide(0, np.empty((1, 0)), np.zeros((1, 1)), 500.0)[0] == pytest.approx(500)


def test_a_policy_can_start_at_a_given_decision():
    model = models.load("apl1p")
    policy, paths, x = solvers.sddp(model, seed=1).policy, model.sample(4, seed=1), [1500, 1700]
    other = policy.starting_at(x).simulate(paths)
    assert other.decisions[0][0] == pytest.approx(x)
    assert other.costs == pytest.approx(policy.simulate(paths, x).costs)
