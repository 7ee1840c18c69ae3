import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from scenlab import models, solvers, studies
from scenlab.app.cli import scenlab
from scenlab.sampling import InputError
from support import ROOT

YEARS = [[3, 3.6, 24], [2.5, 3, 20], [2, 2.4, 16]]


def test_the_farmer_sells_and_buys_as_in_the_book():
    model = models.load("farmer")
    best = pickle.loads(pickle.dumps(solvers.solve(model)))
    assert best.decisions["acres"] == pytest.approx([170, 80, 250])
    later = solvers.recourse(model, best.x, YEARS)
    sold = [[310, 48, 6000, 0], [225, 0, 5000, 0], [140, 0, 4000, 0]]
    assert later.decisions["sell"] == pytest.approx(np.array(sold))
    assert later.decisions["buy"] == pytest.approx(np.array([[0, 0], [0, 0], [0, 48]]))
    assert list(later.decisions) == ["sell", "buy"]
    assert later.dual("feed[1]")[[0, 2]] == pytest.approx([150, 210])


CURVES = {
    "linear": lambda y, z: 0,
    "quadratic": lambda y, z: cp.sum_squares(y) / 9,
    "conic": lambda y, z: cp.norm(y, "fro"),
    "through cvxpy": lambda y, z: cp.abs(y[0, 0] + 1j * z),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("curve", CURVES)
def test_decisions_and_duals_are_cvxpys_own(curve, sign):
    x, y, z = cp.Variable(2, name="x"), cp.Variable((2, 3), name="y"), cp.Variable(name="z")
    d, sense = cp.Parameter(3, name="d"), cp.Minimize if sign > 0 else cp.Maximize
    costs = np.array([[1.0, 2.3, 4.1], [3.7, 2.9, 5.9]])
    constraints = [y >= costs / 50, cp.sum(y, 1) <= x, d == cp.sum(y, 0), cp.NonNeg(z - y[1, 2])]
    cost = cp.sum(cp.multiply(costs, y)) + z + CURVES[curve](y, z)
    first, second = cp.Problem(sense(sign * cp.sum(x))), cp.Problem(sense(sign * cost), constraints)
    model = models.from_cvxpy(first, second, {d: stats.uniform(1, 2)})
    scenarios = model.sample(2, seed=1)
    later = solvers.recourse(model, [3.1, 9], scenarios)
    assert bool(later.notes) == (curve != "linear")
    for row, d.value in enumerate(scenarios):
        cp.Problem(second.objective, [*constraints, x == [3.1, 9]]).solve("CLARABEL")
        for variable in (y, z):
            assert later.decisions[variable.name()][row] == pytest.approx(variable.value, abs=1e-3)
        for constraint in constraints:
            assert later.dual(constraint).shape == (2, *constraint.shape)
            assert later.dual(constraint)[row] == pytest.approx(constraint.dual_value, abs=1e-3)
    with pytest.raises(InputError, match="none of the second stage's constraints"):
        later.dual(z >= 0)


def test_the_duals_of_cones_are_cvxpys_own():
    x, d = cp.Variable(name="x"), cp.Parameter(name="d")
    y, matrix = cp.Variable(2), cp.Variable((2, 2), symmetric=True, name="matrix")
    ball, floor = cp.SOC(d, y), matrix >> np.array([[1, 2], [2, -1]]) * d
    cost = [3, 4] @ y + cp.trace(np.array([[2, 1], [1, 3]]) @ matrix)
    second = cp.Problem(cp.Minimize(cost), [ball, floor])
    later = solvers.recourse(
        models.from_cvxpy(cp.Problem(cp.Minimize(x)), second, {d: {2: 1}}), [0], [[2]]
    )
    d.value = 2
    second.solve("CLARABEL")
    assert later.decisions["matrix"][0] == pytest.approx(matrix.value, abs=1e-5)
    assert later.dual(floor)[0] == pytest.approx(floor.dual_value, abs=1e-5)
    for ours, theirs in zip(later.dual(ball), ball.dual_value, strict=True):
        assert ours.ravel() == pytest.approx(np.ravel(theirs), abs=1e-4)


def test_what_is_found_on_demand_belongs_to_the_parameters_of_then():
    x, y, d, price = cp.Variable(), cp.Variable(), cp.Parameter(), cp.Parameter(value=2.0)
    need = y >= d - x
    second = cp.Problem(cp.Minimize(price * y), [need])
    later = solvers.recourse(
        models.from_cvxpy(cp.Problem(cp.Minimize(x)), second, {d: {1: 1}}), [0], [[1]]
    )
    price.value = 5
    assert later.dual(need) == pytest.approx([2])


@pytest.mark.parametrize("source", ["apl1p", ROOT / "examples" / "bakery"])
def test_other_models_go_by_the_names_of_columns_and_rows(source):
    model = models.load(source)
    best, stage = solvers.solve(model), model.stages[1]
    assert best.decisions == dict(zip(model.decision_names, best.x, strict=True))
    scenarios = model.sample(8, seed=1)
    later = solvers.recourse(model, best.x, scenarios)
    decided = np.column_stack([later.decisions[name] for name in stage.columns])
    costs = stage.cost + stage.shift(3, scenarios)
    assert model.sign * (costs * decided).sum(axis=1) == pytest.approx(later.values)
    duals = np.column_stack([later.dual(name) for name in stage.rows])
    assert np.abs(duals) == pytest.approx(np.abs(later.duals))
    assert (duals[:, stage.row_lower != stage.row_upper] >= 0).all() and duals.any()


@pytest.mark.parametrize("curvature", [1e-9])
def test_the_recourse_of_many_stages_has_decisions_too(curvature):
    x, y, z = (cp.Variable(name=name, nonneg=True) for name in "xyz")
    price, need = cp.Parameter(name="price"), cp.Parameter(name="need")
    last = 9 * z + (curvature * cp.square(z) if curvature else 0)
    stages = [cp.Problem(cp.Minimize(cost)) for cost in (3 * x, price * y)]
    stages.append(cp.Problem(cp.Minimize(last), [x + y + z >= need]))
    model = models.from_stages(stages, {price: {1: 0.5, 5: 0.5}, need: {10: 0.5, 20: 0.5}})
    later = solvers.recourse(model, [4], [[1, 10], [5, 20]])
    assert later.decisions["y"] == pytest.approx([16, 6], abs=1e-5)
    assert later.decisions["z"] == pytest.approx([0, 10], abs=1e-5)
    with pytest.raises(InputError, match="two-stage model has duals"):
        later.dual("anything")


def test_the_command_writes_one_row_of_decisions_a_scenario(tmp_path):
    result = CliRunner().invoke(
        scenlab, ["solve", "farmer", "--write-decisions", str(tmp_path / "d.csv")]
    )
    assert result.exit_code == 0
    table = pd.read_csv(tmp_path / "d.csv")
    assert table["buy[1]"].tolist() == pytest.approx([0, 0, 48])
    assert table["acres[2]"].tolist() == pytest.approx([250] * 3)
    assert table["weight"] @ table["objective"] == pytest.approx(108390)


@pytest.mark.parametrize("kind", ["linear", "conic", "cvxpy"])
def test_a_variable_finds_its_own_values_whatever_its_name(kind):
    a, b, y, z = (cp.Variable(2, name="v") for _ in range(4))
    d, s = cp.Parameter(), cp.Variable(nonneg=True)
    extra = {"linear": s, "conic": cp.square(s), "cvxpy": cp.perspective(cp.square(y[0] - d), s)}
    first = cp.Problem(cp.Minimize(0), [a == [1, 2], b == [3, 4]])
    second = cp.Problem(cp.Minimize(extra[kind]), [y == a * d, z == b * d, s == 1])
    model = models.from_cvxpy(first, second, {d: {1: 0.5, 2: 0.5}})
    for result in (pickle.loads(pickle.dumps(solvers.solve(model))), studies.certify(model)):
        assert result.decisions[a] == pytest.approx([1, 2], abs=1e-6)
        assert result.decisions[b] == pytest.approx([3, 4], abs=1e-6)
        assert list(result.decisions) == ["v", "v (2)"]
        assert b in result.decisions and result.decisions.get(y) is None
        with pytest.raises(KeyError, match="none of these decisions"):
            result.decisions[y]
    later = solvers.recourse(model, [1, 2, 3, 4], [[2]]).decisions
    assert later[z] == pytest.approx(np.array([[6, 8]]), abs=1e-6)


def test_a_variable_picks_its_own_stage_where_a_name_recurs():
    level = [cp.Variable(name="level") for _ in range(3)]
    rain = [cp.Parameter() for _ in range(2)]
    stages = [cp.Problem(cp.Minimize(level[0]), [level[0] == 1])]
    stages += [
        cp.Problem(cp.Minimize(level[t + 1]), [level[t + 1] == level[t] + rain[t]]) for t in (0, 1)
    ]
    model = models.from_stages(stages, {leaf: {1: 0.5, 2: 0.5} for leaf in rain})
    paths = [[1, 2], [2, 2]]
    run = solvers.sddp(model, seed=1).policy.simulate(paths)
    assert run.decisions["level"].shape == (2, 3)
    assert run.decisions[level[1]] == pytest.approx([2, 3])
    assert run.decisions[2][level[2]] == pytest.approx([4, 5])
    assert solvers.recourse(model, [1], paths).decisions[level[2]] == pytest.approx([4, 5])
