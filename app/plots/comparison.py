"""The race of the samplers, and the figures of the papers' experiments."""

from typing import Any

import numpy as np

from ...sampling.registry import SAMPLERS, label
from ...studies.comparison import Comparison
from ...studies.papers.findings import Figure
from .errors import error_chart
from .style import (
    INK,
    PALETTE,
    Chart,
    colour,
    dots,
    line,
    marker,
    named_ticks,
    padded,
    series,
    strokes,
)

_MOST_CURVES = 5


def ranking_chart(result: Comparison) -> Chart:
    names, errors = list(result.table["sampler"]), np.asarray(result.table["error"], dtype=float)
    span = padded(errors, 0.12, log=True)
    errors, rows = np.maximum(errors, span[0]), np.arange(len(names))
    layers = [
        strokes(span[0], rows, errors, rows, INK, line_width=1),
        dots(errors, rows, list(map(colour, names)), marker=list(map(marker, names)), size=14),
    ]
    ticks = named_ticks([label(name) for name in names], 24)
    return Chart(
        layers,
        "RMS error",
        "",
        "Error at the full budget",
        logx=True,
        xlim=span,
        yticks=ticks or None,
        top_down=True,
        ylim=(-0.6, max(len(names), 1) - 0.4),
    )


def curves_chart(result: Comparison) -> Chart:
    shown = {*result.table["sampler"][:_MOST_CURVES], "mc"}
    rates = dict(zip(result.table["sampler"], result.table["rate"], strict=True))
    curves = result.curves.loc[result.curves["sampler"].isin(list(shown))]
    return error_chart(
        curves,
        "error",
        "evaluations",
        "RMS error",
        "The leaders and Monte Carlo (fitted rate)",
        rates,
        slopes=False,
    )


def figure_chart(figure: Figure) -> Chart:
    layers = []
    for index, (name, (x, y)) in enumerate(figure.series.items()):
        color = (
            INK
            if any(other in SAMPLERS for other in figure.series)
            else PALETTE[index % len(PALETTE)]
        )
        layers += (
            series(name, x, y)
            if name in SAMPLERS
            else [line(x, y, color, name), dots(x, y, color, name)]
        )
    x, y = (np.concatenate([curve[axis] for curve in figure.series.values()]) for axis in (0, 1))
    limits: dict[str, Any] = {
        "xlim": padded(x, log=figure.log_x),
        "ylim": padded(y, log=figure.log_y),
    }
    return Chart(
        layers,
        figure.x_label,
        figure.y_label,
        figure.title,
        logx=figure.log_x,
        logy=figure.log_y,
        **limits,
    )
