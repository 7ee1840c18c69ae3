"""Dashboard pages inside a notebook."""

import builtins
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.resources import Resources

from ..core.errors import InputError
from ..models.base import Model
from .plots import plot
from .state.choices import Belongings
from .state.settings import OWN
from .ui.dashboard import opening_state
from .ui.page import Page
from .ui.session import Session
from .ui.sidebar import Sidebar
from .ui.widgets import asset, script, theme_styles

__all__ = ["plot", "setup", "show"]


def setup() -> None:
    """Prepare a notebook. Call it once, at the top.

    Parameters
    ----------
    None

    Returns
    -------
    None
        The scripts go inline, so pages draw offline too.

    Examples
    --------
    >>> from scenlab.app.notebook import setup
    >>> setup()
    """
    pn.extension(inline=True)
    hv.extension("bokeh", inline=True, logo=False)
    if hasattr(builtins, "__IPYTHON__"):
        # Loaded the usual way, Bokeh's MathJax trips over Jupyter's. formulas.js keeps them apart.
        source = Resources(mode="inline", components=["bokeh-mathjax"]).js_raw[0]
        code = f"window.scenlabMathJax = function () {{\n{source}\n}};"
        import_module("IPython.display").publish_display_data({"application/javascript": code})


def show(
    page: str, model: str | Model = "newsvendor", *, sidebar: bool = False, **settings: Any
) -> Any:
    """Make one live page of the dashboard.

    Parameters
    ----------
    page : str
        A page of the dashboard, such as `points` or `cuts`.
    model : str or Model
        A built-in's name, or a model.
    sidebar : bool
        Whether to show the sidebar too.
    **settings
        The keys of the dashboard's address, such as `n` or `samplers`.

    Returns
    -------
    panel.Row
        A notebook shows it as a cell's last value.

    Examples
    --------
    >>> from scenlab.app.notebook import show
    >>> page = show("points", "lands", n=64, samplers=["mc", "sobol"])
    """

    def as_text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "; ".join(f"{name}: {as_text(own)}" for name, own in value.items())
        if np.ndim(value) == 1:
            return ",".join(map(str, value))
        return str(np.asarray(value).tolist() if np.ndim(value) else value)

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
        script(asset("formulas.js")),
        sizing_mode="stretch_width",
        styles=theme_styles(state.theme),
    )
