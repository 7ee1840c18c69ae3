"""Cuts under the expected recourse function, the bounds that they give, and the policy."""

from collections.abc import Mapping

import numpy as np

from ...core.words import objective, with_unit
from ...sampling.registry import label
from ...solvers.multistage.history import Training
from ...solvers.multistage.simulation import Simulation
from ...studies.reports.cuts import CutsReport
from .style import (
    BLUE,
    INK,
    Chart,
    band,
    colour,
    dots,
    guide,
    line,
    marker,
    number_ticks,
    padded,
    strokes,
)

# Unlike the palette's red, it stands apart from Monte Carlo's orange.
_ALARM = "#e6194b"


def cut_chart(report: CutsReport, name: str, count: int | None = None) -> Chart:
    """The first `count` cuts along the report's coordinate. The last shows the costs behind it."""
    view, run = report.line, report.trainings[name]
    if view is None:
        return Chart(
            [guide([], [])],
            "x",
            objective("expected later"),
            f"{label(name)}: adding cuts",
            xlim=(0, 1),
            ylim=(0, 1),
        )
    j, cuts, ends = view.coordinate, run.cuts[:count], view.at[[0, -1]]
    at, slopes = np.array([cut.x[j] for cut in cuts]), np.array([cut.slope[j] for cut in cuts])
    at_base = np.array([cut.value + cut.slope @ (view.base - cut.x) for cut in cuts])
    heights = at_base[:, None] + np.outer(slopes, ends - view.base[j])
    invalid = report.removes_optimum(name)[: len(cuts)]
    # Off the line, each sample moves with the cut, so that their mean still lies on it.
    centres = at_base + slopes * (at - view.base[j])
    samples = cuts[-1].samples - cuts[-1].value + centres[-1] if cuts else np.empty(0)
    truth = objective("true" if view.exact else "reference", unit=False)
    layers = [
        strokes(
            ends[0],
            heights[~invalid, 0],
            ends[1],
            heights[~invalid, 1],
            colour(name),
            "cut",
            line_width=1.3,
            alpha=0.55,
        ),
        strokes(
            ends[0],
            heights[invalid, 0],
            ends[1],
            heights[invalid, 1],
            _ALARM,
            "removes the optimum",
            line_width=2.2,
            line_dash="dashed",
        ),
        line(view.at, view.costs, INK, truth, line_width=4),
        dots(
            np.repeat(at[-1:], len(samples)),
            samples,
            colour(name),
            "last cut's samples",
            marker="dash",
            size=14,
            alpha=0.7,
        ),
        dots(at, centres, colour(name), marker=marker(name)),
        dots([view.base[j]], [view.base_cost], INK, marker="star", size=20, fill_color="#f0e442"),
    ]
    title = f"{label(name)}: {len(cuts)} cut{'s' * (len(cuts) != 1)}"
    return Chart(
        layers,
        with_unit(view.name),
        objective("expected later"),
        title,
        xlim=tuple(ends) if ends[0] < ends[1] else padded(ends),
        ylim=padded(view.costs, 0.25),
    )


def bounds_chart(trainings: Mapping[str, Training], truth: float | None = None) -> Chart:
    layers, late = [], [np.nan if truth is None else truth]
    for name, run in trainings.items():
        history = run.history.replace([np.inf, -np.inf], np.nan)
        color, caption = (colour(name), label(name)) if name else (BLUE, "bound")
        layers += [
            line(history["iteration"], history["bound"], color, caption),
            line(history["iteration"], history["cost"], color, line_dash="dotted", line_width=2),
            dots(
                history["iteration"],
                history["bound"],
                color,
                caption,
                marker=marker(name) if name else "circle",
            ),
        ]
        late += list(history[["bound", "cost"]].to_numpy()[len(history) // 4 :].ravel())
    steps = max(run.iterations for run in trainings.values())
    if truth is not None:
        layers.append(guide([1, max(steps, 2)], [truth] * 2, "true optimum"))
    title = f"Bound (solid) and policy's {objective(unit=False)} (dotted)"
    return Chart(
        layers,
        "iteration",
        objective("expected"),
        title,
        ylim=padded(late, 0.2),
        xlim=(0.7, steps + 0.3),
        legend_columns=4,
    )


def fan_chart(simulation: Simulation, column: str) -> Chart:
    """One decision over the stages that have it, or else the cost so far."""
    stages = [t for t, names in enumerate(simulation.columns) if column in names]
    if len(stages) > 1:
        paths = np.column_stack(
            [simulation.decisions[t][:, simulation.columns[t].index(column)] for t in stages]
        )
        column = with_unit(column)
    else:
        paths, column = np.cumsum(simulation.stage_costs, axis=1), objective("accumulated")
        stages = list(range(paths.shape[1]))
    at, (lowest, low, middle, high, highest) = (
        np.array(stages) + bool(simulation.columns[0]),
        np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0),
    )
    layers = [
        band(at, lowest, highest, BLUE, "5–95%"),
        band(at, low, high, BLUE, "25–75%", 0.4),
        line(at, middle, BLUE, "median"),
    ]
    ticks = number_ticks(at[:: 1 + len(at) // 10])
    return Chart(
        layers,
        "stage",
        column,
        f"The policy on {len(paths)} new scenarios",
        xticks=ticks,
        ylim=padded([lowest, highest, 0.9 * lowest]),
        legend_columns=3,
    )
