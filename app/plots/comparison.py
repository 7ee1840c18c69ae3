"""The race of the samplers, and the figures of the papers' experiments."""

from typing import Any

import numpy as np

from ...core.rates import error_interval
from ...sampling.registry import SAMPLERS
from ...studies.papers.findings import Figure
from ...studies.standings import Comparison
from .errors import error_chart, sampler_caption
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

_MOST_CURVES = 4


def ranking_chart(result: Comparison) -> Chart:
    names, errors = list(result.table["sampler"]), np.asarray(result.table["error"], dtype=float)
    # One run of a fixed or biased set is a distance from the truth, and has no error bar.
    bars = [
        (at, *error_interval(row)[1:])
        for at, row in enumerate(result.table.to_dict("records"))
        if row["replications"] > 1 and row["sampler"] not in result.biased
    ]
    places, low, high = np.reshape(bars, (-1, 3)).T
    span = padded(np.concatenate([errors, low, high]), 0.05, log=True)
    errors, rows = np.maximum(errors, span[0]), np.arange(len(names))
    layers = [
        strokes(np.maximum(low, span[0]), places, np.maximum(high, span[0]), places, INK),
        dots(errors, rows, list(map(colour, names)), marker=list(map(marker, names)), size=13),
    ]
    ticks = named_ticks([sampler_caption(name, result.biased) for name in names], 24)
    return Chart(
        layers,
        "RMS error",
        "",
        "Error at the full budget, with 95% bars",
        logx=True,
        xlim=span,
        yticks=ticks or None,
        top_down=True,
        height=80 + 17 * len(names),
        ylim=(-0.6, max(len(names), 1) - 0.4),
    )


def curves_chart(result: Comparison) -> Chart:
    shown = {*result.table["sampler"][:_MOST_CURVES], "mc", *result.biased}
    rates, margins = (
        dict(zip(result.table["sampler"], result.table[column], strict=True))
        for column in ("rate", "rate_margin")
    )
    curves = result.curves.loc[result.curves["sampler"].isin(list(shown))]
    return error_chart(
        curves,
        "error",
        "evaluations",
        "RMS error",
        "The leaders and Monte Carlo (fitted rate)",
        rates,
        margins,
        slopes=False,
        biased=result.biased,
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
