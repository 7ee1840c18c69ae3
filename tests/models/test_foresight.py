"""Trees of measured paths say that they see their future, and trees that branch do not."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from histories import FITS, guessing, loaded, stocking, years
from staged import START, STICKY, warehouse

from scenlab import models, sampling, solvers, studies
from scenlab.app.cli import main
from scenlab.sampling import InputError, ScenlabWarning

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

HISTORY = (15 + 4 * years(20, 3)).round(1)
WARNING = 'sees their future.*"independent", "ar" or "markov"'
COIN = {5: 0.5, 20: 0.5}


def warnings_in(result):
    return sum("sees their future" in note for note in result.notes)


ROUTES = {
    "data": lambda: loaded(warehouse(COIN), HISTORY),
    "data again": lambda: loaded(warehouse(sampling.table(HISTORY)), HISTORY),
    "table": lambda: warehouse(sampling.table(HISTORY)),
    "convex": lambda: warehouse(sampling.table(HISTORY), curved=0.05),
    "integer": lambda: warehouse(sampling.table(HISTORY), whole=True),
    "tuples": lambda: warehouse(dict.fromkeys(map(tuple, HISTORY), 1 / len(HISTORY))),
    "replace": lambda: models.load(
        warehouse(COIN), replace={("d1", "d2", "d3"): sampling.table(HISTORY)}
    ),
    "beside other noise": lambda: loaded(warehouse(COIN), HISTORY[:, 1:], names=["d2", "d3"]),
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_to_a_fan_warns_and_is_neither_exact_nor_certified(route):
    with pytest.warns(ScenlabWarning, match=WARNING):
        model = ROUTES[route]()
    with pytest.warns(ScenlabWarning, match=WARNING):
        best = solvers.solve(model)
    found = studies.certify(model, seed=1)
    assert (best.exact, found.certified, found.gap_bound) == (False, False, np.inf)
    assert [warnings_in(one) for one in (model, best, found)] == [1, 1, 1]


def test_every_study_of_a_fan_carries_the_warning():
    model = warehouse(COIN).with_distribution(sampling.table(HISTORY))
    estimate = studies.estimate(model, n=256, seed=1)
    results = [
        estimate,
        pickle.loads(pickle.dumps(loaded(models.load("hydro"), HISTORY))),
        solvers.sddp(model),
        solvers.solve(model, n=4, seed=1),
        studies.value_of_information(model),
        studies.frontier(model, risks=[0, 0.5]),
        studies.feasibility(model),
    ]
    assert [warnings_in(result) for result in results] == [1] * len(results)
    assert not estimate.reliable


def test_given_paths_are_judged_and_not_the_models_own():
    chain = warehouse(sampling.markov([6, 14, 30], STICKY, START))
    with pytest.warns(ScenlabWarning, match=WARNING):
        assert warnings_in(solvers.solve(chain, HISTORY)) == 1
    tree = list(itertools.product([5, 20], repeat=3))
    assert not warnings_in(solvers.solve(warehouse(sampling.table(HISTORY)), tree))


def test_the_command_line_warns(tmp_path, capsys):
    model = models.load("hydro")
    models.write_scenarios(model, tmp_path / "years.csv", HISTORY)
    main(["solve", "hydro", "--data", str(tmp_path / "years.csv")])
    assert "sees their future" in capsys.readouterr().err


def test_a_declared_tree_is_left_alone_unless_it_branches_only_once():
    """As in an SMPS file of scenarios. The first two paths share their first value."""
    rows = HISTORY.copy()
    rows[1, 0] = rows[0, 0]
    model, own = warehouse(sampling.table(rows)), np.arange(len(rows))
    fan = np.column_stack([0 * own, own, own, own])
    tree = np.column_stack([0 * own, np.maximum(own, 1), own, own])
    assert [warnings_in(replace(model, branches=nodes)) for nodes in (fan, tree)] == [1, 0]


@pytest.mark.parametrize("fit", FITS)
def test_a_fit_takes_the_warning_away_and_says_what_it_did(fit):
    fan = warehouse(sampling.table(HISTORY[:5]))
    with pytest.warns(ScenlabWarning, match="Fitted .* from 5 paths of 3 stages"):
        model = loaded(fan, HISTORY[:5], fit)
    assert "future" not in " ".join(model.notes)
    assert solvers.solve(model).exact
    assert studies.certify(model, seed=1).certified


def dry_start(share, periods):
    rows = np.exp(years(60, periods))
    rows[: int(60 * share), 0] = 0
    return rows


FANS = {
    "rounded": (3 * years(40, 6)).round(),
    "coarsely rounded": years(200, 12).round(),
    "often dry at first": dry_start(0.7, 3),
    "often dry, two stages": dry_start(0.7, 2),
    "always dry at first": dry_start(1, 3),
    "each year twice": years(20, 3).repeat(2, axis=0),
    "a coin after a measurement": np.column_stack([years(30, 1), np.arange(30) % 2]),
    "three years": years(3, 4),
}
TREES = {
    "binary": list(itertools.product([1, 2], repeat=4)),
    "uneven": [(9, 9, 9), (9, 30, 9), (9, 30, 45), (21, 30, 45)],
    "branching early": [(a, b, a + b, a * b) for a in (1, 2, 3) for b in (4, 6, 9)],
    "absorbing": np.tri(13, 12, -1),
    "one path": [(1, 2, 3)],
    "known after the first stage": [(a, 5, 5) for a in range(20)],
    "many years of few values": years(5000, 3).round(),
}


@pytest.mark.parametrize("name", FANS | TREES)
def test_chance_ties_hide_no_fan_and_a_tree_that_branches_is_left_alone(name):
    rows = np.array((FANS | TREES)[name])
    assert warnings_in(loaded(guessing(*[()] * rows.shape[1]), rows)) == (name in FANS)


def test_data_of_one_stage_are_no_fan():
    assert loaded(stocking(need=3), HISTORY).notes == ()
    model = guessing(3, 3)
    assert loaded(model, HISTORY, names=model.names[:3]).notes == ()


def test_a_chain_cannot_have_a_state_for_each_path():
    model = loaded(guessing((), (), ()), HISTORY, "markov", states=50)
    assert len(model.distribution.marginal("w1").values) == len(HISTORY) // 2
    assert "knows its future" in model.notes[-1]


def test_a_copula_across_stages_names_the_other_fits():
    with pytest.raises(InputError, match='"independent", "ar" or "markov"'):
        loaded(warehouse(COIN), HISTORY, "copula")
