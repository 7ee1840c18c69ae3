"""Keeping a page: its numbers, its plots, the page itself, and the study behind it."""

import io
from collections.abc import Sequence
from html import escape
from typing import Any

import panel as pn
from bokeh.embed import components
from bokeh.resources import Resources

from ...models.io.export import csv_text
from ..plots.figures import Figure
from ..plots.style import Chart
from ..state import saved
from ..views import QUESTIONS, python_for
from .cells import content_html
from .page import Page
from .widgets import TEXT_CSS, asset, bullets, flowing, paragraph, prose, styled, theme_styles

_BUTTON = {"width": 150, "height": 34, "styles": {"flex": "none"}}


def standalone_html(
    title: str, above: str, rows: Sequence[Sequence[Any]], below: str = "", theme: str = "light"
) -> str:
    """One file that needs no server and no internet. `above` and `below` are HTML."""
    charts = [cell for row in rows for cell in row if isinstance(cell, Chart)]
    script, holders = components([Figure(c, theme).plot for c in charts]) if charts else ("", [])
    places, body = iter(holders), ""
    for row in rows:
        parts = [
            f'<div class="plot">{next(places)}</div>'
            if isinstance(cell, Chart)
            else f"<div>{content_html(cell)}</div>"
            for cell in row
            if cell is not None
        ]
        body += f'<div class="row">{"".join(parts)}</div>'
    body += below
    bundles: Any = ["bokeh", *["bokeh-mathjax"] * ("<scenlab-tex" in body)]
    colours = ";".join(f"{key}:{value}" for key, value in theme_styles(theme).items())
    css = TEXT_CSS.replace(":host {", "body {") + (
        "body { margin: 16px } "
        ".plot { height: 380px; --row: 380px; --column: 100cqw; container-type: inline-size } "
        ".row { display: flex; gap: 8px; margin: 8px 0 } .row > * { flex: 1; min-width: 0 }"
    )
    # Not render_js, which also links the scripts of every Panel model that was ever imported.
    sources = Resources(mode="inline", components=bundles).js_raw
    library = "".join(f"<script>{source}</script>" for source in [*sources, asset("formulas.js")])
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
    below = f"{bullets(getattr(result, 'notes', ()))}{prose(view.guide)}<pre>{escape(code)}</pre>"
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
