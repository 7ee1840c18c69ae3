"""Where does the cost come from, and do Markov chains find it?"""

from functools import partial
from typing import Any

from ...models.base import Model
from ...sampling.importance.mcmc_is import MCMCImportance
from ...sampling.registry import sampler
from ...studies.reports.importance import ImportanceReport, importance_report
from ..plots import importance as plots
from ..state.choices import CHAIN_FIELDS, chosen_samplers, chosen_x, printed, without_defaults
from ..state.settings import Settings
from .base import Player, Rows, Sizes, View, by_position, x_code


def _options(settings: Settings) -> dict[str, Any]:
    options = {field: getattr(settings, field) for field in CHAIN_FIELDS}
    options |= {"step": settings.step or None, "accepted": settings.accepted or None}
    return without_defaults(settings.variant, options)


class Importance(View):
    page, name, title = "importance", "chains", "Chains"
    controls, uses_x = ("variant", *CHAIN_FIELDS, "across", "up"), True
    sizes, expensive_sizes = Sizes(256, 8192, 2**16), Sizes(256, 512, 4096)
    guide = (
        "The axes are standard normal coordinates z, so plain Monte Carlo fills a round cloud at "
        "the origin. The grey contours show the target, |cost| × density, where the expectation "
        "really comes from; they enclose 25, 50, 75 and 95% of it. Chains wander over it, a "
        "kernel density estimate (KDE) copies their shape, and the final sample is drawn from "
        "that, with weights that undo the change. A heavy-tailed defensive share keeps those "
        "weights bounded. Traces should look like noise, and autocorrelation should die quickly. "
        r"With \(\varphi\) the normal density, points drawn from \(g\) give the estimate below, "
        r"and \(g^*\) is the target: "
        r"$$\hat\mu = \frac1n \sum_{i=1}^n Q(x, z_i) \frac{\varphi(z_i)}{g(z_i)}, \qquad g^*(z) "
        r"\propto |Q(x, z)|\, \varphi(z)$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> ImportanceReport:
        chosen = sampler(settings.variant, **_options(settings))
        assert isinstance(chosen, MCMCImportance)
        rivals, pair = tuple(chosen_samplers(settings)), (settings.across, settings.up)
        return importance_report(
            model, chosen_x(settings, model), chosen, n, settings.seed, pair, rivals
        )

    def draw(self, result: ImportanceReport, settings: Settings, frame: int | None) -> Rows:
        return [
            [
                partial(plots.chain_chart, result, frame),
                partial(plots.kde_chart, result),
                partial(plots.sample_chart, result),
            ],
            [
                partial(chart, result)
                for chart in (plots.trace_chart, plots.autocorrelation_chart, plots.race_chart)
            ],
        ]

    def player(self, result: ImportanceReport, settings: Settings) -> Player:
        return Player("Step of the chain", len(result.run.chains.proposals), ((0, 0),))

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return by_position(model.distribution.inputs) if field in ("across", "up") else None

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        if field in ("across", "up"):
            return model.distribution.dimension > 2
        return field != "step" or settings.chain != "hit-and-run"

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return printed(
            "studies.estimate",
            x_code(model, settings),
            sampler=settings.variant,
            n=n,
            seed=settings.seed,
            **_options(settings),
        )
