"""One place on the canvas: a plot with its Enlarge button, a table, or a stage's formula."""

from html import escape
from typing import Any

import bokeh.models
import pandas as pd

from ...core.results import number
from ...models.story import WrittenStage
from ..plots.figures import Figure, shape_of
from ..plots.style import Chart
from .widgets import TEXT_CSS, formula, paragraph

models: Any = bokeh.models
Content = Chart | pd.DataFrame | WrittenStage

# The corner above the left axis is the one place that no title, label or legend reaches.
_BUTTON_CSS = """
:host { position: absolute !important; left: 0; top: 2px; margin: 0 !important; z-index: 5; }
.bk-btn.bk-btn-default {
  font: 11.5px system-ui, sans-serif; padding: 2px 3px; color: var(--accent);
  background: var(--paper); border: 1px solid var(--faint);
}
.bk-btn.bk-btn-default:hover { background: var(--raised); border-color: var(--accent); }
.bk-btn:focus-visible { outline: 2px solid var(--accent); }
"""
# A change of `tags` reaches Python from a notebook too, which an event of a new model does not.
_ENLARGE = 'canvas.tags = ["enlarge", cb_obj.origin.tags[0], Date.now()]'
_PICK = """
const plot = cb_obj.origin, {x, y} = plot.renderers[0].data_source.data;
const across = plot.inner_width / (plot.x_range.end - plot.x_range.start);
const up = plot.inner_height / (plot.y_range.end - plot.y_range.start);
const away = Array.from(x, (_, i) => Math.hypot(across * (x[i] - cb_obj.x), up * (y[i] - cb_obj.y)));
const least = Math.min(...away.filter(Number.isFinite));
if (least < 40) canvas.tags = [field, away.indexOf(least) + 1, Date.now()];
"""


def content_html(content: pd.DataFrame | WrittenStage) -> str:
    if isinstance(content, WrittenStage):
        return (
            f"<h3>{escape(content.title)}</h3>{formula(content.formula)}"
            f"{paragraph(content.caption, 'muted')}"
        )
    table = content.to_html(
        index=False, na_rep="", border=0, float_format=lambda value: number(value, 4), max_rows=200
    )
    if title := content.attrs.get("title"):
        table = table.replace(">", f"><caption>{escape(title)}</caption>", 1)
    return table + paragraph(content.attrs.get("caption", ""), "muted")


def _holder() -> Any:
    return models.Div(
        disable_math=True, stylesheets=[TEXT_CSS], sizing_mode="stretch_width", margin=(3, 5)
    )


class Cell:
    """`canvas` is the model whose `tags` carry a click to Python, if anyone is listening."""

    def __init__(self, canvas: Any = None) -> None:
        self.element: Any = None
        self._figure: Figure | None = None
        self._canvas, self._button = canvas, None
        self._shape: Any = None

    def show(self, content: Content, theme: str, scale: float) -> None:
        shape = shape_of(content, theme, scale) if isinstance(content, Chart) else "words"
        if not isinstance(content, Chart):
            if shape != self._shape:
                self._figure, self._button, self.element = None, None, _holder()
            self.element.text = content_html(content)
        elif self._figure is not None and shape == self._shape:
            self._figure.update(content)
        else:
            self._figure = Figure(content, theme, scale)
            self.element = self._figure.plot
            if self._canvas is not None:
                self._wire(content)
        self._shape = shape

    def number(self, place: int, enlarged: bool) -> None:
        """Say which plot of the page this is."""
        if self._button is not None:
            self._button.update(tags=[place], label="Show all" if enlarged else "Enlarge")

    def _wire(self, chart: Chart) -> None:
        def script(code: str, **args: Any) -> Any:
            return models.CustomJS(code=code, args={"canvas": self._canvas, **args})

        self._button = models.Button(label="Enlarge", stylesheets=[_BUTTON_CSS])
        self._button.js_on_event("button_click", script(_ENLARGE))
        self.element.elements = [self._button]
        if chart.picks:
            self.element.js_on_event("tap", script(_PICK, field=chart.picks))
