"""Trees that are too large: how they are thinned, and that each error's advice can be followed."""

import itertools
import re
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from staged import START, STICKY, least, warehouse
from stores import battery, prices

from scenlab import models, sampling, solvers, studies
from scenlab.sampling import Distribution, InputError, ScenlabWarning
from scenlab.sampling.distributions.scenarios import ScenarioSet
from scenlab.solvers.backends import backend_for
from scenlab.solvers.backends.base import AUTO
from scenlab.solvers.multistage.moment_matching import matched


def moments(outcomes):
    values, weights = outcomes.values, outcomes.weights
    return weights @ values, np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0))


@pytest.mark.parametrize(("width", "size"), [(1, 3), (1, 16), (2, 6), (2, 64), (4, 24)])
def test_enough_outcomes_match_the_mean_and_covariance(width, size):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        mixed = rng.standard_normal((500, width)) @ rng.uniform(-0.5, 0.5, (width, width))
        pool = ScenarioSet(np.exp(mixed) * 1e3 ** np.arange(width), rng.dirichlet(np.full(500, 9)))
        found = matched(pool, size, rng)
        (mean, covariance), (own_mean, own) = moments(pool), moments(found.outcomes)
        scale = np.sqrt(np.diag(covariance))
        assert found.matches
        assert np.abs((own_mean - mean) / scale).max() < 1e-3
        assert np.abs((own - covariance) / np.outer(scale, scale)).max() < 1e-3
        assert len(found.outcomes.weights) <= size
        assert found.outcomes.weights.min() > 0
        assert set(map(tuple, found.outcomes.values)) <= set(map(tuple, pool.values))


def test_two_outcomes_in_the_plane_keep_the_mean_and_own_up_to_the_covariance():
    rng = np.random.default_rng(1)
    pool = ScenarioSet.equally_likely(rng.standard_normal((1000, 2)))
    found = matched(pool, 2, rng)
    assert moments(found.outcomes)[0] == pytest.approx(moments(pool)[0], abs=0.02)
    # Two points lie on a line, across which they have no variance.
    assert (found.matches, found.variance_error) == (False, pytest.approx(1))


def test_a_rare_outcome_that_carries_the_variance_is_kept():
    pool = ScenarioSet(np.r_[1:10, 1000.0][:, None], np.r_[np.full(9, 0.111), 0.001])
    found = matched(pool, 3, np.random.default_rng(1))
    assert found.matches
    assert 1000 in found.outcomes.values


def guessing(law, periods, width):
    """Each stage guesses the next values and pays the square of the miss, so the variance in all."""
    stages, laws, guess = [], {}, None
    for t in range(periods + 1):
        cost = 0
        if t:
            laws[seen := cp.Parameter(width)] = law
            cost = cp.sum_squares(seen - guess)
        guess = cp.Variable(width)
        stages.append(least(cost + 0 * cp.sum(guess)))
    return models.from_stages(stages, laws)


def test_a_thinned_tree_warns_and_has_the_optimum_that_two_moments_decide():
    model = guessing(stats.gamma(3), 6, 1)
    with pytest.warns(ScenlabWarning, match="each has 4. They match the mean and covariance"):
        tree = sampled_tree(model)
    assert np.diag(moments(tree)[1]) == pytest.approx(3, rel=0.03)
    assert tree.values.min() > 0
    table = np.random.default_rng(1).gamma(3, size=(20, 1))
    backend = backend_for(guessing(sampling.table(table), 6, 1))
    with pytest.warns(ScenlabWarning, match="each has 4"):
        tree = backend.tree(sampling.sampler("sobol"), 20, 1)
    assert backend.on_tree(tree, AUTO).value == pytest.approx(6 * table.var(), rel=1e-3)
    assert "each has 4" in tree.notes[0]


def sampled_tree(model):
    return backend_for(model).tree(sampling.sampler("sobol"), 64, 1)


def test_the_warning_says_when_the_covariance_is_not_matched():
    with pytest.warns(ScenlabWarning, match=r"could not match.*variance by up to 100"):
        sampled_tree(guessing(stats.norm(), 10, 2))


def reused(periods, law=None):
    """A price that is known from the stage before, which keeps a model on its tree."""
    stages, laws, price = [], {}, 1
    for _ in range(periods):
        known, price, y = price, cp.Parameter(), cp.Variable(bounds=[-1, 1])
        laws[price] = law or stats.norm()
        stages.append(least(known * y + price))
    return models.from_stages(stages, laws)


def paths_of_a_table():
    return warehouse(sampling.table([(9, 9, 9), (9, 30, 9), (9, 30, 45), (21, 30, 45)]))


EXTENSIVE = partial(solvers.solve, n=16, method="extensive")
BY_CUTS = partial(solvers.solve, n=4, method="lshaped")
COIN = {-1: 0.5, 2: 0.5}


def step_on_a_tree(model):
    return solvers.solve(model, n=4, seed=1).policy.step(1)


def costs_after(model):
    return solvers.recourse(model, np.zeros(len(model.decision_names)), model.sample(1, seed=1))


@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize(
    ("make", "calls"),
    [
        (lambda t=7: warehouse(stats.uniform(5, 9), t), [EXTENSIVE]),
        (lambda t=2: battery(prices(t), t), [studies.certify, step_on_a_tree]),
        pytest.param(lambda t=7: battery(prices(t), t), [EXTENSIVE], marks=pytest.mark.slow),
        (
            lambda t=3: reused(t),
            [solvers.solve, solvers.sddp, BY_CUTS, studies.certify, costs_after],
        ),
        (lambda t=30: reused(t), [solvers.solve, partial(solvers.sddp, n=16), EXTENSIVE, BY_CUTS]),
        (lambda t=30: reused(t, COIN), [solvers.solve, solvers.sddp, studies.certify, costs_after]),
        (paths_of_a_table, [partial(solvers.solve, method="lshaped")]),
    ],
    ids=["cuts", "lattice", "long lattice", "short", "long", "long and finite", "table"],
)
def test_an_errors_advice_is_a_call_that_works(make, calls):
    model, advice = make(), set()
    for call in calls:
        with pytest.raises(InputError) as caught:
            call(model)
        pattern = (
            r"(?:shorten it to (\d+) random stages and )?call solvers\.(\w+)\(model(?:, n=(\d+))?\)"
        )
        advice.add(re.search(pattern, str(caught.value)).groups())
    for stages, name, n in advice:
        options = {"n": int(n)} if n else {}
        options |= {"iterations": 2} if name == "sddp" else {}
        found = getattr(solvers, name)(make(int(stages)) if stages else model, seed=1, **options)
        assert np.isfinite(found.objective)


@pytest.mark.parametrize("sampled", [False, True])
def test_too_many_paths_are_refused_with_a_number_that_fits(sampled, monkeypatch):
    monkeypatch.setattr("scenlab.solvers.forms.tree.MOST_ENTRIES", 500)
    rows = np.array(list(itertools.product([5, 10, 15, 20], repeat=3)))
    model = warehouse(sampling.table(rows))

    def solve(count):
        return (
            solvers.solve(model, sampler="mc", n=count, seed=1)
            if sampled
            else solvers.solve(model, rows[:count])
        )

    with pytest.raises(InputError, match="too large") as caught:
        solve(64)
    assert np.isfinite(solve(int(re.search(r"(\d+) at most", str(caught.value))[1])).objective)


def test_chains_with_too_many_joint_states_can_be_merged():
    def chain(states):
        return sampling.markov(
            np.arange(states), np.full((states, states), 1 / states), np.full(states, 1 / states)
        )

    a, b = ([cp.Parameter() for _ in range(2)] for _ in range(2))
    stages = [least(cp.abs(cp.Variable() - p - q) + p + q) for p, q in zip(a, b, strict=True)]
    with pytest.raises(InputError, match="merge them into one with fewer states"):
        solvers.sddp(models.from_stages(stages, {tuple(a): chain(50), tuple(b): chain(50)}))
    merged = sampling.markov([[12, 12], [37, 37]], [[0.5, 0.5]] * 2, [0.5, 0.5])
    model = models.from_stages(stages, {(a[0], b[0], a[1], b[1]): merged})
    assert solvers.sddp(model, seed=1).objective == pytest.approx(98)


def test_a_copula_of_repeating_values_points_to_a_chain_or_a_table():
    coins = Distribution.independent({name: {6: 0.5, 30: 0.5} for name in ("d1", "d2", "d3")})
    with pytest.raises(InputError, match=r"use sampling.markov or sampling.table"):
        solvers.solve(warehouse(coins.correlated(0.5)), n=4)
    paths = [(a, b, c) for a in (6, 30) for b in (6, 30) for c in (6, 30)]
    for law in (sampling.markov([6, 14, 30], STICKY, START), sampling.table(paths)):
        assert solvers.solve(warehouse(law)).exact
