"""What a solve claims is true, and where it fails it says why."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers
from scenlab.models.linear import LinearModel
from scenlab.models.stage import Kind, Stage, entry
from scenlab.sampling import Distribution, InputError
from scenlab.solvers.forms import kkt, mixed_integer
from scenlab.solvers.lshaped.master import Master
from support import SIGMAS, random_model

DEMAND = {20: 0.2, 60: 0.3, 100: 0.3, 180: 0.2}
METHODS = ["lshaped", "extensive"]


def model_of(first, second, demand=DEMAND):
    law = Distribution.independent({"demand": demand})
    return LinearModel(name="shop", distribution=law, stages=(first, second))


def shop(*, price=3.0, most=np.inf, at_least=False, penalty=None, demand=DEMAND):
    """Buy at 1 and sell at 3. Stocking 100 earns 3 × (4 + 18 + 50) − 100 = 116."""
    selling = Stage.of(
        ["sold"],
        -price,
        ["in stock", "wanted"],
        [[1], [1]],
        link=[[-1], [0]],
        row_lower=[-np.inf, 0 if at_least else -np.inf],
        row_upper=[0, np.inf if at_least else 0],
        random=[entry(Kind.RHS, 0, row=1)],
    )
    if penalty:
        selling = selling.with_columns(["rushed"], penalty, 0, np.inf, [[-1], [0]])
    return model_of(Stage.of(["stock"], 1, upper=most), selling, demand)


def plant(big):
    """Opening costs 100, and then a unit costs 1 in place of 3: 100 + 88 against 3 × 88."""
    serving = Stage.of(
        ["made", "bought"],
        [1, 3],
        ["if open", "met"],
        [[1, 0], [1, 1]],
        link=[[-big], [0]],
        row_lower=[-np.inf, 0],
        row_upper=[0, np.inf],
        random=[entry(Kind.RHS, 0, row=1)],
    )
    return model_of(Stage.of(["open"], 100, upper=1, integer=True), serving)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e16])
def test_a_huge_penalty_does_not_drown_the_costs(penalty, method):
    best = solvers.solve(shop(penalty=penalty), method=method)
    assert (best.objective, best.exact) == (pytest.approx(-116), True)
    # With every demand to be met, the penalty is felt at any stock below 180.
    served = solvers.solve(shop(price=-1, penalty=penalty, at_least=True), method=method)
    assert (served.objective, served.exact) == (pytest.approx(180 + 88), True)


@pytest.mark.parametrize("big", [1e3, 1e9, 1e13, 1e17])
def test_a_big_m_buys_nothing_for_free(big):
    best = solvers.solve(plant(big))
    assert (best.objective, best.x.tolist(), best.exact) == (pytest.approx(188), [1], True)


def test_a_big_m_that_cannot_be_resolved_is_named(monkeypatch):
    monkeypatch.setattr(mixed_integer, "_MOST_BRANCHES", 0)
    best = solvers.solve(plant(1e15), method="extensive")
    assert best.objective == pytest.approx(188)
    assert not best.exact
    assert best.bound < 188
    assert "1e+15 (open in if open)" in best.notes[0]


def test_scenarios_far_smaller_than_the_distribution_get_units_of_their_own():
    values, weights = np.array(list(DEMAND))[:, None] * 1e-11, list(DEMAND.values())
    for method in METHODS:
        best = solvers.solve(shop(), values, weights, method=method)
        assert best.objective * 1e11 == pytest.approx(-116)
    assert solvers.recourse(shop(), [1e-9], values).values * 1e11 == pytest.approx(
        [-60, -180, -300, -300]
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_that_looks_slack_can_bind(method):
    best = solvers.solve(shop(most=1e12, at_least=True), method=method)
    assert best.objective == pytest.approx(-2e12)


def test_a_tree_with_tiny_probabilities_times_costs(smps_hard):
    best = solvers.solve(models.load(smps_hard / "sgpf5y5"))
    assert best.objective == pytest.approx(-5201.196820, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("sslp_5_25_100", -127.37),
        ("sslp_10_50_100", -354.19),
        ("rand0-2000", 162.146024),
        ("4node-32768", 446.85625),
        ("pltexpA4_16", -18.851643),
    ],
)
def test_hard_instances_reach_their_published_optima(smps_hard, name, optimum):
    best = solvers.solve(models.load(smps_hard / name))
    assert (best.objective, best.exact) == (pytest.approx(optimum, rel=1e-6), True)


def test_the_check_tells_an_optimum_from_its_neighbours():
    corner = Stage.of(["a", "b"], [-1, -2], ["sum"], [[1, 1]], row_upper=10, upper=6)

    def error(x, dual):
        return kkt.residuals(corner, np.array(x), np.array([dual])).error

    assert error([4.0, 6], -1.0) == 0
    assert min(error([4.001, 6], -1.0), error([6.0, 4], -1.0), error([6.0, 4], -2.0)) > 1e-5


def test_cuts_that_fail_the_check_give_way_to_the_extensive_form(monkeypatch):
    monkeypatch.setattr(Master, "checked_duals", lambda self: None)
    best = solvers.solve(shop(), method="lshaped")
    assert (best.objective, best.method, best.exact) == (pytest.approx(-116), "extensive", True)
    assert "could not prove" in best.notes[0]


def test_a_rough_solver_is_repaired():
    model = models.load("apl1p")
    assert solvers.solve(model, solver="SCS").objective == pytest.approx(24642.320581, rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_model_names_its_scenario_and_constraints(method):
    with pytest.raises(InputError, match=r"infeasible in the scenario \(demand = 180\)") as error:
        solvers.solve(shop(price=-1, most=150, at_least=True), method=method)
    assert "in stock, wanted and the bounds of stock cannot hold together" in str(error.value)


@pytest.mark.parametrize("method", METHODS)
def test_scenarios_that_conflict_only_together_are_both_named(method):
    noise = [entry(Kind.RHS, 0)]
    exact = Stage.of(["spare"], 0, ["balance"], [[-1]], link=[[1]], upper=100, random=noise)
    model = model_of(
        Stage.of(["stock"], 1), replace(exact, row_lower=np.zeros(1), row_upper=np.zeros(1))
    )
    with pytest.raises(InputError, match=r"across the scenarios") as error:
        solvers.solve(model, method=method)
    assert "demand = 180" in str(error.value)
    assert "demand = 20" in str(error.value) or "demand = 60" in str(error.value)


def test_an_infeasible_decision_names_the_constraints():
    with pytest.raises(InputError, match=r"\(demand = 60\): in stock, wanted cannot hold"):
        solvers.recourse(shop(at_least=True), [50], [[20], [60]])


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_model_names_what_grows(method):
    with pytest.raises(InputError, match=r"unbounded in the scenario \(demand = .*sold, stock can"):
        solvers.solve(shop(at_least=True), method=method)


def test_a_run_that_stops_short_is_not_exact():
    long = solvers.solve(models.load("reservoir", seasons=12), tolerance=0.05)
    assert long.bound < long.objective
    assert not long.exact


def test_a_local_search_is_not_exact():
    rule = models.decision_rule(lambda x, z: np.sin(x[0] * z[:, 0]), {"z": DEMAND}, {"x": (0, 1)})
    best = solvers.solve(rule)
    assert (best.exact, best.sampled, best.bound) == (False, False, -math.inf)


def test_given_paths_say_that_they_are_recombined():
    model = models.load("reservoir")
    assert "recombined stage by stage" in solvers.solve(model, model.sample(5, "mc", 1)).notes[0]


def test_the_one_sided_test_says_what_gap_it_may_leave():
    model = models.load("newsvendor", days=3)
    run = solvers.sddp(model, sampler="sobol", n=256, seed=1, stop="test")
    stated = float(run.notes[0].split("is at most ")[1].split()[0])
    assert abs(run.objective - 3 * -95.588366) <= stated < 3 * 95.588366


@pytest.mark.parametrize(("sampler", "claimed"), [("mc", True), ("sobol", False), ("lhs", False)])
def test_a_cuts_standard_error_is_right_or_left_out(sampler, claimed):
    how = {"sampler": sampler, "n": 64, "stop": "iterations", "iterations": 1}
    model = shop(demand=stats.uniform(0, 200))
    cuts = [solvers.sddp(model, seed=seed, **how).cuts[0] for seed in range(40 if claimed else 1)]
    stated = np.mean([cut.standard_error for cut in cuts])
    assert math.isnan(stated) != claimed
    if claimed:
        spread = np.std([cut.value for cut in cuts], ddof=1)
        assert spread / stated == pytest.approx(1, abs=SIGMAS / math.sqrt(2 * 39))


@pytest.mark.parametrize("seed", range(4))
def test_a_first_stage_with_nothing_to_decide(seed):
    model = random_model(seed)
    first, second = model.stages
    later = replace(model, stages=(Stage.of([], 0), first, second))
    for found in (solvers.solve(later), solvers.sddp(later, seed=0)):
        assert found.objective == pytest.approx(solvers.solve(model).objective, abs=1e-6)
        assert found.x.shape == (0,)
