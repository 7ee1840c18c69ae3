import json
from dataclasses import FrozenInstanceError

import holoviews as hv
import numpy as np
import pytest

from scenlab import models, solvers, studies
from scenlab.app.plots import plot
from scenlab.studies.reports.cuts import cuts_report
from support import random_model


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(("sizes", "count"), [([8, 512], 12), slow([32, 128, 512, 2048], 30)])
def test_monte_carlo_converges_at_its_rate_and_sobol_faster(sizes, count):
    found = studies.convergence(
        models.load("lands"), ["mc", "sobol"], n=sizes, replications=count, seed=1
    )
    # The logarithm of an error has this standard error; the slope's is that over the spread of log n.
    noise = 1 / np.sqrt(2 * count)
    spread = np.std(np.log(sizes)) * np.sqrt(len(sizes))
    assert found.rates["mc"] == pytest.approx(-0.5, abs=4.5 * noise / spread)
    assert found.rates["sobol"] < -0.8
    last = found.table.query(f"sampler == 'mc' and n == {sizes[-1]}").iloc[0]
    assert last["error"] == pytest.approx(np.sqrt(3354.706 / sizes[-1]), rel=4.5 * noise)


def test_without_a_truth_the_spread_is_shown_and_said():
    found = studies.convergence(
        models.load("kink"), ["mc", "sparse-grid", "mcmc-is"], n=32, replications=3, seed=1
    )
    assert found.truth is None
    assert [
        any(words in note for note in found.notes)
        for words in ("spread", "negative", "at least 256")
    ] == [True] * 3


def test_a_study_publishes_partial_results_and_can_be_cancelled():
    seen = []
    with (
        pytest.raises(studies.Cancelled),
        studies.watch(seen.append, lambda: any(step.partial for step in seen)),
    ):
        studies.convergence(models.load("lands"), seed=1)
    assert 0 < len(seen[-1].partial.runs) < 10
    assert seen[-1].partial.summary()


@pytest.mark.parametrize("seed", [*range(8), *map(slow, range(8, 25))])
def test_foresight_beats_the_optimum_which_beats_the_mean_plan(seed):
    model = random_model(seed)
    found, (scenarios, weights) = (
        studies.value_of_information(model),
        model.distribution.enumerate(),
    )
    assert (
        model.sign * found.wait_and_see
        <= model.sign * found.optimum + 1e-7
        <= model.sign * found.expected_value_cost + 2e-7
    )
    one_by_one = [
        solvers.solve(model, [scenario], method="extensive").objective for scenario in scenarios
    ]
    assert found.wait_and_see == pytest.approx(weights @ one_by_one, abs=1e-6)


def test_vss_and_evpi_by_hand():
    model = models.load("newsvendor", replace={"demand": {50: 0.5, 150: 0.5}, "price": {1.5: 1}})
    found = studies.value_of_information(model)
    # Ordering 50 earns 25, ordering the mean of 100 earns 15, and foresight earns 50.
    assert (found.optimum, found.vss, found.evpi) == pytest.approx((-25, 10, 25))


def test_sampled_evpi_is_near_its_closed_form():
    model = models.load("newsvendor", replace={"demand": "uniform(0, 140)", "price": {1.5: 1}})
    found = studies.value_of_information(model, seed=1)
    low, high = found.intervals["evpi"]
    assert not found.exact
    assert abs(found.evpi - (35 - 12.5)) <= 2 * (high - low)


@pytest.mark.parametrize("name", ["apl1p", slow("insurer")])
def test_the_frontier_trades_mean_for_tail(name):
    model = models.load(name)
    table = studies.frontier(model, n=512, seed=1).table
    assert (model.sign * table["mean"].diff()[1:] >= -1e-5).all()
    assert (model.sign * table["cvar"].diff()[1:] <= 1e-5).all()
    assert table["cvar"].iloc[0] != table["cvar"].iloc[-1]


FEW = ["mc", "lhs", "sobol", "mcmc-is-qmc"]


@pytest.mark.parametrize(("samplers", "n"), [(FEW[:3], 256), slow(FEW, 2048)])
def test_compare_recommends_from_what_it_measures(samplers, n):
    additive = studies.compare(models.load("gbd"), samplers=samplers, n=n, seed=1)
    assert additive.recommended in ("lhs", "sobol")
    assert "nearly additive" in additive.reason
    plain = additive.table.set_index("sampler").loc["mc"]
    assert plain["error"] == pytest.approx(np.sqrt(443_495 / n), rel=4.5 / np.sqrt(24))
    assert plain["worth"] == n


@pytest.mark.slow
def test_compare_recommends_importance_sampling_for_a_heavy_tail():
    heavy = studies.compare(
        models.load("newsvendor", distribution="rare-event"), [50], samplers=FEW, seed=1
    )
    assert (heavy.recommended, heavy.tied) == ("mcmc-is-qmc", ())
    assert "heavy tail" in heavy.reason


def test_a_close_race_is_called_close():
    linear = models.from_function(lambda z: z[:, 0], {"z": "uniform(0, 1)"})
    assert (
        "no clear difference"
        in studies.compare(linear, samplers=["lhs", "sobol"], n=256, seed=1).summary()
    )


@pytest.mark.slow
def test_principal_components_help_sobol_on_a_process():
    found = studies.factorisations(
        models.load("production"), sizes=(32, 64), runs=4, repeats=1, seed=1
    )
    errors = found.errors.query("n == 64").set_index(["factor", "sampler"])["error"]
    assert errors["pca", "sobol"] < errors["pca", "mc"] / 2


def test_only_sampled_cuts_remove_the_optimum():
    noisy = cuts_report(models.load("newsvendor"), ["mc"], 20, 1, iterations=30)
    cuts, truth = noisy.trainings["mc"].cuts, models.load("newsvendor").truth
    beyond = [
        cut.value + cut.slope[0] * (truth.x[0] - cut.x[0]) > truth.objective - truth.x[0]
        for cut in cuts
    ]
    assert noisy.removes_optimum("mc").tolist() == beyond
    assert any(beyond)
    exact = cuts_report(
        models.load("newsvendor", replace={"demand": {50: 0.5, 150: 0.5}, "price": {3: 1}}),
        ["sobol"],
        16,
        1,
    )
    assert not exact.removes_optimum("sobol").any()


def test_results_print_show_convert_and_plot():
    model = models.from_function(
        lambda z: z[:, 0] + z[:, 1] ** 2, {"<b>a</b>": "normal(0, 1)", "b": "normal(0, 1)"}
    )
    gbd = models.load("gbd")
    plotted = [
        studies.anova(model, n=64, seed=1),
        studies.compare(model, samplers=["mc", "sobol"], n=64, replications=3, seed=1),
        studies.convergence(gbd, n=32, replications=2, seed=1),
        studies.frontier(gbd, n=32, seed=1),
        studies.padding_regression(gbd, n=16, replications=2, seed=1),
        solvers.sddp(gbd, n=16, seed=1, iterations=3),
    ]
    others = [
        studies.estimate(model, seed=1),
        studies.certify(gbd, seed=1),
        solvers.solve(gbd, n=4),
        solvers.recourse(gbd, gbd.truth.x, gbd.sample(4)),
    ]
    for result in plotted + others:
        assert repr(result).startswith(result.summary())
        assert "<b>a</b>" not in result._repr_html_()
        assert len(result.to_frame())
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))
        with pytest.raises(FrozenInstanceError):
            result.notes = ()
    assert all(hv.render(plot(result), backend="bokeh").children for result in plotted)
