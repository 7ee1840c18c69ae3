import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops import lin_utils
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.core.errors import SolverError
from scenlab.sampling import InputError
from scenlab.solvers.conic import evaluator, interior

ORDERS = {30: 0.25, 50: 0.5, 90: 0.25}


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def scalars(**attributes):
    x, y = cp.Variable(name="x", nonneg=True, **attributes), cp.Variable(name="y")
    return x, y, cp.Parameter(name="d")


def test_active_sets_solve_a_degenerate_batch_without_the_solver(monkeypatch):
    supply, need = cp.Variable(3, nonneg=True), cp.Parameter(4, name="need")
    costs, price = np.random.default_rng(1).integers(1, 4, (3, 4)), cp.Parameter(name="price")
    sent = cp.Variable((3, 4), nonneg=True)
    cost = cp.sum(cp.multiply(costs, sent)) + price * cp.sum(sent[0])
    second = least(cost + cp.sum_squares(cp.pos(need - cp.sum(sent, 0))), cp.sum(sent, 1) <= supply)
    laws = {need: stats.randint(0, 20), price: stats.uniform(-1, 2)}
    model, x = models.from_cvxpy(least(cp.sum(supply)), second, laws), np.array([10.0, 20, 0])
    scenarios, solved = model.sample(256, seed=1), []
    monkeypatch.setattr(
        evaluator,
        "solve_blocks",
        lambda one: solved.append(len(one.constants)) or interior.solve_blocks(one),
    )
    found = solvers.recourse(model, x, scenarios).values
    assert sum(solved) < 16
    pinned = least(second.objective.expr, *second.constraints, supply == x)
    for row, value in zip(scenarios[::8], found[::8], strict=True):
        need.value, price.value = row[:4], row[4]
        assert value == pytest.approx(pinned.solve("CLARABEL"), abs=1e-5)


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
def test_a_small_miss_of_a_large_target_keeps_its_digits(offset):
    x, _, d = scalars()
    law = {offset + 1: 0.5, offset + 3: 0.5}
    model = models.from_cvxpy(least(0 * x), least(cp.square(x - d)), {d: law})
    best = solvers.solve(model)
    assert (best.objective, best.x[0] - offset) == pytest.approx((1, 2), rel=1e-6)
    found = solvers.recourse(model, [offset + 1], [[offset + 1], [offset + 3]]).values
    assert found == pytest.approx([0, 4], abs=1e-6)


def test_a_huge_penalty_does_not_drown_the_other_costs():
    (x, y, d), over = scalars(), cp.Variable(nonneg=True)
    second = least(cp.square(d - y) / 10 + 1e12 * over, y <= x + over)
    best = solvers.solve(models.from_cvxpy(least(x), second, {d: ORDERS}))
    assert (best.objective, best.x[0], best.exact) == (pytest.approx(80), pytest.approx(70), True)


def test_an_infeasible_model_names_its_scenario_and_constraints():
    x, y, d = scalars()
    model = models.from_cvxpy(least(x, x <= 60), least(cp.square(y), y <= x, y >= d), {d: ORDERS})
    with pytest.raises(InputError, match=r"scenario \(d = 90\): x <= 60.0, y <= x, d <= y cannot"):
        solvers.solve(model)
    with pytest.raises(InputError, match=r"scenario \(d = 50\): y <= x, d <= y cannot hold"):
        solvers.recourse(model, [40], [[30]] * 5 + [[50]])
    torn = models.from_cvxpy(least(x), least(cp.square(y), cp.abs(x - d) <= 25), {d: ORDERS})
    with pytest.raises(InputError, match=r"scenarios \(d = [39]0\) and \(d = [39]0\)"):
        solvers.solve(torn)


def test_an_unbounded_model_names_what_can_grow():
    x, y, d = scalars()
    model = models.from_cvxpy(least(cp.square(x)), least((80 - d) * y, y >= x), {d: ORDERS})
    with pytest.raises(InputError, match=r"unbounded in the scenario \(d = 90\): y can move"):
        solvers.solve(model)


@pytest.mark.parametrize("money", [1e-8, 1, 1e8])
def test_integers_agree_with_enumeration(money):
    pytest.importorskip("pyscipopt")
    (x, _, d), extra = scalars(integer=True), cp.Variable(nonneg=True, integer=True)
    second = least(money * (11 * extra + cp.square(d - 7 * x - 4 * extra) / 9))
    model = models.from_cvxpy(least(money * 13 * x), second, {d: ORDERS})
    counts, demands = np.arange(25), np.array(list(ORDERS))[:, None, None]
    later = (11 * counts + (demands - 7 * counts[:, None] - 4 * counts) ** 2 / 9).min(axis=2)
    totals = 13 * counts + list(ORDERS.values()) @ later
    best = solvers.solve(model)
    assert (best.objective / money, best.exact) == (pytest.approx(totals.min()), True)
    assert best.x == [totals.argmin()]
    found = solvers.recourse(model, [3], demands[:, 0]).values
    assert found / money == pytest.approx(later[:, 3])


def test_an_inaccurate_answer_is_repaired_or_else_reported(monkeypatch):
    x, _, d = scalars()
    model, true = (
        models.from_cvxpy(least(x), least(cp.square(d - x)), {d: ORDERS}),
        interior._clarabel,
    )

    def blurred(conic, limits, as_given):
        status, step, *rest = true(conic, limits, as_given)
        return status, step + blur(as_given), *rest

    monkeypatch.setattr(interior, "_clarabel", blurred)
    blur = lambda as_given: 1e-2 * as_given  # noqa: E731
    best = solvers.solve(model)
    assert (best.objective, best.status) == (pytest.approx(529.75, rel=1e-8), "optimal")
    blur = lambda _: 1e-4  # noqa: E731
    best = solvers.solve(model)
    assert best.status == "inaccurate" and "coefficients range from" in best.notes[0]
    assert best.bound <= 529.75 and not best.exact
    blur = lambda _: 1.0  # noqa: E731
    with pytest.raises(SolverError, match="its status is Solved"):
        solvers.solve(model)


def test_a_solve_that_is_out_of_time_gives_a_value_that_its_decision_reaches():
    x, _, d = scalars()
    model = models.from_cvxpy(least(x), least(cp.square(d - x)), {d: stats.uniform(0, 100)})
    scenarios = model.sample(256, "mc", seed=1)
    hurried = solvers.solve(model, scenarios, time_limit=1e-9)
    reached = hurried.x[0] + np.mean((scenarios - hurried.x[0]) ** 2)
    assert hurried.objective == pytest.approx(reached)
    best = scenarios.mean() - 0.25 + scenarios.var()
    assert hurried.bound <= best < hurried.objective
    rough = solvers.solve(model, scenarios, tolerance=0.01)
    assert rough.bound <= best * (1 + 1e-7) and rough.objective == pytest.approx(best, rel=0.01)


def test_a_random_matrix_in_a_constraints_quadratic_form_goes_through_cvxpy():
    x, y, risk = cp.Variable(name="x"), cp.Variable(2), cp.Parameter((2, 2), PSD=True, name="risk")
    second = least(-2 * y[0] - x, cp.quad_form(y, risk) <= 1)
    laws = {risk: [[{1: 0.5, 4: 0.5}, {0: 1}], [{0: 1}, {1: 1}]]}
    model = models.from_cvxpy(least(cp.square(x)), second, laws)
    best = solvers.solve(model)
    assert best.objective == pytest.approx(-1.75, rel=1e-6)
    assert "slowest path" in best.notes[0]
    assert solvers.recourse(model, [1], [[4, 0, 0, 1]]).values == pytest.approx([-2])
    with pytest.raises(InputError, match=r"outside the domain that the Parameter declares \(PSD\)"):
        solvers.recourse(model, [1], [[-4, 0, 0, 1]])


def test_the_result_names_the_term_that_is_not_linear():
    x, _, d = scalars()
    model = models.from_cvxpy(least(x), least(cp.abs(x - d) + cp.exp(-x)), {d: ORDERS})
    assert solvers.solve(model).notes[0].endswith("because of exp(-x).")


def test_perfect_information_is_found_for_all_scenarios_at_once():
    x, _, d = scalars()
    model = models.from_cvxpy(least(x), least(cp.square(d - x)), {d: ORDERS})
    assert studies.value_of_information(model).evpi == pytest.approx(475)


def test_a_model_from_another_process_is_not_confused_by_cvxpys_numbering(monkeypatch):
    x, y, d = scalars()
    limit = y <= x
    second = least(cp.square(d - y) / 10, limit, limit)
    model = pickle.dumps(models.from_cvxpy(least(x), second, {d: ORDERS}))
    for start in range(x.id, cp.Variable().id, 8):
        monkeypatch.setattr(lin_utils.ID_COUNTER, "count", start)
        # The worst quarter is the order of 90, and x + (90 − x)² / 10 is least at 85.
        best = solvers.solve(pickle.loads(model), risk=1, level=0.75)
        assert best.objective == pytest.approx(87.5)
