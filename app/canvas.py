"""A grid of plots and tables that is updated in place, which is far quicker than building anew."""

from collections.abc import Collection
from typing import Any

import pandas as pd
import panel as pn
from bokeh import models

from ..sampling.results import number
from .plots.figures import Figure, shape_of
from .plots.style import Chart
from .views.base import Rows
from .widgets import html

# Otherwise a plot that fills its row would make every layout above it stretch too.
pn.config.respect_explicit_sizing = True


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(
        index=False, na_rep="", border=0, float_format=lambda value: number(value, 4), max_rows=200
    )


def _row_height(rows: int, tables: int) -> str:
    """The plots share what the window leaves below the headline, but stay readable."""
    if rows == 1:
        return "max(380px, min(100vh - 300px, 40vw))"
    return "max(360px, min(48vh, 30vw))" if tables else "max(272px, min(50vh - 125px, 26vw))"


def _isolated(plot: Any) -> Any:
    """A plot that lays itself out. Otherwise any changed text on the page lays out every plot."""
    boundary = models.Pane(elements=[plot], styles={"width": "100%", "height": "100%"})
    holder = models.Row(
        children=[boundary], sizing_mode="stretch_both", margin=(0, 2), styles={"min-width": "0"}
    )
    return pn.pane.Bokeh(holder, autodispatch=False)


class _Cell:
    def __init__(self) -> None:
        self.pane: Any = None
        self.figure: Figure | None = None
        self._shape: Any = None

    def show(self, content: Chart | pd.DataFrame, theme: str) -> None:
        shape = shape_of(content, theme) if isinstance(content, Chart) else "table"
        if isinstance(content, pd.DataFrame):
            if shape != self._shape:
                self.pane, self.figure = html(), None
            self.pane.object = table_html(content)
        elif self.figure is not None and shape == self._shape:
            self.figure.update(content)
        else:
            self.figure = Figure(content, theme)
            self.pane = _isolated(self.figure.plot)
        self._shape = shape


class Canvas:
    def __init__(self) -> None:
        self.layout = pn.Column(sizing_mode="stretch_width", margin=0)
        self._cells: dict[tuple[int, int], _Cell] = {}
        self._rows: list[Any] = []

    @pn.io.hold()  # Bokeh's models may only change under the document's lock, which this takes.
    def show(
        self,
        rows: Rows,
        theme: str,
        only: Collection[tuple[int, int]] | None = None,
        height: str | None = None,
    ) -> None:
        """`only` lists the cells that have changed; a cell that is new is drawn in any case."""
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
        grid = [[cells[i, j] for j in range(len(row))] for i, row in enumerate(rows)]
        plotted = [all(cell.figure for cell in row[:1]) for row in grid]
        for layout, row, has_plots in zip(self._rows, grid, plotted, strict=True):
            tall = height or _row_height(len(rows), plotted.count(False))
            layout.styles = {"height": tall if has_plots else "auto"}
            if layout.objects != (panes := [cell.pane for cell in row]):
                layout.objects = panes
        if self.layout.objects != self._rows:
            self.layout.objects = list(self._rows)
        if pn.state.curdoc is None or pn.state.curdoc.session_context is None:
            pn.io.push_notebook(self.layout)

    @property
    def is_empty(self) -> bool:
        return not self._cells

    def clear(self) -> None:
        self.show([], "light")
