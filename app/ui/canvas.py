"""A grid of plots and tables that is updated in place, which is far quicker than building anew."""

from collections.abc import Callable, Collection
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import panel as pn
from bokeh import models

from ..plots.style import Chart
from ..views.base import Rows
from .cells import Cell, Content

# Otherwise a plot that fills its row would make every layout above it stretch too.
pn.config.respect_explicit_sizing = True
PRESENTER_SCALE, _ENLARGED_SCALE = 1.25, 1.6
_ACROSS = 3
_ROW = {
    "display": "grid",
    "grid-auto-flow": "column",
    "grid-auto-columns": "minmax(0, 1fr)",
    "gap": "4px",
}
# What the window leaves below the headline, and below a lesson if one is open.
_ROOM = "(100vh - 250px - (var(--type, 1) - 1) * 60px - var(--lesson, 0px))"

Place = tuple[int, int]


class Look(NamedTuple):
    """`enlarged` counts the plots from 1; with 0, all are shown."""

    theme: str = "light"
    presenting: bool = False
    enlarged: int = 0


def _row_height(rows: int, without_plots: int, enlarged: bool) -> str:
    """The plots share the room, but stay readable."""
    if enlarged:
        return f"max(380px, {_ROOM})"
    if rows == 1:
        return f"max(380px, min({_ROOM} - 50px, 40vw))"
    if without_plots:
        return f"max(290px, min({_ROOM} * 0.6, 30vw))"
    return f"max(272px, min({_ROOM} / 2, 26vw))"


def _lettering(columns: int, scale: float) -> str:
    """Smaller type in narrow plots, as on a 1,024-pixel projector, so that no title is cut off."""
    return "".join(
        f"""@container (width < {columns * width * scale}px) {{ :host {{
            --bk-text-font-size: {title * scale}px;
            --bk-axis-label-text-font-size: {(label + 1) * scale}px;
            --bk-major-label-text-font-size: {label * scale}px;
            --bk-label-text-font-size: {label * scale}px;
        }} }}"""
        for width, title, label in ((340, 14, 12), (290, 12, 10))
    )


def arranged(contents: dict[Place, Content | None]) -> list[list[Place]]:
    """The places that have something to show, by rows. Plots close up the gaps among them."""
    kept = [place for place, content in contents.items() if content is not None]
    if len(kept) < len(contents) and all(isinstance(contents[place], Chart) for place in kept):
        count = -(-len(kept) // _ACROSS)
        ends = [-(-len(kept) * row // max(count, 1)) for row in range(count + 1)]
        return [kept[start:end] for start, end in pairwise(ends)]
    return [list(row) for _, row in groupby(kept, lambda place: place[0])]


class Canvas:
    """Its rows are Bokeh panes placed by CSS, so each plot lays itself out, once.

    Inside Panel's rows, every change on the page would lay out every plot again. `chosen` hears of
    a click, as the setting that it changes and the new number.
    """

    def __init__(self, chosen: Callable[[str, int], None] | None = None) -> None:
        self._stack: Any = models.Pane(styles={"width": "100%", "container-type": "inline-size"})
        self._cells: dict[Place, Cell] = {}
        self._contents: dict[Place, Content | None] = {}
        self._chosen, self._enlarged, self._signal = chosen, 0, None
        if chosen is not None:
            self._signal = models.CustomJS(name="canvas", code="")
            self._signal.on_change("tags", lambda attr, old, new: self._clicked(*new[:2]))
        holder = models.Row(children=[self._stack], sizing_mode="stretch_width", margin=0)
        holder.tags = [self._signal] if self._signal else []
        # In a notebook, what a click changes reaches the page only if Panel dispatches it.
        self.layout = pn.pane.Bokeh(holder, autodispatch=True)

    def _clicked(self, field: str, number: int) -> None:
        charts = [content for content in self._contents.values() if isinstance(content, Chart)]
        assert self._chosen is not None
        if field == "enlarge" and number <= len(charts):
            self._chosen(field, 0 if number == self._enlarged else number)
        elif field in [chart.picks for chart in charts]:
            self._chosen(field, number)

    @pn.io.hold()  # Bokeh's models may only change under the document's lock, which this takes.
    def show(
        self,
        rows: Rows,
        look: Look,
        *,
        only: Collection[Place] | None = None,
        height: str | None = None,
        hurry: bool = False,
    ) -> bool:
        """Whether it drew everything: in a `hurry`, many plots are drawn a row at first.

        `only` lists the cells that have changed; a cell that is new is drawn in any case.
        """
        places = [(i, j) for i, row in enumerate(rows) for j in range(len(row))]
        changed = [p for p in places if only is None or p in only or p not in self._contents]
        contents = {p: rows[p[0]][p[1]]() if p in changed else self._contents[p] for p in places}
        plots = {place: own for place, own in contents.items() if isinstance(own, Chart)}
        self._contents = contents
        self._enlarged = look.enlarged if look.enlarged <= len(plots) else 0
        grid = [[list(plots)[self._enlarged - 1]]] if self._enlarged else arranged(contents)
        plotted = [any(place in plots for place in row) for row in grid]
        tall = height or _row_height(len(grid), plotted.count(False), bool(self._enlarged))
        if hurry := hurry and len(plots) > 4 and not self._enlarged:
            grid = [grid[0], *([] for _ in grid[1:])]
        scale = _ENLARGED_SCALE if self._enlarged else PRESENTER_SCALE if look.presenting else 1
        cells = {p: self._cells.get(p) or Cell(self._signal) for row in grid for p in row}
        for place, cell in cells.items():
            if (content := contents[place]) is not None and (place in changed or not cell.element):
                cell.show(content, look.theme, scale)
            if place in plots:
                cell.number(list(plots).index(place) + 1, bool(self._enlarged))
        self._cells = cells
        least = [max((plots[p].least_height for p in row if p in plots), default=0) for row in grid]
        heights = [
            f"max({tall}, {min(scale, PRESENTER_SCALE) * own:.0f}px)" * has
            for own, has in zip(least, plotted, strict=True)
        ]
        self._lay_out([[cells[p].element for p in row] for row in grid], heights, scale)
        return not hurry

    def _lay_out(self, grid: list[list[Any]], heights: list[str], scale: float) -> None:
        """A row without a height holds no plot, and is as high as its words."""
        panes = list(self._stack.elements[: len(grid)])
        panes += [models.Pane() for _ in grid[len(panes) :]]
        with pn.io.hold(freeze=grid != [pane.elements for pane in self._stack.elements]):
            for pane, row, tall in zip(panes, grid, heights, strict=True):
                with_words = not all(isinstance(element, models.Plot) for element in row)
                size = f"minmax({tall}, auto)" if with_words else tall
                if row and all("--wider" in element.styles for element in row):
                    size = "auto"  # Square plots in narrow columns need less.
                pane.styles = _ROW | {
                    "grid-template-rows": size if tall else "auto",
                    "--row": tall,
                    "--column": f"calc(100cqw / {max(len(row), 1)} - 4px)",
                }
                pane.stylesheets = [_lettering(len(row), scale)]
                pane.elements = row
            self._stack.elements = panes
        if pn.state.curdoc is None or pn.state.curdoc.session_context is None:
            pn.io.push_notebook(self.layout)

    @property
    def is_empty(self) -> bool:
        return not self._cells

    def clear(self) -> None:
        self.show([], Look())
