"""Where features meet: odd sizes, added columns, importance weights, trees and jumps."""

import cvxpy as cp
import numpy as np
import pytest
from bakery import read
from scipy import stats
from staged import least

from scenlab import models, sampling, solvers, studies
from scenlab.solvers.backends import backend_for
from scenlab.solvers.forms import other_solvers


def shop(law, *, fixed=0.0, whole=False, most=None, penalty=lambda short: 3 * short):
    """Stock at 1 a unit, and pay for what is short."""
    stock = cp.Variable(name="stock", nonneg=True, integer=whole)
    short, demand = cp.Variable(name="short", nonneg=True), cp.Parameter(name="demand")
    first = least(stock + fixed, *[] if most is None else [3 * stock <= 3 * most])
    return models.from_cvxpy(first, least(penalty(short), stock + short >= demand), {demand: law})


def test_a_first_stage_with_nothing_to_decide_keeps_its_cost():
    y, d = cp.Variable(), cp.Parameter()
    stages = [cp.Problem(cp.Maximize(50)), cp.Problem(cp.Maximize(y), [y <= d])]
    with pytest.warns(sampling.ScenlabWarning, match="mentions no variable"):
        model = models.from_stages(stages, {d: {1: 0.5, 3: 0.5}})
    assert solvers.solve(model).objective == pytest.approx(52)


def test_a_backend_that_has_been_used_can_be_scaled_anew():
    backend, x = backend_for(shop({1e-3: 0.999, 1e9: 0.001})), np.zeros(1)
    assert backend.costs(x, np.array([[1e-3]])) == pytest.approx([3e-3])
    named, duals = backend.in_detail(x, np.array([[1e9]]))
    assert named["short"] == pytest.approx([1e9])
    assert duals.values.ravel() == pytest.approx([3])


@pytest.mark.parametrize("law", [{1e-3: 0.999, 1e9: 0.001}, {1: 1 - 1e-11, 1e10: 1e-11}])
def test_a_rare_huge_demand_leaves_the_usual_one_its_cost(law):
    demands = np.array(list(law))
    assert solvers.recourse(shop(law), [0], demands[:, None]).values == pytest.approx(3 * demands)


def test_a_policy_shows_none_of_the_columns_that_atoms_add():
    x, y, d = cp.Variable(name="x"), cp.Variable(name="y"), cp.Parameter(name="d")
    model = models.from_cvxpy(
        least(cp.abs(x - 1)), least(3 * cp.abs(y), x + y == d), {d: {2: 0.75, 5: 0.25}}
    )
    policy = solvers.sddp(model, seed=1).policy
    assert policy.columns == (("x",), ("y",))
    assert policy.simulate([[5]]).to_frame().iloc[0].tolist() == pytest.approx([10, 2, 3])


@pytest.mark.parametrize(("most", "cost"), [(None, 4.8e10), (2e10 / 3, 23e10 / 3)])
def test_an_integer_can_count_billions(most, cost):
    model = shop({1e10: 0.3, 3e10: 0.4, 5e10: 0.3}, whole=True, most=most)
    best = solvers.solve(model)
    assert (best.objective, best.exact) == (pytest.approx(cost), True)
    assert model.violation(best.x) is None


def test_an_integer_can_count_billions_in_a_convex_model():
    model = shop({1e10: 0.5, 3e10: 0.5}, whole=True, penalty=lambda y: cp.square(y) / 1e10)
    assert solvers.solve(model).objective == pytest.approx(2.5e10)


def test_another_solver_closes_an_integer_gap_or_owns_up_to_it(monkeypatch):
    rng, x = np.random.default_rng(1), cp.Variable(12, boolean=True)
    sizes, y, d = rng.integers(1000, 2000, 12), cp.Variable(), cp.Parameter()
    worth, room = sizes + rng.random(12), sizes.sum() // 2
    model = models.from_cvxpy(least(-worth @ x, sizes @ x <= room), least(y, y >= d), {d: {1e7: 1}})
    packs = np.arange(2**12)[:, None] >> np.arange(12) & 1
    best = (packs @ worth)[packs @ sizes <= room].max()
    assert solvers.solve(model, solver="SCIPY").objective == pytest.approx(1e7 - best, abs=0.2)
    monkeypatch.delitem(other_solvers._CLOSING, "SCIPY")
    loose = solvers.solve(model, solver="SCIPY")
    assert not loose.exact
    assert loose.bound <= 1e7 - best <= loose.objective + 0.2


def test_a_frontier_counts_the_first_stage_once_under_importance_weights():
    model, how = shop(stats.lognorm(1, scale=50), fixed=1e5), {"n": 512, "seed": 1}
    found = studies.frontier(model, risks=[0.9, 0], level=0.995, sampler="mcmc-is", **how)
    assert abs(found.weights.sum() - 1) > 1e-3
    neutral = solvers.solve(model, sampler="mcmc-is", **how).objective
    assert found.table["mean"][1] == pytest.approx(neutral)
    assert "to improve the worst 0.5%" in found.summary()


def test_pure_cvar_on_a_tree_wastes_nothing_outside_the_tail():
    x, y, z = (cp.Variable(nonneg=True) for _ in range(3))
    a, b = cp.Parameter(name="a"), cp.Parameter(name="b")
    stages = [least(9 * x), least(y, x + y >= a), least(cp.square(z), z >= b)]
    paths = [(1, 2), (30, 2)]
    model = models.from_stages(stages, {(a, b): sampling.table(paths)})
    costs = studies.frontier(model, risks=[1], level=0.6).costs[0]
    assert sorted(costs) == pytest.approx([5, 34], abs=0.1)


def test_a_tree_from_smps_has_a_plan_for_the_mean():
    """The mean need of 43 is bought at 1. Who then learns of 60 or 80 buys 37 more at 2."""
    core = (
        "NAME T\nROWS\n N COST\n L CAP\n G NOW\n G LATE\nCOLUMNS\n X COST 1 CAP 1\n X LATE 1\n"
        " Y COST 2 NOW 1\n Y LATE 1\n Z COST 5 LATE 1\nRHS\n RHS CAP 100 LATE 20\nENDATA"
    )
    time = "TIME T\nPERIODS\n X CAP A\n Y NOW B\n Z LATE C\nENDATA"
    tree = (
        "STOCH T\nSCENARIOS\n SC S1 ROOT .3 B\n RHS LATE 20\n SC S2 S1 .3 C\n RHS LATE 30\n"
        " SC S3 ROOT .2 B\n RHS LATE 60\n SC S4 S3 .2 C\n RHS LATE 80\nENDATA"
    )
    found = studies.value_of_information(read(cor=core, tim=time, sto=tree))
    assert found.expected_value_cost == pytest.approx(43 + 0.4 * 2 * 37)


def test_a_rule_whose_cost_is_all_steps_is_still_optimised():
    thresholds = np.array([1, -1.2, 0.4])
    rule = models.decision_rule(
        lambda x, z: ((z > x) != (z > thresholds)).sum(axis=1),
        dict.fromkeys("abc", "normal(0, 1)"),
        dict.fromkeys("uvw", (-3, 3)),
    )
    assert solvers.solve(rule, n=1024, seed=1).x == pytest.approx(thresholds, abs=0.02)


def test_the_slowest_path_owns_up_to_an_inaccurate_solve(monkeypatch):
    x, y, d = cp.Variable(nonneg=True), cp.Variable(complex=True), cp.Parameter()
    model = models.from_cvxpy(least(x), least(3 * cp.abs(y), x + cp.real(y) >= d), {d: {2: 1}})
    assert solvers.solve(model).exact
    monkeypatch.setattr(cp.Problem, "status", cp.OPTIMAL_INACCURATE)
    best = solvers.solve(model)
    assert not best.exact
    assert "inaccurate" in best.notes[0]
