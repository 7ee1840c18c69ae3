"""What a `Solution` says of itself: its status, its duals, and the method that `auto` took."""

import cvxpy as cp
import highspy
import numpy as np
import pytest
from scipy import stats
from staged import least

from scenlab import models, sampling, solvers, studies
from scenlab.models.stage import Stage
from scenlab.solvers.backends import two_stage
from scenlab.solvers.forms import highs, linear
from scenlab.solvers.forms.kkt import Residuals
from support import facilities

PRICES = np.array([1.0, 1.3, 0.8])
DEMANDS = np.array([[31.0, 12, 55], [18, 40, 23], [47, 29, 8], [9, 21, 37]])


def first_stage(x):
    return PRICES @ x, [cp.sum(x) <= 70, x[0] - x[1] == 4, x >= [0, 0, 33]]


def shortfall(x, demand):
    return np.array([4, 6, 2.5]) @ cp.pos(demand - x)


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize(("sign", "risk"), [(1, 0), (-1, 0), (1, 0.4)])
@pytest.mark.parametrize("money", [1, 1e7])
def test_the_duals_of_a_linear_first_stage_are_cvxpys(method, stages, sign, risk, money):
    def problem(cost, constraints=()):
        return cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), list(constraints))

    x, demand = cp.Variable(3), cp.Parameter(3)
    cost, constraints = first_stage(x)
    problems = [problem(money * cost, constraints), problem(money * shortfall(x, demand))]
    problems += [problem(cp.Variable(nonneg=True))] * (stages - 2)
    model = models.from_stages(problems, {demand: sampling.table(DEMANDS)})
    best = solvers.solve(model, method=method, risk=risk, level=0.5)
    later = cp.hstack([shortfall(x, row) for row in DEMANDS])
    total = cost + (1 - risk) * cp.mean(later) + risk * cp.sum_largest(later, 2) / 2
    optimum = problem(total, constraints).solve(cp.HIGHS)
    assert (best.objective / money, best.status) == (pytest.approx(optimum), "optimal")
    for constraint in constraints:
        assert np.any(constraint.dual_value)
        assert best.dual(constraint).shape == constraint.shape
        assert best.dual(constraint) / money == pytest.approx(constraint.dual_value, abs=1e-6)


def test_integers_and_unfinished_solves_have_no_duals():
    x, demand = cp.Variable(3, integer=True), cp.Parameter(3)
    cost, constraints = first_stage(x)
    stages = [least(cost, *constraints), least(shortfall(x, demand))]
    whole = solvers.solve(models.from_stages(stages, {demand: sampling.table(DEMANDS)}))
    early = solvers.solve(models.load("apl1p"), method="lshaped", tolerance=0.05)
    assert (whole.status, early.status) == ("optimal", "feasible")
    for best in (whole, early):
        with pytest.raises(sampling.InputError, match="no duals"):
            best.dual(constraints[0])


def test_an_answer_that_fails_every_check_is_called_inaccurate(monkeypatch):
    monkeypatch.setattr(linear, "residuals", lambda *_: Residuals(0.1, 0.0, 1.0))
    best = solvers.solve(models.load("farmer"), method="extensive")
    assert (best.status, best.exact) == ("inaccurate", False)
    assert "coefficients range from" in best.notes[0]


@pytest.mark.parametrize(
    "work",
    [
        lambda model: solvers.solve(model, method="extensive"),
        lambda model: solvers.solve(model, method="lshaped"),
        lambda model: solvers.solve(model, time_limit=30),
        lambda model: solvers.recourse(model, [100, 100, 100], model.distribution.mean()),
        lambda model: studies.value_of_information(model, seed=1),
        lambda model: studies.estimate(model, [100, 100, 100], n=256, seed=1),
    ],
)
def test_a_breakdown_reaches_the_user_with_the_solvers_status(work, monkeypatch):
    model = models.load("farmer")
    monkeypatch.setattr(highs, "_status", lambda *_: highspy.HighsModelStatus.kSolveError)
    with pytest.raises(solvers.SolverError, match="Solve error") as caught:
        work(model)
    assert isinstance(caught.value, sampling.InputError)
    assert not isinstance(caught.value, solvers.Infeasible | solvers.Unbounded)


def test_many_scenarios_go_to_cuts_and_few_to_the_extensive_form():
    model = models.load("lands")
    methods = [solvers.solve(model, n=n, seed=1).method for n in (16, 2**13)]
    assert methods == ["extensive", "lshaped"]


def test_on_one_budget_slow_cuts_give_way_and_quick_ones_do_not(monkeypatch):
    """Under CVaR each cut joins all 120 products, and cuts need hundreds of iterations."""
    rng = np.random.default_rng(0)
    x, demand = cp.Variable(120, nonneg=True), cp.Parameter(120)
    revenue = rng.uniform(1, 9, 120) @ cp.minimum(x, demand)
    stages = [least(0, (rng.random((12, 120)) < 0.2) @ x <= 150), least(-revenue)]
    model = models.from_stages(stages, {demand: stats.gamma(3, scale=3)})
    monkeypatch.setattr(two_stage, "budget_for", lambda *_: 1e6)
    slow, quick = (solvers.solve(model, n=32, seed=1, risk=risk, level=0.8) for risk in (0.5, 0))
    assert (slow.method, slow.status, slow.notes) == ("extensive", "optimal", ())
    assert quick.method == "lshaped"


def test_residue_in_a_cuts_intercept_does_not_fail_the_check():
    """At x = θ = 0 the cut 2x + θ ≥ 1e-13 binds, though its terms are all 0."""
    master = Stage.of(
        ["x", "θ", "other"], [3, 1, 1], ["cut"], [[2, 1, 0]], row_lower=1e-13, lower=[0, -np.inf, 5]
    )
    assert linear.residuals(master, np.array([0.0, 0, 5]), np.ones(1)).error < 1e-9


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:cvxpy")
def test_a_random_kernel_with_few_scenarios_is_solved_whole():
    """Its 57,600 random terms are mostly tails, which cost the extensive form nothing."""
    beams, voxels = np.linspace(0, 100, 120), np.linspace(0, 100, 160)
    kernels = [np.exp(-((voxels[:, None] + shift - beams) ** 2) / 8) for shift in (-2, 0, 2)]
    target, mixes = np.abs(voxels - 50) < 10, np.random.default_rng(0).dirichlet(np.ones(3), 9)
    x, mix = cp.Variable(120, nonneg=True), cp.Parameter(3)

    def later(mix):
        dose = sum(mix[k] * (kernels[k] @ x) for k in range(3))
        return cp.sum(cp.pos(dose[~target] - 10)), dose[target] >= 60

    harm, covered = later(mix)
    stages = [cp.Problem(cp.Minimize(cp.sum(x))), cp.Problem(cp.Minimize(harm), [covered])]
    best = solvers.solve(models.from_stages(stages, {mix: sampling.table(mixes)}))
    harms, rules = zip(*map(later, mixes), strict=True)
    plain = cp.Problem(cp.Minimize(cp.sum(x) + sum(harms) / 9), list(rules)).solve("HIGHS")
    assert (best.method, best.objective) == ("extensive", pytest.approx(plain, rel=1e-7))


@pytest.mark.parametrize("through_cvxpy", [False, True])
@pytest.mark.parametrize(("shape", "heads"), [((2,), 1.0), ((2, 3), np.ones(3))])
def test_the_dual_of_a_second_order_cone_has_cvxpys_shapes(shape, heads, through_cvxpy):
    x, z, d = cp.Variable(shape), cp.Variable(3), cp.Parameter()
    ball = cp.SOC(cp.Constant(heads), x)
    first = cp.Problem(cp.Minimize(cp.sum(np.array([3, 4]) @ x)), [ball])
    rare = [cp.PowConeND(z[:2], z[2], np.array([0.5, 0.5]))] if through_cvxpy else []
    second = cp.Problem(cp.Minimize(cp.sum(z)), [z >= d, z <= 9, *rare])
    best = solvers.solve(models.from_stages([first, second], {d: {1: 0.5, 2: 0.5}}))
    first.solve("CLARABEL")
    for ours, theirs in zip(best.dual(ball), ball.dual_value, strict=True):
        assert ours.shape == theirs.shape
        assert ours == pytest.approx(theirs, abs=1e-3)


def test_integer_recourse_on_many_scenarios_goes_to_cuts():
    """Branching on all the scenarios at once takes ten times as long."""
    assert solvers.solve(facilities(0, sites=4, clients=8)).method == "integer lshaped"


@pytest.mark.slow
def test_rounding_in_the_duals_of_a_degenerate_stage_does_not_fail_the_check(smps):
    model = models.load(smps / "storm")
    for seed in range(8):
        best = solvers.solve(model, model.sample(512, "mc", seed))
        assert (best.method, best.status) == ("lshaped", "optimal")
