"""What all plots share: colours, markers, type sizes and a few ready layers."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # Registers the back end without loading a notebook's assets.
import numpy as np
from numpy.typing import ArrayLike

from ...sampling.registry import SAMPLERS

hv.Store.set_current_backend("bokeh")

Chart = Any
# Okabe and Ito's colours, then Tol's, each strong enough on white and on near-black.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#2b8cd6",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY, "#999933", "#8b6fd6", "#44aa99", "#a6761d")
INK = "#7f8894"
_COLOURS = (
    ORANGE,
    "#a6761d",
    GREEN,
    BLUE,
    PINK,
    "#999933",
    "#aa4499",
    "#8b6fd6",
    SKY,
    "#44aa99",
    "#8d99a6",
    RED,
    "#ee3377",
    "#66a61e",
    "#0099bb",
)
_MARKERS = (
    "circle",
    "circle_dot",
    "square",
    "triangle",
    "diamond",
    "hex",
    "star",
    "plus",
    "inverted_triangle",
    "square_pin",
    "square_dot",
    "triangle_pin",
    "diamond_dot",
    "hex_dot",
    "star_dot",
)
_LOOKS = dict(
    zip(SAMPLERS, zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)), strict=False)
)
_FONTS = {"title": "12pt", "labels": "11pt", "ticks": "10pt", "legend": "10pt"}
_THEMES = {"light": ("#ffffff", "#1c2430", "#e4e8ee"), "dark": ("#151a21", "#e4e9f0", "#2c3440")}


def colour(sampler: str) -> str:
    return _LOOKS[sampler][0]


def marker(sampler: str) -> str:
    return _LOOKS[sampler][1]


def text(words: str, most: int = 70) -> str:
    """A name for a plot. Bokeh would typeset anything between TeX delimiters, so those are split."""
    short = words if len(words) <= most else f"{words[: most - 1]}…"
    return re.sub(r"([$\\])", "\\1\u200b", short)


def chart(layers: Iterable[Any], x: str, y: str, title: str = "", **options: Any) -> Chart:
    """Layers with labelled axes, and any legend outside the data."""
    layers = list(layers)
    defaults = {
        "xlabel": text(x),
        "ylabel": text(y),
        "title": text(title).replace("{", "(").replace("}", ")"),
        "responsive": True,
        "min_height": 240,
        "show_grid": True,
        "show_legend": any(layer.label for layer in layers),
        "legend_position": "bottom",
        "legend_cols": 2,
        "legend_opts": {
            "border_line_color": None,
            "padding": 0,
            "margin": 2,
            "spacing": 2,
            "label_height": 14,
            "glyph_height": 16,
        },
        "fontsize": _FONTS,
        "shared_axes": False,
        "default_tools": ["box_zoom", "reset", "save"],
        "active_tools": [],
        "toolbar": "right",
        "autohide_toolbar": True,
        "framewise": True,
    }
    return hv.Overlay(layers).opts(**defaults | options)


def layer(kind: Any, data: Any, *dimensions: Any, label: str = "", **style: Any) -> Any:
    return kind(data, *dimensions, label=text(label, 40)).opts(
        framewise=True, show_legend=bool(label), default_tools=[], **style
    )


def line(x: ArrayLike, y: ArrayLike, color: str, label: str = "", **style: Any) -> Any:
    data = (np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    return layer(hv.Curve, data, label=label, color=color, **{"line_width": 2.5} | style)


def dots(x: ArrayLike, y: ArrayLike, color: str, label: str = "", **style: Any) -> Any:
    data = (np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    return layer(hv.Scatter, data, label=label, color=color, **{"size": 8} | style)


def guide(x: ArrayLike, y: ArrayLike, label: str = "", dash: str = "dashed") -> Any:
    """A reference line: a truth, a threshold or a slope."""
    return line(x, y, INK, label, line_dash=dash, line_width=2)


def boxes(
    left: ArrayLike,
    bottom: ArrayLike,
    right: ArrayLike,
    top: ArrayLike,
    color: str,
    label: str = "",
    **style: Any,
) -> Any:
    corners = tuple(
        np.broadcast_arrays(
            *(np.atleast_1d(np.asarray(v, dtype=float)) for v in (left, bottom, right, top))
        )
    )
    return layer(hv.Rectangles, corners, label=label, color=color, **{"line_color": None} | style)


def strokes(
    x0: ArrayLike,
    y0: ArrayLike,
    x1: ArrayLike,
    y1: ArrayLike,
    color: str,
    label: str = "",
    **style: Any,
) -> Any:
    """Separate line segments."""
    ends = tuple(
        np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, dtype=float)) for v in (x0, y0, x1, y1)))
    )
    return layer(hv.Segments, ends, label=label, color=color, **{"line_width": 2} | style)


def band(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str, label: str = "", alpha: float = 0.18
) -> Any:
    data = tuple(np.asarray(v, dtype=float) for v in (x, low, high))
    return layer(
        hv.Area, data, "x", ["y", "y2"], label=label, color=color, alpha=alpha, line_alpha=0
    )


def series(sampler: str, x: ArrayLike, y: ArrayLike, label: str | None = None) -> list[Any]:
    """A sampler's line and markers, which look the same on every page."""
    name = SAMPLERS[sampler].label if label is None else label
    return [
        line(x, y, colour(sampler), name),
        dots(x, y, colour(sampler), name, marker=marker(sampler), size=9),
    ]


def named_ticks(names: Sequence[str], most: int = 16) -> list[tuple[int, str]]:
    return [(position, text(name, most)) for position, name in enumerate(names)]


def size_ticks(sizes: Iterable[float]) -> list[tuple[int, str]]:
    """Ticks at the sample sizes themselves, which read better than powers of ten."""
    distinct = sorted({int(size) for size in sizes})
    return [(size, f"{size:,}") for size in distinct[:: -1 - len(distinct) // 6][::-1]]


def padded(values: ArrayLike, share: float = 0.06, log: bool = False) -> tuple[float, float]:
    """Axis limits round the finite values."""
    finite = np.asarray(values, dtype=float).ravel()
    finite = finite[np.isfinite(finite) & ((finite > 0) | (not log))]
    if log:
        low, high = padded(np.log10(finite), share)
        return 10**low, 10**high
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    margin = share * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 0.5
    return low - margin, high + margin


def paint(figure: Any, theme: str) -> None:
    """Give a Bokeh figure a theme's colours."""
    paper, ink, faint = _THEMES[theme]
    figure.update(background_fill_color=paper, border_fill_color=paper, outline_line_color=faint)
    figure.toolbar.logo = None
    figure.title.text_color = ink
    for grid in figure.grid:
        grid.grid_line_color = faint if grid.grid_line_color else None
    for axis in figure.axis:
        axis.update(
            axis_label_text_color=ink,
            major_label_text_color=ink,
            axis_label_text_font_style="normal",
        )
        axis.update(axis_line_color=INK, major_tick_line_color=INK, minor_tick_line_color=None)
    for legend in figure.legend:
        legend.update(label_text_color=ink, background_fill_color=paper)
