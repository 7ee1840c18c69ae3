"""Noise with a memory in a cost, on a lattice: against closed forms and dynamic programming."""

import json
import re
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from staged import START, STICKY, by_hand, least, warehouse
from stores import FEE, MEMORY, ROOM, SHOCK, battery, battery_optimum, battery_values, daily, prices

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import InputError, ScenlabWarning
from scenlab.solvers.backends import backend_for
from scenlab.solvers.backends.base import Method
from scenlab.solvers.multistage.process import Process

HALF_NORMAL = np.sqrt(2 / np.pi)
# Two of the 95% half-widths are about four standard errors.
WIDTHS = 2


def process_of(model, n):
    return Process.of(backend_for(model).policy_program(n))


def simulated(result):
    """The mean on the true process and its half-width, as the user reads them."""
    found = re.search(r"true process the policy averages (\S+) ± (\S+)", result.summary())
    return tuple(float(text.replace(",", "")) for text in found.groups())


def battery_on(lattice):
    """The optimum of the battery on a lattice's own nodes, by dynamic programming."""
    later = np.zeros((len(lattice.layers[-1].values), ROOM + 1))
    for layer in lattice.layers[:0:-1]:
        best = later.copy()
        best[:, :-1] = np.maximum(best[:, :-1], later[:, 1:] - layer.values)
        best[:, 1:] = np.maximum(best[:, 1:], later[:, :-1] + layer.values - FEE)
        later = layer.moves @ best
    return later[0, 0]


@cache
def trained():
    model = battery(prices(3), 3)
    return model, solvers.sddp(model, n=12, seed=1)


def speculator(law, periods, needs=None):
    """It takes a position before each price is known, which is worth |the price's forecast|.

    With `needs` it also guesses each period's need, and pays for the miss.
    """
    seen, wants, stages, position, guess = [], [], [], None, None
    for t in range(periods + 1):
        profit = 0
        if t:
            seen.append(cp.Parameter(name=f"price{t}"))
            profit = seen[-1] * position
        if t and needs:
            wants.append(cp.Parameter(name=f"need{t}"))
            profit -= cp.abs(wants[-1] - guess)
        position = cp.Variable(name="position", bounds=[-1, 1])
        guess = cp.Variable(name="guess", bounds=[-99, 99])
        stages.append(cp.Problem(cp.Maximize(profit + 0 * position + 0 * guess)))
    if needs is True:
        return models.from_stages(stages, {(*seen, *wants): law})
    return models.from_stages(stages, {tuple(seen): law} | ({tuple(wants): needs} if needs else {}))


@pytest.mark.parametrize("hours", [24, pytest.param(168, marks=pytest.mark.slow)])
def test_the_lattices_error_falls_with_the_square_of_its_nodes(hours):
    model, truth = battery(prices(hours), hours), battery_optimum(hours)
    coarse, fine = (abs(battery_on(process_of(model, n).lattice) / truth - 1) for n in (8, 32))
    assert fine < min(0.01, coarse / 8)


def test_a_copula_is_quantised_in_its_normal_scores():
    hours, lags = 12, np.subtract.outer(np.arange(12), np.arange(12))
    loadings = np.tril(SHOCK * MEMORY ** np.abs(lags))
    sd = np.linalg.norm(loadings, axis=1)
    laws = {f"price{t}": stats.lognorm(sd[t] / 20, scale=daily(hours)[t]) for t in range(hours)}
    joined = sampling.Distribution.independent(laws).correlated(
        loadings @ loadings.T / np.outer(sd, sd)
    )
    process = process_of(battery(joined, hours), 32)
    truth = battery_optimum(hours, price=lambda mean, deviation: mean * np.exp(deviation / 20))
    assert battery_on(process.lattice) == pytest.approx(truth, rel=0.015)
    own = process.along(np.zeros((1, hours + 1), dtype=int), np.zeros((1, hours)))
    assert not process.graph.infer_paths(own)[1].any()


def test_sddp_solves_the_lattice_and_is_judged_on_the_true_process():
    model, run = trained()
    assert run.objective == pytest.approx(battery_on(process_of(model, 12).lattice))
    mean, half = simulated(run)
    assert mean == pytest.approx(battery_optimum(3), abs=WIDTHS * half)
    assert run.policy.paths.decisions["level"].shape == (256, 3)


@pytest.mark.parametrize("risk", [{}, {"risk": 0.5, "level": 0.8}])
def test_no_result_claims_a_bound_or_an_optimum(risk):
    model, seen = battery(prices(3), 3), []
    with studies.watch(lambda progress: seen.append(progress.partial)):
        run = solvers.sddp(model, n=4, seed=1, **risk)
        best = solvers.solve(model, n=4, seed=1, method="lshaped", **risk)
    for result in filter(None, [run, best, *seen]):
        assert "lattice's value" in result.summary()
        assert "lattice's value" in result.to_dict()["notes"][0]
        assert not re.search(r"bound|optimal|exact|certif", repr(result), re.IGNORECASE)
    assert (best.exact, best.bound, set(run.history["bound"])) == (False, np.inf, {np.inf})
    if risk:
        assert (best.status, best.objective) == ("inaccurate", pytest.approx(run.objective))
    else:
        assert best.status == "feasible"
        assert best.objective == pytest.approx(simulated(best)[0], abs=simulated(best)[1] / 10)
    with pytest.raises(InputError, match="cannot be certified"):
        studies.certify(model)


def test_a_lattice_that_is_too_coarse_shows_in_the_simulation():
    """With two nodes the real price is often far from its node's, and the policy bets on that."""
    run = solvers.sddp(battery(prices(5, memory=1), 5), n=2, seed=1)
    mean, half = simulated(run)
    assert mean < battery_optimum(5, memory=1) + WIDTHS * half
    assert "does worse than the lattice's value" in " ".join(run.notes)


def test_a_step_meets_the_real_price_with_the_cuts_of_the_nearest_node():
    model, run = trained()
    grid, values = battery_values(3)
    for deviation in (-4.0, 0.3, 3.0):
        price = daily(3)[1] + deviation
        step = run.policy.step(2, {"level": 2}, {"price1": price})
        level = float(step.decisions["level"])
        assert step.cost == pytest.approx((2 - level) * price - FEE * max(2 - level, 0))
        # The last hour sells one unit, and a cell of prices is about half a deviation wide.
        truth = np.interp(deviation, grid, values[2][:, round(level)])
        assert step.cost_to_go == pytest.approx(truth, abs=MEMORY * SHOCK / 2)
        assert "lattice" in step.notes[0]
    paths = model.sample(8, seed=2)
    levels = run.policy.simulate(paths).decisions["level"]
    for path, own in zip(paths, levels, strict=True):
        step = run.policy.step(2, {"level": own[0]}, {"price1": path[1]})
        assert step.decisions["level"] == pytest.approx(own[1])


@pytest.mark.slow
def test_a_moving_average_needs_its_past_and_gets_nodes_for_its_forecast():
    """With a = 0 the forecast is the last shock, of which the last price alone tells only part."""
    model = speculator(sampling.arma(["p"], [[0] * 3], a=0, b1=1, b2=1), 3)
    run = solvers.sddp(model, n=16, seed=1, iterations=3)
    mean, half = simulated(run)
    # From the last price alone, the second bet would be worth 29% less. Sixteen cells in the plane
    # give the forecast the wrong sign only where it is small.
    assert 0.93 * 2 * HALF_NORMAL - WIDTHS * half < mean < 2 * HALF_NORMAL + WIDTHS * half
    state = {"position": 0}
    with pytest.raises(InputError, match="needs price1 in observed"):
        run.policy.step(2, state, {"price2": 1})
    bets = [run.policy.step(2, state, {"price1": p, "price2": 0}) for p in (-1.5, 1.5)]
    assert [step.decisions["position"] for step in bets] == pytest.approx([1, -1])


@pytest.mark.slow
def test_a_series_on_right_hand_sides_stays_off_the_lattice():
    law = sampling.arma(
        ["p", "d"], [[0, 0], [20, 30]], 0.8 * np.eye(2), np.diag([5, 3]), [[0] * 2] * 2
    )
    model = speculator(law, 2, needs=True)
    policy = solvers.sddp(model, n=16, seed=1, resample=False, iterations=12).policy
    state = {"position": 0, "guess": 20}
    guesses = [
        policy.step(1, state, {"price1": 1, "need1": d}).decisions["guess"] for d in (18, 23)
    ]
    # The sample's median misses 0 by less than a stratum, alike after either need.
    assert guesses == pytest.approx([30 - 0.8 * 2, 30 + 0.8 * 3], abs=0.75)


@pytest.mark.slow
def test_a_chain_stays_whole_beside_the_lattice():
    """Its best guess is each state's median successor, which misses by 0.3, 0.5 or 0.3 on average."""
    law = sampling.arma(["p"], [[0, 0]], 0.8, 5, 0)
    model = speculator(law, 2, needs=sampling.markov([0, 1, 2], STICKY, START))
    truth = 0.8 * 5 * HALF_NORMAL - 0.7 - np.dot(START, [0.3, 0.5, 0.3])
    run = solvers.sddp(model, n=12, seed=1)
    assert run.objective == pytest.approx(truth, abs=0.08)
    assert simulated(run)[0] == pytest.approx(truth, abs=0.08 + WIDTHS * simulated(run)[1])
    step = run.policy.step(1, {"position": 0, "guess": 0}, {"price1": -3, "need1": 2})
    assert (step.decisions["position"], step.decisions["guess"]) == pytest.approx((-1, 2))


def test_a_saved_policy_brings_its_lattice(tmp_path):
    (model, run), path = trained(), tmp_path / "policy.json"
    run.policy.save(path)
    assert len(json.loads(path.read_text())["lattice"]) == 4
    loaded, paths = solvers.load_policy(path, again := battery(prices(3), 3)), model.sample(32)
    assert loaded.simulate(paths).costs == pytest.approx(run.policy.simulate(paths).costs)
    more = solvers.sddp(again, seed=2, iterations=1, policy=loaded)
    assert more.objective == pytest.approx(run.objective)
    others = (prices(3, memory=0.7), sampling.arma(["p"], [daily(3) + 1], MEMORY, SHOCK, 0))
    for law in (*others, prices(3, memory=0), sampling.markov([30, 40, 50], STICKY, START)):
        with pytest.raises(InputError, match=r"another model.*distribution of stage"):
            solvers.load_policy(path, battery(law, 3))
    with pytest.raises(InputError, match=r"another model.*stages 1 to 3"):
        solvers.load_policy(path, battery(prices(4), 4))


def test_a_policy_follows_a_new_starting_level_on_the_same_lattice():
    start = cp.Parameter(name="start", value=0.0)
    model = battery(prices(3), 3, start)
    policy, start.value = solvers.sddp(model, n=4, seed=1).policy, 4.0
    assert policy.simulate([daily(3)]).decisions["level"][0] == pytest.approx([3, 2, 1])


@pytest.mark.slow
def test_costs_after_a_decision_are_those_of_the_true_process():
    model = speculator(sampling.arma(["p"], [[1, 0]], 0.8, 5, 0), 2)
    assert solvers.recourse(model, [1, 0], [[7, 2], [-7, 2]]).values == pytest.approx([9, -9])
    found = studies.estimate(model, [1, 0], sampler="sobol", n=1024, seed=1)
    # The node that holds a forecast of 0 loses under 1% of the bet's worth.
    assert found.value == pytest.approx(1 + 4 * HALF_NORMAL, abs=0.03 + 4 * found.standard_error)
    assert "lattice" in " ".join(found.notes)


def test_the_lattice_takes_only_the_series_that_need_it():
    law = sampling.arma(["p", "d"], [[0, 0], [20, 30]], 0.8 * np.eye(2), np.eye(2), [[0] * 2] * 2)
    process = process_of(speculator(law, 2, needs=True), 4)
    assert (process.lattice.names, len(process.correlated)) == (["price1", "price2"], 1)
    chain = sampling.markov([0, 1, 2], STICKY, START)
    graph = process_of(speculator(prices(2), 2, needs=chain), 4).graph
    nodes = graph.random_paths(50, np.random.default_rng(1))
    rows = sum(graph.at_nodes(t, nodes[:, t], np.zeros((50, 4))) for t in (1, 2))
    assert (graph.sizes, graph.infer_paths(rows)[1].tolist()) == ([1, 12, 12], nodes.tolist())


def fitted(weeks, years):
    shocks = np.random.default_rng(1).standard_normal((years, weeks))
    model = warehouse({10: 0.5, 20: 0.5}, weeks=weeks, priced=True)
    history = pd.DataFrame(15 + 2 * shocks.cumsum(axis=1), columns=model.names)
    return models.load(model, data=history, fit="ar")


@pytest.mark.filterwarnings("ignore:Fitted")
def test_a_small_finite_tree_keeps_its_exact_answer():
    model = fitted(2, 12)
    paths, weights = model.distribution.enumerate()
    truth = by_hand(dict(zip(map(tuple, paths), weights, strict=True)), priced=True)
    best = solvers.solve(model)
    assert (best.objective, best.exact) == (pytest.approx(truth), True)
    with pytest.warns(ScenlabWarning, match="scenario tree"):
        assert solvers.sddp(model).objective == pytest.approx(truth)
    near = solvers.solve(model, method="lshaped", seed=1)
    assert not near.exact
    assert near.objective == pytest.approx(truth, abs=0.002 * truth + WIDTHS * simulated(near)[1])


def test_solve_takes_a_sampled_tree_only_while_that_is_small():
    assert solvers.solve(battery(prices(3), 3), n=4, seed=1).outcomes.values.shape == (64, 3)
    long = backend_for(battery(prices(12), 12))
    assert long.prefers_lattice(sampling.sampler("sobol"), 4, Method())
    assert not long.prefers_lattice(sampling.sampler("sobol"), 4, Method("extensive"))


def test_a_policy_that_fails_on_the_true_process_says_so():
    """The lattice's nodes are means, so a stock that covers them all does not cover the tails."""
    stock, a, b = cp.Variable(), cp.Parameter(name="a"), cp.Parameter(name="b")
    sold = cp.Variable(bounds=[0, 1])
    stages = [least(stock), least(0, stock >= a), least(-b * sold, stock >= b)]
    model = models.from_stages(stages, {(a, b): sampling.arma(["d"], [[9, 9]], 0.8, 1, 0)})
    with pytest.warns(ScenlabWarning, match="infeasible on some paths of the true process"):
        best = solvers.solve(model, n=4, seed=1, method="lshaped")
    assert "infeasible" in best.summary()
    assert best.status == "inaccurate"
