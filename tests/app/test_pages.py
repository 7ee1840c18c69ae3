"""What single pages say and draw, where a plausible picture could be a wrong one."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from bokeh.document import Document

from scenlab import models, studies
from scenlab.app import notebook
from scenlab.app.plots import model as model_plots
from scenlab.app.plots import optimal_value
from scenlab.app.state.choices import Belongings
from scenlab.app.state.settings import State
from scenlab.app.ui.session import Session
from scenlab.app.views import current_view, python_for
from scenlab.studies.reports.cuts import cuts_report
from scenlab.studies.reports.model_solution import solved
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def stocking(demand, money=1.0):
    x, short = cp.Variable(name="x", nonneg=True), cp.Variable(name="short", nonneg=True)
    d = cp.Parameter(name="d")
    later = cp.Problem(cp.Minimize(3 * money * short), [x + short >= d])
    return models.from_cvxpy(cp.Problem(cp.Minimize(money * x)), later, {d: demand})


def test_a_small_decision_beside_a_large_one_is_not_shown_as_zero():
    x, d = cp.Variable(2, name="x", nonneg=True), cp.Parameter(name="d")
    first = cp.Problem(cp.Minimize(cp.sum(x)), [x >= [5e7, 1]])
    model = models.from_cvxpy(
        first, cp.Problem(cp.Minimize(cp.pos(d - x[1]))), {d: {0: 0.5, 1: 0.5}}
    )
    table = model_plots.solution_table(solved(model, 16, 1))
    assert list(table["stochastic solution"][:2]) == ["50,000,000", "1"]


def test_the_same_cuts_remove_the_optimum_in_any_currency():
    plain, tiny = (
        cuts_report(stocking("uniform(5, 15)", money), "mc", 8, 1, iterations=6)
        for money in (1, 2.0**-30)
    )
    assert plain.removes_optimum("mc").any()
    assert list(tiny.removes_optimum("mc")) == list(plain.removes_optimum("mc"))


def test_cuts_are_drawn_along_a_decision_with_a_price_and_judged_by_the_known_optimum():
    lands = models.load("lands")
    line = cuts_report(lands, "sobol", 16, 1, iterations=6).line
    assert np.nanmax(line.costs) - np.nanmin(line.costs) > 1
    assert line.base_cost + line.base @ [10, 7, 16, 6] == pytest.approx(225.6294001, abs=1e-6)


def test_errors_that_are_all_zero_get_no_plot_and_no_winner():
    study = studies.convergence(stocking("uniform(-2, -1)"), n=16, replications=3, seed=1)
    assert optimal_value.value_error_chart(study) is None
    assert optimal_value.solution_error_chart(study) is None
    assert "least" not in study.summary()


def test_a_high_cvar_level_is_not_rounded_to_the_whole():
    found = studies.frontier(models.load("farmer"), level=0.999, risks=[0, 0.5])
    assert optimal_value.frontier_chart(found).x.endswith("worst 0.1%")


def test_the_python_under_a_listed_model_solves_all_its_scenarios():
    bakery, settings = models.load(ROOT / "examples" / "bakery"), State(page="model").snapshot()
    code = python_for(current_view(settings), bakery, settings, Belongings())
    assert "best = solvers.solve(model)" in code


def test_another_model_does_not_inherit_groups_of_the_last_ones_variables():
    session = Session(State(model="apl1p", groups="supply: a1, a2"), Belongings())
    session.switch_model("lands")
    assert session.state.groups == ""


def test_a_notebook_takes_numpy_numbers_matrices_and_groups(monkeypatch):
    monkeypatch.setattr(notebook, "Page", lambda session, wait: shown.append(session) or "")
    shown = []
    matrix, groups = np.array([[1, 0.5], [0.5, 1]]), {"all": ["demand", "price"]}
    notebook.show("variance", n=np.int64(64), correlation=matrix, groups=groups)
    state = shown[0].state
    assert (state.n, state.groups) == (64, "all: demand,price")
    assert shown[0].model.distribution.has_factors


def test_a_click_in_a_notebook_is_sent_back_to_the_page():
    sent, document = [], Document()
    comm = SimpleNamespace(id="page", _comm=True, send=lambda data=None, **_: sent.append(data))
    root = notebook.show("model", "farmer").get_root(document, comm)
    document.add_root(root)
    # As Panel applies a message from Jupyter.
    document.hold()
    root.select_one({"name": "canvas"}).tags = ["enlarge", 1, 0]
    document.unhold()
    assert "Show all" in str(sent)


def test_the_portfolio_opens_under_cvar_and_the_next_model_does_not():
    session = Session(State(), Belongings())
    session.switch_model("portfolio")
    assert session.state.risk == 1
    session.switch_model("lands")
    assert session.state.risk == 0
