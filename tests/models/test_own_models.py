import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.models.linear import LinearModel
from scenlab.sampling import InputError
from support import ROOT, assert_near


def by_cvxpy(second, x_variable, x, parameters, scenario):
    """The user's own second stage, solved as they wrote it."""
    for parameter, value in zip(parameters, scenario, strict=True):
        parameter.value = value
    return cp.Problem(second.objective, [*second.constraints, x_variable == x]).solve(
        solver="CLARABEL"
    )


def shapes():
    """Second stages as (objective, constraints, whether it is linear)."""
    return {
        "hinge": lambda x, y, a, b: (
            cp.Minimize(3 * cp.sum(cp.pos(a - x)) + cp.abs(b - x[0])),
            [],
            True,
        ),
        "random cost on x": lambda x, y, a, b: (
            cp.Minimize(b * x[1] - 2 * x[0] + cp.sum(y) + 4 * a + 1),
            [y >= a - x, y >= 0],
            True,
        ),
        "random matrices": lambda x, y, a, b: (
            cp.Minimize(cp.sum(y)),
            [b * y + a * x >= 3, y >= 0, y[0] == y[1] + a],
            True,
        ),
        "maximum": lambda x, y, a, b: (cp.Maximize(b * cp.sum(y) - 1), [y <= x, y <= a], True),
        "product of data": lambda x, y, a, b: (
            cp.Minimize(3 * cp.sum(y)),
            [y >= a * b - x, y >= 0],
            True,
        ),
        "quadratic": lambda x, y, a, b: (cp.Minimize(b * cp.sum_squares(y)), [y >= a - x], False),
    }


@pytest.mark.filterwarnings("ignore:You are solving a parameterized")
@pytest.mark.parametrize("shape", shapes())
def test_a_cvxpy_model_means_what_it_says(shape):
    x, y = cp.Variable(2, nonneg=True, name="x"), cp.Variable(2)
    a, b = cp.Parameter(name="a"), cp.Parameter(name="b", nonneg=True)
    objective, constraints, linear = shapes()[shape](x, y, a, b)
    sign = -1 if isinstance(objective, cp.Maximize) else 1
    first, second = (
        cp.Problem(type(objective)(sign * (x[0] + 0.5 * x[1] + 2)), [cp.sum(x) <= 3]),
        cp.Problem(objective, constraints),
    )
    model = models.from_cvxpy(first, second, {a: stats.uniform(0, 2), b: stats.uniform(1, 1)})
    assert isinstance(model, LinearModel) == linear
    assert (model.names, model.decision_names) == (("a", "b"), ("x[0]", "x[1]"))

    scenarios, at, step = model.sample(8, seed=1), np.array([0.61, 0.83]), np.array([1e-3, 0])
    result = solvers.recourse(model, at, scenarios)
    here, ahead, behind = (
        np.array([by_cvxpy(second, x, point, (a, b), s) for s in scenarios])
        for point in (at, at + step, at - step)
    )
    assert result.values == pytest.approx(here, abs=1e-6)
    assert result.subgradients[:, 0] == pytest.approx((ahead - behind) / 2e-3, abs=1e-3)

    solution = solvers.solve(model, scenarios)
    total = sign * (solution.x @ [1, 0.5] + 2) + np.mean(
        [by_cvxpy(second, x, solution.x, (a, b), s) for s in scenarios]
    )
    assert solution.objective == pytest.approx(total, abs=1e-5)
    assert sign * solution.objective <= at @ [1, 0.5] + 2 + sign * here.mean()
    with pytest.raises(InputError, match="x is infeasible"):
        solvers.recourse(model, [3, 3], scenarios)


def net_sales(demand, returns):
    x, y = cp.Variable(nonneg=True, name="x"), cp.Variable()
    d, r = cp.Parameter(name="demand"), cp.Parameter(name="returns")
    second = cp.Problem(cp.Minimize(-2 * y), [y <= x, y <= cp.pos(d - r)])
    return models.from_cvxpy(cp.Problem(cp.Minimize(x)), second, {d: demand, r: returns})


@pytest.mark.filterwarnings("ignore:You are solving a parameterized")
@pytest.mark.parametrize(
    ("demand", "returns"),
    [
        (stats.norm(100, 20), stats.norm(20, 20)),
        ({50: 0.001, 100: 0.999}, {10: 0.999, 90: 0.001}),
    ],
)
def test_a_rare_bend_in_the_data_is_not_taken_for_a_line(demand, returns):
    found = solvers.recourse(net_sales(demand, returns), [30], [[50, 90], [100, 90], [100, 10]])
    assert found.values == pytest.approx([0, -20, -60], abs=1e-6)


def test_a_bend_in_the_data_is_followed_beyond_the_distribution():
    model = net_sales(stats.uniform(80, 40), stats.uniform(0, 20))
    assert isinstance(model, LinearModel)
    assert solvers.recourse(model, [90], [[85, 15], [50, 90]]).values == pytest.approx([-140, 0])


def test_a_convex_model_meets_its_closed_form_by_every_method():
    x, target = cp.Variable(name="x"), cp.Parameter(name="target")
    model = models.from_cvxpy(
        cp.Problem(cp.Minimize(x), [x >= -9, x <= 9]),
        cp.Problem(cp.Minimize(cp.square(x - target))),
        {target: {1: 0.5, 3: 0.5}},
    )
    assert solvers.solve(model).x == pytest.approx([1.5], abs=1e-4)
    assert solvers.sddp(model).objective == pytest.approx(2.75, abs=1e-5)
    assert studies.value_of_information(model).evpi == pytest.approx(1, abs=1e-5)


def test_matrices_vectors_and_integers():
    x, demand = cp.Variable((2, 2), integer=True, name="x"), cp.Parameter(2, name="d")
    costs = np.array([[1, 2], [4, 3]])
    first = cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, x))), [x >= 0])
    second = cp.Problem(cp.Minimize(10 * cp.sum(cp.pos(demand - cp.sum(x, axis=1)))))
    model = models.from_cvxpy(
        first, second, {demand: stats.multivariate_normal([2.5, 4.5], [[1, 0.5], [0.5, 1]])}
    )
    solution = solvers.solve(model, [[2.5, 4.5]])
    assert solution.objective == pytest.approx(costs.min(axis=1) @ [3, 5])
    assert np.sum(costs * solution.x.reshape(2, 2)) == pytest.approx(solution.objective)
    by_cuts = solvers.solve(model, [[2.5, 4.5]], method="lshaped")
    assert by_cuts.objective == pytest.approx(solution.objective)


def test_what_cannot_work_is_refused_with_the_reason():
    x, y, p, q = cp.Variable(), cp.Variable(), cp.Parameter(name="p"), cp.Parameter(name="q")
    first, normal = cp.Problem(cp.Minimize(x), [x >= 0]), {p: stats.norm()}
    for stages, message in [
        ((first, cp.Problem(cp.Minimize(x * y + p))), "second stage is not convex"),
        ((first, cp.Problem(cp.Minimize(y), [y >= p + q])), "q has neither"),
        ((first, cp.Problem(cp.Minimize(y), [y >= 0])), "does not use p"),
        (
            (cp.Problem(cp.Minimize(p * x)), cp.Problem(cp.Minimize(y), [y >= p])),
            "before p is known",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            models.from_cvxpy(*stages, normal)


def test_a_plain_function_is_estimated_but_not_solved():
    model = models.from_function(
        lambda rows: rows[:, 0] * rows[:, 1], {"a": stats.uniform(), "b": "normal(4, 1)"}
    )
    assert_near(studies.estimate(model, seed=1), 2)
    with pytest.raises(InputError, match="nothing to solve"):
        solvers.solve(model, n=8)


def test_a_python_file_is_loaded_and_its_mistakes_are_placed(tmp_path):
    assert isinstance(models.load(ROOT / "examples" / "farm.py"), LinearModel)
    for text, message in (
        ("x = 1\ny = x / 0\n", r"m\.py, line 2: ZeroDivisionError"),
        ("x = 1\n", "must define `model`"),
    ):
        (tmp_path / "m.py").write_text(text)
        with pytest.raises(InputError, match=message):
            models.load(tmp_path / "m.py")
