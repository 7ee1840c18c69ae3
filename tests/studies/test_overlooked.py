"""An estimate whose sample missed a rare cost does not call itself reliable."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from rare_losses import RARE_LOSSES, normal_excess
from scenlab import models, sampling, studies
from support import assert_near

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
SEEDS = range(10)


def shortfall(penalty, need, edge, laws, sense=cp.Minimize, hard=False):
    """At x = 0 any need is paid for at 1, and need beyond the edge at the penalty too."""
    x, y, sign = cp.Variable(nonneg=True), cp.Variable(), 1 if sense is cp.Minimize else -1
    cost = y + penalty * cp.pos(need - edge)
    second = cp.Problem(sense(sign * cost), [y >= 0, y >= need - x] + [y <= edge] * hard)
    return models.from_stages([cp.Problem(sense(sign * x)), second], laws)


def misleading(model, truth, sampler="sobol"):
    runs = [studies.estimate(model, [0], sampler=sampler, n=1024, seed=seed) for seed in SEEDS]
    assert all(run.evaluations <= 1024 for run in runs)
    return sum(run.reliable and not run.interval[0] <= truth <= run.interval[1] for run in runs)


@pytest.mark.parametrize(
    ("sampler", "d", "sense"),
    [
        ("sobol", 1, cp.Minimize),
        ("sobol", 30, cp.Minimize),
        ("mc", 5, cp.Maximize),
        ("control-variates", 2, cp.Minimize),
    ],
)
def test_a_far_cliff(sampler, d, sense):
    e = cp.Parameter(d)
    model = shortfall(1e7, cp.sum(e) / d**0.5, 4.5, {e: stats.norm()}, sense)
    truth = normal_excess(0, 1, 0) + 1e7 * normal_excess(0, 1, 4.5)
    assert misleading(model, model.sign * truth, sampler) == 0


def test_a_rare_row_amid_a_table():
    pair, e = cp.Parameter(2), cp.Parameter()
    rows = np.column_stack([np.arange(41), np.arange(41)])
    rows[17], chances = (5, 45), np.where(np.arange(41) == 17, 1e-5, (1 - 1e-5) / 40)
    laws = {pair: sampling.table(rows, chances), e: stats.norm()}
    truth = normal_excess(0, 1, 0) + 1e-5 * (40 + 1e4 * 20)
    assert misleading(shortfall(1e4, pair[1] - pair[0] + e, 20, laws), truth) == 0


@pytest.mark.parametrize("sampler", ["auto", "tilted"])
@pytest.mark.parametrize("name", ["rare_row_amid_a_table", "outlier_among_observations"])
def test_a_costly_row_is_found_wherever_it_lies_in_its_table(name, sampler):
    model, cost, _ = RARE_LOSSES[name]()
    for seed in range(3):
        found = studies.estimate(model, [14.0], sampler=sampler, n=1024, seed=seed)
        assert_near(found, cost([14.0]) - 14)
        assert found.evaluations <= 1024


def test_a_rare_scenario_with_no_recourse_is_named():
    d, e = cp.Parameter(name="surge"), cp.Parameter()
    laws = {d: {0: 1 - 1e-5, 50: 1e-5}, e: stats.uniform()}
    with pytest.warns(sampling.ScenlabWarning, match="no feasible recourse.*surge = 50"):
        found = studies.estimate(shortfall(0, d + e, 9, laws, hard=True), [0], n=256, seed=1)
    assert not found.reliable


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.lognorm(0.5), stats.poisson(3)])
def test_an_ordinary_tail_raises_no_alarm(law):
    e = cp.Parameter(3)
    model = shortfall(0, cp.sum(e), 0, {e: law})
    notes = [studies.estimate(model, [0], n=1024, seed=seed).notes for seed in SEEDS]
    assert "Rare scenarios" not in str(notes)


def test_a_function_is_called_no_more_than_was_asked():
    calls = []
    model = models.from_function(lambda z: calls.extend(z) or z[:, 0], {"z": stats.norm()})
    calls.clear()
    assert studies.estimate(model, n=1024, seed=1).evaluations == len(calls) == 1024
