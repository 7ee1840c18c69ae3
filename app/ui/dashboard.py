"""The whole dashboard for one visitor, kept in step with the address bar."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import panel as pn

from ...core.errors import InputError, one_of, whole
from ...models.base import Model
from ...models.io.files import MOST_BYTES
from ..lessons import LESSONS, with_step
from ..state.choices import Belongings
from ..state.settings import DEFAULTS, OWN, PAGES, State, decode, encode
from ..views import views_of
from .canvas import PRESENTER_SCALE
from .exports import export_buttons
from .jobs import put_page_first, release_memory_soon
from .lessons import BAR_HEIGHT, LessonBar, gallery
from .page import Page
from .reloading import Follower, Watcher
from .session import Session
from .sidebar import Sidebar
from .widgets import asset, bullets, flowing, html, script, styled, theme_styles

# Keys that Bokeh, Panel's login and JupyterLab add to an address.
_FOREIGN_KEYS = ("bokeh-", "_xsrf", "code", "state", "token")
_SCRIPT = "".join(map(asset, ("painting.js", "formulas.js", "page.js")))
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}


def opening_state(query: Mapping[str, str]) -> tuple[State, list[str]]:
    values, notes = decode(query)
    lesson = LESSONS.get(values["lesson"])
    checks = {
        "view": lambda name: one_of("view", name, [v.name for v in views_of(values["page"])]),
        "lesson": lambda name: one_of("lesson", name, LESSONS),
        "slide": lambda at: lesson and whole("slide", at, 1, len(lesson.steps)),
    }
    for field, check in checks.items():
        try:
            if values[field]:
                check(values[field])
        except InputError as error:
            values[field] = DEFAULTS[field]
            notes.append(f"{error} The default is used instead.")
    return State(**values), notes


class Dashboard(pn.viewable.Viewer):
    """`model` is the server's own model, and `start` the settings that a bare address opens."""

    def __init__(
        self,
        query: Mapping[str, str],
        model: Model | None = None,
        start: Mapping[str, str] | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        super().__init__()
        query = {key: value for key, value in query.items() if not key.startswith(_FOREIGN_KEYS)}
        query = with_step(query)
        if "model" not in query:
            query = {**(start or {}), **({"model": OWN} if model else {}), **query}
        self._explicit = bool(model or start)
        state, notes = opening_state(query)
        self.session = Session(state, Belongings(model=model))
        self._followers = [Follower(watcher, self.session)] if watcher else []
        self._sizes: dict[str, int] = {}

        self._navigation = styled(
            pn.widgets.RadioButtonGroup,
            options={page.capitalize(): page for page in PAGES},
            value=state.page,
            align="center",
        )
        self._navigation.param.watch(self._turn_page, "value")
        self._theme = styled(pn.widgets.Button, width=80, align="center", on_click=self._flip_theme)
        self._present = styled(
            pn.widgets.Button, width=90, align="center", on_click=self._flip_presenting
        )
        self._banner = html(
            f'<div class="problem" role="alert">In the address:{bullets(notes)}</div>'
            if notes
            else "",
            visible=bool(notes),
        )
        self.page, self.sidebar = Page(self.session), Sidebar(self.session)
        self.page.footer.append(export_buttons(self.page))
        self._lesson = LessonBar(self.session)
        self._study = pn.Column(self._lesson, self.page, **_WIDE)
        self._gallery = pn.Column(visible=False, **_WIDE)
        header = flowing(
            html(
                "<h1>Scenlab</h1>",
                width=265,
                sizing_mode=None,
                align="center",
                margin=(3, 0, 3, 13),
            ),
            self._navigation,
            pn.Spacer(styles={"flex": "1"}),
            self._present,
            self._theme,
            script(_SCRIPT.replace("MOST_BYTES", str(MOST_BYTES))),
        )
        header.styles = header.styles | {
            "border-bottom": "1px solid var(--faint)",
            "padding": "2px 6px 2px 0",
        }
        main = pn.Column(
            *(follower.layout for follower in self._followers),
            self._banner,
            self._study,
            self._gallery,
            styles={"padding": "4px 10px", "min-width": "0"},
            **_WIDE,
        )
        self._layout = pn.Column(
            header, pn.Row(self.sidebar, main, styles={"flex": "1 0 auto"}, **_WIDE), **_WIDE
        )
        self.session.listen(self._refresh)
        self._refresh()
        if state.page != "lessons":
            self.page.settle()

    def __panel__(self) -> Any:
        return self._layout

    def close(self, *_: Any) -> None:
        for part in (self.page, self.sidebar, *self._followers):
            part.close()
        release_memory_soon()

    def _refresh(self) -> None:
        state = self.session.state
        self._layout.styles = theme_styles(state.theme) | {
            "min-height": "100vh",
            "height": "auto",
            "max-height": "none",
            "--lesson": BAR_HEIGHT if self._lesson.is_open else "0px",
            "--type": str(PRESENTER_SCALE if state.present else 1),
        }
        self._theme.label = "Dark" if state.theme == "light" else "Light"
        self._present.label = "Sidebar" if state.present else "Present"
        self._navigation.value = state.page
        self._study.visible, self._gallery.visible = (
            state.page != "lessons",
            state.page == "lessons",
        )
        if self._gallery.visible and not self._gallery.objects:
            self._gallery.objects = gallery(self.session)
        if pn.state.location is not None:
            query = encode(state.snapshot()) | ({"model": state.model} if self._explicit else {})
            pn.state.location.search = f"?{urlencode(query, safe=',()[]')}" if query else ""

    def _turn_page(self, event: Any) -> None:
        state = self.session.state
        if event.new != state.page:
            # Each page needs its own order of n, and remembers it.
            self._sizes[state.page] = 0 if state.view else state.n
            self._banner.visible = False
            closed: dict[str, Any] = {"lesson": "", "slide": 1} if event.new == "lessons" else {}
            size = self._sizes.get(event.new, 0)
            self.session.change(page=event.new, view="", enlarge=0, n=size, **closed)

    def _flip_presenting(self, _: Any) -> None:
        self.session.change(present=not self.session.state.present)

    def _flip_theme(self, _: Any) -> None:
        self.session.change(theme="dark" if self.session.state.theme == "light" else "light")


def for_this_visitor(
    model: Model | None = None,
    start: Mapping[str, str] | None = None,
    watcher: Watcher | None = None,
) -> Any:
    """The dashboard of the session that Panel is opening now."""
    query = {
        key: values[-1].decode(errors="replace")
        for key, values in pn.state.session_args.items()
        if values
    }
    is_served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
    if is_served:
        put_page_first(pn.state.curdoc)
    dashboard = Dashboard(query, watcher.model if watcher else model, start, watcher)
    if is_served:
        pn.state.on_session_destroyed(dashboard.close)
    return dashboard.__panel__()
