"""Keeping a page: its numbers, its plots, the page itself, and the study behind it."""

import io
import re
from collections.abc import Sequence
from html import escape
from typing import Any

import panel as pn
from bokeh.embed import components
from bokeh.models import Plot
from bokeh.resources import Resources

from ...models.io.export import csv_text
from ..plots.figures import Figure
from ..state import saved
from ..views import QUESTIONS, python_for
from .cells import WORDS, content_html, holder
from .page import Page
from .widgets import TEXT_CSS, bullets, flowing, literal, paragraph, prose, styled, theme_styles

_BUTTON = {"width": 150, "height": 34, "styles": {"flex": "none"}}


def standalone_html(
    title: str, above: str, rows: Sequence[Sequence[Any]], below: str = "", theme: str = "light"
) -> str:
    """One file that needs no server and no internet. `above` and `below` are HTML."""
    shown: list[Any] = []

    def placed(element: Any) -> str:
        shown.append(element)
        return f"\0{len(shown) - 1}\0"

    def typeset(markup: str) -> str:
        return placed(holder(markup)) if "$$" in markup or "\\(" in markup else markup

    def part(cell: Any) -> str:
        if isinstance(cell, WORDS):
            return f"<div>{typeset(content_html(cell))}</div>"
        return f'<div class="plot">{placed(Figure(cell, theme).plot)}</div>'

    parts = [[part(cell) for cell in row if cell is not None] for row in rows]
    body = "".join(f'<div class="row">{"".join(row)}</div>' for row in parts) + typeset(below)
    script, places = components(shown) if shown else ("", [])
    body = re.sub(r"\0(\d+)\0", lambda found: places[int(found[1])], body)
    has_formulas = any(not isinstance(element, Plot) for element in shown)
    bundles: Any = ["bokeh", *["bokeh-widgets", "bokeh-mathjax"] * has_formulas]
    colours = ";".join(f"{key}:{value}" for key, value in theme_styles(theme).items())
    css = TEXT_CSS.replace(":host {", "body {") + (
        "body { margin: 16px } "
        ".plot { height: 380px; --row: 380px; --column: 100cqw; container-type: inline-size } "
        ".row { display: flex; gap: 8px; margin: 8px 0 } .row > * { flex: 1; min-width: 0 }"
    )
    # Not render_js, which also links the scripts of every Panel model that was ever imported.
    sources = Resources(mode="inline", components=bundles).js_raw
    library = "".join(f"<script>{source}</script>" for source in sources)
    return (
        f'<!DOCTYPE html><html lang="en" style="{colours}"><head><meta charset="utf-8">'
        f"<title>{escape(title)}</title>"
        f'<link rel="icon" href="data:,"><style>{css}</style>{library}</head>'
        f"<body><h2>{escape(title)}</h2>{above}{body}{script}</body></html>"
    )


def page_html(page: Page) -> str:
    session, view, result = page.session, page.view, page.result
    assert session.model is not None and result is not None
    settings = session.state.snapshot()
    with session.speaking():
        rows = [[cell() for cell in row] for row in view.draw(result, settings, None)]
    code = python_for(view, session.model, settings, session.own)
    below = f"{bullets(getattr(result, 'notes', ()))}{prose(view.guide)}<pre>{literal(code)}</pre>"
    return standalone_html(
        QUESTIONS[view.page], paragraph(page.headline(), "answer"), rows, below, settings.theme
    )


def export_buttons(page: Page) -> Any:
    session = page.session

    def download(label: str, ending: str, content: Any, encoding: str = "utf-8") -> Any:
        def made() -> io.BytesIO:
            button.filename = f"scenlab-{page.view.page}.{ending}"
            return io.BytesIO(content().encode(encoding))

        button = styled(
            pn.widgets.FileDownload,
            label=label,
            filename=f"scenlab.{ending}",
            callback=made,
            **_BUTTON,
        )
        return button

    image = styled(pn.widgets.Button, label="Plots as PNG", **_BUTTON)
    image.js_on_click(code="window.scenlab.savePlots('scenlab-plots.png')")
    return flowing(
        # The byte-order mark is what makes Excel read the file as UTF-8.
        download(
            "Numbers as CSV",
            "csv",
            lambda: csv_text(page.result.to_frame()) if page.result else "",
            "utf-8-sig",
        ),
        image,
        download("Page as HTML", "html", lambda: page_html(page) if page.result else ""),
        download(
            "Study as JSON",
            "json",
            lambda: saved.dumps(session.state.snapshot(), session.own, page.result),
        ),
        margin=(6, 0, 50, 0),
    )
