"""Every built-in model × sampler × page gives a result or a reason, never a traceback or a blank."""

from functools import cache

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from histories import FITS, loaded, years

from scenlab import models, sampling
from scenlab.app.plots.figures import Figure
from scenlab.app.plots.style import Chart
from scenlab.app.state.choices import Belongings, chosen_model
from scenlab.app.ui.dashboard import opening_state
from scenlab.app.views import VIEWS, python_for
from scenlab.models.io.export import csv_text
from scenlab.sampling.base import PointSet
from scenlab.studies.reports import importance
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

SMALL = {
    "n": "1",
    "replications": "3",
    "iterations": "2",
    "tolerance": "0.2",
    "procedure": "change",
}
FEWEST_REPLICATIONS = {"value": 2, "factors": 1}
POINT_SETS = [name for name, kind in sampling.SAMPLERS.items() if issubclass(kind, PointSet)]
CHEAP = ("scatter", "projections", "discrepancy", "paths", "problem", "scenario", "shares")
DEAREST = ("race", "factors")
load_once = cache(models.load)
IDS = [f"{view.page}-{view.name}" for view in VIEWS]


@pytest.fixture(autouse=True)
def short_race(monkeypatch):
    monkeypatch.setattr(importance, "RIVAL_REPLICATIONS", 3)


def visit(view, query, own=None, render=False, brief=True):
    """The page's result, or its reason for having none."""
    state, problems = opening_state({**SMALL, "page": view.page, "view": view.name, **query})
    assert not problems
    settings = state.snapshot()
    if brief:  # Fewer than a visitor can ask for: one replication takes the same path as the next.
        settings.replications = FEWEST_REPLICATIONS.get(view.name, settings.replications)
    model = chosen_model(settings, own or Belongings())
    try:
        result = view.compute(model, settings, view.size(model, settings))
    except sampling.InputError as error:
        assert len(str(error).split()) > 5
        return error
    result = cloudpickle.loads(cloudpickle.dumps(result))  # As a second visitor gets it.
    assert "nan" not in result.summary().split()
    assert len(csv_text(result.to_frame()).splitlines()) > 1
    frames = [None, 1] if view.player(result, settings) else [None]
    drawn = [
        cell() for frame in frames for row in view.draw(result, settings, frame) for cell in row
    ]
    charts = [item for item in drawn if isinstance(item, Chart)]
    assert any(
        len(values) for chart in charts for layer in chart.layers for values in layer.data.values()
    )
    for place, chart in enumerate(charts):
        assert np.isfinite([chart.limits("x"), chart.limits("y")]).all()
        if render and place < 8:  # Any more are the same charts for another sampler or frame.
            Figure(chart, "dark").update(chart)
    return result


def walk(name, view, samplers):
    """How many of the samplers get a result. They share a visit, and so its true values."""
    samplers = samplers if view.uses_samplers else ["sobol"]

    def answered(group):
        """One's refusal must not excuse the others."""
        query = {"model": name, "samplers": ",".join(group)}
        if not isinstance(visit(view, query, render=True), Exception):
            return len(group)
        half = len(group) // 2
        return answered(group[:half]) + answered(group[half:]) if half else 0

    size = 4 if view.page == "cuts" else len(samplers)  # Cuts draws no more.
    return sum(answered(samplers[at : at + size]) for at in range(0, len(samplers), size))


def is_quick(row, view):
    """A view that runs a study is a quick test on every fourth model, in turn."""
    return view.name in CHEAP or (view.name not in DEAREST and (row + VIEWS.index(view)) % 4 == 0)


def on_every_page(names):
    return [
        pytest.param(
            name, view, id=f"{name}-{own}", marks=[pytest.mark.slow] * (not is_quick(row, view))
        )
        for row, name in enumerate(names)
        for view, own in zip(VIEWS, IDS, strict=True)
    ]


QUICK = [case for case in on_every_page(models.BUILT_IN) if not case.marks]


@pytest.mark.parametrize("view", VIEWS, ids=IDS)
def test_every_sampler_on_every_page(view):
    samplers = list(sampling.SAMPLERS)
    assert walk(view.showcase, view, samplers) > len(samplers) / 2 * view.uses_samplers


@pytest.mark.parametrize(("name", "view"), QUICK)
def test_the_built_ins_on_the_pages(name, view):
    """With a point set that changes from one to the next."""
    turn = list(models.BUILT_IN).index(name) + VIEWS.index(view)
    walk(name, view, [POINT_SETS[turn % len(POINT_SETS)]])


@pytest.mark.slow
@pytest.mark.parametrize("view", VIEWS, ids=IDS)
@pytest.mark.parametrize("name", models.BUILT_IN)
def test_every_model_sampler_and_page(name, view):
    walk(name, view, list(sampling.SAMPLERS))


@cache
def own_model(kind):
    """One for all pages, so that they share its optimum."""
    return own_models()[kind]()


def own_models():
    x, target = cp.Variable(name="x"), cp.Parameter(name="target")
    first, second = (
        cp.Problem(cp.Minimize(x), [x >= -9, x <= 9]),
        cp.Problem(cp.Minimize(cp.square(x - target))),
    )
    return {
        "smps": lambda: models.load(ROOT / "examples" / "bakery"),
        "cvxpy": lambda: models.load(ROOT / "examples" / "farm.py"),
        "convex": lambda: models.from_cvxpy(first, second, {target: "normal(3, 1)"}),
        "function": lambda: models.from_function(
            lambda z: np.exp(z[:, 0]) + z[:, 1], {"a": "normal(0, 1)", "b": "uniform(0, 1)"}
        ),
        "constant": lambda: models.from_function(lambda z: 0 * z[:, 0], {"a": "normal(0, 1)"}),
        "rows": lambda: models.load("newsvendor", data=ROOT / "examples" / "sales.csv"),
        "copula": lambda: models.load(
            "newsvendor", data=ROOT / "examples" / "sales.csv", fit="copula"
        ),
        "days": lambda: models.load("newsvendor", days=3),
    }


@pytest.mark.parametrize(("kind", "view"), on_every_page(own_models()))
def test_every_page_on_a_users_own_model(kind, view):
    outcome = visit(
        view,
        {"model": "own", "samplers": "mc,sobol"},
        Belongings(model=own_model(kind)),
        render=True,
    )
    needs_more = {"paths": ("days",), "factors": ("copula",)}.get(view.name)
    solves = view.page in ("convergence", "cuts")
    refused = (needs_more and kind not in needs_more) or (
        solves and kind in ("function", "constant")
    )
    refused = refused or (view.name == "averages" and kind in ("function", "constant"))
    refused = refused or (kind == "days" and view.name == "sequential")
    assert isinstance(outcome, Exception) == bool(refused)


@cache
def fitted_model(fit):
    return loaded(models.load("hydro"), 50 * np.exp(years(12, 3) / 3), fit)


@pytest.mark.parametrize(("fit", "view"), on_every_page(["rows", *FITS]))
def test_every_page_on_a_fitted_history(fit, view):
    query = {"model": "own", "samplers": "mc,sobol"}
    outcome = visit(view, query, Belongings(model=fitted_model(fit)), render=True)
    refused = view.name in ("factors", "sequential", "averages")
    assert isinstance(outcome, Exception) == (refused or (fit, view.page) == ("rows", "cuts"))


@pytest.mark.parametrize(
    ("name", "view"), on_every_page(["stocfor1", "lands-3stage-dep", "assets-small"])
)
def test_every_page_on_odd_public_instances(smps, name, view):
    visit(view, {"model": "own", "samplers": "mc,sobol"}, Belongings(model=load_once(smps / name)))


@pytest.mark.parametrize("view", VIEWS, ids=IDS)
def test_the_python_under_each_page_gives_its_numbers(view, capsys):
    query = {
        "model": view.showcase,
        "samplers": "sobol",
        "scramble": "linear",
        "seed": "5",
        "classifier": "naive Bayes",
    }
    query |= {"model": "kink", "correlation": "0.5"} if view.name == "factors" else {}
    result = visit(view, query, brief=False)
    settings = opening_state({**SMALL, **query})[0].snapshot()
    namespace = {}
    exec(python_for(view, chosen_model(settings, Belongings()), settings, Belongings()), namespace)
    printed = capsys.readouterr().out
    if hasattr(result, "samples"):
        assert np.array_equal(namespace["xi"], result.samples["sobol"].values)
    elif view.name == "clusters":
        assert np.array_equal(namespace["reduced"].values, result.reduction.reduced.values)
    elif view.name == "problem":
        assert namespace["best"].x == pytest.approx(result.best.x)
        assert namespace["naive"].x == pytest.approx(result.naive.x)
        assert f"loses {result.loss.value:,.0f} (VSS)" in printed
    elif view.name == "averages":
        orders = np.clip([best.x[0] for best in namespace["optima"]], *result.at[[0, -1]])
        drawn = result.at[result.best(result.curves["sobol"][:10])]
        assert orders == pytest.approx(drawn, abs=np.diff(result.at).max())
    elif view.name == "scenario":
        # The farmer pays 108,900 to plant.
        assert namespace["later"].values == pytest.approx(result.costs + 108_900)
    elif view.name == "discrepancy":
        # It measures one set, where the page averages several.
        assert float(printed) == pytest.approx(result.table["discrepancy"].iloc[-1], rel=0.5)
    else:
        parts = [
            getattr(result, name)
            for name in ("estimate", "shares", "frontier")
            if hasattr(result, name)
        ]
        runs = getattr(result, "trainings", None) or (
            result.runs if view.name == "sequential" else {}
        )
        assert [*parts, *runs.values(), result][0].summary() in printed
