"""Cuts for stages with integer variables, against dynamic programming."""

from itertools import count

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from staged import least

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import InputError, ScenlabWarning
from scenlab.solvers.batch.branching import Branching
from scenlab.solvers.execution import limits

ROOM, CAPACITY, NEEDS = 12, 14, {2: 0.3, 5: 0.4, 9: 0.3}


def lots(weeks, setup=60, start=0, room=ROOM, needs=NEEDS, whole=True):
    """Lot sizing: a week in which anything is made has a setup cost. `room` is the first week's."""
    stages, laws, stock = [], {}, start
    for week in range(weeks):
        old, stock = stock, cp.Variable(name="stock", nonneg=True, integer=whole)
        made, lost = cp.Variable(name="made", nonneg=True, integer=whole), cp.Variable(nonneg=True)
        on, need = (
            cp.Variable(name="on", bounds=[0, 1], integer=whole),
            cp.Parameter(name=f"d{week}"),
        )
        balance = (stock == old + made + lost - need).set_label("balance")
        rules = [balance, made <= CAPACITY * on, stock <= (ROOM if week else room)]
        stages.append(least(setup * on + 2 * made + 3 * stock + 30 * lost, *rules))
        laws[need] = needs
    return models.from_stages(stages, laws)


def lot_values(weeks, setup=60):
    """Row t has the cost after t weeks by stock."""
    old, made, new = np.ogrid[: ROOM + 1, : CAPACITY + 1, : ROOM + 1]
    values = [np.zeros(ROOM + 1)]
    for _ in range(weeks):
        mean = 0
        for need, chance in NEEDS.items():
            lost = new - old - made + need
            cost = setup * (made > 0) + 2 * made + 3 * new + 30 * lost + values[0]
            mean += chance * np.where(lost < 0, np.inf, cost).min(axis=(1, 2))
        values.insert(0, mean)
    return np.array(values)


@pytest.fixture(scope="module")
def trained():
    return solvers.sddp(lots(12), seed=1)


def test_the_optimum_lies_between_the_bound_and_the_policys_cost(trained):
    truth, last = lot_values(12)[0, 0], trained.history.iloc[-1]
    assert trained.objective <= truth <= last["cost"] + 4 * last["cost_error"]
    assert trained.stopped == "the bound stalled"
    assert "bound on the optimum" in trained.summary()
    assert "integer variables" in " ".join(trained.notes)


def test_every_cut_is_valid_at_every_whole_state(trained):
    inner, truth = trained.policy._inner, lot_values(12)
    for t in range(1, 12):
        cuts = inner.problem(t, 0).cuts.future_cost(np.arange(ROOM + 1.0)[:, None])
        assert (inner.program.cost_unit * cuts <= truth[t] + 1e-6).all()


def test_the_lagrangian_step_raises_the_relaxations_bound(trained):
    assert trained.objective > 1.01 * solvers.sddp(lots(12, whole=False), seed=1).objective


def test_the_policy_decides_in_whole_numbers_and_has_no_duals(trained):
    run = trained.policy.simulate(trained.policy.model.sample(64, seed=1))
    made, on = run.decisions["made"], run.decisions["on"]
    assert (made == made.round()).all()
    assert set(on.flat) == {0, 1}
    assert (made <= CAPACITY * on).all()
    with pytest.raises(InputError, match="integer variables"):
        run.dual("balance")
    step = trained.policy.step(12, state={"stock": 0}, observed={"d11": 9})
    assert (step.decisions["made"], step.cost) == (9, pytest.approx(60 + 18))
    assert "relaxation" in step.notes[-1]


def test_the_evaluator_keeps_the_integers(trained):
    evaluator, state, needs = trained.policy.evaluator(12), np.zeros(4), np.full((1, 12), 9.0)
    assert evaluator.values(state, needs) == pytest.approx(60 + 18)
    with pytest.raises(InputError, match="no slopes"):
        evaluator.with_slopes(state, needs)


@pytest.mark.parametrize("after", [2, 3, 5, 8, 13])
def test_an_interrupt_in_a_search_leaves_the_policy_as_it_was(trained, after, monkeypatch):
    policy, paths = trained.policy.fork(), trained.policy.model.sample(16, seed=1)
    right, calls, solve = policy.fork().simulate(paths).costs, count(), Branching._relaxed

    def interrupted(self):
        if next(calls) == after:
            raise KeyboardInterrupt
        return solve(self)

    monkeypatch.setattr(Branching, "_relaxed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        policy.simulate(paths)
    assert policy.simulate(paths).costs == pytest.approx(right)


def test_an_open_gap_is_never_called_closed():
    model, truth = lots(12), lot_values(12)[0, 0]
    best, proof = solvers.solve(model), studies.certify(model, seed=1)
    assert (best.status, best.exact, proof.certified) == ("feasible", False, False)
    assert best.bound < truth <= best.objective
    assert "integer variables" in " ".join(best.notes)
    assert "integer variables" in " ".join(proof.notes)
    assert "tolerance" not in solvers.sddp(model, seed=1, tolerance=0.01).stopped


def test_an_integer_state_needs_no_bounds():
    """With a free copy of it, the search of the Lagrangian step would never end."""
    stages, laws, stock = [], {}, 0
    for _ in range(4):
        old, stock, made = stock, cp.Variable(integer=True), cp.Variable(bounds=[0, 5])
        laws[need := cp.Parameter()] = {1.7: 0.5, 4.2: 0.5}
        cost = 2 * made + cp.maximum(0.5 * stock, -6 * stock)
        stages.append(least(cost, stock <= 0.9 * old + made - need))
    model = models.from_stages(stages, laws)
    run, right = solvers.sddp(model, seed=1), solvers.solve(model, method="extensive").objective
    assert run.objective - 1e-6 <= right <= run.history["cost"].iloc[-1] + 1e-6


def test_a_time_limit_leaves_time_to_simulate_the_policy(monkeypatch):
    monkeypatch.setattr(limits, "GRACE", 60)
    run = solvers.sddp(lots(12), seed=1, time_limit=1e-6)
    assert (run.stopped, "The policy averages" in run.summary()) == ("the time limit", True)


def test_a_gap_that_closes_is_called_so():
    best = solvers.solve(lots(30, setup=0))
    assert (best.method, best.exact) == ("sddp", True)
    assert best.objective == pytest.approx(lot_values(30, setup=0)[0, 0])


def test_a_small_tree_is_still_solved_whole():
    best = solvers.solve(lots(3))
    assert (best.method, best.objective) == ("extensive", pytest.approx(lot_values(3)[0, 0]))


def test_a_large_sample_is_thinned_with_a_warning():
    with pytest.warns(ScenlabWarning, match="keeps 64"):
        best = solvers.solve(lots(2, setup=0, needs=stats.uniform(2, 7)), n=256, seed=1)
    assert best.scenarios <= 64**2


def test_the_cuts_follow_a_new_stock_but_not_new_bounds_on_the_first_state(tmp_path):
    start, room = cp.Parameter(name="start", value=0.0), cp.Parameter(name="room", value=4.0)
    model = lots(5, start=start, room=room)
    solvers.sddp(model, seed=1).policy.save(tmp_path / "policy.json")
    start.value = 6.0
    policy = solvers.load_policy(tmp_path / "policy.json", model)
    assert policy.simulate([[5] * 5]).decisions[1]["stock"] == 1
    room.value = 12.0
    with pytest.raises(InputError, match=r"bounds on the state.*room"):
        policy.simulate([[5] * 5])


def test_a_state_that_only_the_integers_make_infeasible_is_named():
    stages, laws, stock = [], {}, 0
    for _ in range(3):
        old, stock, need = stock, cp.Variable(bounds=[0, 1]), cp.Parameter()
        crates = cp.Variable(nonneg=True, integer=True)
        stages.append(least(crates, stock == old + 3 * crates - need))
        laws[need] = {2: 0.5, 3: 0.5}
    with pytest.raises(InputError, match="Only its integers"):
        solvers.sddp(models.from_stages(stages, laws), seed=1)


def test_integer_stages_can_follow_a_price_on_a_lattice():
    """A whole unit is bought or sold each hour, which earns the mean of the price's size."""
    stages, prices, position = [], [], 0
    for _ in range(6):
        old, position = position, cp.Variable(bounds=[-6, 6])
        trade, price = cp.Variable(bounds=[-1, 1], integer=True), cp.Parameter()
        stages.append(cp.Problem(cp.Maximize(price * trade), [position == old - trade]))
        prices.append(price)
    law = sampling.arma(["price"], [[0] * 6], 0.8, 5, 0)
    run = solvers.sddp(models.from_stages(stages, {tuple(prices): law}), n=16, seed=1)
    truth = (5 * np.sqrt((1 - 0.64 ** np.arange(1, 7)) / 0.36 * 2 / np.pi)).sum()
    assert run.objective == pytest.approx(truth, rel=0.02)
    assert "optimum lies between" not in " ".join(run.notes)
