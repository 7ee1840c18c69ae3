"""A grid of plots and tables that is updated in place, which is far quicker than building anew."""

from collections.abc import Collection
from typing import Any

import pandas as pd
import panel as pn
from bokeh import models

from ...core.results import number
from ..plots.figures import Figure, shape_of
from ..plots.style import Chart
from ..views.base import Rows
from .widgets import TEXT_CSS

# Otherwise a plot that fills its row would make every layout above it stretch too.
pn.config.respect_explicit_sizing = True
_ROW = {
    "display": "grid",
    "grid-auto-flow": "column",
    "grid-auto-columns": "minmax(0, 1fr)",
    "gap": "4px",
}


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(
        index=False, na_rep="", border=0, float_format=lambda value: number(value, 4), max_rows=200
    )


def _row_height(rows: int, tables: int) -> str:
    """The plots share what the window leaves below the headline, but stay readable."""
    if rows == 1:
        return "max(380px, min(100vh - 300px, 40vw))"
    return "max(360px, min(48vh, 30vw))" if tables else "max(272px, min(50vh - 125px, 26vw))"


def _lettering(columns: int) -> str:
    """Smaller type in narrow plots, as on a 1,024-pixel projector, so that no title is cut off."""
    return "".join(
        f"""@container (width < {columns * width}px) {{ :host {{
            --bk-text-font-size: {title}px;
            --bk-axis-label-text-font-size: {label + 1}px;
            --bk-major-label-text-font-size: {label}px;
            --bk-label-text-font-size: {label}px;
        }} }}"""
        for width, title, label in ((340, 14, 12), (290, 12, 10))
    )


class _Cell:
    def __init__(self) -> None:
        self.element: Any = None
        self.figure: Figure | None = None
        self._shape: Any = None

    def show(self, content: Chart | pd.DataFrame, theme: str) -> None:
        shape = shape_of(content, theme) if isinstance(content, Chart) else "table"
        if isinstance(content, pd.DataFrame):
            if shape != self._shape:
                self.figure, self.element = None, _table_holder()
            self.element.text = table_html(content)
        elif self.figure is not None and shape == self._shape:
            self.figure.update(content)
        else:
            self.figure = Figure(content, theme)
            self.element = self.figure.plot
        self._shape = shape


def _table_holder() -> Any:
    return models.Div(
        stylesheets=[TEXT_CSS], disable_math=True, sizing_mode="stretch_width", margin=(3, 5)
    )


class Canvas:
    """Its rows are Bokeh panes placed by CSS, so each plot lays itself out, once.

    Inside Panel's rows, every change on the page would lay out every plot again.
    """

    def __init__(self) -> None:
        self._stack: Any = models.Pane(styles={"width": "100%", "container-type": "inline-size"})
        self._cells: dict[tuple[int, int], _Cell] = {}
        holder = models.Row(children=[self._stack], sizing_mode="stretch_width", margin=0)
        self.layout = pn.pane.Bokeh(holder, autodispatch=False)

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
            if only is None or (i, j) in only or cell.element is None:
                cell.show(rows[i][j](), theme)
        self._cells = cells
        grid = [[cells[i, j] for j in range(len(row))] for i, row in enumerate(rows)]
        plotted = [all(cell.figure for cell in row[:1]) for row in grid]
        tall = height or _row_height(len(rows), plotted.count(False))
        panes = list(self._stack.elements[: len(rows)])
        panes += [models.Pane() for _ in rows[len(panes) :]]
        elements = [[cell.element for cell in row] for row in grid]
        with pn.io.hold(freeze=elements != [pane.elements for pane in self._stack.elements]):
            for pane, row, has_plots in zip(panes, elements, plotted, strict=True):
                pane.styles = _ROW | {"grid-template-rows": tall if has_plots else "auto"}
                pane.stylesheets = [_lettering(len(row))]
                pane.elements = row
            self._stack.elements = panes
        if pn.state.curdoc is None or pn.state.curdoc.session_context is None:
            pn.io.push_notebook(self.layout)

    @property
    def is_empty(self) -> bool:
        return not self._cells

    def clear(self) -> None:
        self.show([], "light")
