"""How fast does the optimal value settle?"""

from functools import partial
from importlib.util import find_spec
from typing import Any, cast

import pandas as pd

from ...core.errors import InputError
from ...core.progress import relayed
from ...models.base import Model
from ...solvers.backends import backend_for
from ...solvers.risk import RiskMeasure
from ...studies.optimal_value import Convergence, convergence
from ...studies.reports.risk import RiskReport, foresight_size, risk_report
from ...studies.reports.stopping import StoppingReport, default_ranking, stopping_report
from ...studies.sensitivity.factors import Factorisations, factorisations
from ...studies.stopping.certification import PROCEDURES
from ...studies.true_gaps import Gaps
from ...studies.true_objective import true_objective
from ..plots import optimal_value as plots
from ..plots.gaps import gap_curves_chart, gaps_by_size_table
from ..state.choices import call, chosen_risk, chosen_samplers, printed
from ..state.settings import Settings
from .base import Rows, Sizes, View

# Found by their packages, since importing cvxpy to ask it would hold up the page for a second.
_SOLVERS = {
    "HIGHS": "highspy",
    "CLARABEL": "clarabel",
    "SCS": "scs",
    "OSQP": "osqp",
    "SCIPY": "scipy",
    "ECOS": "ecos",
    "CBC": "cylp",
    "SCIP": "pyscipopt",
    "GUROBI": "gurobipy",
    "MOSEK": "mosek",
    "CPLEX": "cplex",
    "XPRESS": "xpress",
}
_PROCEDURES = {
    "certified: multiple replications": "multiple",
    "certified: averaged two": "averaged",
    "certified: single replication": "single",
    "Drew: relative change": "change",
    "the talk: gap rule": "gap",
}


def _method(model: Model, settings: Settings) -> dict[str, Any]:
    if not backend_for(model).linear or settings.method == "auto":
        return {}
    return {"method": settings.method} | (
        {"solver": settings.solver} if settings.method == "extensive" else {}
    )


class _GrowingSamples(View):
    """The views of `studies.convergence`, which solve the same samples."""

    controls = ("method", "solver", "replications", "risk", "level")
    sizes, expensive_sizes = Sizes(16, 4096, 2**14), Sizes(16, 64, 1024)

    def limits(self, model: Model) -> Sizes:
        least, default, most = super().limits(model)
        if backend_for(model).multistage:
            return Sizes(least, min(default, 128), min(most, 1024))
        # A long ladder sharpens the rates, but with many variables it keeps the visitor waiting.
        return Sizes(least, min(default, 1024) if len(model.names) > 20 else default, most)

    def _arguments(self, model: Model, settings: Settings, n: int) -> dict[str, Any]:
        top = max(n, *(sampler.least for sampler in chosen_samplers(settings)))
        given = {"n": top, "replications": settings.replications, "seed": settings.seed}
        return given | _method(model, settings) | chosen_risk(settings)

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return (
            {name: name for name, package in _SOLVERS.items() if find_spec(package)}
            if field == "solver"
            else None
        )

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        linear = backend_for(model).linear
        return {
            "method": linear,
            "solver": linear and settings.method == "extensive",
            "level": settings.risk > 0,
        }.get(field, True)


class OptimalValue(_GrowingSamples):
    page, name, title = "convergence", "value", "Optimal value"
    guide = (
        "Each replication draws N scenarios and solves the problem on them. The band shows how "
        "much that answer varies. On average it is optimistic, because the solver exploits the "
        "sample's luck. On log-log axes the error is a line, and its slope is the rate: −1/2 "
        "means four times the scenarios for half the error, and −1 only twice. Beyond two stages, "
        "N is the sample of each stage. Each rate comes with its 95% margin. For a cost, the "
        r"sampled optimum \(v_N\), its optimism and the rate \(\beta\) are "
        r"$$v_N = \min_x\ c^\top x + \frac1N \sum_{i=1}^N Q(x, \xi_i), \qquad \mathbb E\, v_N \le "
        r"v^*, \qquad \sqrt{\mathbb E\, (v_N - v^*)^2} \approx C N^\beta$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Convergence:
        arguments = self._arguments(model, settings, n)
        return convergence(model, chosen_samplers(settings), **arguments, gaps=False)

    def draw(self, result: Convergence, settings: Settings, frame: int | None) -> Rows:
        return [
            [
                partial(chart, result)
                for chart in (
                    plots.value_chart,
                    plots.value_error_chart,
                    plots.solution_error_chart,
                )
            ]
        ]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        arguments = self._arguments(model, settings, n)
        return printed("studies.convergence", "samplers", **arguments, gaps=False)


class TrueGap(_GrowingSamples):
    page, name, title, showcase = "convergence", "gap", "True gap", "portfolio"
    guide = (
        r"Each replication solves the problem on N scenarios. Its decision \(x_N\) is then judged "
        "by the true objective: a closed form, or every scenario, or else one large reference "
        "sample. The gap is what it loses against the optimum. Where the objective is smooth, the "
        "gap is the square of the error in x, so Monte Carlo's rate tends to −1. Each rate comes "
        r"with its 95% margin. With a weight \(\lambda\) on CVaR at the level \(\alpha\), the gap "
        r"of a cost is $$f(x_N) - \min_x f(x), \qquad f(x) = c(x) + (1 - \lambda)\, \mathbb E\, "
        r"Q(x, \xi) + \lambda\, \text{CVaR}_\alpha\, Q(x, \xi)$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Gaps:
        objective = true_objective(model, RiskMeasure(*chosen_risk(settings).values()))
        if isinstance(objective, str):
            raise InputError(objective)
        arguments = self._arguments(model, settings, n)
        with relayed(wrap=lambda so_far: so_far.gaps):
            return cast(Gaps, convergence(model, chosen_samplers(settings), **arguments).gaps)

    def draw(self, result: Gaps, settings: Settings, frame: int | None) -> Rows:
        return [[partial(gap_curves_chart, result), partial(gaps_by_size_table, result)]]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        arguments = self._arguments(model, settings, n)
        return [f"print({call('studies.convergence', 'model', 'samplers', **arguments)}.gaps)"]


class Sequential(View):
    page, name, title = "convergence", "sequential", "When to stop"
    controls = ("procedure", "tolerance")
    sizes, expensive_sizes = Sizes(512, 2**17, 2**19), Sizes(512, 2048, 2**14)
    guide = (
        "The sample doubles until a rule is met, or n scenarios are spent. A certified run tests "
        "its solution on fresh samples and stops when a 95% bound on the optimality gap is within "
        "the tolerance; the bars bracket the optimal value. The two published rules stop sooner "
        "and promise less. With a padded sampler they are ES-QMCP, and the table names the "
        r"important set. With \(f_r\) the objective on fresh sample \(r\) of \(R\), the gap of "
        r"\(\hat x\) and its bound are "
        r"$$G_r = f_r(\hat x) - \min_x f_r(x), \qquad \bar G + t_{R-1} \frac{s_G}{\sqrt R}$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> StoppingReport:
        return stopping_report(
            model,
            chosen_samplers(settings),
            n,
            settings.seed,
            settings.procedure,
            settings.tolerance,
        )

    def draw(self, result: StoppingReport, settings: Settings, frame: int | None) -> Rows:
        charts = [
            partial(plots.sequential_value_chart, result.runs, result.truth),
            partial(plots.sequential_gap_chart, result.runs, settings.tolerance),
        ]
        return [
            charts,
            [partial(_history_table, result)],
        ]

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return _PROCEDURES if field == "procedure" else None

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        budget = max(n, 16 * chosen_samplers(settings)[0].least)
        if settings.procedure in PROCEDURES:
            run = printed(
                "studies.certify",
                "sampler=samplers[0]",
                gap=settings.tolerance,
                n=budget,
                seed=settings.seed,
                procedure=settings.procedure,
            )
        else:
            run = printed(
                "studies.sequential",
                "sampler=samplers[0]",
                rule=settings.procedure,
                tolerance=settings.tolerance,
                ranking=default_ranking(model),
                n=budget // 2,
                seed=settings.seed,
            )
        return run


class Factors(View):
    page, name, title, showcase = "convergence", "factors", "Factorisations", "production"
    controls, uses_samplers = ("replications",), False
    sizes, expensive_sizes = Sizes(32, 128, 1024), Sizes(32, 32, 128)
    guide = (
        "Correlated variables are made from independent factors. Principal components put most of "
        "the variance into the first few, where lattice and Sobol points are at their most even; "
        "Cholesky spreads it over all. Monte Carlo cannot tell the difference. Each box spans the "
        "middle half of the replications, and each of those is the error of three solves. Both "
        r"make \(\xi = \mu + A z\) from independent \(z\), with different roots of the covariance: "
        r"$$\Sigma = U \Lambda U^\top = L L^\top, \qquad A = U \Lambda^{1/2} \quad\text{or}\quad A "
        "= L$$"
    )

    def _arguments(self, settings: Settings, n: int) -> dict[str, Any]:
        return {
            "sizes": (n // 4, n // 2, n),
            "runs": 3,
            "repeats": settings.replications,
            "seed": settings.seed,
        }

    def compute(self, model: Model, settings: Settings, n: int) -> Factorisations:
        return factorisations(model, **self._arguments(settings, n))

    def draw(self, result: Factorisations, settings: Settings, frame: int | None) -> Rows:
        return [[partial(plots.box_chart, result, factor) for factor in ("pca", "cholesky")]]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return printed("studies.factorisations", **self._arguments(settings, n))


class Risk(View):
    page, name, title = "convergence", "risk", "Value and risk"
    controls, uses_samplers = ("level",), False
    sizes, expensive_sizes = Sizes(64, 2048, 2**14), Sizes(16, 32, 256)
    guide = (
        "The mean is only the centre of what a decision may bring. CVaR is the mean of the worst "
        "outcomes, and the frontier shows how much mean each step of caution gives up. VSS is "
        "what you lose by planning for the mean scenario; EVPI is what you would gain by knowing "
        r"the scenario beforehand. Samples here are scrambled Sobol points. For a cost \(f\) with "
        r"optimum \(v^*\), and the mean scenario's plan \(\bar x\): "
        r"$$\text{VSS} = \mathbb E f(\bar x, \xi) - v^*, \qquad \text{EVPI} = v^* - \mathbb E "
        r"\min_x f(x, \xi), \qquad \text{CVaR}_\alpha = \min_\eta \Big( \eta + \frac{\mathbb E (f "
        r"- \eta)^+}{1 - \alpha} \Big)$$"
    )

    def limits(self, model: Model) -> Sizes:
        return Sizes(32, 128, 512) if len(model.decision_names) > 200 else super().limits(model)

    def compute(self, model: Model, settings: Settings, n: int) -> RiskReport:
        return risk_report(model, n, settings.seed, settings.level)

    def draw(self, result: RiskReport, settings: Settings, frame: int | None) -> Rows:
        rows: Rows = [
            [
                partial(plots.cost_chart, result.frontier),
                partial(plots.frontier_chart, result.frontier),
            ]
        ]
        return [*rows, [partial(_information_table, result)]] if result.information else rows

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return [
            *printed("studies.frontier", level=settings.level, n=n, seed=settings.seed),
            *printed(
                "studies.value_of_information", n=foresight_size(model, n), seed=settings.seed
            ),
        ]


def _history_table(result: StoppingReport) -> pd.DataFrame:
    table = result.to_frame()
    if "important" in table and not any(table["important"].fillna("")):
        table = table.drop(columns="important")
    return table.rename(columns=lambda name: name.replace("_", " "))


def _information_table(result: RiskReport) -> pd.DataFrame:
    assert result.information is not None
    names = ["with foresight", "optimum", "planning for the mean", "VSS", "EVPI"]
    names += ["for the mean at every stage", "its loss"]
    table = result.information.to_frame().drop(columns="quantity")
    table = table.set_axis(names[: len(table)]).T
    table = (
        table.iloc[:1] if result.information.exact else table.set_axis(["value", "95% from", "to"])
    )
    return table.reset_index(names="")
