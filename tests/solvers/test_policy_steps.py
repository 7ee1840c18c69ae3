"""Deciding from an observed state, and prices along paths, against trees in plain cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from histories import loaded, years
from lakes import by_hand, independent, lake

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import InputError

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

MOVES = {0.0: [0.8, 0.2], 9000.0: [0.3, 0.7]}
CHAIN = sampling.markov([[0], [9000]], list(MOVES.values()), initial=[0.5, 0.5])


def markov(history):
    return zip(MOVES, MOVES[history[-1]] if history else [0.5, 0.5], strict=True)


@pytest.fixture(scope="module")
def policy():
    return solvers.sddp(lake().model, seed=1).policy


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(("law", "outcomes"), [(None, independent), (CHAIN, markov)])
def test_steps_have_the_values_and_slopes_of_a_plain_tree(sense, law, outcomes):
    own, sign = lake(law=law, sense=sense), 1 if sense is cp.Minimize else -1
    policy = solvers.sddp(own.model, seed=1).policy
    rains, level = [9000.0, 0.0, 9000.0, 0.0] if law else [10000.0, 0.0, 5000.0, 0.0], 20000.0
    for t, rain in enumerate(rains, 1):
        state = {own.levels[t - 2]: level} if t > 1 else {}
        step = policy.step(t, state, {own.rains[t - 1]: rain})
        low, value, high = (by_hand(level + d, rains[:t], outcomes) for d in (-1, 0, 1))
        assert (sign * (step.cost + step.cost_to_go), step.notes) == (pytest.approx(value), ())
        if t > 1:
            slope = sign * step.marginal_values[own.levels[t - 2]]
            assert value - low - 1e-4 <= slope <= high - value + 1e-4
            assert sign * step.marginal_values["level"] == slope < 0
        level = float(step.decisions[own.levels[t - 1]])


def test_loose_cuts_are_noted_and_the_note_is_true(policy):
    noted = 0
    for level in range(0, 20001, 2500):
        step = policy.step(3, {"level": level}, {"rain2": 0})
        exact = step.cost + step.cost_to_go == pytest.approx(by_hand(level, [0, 0, 0]))
        assert exact or "optimistic" in step.notes[0]
    early = solvers.sddp(lake().model, seed=1, iterations=1).policy
    for level in range(0, 20001, 2500):
        step = early.step(3, {"level": level}, {"rain2": 10000})
        after = [by_hand(float(step.decisions["level"]), [0, 0, 0, r]) for r in (0, 5000, 10000)]
        assert bool(step.notes) == (step.cost_to_go != pytest.approx(np.mean(after)))
        noted += bool(step.notes)
    assert noted


def test_a_policy_without_cuts_gives_no_cost_to_go():
    step = solvers.Policy(lake().model).step(2, {"level": 100}, {"rain1": 0})
    assert np.isnan(step.cost_to_go) and "ignores the future" in str(step)


@pytest.mark.parametrize("memory", ["ar", "arma", "fitted"])
def test_steps_on_noise_with_a_memory_repeat_a_simulation(memory):
    law = sampling.arma(["rain"], [[8000] * 4], 0.7, 600, 400 * (memory == "arma"))
    model = lake(law=law).model
    if memory == "fitted":
        model = loaded(lake().model, 8000 * np.exp(years(12, 4) / years(12, 4).max()), fit="ar")
    policy = solvers.sddp(model, n=4, seed=1, resample=False, iterations=10).policy
    path, state = model.sample(2, seed=3)[0], {}
    run = policy.simulate([path])
    for t in range(1, 5):
        recent = range(0 if memory == "arma" else max(t - 2, 0), t)
        step = policy.step(t, state, {f"rain{s}": path[s] for s in recent})
        assert step.cost == pytest.approx(run.stage_costs[0, t], abs=1e-3)
        assert step.decisions["level"] == pytest.approx(run.decisions[t]["level"][0], abs=1e-4)
        state = step.next_state
    if memory != "fitted":
        with pytest.raises(InputError, match=r"needs .*rain1 in observed.* earlier values"):
            policy.step(3, {"level": 0}, {"rain2": 8000})


def test_orders_that_take_two_stages_to_arrive():
    orders = [cp.Variable(2, name="order", bounds=[0, 9e4]) for _ in range(3)]
    stages, needs = [cp.Problem(cp.Minimize(cp.sum(orders[0])))], []
    stages.append(cp.Problem(cp.Minimize(cp.sum(orders[1]))))
    for t in (2, 3):
        needs.append(cp.Parameter(2, name=f"need{t}"))
        stages.append(cp.Problem(cp.Minimize([3, 5] @ cp.pos(needs[-1] - orders[t - 2]))))
    model = models.from_stages(stages, {need: {2e4: 0.5, 6e4: 0.5} for need in needs})
    policy, seen = solvers.sddp(model, seed=1).policy, {"need2": [6e4, 2e4]}
    step = policy.step(2, {"order (stage 0)": [5e4, 5e4], orders[1]: [6e4, 6e4]}, seen)
    assert (step.cost, step.cost_to_go) == pytest.approx((3e4, 0), abs=1e-6)
    assert step.marginal_values[orders[0]] == pytest.approx([-3, 0])
    assert list(step.next_state) == ["order"]
    assert policy.step(3, {"order[0]": 0, "order[1]": 6e4}, {needs[1]: [2e4, 2e4]}).cost == 6e4
    with pytest.raises(InputError, match=r"needs order \(stage 0\) in its state"):
        policy.step(2, {"order": [6e4, 6e4]}, seen)
    with pytest.raises(InputError, match="needs need2"):
        policy.step(2, {"order": [0, 0], orders[0]: [0, 0]}, {"need2": [1, 2, 3]})


@pytest.mark.parametrize(
    ("stage", "state", "observed", "message"),
    [
        (5, {}, {}, "stage must be a whole number from 0 to 4"),
        (2, {}, {"rain1": 0}, "needs level in its state"),
        (2, {"level": 1}, {}, "needs rain1 in observed"),
        (2, {"level": 1}, {"rain0": 0}, "needs rain1 in observed"),
        (2, {"levle": 1}, {"rain1": 0}, "did you mean level"),
        (2, {"level": 1}, {"rian1": 0}, "did you mean rain1"),
        (2, {"level": 1}, {"rain1": 0, "rain2": 0}, "rain2 is not known until stage 3"),
        (2, {"level": 1, "rain1": 0}, {}, "give it in observed"),
        (2, {"level": 25000}, {"rain1": 0}, "level = 25,000, outside its bounds of 0 to 20,000"),
        (2, {"level": -1}, {"rain1": 0}, "outside its bounds"),
        (2, {"level": np.nan}, {"rain1": 0}, "must be finite"),
        (2, {"level": [1, 2]}, {"rain1": 0}, "has the shape"),
        (2, {"level": "full"}, {"rain1": 0}, "must be a number"),
        (2, [1], {"rain1": 0}, "as a dictionary"),
        (2, {cp.Variable(name="level"): 1}, {"rain1": 0}, "no Variable that is decided before"),
        (2, {"level": 1}, {"rain1": -5}, "Stage 2 is infeasible from this state"),
    ],
)
def test_mistakes_are_named(policy, stage, state, observed, message):
    with pytest.raises(InputError, match=message):
        policy.step(stage, state, observed)


def test_markov_states_with_equal_values_are_not_guessed():
    hidden = sampling.markov([[0], [0], [9000]], np.eye(3) * 0.7 + 0.1, initial=[0.3, 0.3, 0.4])
    policy = solvers.sddp(lake(law=hidden).model, seed=1).policy
    assert policy.step(2, {"level": 0}, {"rain1": 9000}).cost > 0
    with pytest.raises(InputError, match="which state the Markov chain is in"):
        policy.step(2, {"level": 0}, {"rain0": 0, "rain1": 0})


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_duals_along_paths_are_the_slopes_of_a_plain_tree(sense):
    own, path = lake(sense=sense), [10000.0, 0.0, 5000.0, 0.0]
    run = pickle.loads(pickle.dumps(solvers.sddp(own.model, seed=1).policy.simulate([path] * 2)))
    levels = [20000.0, *run.decisions["level"][0]]
    for t, balance in enumerate(own.balances):
        low, value, high = (by_hand(levels[t] + d, path[: t + 1]) for d in (-1, 0, 1))
        assert run.dual(balance).shape == (2,)
        assert value - high - 1e-4 <= run.dual(balance)[0] <= low - value + 1e-4
    with pytest.raises(InputError, match="constraint of no linear stage"):
        run.dual(own.levels[0] <= 1)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_duals_have_the_signs_of_cvxpy(sense):
    x, y = cp.Variable(), cp.Variable(2, nonneg=True)
    need, sign = cp.Parameter(value=7e5), 1 if sense is cp.Minimize else -1
    rows = [x <= 1e5, (cp.sum(y) + x == need).set_label("met"), y <= 4e5, y[1] >= 1e5]
    first, second = sign * x, sign * np.array([3, 8]) @ y
    stages = [cp.Problem(sense(first), rows[:1]), cp.Problem(sense(second), rows[1:])]
    policy = solvers.sddp(models.from_stages(stages, {need: {7e5: 1}})).policy
    run = policy.simulate([[7e5]])
    cp.Problem(sense(first + second), rows).solve(cp.HIGHS)
    for row in rows:
        assert run.dual(row)[0] == pytest.approx(row.dual_value)
    assert run.dual("met") == run.dual(rows[1])
    with pytest.raises(InputError, match="not the optimum"):
        policy.simulate([[7e5]], x=[5e4]).dual(rows[0])


@pytest.mark.parametrize("name", ["lake", "reservoir", "college-fund"])
@pytest.mark.parametrize("how", ["extensive", "lshaped", "certify"])
def test_a_result_keeps_a_policy_that_reaches_its_objective(name, how):
    model = lake().model if name == "lake" else models.load(name)
    best = studies.certify(model, seed=1) if how == "certify" else solvers.solve(model, method=how)
    paths, weights = model.distribution.enumerate()
    run = pickle.loads(pickle.dumps(best)).policy.simulate(paths)
    assert weights @ run.costs == pytest.approx(best.objective)
    assert run.decisions[0][0] == pytest.approx(best.x)
    assert "policy" not in best.to_dict()


def test_the_policy_of_a_cautious_solution_is_cautious():
    best = solvers.solve(lake().model, risk=0.5, level=0.8, method="extensive")
    assert best.policy.step(0).cost_to_go == pytest.approx(best.objective)


def test_a_solution_on_a_tree_has_that_trees_policy_and_two_stages_have_none():
    rows = [[0, 0, 0, 0], [0, 0, 9000, 9000]]
    best = solvers.solve(lake(law=sampling.table(rows)).model)
    assert best.policy.simulate(rows).costs.mean() == pytest.approx(best.objective)
    with pytest.raises(InputError, match="has no cuts"):
        best.policy.step(1, observed={"rain0": 0})
    assert solvers.solve(models.load("lands")).policy is None
