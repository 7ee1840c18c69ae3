"""A convex model has one answer however it is written, and its duals and time limit hold."""

import time

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, solvers
from scenlab.solvers.execution.limits import Limits, OutOfTime
from scenlab.solvers.forms.other_solvers import optimise

SIZE = 6
PLACES = np.arange(SIZE)
PRICES = 1 + PLACES / SIZE
TURN = np.cos(np.pi * np.outer(PLACES, PLACES + 0.5) / SIZE)
# The share of each source that reaches each place.
REACH = {
    "kernel": np.exp(-9.0 * np.subtract.outer(PLACES, PLACES) ** 2),
    "useless sources": np.exp(-9.0 * np.subtract.outer(PLACES, 2 * PLACES) ** 2),
    "unreached places": np.exp(-9.0 * np.subtract.outer(2 * PLACES, PLACES) ** 2),
    "residue": TURN @ np.linalg.inv(TURN),
}
LOSSES = {
    "squares": lambda short: PRICES @ cp.square(short),
    "norm": lambda short: cp.norm(cp.multiply(PRICES**4, short)),
    "power": lambda short: PRICES @ cp.power(cp.abs(short), 1.3),
    "exponential": lambda short: PRICES @ cp.exp(short),
}
NEEDS = np.array(
    [
        [0.64, 0.27, 0.04, 0.02, 0.81, 0.91],
        [0.61, 0.73, 0.54, 0.94, 0.82, 0.00],
        [0.86, 0.03, 0.73, 0.18, 0.86, 0.54],
        [0.30, 0.42, 0.03, 0.12, 0.67, 0.65],
    ]
)
NAMES = [[f"used{j}" for j in PLACES], ["north", "south", "east", "west", "port", "hub"]]
TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
pytestmark = pytest.mark.filterwarnings("ignore:::cvxpy", "ignore:Solution may be inaccurate")


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def coverage(loss, reach, unit, names=None, order=PLACES, integer=False):
    """With names, each source has a scalar variable and a constraint, made in this order."""
    x, need = cp.Variable(SIZE, nonneg=True, integer=integer), cp.Parameter(SIZE)
    step = 0.25 if integer else 1 / unit
    if names is None:
        used = cp.Variable(SIZE, nonneg=True)
        limits, covered = [used <= step * unit * x], reach @ used
    else:
        used = {j: cp.Variable(nonneg=True, name=names[j]) for j in order}
        limits = [used[j] <= step * unit * x[j] for j in order]
        covered = sum(reach[:, j] * used[j] for j in order)
    stages = [least(0.1 * step * cp.sum(x)), least(LOSSES[loss]((need - covered) / unit), *limits)]
    return models.from_stages(stages, {need: sampling.table(unit * NEEDS)})


def coverage_by_cvxpy(loss, reach):
    """In plain units, and without the tiny entries."""
    x, used = cp.Variable(SIZE, nonneg=True), cp.Variable(NEEDS.shape, nonneg=True)
    short = NEEDS - used @ (reach * (np.abs(reach) > 1e-11)).T
    total = 0.1 * cp.sum(x) + sum(LOSSES[loss](row) for row in short) / len(NEEDS)
    return least(total, *(row <= x for row in used)).solve("CLARABEL", **TIGHT)


def check_every_wording(loss, reach, unit):
    right = pytest.approx(coverage_by_cvxpy(loss, REACH[reach]), rel=2e-6)
    for names, order in ((None, PLACES), (NAMES[0], PLACES), (NAMES[1], [4, 1, 5, 0, 3, 2])):
        model = coverage(loss, REACH[reach], unit, names, order)
        best = solvers.solve(model)
        assert (best.objective, best.exact) == (right, True)
        later = solvers.recourse(model, best.x, unit * NEEDS).values
        assert 0.1 * best.x.sum() / unit + later.mean() == right


@pytest.mark.parametrize(("loss", "reach"), list(zip(LOSSES, REACH, strict=True)))
@pytest.mark.parametrize("unit", [1, 1e7])
def test_names_order_and_scalars_change_nothing(loss, reach, unit):
    check_every_wording(loss, reach, unit)


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("reach", REACH)
@pytest.mark.parametrize("unit", [1e-8, 1e-4, 1, 1e4, 1e8])
def test_names_order_and_scalars_change_nothing_in_any_model(loss, reach, unit):
    check_every_wording(loss, reach, unit)


@pytest.mark.parametrize("reach", ["useless sources", "residue"])
@pytest.mark.parametrize("unit", [1, 1e7])
def test_tiny_entries_change_no_integer_optimum(reach, unit):
    pytest.importorskip("pyscipopt")
    x, used = cp.Variable(SIZE, nonneg=True, integer=True), cp.Variable(NEEDS.shape, nonneg=True)
    short = NEEDS - used @ (REACH[reach] * (np.abs(REACH[reach]) > 1e-11)).T
    total = 0.025 * cp.sum(x) + cp.sum(cp.square(short) @ PRICES) / len(NEEDS)
    right = least(total, *(row <= x / 4 for row in used)).solve("SCIP")
    for names in (None, NAMES[1]):
        best = solvers.solve(coverage("squares", REACH[reach], unit, names, integer=True))
        assert (best.objective, best.exact) == (pytest.approx(right, rel=2e-5), True)


@pytest.mark.parametrize("constant", [0, 1e6, 1e8, 1e11])
@pytest.mark.parametrize("stages", [2, 3])
def test_a_large_constant_moves_no_risk_averse_decision(constant, stages):
    """The worst quarter is the order of 90, and x + (90 − x)² / 10 is least at 85."""
    x, y, order = cp.Variable(), cp.Variable(), cp.Parameter()
    problems = [least(x), least(cp.square(order - y) / 10 + constant, y <= x)]
    problems += [least(cp.square(cp.Variable()) + constant)] * (stages - 2)
    model = models.from_stages(problems, {order: {30: 0.25, 50: 0.5, 90: 0.25}})
    best = solvers.solve(model, risk=1, level=0.75)
    assert (best.x[0], best.exact) == (pytest.approx(85, abs=1e-2), True)
    assert best.objective - (stages - 1) * constant == pytest.approx(87.5, abs=1e-4)


def priced_first_stage(x):
    """One constraint of each kind, all binding."""
    return cp.sum_squares(x - 1) / 5, [
        cp.sum(x) == 9,
        x[:2] <= [1.5, 9],
        x[2] >= 1 + x[0],
        cp.norm(x[1:3]) <= 3.2,
        cp.SOC(x[4] + 1, x[2:4]),
    ]


@pytest.mark.parametrize("path", ["conic", "cvxpy"])
@pytest.mark.parametrize("risk", [0, 0.5])
@pytest.mark.parametrize(("stages", "sign"), [(2, 1), (2, -1), (3, 1)])
def test_first_stage_duals_are_those_of_cvxpys_extensive_form(path, risk, stages, sign):
    def problem(cost, constraints):
        return cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), constraints)

    def later(x, d):
        y, s = cp.Variable(5), cp.Variable(nonneg=True)
        cost = cp.sum_squares(y - d * np.array([3, 3, 1, 3, 0]))
        extra = cp.perspective(cp.square(y[0] - d), s) + s if path == "cvxpy" else 0
        return cost + extra, [y <= x]

    x, d = cp.Variable(5), cp.Parameter()
    cost, constraints = priced_first_stage(x)
    problems = [problem(cost, constraints), problem(*later(x, d))]
    problems += [problem(cp.square(cp.Variable()), [])] * (stages - 2)
    best = solvers.solve(models.from_stages(problems, {d: {1: 0.5, 2: 0.5}}), risk=risk, level=0.5)
    assert any("slowest path" in note for note in best.notes) == (path == "cvxpy")
    (low, one), (high, other) = later(x, 1), later(x, 2)
    # The worst half is the larger demand. Stated as a maximum, Clarabel cannot reach `TIGHT`.
    total = cost + (1 - risk) * (low + high) / 2 + risk * high
    reference = problem(total, constraints + one + other)
    right = reference.solve("CLARABEL", **TIGHT)
    assert reference.status == cp.OPTIMAL and high.value > 2 * low.value
    assert best.objective == pytest.approx(right, rel=1e-6)
    for constraint in constraints:
        found, wanted = best.dual(constraint), constraint.dual_value
        pairs = zip(found, wanted, strict=True) if isinstance(wanted, list) else [(found, wanted)]
        for ours, theirs in pairs:
            assert np.ravel(ours) == pytest.approx(np.ravel(theirs), abs=5e-4)


@pytest.mark.parametrize(
    ("path", "n"), [("cvxpy", 4096), pytest.param("conic", 2**15, marks=pytest.mark.slow)]
)
def test_the_time_limit_holds(path, n):
    """A generalised power cone has no conic data. Without a limit, both take far longer."""
    x, y, z = cp.Variable(bounds=[0, 5]), cp.Variable(2), cp.Variable(3, nonneg=True)
    d, inputs, shares = cp.Parameter(2), cp.hstack([x, z[0], z[1]]), np.array([0.3, 0.3, 0.4])
    cones = {
        "cvxpy": cp.PowConeND(inputs, y[0], shares),
        "conic": y[0] <= cp.geo_mean(inputs, shares),
    }
    stages = [least(x), least(cp.sum_squares(y - d), cones[path], z <= 1)]
    model, start = models.from_stages(stages, {d: stats.uniform(0, 3)}), time.monotonic()
    best = solvers.solve(model, n=n, seed=1, time_limit=1)
    assert time.monotonic() - start < 6
    assert 0 <= best.x[0] <= 5 and best.status != "optimal"


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "OSQP", "HIGHS"])
def test_a_solver_of_cvxpys_is_told_the_time_limit(solver):
    x, rows = cp.Variable(400), np.random.default_rng(0).normal(size=(900, 400))
    with pytest.raises(OutOfTime):
        optimise(least(cp.sum(x), rows @ x <= 1), solver, Limits.from_now(1e-6, None))
