"""What is being decided, and what happens then?"""

from functools import partial
from typing import Any

from ...models.base import Model
from ...solvers.backends import backend_for
from ...solvers.reference import decision, is_enumerable
from ...studies.reports.model_averages import Averages, averages
from ...studies.reports.model_distribution import DistributionReport, distribution_report
from ...studies.reports.model_scenario import Aftermath, aftermath
from ...studies.reports.model_solution import Solved, solved, solved_size
from ..plots import distribution
from ..plots import model as plots
from ..state.choices import call, chosen_samplers, chosen_x, printed
from ..state.settings import Settings
from .base import Player, Rows, Sizes, View, by_position, in_rows


class Problem(View):
    page, name, title, showcase = "model", "problem", "Problem", "farmer"
    uses_samplers = False
    sizes, expensive_sizes = Sizes(16, 512, 8192), Sizes(8, 32, 256)
    guide = (
        r"Orange is random. The first decision \(x\) must suit every scenario \(\xi\), and what is "
        r"decided later may depend on what is known by then. \(Q\) is the best that the later "
        r"stages can do: $$\min_x\ c(x) + \mathbb{E}\,Q(x, \xi).$$ The mean-value solution "
        r"\(\bar x\) replaces \(\xi\) by its mean; where several do equally well, it is one of "
        r"them. What it loses against the stochastic solution \(x^*\) is the value of the "
        r"stochastic solution: $$\text{VSS} = c(\bar x) + \mathbb{E}\,Q(\bar x, \xi) - c(x^*) - "
        r"\mathbb{E}\,Q(x^*, \xi),$$ with the sign turned for a model that maximises. The plot "
        "shows how the total is distributed under each. A plan can be better on average and worse "
        "in some scenarios."
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Solved:
        return solved(model, n, settings.seed)

    def draw(self, result: Solved, settings: Settings, frame: int | None) -> Rows:
        stages = [
            partial(result.story.stages.__getitem__, t) for t in range(len(result.story.stages))
        ]
        return [
            stages[:2],
            stages[2:],
            [partial(plots.solution_table, result), partial(plots.cost_chart, result)],
        ]

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        if backend_for(model).stage_count == 1:
            return printed("studies.estimate", seed=settings.seed)
        listed = model.distribution.size is not None and (model.truth or is_enumerable(model))
        listed = listed and backend_for(model).is_global
        sample = {"n": solved_size(model, n), "seed": settings.seed}
        return [
            f"best = {call('solvers.solve', 'model', **({} if listed else sample))}",
            "naive = solvers.solve(model, [model.distribution.mean()])",
            "print(best.decisions, naive.decisions)",
            *printed("studies.value_of_information", seed=settings.seed),
        ]


class SampleAverages(View):
    page, name, title = "model", "averages", "Sample averages"
    controls = ("coordinate",)
    sizes, expensive_sizes = Sizes(2, 32, 1024), Sizes(2, 8, 64)
    guide = (
        r"The true objective (grey) holds an expectation. Sample average approximation replaces it "
        r"by the mean over \(n\) scenarios, and optimises that: $$\hat f_n(x) = c(x) + \frac1n "
        r"\sum_{i=1}^n Q(x, \xi_i).$$ Each thin curve is one sample's \(\hat f_n\) along one "
        "decision, and each marker a sample's optimum on that line. They scatter sideways, which "
        "is an error in the decision, and up and down, which is an error in the value. On average "
        "a sample's optimum looks better than the true one. A larger or more even sample tightens "
        "both. The ± is a 95% interval for the mean miss."
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Averages:
        entry = None if settings.coordinate < 0 else settings.coordinate
        return averages(model, chosen_samplers(settings), n, settings.seed, entry)

    def draw(self, result: Averages, settings: Settings, frame: int | None) -> Rows:
        return in_rows([[partial(plots.averages_chart, result, s, frame)] for s in result.curves])

    def player(self, result: Averages, settings: Settings) -> Player:
        return Player("Samples shown", max(map(len, result.curves.values())))

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        named = by_position(model.decision_names)
        return {"the least certain decision": -1, **named} if len(named) > 1 else named

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        size = max(n, chosen_samplers(settings)[0].least)
        solving = call("solvers.solve", "model", "sampler=samplers[0]", "seed=seed", n=size)
        return [
            "import numpy as np",
            f"seeds = np.random.SeedSequence({settings.seed}).spawn(10)  # The first ten samples.",
            f"optima = [{solving} for seed in seeds]",
            "print([best.x for best in optima])",
        ]


class OneScenario(View):
    page, name, title, showcase = "model", "scenario", "Scenarios", "farmer"
    controls, cosmetics = ("scenario",), ("across",)
    uses_samplers, uses_x = False, True
    sizes, expensive_sizes = Sizes(2, 64, 1024), Sizes(2, 32, 128)
    guide = (
        r"With the first decision \(x\) fixed, each scenario \(\xi\) leaves an ordinary problem, "
        r"whose solution \(y\) is the recourse. In a linear model $$Q(x, \xi) = \min_y\ "
        r"\{\,q^\top y : W y \ge h - T x\,\},$$ where any of \(q, W, h, T\) may be random. Each "
        "point is a scenario, sized by its chance; click one, or type its number. An inequality's "
        "price is what one more unit of room would gain, and it is 0 where there is room to spare. "
        "An equation's is what raising its right side by one would gain. With more stages, "
        "scenarios share their decisions until they can be told apart, so the lines form a tree."
    )

    def compute(self, model: Model, settings: Settings, n: int) -> Aftermath:
        return aftermath(model, chosen_x(settings, model), n, settings.seed, settings.scenario)

    def draw(self, result: Aftermath, settings: Settings, frame: int | None) -> Rows:
        scenarios = partial(plots.scenarios_chart, result, settings.across)
        values = partial(plots.scenario_table, result)
        if not result.multistage:
            tables = (plots.decisions_table, plots.prices_table)
            return [[scenarios, *(partial(table, result) for table in tables)], [values]]
        fans = [partial(plots.fan_chart, result, name) for name in plots.followed(result)[:2]]
        return [[scenarios, *fans], [partial(plots.stages_table, result), values]]

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        return by_position(model.names) if field == "across" else None

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        size = model.distribution.size
        listed = size is not None and size <= n
        drawn = call("model.sample", str(n), seed=settings.seed)
        x = decision(model, chosen_x(settings, model)).tolist()
        return [
            f"scenarios = {'model.distribution.support().values' if listed else drawn}",
            f"later = solvers.recourse(model, {x}, scenarios)",
            "print(later, later.decisions)",
        ]


class Distribution(View):
    page, name, title, showcase = "model", "distribution", "Distribution", "production"
    controls = ("variable",)
    uses_samplers = False
    sizes = expensive_sizes = Sizes(16, 2048, 16384)
    guide = (
        "Blue is the distribution that the model uses. Orange is the data that it was made from, "
        "if you gave any. For a vector, or a Parameter for each stage, the band holds the middle "
        "90% of each entry, and the solid line is its median. The distribution function gives the "
        r"chance of each value or less. For data \(\xi_i\) with weights \(p_i\) it is $$F(z) = "
        r"\sum_{i:\ \xi_i \le z} p_i,$$ so a jump is a value that occurs exactly, such as no wind "
        "at all. The last plot shows how an entry depends on the one before it. A good fit follows "
        "the data in all three."
    )

    def compute(self, model: Model, settings: Settings, n: int) -> DistributionReport:
        variable = None if settings.variable < 0 else settings.variable
        return distribution_report(model, n, settings.seed, variable)

    def draw(self, result: DistributionReport, settings: Settings, frame: int | None) -> Rows:
        charts = distribution.bands_chart, distribution.cdf_chart, distribution.neighbours_chart
        return [[partial(chart, result) for chart in charts]]

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        named = by_position(model.names)
        return {"automatic": -1, **named} if len(named) > 1 else named

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        return [
            "import numpy as np",
            f"scenarios = {call('model.sample', str(n), seed=settings.seed)}",
            "print(scenarios.mean(axis=0), np.quantile(scenarios, [0.05, 0.5, 0.95], axis=0))",
        ]
