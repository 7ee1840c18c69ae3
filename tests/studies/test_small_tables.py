"""A support of at most n scenarios is used whole, unless a sampler is asked for."""

import json

import cvxpy as cp
import numpy as np
import pytest

from scenlab import models, sampling, solvers, studies
from scenlab.app.cli import main

DEMANDS = np.random.default_rng(0).gamma(2, 10, 700)


def stocking(demands, integer=False):
    """With whole numbers of units bought late, each scenario takes a real solve."""
    stock, demand = cp.Variable(nonneg=True), cp.Parameter()
    late = cp.Variable(nonneg=True, integer=integer)
    second = cp.Problem(cp.Minimize(3 * late), [stock + late >= demand])
    table = sampling.table(demands[:, None])
    return models.from_cvxpy(cp.Problem(cp.Minimize(stock)), second, {demand: table})


def best_by_hand(demands):
    return min(x + 3 * np.maximum(demands - x, 0).mean() for x in demands)


@pytest.mark.parametrize("n", [700, 1024])
def test_solve_and_the_studies_use_a_table_within_n_whole(n):
    model, right = stocking(DEMANDS), best_by_hand(DEMANDS)
    best = solvers.solve(model, n=n)
    assert (best.exact, best.sampled, best.scenarios) == (True, False, 700)
    assert best.objective == pytest.approx(right, rel=1e-9)
    assert solvers.sddp(model, n=n, seed=1).objective == pytest.approx(right, rel=1e-6)
    found = studies.estimate(model, [20], n=n)
    assert found.value == pytest.approx(3 * np.maximum(DEMANDS - 20, 0).mean(), rel=1e-12)
    assert (found.standard_error, found.evaluations) == (0, 700)
    assert "all 700 scenarios" in found.notes[0]
    assert studies.frontier(model, risks=[0], n=n).table["mean"][0] == pytest.approx(right)
    for certificate in (studies.certify(model, n=n), studies.certify(model)):
        assert certificate.procedure == "enumeration"
        assert certificate.objective == pytest.approx(right, rel=1e-9)


def test_the_value_of_information_is_exact_also_where_each_scenario_is_slow():
    demands = DEMANDS[:70].round()
    found = studies.value_of_information(stocking(demands, integer=True), n=70)
    assert found.exact
    assert (found.optimum, found.wait_and_see) == pytest.approx(
        (best_by_hand(demands), demands.mean())
    )


@pytest.mark.filterwarnings("ignore:In effect only")
def test_a_smaller_n_or_a_named_sampler_gets_a_sample():
    model = stocking(DEMANDS[:20])
    for how in ({"n": 19}, {"n": 64, "sampler": "sobol"}, {"n": 64, "scramble": "linear"}):
        best = solvers.solve(model, seed=1, **how)
        assert (best.exact, best.sampled, best.scenarios) == (False, True, how["n"])
    assert studies.estimate(model, [20], sampler="sobol", n=64, seed=1).evaluations == 64
    assert studies.estimate(model, [20], n=64).evaluations == 20
    errors = studies.convergence(model, ["mc"], n=64, replications=3, seed=1).table["error"]
    assert (errors > 0).all()


def test_a_small_tree_is_used_whole():
    model = models.load("college-fund")
    best = solvers.solve(model, n=model.distribution.size)
    assert best.exact
    assert best.objective == pytest.approx(model.truth.objective)


@pytest.mark.parametrize(
    ("flags", "exact"), [("", True), ("--sampler sobol", False), ("--set scramble=linear", False)]
)
def test_the_commands_follow_the_same_rule(flags, exact, capsys):
    def result(command):
        main(f"{command} farmer -n 64 --json {flags}".split())
        return json.loads(capsys.readouterr().out)

    assert result("solve")["exact"] == exact
    assert result("estimate")["evaluations"] == (3 if exact else 64)
