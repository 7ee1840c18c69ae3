"""Errors on log axes, by sampler and against the sample size, which several pages show."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.rates import rate_text
from ...sampling.registry import label
from .style import (
    INK,
    Chart,
    colour,
    dots,
    guide,
    marker,
    named_ticks,
    padded,
    series,
    size_ticks,
    strokes,
)


def sampler_caption(name: str, biased: Collection[str]) -> str:
    return label(name) + " (biased)" * (name in biased)


def sampler_ranking(
    names: Sequence[str], captions: Sequence[str], values: Array, bars: Array, x: str, title: str
) -> Chart:
    """A row for each sampler. `bars` has the shape (samplers, 2), and what is NaN is not drawn."""
    span = padded(np.append(values, bars), 0.05, log=True)
    values, bars = np.maximum(values, span[0]), np.maximum(bars, span[0])
    barred, marked = np.flatnonzero(~np.isnan(bars[:, 1])), np.flatnonzero(~np.isnan(values))
    colours, markers = ([look(names[int(at)]) for at in marked] for look in (colour, marker))
    layers = [
        strokes(bars[barred, 0], barred, bars[barred, 1], barred, INK),
        dots(values[marked], marked, colours, marker=markers, size=13),
    ]
    return Chart(
        layers,
        x,
        "",
        title,
        logx=True,
        xlim=span,
        yticks=named_ticks(captions, 24) or None,
        top_down=True,
        height=80 + 17 * len(names),
        ylim=(-0.6, max(len(names), 1) - 0.4),
    )


def error_chart(
    table: pd.DataFrame,
    column: str,
    x: str,
    y: str,
    title: str,
    rates: Mapping[str, float] | None = None,
    margins: Mapping[str, float] | None = None,
    slopes: bool = True,
    biased: Collection[str] = (),
) -> Chart:
    """`table` has the columns sampler and n. An error of exactly 0 has no place on a log axis."""
    layers, shown = [], table[table[column] > 0]
    for name in dict.fromkeys(table["sampler"]):
        own, rate = shown[shown["sampler"] == name], (rates or {}).get(name, math.nan)
        order = np.argsort(np.asarray(own["n"]))
        caption = sampler_caption(name, biased)
        if name not in biased and not math.isnan(rate):
            caption += f" {rate_text(rate, (margins or {}).get(name, math.nan))}"
        layers += series(name, np.asarray(own["n"])[order], np.asarray(own[column])[order], caption)
    sizes, errors = np.asarray(shown["n"], dtype=float), np.asarray(shown[column], dtype=float)
    if slopes and len(errors):
        ends, start = np.array([sizes.min(), sizes.max()]), errors[sizes == sizes.min()].max()
        for power, name, dash in ((-0.5, "slope −1/2", "dashed"), (-1, "slope −1", "dotted")):
            layers.append(guide(ends, start * (ends / ends[0]) ** power, name, dash))
    limits: dict[str, Any] = {
        "xlim": padded(table["n"], log=True),
        "ylim": padded(errors, 0.1, log=True),
    }
    return Chart(
        layers or [guide([], [])],
        x,
        y,
        title,
        logx=True,
        logy=True,
        xticks=size_ticks(table["n"]) or None,
        **limits,
    )
