"""What does sampling error do to a decomposition?"""

from functools import partial
from typing import Any

from ...core.words import in_words
from ...models.base import Model
from ...studies.reports.cuts import CutsReport, cuts_report, state_coordinates
from ..plots import cuts as plots
from ..state.choices import chosen_samplers, printed
from ..state.settings import Settings
from .base import Player, Rows, Sizes, View

_SIDE_BY_SIDE = 4


class Cuts(View):
    page, name, title = "cuts", "cuts", "Cuts"
    controls = ("coordinate", "stop", "iterations", "resample")
    sizes, expensive_sizes = Sizes(2, 64, 2**15), Sizes(2, 16, 512)
    guide = (
        "A decomposition replaces the expected recourse cost (grey) by tangents, called cuts. A "
        "cut from a sample is a tangent to that sample's average instead, and may pass above the "
        "true curve. If it does so at the optimum (the star), no later cut can undo it, and the "
        "'lower' bound ends above the true optimum. So bounds can cross, and a stopping test then "
        "stops at a wrong answer. One fixed sample gives consistent cuts, but for its own "
        r"problem. At a trial decision \(\bar x\), the slopes \(g_i\) of \(n\) scenarios give the "
        "cut "
        r"$$\theta \ge \frac1n \sum_{i=1}^n \Big( Q(\bar x, \xi_i) + g_i^\top (x - \bar x) \Big)$$"
    )

    def _arguments(self, settings: Settings) -> dict[str, Any]:
        return {
            "resample": settings.resample,
            "stop": settings.stop,
            "iterations": settings.iterations,
        }

    def compute(self, model: Model, settings: Settings, n: int) -> CutsReport:
        coordinate = (
            settings.coordinate if settings.coordinate in state_coordinates(model) else None
        )
        return cuts_report(
            model,
            chosen_samplers(settings),
            n,
            settings.seed,
            coordinate=coordinate,
            **self._arguments(settings),
        )

    def draw(self, result: CutsReport, settings: Settings, frame: int | None) -> Rows:
        below = [partial(plots.bounds_chart, result.trainings, result.truth)]
        if result.simulation is not None:
            below.append(partial(plots.fan_chart, result.simulation, result.state))
        if not result.decides:
            return [list(below)]
        return [
            [
                partial(plots.cut_chart, result, name, frame)
                for name in list(result.trainings)[:_SIDE_BY_SIDE]
            ],
            list(below),
        ]

    def player(self, result: CutsReport, settings: Settings) -> Player | None:
        if not result.decides:
            return None
        cells = tuple((0, column) for column in range(min(len(result.trainings), _SIDE_BY_SIDE)))
        return Player("Cuts shown", max(len(run.cuts) for run in result.trainings.values()), cells)

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        if field != "coordinate":
            return None
        named = {in_words(model.decision_names[at]): at for at in state_coordinates(model)}
        return {"the weightiest decision": -1, **named} if len(named) > 1 else named

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        size = max(n, chosen_samplers(settings)[0].least)
        return printed(
            "solvers.sddp",
            "sampler=samplers[0]",
            n=size,
            seed=settings.seed,
            **self._arguments(settings),
        )
