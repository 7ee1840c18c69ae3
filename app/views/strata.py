"""How do I estimate a mean that a rare tail drives?"""

from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd

from ...models.base import Model
from ...sampling.strata.sfs import StratifiedFiltered
from ...studies.reports.strata import StrataReport, strata_report
from ..plots import strata as plots
from ..state.choices import chosen_x, printed, without_defaults
from ..state.parsing import numbers
from ..state.settings import Settings
from .base import Rows, Sizes, View, x_code

_CLASSIFIERS = {
    "naive Bayes": ("sklearn.naive_bayes", "GaussianNB"),
    "gradient boosting": ("sklearn.ensemble", "HistGradientBoostingClassifier"),
}


def _options(settings: Settings) -> dict[str, Any]:
    given = numbers("strata", settings.strata or "12")
    is_count = (len(given) == 1 and settings.strata.strip().isdigit()) or not settings.strata
    options = {
        "strata": int(given[0]) if is_count else given[:50],
        "search": settings.search,
        "target": settings.target or None,
    }
    return without_defaults("sfs", options)


def _plan_table(result: StrataReport) -> pd.DataFrame:
    table = result.to_frame()
    names = [
        f"{j} (critical)" if j == result.run.plan.critical + 1 else str(j) for j in table["stratum"]
    ]
    return table.assign(stratum=names, difficulty=table["difficulty"].round().astype(int))


class Strata(View):
    page, name, title, showcase = "strata", "strata", "Strata", "insurer"
    controls, uses_samplers, uses_x = ("strata", "search", "classifier", "target"), False, True
    sizes, expensive_sizes = Sizes(256, 2**14, 2**17), Sizes(256, 1024, 8192)
    guide = (
        "A pilot splits the performance into strata, and Neyman's rule gives most draws to the "
        "one that varies most, whether its outcomes are the worst or the best. Those scenarios "
        "are rare, so a classifier screens many cheap ones and only the likely ones are "
        "evaluated, together with a known share of the rest, which keeps the estimate unbiased. "
        "In the table, 'difficulty' is how many scenarios it takes to find a stratum's missing "
        r"draws. The insurer model shows the method at its best. For strata of probability \(p_j\) "
        r"and deviation \(\sigma_j\), Neyman's draws and their variance are "
        r"$$n_j = n \frac{p_j \sigma_j}{\sum_k p_k \sigma_k}, \qquad \mathrm{Var}\, \hat\mu = "
        r"\frac1n \Big( \sum_j p_j \sigma_j \Big)^2$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> StrataReport:
        options = _options(settings)
        if found := _CLASSIFIERS.get(settings.classifier):
            options["classifier"] = getattr(import_module(found[0]), found[1])()
        return strata_report(
            model, chosen_x(settings, model), StratifiedFiltered(**options), n, settings.seed
        )

    def draw(self, result: StrataReport, settings: Settings, frame: int | None) -> Rows:
        return [
            [
                partial(chart, result)
                for chart in (plots.histogram_chart, plots.filter_chart, plots.savings_chart)
            ],
            [partial(_plan_table, result)],
        ]

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        return field != "classifier" or settings.search == "filtered"

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        found = _CLASSIFIERS.get(settings.classifier)
        imports, classifier = (
            ([f"from {found[0]} import {found[1]}"], [f"classifier={found[1]}()"])
            if found
            else ([], [])
        )
        estimate = printed(
            "studies.estimate",
            x_code(model, settings),
            *classifier,
            sampler="sfs",
            n=n,
            seed=settings.seed,
            **_options(settings),
        )
        return imports + estimate
