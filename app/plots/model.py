"""A model's solution, its sampled objectives, and what happens in its scenarios."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.results import number
from ...core.words import in_words, objective, with_unit
from ...sampling.registry import label
from ...studies.reports.model_averages import Averages
from ...studies.reports.model_scenario import Aftermath
from ...studies.reports.model_solution import Solved
from .style import (
    BLUE,
    INK,
    ORANGE,
    RED,
    Chart,
    colour,
    dots,
    guide,
    line,
    marker,
    number_ticks,
    padded,
    text,
)

_MOST_DECISIONS, _MOST_ROWS, _MOST_STAGES = 8, 14, 12
_LEVELS = 400


def _table(rows: list[list[str]], columns: list[str], title: str, caption: str) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns)
    table.attrs = {"title": title, "caption": caption}
    return table


def _tidy(values: Array, digits: int = 5) -> list[str]:
    """Without a solver's rounding noise. A yes beside a budget of millions is no noise."""
    noise = min(1e-7 * np.nanmax(np.abs(values), initial=0), 1e-6)
    return ["" if np.isnan(v) else number(v * (abs(v) > noise), digits) for v in values]


def solution_table(report: Solved) -> pd.DataFrame | None:
    plans = {"stochastic solution": report.best, "mean-value solution": report.naive}
    found = {name: plan for name, plan in plans.items() if plan is not None}
    if not found or not report.names:
        return None
    xs = np.array([plan.x for plan in found.values()])
    order = np.lexsort((-np.abs(xs[0]), -np.ptp(xs, axis=0).round(9)))
    shown, columns = np.sort(order[:_MOST_DECISIONS]), np.reshape(_tidy(xs.ravel(), 4), xs.shape)
    rows = [[with_unit(report.names[at]), *columns[:, at]] for at in shown]
    rows.append([objective("expected"), *(str(p.mean or "infeasible") for p in found.values())])
    caption = f"Of {len(order):,} decisions, these differ most." * (len(order) > len(shown))
    return _table(rows, ["", *found], "What is decided first", caption)


def cost_chart(report: Solved) -> Chart | None:
    """Each plan's distribution function, without the far tails where there are any."""
    layers, spans = [], []
    for name, plan, color in (("stochastic", report.best, BLUE), ("mean-value", report.naive, RED)):
        if plan is None or plan.costs is None or plan.mean is None:
            continue
        order = np.argsort(plan.costs)
        costs, reached = plan.costs[order], np.cumsum(report.weights[order])
        kept = np.unique(np.searchsorted(reached[:-1], np.linspace(0, 1, _LEVELS)))
        kept = np.union1d(kept, [len(costs) - 1])
        steps = np.repeat(costs[kept], 2), np.repeat(np.append(0, reached[kept]), 2)[1:-1]
        mean, named = plan.mean.value, name * (report.naive is not None)
        layers += [
            line(*steps, color, named, line_width=2.5 if layers else 5),
            line(
                [mean] * 2,
                [0, 1],
                color,
                "means" if named else "mean",
                line_dash="dashed",
                line_width=2,
            ),
        ]
        low, high = costs[np.searchsorted(reached[:-1], [0.05, 0.95])]
        reach = 0.5 * (high - low) or np.inf
        spans += [mean, max(costs[0], low - reach), min(costs[-1], high + reach)]
    if not layers:
        return None
    return Chart(
        layers,
        objective("total"),
        "chance of this or less",
        "What happens then",
        xlim=padded(spans),
        ylim=(-0.03, 1.03),
        yticks=[(share, f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)],
        legend_columns=4,
    )


def _strands(x: Array, rows: Array) -> tuple[Array, Array]:
    """Many curves as one line with gaps."""
    gaps = np.column_stack([rows, np.full(len(rows), np.nan)])
    return np.tile(np.append(x, np.nan), len(rows)), gaps.ravel()


def averages_chart(report: Averages, name: str, shown: int | None = None) -> Chart:
    """All samplers share their limits, which hold the true curve and nearly all optima."""
    curves, top = report.curves[name][:shown], int(report.best(report.truth))
    best, word = report.best(curves), "maxima" if report.maximise else "minima"
    optima = np.concatenate(
        [own[np.arange(len(own)), report.best(own)] for own in report.curves.values()]
    )
    optima = optima[np.isfinite(optima)]
    bulk = np.quantile(optima, [0.02, 0.98]) if len(optima) else []
    truth = "true" if report.exact else "reference"
    layers = [
        line(
            *_strands(report.at, curves),
            colour(name),
            "samples",
            line_width=1.2,
            alpha=0.45,
        ),
        line(report.at, report.truth, INK, truth, line_width=4),
        guide([report.at[top]] * 2, limits := padded([*report.truth, *bulk], 0.1)),
        dots(
            report.at[best],
            curves[np.arange(len(curves)), best],
            colour(name),
            f"their {word}",
            marker=marker(name),
            size=10,
        ),
        dots(
            report.at[[top]], report.truth[[top]], RED, f"{truth} optimum", marker="star", size=18
        ),
    ]
    return Chart(layers, with_unit(report.name), objective("average"), label(name), ylim=limits)


def scenarios_chart(report: Aftermath, across: int) -> Chart:
    count, at = len(report.costs), min(across, len(report.names) - 1)
    x = report.scenarios[:, at] if report.names else np.arange(1.0, count + 1)
    size = np.clip(80 / np.sqrt(count), 6, 16) * np.clip(np.sqrt(count * report.weights), 0.6, 2)
    row = [report.chosen]
    layers = [
        dots(x, report.costs, BLUE, "scenarios", size=size, alpha=0.7),
        dots(x[row], report.costs[row], ORANGE, f"scenario {report.chosen + 1}", size=18),
    ]
    name = with_unit(report.names[at]) if report.names else "scenario"
    return Chart(
        layers, name, objective("total"), "Click a scenario", xlim=padded(x, 0.15), picks="scenario"
    )


def followed(report: Aftermath) -> list[str]:
    """The decisions that recur and vary, which a fan can show."""
    return [
        name
        for name, stages in report.decisions.items()
        if len(stages) > 1 and np.ptp(list(stages.values())) > 0
    ]


def fan_chart(report: Aftermath, name: str) -> Chart:
    """Scenarios share a line for as long as they share their decisions, so a tree shows as one."""
    stages = np.array(list(report.decisions[name]), dtype=float)
    paths = np.column_stack(list(report.decisions[name].values()))
    distinct = np.unique(paths, axis=0)
    layers = [
        line(*_strands(stages, distinct), BLUE, "scenarios", line_width=1.5, alpha=0.5),
        line(stages, paths[report.chosen], ORANGE, f"scenario {report.chosen + 1}", line_width=4),
        dots(stages, paths[report.chosen], ORANGE),
    ]
    ticks = number_ticks(stages[:: 1 + len(stages) // 10])
    title = text(in_words(name).capitalize() if in_words(name) != name else name, 30)
    return Chart(layers, "stage", with_unit(name), title, xticks=ticks)


def _largest(values: dict[str, float], column: str, title: str) -> pd.DataFrame | None:
    if not values:
        return None
    names, numbers = list(values), np.array(list(values.values()))
    written = _tidy(numbers)
    shown = np.sort(np.argsort(-np.abs(numbers), kind="stable")[:_MOST_ROWS])
    if len(names) > _MOST_ROWS:
        shown = [at for at in shown if written[at] != "0"] or list(shown)
    rest = [written[at] for at in np.setdiff1d(np.arange(len(names)), shown)]
    caption = f"The other {len(rest):,} are {'0' if set(rest) == {'0'} else 'no larger'}."
    rows = [[names[at], written[at]] for at in shown]
    return _table(rows, ["", column], title, caption * bool(rest))


def scenario_table(report: Aftermath) -> pd.DataFrame | None:
    """Up to three values are in the headline."""
    if len(report.names) <= 3:
        return None
    names, values = report.names[:_MOST_DECISIONS], report.scenarios[report.chosen]
    rows = [[with_unit(name), number(value, 4)] for name, value in zip(names, values, strict=False)]
    caption = f"The CSV has all {len(values):,}." * (len(values) > len(names))
    return _table(rows, ["", "value"], f"Scenario {report.chosen + 1}", caption)


def decisions_table(report: Aftermath) -> pd.DataFrame | None:
    values = {with_unit(name): value for name, _, value in report.decided()}
    return _largest(values, "value", "What is decided then")


def prices_table(report: Aftermath) -> pd.DataFrame | None:
    values = {in_words(name): value for name, value in report.prices.items()}
    return _largest(values, "price", "What each limit is worth")


def stages_table(report: Aftermath) -> pd.DataFrame | None:
    """A row for each decision and a column for each stage."""
    decided = {(name, stage): value for name, stage, value in report.decided()}
    if not decided:
        return None
    stages = sorted({stage for _, stage in decided})
    names = sorted(report.decisions, key=lambda name: -len(report.decisions[name]))
    grid = np.array(
        [[decided.get((n, t), np.nan) for t in stages] for n in names[:_MOST_DECISIONS]]
    )
    written = np.reshape(_tidy(grid.ravel(), 4), grid.shape)[:, :_MOST_STAGES]
    rows = [[with_unit(name), *own] for name, own in zip(names, written, strict=False)]
    whole = written.shape == (len(names), len(stages))
    return _table(
        rows,
        ["", *(f"stage {stage}" for stage in stages[:_MOST_STAGES])],
        f"What is decided in scenario {report.chosen + 1}",
        "" if whole else f"The CSV has all {len(names):,} decisions and {len(stages)} stages.",
    )
