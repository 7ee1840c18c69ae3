import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import InputError, ScenlabWarning


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


@pytest.mark.parametrize(
    ("name", "objective", "x"),
    [
        ("farmer", 108390, [170, 80, 250]),
        ("college-fund", -1.514085, [41.479, 13.521]),
        ("hydro", 8333.333, []),
    ],
)
def test_the_textbook_models_reach_their_published_optima(name, objective, x):
    model = models.load(name)
    best = solvers.solve(model)
    assert best.exact
    assert (best.objective, best.x) == (pytest.approx(objective), pytest.approx(x, abs=1e-3))
    assert solvers.sddp(model, seed=1).objective == pytest.approx(objective)
    assert model.truth.objective == pytest.approx(best.objective, rel=1e-8)
    assert model.truth.x == pytest.approx(best.x, abs=1e-7)


def test_the_farmers_information_has_its_published_value():
    found = studies.value_of_information(models.load("farmer"))
    assert (found.evpi, found.vss) == pytest.approx((7015.56, 1150), abs=0.01)


def week(t, stock, demands, curved):
    """Make, sell and store. A third of last week's demand comes back, and so is used again."""
    made, left = cp.Variable(nonneg=True, name="made"), cp.Variable(name="left")
    cost = (1 + t) * made + 0.2 * cp.pos(left) + 6 * cp.neg(left)
    returned = demands[t - 1] / 3 if t else 0
    cost += 0.05 * cp.square(made) if curved else 0
    return least(cost, left == stock + made + returned - demands[t], made <= 25), left


def on_paths_by_cvxpy(paths, weights, curved):
    nodes, cost, constraints = {(): 0}, 0, []
    for t in range(3):
        for history in dict.fromkeys(tuple(path[: t + 1]) for path in paths):
            problem, nodes[history] = week(t, nodes[history[:-1]], history, curved)
            chance = sum(w for p, w in zip(paths, weights, strict=True) if p[: t + 1] == history)
            cost += chance * problem.objective.expr
            constraints += problem.constraints
    return least(cost, *constraints).solve("CLARABEL")


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("joint", [False, True])
def test_a_random_first_stage_and_data_used_again_agree_with_the_tree_by_hand(joint, curved):
    demands, stages, stock = tuple(cp.Parameter(name=f"d{t}") for t in range(3)), [], 0
    for t in range(3):
        problem, stock = week(t, stock, demands, curved)
        stages.append(problem)
    if joint:
        paths, weights = [(9, 9, 9), (9, 30, 9), (9, 30, 45), (21, 30, 45)], [0.1, 0.2, 0.3, 0.4]
        laws = {demands: sampling.table(paths, weights)}
    else:
        paths, weights = list(itertools.product([9, 30], repeat=3)), [1 / 8] * 8
        laws = {demand: {9: 0.5, 30: 0.5} for demand in demands}
    model = models.from_stages(stages, laws)
    best, right = solvers.solve(model), on_paths_by_cvxpy(paths, weights, curved)
    assert (best.objective, best.exact, len(best.x)) == (pytest.approx(right), True, 0)
    assert weights @ solvers.recourse(model, [], paths).values == pytest.approx(right)


def test_a_convex_model_of_three_stages_is_sampled_stage_by_stage():
    """Each stage closes the gap to the sum so far; the optimum is Σ variance × a known factor."""
    x, y, a, b = cp.Variable(), cp.Variable(), cp.Parameter(name="a"), cp.Parameter(name="b")
    stages = [least(cp.square(x)), least(cp.square(y - x) + 0 * a), least(cp.square(a + b - y))]
    model = models.from_stages(stages, {a: stats.uniform(0, 6), b: stats.uniform(-3, 6)})
    best = solvers.solve(model, sampler="sobol", n=32, seed=1)
    # With y = (x + a) / 2 the cost is x² + E(a − x)² / 2 + Var b, which is least at x = 1.
    assert (best.objective, best.x[0]) == pytest.approx((7.5, 1), rel=0.02)
    assert best.scenarios == 32**2


def test_matrices_take_one_distribution_an_array_or_a_table():
    x, m, other = cp.Variable(), cp.Parameter((2, 2), name="m"), cp.Parameter(name="other")
    stages = [
        least(x, x >= 0),
        least(cp.sum(cp.multiply(np.array([[1, 10], [100, 1000]]), m)) + other),
    ]
    each = [[{1: 1}, {2: 1}], [{3: 1}, {4: 1}]]
    for laws, right in (
        ({m: {2: 1}, other: {0: 1}}, 2222),
        ({m: each, other: {0: 1}}, 4321),
        ({m: sampling.table([[[1, 2], [3, 4]]]), other: {0: 1}}, 4321),
        ({(other, m): sampling.table([[0.5, 1, 2, 3, 4]])}, 4321.5),
    ):
        assert solvers.solve(models.from_stages(stages, laws)).objective == pytest.approx(right)


def test_one_parameter_for_all_stages_is_known_at_once_and_the_user_is_told():
    need, x, y, z = cp.Parameter(2, name="need"), cp.Variable(), cp.Variable(), cp.Variable()
    stages = [least(x, x >= 0), least(y, y >= need[0]), least(3 * z, z >= 0, y + z >= need[1])]
    with pytest.warns(ScenlabWarning, match=r"All of need becomes known in the second stage"):
        model = models.from_stages(stages, {need: [{0: 1}, {0: 0.5, 8: 0.5}]})
    assert solvers.solve(model).objective == pytest.approx(4)


def test_bad_input_is_named():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    p, q = cp.Parameter(2, name="p"), cp.Parameter(name="q")
    first, second, law = least(x, x >= 0), least(y, y >= p), {1: 0.5, 2: 0.5}
    for stages, laws, message in [
        (first, {p: law}, "as a list of cvxpy Problems"),
        ([first, second], {p: sampling.table([[1, 2, 3]])}, r"3 columns.*p\[0\], p\[1\]"),
        ([first, second], {p: [law] * 3}, r"3 distributions.*p\[0\], p\[1\]"),
        ([first, second], {"p": law}, "Parameters themselves"),
        ([first, second, least(y + q)], {p: law}, "q has neither a distribution nor a value"),
        ([first, second], {p: law, q: law}, "No stage uses q"),
        ([first, second, least(-cp.abs(y))], {p: law}, "third stage is not convex"),
        ([least(x + y), least(0, y == x + q)], {q: law}, "y is used too early: the first stage"),
    ]:
        with pytest.raises(InputError, match=message):
            models.from_stages(stages, laws)


@pytest.mark.parametrize("curvature", [0, 0.01])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_stage_of_the_other_sense_is_subtracted(sign, curvature):
    x, y, d = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter()
    revenue, stock = 3 * y - (curvature * cp.square(y) if curvature else 0), y <= x
    senses = [cp.Minimize(x), cp.Maximize(revenue)]
    first, second = senses if sign > 0 else [-sense for sense in senses]
    with pytest.warns(ScenlabWarning, match="in the second stage is subtracted"):
        model = models.from_cvxpy(
            cp.Problem(first), cp.Problem(second, [stock, y <= d]), {d: {20: 0.5, 30: 0.5}}
        )
    assert solvers.solve(model).objective == pytest.approx(sign * (30 - 75 + 650 * curvature))
    later = solvers.recourse(model, [10], [[20]])
    assert later.values == pytest.approx([sign * (100 * curvature - 30)])
    assert later.dual(stock) == pytest.approx([3 - 20 * curvature], abs=1e-6)
