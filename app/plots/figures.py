"""A chart as a Bokeh figure that later charts of the same shape can update in place."""

import math
from collections import defaultdict
from typing import Any

import bokeh.models
import numpy as np
from bokeh.core.properties import field, value

from .style import INK, Chart, Layer, text, wrapped

# Bokeh's annotations reject much that its models accept, such as one number for a padding.
models: Any = bokeh.models
# Paper, ink and the grid's colour.
_THEMES = {"light": ("#ffffff", "#1c2430", "#e4e8ee"), "dark": ("#151a21", "#e4e9f0", "#2c3440")}
_GLYPHS: dict[str, Any] = {
    "line": models.Line,
    "scatter": models.Scatter,
    "quad": models.Quad,
    "segment": models.Segment,
    "varea": models.VArea,
    "text": models.Text,
    "image": models.Image,
}
_MOST_HOVERED = 100
# Bokeh centres a legend under the frame; the shift centres it under the frame and its left axis.
_LEGEND_CSS = """
:host { translate: -20px; }
.bk-item .bk-label { font-size: var(--bk-label-text-font-size, 10pt) !important; }
"""
# The cell is `--column` by `--row`, and the borders take `--wider` more across than up.
_SQUARE_CSS = """
:host {
  --side: min(var(--column) - var(--wider), var(--row));
  width: calc(var(--side) + var(--wider)) !important;
  height: var(--side) !important;
}
"""
# The letters that fit along each axis of a small plot.
_LETTERS = {"x": 42, "y": 25}


def shape_of(chart: Chart, theme: str, scale: float = 1) -> Any:
    """What cannot change in place: two charts with the same shape can share a figure."""
    layers = [
        (layer.kind, tuple(layer.data), layer.style.get("palette"), tuple(layer.style))
        for layer in chart.layers
    ]
    axes = (chart.logx, chart.logy, chart.xticks is None, chart.yticks is None, chart.grid)
    return (
        theme,
        scale,
        chart.square,
        chart.margin,
        chart.picks,
        layers,
        axes,
        list(_legend_groups(chart).values()),
    )


def _legend_groups(chart: Chart) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index, layer in enumerate(chart.layers):
        if layer.label:
            groups[layer.label].append(index)
    return groups


def _properties(layer: Layer, ink: str, scale: float) -> dict[str, Any]:
    """A layer's style under the names that its glyph knows."""
    known = _GLYPHS[layer.kind].properties()
    given: dict[str, Any] = {name: field(name) for name in layer.data}
    given |= layer.style
    given |= {name: scale * given[name] for name in ("size", "line_width") if name in layer.style}
    if size := given.get("text_font_size"):
        given["text_font_size"] = f"{scale * float(size.removesuffix('pt')):.3g}pt"
    shorthand = {
        f"{part}_{name}": given[name]
        for name in ("color", "alpha")
        if name in given
        for part in ("fill", "line")
    }
    return {
        name: setting
        for name, setting in ({"text_color": ink} | shorthand | given).items()
        if name in known
    }


class Figure:
    """`scale` multiplies its type, markers and lines."""

    def __init__(self, chart: Chart, theme: str, scale: float = 1) -> None:
        self._scale = scale
        paper, self._ink, faint = _THEMES[theme]
        self._renderers = [self._renderer(layer) for layer in chart.layers]
        self._axes = [
            self._axis(log, ticks is not None)
            for log, ticks in ((chart.logx, chart.xticks), (chart.logy, chart.yticks))
        ]
        self._items = [
            models.LegendItem(renderers=[self._renderers[index] for index in group])
            for group in _legend_groups(chart).values()
        ]
        self._legend: Any = self._items and models.Legend(
            items=self._items,
            location="center",
            orientation="horizontal",
            stylesheets=[_LEGEND_CSS.replace("10pt", self._type(10))],
            label_text_font_size=self._type(10),
            label_text_color=self._ink,
            background_fill_color=None,
            border_line_color=None,
            padding=0,
            margin=2,
            spacing=4,
            label_height=round(14 * scale),
            glyph_height=round(14 * scale),
            glyph_width=round(16 * scale),
            label_standoff=2,
        )
        small = [
            r
            for r, layer in zip(self._renderers, chart.layers, strict=True)
            if layer.kind == "scatter" and len(layer.data["x"]) <= _MOST_HOVERED
        ]
        hover = (
            [models.HoverTool(renderers=small, tooltips="@x, @y", visible=False)] if small else []
        )
        tools: list[Any] = (
            []
            if chart.thumbnail
            else [models.BoxZoomTool(), models.ResetTool(), models.SaveTool(), *hover]
        )
        self.plot: Any = models.Plot(
            renderers=list(self._renderers),
            x_range=models.Range1d(),
            y_range=models.Range1d(),
            x_scale=models.LogScale() if chart.logx else models.LinearScale(),
            y_scale=models.LogScale() if chart.logy else models.LinearScale(),
            title=models.Title(text_font_size=self._type(12), text_color=self._ink),
            below=[self._axes[0], *([self._legend] if self._legend else [])],
            left=[self._axes[1]],
            center=[
                models.Grid(axis=axis, dimension=at, grid_line_color=faint)
                for at, axis in enumerate(self._axes)
                if chart.grid
            ],
            toolbar=models.Toolbar(tools=tools, logo=None, autohide=True, active_drag=None),
            toolbar_location=None if chart.thumbnail else "right",
            toolbar_inner=True,
            background_fill_color=paper,
            border_fill_color=paper,
            outline_line_color=faint,
            min_border_right=round(14 * scale),
            min_border_left=5 if chart.thumbnail else round(chart.margin * scale),
            syncable=False,  # Or the browser reports each new size of the frame.
            stylesheets=[_SQUARE_CSS] * chart.square,
            sizing_mode="stretch_both",
        )
        self._styles = [layer.style for layer in chart.layers]
        self._label(chart)

    def _type(self, points: float) -> str:
        return f"{self._scale * points:.3g}pt"

    def _data(self, layer: Layer) -> dict[str, Any]:
        sizes = {"size": self._scale * layer.data["size"]} if "size" in layer.data else {}
        return layer.data | sizes

    def _renderer(self, layer: Layer) -> Any:
        properties = _properties(layer, self._ink, self._scale)
        if layer.kind == "image":
            properties["color_mapper"] = models.LinearColorMapper(
                palette=list(layer.style["palette"]), low=0, high=255
            )
        return models.GlyphRenderer(
            data_source=models.ColumnDataSource(self._data(layer)),
            glyph=_GLYPHS[layer.kind](**properties),
        )

    def _axis(self, log: bool, fixed: bool) -> Any:
        return (models.LogAxis if log else models.LinearAxis)(
            axis_label_text_font_size=self._type(11),
            axis_label_text_font_style="normal",
            axis_label_text_color=self._ink,
            major_label_text_font_size=self._type(10),
            major_label_text_color=self._ink,
            axis_line_color=INK,
            major_tick_line_color=INK,
            minor_tick_line_color=None,
            major_tick_in=0,
            ticker=models.FixedTicker()
            if fixed or log
            else models.BasicTicker(desired_num_ticks=5),
            formatter=models.BasicTickFormatter(power_limit_high=8, power_limit_low=-4),
        )

    def update(self, chart: Chart) -> None:
        for index, (renderer, layer) in enumerate(zip(self._renderers, chart.layers, strict=True)):
            data, old = self._data(layer), renderer.data_source.data
            if not all(_same(values, old[name]) for name, values in data.items()):
                renderer.data_source.data = data
            if layer.style != self._styles[index]:
                renderer.glyph.update(**_properties(layer, self._ink, self._scale))
                self._styles[index] = layer.style
        self._label(chart)

    def _label(self, chart: Chart) -> None:
        self.plot.title.text = text(chart.title)
        for name, axis, span in zip(
            "xy", self._axes, (self.plot.x_range, self.plot.y_range), strict=True
        ):
            limits = chart.limits(name)
            start, end = limits[::-1] if name == "y" and chart.top_down else limits
            span.update(start=start, end=end)
            words = wrapped(getattr(chart, name), _LETTERS[name])
            if chart.square and name == "y" and words and "\n" not in words:
                words = f" \n{words}"  # An axis that keeps its width needs no new layout.
            axis.axis_label = words or None
            ticks = getattr(chart, f"{name}ticks")
            if ticks is None and getattr(chart, f"log{name}"):
                ticks = _log_ticks(*limits)
            if ticks is not None:
                axis.ticker.ticks = [float(at) for at, _ in ticks]
                axis.major_label_overrides = {
                    int(at) if at == int(at) else float(at): words for at, words in ticks
                }
        self._axes[0].major_label_orientation = 0.7 if chart.slanted else "horizontal"
        for item, label in zip(self._items, _legend_groups(chart), strict=True):
            item.label = value(label)
        if self._legend:
            self._legend.ncols = chart.legend_shape[1]
        if chart.square:
            self._fix_borders()

    def _fix_borders(self) -> None:
        """Wider than their labels need, so that the frame's size follows from the plot's."""
        second_line = 18 * (self._axes[0].axis_label or "").count("\n")
        left = self.plot.min_border_left
        right, top, bottom = (round(size * self._scale) for size in (30, 28, 48 + second_line))
        self.plot.update(
            min_border_right=right,
            min_border_top=top,
            min_border_bottom=bottom,
            styles={"--wider": f"{left + right - top - bottom}px"},
        )


def _same(new: Any, old: Any) -> bool:
    return np.array_equal(new, old) if isinstance(new, np.ndarray) else new is old


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round numbers written out, since a power of ten is hard to read from the back of a room."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    found: list[float] = []
    for steps in ((1,), (1, 3), (1, 2, 5), range(1, 10)):
        found = [float(f"{step}e{power}") for power in decades for step in steps]
        found = [tick for tick in found if low <= tick <= high]
        if len(found) >= 3:
            break
    return [(tick, _written(tick)) for tick in found[:: 1 + len(found) // 8]]


def _written(tick: float) -> str:
    if 1e-4 <= tick < 1e6:
        return f"{tick:,.10g}"
    digit, power = f"{tick:.0e}".split("e")
    return f"{digit}e{int(power)}".replace("-", "−")
