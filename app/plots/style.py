"""Charts as plain data, and what they all share: colours, markers and a few ready layers.

A `Chart` becomes a HoloViews object for notebooks, or a live Bokeh figure for the dashboard. The
dashboard skips HoloViews because drawing through it takes several times longer.
"""

import itertools
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.words import in_words
from ...sampling import registry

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
# In the order of the samplers' table.
_LOOKS = (
    (ORANGE, "circle"),
    ("#a6761d", "circle_dot"),
    (GREEN, "square"),
    (BLUE, "triangle"),
    (PINK, "diamond"),
    ("#999933", "hex"),
    ("#aa4499", "star"),
    ("#8b6fd6", "plus"),
    (SKY, "inverted_triangle"),
    ("#44aa99", "square_pin"),
    ("#8d99a6", "square_dot"),
    (RED, "triangle_pin"),
    ("#ee3377", "diamond_dot"),
    ("#66a61e", "hex_dot"),
    ("#0099bb", "star_dot"),
    ("#cc3311", "circle_cross"),
    ("#9c5a48", "square_cross"),
    ("#6677dd", "triangle_dot"),
    ("#cc6677", "circle_x"),
    ("#b04fd0", "diamond_cross"),
)
_LOOK_OF = dict(zip(registry.SAMPLERS, itertools.cycle(_LOOKS), strict=False))

Limits = tuple[float, float]
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Layer:
    """`kind` is a Bokeh glyph method, `data` its coordinates and any style that varies by point."""

    kind: str
    data: dict[str, Any]
    label: str = ""
    style: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Chart:
    layers: Sequence[Layer]
    x: str
    y: str
    title: str = ""
    xlim: Limits | None = None
    ylim: Limits | None = None
    xticks: Ticks | None = None
    yticks: Ticks | None = None
    logx: bool = False
    logy: bool = False
    top_down: bool = False
    grid: bool = True
    slanted: bool = False
    legend_columns: int = 2
    #: A small chart in the sidebar, with no tools.
    thumbnail: bool = False
    #: Whether its frame is as wide as it is high.
    square: bool = False
    #: The least room to the left of its frame, in pixels. A frame that stays put redraws sooner.
    margin: int = 56
    #: In pixels, where it needs more height than its labels do.
    height: int = 0
    #: The setting that a click sets, to the number (from 1) of the first layer's nearest point.
    picks: str = ""

    @property
    def legend_shape(self) -> tuple[int, int]:
        """Rows and columns. Two long labels would not fit side by side in a small plot."""
        labels = list(dict.fromkeys(layer.label for layer in self.layers if layer.label))
        widths = [max(map(len, labels[side::2]), default=0) for side in (0, 1)]
        columns = 1 if self.legend_columns == 2 and sum(widths) > 44 else self.legend_columns
        return -(-len(labels) // columns), columns

    @property
    def least_height(self) -> int:
        """In pixels, with room for its legend and for every line of the labels up its side."""
        lines = sum(words.count("\n") + 1 for _, words in self.yticks or ())
        needed = 75 + 17 * self.legend_shape[0] + max(130, 16 * lines)
        return 0 if self.thumbnail else max(self.height, needed)

    def limits(self, axis: str) -> Limits:
        given, log = (self.xlim, self.logx) if axis == "x" else (self.ylim, self.logy)
        names = {
            "x": ("x", "x0", "x1", "left", "right"),
            "y": ("y", "y0", "y1", "y2", "bottom", "top"),
        }
        values = [
            layer.data[name] for layer in self.layers for name in names[axis] if name in layer.data
        ]
        return given or padded(np.concatenate([np.empty(0), *values]), log=log)


def _look(sampler: str) -> tuple[str, str]:
    """A sampler of the user's own borrows a colour by its name, and has a marker of its own."""
    return _LOOK_OF.get(sampler) or (PALETTE[sum(sampler.encode()) % len(PALETTE)], "circle_y")


def colour(sampler: str) -> str:
    return _look(sampler)[0]


def marker(sampler: str) -> str:
    return _look(sampler)[1]


def text(words: str, most: int = 70) -> str:
    """A name for a plot. Bokeh would typeset anything between TeX delimiters, so those are split."""
    short = words if len(words) <= most else f"{words[: most - 1]}…"
    return re.sub(r"([$\\])(?!\u200b)", "\\1\u200b", short)


def _layer(
    kind: str, coordinates: Mapping[str, ArrayLike], label: str, style: dict[str, Any]
) -> Layer:
    arrays = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(v, dtype=float)) for v in coordinates.values())
    )
    data: dict[str, Any] = dict(zip(coordinates, map(np.array, arrays), strict=True))
    data |= {
        name: style.pop(name)
        for name, value in list(style.items())
        if isinstance(value, np.ndarray | list)
    }
    return Layer(kind, data, text(label, 40), style)


def line(x: ArrayLike, y: ArrayLike, color: str, label: str = "", **style: Any) -> Layer:
    return _layer("line", {"x": x, "y": y}, label, {"color": color, "line_width": 2.5} | style)


def dots(
    x: ArrayLike, y: ArrayLike, color: str | list[str], label: str = "", **style: Any
) -> Layer:
    return _layer("scatter", {"x": x, "y": y}, label, {"color": color, "size": 8} | style)


def guide(x: ArrayLike, y: ArrayLike, label: str = "", dash: str = "dashed") -> Layer:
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
) -> Layer:
    corners = {"left": left, "bottom": bottom, "right": right, "top": top}
    return _layer("quad", corners, label, {"color": color, "line_color": None} | style)


def strokes(
    x0: ArrayLike,
    y0: ArrayLike,
    x1: ArrayLike,
    y1: ArrayLike,
    color: str,
    label: str = "",
    **style: Any,
) -> Layer:
    """Separate line segments."""
    return _layer(
        "segment",
        {"x0": x0, "y0": y0, "x1": x1, "y1": y1},
        label,
        {"color": color, "line_width": 2} | style,
    )


def band(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str, label: str = "", alpha: float = 0.18
) -> Layer:
    return _layer("varea", {"x": x, "y1": low, "y2": high}, label, {"color": color, "alpha": alpha})


def captions(x: ArrayLike, y: ArrayLike, words: Iterable[str], size: int = 11) -> Layer:
    style = {
        "text_font_size": f"{size}pt",
        "text_font_style": "bold",
        "text_align": "center",
        "text_baseline": "middle",
    }
    return _layer("text", {"x": x, "y": y}, "", {"text": list(words), **style})


def shading(density: Array, xlim: Limits, ylim: Limits, color: str) -> Layer:
    """An image of values from 0 to 1, its first row at the bottom."""
    frame = {"x": xlim[0], "y": ylim[0], "dw": xlim[1] - xlim[0], "dh": ylim[1] - ylim[0]}
    palette = tuple(f"{color}{alpha:02x}" for alpha in range(0, 256, 5))
    return _layer(
        "image",
        frame,
        "",
        {"image": [(255 * np.clip(density, 0, 1)).astype(np.uint8)], "palette": palette},
    )


def series(sampler: str, x: ArrayLike, y: ArrayLike, label: str | None = None) -> list[Layer]:
    """A sampler's line and markers, which look the same on every page."""
    name = registry.label(sampler) if label is None else label
    return [
        line(x, y, colour(sampler), name),
        dots(x, y, colour(sampler), name, marker=marker(sampler), size=9),
    ]


def wrapped(words: str, width: int) -> str:
    """On two lines, if it is too long for one."""
    lines = [words]
    for room in range(len(words) // 2, width + 1) if len(words) > width else ():
        lines = textwrap.wrap(words, room, break_long_words=False, break_on_hyphens=False)
        if len(lines) <= 2:
            break
    if len(lines) > 2 or len(lines[0]) > width:
        lines = textwrap.wrap(words, width)
    return "\n".join(text(own, width) for own in (lines[0], " ".join(lines[1:])) if own)


def named_ticks(names: Sequence[str], most: int = 16) -> Ticks:
    """Variables in words, with up to `most` letters to a line."""
    return [(position, wrapped(in_words(name), most)) for position, name in enumerate(names)]


def number_ticks(values: Iterable[float]) -> Ticks:
    return [(value, f"{value:,.10g}") for value in values]


def size_ticks(sizes: Iterable[float]) -> Ticks:
    """Ticks at the sample sizes themselves, which read better than powers of ten."""
    kept: list[int] = []
    distinct = sorted({int(size) for size in sizes}, reverse=True)
    for size in distinct:
        if not kept or kept[-1] / size > (distinct[0] / distinct[-1]) ** 0.19:
            kept.append(size)
    return number_ticks(kept[::-1])


def padded(values: ArrayLike, share: float = 0.06, log: bool = False) -> Limits:
    """Axis limits round the finite values."""
    finite = np.asarray(values, dtype=float).ravel()
    finite = finite[np.isfinite(finite) & ((finite > 0) | (not log))]
    if log:
        low, high = padded(np.log10(finite), share)
        return 10**low, 10**high
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    margin = share * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 0.5
    return low - margin, high + margin
