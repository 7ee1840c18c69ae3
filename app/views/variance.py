"""Which random variables matter?"""

from functools import partial

from ...models.base import Model
from ...studies.reports.variance import VarianceReport, variance_report
from ...studies.sensitivity.padding import PaddingRegression, padding_regression
from ..plots import variance as plots
from ..state.choices import chosen_x, printed
from ..state.parsing import named_groups
from ..state.settings import Settings
from .base import Rows, Sizes, View, x_code


class Shares(View):
    page, name, title = "variance", "shares", "Shares"
    controls, uses_samplers, uses_x = ("ranking", "threshold", "cap", "groups"), False, True
    sizes, expensive_sizes = Sizes(16, 4096, 2**16), Sizes(16, 128, 1024)
    guide = (
        "The cost's variance splits into a part for each variable and for each group of them. "
        "'Alone' is what fixing one variable would remove; 'with interactions' adds its joint "
        "effects. A star marks the important set, which padded samplers give their best points. "
        "Sobol points work well when few leading inputs explain 99% (truncation), and Latin "
        "hypercubes when inputs act one at a time (superposition). A main effect is the mean cost "
        "with one input held fixed. The heuristics guess the shares cheaply, from the duals. "
        "Groups are typed as 'supply: a1, a2; demand: d1, d2, d3'. A table's columns cannot be "
        "varied one by one, so each gets what a curve through the rows explains. With "
        r"\(\xi_{-j}\) all inputs but \(j\), the shares alone and with interactions are "
        r"$$S_j = \frac{\mathrm{Var}\, \mathbb E[Q \mid \xi_j]}{\mathrm{Var}\, Q}, \qquad T_j = "
        r"\frac{\mathbb E\, \mathrm{Var}[Q \mid \xi_{-j}]}{\mathrm{Var}\, Q}$$"
    )

    def limits(self, model: Model) -> Sizes:
        # Each base point is evaluated about twice for every input.
        least, default, most = super().limits(model)
        return Sizes(
            least, min(default, 1024) if model.distribution.dimension > 50 else default, most
        )

    def compute(self, model: Model, settings: Settings, n: int) -> VarianceReport:
        x, groups = chosen_x(settings, model), named_groups(settings.groups)
        return variance_report(
            model, x, n, settings.seed, settings.ranking, settings.threshold, settings.cap, groups
        )

    def draw(self, result: VarianceReport, settings: Settings, frame: int | None) -> Rows:
        shares = result.shares
        if shares.columns is not None and len(shares.names) == 1:
            return [[partial(plots.column_chart, shares)]]
        return [
            [
                partial(plots.group_chart, result),
                partial(plots.column_chart, shares),
                partial(plots.shares_chart, shares, result.chosen.important),
                partial(plots.main_effect_chart, shares),
            ],
            [
                partial(plots.cumulative_chart, shares),
                partial(plots.heuristics_chart, result),
                partial(plots.interaction_chart, shares),
                partial(plots.order_chart, shares),
            ],
        ]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        groups = {"groups": named_groups(settings.groups)} if settings.groups.strip() else {}
        return printed("studies.anova", x_code(model, settings), n=n, seed=settings.seed, **groups)

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        return model.distribution.dimension > 1 or bool(field == "groups" and settings.groups)


class Regression(View):
    page, name, title, showcase = "variance", "padding", "Padding schemes", "gbd"
    controls, uses_samplers, uses_x = ("replications",), False, True
    sizes, expensive_sizes = Sizes(16, 1024, 4096), Sizes(16, 16, 128)
    guide = (
        "Drew's check on the heuristics. Every subset of the variables in turn gets Sobol points, "
        "the rest Monte Carlo, and the estimator's variance is regressed on the choice. A good "
        "heuristic ranks the variables as the regression does, so its correlation is near −1. "
        r"With \(I_j = 1\) if variable \(j\) has Sobol points, and 0 if not, the regression is "
        r"$$\mathrm{Var}\, \hat\mu \approx \beta_0 + \sum_j \beta_j I_j$$"
    )

    def compute(self, model: Model, settings: Settings, n: int) -> PaddingRegression:
        x = chosen_x(settings, model)
        return padding_regression(
            model, x, n=n, replications=settings.replications, seed=settings.seed
        )

    def draw(self, result: PaddingRegression, settings: Settings, frame: int | None) -> Rows:
        return [[partial(plots.regression_chart, result), result.to_frame]]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return printed(
            "studies.padding_regression",
            x_code(model, settings),
            n=n,
            replications=settings.replications,
            seed=settings.seed,
        )
