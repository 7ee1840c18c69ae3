"""A chart as a HoloViews overlay, which a notebook can restyle and combine with its own plots."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # Registers the back end without loading a notebook's scripts.

from .style import INK, Chart, Layer, text

# For each kind of layer: its element, and how many of its columns are key dimensions.
_ELEMENTS: dict[str, tuple[Any, int]] = {
    "line": (hv.Curve, 1),
    "scatter": (hv.Scatter, 1),
    "quad": (hv.Rectangles, 4),
    "segment": (hv.Segments, 4),
    "varea": (hv.Area, 1),
    "text": (hv.Labels, 2),
}


def _element(layer: Layer) -> Any:
    if layer.kind == "image":
        x, y, width, height = (float(layer.data[name][0]) for name in ("x", "y", "dw", "dh"))
        image = hv.Image(layer.data["image"][0][::-1], bounds=(x, y, x + width, y + height))
        return image.opts(cmap=list(layer.style["palette"]), clim=(0, 255), backend="bokeh")
    kind, keys = _ELEMENTS[layer.kind]
    names = list(layer.data)
    varying = {name: name for name in names if name in ("color", "marker", "size", "fill_alpha")}
    extra = {"text": {"text_color": INK}, "varea": {"line_alpha": 0}}.get(layer.kind, {})
    element = kind(layer.data, names[:keys], names[keys:], label=layer.label)
    return element.opts(
        show_legend=bool(layer.label), backend="bokeh", **layer.style, **varying, **extra
    )


def overlay(chart: Chart) -> Any:
    return hv.Overlay([_element(layer) for layer in chart.layers]).opts(
        xlabel=text(chart.x),
        ylabel=text(chart.y),
        title=text(chart.title).replace("{", "(").replace("}", ")"),
        xlim=chart.limits("x"),
        ylim=chart.limits("y"),
        xticks=list(chart.xticks or ()) or None,
        yticks=list(chart.yticks or ()) or None,
        logx=chart.logx,
        logy=chart.logy,
        invert_yaxis=chart.top_down,
        show_grid=chart.grid,
        legend_position="bottom",
        legend_cols=chart.legend_columns,
        shared_axes=False,
        active_tools=[],
        width=480,
        height=400,
        backend="bokeh",
    )
