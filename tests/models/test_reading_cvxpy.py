import pickle

import cvxpy as cp
import numpy as np
import pytest
from random_dcp import AFFINE, CONIC, PIECEWISE, QUADRATIC, SHAPES, RandomProgram
from scipy import stats

from scenlab import models, sampling, solvers, studies
from scenlab.models.stage import Kind
from scenlab.sampling import InputError, ScenlabWarning
from scenlab.solvers.backends import backend_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:The problem ")
SALES = {30: 0.25, 50: 0.5, 90: 0.25}


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def scalars():
    x, y = cp.Variable(name="x", nonneg=True), cp.Variable(name="y")
    return x, y, cp.Parameter(name="d")


@pytest.mark.parametrize("index", range(len(AFFINE)))
def test_an_affine_expression_has_the_value_that_cvxpy_gives_it(index):
    x, weights = cp.Variable(3), np.array([1, 10, 100])
    data = {name: cp.Parameter(shape, name=name, nonneg=True) for name, shape in SHAPES.items()}
    cost = weights @ AFFINE[index](x, data) + sum(cp.sum(leaf) for leaf in data.values())
    laws = dict.fromkeys(data.values(), stats.uniform(1, 1))
    model = pickle.loads(pickle.dumps(models.from_cvxpy(least(cp.sum(x)), least(cost), laws)))
    assert backend_for(model).linear
    x.value, scenarios, right = [0.3, -1.1, 2.3], model.sample(2, seed=index), []
    for row in scenarios:
        for leaf, value in zip(data.values(), np.split(row, [1, 2, 5]), strict=True):
            leaf.value = value.reshape(leaf.shape)
        right.append(cost.value)
    assert solvers.recourse(model, x.value, scenarios).values == pytest.approx(right, rel=1e-10)


KINDS = {"piecewise": PIECEWISE, "quadratic": QUADRATIC, "conic": CONIC}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))]
)
def test_a_random_convex_model_agrees_with_cvxpy(kind, seed):
    program = RandomProgram(seed, KINDS[kind])
    model, x = program.model, np.array([0.4, -1.2, 0.9])
    scenarios = model.sample(2, seed=seed)
    assert backend_for(model).linear == (kind == "piecewise")
    close = {"rel": 2e-6, "abs": 2e-6}
    found = solvers.recourse(model, x, scenarios).values
    assert found == pytest.approx(program.recourse(x, scenarios), **close)
    found = solvers.solve(model, scenarios).objective
    assert found == pytest.approx(program.optimum(scenarios), **close)


def test_a_product_on_the_first_stage_leaves_the_recourse_matrix_fixed():
    (x, y, a), b = scalars(), cp.Parameter(name="b")
    second = least(y, y >= 40 - a * (b * x) / (1 + a), y <= 1e12)
    model = models.from_cvxpy(least(x), second, {a: stats.uniform(), b: stats.uniform()})
    assert set(model.stages[1].random["kind"]) == {Kind.LINK}
    assert solvers.recourse(model, [30], [[1, 0.5], [0.25, 1]]).values == pytest.approx([32.5, 34])


@pytest.mark.parametrize("limit", [1e9, 1e15, 1e20, np.inf])
def test_a_slack_limit_hides_no_small_coefficient(limit):
    x, y, d = scalars()
    second = least(-4 * y, y <= x, y <= d, 1e-4 * y <= 4e-3, y <= limit + d, -y <= limit)
    model = models.from_cvxpy(least(x), second, {d: SALES})
    assert solvers.recourse(model, [80], [[30], [90]]).values == pytest.approx([-120, -160])


def test_parameters_in_bounds_follow_the_scenario():
    x, _, d = scalars()
    y, z = cp.Variable(2, bounds=[d - 40, d], nonneg=True), cp.Variable(bounds=[None, d * d])
    model = models.from_cvxpy(least(x), least(y[0] - 2 * y[1] - z, y[1] <= x), {d: SALES})
    found = solvers.recourse(model, [60], [[30], [90]]).values
    assert found == pytest.approx([0 - 60 - 900, 50 - 120 - 8100])


ATTRIBUTES = {
    "symmetric": {"symmetric": True, "bounds": [-4, 4]},
    "PSD": {"PSD": True},
    "NSD": {"NSD": True},
    "diag": {"diag": True},
    "sparsity": {"sparsity": ([0, 1], [1, 1])},
    "partly integer": {"integer": ([0, 1], [1, 0])},
    "partly boolean": {"boolean": ([0], [1])},
    "nonneg integer": {"integer": True, "nonneg": True},
    "nonpos": {"nonpos": True},
}


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY")
@pytest.mark.parametrize("stage", [0, 1])
@pytest.mark.parametrize("attribute", ATTRIBUTES)
def test_a_variable_keeps_to_its_attributes(attribute, stage):
    matrix, (x, _, d) = cp.Variable((2, 2), **ATTRIBUTES[attribute]), scalars()
    target, weights = np.array([[0.4, 2.7], [-1.3, -0.6]]), np.array([[1, 2], [3, 4]])

    def miss(scale):
        return cp.sum(cp.multiply(weights, cp.abs(matrix - scale * target)))

    first = least(x + 0 * cp.sum(matrix)) if stage == 0 else least(x)
    best = solvers.solve(models.from_cvxpy(first, least(miss(d)), {d: {1: 1}}))
    # cvxpy 1.9.0 is itself wrong on a partly boolean matrix. Only the entry that aims at 2.7 misses.
    right = 2 * (2.7 - 1) if attribute == "partly boolean" else least(miss(1)).solve()
    assert best.objective == pytest.approx(right, abs=2e-4)
    assert len(best.x) == (5, 1)[stage]


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_decision_is_judged_alike_in_any_unit(unit, curvature):
    x, d = cp.Variable(2, name="x", nonneg=True), cp.Parameter(name="d")
    count = cp.Variable(name="count", nonneg=True, integer=True)
    size = cp.norm(x) if curvature else cp.sum(x)
    first = least(cp.sum(x) + count, size <= 5 * unit, x[0] <= 1e12 * unit)
    model = models.from_cvxpy(first, least(cp.pos(d - x[0])), {d: {unit: 0.5, 3 * unit: 0.5}})
    for fine in ([5 * unit * (1 + 1e-7), 0, 2], [-1e-9 * unit, 0, 2 + 1e-9]):
        assert model.violation(np.array(fine)) is None
    assert "at least 0" in model.violation(np.array([-0.01 * unit, unit, 0]))
    assert "<= " in model.violation(np.array([5.01 * unit, 0, 0]))
    assert "count must be a whole" in model.violation(np.array([0, 0, 2.5]))
    assert "count is -2" in model.violation(np.array([0, 0, -2.0]))


def test_a_sign_is_enforced_where_convexity_rests_on_it():
    (x, _, _), fine = scalars(), cp.Parameter(name="fine", nonneg=True)
    d = cp.Parameter(name="d", nonneg=True)
    with pytest.warns(ScenlabWarning, match="gives d values such as -"):
        laws = {fine: stats.uniform(), d: stats.norm(5, 4)}
        model = models.from_cvxpy(least(x), least(fine * cp.abs(d - x)), laws)
    assert solvers.recourse(model, [1], [[2, -3]]).values == pytest.approx([8])
    with pytest.raises(InputError, match=r"fine the value -2\.0, outside the domain"):
        solvers.recourse(model, [1], [[-2, 3]])


def test_an_undefined_coefficient_names_its_term_and_scenario():
    x, y, d = scalars()
    model = models.from_cvxpy(least(x), least(y, y >= x / d), {d: SALES})
    with pytest.raises(InputError, match=r"x / d has no finite value in the scenario \(d = 0\)"):
        solvers.recourse(model, [1], [[2], [0]])


@pytest.mark.parametrize("curvature", [0, 1e-9])
def test_a_fixed_parameter_has_its_current_value(curvature):
    (x, y, d), cost, room = scalars(), cp.Parameter(value=1.0), cp.Parameter(value=100.0)
    second = least(-5 * y + (curvature * cp.square(y) if curvature else 0), y <= x, y <= d)
    model = models.from_cvxpy(least(cost * x, x <= room), second, {d: SALES})
    edited = models.load(model, replace={"d": {10: 1}})
    for cost.value, x_best, best in ((1, 90, -185), (2, 50, -125), (1, 90, -185)):
        assert solvers.solve(model).objective == pytest.approx(best, abs=1e-4)
        assert solvers.solve(edited).objective == pytest.approx(10 * cost.value - 50, abs=1e-4)
        assert solvers.solve(pickle.loads(pickle.dumps(model))).x == pytest.approx([x_best])
        at_the_optimum = studies.estimate(model, n=64, seed=1).value
        assert at_the_optimum == pytest.approx(best - cost.value * x_best, abs=1e-3)
    room.value = 20
    with pytest.raises(InputError, match="x is infeasible"):
        solvers.recourse(model, [50], [[30]])


def test_rows_and_columns_are_named_as_the_user_wrote_them():
    x, _, d = scalars()
    sold = cp.Variable((2, 2), name="sold")
    limits = (sold <= x).set_label("stock"), cp.sum(sold) == d
    stage = models.from_cvxpy(least(x), least(cp.abs(sold[0, 1]), *limits), {d: SALES}).stages[1]
    assert stage.columns[:2] == ("sold[0,0]", "sold[0,1]")
    assert stage.rows == (
        "Sum(sold) == d",
        "abs(sold[0, 1])",
        "abs(sold[0, 1]) (2)",
        *(f"stock[{index}]" for index in ("0,0", "1,0", "0,1", "1,1")),
    )


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_a_piecewise_linear_first_stage_is_linear_and_shows_only_its_own_variables(unit, method):
    x, d = cp.Variable(3, name="x"), cp.Parameter(3, name="d")
    scenarios = np.random.default_rng(1).uniform(0, 10, (6, 3))

    def first(unit):
        cost = cp.norm1(x - 4 * unit) / 3 + cp.max(x) + cp.sum_largest(x, 2) / 5
        return least(cost, cp.norm_inf(cp.diff(x)) <= unit / 2, cp.sum(cp.abs(x)) <= 17 * unit)

    laws = {d: sampling.table(scenarios * unit)}
    model = models.from_cvxpy(first(unit), least([1, 2, 4] @ cp.pos(d - x)), laws)
    best = solvers.solve(model, method=method)
    assert (best.method, best.names, best.notes) == (method, ("x[0]", "x[1]", "x[2]"), ())
    later = sum([1, 2, 4] @ cp.pos(row - x) for row in scenarios) / 6
    assert best.objective / unit == pytest.approx((first(1) + least(later)).solve())
    x.value = np.array([3, 3.2, 2.9])
    cost = backend_for(model).first_stage_cost(x.value * unit)
    assert cost / unit == pytest.approx(first(1).objective.value)
    found = solvers.recourse(model, x.value * unit, scenarios * unit)
    assert found.values.mean() / unit == pytest.approx(later.value)
    assert found.subgradients == pytest.approx(-np.array([1, 2, 4]) * (scenarios > x.value))
    run = solvers.sddp(model, seed=1)
    assert run.x.shape == run.cuts[0].x.shape == (3,)
    assert run.policy.simulate(scenarios * unit).costs.mean() == pytest.approx(best.objective)
    with pytest.raises(InputError, match="it breaks norm_inf"):
        solvers.recourse(model, np.array([3, 4, 4]) * unit, scenarios)
