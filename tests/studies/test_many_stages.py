"""What uncertainty and caution cost beyond two stages."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from staged import START, STICKY, by_hand, chain_paths, least, warehouse

from scenlab import models, sampling, solvers, studies

LEVELS = [6, 14, 30]


def test_the_college_funds_information_has_its_textbook_values():
    """With foresight, hold whichever grows more. For the mean, hold stocks throughout."""

    def utility(growths):
        surplus = np.array([55 * math.prod(p) - 80 for p in itertools.product(growths, repeat=3)])
        return np.minimum(surplus, 4 * surplus).mean()

    found = studies.value_of_information(models.load("college-fund"))
    assert found.exact
    assert found.expected_value_x == pytest.approx([55, 0])
    assert found.evpi == pytest.approx(utility([1.25, 1.12]) + 1.514085)
    assert found.rolling_vss == pytest.approx(-1.514085 - utility([1.25, 1.06]))
    assert 0 < found.vss < found.rolling_vss
    assert "every stage loses 2.27" in found.summary()


@pytest.mark.parametrize("curved", [0, 0.05])
def test_information_under_a_markov_chain_agrees_with_the_tree_by_hand(curved):
    chances, how = chain_paths(STICKY, START, 2), {"value": LEVELS.__getitem__, "curved": curved}
    model = warehouse(sampling.markov(LEVELS, STICKY, START), weeks=2, curved=curved)
    found = studies.value_of_information(model)
    best, informed = (
        by_hand(chances, **how),
        sum(p * by_hand({s: 1}, **how) for s, p in chances.items()),
    )
    naive = by_hand(chances, first=found.expected_value_x.sum(), **how)
    assert (found.evpi, found.vss) == pytest.approx((best - informed, naive - best), rel=1e-4)


def test_sampled_paths_give_intervals_around_the_exact_values():
    model = warehouse(sampling.markov(LEVELS, STICKY, START))
    exact = studies.value_of_information(model)
    sampled = studies.value_of_information(model, sampler="sobol", n=128, seed=1)
    assert len(sampled.intervals) == 7
    for name, (low, high) in sampled.intervals.items():
        assert abs(getattr(sampled, name) - getattr(exact, name)) <= high - low, name


def test_a_random_first_stage_has_a_rolling_vss_only():
    found = studies.value_of_information(models.load("hydro"))
    assert found.wait_and_see < found.optimum == pytest.approx(25_000 / 3)
    assert (found.vss, found.rolling_cost) == (0, pytest.approx(found.optimum + found.rolling_vss))
    assert "VSS is 0" in found.notes[0]


def test_an_infeasible_mean_scenario_leaves_the_evpi():
    x, served, hired = (cp.Variable(boolean=True) for _ in range(3))
    calls = cp.Parameter()
    stages = [least(2 * x), least(5 * hired, served <= x, served + hired == calls)]
    found = studies.value_of_information(models.from_stages(stages, {calls: {0: 0.5, 1: 0.5}}))
    assert found.evpi == pytest.approx(2 - 1)
    assert math.isnan(found.vss)
    assert "mean scenario is infeasible" in found.notes[0]
    assert "no VSS" in found.summary()


def test_a_term_that_is_undefined_at_the_mean_leaves_the_evpi():
    x, y, a = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    model = models.from_stages([least(x), least(3 * y, x + y >= 10 / a)], {a: {-1: 0.5, 1: 0.5}})
    assert studies.value_of_information(model).evpi == pytest.approx(10 - 5)


@pytest.mark.parametrize("how", [{}, {"sampler": "sobol", "n": 1024, "seed": 1}])
def test_the_frontier_holds_the_policies_of_nested_cvar(how):
    model = warehouse(sampling.markov(LEVELS, STICKY, START))
    found = studies.frontier(model, risks=[0, 0.8], level=0.8, **how)
    best = by_hand(chain_paths(STICKY, START, 3), LEVELS.__getitem__)
    assert found.table["mean"][0] == pytest.approx(best, rel=0.005 if how else 1e-6)
    assert found.table["mean"][1] > found.table["mean"][0]
    assert found.decisions[1] == pytest.approx(solvers.solve(model, risk=0.8, level=0.8).x)
    assert "nested" in found.notes[0]
