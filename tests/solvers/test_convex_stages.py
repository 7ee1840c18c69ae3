"""Cuts for stages that are not linear, against recursions, closed forms and plain cvxpy trees."""

import cvxpy as cp
import numpy as np
import pytest
from curved import consumer, investor, regulator

from scenlab import models, sampling, solvers, studies
from scenlab.core.errors import Infeasible, InputError, ScenlabWarning, Unbounded
from scenlab.solvers.tolerances import ACCURACY

# Each stage is a function of the state before it and its noise, and gives its new state, its cost
# and its constraints. So the same code states a model, and a plain cvxpy problem on the whole tree.


def tracking(old, noise):
    new, move = cp.Variable(2), cp.Variable(2, bounds=[-1, 1])
    return new, cp.sum_squares(new - 1) + cp.norm1(move), [new == 0.9 * old + move + noise]


def norms(old, noise):
    new = cp.Variable(2)
    return new, cp.norm(new - old) + cp.norm(new - noise * np.array([1, 2]), 3), []


def entropic(old, noise):
    new = cp.Variable(2)
    return new, cp.log_sum_exp(new) + cp.sum(cp.exp(old - new + noise / 2)), []


def powers(old, noise):
    new, grown = cp.Variable(2, bounds=[0, 4]), cp.Variable()
    growth = cp.PowCone3D(old[0] + 1, old[1] + 1, grown, 0.3)
    return new, -cp.sum(cp.sqrt(grown + 2 + noise / 2 - new)), [growth]


def semidefinite(old, noise):
    new = cp.Variable(2)
    matrix = cp.bmat([[new[0], old[1] + noise], [old[1] + noise, -new[1]]])
    return new, cp.lambda_max(matrix) + cp.sum_squares(new - old), []


def random_places(old, noise):
    """The noise is in a square's weight, a price, a coefficient, a link, a bound and a constant."""
    new, spare = cp.Variable(2), cp.Variable(bounds=[noise - 2, noise])
    cost = (noise + 1) * cp.sum_squares(new) + (noise - 1) * spare + 3 * noise
    return new, cost, [(noise + 1) * new[0] + new[1] >= noise * old[0] + old[1] + spare + 2]


def linear(old, noise):
    new = cp.Variable(2, bounds=[-3, 3])
    return new, cp.norm1(new - old - noise) + cp.sum(new) / 4, []


def greedy(old, noise):
    new = cp.Variable(2)
    return new, cp.sum_squares(new - 3 - noise), []


def within_reach(old, noise):
    """Only a state within a disc has any decision, so the stage before needs feasibility cuts."""
    new = cp.Variable(2)
    return new, cp.sum(new), [cp.norm(new - old) <= 1, cp.norm(new - noise / 2) <= 1]


START, VALUES, ODDS = np.array([1.0, 0.5]), (0.0, 1.5), (0.7, 0.3)


def model_of(stages, joint=None):
    """The first stage's noise is 1. `joint` is the law of all the others, if they are dependent."""
    problems, noises, state = [], [cp.Parameter(nonneg=not joint) for _ in stages[1:]], START
    for stage, noise in zip(stages, [1.0, *noises], strict=True):
        state, cost, constraints = stage(state, noise)
        problems.append(cp.Problem(cp.Minimize(cost), constraints))
    laws = {noise: dict(zip(VALUES, ODDS, strict=True)) for noise in noises}
    return models.from_stages(problems, {tuple(noises): joint} if joint else laws)


def on_the_tree(stages, risk=0.0, level=0.5, outcomes=lambda past: zip(VALUES, ODDS, strict=True)):
    constraints = []

    def cost_from(state, past):
        state, cost, own = stages[len(past) - 1](state, past[-1])
        constraints.extend(own)
        if len(past) == len(stages):
            return cost
        values, odds = map(np.array, zip(*outcomes(past), strict=True))
        later, cut = cp.hstack([cost_from(state, [*past, v]) for v in values]), cp.Variable()
        tail = cut + odds @ cp.pos(later - cut) / (1 - level)
        return cost + ((1 - risk) * odds @ later + risk * tail if risk else odds @ later)

    return cp.Problem(cp.Minimize(cost_from(START, [1.0])), constraints).solve(cp.CLARABEL)


def assert_bounds(bound, truth, within=1e-5):
    """cvxpy's own optimum is good to about seven digits."""
    assert -within <= (bound - truth) / abs(truth) <= 2e-7


@pytest.mark.parametrize(
    "stages",
    [
        [tracking] * 3,
        [norms] * 3,
        [entropic] * 3,
        [powers] * 3,
        [semidefinite] * 3,
        [random_places] * 3,
        [linear, tracking, linear, norms],
        [greedy, within_reach, within_reach],
        [linear, linear, tracking, within_reach],
        [greedy, norms],
    ],
    ids=lambda stages: "-".join(stage.__name__ for stage in stages),
)
def test_cuts_reach_the_optimum_of_a_plain_tree(stages):
    assert_bounds(solvers.sddp(model_of(stages), seed=1).objective, on_the_tree(stages))


def test_nested_risk():
    stages = [tracking, linear, tracking]
    found = solvers.sddp(model_of(stages), risk=0.6, level=0.5, seed=1)
    assert_bounds(found.objective, on_the_tree(stages, risk=0.6))


def test_a_markov_chain():
    stages, moves = [tracking, norms, tracking], np.array([[0.9, 0.1], [0.3, 0.7]])
    model = model_of(stages, sampling.markov(np.array(VALUES)[:, None], moves, initial=ODDS))

    def outcomes(past):
        return zip(VALUES, moves[VALUES.index(past[-1])] if past[1:] else ODDS, strict=True)

    assert_bounds(solvers.sddp(model, seed=1).objective, on_the_tree(stages, outcomes=outcomes))


def test_an_older_state_and_an_older_value_inside_a_cone():
    def stated(first, second, x, y):
        z = cp.Variable()
        return cp.square(y - x - first), cp.norm(cp.hstack([z - x, z - y - second, z - 2 * first]))

    x, y, noise = cp.Variable(), cp.Variable(), [cp.Parameter(), cp.Parameter()]
    costs = [cp.square(x - 3), *stated(*noise, x, y)]
    laws = {one: {0: 0.5, 2: 0.5} for one in noise}
    model = models.from_stages([cp.Problem(cp.Minimize(cost)) for cost in costs], laws)
    tree = [
        sum(stated(a, b, x, y)) for a, y in ((0, cp.Variable()), (2, cp.Variable())) for b in (0, 2)
    ]
    truth = cp.Problem(cp.Minimize(costs[0] + sum(tree) / 4)).solve(cp.CLARABEL)
    assert_bounds(solvers.sddp(model, seed=1).objective, truth)


def test_correlated_noise_in_a_squares_weight_is_not_taken_for_independent():
    x, y, z, weight = cp.Variable(), cp.Variable(), cp.Variable(), cp.Parameter(nonneg=True)
    costs = [cp.square(x - 1), weight * cp.square(y) + cp.abs(y - x), weight * cp.square(z) - z]
    problems = [cp.Problem(cp.Minimize(cost)) for cost in costs]
    model = models.from_stages(problems, {weight: {1: 0.5, 4: 0.5}})
    with pytest.warns(ScenlabWarning, match="known from an earlier stage and enters a cost"):
        solvers.sddp(model, seed=1)


@pytest.mark.parametrize("cones", [False, True])
@pytest.mark.parametrize(("unit", "cost"), [(1e-4, 1e6), (1e6, 1e-4)])
def test_the_riccati_value_in_any_units(unit, cost, cones):
    model, truth, _ = regulator(3, unit=unit, cost=cost, cones=cones)
    assert_bounds(solvers.sddp(model, seed=1).objective, truth)


@pytest.mark.parametrize("wealth", [1e-4, 1e6])
def test_logarithmic_consumption_in_any_units(wealth):
    """The first cuts let a poor consumer eat all, which leaves the next stage a slope of infinity."""
    model, truth = consumer(4, wealth, returns=(0.3, 1.4))
    found = solvers.sddp(model, seed=1)
    assert_bounds(-found.objective, -truth)
    assert found.x == pytest.approx([wealth / 4, 3 * wealth / 4], rel=5e-3)


def test_limits_that_are_not_meant_to_bind():
    def limited(old, noise):
        new, cost, constraints = tracking(old, noise)
        return new, cost, [*constraints, new <= 1e12, cp.sum(new) >= -1e15]

    found = solvers.sddp(model_of([limited] * 3), seed=1)
    assert_bounds(found.objective, on_the_tree([tracking] * 3))


def test_an_autoregression_joins_the_state():
    """Cuts and the extensive form see the same sample of innovations."""
    model = model_of(
        [tracking, norms, tracking, linear], sampling.arma(["a"], [[0] * 3], 0.8, 1, 0)
    )
    tree, cuts = (solvers.solve(model, n=2, seed=1, method=how) for how in ("extensive", "lshaped"))
    assert_bounds(cuts.bound, tree.objective)


def test_a_dependent_price_gets_a_lattice():
    """Each trade is best at its price, and then gains half of that price's square."""
    stages, prices, position = [], [], 0
    for _ in range(6):
        old, position, trade = position, cp.Variable(), cp.Variable()
        prices.append(cp.Parameter())
        gain = prices[-1] * trade - cp.square(trade) / 2
        stages.append(cp.Problem(cp.Maximize(gain), [position == old - trade]))
    model = models.from_stages(stages, {tuple(prices): sampling.arma(["p"], [[3] * 6], 0.8, 1, 0)})
    found = solvers.sddp(model, n=16, seed=1)
    truth = sum(9 + (1 - 0.64**t) / 0.36 for t in range(1, 7)) / 2
    assert found.objective == pytest.approx(truth, rel=0.01)
    assert "lattice" in " ".join(found.notes)
    paths = model.sample(4, seed=1)
    assert found.policy.simulate(paths).costs == pytest.approx((paths**2).sum(axis=1) / 2)


def test_every_cut_lies_below_the_true_cost():
    model, truth = consumer(3)
    cuts, saved = solvers.sddp(model, seed=1).cuts, np.geomspace(1e-6, 1e3, 2001)
    later = truth - np.log(1 / 3) + 2 * np.log(saved * 3 / 2)
    for cut in cuts:
        touching = truth - np.log(1 / 3) + 2 * np.log(max(cut.x[1], 1e-300) * 3 / 2)
        assert cut.value >= touching
        assert (cut.value + cut.slope[1] * (saved - cut.x[1]) >= later).all()


def test_a_policy_steps_prices_and_trains_on(tmp_path):
    model, truth, matrices = regulator(4, unit=1e3, cost=10)
    solvers.sddp(model, seed=1, iterations=2).policy.save(path := tmp_path / "policy.json")
    model = regulator(4, unit=1e3, cost=10)[0]
    found = solvers.sddp(model, seed=1, policy=solvers.load_policy(path, model))
    assert_bounds(found.objective, truth)
    run = found.policy.simulate(model.distribution.enumerate()[0])
    assert run.costs.mean() == pytest.approx(truth, rel=1e-5)
    x, kick = run.decisions[1]["x"][0], model.distribution.enumerate()[0][0, 1]
    step = found.policy.step(2, {"x": x}, {"kick1": [kick]})
    assert step.marginal_values["x"] == pytest.approx(2 * matrices[1] @ (x + kick), rel=5e-3)
    assert step.decisions["u"] == pytest.approx(-matrices[1] @ (x + kick) * 1e5, rel=5e-3)


def test_duals_of_rows_and_of_cones_are_cvxpys():
    def last(stock, need):
        used, gain, far = cp.Variable(), cp.Variable(), cp.Variable()
        own = [
            used <= stock + need,
            cp.ExpCone(gain, 1, used),
            cp.SOC(far, cp.hstack([used, need])),
        ]
        return cp.Problem(cp.Minimize(far / 1e6 - gain), own)

    x, y, need = cp.Variable(), cp.Variable(), cp.Parameter()
    first = [cp.Problem(cp.Minimize(cp.square(x - 4e3))), cp.Problem(cp.Minimize(0), [y == x])]
    model = models.from_stages([*first, stated := last(y, need)], {need: {1e3: 0.5, 3e3: 0.5}})
    run = solvers.sddp(model, seed=1).policy.simulate([[1e3]], x=[2e3])
    assert run.stage_costs[0, 0] == pytest.approx(4e6)
    (plain := last(2e3, 1e3)).solve(cp.CLARABEL)
    for ours, theirs in zip(stated.constraints, plain.constraints, strict=True):
        parts = np.concatenate([np.ravel(part) for part in run.dual(ours)])
        expected = theirs.dual_value if isinstance(theirs.dual_value, list) else [theirs.dual_value]
        assert parts == pytest.approx(np.concatenate([np.ravel(e) for e in expected]), rel=1e-3)


def test_no_feasible_policy_and_no_optimum_are_named():
    def out_of_reach(old, noise):
        new = cp.Variable(2)
        return new, 0, [cp.norm(new - old) <= 1, new >= 9 + noise]

    def endless(old, noise):
        new = cp.Variable(2)
        return new, cp.square(new[0] - old[0] - noise) - new[1], []

    with pytest.raises(Infeasible, match=r"infeasible in the scenario .*Pnorm"):
        solvers.sddp(model_of([within_reach, within_reach, out_of_reach]), seed=1)
    with pytest.raises(Unbounded):
        solvers.sddp(model_of([tracking, tracking, endless]), seed=1)


def test_solve_takes_the_extensive_form_of_a_small_tree_and_its_policy_has_cuts():
    model, truth, _ = regulator(3)
    best = solvers.solve(model)
    assert (best.method, best.exact, best.objective) == ("extensive", True, pytest.approx(truth))
    assert best.policy.simulate([[0.5, 0, 0]]).decisions[3]["x"].shape == (1, 1)
    assert studies.certify(model, seed=1).certified


def test_solve_takes_cuts_on_a_large_tree():
    model, truth = investor(5, outcomes=16)
    best = solvers.solve(model, tolerance=0.02)
    assert best.method == "sddp"
    assert 0.98 * truth <= best.objective <= truth <= best.bound <= 1.02 * truth


def test_integers_keep_the_tree():
    def whole(old, noise):
        new = cp.Variable(2, integer=True, bounds=[0, 3])
        return new, cp.sum_squares(new - old - noise), []

    with pytest.raises(InputError, match="integer"):
        solvers.solve(model_of([whole] * 3), method="lshaped")


@pytest.mark.slow
@pytest.mark.parametrize(("states", "within"), [(1, 1e-4), (2, 3e-3)])
def test_the_riccati_value_over_24_stages(states, within):
    model, truth, _ = regulator(24, states)
    assert_bounds(solvers.sddp(model, seed=1, iterations=100).objective, truth, within)


@pytest.mark.slow
def test_a_long_policy_is_certified_and_estimated():
    model, truth, _ = regulator(16)
    proof = studies.certify(model, seed=1)
    assert proof.certified
    estimate = studies.estimate(model, [], n=512, seed=1)
    assert abs(estimate.value - truth) < 4 * estimate.standard_error + ACCURACY * truth
