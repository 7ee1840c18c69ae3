"""Which sampler should I use on this model?"""

import math
from functools import partial
from typing import Any

import pandas as pd

from ...core.errors import InputError
from ...core.rates import rate_text
from ...core.results import number
from ...models.base import Model
from ...sampling.registry import SAMPLERS, chosen_samplers
from ...solvers.risk import RiskMeasure
from ...studies.comparison import compare, compare_decisions, largest_decision_size
from ...studies.standings import Comparison
from ...studies.true_gaps import Gaps
from ...studies.wording import rounded
from ..plots import comparison as plots
from ..plots.errors import sampler_caption
from ..plots.gaps import gap_ranking_chart, gap_table
from ..state.choices import call, chosen_risk, chosen_x, printed
from ..state.settings import Settings
from .base import Rows, Sizes, View, x_code


def _worth(row: dict[Any, Any]) -> str:
    if row["worth"] > 1e12:
        return "over 10¹²"
    if row["sampler"] == "mc" or row["replications"] == 1 or math.isnan(row["worth_low"]):
        return rounded(row["worth"])
    return f"{rounded(row['worth_low'])} to {rounded(row['worth_high'])}"


def _table(result: Comparison) -> pd.DataFrame:
    def shown(value: float, text: str) -> str:
        return "–" if math.isnan(value) else text

    rows = [
        {
            "sampler": sampler_caption(row["sampler"], result.biased),
            "RMS error": number(row["error"], 2),
            "95% interval": shown(row["half_width"], f"± {number(row['half_width'], 2)}"),
            "covered": shown(row["coverage"], f"{row['coverage']:.0%}"),
            "rate": shown(row["rate"], rate_text(row["rate"], row["rate_margin"])),
            "time": f"{1000 * row['seconds']:,.0f} ms",
            "worth in Monte Carlo samples (95%)": shown(row["worth"], _worth(row)),
        }
        for row in result.table.to_dict("records")
    ]
    return pd.DataFrame(rows)


def _budget(settings: Settings, n: int) -> dict[str, Any]:
    return {"n": n, "replications": settings.replications, "seed": settings.seed}


class Compare(View):
    page, name, title = "compare", "race", "Estimates"
    controls, uses_samplers, uses_x = ("replications",), False, True
    sizes, expensive_sizes = Sizes(64, 4096, 2**16), Sizes(64, 256, 2048)
    guide = (
        "Every sampler estimates the expected cost of the same decision with the same number of "
        "evaluations, pilots and chains included, over independent replications. 'Covered' is how "
        "often its 95% interval held the true value. 'Worth' is how many Monte Carlo samples give "
        r"the same error. A biased sampler has no error bar, and is never recommended. Over \(R\) "
        "replications, the error and the worth are "
        r"$$e = \sqrt{\frac1R \sum_{r=1}^R (\hat\mu_r - \mu)^2}, \qquad n \Big( "
        r"\frac{e_\text{Monte Carlo}}{e} \Big)^2$$"
    )

    def _arguments(self, settings: Settings, n: int) -> dict[str, Any]:
        return _budget(settings, n) | {"gaps": False}

    def compute(self, model: Model, settings: Settings, n: int) -> Comparison:
        return compare(model, chosen_x(settings, model), **self._arguments(settings, n))

    def draw(self, result: Comparison, settings: Settings, frame: int | None) -> Rows:
        return [
            [partial(plots.ranking_chart, result), partial(plots.curves_chart, result)],
            [partial(_table, result)],
        ]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return printed("studies.compare", x_code(model, settings), **self._arguments(settings, n))


class Decisions(View):
    page, name, title, showcase = "compare", "decisions", "Decisions", "portfolio"
    controls, uses_samplers = ("replications", "risk", "level"), False
    sizes, expensive_sizes = Sizes(16, 512, 1024), Sizes(16, 32, 256)
    guide = (
        "Every sampler has a budget of n scenarios, and the problem is solved on them. The decision is "
        "judged by the true objective: a closed form, or every scenario, or else one large "
        "reference sample. A bar with no marker is a gap too small for that sample to resolve. The "
        "sampler that estimates a cost best need not make the best decision. With a weight "
        r"\(\lambda\) on CVaR at the level \(\alpha\), the mean gap of \(R\) decisions is "
        r"$$\frac1R \sum_{r=1}^R f(x_r) - \min_x f(x), \qquad f(x) = c(x) + (1 - \lambda)\, \mathbb "
        r"E\, Q(x, \xi) + \lambda\, \text{CVaR}_\alpha\, Q(x, \xi)$$"
    )

    def limits(self, model: Model) -> Sizes:
        return Sizes(*(min(n, largest_decision_size(model)) for n in super().limits(model)))

    def compute(self, model: Model, settings: Settings, n: int) -> Gaps:
        risk = RiskMeasure(*chosen_risk(settings).values())
        found = compare_decisions(
            model, chosen_samplers(SAMPLERS), risk=risk, **_budget(settings, n)
        )
        if isinstance(found, str):
            raise InputError(found)
        return found

    def draw(self, result: Gaps, settings: Settings, frame: int | None) -> Rows:
        return [[partial(gap_ranking_chart, result), partial(gap_table, result)]]

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        return field != "level" or settings.risk > 0

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        race = call("studies.compare", "model", **_budget(settings, n), **chosen_risk(settings))
        return [f"print({race}.gaps)"]
