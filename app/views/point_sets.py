"""Where do the samples fall, and how evenly?"""

from functools import partial
from typing import Any

from ...core.errors import InputError
from ...models.base import Model
from ...sampling.base import PointSet
from ...sampling.registry import SAMPLERS
from ...studies.reports.point_sets import PointSets, evenness, mean_paths, point_sets
from ..plots import point_sets as plots
from ..state.choices import chosen_samplers
from ..state.settings import Settings
from .base import Player, Rows, Sizes, View, by_position, in_rows


class Scatter(View):
    page, name, title = "points", "scatter", "Points"
    controls, cosmetics = ("across", "up"), ("grid",)
    sizes, expensive_sizes = Sizes(1, 256, 2**16), Sizes(1, 256, 2**14)
    guide = (
        "A sampler places points in the unit cube (top), and the distribution turns each into a "
        "scenario (bottom). The bars along the edges count the points in each coordinate. Clumps "
        "and gaps are what make an estimate noisy. With the overlay, a digital net such as Sobol "
        "shows the same count in every box, whatever its shape. Weighted points are sized by "
        f"weight, and more than {plots.MOST_DOTS:,} points are drawn as a density. With "
        r"\(F\) the distribution function, the points \(u_i\) estimate the expected cost: "
        r"$$\mathbb E\,Q(x, \xi) \approx \frac1n \sum_{i=1}^n Q\big(x, F^{-1}(u_i)\big)$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> PointSets:
        return point_sets(
            model, chosen_samplers(settings), n, settings.seed, (settings.across, settings.up)
        )

    def draw(self, result: PointSets, settings: Settings, frame: int | None) -> Rows:
        pair = (settings.across, settings.up)
        return in_rows(
            [
                [
                    partial(plots.cube_chart, result, name, settings.grid, frame),
                    partial(plots.scenario_chart, result, name, pair, frame),
                ]
                for name in result.samples
            ]
        )

    def player(self, result: PointSets, settings: Settings) -> Player | None:
        return Player("Points shown", max(len(s.weights) for s in result.samples.values()))

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return by_position(model.names) if field in ("across", "up") else None

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        plain = [
            i for i, name in enumerate(settings.samplers) if issubclass(SAMPLERS[name], PointSet)
        ]
        if not plain:
            return [
                "# These samplers weight their points: pass them to studies.estimate or "
                "solvers.solve."
            ]
        first, d = f"samplers[{plain[0]}]", model.distribution.dimension
        return [
            f"u = sampling.points({first}, n={n}, d={d}, seed={settings.seed})",
            f"xi = model.sample({n}, sampler={first}, seed={settings.seed})",
        ]


class Projections(Scatter):
    name, title = "projections", "Projections"
    controls, cosmetics = ("across",), ()
    guide = (
        "Every pair of up to five coordinates of the cube, starting from the one chosen. A point "
        "set can be even in one pair and poor in another: look for stripes and empty squares in "
        "the later coordinates of an unscrambled Halton or Sobol set. Pairs matter because a cost "
        "is a sum of effects of one variable, two, and so on: "
        r"$$Q(u) = Q_0 + \sum_j Q_j(u_j) + \sum_{j \lt k} Q_{jk}(u_j, u_k) + \dots$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> PointSets:
        first = max(0, min(settings.across, model.distribution.dimension - 2))
        return point_sets(model, chosen_samplers(settings), n, settings.seed, (first, first + 1))

    def draw(self, result: PointSets, settings: Settings, frame: int | None) -> Rows:
        return in_rows([[partial(plots.projection_chart, result, name)] for name in result.samples])

    def player(self, result: PointSets, settings: Settings) -> None:
        return None


class Discrepancy(Scatter):
    name, title = "discrepancy", "Discrepancy"
    controls, cosmetics = ("across", "up", "measure"), ()
    sizes = expensive_sizes = Sizes(16, 1024, 2048)
    guide = (
        "Discrepancy compares the share of points in a box with the box's volume, in the two "
        "chosen coordinates. The star discrepancy takes the worst box, and the others average "
        "over boxes. Independent points improve as n^−1/2, and low-discrepancy sets almost as "
        r"n^−1. Times the cost's variation \(V\), the star discrepancy bounds an average's error: "
        r"$$D_n^* = \sup_a \Big| \frac{\#\{u_i \in [0, a)\}}{n} - a_1 a_2 \Big|, \qquad \Big| "
        r"\frac1n \sum_i Q(u_i) - \int Q \Big| \le V(Q)\, D_n^*$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Any:
        pair = (settings.across, settings.up)
        return evenness(
            model.distribution.dimension,
            chosen_samplers(settings),
            n,
            settings.seed,
            pair,
            settings.measure,
        )

    def draw(self, result: Any, settings: Settings, frame: int | None) -> Rows:
        return [[partial(plots.evenness_chart, result)]]

    def player(self, result: Any, settings: Settings) -> None:
        return None

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        axes = sorted(
            {min(axis, model.distribution.dimension - 1) for axis in (settings.across, settings.up)}
        )
        lines = super().code(model, settings, n)
        return (
            [
                lines[0],
                f"print(sampling.discrepancy(u[:, {axes}], {settings.measure!r}))  # of one set",
            ]
            if len(lines) > 1
            else lines
        )


class Paths(Projections):
    name, title, showcase = "paths", "Paths", "production"
    controls = ()
    guide = (
        "Where the variables form a process, each scenario is a path through time. The thick line "
        "is the sample's mean path: an even point set keeps it close to the true mean with few "
        r"paths. A normal path is made from independent factors \(z\), through any square root "
        r"\(A\) of its covariance: "
        r"$$\xi = \mu + A z, \qquad A A^\top = \Sigma$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> PointSets:
        if not plots.process_columns(model.names):
            raise InputError(f"The variables of {model.name} do not form a process over time.")
        return mean_paths(model, chosen_samplers(settings), n, settings.seed)

    def draw(self, result: PointSets, settings: Settings, frame: int | None) -> Rows:
        processes = list(plots.process_columns(result.names))[-2:]
        return in_rows(
            [
                [partial(plots.path_chart, result, name, series) for series in processes]
                for name in result.samples
            ]
        )
