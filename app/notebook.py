"""Dashboard pages inside a notebook."""

from typing import Any

import holoviews as hv
import panel as pn

from ..models.base import Model
from ..sampling.errors import InputError
from .choices import Belongings
from .dashboard import opening_state
from .page import Page
from .plots import plot
from .session import Session
from .sidebar import Sidebar
from .state import OWN
from .widgets import theme_styles

__all__ = ["plot", "setup", "show"]


def setup() -> None:
    """Call it once, at the top of a notebook. The scripts go inline, so pages draw offline too."""
    pn.extension(inline=True)
    hv.extension("bokeh", inline=True, logo=False)


def show(
    page: str, model: str | Model = "newsvendor", *, sidebar: bool = False, **settings: Any
) -> Any:
    """One live page. The settings are those of the dashboard's address, such as `n` or `samplers`."""

    def as_text(value: Any) -> str:
        return (
            ",".join(map(str, value))
            if isinstance(value, list | tuple) or hasattr(value, "shape")
            else str(value)
        )

    query = {key: as_text(value) for key, value in settings.items()}
    state, problems = opening_state(
        {**query, "page": page, "model": model if isinstance(model, str) else OWN}
    )
    if problems or page == "lessons":
        raise InputError(
            problems[0].removesuffix(" The default is used instead.")
            if problems
            else "The lessons are in the dashboard."
        )
    session = Session(state, Belongings(model=None if isinstance(model, str) else model))
    parts = [Sidebar(session)] if sidebar else []
    return pn.Row(
        *parts,
        Page(session, wait=True),
        sizing_mode="stretch_width",
        styles=theme_styles(state.theme),
    )
