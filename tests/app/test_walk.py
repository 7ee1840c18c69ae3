"""Every built-in model × sampler × page gives a result, unless `REFUSALS` lists it with its reason."""

from functools import cache
from typing import NamedTuple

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
from scenlab.studies import Gaps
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
FEWEST_REPLICATIONS = {"value": 2, "gap": 2, "decisions": 1, "factors": 1}
POINT_SETS = [name for name, kind in sampling.SAMPLERS.items() if issubclass(kind, PointSet)]
CHEAP = ("scatter", "projections", "discrepancy", "paths", "problem", "scenario", "shares")
DEAREST = ("race", "decisions", "factors")
load_once = cache(models.load)
IDS = [f"{view.page}-{view.name}" for view in VIEWS]


class Refusal(NamedTuple):
    """Views that must refuse these models, or all `but` those, with these words."""

    views: str
    words: str
    models: str = ""
    but: str = ""
    #: If only one sampler is refused.
    sampler: str | None = None

    def applies(self, view, model, samplers):
        listed = model in self.models.split() if self.models else model not in self.but.split()
        return listed and view.name in self.views.split() and self.sampler in (None, *samplers)


FUNCTIONS = "function constant"
HISTORIES = "history-rows history-independent history-ar history-markov"
STAGED = f"reservoir college-fund hydro days {HISTORIES} lands-3stage-dep"
# The page takes any numbered variables for a process.
PROCESSES = f"lands gbd apl1p production reservoir insurer farmer hydro days {HISTORIES}"
PROCESSES += " portfolio outages"
# The first that applies is the one expected.
REFUSALS = [
    Refusal("paths", "do not form a process over time", but=PROCESSES),
    Refusal(
        "factors", "has no correlation matrix", but="production insurer portfolio copula correlated"
    ),
    Refusal(
        "scatter projections clusters averages distribution", "no random variables", "stocfor1"
    ),
    Refusal("chains tilted control-variates auto shares strata", "random variable", "stocfor1"),
    Refusal("discrepancy", "equally weighted points", "stocfor1"),
    Refusal("padding", "for 1 to 10 variables", "stocfor1 production insurer portfolio outages"),
    Refusal("averages", "no sampled objective to draw", f"{FUNCTIONS} hydro {HISTORIES}"),
    Refusal("sequential", "stopping rules are for two stages", STAGED),
    Refusal("value sequential risk", "plain function", FUNCTIONS),
    Refusal("gap decisions", "not measured beyond two stages", STAGED),
    Refusal("gap decisions", "no decision to make", FUNCTIONS),
    Refusal("gap decisions", "solved by local searches", "insurer"),
    Refusal("gap decisions", "reference sample would be too slow", "convex"),
    Refusal("cuts", "Cuts need stages that are linear", f"{FUNCTIONS} insurer"),
    Refusal("cuts", "cannot share cuts", "history-rows lands-3stage-dep"),
    Refusal("averages", "weights can be negative", sampler="sparse-grid"),
    Refusal(
        "scatter projections paths averages value gap sequential cuts",
        "idg tabulates each",
        "production",
        sampler="idg",
    ),
]


@pytest.fixture(autouse=True)
def short_race(monkeypatch):
    monkeypatch.setattr(importance, "RIVAL_REPLICATIONS", 3)


def visit(view, query, own=None, render=False, brief=True, name=None):
    """The page's result, or None once it has refused as expected. `name` is the model's in the table."""
    state, problems = opening_state({**SMALL, "page": view.page, "view": view.name, **query})
    assert not problems
    settings = state.snapshot()
    if brief:  # Fewer than a visitor can ask for: one replication takes the same path as the next.
        settings.replications = FEWEST_REPLICATIONS.get(view.name, settings.replications)
    model = chosen_model(settings, own or Belongings())
    samplers = query["samplers"].split(",")
    for refusal in REFUSALS:
        if refusal.applies(view, name or query["model"], samplers):
            with pytest.raises(sampling.InputError, match=refusal.words):
                view.compute(model, settings, view.size(model, settings))
            return None
    result = view.compute(model, settings, view.size(model, settings))
    result = cloudpickle.loads(cloudpickle.dumps(result))  # As a second visitor gets it.
    assert "nan" not in result.summary().split()
    assert len(csv_text(result.to_frame()).splitlines()) > 1
    frames = [None, 1] if view.player(result, settings) else [None]
    drawn = [
        cell() for frame in frames for row in view.draw(result, settings, frame) for cell in row
    ]
    charts = [item for item in drawn if isinstance(item, Chart)]
    if isinstance(result, Gaps) and not (result.table["gap"] > 0).any():
        assert len(drawn[-1])  # A log axis has no place for such gaps, so the table gives them.
    else:
        assert any(
            len(values)
            for chart in charts
            for layer in chart.layers
            for values in layer.data.values()
        )
    for place, chart in enumerate(charts):
        assert np.isfinite([chart.limits("x"), chart.limits("y")]).all()
        if render and place < 8:  # Any more are the same charts for another sampler or frame.
            Figure(chart, "dark").update(chart)
    return result


def walk(name, view, samplers):
    """The samplers share a visit, and so its true values. One's refusal must not excuse the others."""
    samplers = samplers if view.uses_samplers else ["sobol"]
    alone = [one.sampler for one in REFUSALS if one.sampler and one.applies(view, name, samplers)]
    rest = [sampler for sampler in samplers if sampler not in alone]
    size = 4 if view.page == "cuts" else len(samplers)  # Cuts draws no more.
    groups = [rest[at : at + size] for at in range(0, len(rest), size)]
    for group in groups + [[sampler] for sampler in alone]:
        visit(view, {"model": name, "samplers": ",".join(group)}, render=True)


def is_quick(row, view):
    """The models take turns on each view, and wait longer for one that runs a study."""
    turn = row + VIEWS.index(view)
    return view.name not in DEAREST and turn % (3 if view.name in CHEAP else 11) == 0


def on_every_page(names):
    return [
        pytest.param(
            name, view, id=f"{name}-{own}", marks=() if is_quick(row, view) else pytest.mark.slow
        )
        for row, name in enumerate(names)
        for view, own in zip(VIEWS, IDS, strict=True)
    ]


QUICK = [case for case in on_every_page(models.BUILT_IN) if not case.marks]
SAMPLED = [view for view in VIEWS if view.uses_samplers]


@pytest.mark.parametrize("view", SAMPLED, ids=lambda view: f"{view.page}-{view.name}")
def test_the_samplers_on_the_pages(view):
    """Each view takes every fifth sampler, so each sampler is on two views at least."""
    walk(view.showcase, view, list(sampling.SAMPLERS)[SAMPLED.index(view) % 5 :: 5])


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


def visit_own(name, view, model):
    query = {"model": "own", "samplers": "mc,sobol"}
    visit(view, query, Belongings(model=model), render=True, name=name)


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
    visit_own(kind, view, own_model(kind))


@cache
def fitted_model(fit):
    return loaded(models.load("hydro"), 50 * np.exp(years(12, 3) / 3), fit)


@pytest.mark.parametrize(("fit", "view"), on_every_page(["rows", *FITS]))
def test_every_page_on_a_fitted_history(fit, view):
    visit_own(f"history-{fit}", view, fitted_model(fit))


@pytest.mark.parametrize(
    ("name", "view"), on_every_page(["stocfor1", "lands-3stage-dep", "assets-small"])
)
def test_every_page_on_odd_public_instances(smps, name, view):
    visit_own(name, view, load_once(smps / name))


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
    query |= {"risk": "0.5", "level": "0.8"} if "risk" in view.controls else {}
    name = "correlated" if "correlation" in query else None
    result = visit(view, query, render=not view.uses_samplers, brief=False, name=name)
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
    elif view.name == "distribution":
        columns = [namespace["model"].names.index(name) for name in result.names]
        assert np.array_equal(namespace["scenarios"][:, columns], result.model.values)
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
