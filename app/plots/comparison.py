"""The race of the samplers, and the figures of the papers' experiments."""

from typing import Any

import numpy as np

from ...core.rates import error_interval
from ...sampling.registry import SAMPLERS
from ...studies.papers.findings import Figure
from ...studies.standings import Comparison
from .errors import error_chart, sampler_caption, sampler_ranking
from .style import (
    INK,
    PALETTE,
    Chart,
    dots,
    line,
    padded,
    series,
)

_MOST_CURVES = 4


def ranking_chart(result: Comparison) -> Chart:
    names = list(result.table["sampler"])
    # One run of a fixed or biased set is a distance from the truth, and has no error bar.
    bars = [
        error_interval(row)[1:]
        if row["replications"] > 1 and row["sampler"] not in result.biased
        else (np.nan, np.nan)
        for row in result.table.to_dict("records")
    ]
    return sampler_ranking(
        names,
        [sampler_caption(name, result.biased) for name in names],
        np.asarray(result.table["error"], dtype=float),
        np.reshape(bars, (-1, 2)),
        "RMS error",
        "Error at the full budget, with 95% bars",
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
