"""What do tilting, control variates, auto and k-means do?"""

from functools import partial
from typing import Any, ClassVar

from ...models.base import Model
from ...studies.reports.importance import RacedReport
from ...studies.reports.methods import (
    AutoReport,
    ClusterReport,
    ControlReport,
    TiltReport,
    cluster_report,
    method_report,
)
from ..plots import methods as plots
from ..plots.importance import race_chart
from ..state.choices import chosen_samplers, chosen_x, printed
from ..state.settings import Settings
from .base import Player, Rows, Sizes, View, by_position, x_code


class _OneSampler(View):
    """One estimate by the sampler that has the view's name, and a race with the sidebar's."""

    page, uses_x = "importance", True
    sizes, expensive_sizes = Sizes(256, 8192, 2**16), Sizes(256, 512, 4096)
    report: ClassVar[type[RacedReport]]

    def compute(self, model: Model, settings: Settings, n: int) -> RacedReport:
        x, rivals = chosen_x(settings, model), tuple(chosen_samplers(settings))
        return method_report(self.report, model, x, self.name, n, settings.seed, rivals)

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        x = x_code(model, settings)
        return printed("studies.estimate", x, sampler=self.name, n=n, seed=settings.seed)


class Tilting(_OneSampler):
    name, title, report = "tilted", "Tilting", TiltReport
    guide = (
        "In normal scores, plain points fill a round cloud at the origin. The pilot's first round "
        "spreads much wider, to meet extreme costs. Each later round moves towards them, no "
        "farther than its effective sample size allows. The final Sobol points are turned so that "
        "their best coordinate lies along the direction found, and weights undo the move. A cost "
        "that is a sum of blocks gives each a density and a weight of its own, and the plots then "
        r"follow the largest. With \(b\) the median cost and \(g\) the fitted density, "
        r"$$\hat\mu = b + \frac1n \sum_{i=1}^n (Q(x, z_i) - b) \frac{\varphi(z_i)}{g(z_i)}$$"
    )

    def draw(self, result: TiltReport, settings: Settings, frame: int | None) -> Rows:
        pilot = partial(plots.pilot_chart, result, frame)
        return [[pilot, partial(plots.walk_chart, result), partial(race_chart, result)]]

    def player(self, result: TiltReport, settings: Settings) -> Player:
        return Player("Round", len(result.run.rounds) + 1, ((0, 0),))


class Controls(_OneSampler):
    name, title, report = "control-variates", "Control variates", ControlReport
    showcase = "lands"
    guide = (
        "A polynomial of the inputs has a known mean, so only what it leaves of the cost has to "
        "be sampled. The closer the scenarios lie to the diagonal, the less that is. Each set of "
        "Sobol points is corrected by a fit to other sets, so the estimate stays unbiased: "
        r"$$\hat\mu = \frac1n \sum_{i=1}^n \big(Q(x, \xi_i) - p(\xi_i)\big) + \mathbb E\, p(\xi)$$"
    )

    def draw(self, result: ControlReport, settings: Settings, frame: int | None) -> Rows:
        return [
            [
                partial(chart, result)
                for chart in (plots.fit_chart, plots.corrected_chart, race_chart)
            ]
        ]


class Choosing(_OneSampler):
    name, title, report = "auto", "Auto", AutoReport
    guide = (
        "Auto lists every scenario if n allows. Otherwise a pilot visits the tails on purpose, and "
        "measures how much of the variance the most extreme scenarios hold. A light tail gets "
        "Sobol points with control variates, and a long one tilting. From 4,096 evaluations up, "
        "a trial of both on small sets may overrule a close call. Only fresh points enter the "
        "estimate, so the choice cannot bias it. "
        r"With \(A\) the scenarios farthest from "
        r"the mean \(\mu\), the share that it measures is "
        r"$$\frac{\mathbb E\big[(Q - \mu)^2\, 1_A\big]}{\mathbb E\, (Q - \mu)^2}$$"
    )

    def draw(self, result: AutoReport, settings: Settings, frame: int | None) -> Rows:
        rows = (plots.tail_chart, plots.trial_chart), (plots.budget_chart, race_chart)
        return [[partial(chart, result) for chart in row] for row in rows]


class Clusters(View):
    page, name, title = "points", "clusters", "k-means"
    cosmetics, uses_samplers = ("across", "up"), False
    sizes = expensive_sizes = Sizes(1, 16, 256)
    guide = (
        "Scenario reduction by k-means replaces a large sample by n cluster centres, each with its "
        "cluster's weight. The mean is kept, but the spread within each cluster is lost, and more "
        "of it the more variables there are. By Jensen's inequality a convex cost then comes out "
        "too low, however often it is repeated: choose kmeans on Convergence or Compare to see it. "
        r"For clusters \(C_k\) of probability \(w_k\), "
        r"$$\sum_k w_k\, Q\big(x, \mathbb E[\xi \mid C_k]\big) \le \mathbb E\, Q(x, \xi)$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> ClusterReport:
        return cluster_report(model, n)

    def draw(self, result: ClusterReport, settings: Settings, frame: int | None) -> Rows:
        pair = (settings.across, settings.up)
        return [[partial(plots.cluster_chart, result, pair), partial(plots.kept_chart, result)]]

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return by_position(model.names) if field in ("across", "up") else None

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return [
            f'reduced = sampling.sampler("kmeans").reduction(model.distribution, {n}).reduced',
            "print(reduced.values, reduced.weights)",
        ]
