"""Distributions, scenarios and files as newcomers give them, each against a value worked by hand."""

import json
import pickle
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scenlab import models, sampling, solvers
from scenlab.app.cli import main
from scenlab.sampling import InputError, ScenlabWarning

MEANS = np.array([[10.0, 20, 30], [40, 50, 60]])


def stock(law, shape=()):
    """The best stock is the demand's quantile of 2/3."""
    x, demand = cp.Variable(shape, name="x"), cp.Parameter(shape, name="demand")
    selling = cp.Problem(cp.Minimize(-3 * cp.sum(cp.minimum(x, demand))))
    return models.from_stages([cp.Problem(cp.Minimize(cp.sum(x))), selling], {demand: law})


def shop(law):
    x, sold = cp.Variable(name="x", nonneg=True), cp.Variable()
    demand, price = cp.Parameter(name="demand"), cp.Parameter(name="price")
    selling = cp.Problem(cp.Minimize(-price * sold), [sold <= x, sold <= demand])
    return models.from_stages([cp.Problem(cp.Minimize(x)), selling], {(demand, price): law})


def quantiles(model):
    distribution = model.distribution
    return distribution.from_unit(np.full((1, distribution.dimension), 2 / 3))[0]


@pytest.mark.parametrize(
    "law",
    [
        stats.truncate(stats.Normal(mu=20, sigma=3), lb=19),
        stats.exp(stats.Normal(mu=3, sigma=0.1)),
        stats.Normal(mu=MEANS, sigma=np.array([1.0, 2, 3])),
        *([stats.Binomial(n=MEANS, p=0.5)] if hasattr(stats, "Binomial") else []),
        stats.norm(MEANS, scale=[1, 2, 3]),
        stats.gamma(MEANS, scale=2),
        stats.poisson(MEANS[0]),
    ],
)
def test_scipy_distributions_may_be_transformed_or_hold_arrays(law):
    right = (law.ppf if hasattr(law, "ppf") else law.icdf)(2 / 3)
    assert quantiles(stock(law, (2, 3))) == pytest.approx(np.broadcast_to(right, (2, 3)).ravel())


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_newer_normal_is_no_standard_one_after_pickling(shape):
    model = stock(stats.Normal(mu=np.full(shape, 20.0), sigma=3), shape)
    distribution = pickle.loads(pickle.dumps(model)).distribution
    assert distribution.from_normal(np.ones((1, distribution.dimension))) == pytest.approx(23)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy 1.16 brought it.")
def test_an_array_of_counts_can_still_be_listed():
    assert stock(stats.Binomial(n=np.array([2, 3]), p=0.5), 2).distribution.size == 12


@pytest.mark.parametrize(
    "law",
    [
        [5, stats.norm(20, 2)],
        stats.norm([5, 20], [0, 2]),
        stats.multivariate_normal([5, 20], [[0, 0], [0, 4]], allow_singular=True),
    ],
)
def test_an_entry_may_be_certain(law):
    assert quantiles(stock(law, 2)) == pytest.approx([5, stats.norm.ppf(2 / 3, 20, 2)])


def test_a_column_of_distributions_is_broadcast():
    assert quantiles(stock([[{1: 1}], [{2: 1}]], (2, 3))).tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    "law", [sampling.table([MEANS.T]), [[stats.norm(mean) for mean in row] for row in MEANS.T]]
)
def test_a_transposed_matrix_is_not_poured_into_the_wrong_places(law):
    with pytest.raises(InputError, match=r"shape \(3, 2\), but demand has shape \(2, 3\)"):
        stock(law, (2, 3))


def test_a_dictionary_may_hold_percentages_or_joint_outcomes():
    assert solvers.solve(stock({10: 20, 20: 50, 30: 30})).objective == pytest.approx(-34)
    assert solvers.solve(shop({(100, 3): 0.9, (200, 4): 0.1})).objective == pytest.approx(-210)
    with pytest.warns(ScenlabWarning, match="sum to 0.99"):
        assert stock({10: 0.33, 20: 0.33, 60: 0.33}).distribution.mean() == pytest.approx([30])
    with pytest.raises(InputError, match=r"sum to 0\.9\b"):
        stock({10: 0.5, 20: 0.4})


@pytest.mark.parametrize("headings", [["Price", "Demand"], ["price ($)", "demand [t]"]])
def test_columns_are_matched_whatever_their_case_and_units(headings):
    frame = pd.DataFrame([[3, 20]], columns=headings)
    for rows in (frame, frame.to_dict("list"), frame.to_dict("records")):
        assert quantiles(shop(sampling.table(rows))).tolist() == [20, 3]
    model = shop(stats.uniform())
    for scenarios in (frame, frame.iloc[0], {"price": 3, "demand": 20}):
        assert solvers.recourse(model, {"x": 50}, scenarios).values == pytest.approx([-60])
    with pytest.raises(InputError, match="another order"):
        solvers.recourse(model, [50], frame.rename(columns={headings[1]: "sales"}))


@pytest.mark.parametrize(
    ("heading", "weights"), [("Prob.", [0.9, 0.1]), ("weight", [90, 10]), ("count", [18, 2])]
)
def test_a_frames_own_column_weights_its_rows(heading, weights):
    frame = pd.DataFrame({heading: weights, "price": [3, 4], "demand": [100, 200]})
    with pytest.warns(ScenlabWarning) as said:
        listed = solvers.solve(shop(sampling.table(frame)))
        given = solvers.solve(shop(stats.uniform()), frame)
    assert [listed.objective, given.objective] == pytest.approx([-210, -210])
    assert sum(f"'{heading}' gives" in str(one.message) for one in said) == 2


def test_scenarios_and_decisions_may_keep_their_own_shape():
    assert solvers.solve(stock(stats.norm()), [10, 20, 30, 40]).x == pytest.approx([30])
    model = stock(stats.norm(), (2, 3))
    best = solvers.solve(model, [MEANS])
    later = solvers.recourse(model, best.decisions, [MEANS, MEANS / 2])
    assert later.values == pytest.approx([-630, -315])
    with pytest.raises(InputError, match="shape"):
        solvers.solve(model, [MEANS.T])


def test_a_whole_parameter_can_be_replaced():
    model = models.load(stock(stats.norm(), 2), replace={"demand": "Normal(100, 5)"})
    assert model.distribution.mean() == pytest.approx([100, 100])


def test_parameters_made_in_a_loop_may_share_a_name():
    x, needs = cp.Variable(), [cp.Parameter(name="need", nonneg=True) for _ in range(2)]
    stages = [cp.Problem(cp.Minimize(3 * cp.pos(need - x))) for need in needs]
    laws = dict(zip(needs, [{1: 0.5, 2: 0.5}, {0: 0.75, 8: 0.25}], strict=True))
    model = models.from_stages([cp.Problem(cp.Minimize(x)), *stages], laws)
    assert model.names == ("need", "need (2)")
    assert solvers.solve(model).objective == pytest.approx(2 + 4.5)


def test_a_first_stage_without_a_cost_takes_no_side():
    x, demand = cp.Variable(), cp.Parameter()
    selling = cp.Problem(cp.Maximize(3 * cp.minimum(x, demand) - x))
    laws = {demand: {10: 0.5, 30: 0.5}}
    model = models.from_cvxpy(cp.Problem(cp.Minimize(0), [x <= 20]), selling, laws)
    assert solvers.solve(model).objective == pytest.approx(25)
    with pytest.warns(ScenlabWarning, match="nothing is decided before the data"):
        models.from_stages([cp.Problem(cp.Minimize(0)), selling], laws)


def test_a_level_may_be_updated_in_a_long_loop():
    x, use = cp.Variable(), cp.Parameter()

    def tank(steps):
        level = x
        for _ in range(steps):
            level = 0.99 * level - use
        stages = [cp.Problem(cp.Minimize(x)), cp.Problem(cp.Minimize(0), [level >= 0])]
        return models.from_stages(stages, {use: {1: 0.5, 2: 0.5}})

    assert solvers.solve(tank(168)).objective == pytest.approx(2 * (0.99**-168 - 1) / 0.01)
    with pytest.raises(InputError, match="a Variable for each step"):
        tank(601)


def test_the_command_line_replaces_a_whole_parameter(capsys):
    main(["solve", "farmer", "--set", "yield=discrete([20])", "--json"])
    everywhere = solvers.solve(models.load("farmer"), [[20, 20, 20]])
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(everywhere.objective)


def test_a_function_may_return_a_column():
    model = models.from_function(lambda z: z**2, {"z": stats.norm()})
    assert solvers.recourse(model, [], [[1], [3]]).values.tolist() == [1, 9]


@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("demand,hours per year\n50,6132\n100,1752\n200,876", 75),
        ("demand,probabilty\n50,.7\n100,.2\n200,.1", 75),
        ("demand,Occurrence\n50,14\n100,4\n200,2", 75),
        ("shop,demand\na,50\nb,110\nc,140\nd,100\nMean,100\nStd dev,37.4\nMin,50\nMax,140", 100),
        ("case,demand\nlow,50\nhigh,110\nAverage,70\nMaximum,170", 100),
    ],
)
def test_data_files(tmp_path, text, mean):
    (tmp_path / "data.csv").write_text(text)
    model = models.load(stock(stats.norm()), data=tmp_path / "data.csv")
    assert model.distribution.mean() == pytest.approx([mean])


def test_entries_counted_from_one_are_not_shifted():
    frame = pd.DataFrame({"demand[1]": [5, 6], "demand[2]": [7, 8]})
    with pytest.warns(ScenlabWarning, match=r"from the columns demand\[1\], demand\[2\]"):
        model = models.load(stock(stats.norm(), 2), data=frame)
    assert model.distribution.mean().tolist() == [5.5, 7.5]


def test_a_script_imports_its_neighbours_and_leaves_standard_output_alone(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "shop_constants.py").write_text("PRODUCTS = 2")
    (script := tmp_path / "shop.py").write_text(
        "from shop_constants import PRODUCTS\nfrom scenlab import models\nprint('loading')\n"
        "model = models.load('newsvendor', products=PRODUCTS)"
    )
    assert len(models.load(script).decision_names) == 2
    assert capsys.readouterr() == ("", "loading\n")
    script.write_text("raise SystemExit(0)")
    with pytest.raises(InputError, match="line 1: SystemExit"):
        models.load(script)


def test_a_callback_may_follow_a_fixed_parameter_but_not_a_random_one():
    x, y, demand, rate = cp.Variable(), cp.Variable(), cp.Parameter(value=1), cp.Parameter(value=2)

    def stated(callback):
        extra = cp.CallbackParam(callback, name="extra")
        stages = [cp.Minimize(cp.abs(x)), cp.Minimize(y)]
        second = cp.Problem(stages[1], [y >= demand + extra])
        return models.from_stages([cp.Problem(stages[0]), second], {demand: {1: 0.5, 3: 0.5}})

    assert solvers.solve(stated(lambda: rate.value**2)).objective == pytest.approx(2 + 4)
    with pytest.raises(sampling.InputError, match="callback of extra reads a random"):
        stated(lambda: max(demand.value - 50, 0))
    assert demand.value == 1
