"""Styled widgets and text panes. All text passes through `escape`, so a user's words stay words."""

import re
from collections.abc import Callable, Iterable
from html import escape
from importlib.resources import files
from typing import Any

import panel as pn
import param

from ..state.settings import State


def asset(name: str) -> str:
    return files(__package__ or "").joinpath(name).read_text(encoding="utf-8")


_WIDGET_CSS, TEXT_CSS = asset("style.css"), asset("text.css")
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_COLOURS = {
    "light": {
        "paper": "#ffffff",
        "raised": "#f3f5f8",
        "faint": "#dfe4eb",
        "edge": "#aab3bf",
        "ink": "#1c2430",
        "muted": "#515c6b",
        "accent": "#0b66a8",
    },
    "dark": {
        "paper": "#151a21",
        "raised": "#1e252e",
        "faint": "#333c49",
        "edge": "#566170",
        "ink": "#e4e9f0",
        "muted": "#a9b3c1",
        "accent": "#6cb8f0",
    },
}


def theme_styles(theme: str) -> dict[str, str]:
    """For the outermost layout; everything inside inherits these."""
    variables = {f"--{name}": colour for name, colour in _COLOURS[theme].items()}
    return variables | {"background": "var(--paper)", "color-scheme": theme}


def styled(kind: Any, **options: Any) -> Any:
    widget = kind(stylesheets=[_WIDGET_CSS], **{"margin": (3, 5)} | options)
    if kind in (pn.widgets.Select, pn.widgets.RadioButtonGroup):
        widget._debounce = 0  # Panel would wait 50 ms for more, but a choice is complete.
    return widget


def flowing(*parts: Any, margin: Any = 0) -> Any:
    """A row that wraps. Panel's FlexBox draws all its parts again whenever one is added, and its Row
    makes the page as wide as their sum."""
    row = {"flex-flow": "row wrap", "align-items": "flex-end"}
    return pn.Column(*parts, margin=margin, styles=row, **WIDE)


def reveal(part: Any, shown: bool, look: dict[str, str] | None = None) -> None:
    """Like `visible`, but the browser need not restyle the whole page."""
    part.styles = (look or {}) | {"display": "" if shown else "none"}


def html(content: str = "", **options: Any) -> Any:
    defaults = {"margin": (3, 5), "sizing_mode": "stretch_width", "disable_math": True}
    return pn.pane.HTML(content, stylesheets=[TEXT_CSS], **defaults | options)


def script(code: str) -> Any:
    return html(f"<script>{code}</script>", margin=0, width=0, height=0, sizing_mode="fixed")


def formula(tex: str, *, inline: bool = False) -> str:
    """formulas.js typesets it. A user's name enters TeX through `models.writing.tex.text` alone."""
    return f'<scenlab-tex class="{"" if inline else "formula"}">{escape(tex)}</scenlab-tex>'


def prose(text: str) -> str:
    r"""A paragraph of our own, with TeX between \( and \) or between $$ and $$."""
    parts = re.split(r"(\$\$.+?\$\$|\\\(.+?\\\))", text, flags=re.DOTALL)
    parts[::2] = map(_marked, parts[::2])
    parts[1::2] = [formula(tex[2:-2], inline=tex[0] != "$") for tex in parts[1::2]]
    return f"<p>{''.join(parts)}</p>"


def _marked(text: str) -> str:
    return re.sub(r"\b([Nn]|10)\^(−?[\d./]*\d)", r"\1<sup>\2</sup>", escape(text))


def paragraph(text: str, kind: str = "") -> str:
    role = ' role="alert"' if kind == "problem" else ""
    return f'<p class="{kind}"{role}>{_marked(text)}</p>' if text else ""


def bullets(notes: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f"<ul>{items}</ul>" if items else ""


class Slider:
    """`released` hears where a person has let go of the handle, and never of `place`."""

    def __init__(self, kind: Any, released: Callable[[Any], None], **options: Any) -> None:
        self.widget, self._placing = styled(kind, **options), False
        self.widget.param.watch(
            lambda event: self._placing or released(event.new), "value_throttled"
        )

    def place(self, **changes: Any) -> None:
        """Set the value or the range. Newer Panels report this too as a release of the handle."""
        self._placing = True
        try:
            self.widget.param.update(**changes)
        finally:
            self._placing = False


class Control:
    """A widget for one field of the state. Only a person's change is written back to the state."""

    def __init__(
        self, state: State, field: str, options: dict[str, Any] | None = None, **look: Any
    ) -> None:
        self.state, self.field, self._syncing = state, field, False
        spec: Any = state.param[field]
        if options is not None:
            kind, extra = pn.widgets.Select, {"options": options}
        elif isinstance(spec, param.ListSelector):
            kind, extra = (
                pn.widgets.MultiChoice,
                {"options": list(spec.objects), "option_limit": 20},
            )
        elif isinstance(spec, param.Selector):
            kind, extra = pn.widgets.Select, {"options": list(spec.objects)}
        elif isinstance(spec, param.Boolean):
            kind, extra = pn.widgets.Checkbox, {"align": "end", "margin": (8, 5)}
        elif isinstance(spec, param.Number):
            low, high = spec.bounds or (None, None)
            integer = isinstance(spec, param.Integer)
            kind, extra = (
                pn.widgets.IntInput if integer else pn.widgets.FloatInput,
                {"start": low, "end": high, "step": spec.step or 1},
            )
        else:
            kind, extra = pn.widgets.TextInput, {}
        self.widget = styled(kind, label=spec.label, **extra | look)
        self.show(options)
        self.widget.param.watch(self._changed, "value")

    def show(self, options: dict[str, Any] | None = None, value: Any = None) -> None:
        """Bring the widget into line with the state, or with the `value` that is in force."""
        value = getattr(self.state, self.field) if value is None else value
        changes = {"value": value}
        if options is not None:
            offered = list(options.values())
            changes = {
                "options": options,
                "value": value if value in offered or not offered else offered[-1],
            }
        self._syncing = True
        try:
            self.widget.param.update(**changes)
        finally:
            self._syncing = False

    def _changed(self, event: Any) -> None:
        if self._syncing:
            return
        try:
            State(**{self.field: event.new})
        except ValueError:  # An emptied or out-of-range box goes back to the value in force.
            self.show()
        else:
            setattr(self.state, self.field, event.new)
