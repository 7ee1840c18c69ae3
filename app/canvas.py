"""A grid of plots and tables that is updated in place, which is far quicker than building anew."""

from collections.abc import Collection
from typing import Any

import holoviews as hv
import pandas as pd
import panel as pn

from ..sampling.results import number
from .plots.style import Chart, paint
from .views.base import Rows
from .widgets import html

# HoloViews cannot change these on a figure that it has already made.
_STRUCTURAL = (
    "logx",
    "logy",
    "xticks",
    "yticks",
    "invert_yaxis",
    "show_legend",
    "legend_cols",
    "show_grid",
    "xrotation",
    "yformatter",
)


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(
        index=False, na_rep="", border=0, float_format=lambda value: number(value, 4), max_rows=200
    )


def themed(chart: Chart, theme: str) -> Chart:
    def once(plot: Any, _: Any) -> None:
        if not plot.handles.get("painted"):
            plot.handles["painted"] = True
            plot.state.output_backend = "canvas"
            paint(plot.state, theme)

    return chart.opts(hooks=[once])


def row_height(rows: Rows, tables: int) -> str:
    """The plots share what the window leaves below the headline, but stay readable."""
    if len(rows) == 1:
        return "max(380px, 100vh - 330px)"
    return "max(360px, 50vh)" if tables else "max(270px, 50vh - 140px)"


class _Cell:
    def __init__(self) -> None:
        self.pane: Any = None
        self._structure: Any = None
        self._pipe: Any = None

    def show(self, content: Any, theme: str) -> None:
        if isinstance(content, pd.DataFrame):
            if self._structure != "table":
                self.pane, self._structure = html(), "table"
            self.pane.object = table_html(content)
            return
        options = content.opts.get("plot").kwargs
        layers = [(type(layer), layer.label, layer.vdims[:]) for layer in content]
        structure = (theme, layers, [options.get(name) for name in _STRUCTURAL])
        content = themed(content, theme)
        if structure == self._structure:
            self._pipe.send(content)
            return
        self._structure, self._pipe = structure, hv.streams.Pipe(data=content)
        live = hv.DynamicMap(lambda data: data, streams=[self._pipe], cache_size=1)
        self.pane = pn.pane.HoloViews(
            live, sizing_mode="stretch_both", linked_axes=False, margin=(0, 2), min_width=200
        )


class Canvas:
    def __init__(self, **look: Any) -> None:
        self.layout = pn.Column(sizing_mode="stretch_width", margin=0, **look)
        self._cells: dict[tuple[int, int], _Cell] = {}
        self._rows: list[Any] = []

    def show(
        self,
        rows: Rows,
        theme: str,
        only: Collection[tuple[int, int]] | None = None,
        height: str | None = None,
    ) -> None:
        cells = {
            (i, j): self._cells.get((i, j)) or _Cell()
            for i, row in enumerate(rows)
            for j in range(len(row))
        }
        for (i, j), cell in cells.items():
            if only is None or (i, j) in only or cell.pane is None:
                cell.show(rows[i][j](), theme)
        self._cells = cells
        self._rows = self._rows[: len(rows)]
        self._rows += [
            pn.Row(sizing_mode="stretch_width", margin=0) for _ in rows[len(self._rows) :]
        ]
        panes = [[cells[i, j].pane for j in range(len(row))] for i, row in enumerate(rows)]
        plotted = [any(isinstance(pane, pn.pane.HoloViews) for pane in row) for row in panes]
        for layout, row, has_plots in zip(self._rows, panes, plotted, strict=True):
            layout.styles = (
                {"height": height or row_height(rows, plotted.count(False)), "flex": "none"}
                if has_plots
                else {}
            )
            if layout.objects != row:
                layout.objects = row
        if self.layout.objects != self._rows:
            self.layout.objects = list(self._rows)

    def clear(self) -> None:
        self.show([], "light")

    def dim(self, dimmed: bool) -> None:
        """Greyed out while it waits, so that nobody takes it for the answer to the new settings."""
        self.layout.styles = (
            {"opacity": "0.25", "transition": "opacity 0.15s 0.3s"} if dimmed else {}
        )
