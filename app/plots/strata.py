"""The strata on the performance, the filter at work, and what it saves."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.results import number
from ...core.words import objective
from ...sampling.strata.allocation import stratum_of
from ...studies.reports.strata import StrataReport
from .style import (
    BLUE,
    INK,
    ORANGE,
    RED,
    Chart,
    boxes,
    captions,
    colour,
    dots,
    guide,
    named_ticks,
    padded,
    strokes,
)

_MOST_DOTS = 2500


class _TailAxis:
    """Linear round the median and logarithmic far from it, so that bulk and tail both show."""

    def __init__(self, values: Array) -> None:
        low, self.centre, high = np.quantile(values, [0.25, 0.5, 0.75])
        self.scale = (high - low) or values.std() or 1.0
        self.limits = padded(self(values), 0.03)
        marks = self.centre + self.scale * np.sinh(np.linspace(*self.limits, 9)[1::2])
        spacing = np.gradient(marks)
        rounded = [
            round(mark, -int(np.floor(np.log10(step / 2))))
            for mark, step in zip(marks, spacing, strict=True)
        ]
        self.ticks = [(float(self(mark)), number(mark)) for mark in dict.fromkeys(rounded)]

    def __call__(self, values: ArrayLike) -> Array:
        return np.arcsinh((np.asarray(values) - self.centre) / self.scale)


def histogram_chart(report: StrataReport) -> Chart:
    values, plan = report.run.pilot_values, report.run.plan
    axis, critical = _TailAxis(values), stratum_of(values, plan.edges) == plan.critical
    counts, edges = np.histogram(axis(values), 60, axis.limits)
    rare, top, floor = np.histogram(axis(values[critical]), edges)[0], 1.5 * counts.max(), 0.6
    layers = [
        boxes(
            edges[:-1][counts > 0],
            floor,
            edges[1:][counts > 0],
            counts[counts > 0],
            BLUE,
            alpha=0.8,
        ),
        boxes(
            edges[:-1][rare > 0],
            floor,
            edges[1:][rare > 0],
            rare[rare > 0],
            RED,
            "critical stratum",
        ),
        strokes(
            axis(plan.edges),
            floor,
            axis(plan.edges),
            top,
            INK,
            "strata",
            line_width=1,
            line_dash="dashed",
        ),
    ]
    return Chart(
        layers,
        f"{objective()}, tails compressed",
        "pilot scenarios",
        "The pilot and its strata",
        logy=True,
        ylim=(floor, top),
        xlim=axis.limits,
        xticks=axis.ticks,
        grid=False,
    )


def filter_chart(report: StrataReport) -> Chart | None:
    run = report.run
    values, axis = run.pilot_values, _TailAxis(run.pilot_values)
    if run.screen is None:
        return None
    x, scores, critical = (
        axis(values),
        run.screen.held_out,
        stratum_of(values, run.plan.edges) == run.plan.critical,
    )
    ordinary, missed = (
        ~critical & (np.arange(len(x)) < _MOST_DOTS),
        critical & (scores < run.screen.threshold),
    )
    layers = [
        dots(x[ordinary], scores[ordinary], BLUE, "ordinary", size=3, alpha=0.5, line_alpha=0),
        dots(x[critical & ~missed], scores[critical & ~missed], ORANGE, "caught", size=6),
        dots(x[missed], scores[missed], RED, "missed", size=11, marker="x", line_width=3),
        guide(axis.limits, [run.screen.threshold] * 2, "threshold"),
    ]
    return Chart(
        layers,
        objective("true"),
        "filter score",
        "The filter on held-out data",
        xlim=axis.limits,
        xticks=axis.ticks,
        ylim=padded(scores),
    )


def savings_chart(report: StrataReport) -> Chart:
    names, heights = list(report.needed), np.array(list(report.needed.values()))
    at, colours = np.arange(len(names)), (colour("mc"), INK, colour("sfs"))
    layers = [boxes(i - 0.35, 0, i + 0.35, heights[i], colours[i]) for i in at]
    layers.append(captions(at, heights + 0.07 * heights.max(), (f"{h:,.0f}" for h in heights)))
    return Chart(
        layers,
        "way of sampling",
        "evaluations",
        "Needed for the same error",
        xticks=named_ticks(names),
        xlim=(-0.6, len(names) - 0.4),
        ylim=(0, 1.18 * heights.max()),
        yticks=[],
    )
