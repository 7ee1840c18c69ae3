"""Markov chains, ARMA noise and tables of paths, each against a tree that is written out by hand."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from staged import START, STICKY, by_hand, chain_paths, least, warehouse

from scenlab import models, sampling, solvers
from scenlab.core.errors import Infeasible, Unbounded
from scenlab.models.stage import Kind
from scenlab.sampling import Distribution, InputError, ScenlabWarning
from support import random_model

RISKS = [{}, {"risk": 0.6, "level": 0.7}]


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("levels", [(6, 14, 30), (6, 6, 30)], ids=["seen", "equal values"])
def test_a_markov_chain_gets_cuts_for_each_state(levels, risk):
    model = warehouse(sampling.markov(levels, STICKY, START), priced=True)
    right = by_hand(chain_paths(STICKY, START, 3), levels.__getitem__, priced=True, **risk)
    for method in ("extensive", "lshaped"):
        best = solvers.solve(model, method=method, **risk)
        assert (best.objective, best.exact) == (pytest.approx(right), True)
        assert ("nested" in " ".join(best.notes)) == bool(risk)
    training = solvers.sddp(model, seed=1, **risk)
    assert (training.objective, training.stopped) == (pytest.approx(right), "the bounds met")
    if not risk:
        paths, weights = model.distribution.enumerate()
        assert weights @ training.policy.simulate(paths).costs == pytest.approx(right)


@pytest.mark.parametrize("how", [{"curved": 0.05}, {"whole": True}], ids=["convex", "integer"])
@pytest.mark.parametrize("risk", RISKS)
def test_convex_and_integer_models_keep_the_chain(how, risk):
    levels = (6.5, 6.5, 30.2)
    model = warehouse(sampling.markov(levels, STICKY, START), weeks=2, **how)
    right = by_hand(chain_paths(STICKY, START, 2), levels.__getitem__, **how, **risk)
    best = solvers.solve(model, **risk)
    assert (best.objective, best.exact) == (pytest.approx(right), True)
    cuts = solvers.solve(model, method="lshaped", **risk)
    slack = 1e-6 * abs(right)
    assert cuts.bound - slack <= right <= cuts.objective + slack
    assert "whole" in how or cuts.bound == pytest.approx(right)


def test_a_chain_is_sampled_with_its_own_chances():
    law = Distribution.independent({("a", "b", "c"): sampling.markov([0, 1, 2], STICKY, START)})
    rows = law.from_unit(sampling.points("sobol", 2**14, 3, 1))
    for path, chance in chain_paths(STICKY, START, 3).items():
        assert (rows == path).all(axis=1).mean() == pytest.approx(chance, abs=0.003)


def test_a_long_chain_is_never_listed():
    names = tuple(f"d{t}" for t in range(80))
    law = Distribution.independent({names: sampling.markov([6, 30], [[0.5] * 2] * 2, [1, 0])})
    assert (law.size, law.mean()[-1]) == (2**79, 18)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 40), marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["markov", "arma"])
def test_cuts_agree_with_the_tree_on_random_models(kind, seeds):
    def outcome(model, **how):
        try:
            return pytest.approx(solvers.solve(model, **how).objective, rel=1e-6, abs=1e-6)
        except (Infeasible, Unbounded) as error:
            return error.word

    for seed in seeds:
        how = RISKS[seed % 4 == 1]
        if kind == "markov":
            model = random_model(seed, stages=4, complete=seed % 3 > 0)
            law = sampling.markov([-1, 0.5, 2], STICKY, START)
        else:
            kinds = (Kind.RHS, Kind.CONSTANT, Kind.UPPER)
            model = random_model(seed, stages=4, complete=seed % 3 > 0, kinds=kinds)
            law, how = (
                sampling.arma(["v"], [[0, 0.3, 0.1]], 0.7, 0.5, 0.2),
                how | {"n": 4, "seed": 1},
            )
        model = replace(model, known_from=np.arange(1, 4))
        model = model.with_distribution(Distribution.independent({model.names: law}))
        cuts, tree = (outcome(model, method=method, **how) for method in ("lshaped", "extensive"))
        assert getattr(cuts, "expected", cuts) == tree, seed


def forecasters(series, law):
    """Each stage guesses the next values, and pays for the miss."""
    stages, seen, guess = [], [], None
    for t in range(4):
        cost = 0
        if t:
            seen.append(cp.Parameter(series, name=f"w{t}"))
            cost = cp.norm1(seen[-1] - guess)
        guess = cp.Variable(series, name="guess", bounds=[-500, 500])
        stages.append(least(cost + 0 * cp.sum(guess)))
    return models.from_stages(stages, {tuple(seen): law})


def test_arma_noise_leaves_only_its_innovations_to_guess():
    """The best guess is the conditional mean, so each miss costs E|σZ| = σ √(2/π)."""
    model = forecasters(1, sampling.arma(["w"], [[50, 60, 40]], a=0.9, b1=5, b2=3))
    training = solvers.sddp(model, n=256, resample=False, seed=1, iterations=15)
    assert training.objective == pytest.approx(3 * 5 * np.sqrt(2 / np.pi), rel=0.01)
    guesses = training.policy.simulate([[55, 60, 40]]).decisions["guess"]
    assert guesses[0, :2, 0] == pytest.approx([50, 60 + 0.9 * 5 + 3], abs=0.5)


def test_each_stage_takes_one_period_of_every_series():
    law = sampling.arma(["a", "b"], [[1, 2, 3], [10, 20, 30]], np.eye(2), np.eye(2), np.eye(2))
    assert forecasters(2, law).distribution.mean() == pytest.approx([1, 10, 2, 20, 3, 30])


def test_a_value_used_again_in_a_cost_goes_to_the_tree_by_name():
    x, y, price = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[-1, 1]), cp.Parameter(name="p")
    model = models.from_stages(
        [least(x), least(0 * price), least(price * y)], {price: stats.norm()}
    )
    with pytest.raises(InputError, match="p is known from an earlier stage and enters a cost"):
        solvers.solve(model, n=4, method="lshaped")
    with pytest.warns(ScenlabWarning, match="enters a cost"):
        training = solvers.sddp(model, n=64, seed=1)
    assert training.objective == pytest.approx(-np.sqrt(2 / np.pi), rel=0.03)
    assert solvers.solve(model, n=64, seed=1).objective == pytest.approx(training.objective)
    with pytest.raises(InputError, match="only known on a finite tree"):
        solvers.recourse(model, training.x, [[20]])


def test_a_sampled_tree_keeps_the_correlation():
    """The guess is penalised by its square here, so the optimum is the innovations' variance."""
    x, y, a, b = cp.Variable(), cp.Variable(), cp.Parameter(name="a"), cp.Parameter(name="b")
    stages = [least(0 * x), least(cp.square(a - x) + 0 * y), least(cp.square(b - y))]
    law = stats.multivariate_normal([0, 0], [[4, 3], [3, 4]])
    best = solvers.solve(models.from_stages(stages, {(a, b): law}), n=64, seed=1)
    assert best.objective == pytest.approx(4 + (4 - 9 / 4), rel=0.08)


@pytest.mark.parametrize("curved", [0, 0.05])
def test_a_table_of_paths_gives_a_policy_on_its_tree(curved):
    chances = {(9, 9, 9): 0.1, (9, 30, 9): 0.2, (9, 30, 45): 0.3, (21, 30, 45): 0.4}
    model = warehouse(sampling.table(list(chances), list(chances.values())), curved=curved)
    with pytest.warns(ScenlabWarning, match="scenario tree"):
        training = solvers.sddp(model)
    run, right = training.policy.simulate(list(chances)), by_hand(chances, curved=curved)
    assert (training.objective, run.costs @ list(chances.values())) == pytest.approx((right, right))
    left, bought, rushed = (run.decisions[name] for name in ("left", "bought", "rushed"))
    served = (left + bought)[:, :-1] + rushed[:, 1:] - left[:, 1:]
    assert served == pytest.approx(np.array(list(chances)), abs=1e-5)
    assert np.ptp(bought[:3, 1]) == 0
    with pytest.raises(InputError, match="not on the tree"):
        training.policy.simulate([[21, 9, 9]])


def test_a_simulation_names_each_stages_decisions():
    model = models.load("hydro")
    run = solvers.sddp(model, seed=1).policy.simulate([[0, 50, 100], [100, 0, 0]])
    assert run.decisions["fuel"] @ [50, 100, 150] == pytest.approx(run.costs)
    assert run.decisions[3]["released"] + run.decisions[3]["fuel"] == pytest.approx([150, 150])
    assert "stored (stage 1)" in run.to_frame()
    later = solvers.recourse(model, [], [[0, 50, 100]])
    assert later.decisions["fuel"] @ [50, 100, 150] == pytest.approx(later.values)


def test_the_cost_after_any_decision_is_that_of_the_best_policy_from_there():
    chances = chain_paths(STICKY, START, 3)
    model, levels = warehouse(sampling.markov([6, 14, 30], STICKY, START)), [6, 14, 30]
    paths, weights = model.distribution.enumerate()
    later = weights @ solvers.recourse(model, [1, 0, 0], paths).values
    assert 2 + later == pytest.approx(by_hand(chances, levels.__getitem__, first=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [[0.5, 0.4], [0, 1]], [1, 0]), r"Row 0 of the transition matrix .* sums to 0.9"),
        (([1, 2], [[1.5, -0.5], [0, 1]], [1, 0]), "negative probability"),
        (([1, 2, 3], np.eye(2), [1, 0, 0]), "must be 3 × 3"),
        (([1, 2], np.eye(2), [1]), "initial must give a chance for each"),
        (([1, 2], np.eye(2), [1, 1]), "initial .* sums to 2"),
        ((["wet", "dry"], np.eye(2), [1, 0]), "values must hold finite numbers"),
        (([[1, 2], [3, 4]], np.eye(2), [1, 0]), "cannot fill the 3 entries"),
        (([1, 2], [np.eye(2)] * 3, [1, 0]), "3 transition matrices, but d1, d2, d3 need 2"),
    ],
)
def test_a_bad_chain_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        warehouse(sampling.markov(*arguments))


@pytest.mark.parametrize("law", ["table", "independent"])
def test_a_decision_fails_only_on_the_branches_that_it_cannot_serve(law):
    stock, left, a, b = cp.Variable(), cp.Variable(), cp.Parameter(name="a"), cp.Parameter(name="b")
    stages = [least(stock), least(0, left == stock - a), least(left - b, left >= b)]
    paths, coin = [(1, 1), (1, 3), (3, 1), (3, 3)], {1: 0.5, 3: 0.5}
    laws = {(a, b): sampling.table(paths)} if law == "table" else {a: coin, b: coin}
    model = models.from_stages(stages, laws)
    assert solvers.recourse(model, [5], paths[:2]).values == pytest.approx([3, 1])
    with pytest.raises(InputError, match=r"infeasible.*a = 3"):
        solvers.recourse(model, [5], paths[2:])
