"""The gallery of lessons, and the bar that leads through one on the live page."""

from functools import partial
from html import escape
from typing import Any

import panel as pn

from ..lessons import LESSONS, PERSONAL, step_of
from ..lessons.sketches import stored
from ..state.settings import decode
from ..views import QUESTIONS
from .session import Session
from .widgets import WIDE, html, prose, reveal, styled

#: What the bar takes from the plots.
BAR_HEIGHT = "calc(80px * var(--type, 1))"
_BAR = {
    "background": "var(--raised)",
    "border-left": "4px solid var(--accent)",
    "min-height": f"calc({BAR_HEIGHT} - 4px)",
}
_GRID = {
    "display": "grid",
    "grid-template-columns": "repeat(auto-fill, minmax(calc(200px * var(--type, 1)), 1fr))",
    "gap": "8px",
}
_CARD = {"border": "1px solid var(--faint)", "border-radius": "8px", "position": "relative"}
# The button's reach is the whole card.
_TITLE_CSS = """
:host, .bk-btn-group, .bk-btn { position: static !important; }
.bk-btn { font-weight: 650; padding-inline: 2px; white-space: normal; }
.bk-btn::after { content: ""; position: absolute; inset: 0; z-index: 1; }
"""


def _step_settings(session: Session, lesson: str, slide: int) -> dict[str, Any]:
    personal = {field: getattr(session.state, field) for field in PERSONAL}
    query = LESSONS[lesson].steps[slide - 1].query
    return decode(query, personal | {"lesson": lesson, "slide": slide})[0]


def _open(session: Session, lesson: str, slide: int, _: Any = None) -> None:
    own = session.own.without_data()
    session.change(own, **_step_settings(session, lesson, slide))


def gallery(session: Session) -> list[Any]:
    def card(name: str) -> Any:
        lesson = LESSONS[name]
        title = styled(
            pn.widgets.Button, label=lesson.title, on_click=partial(_open, session, name, 1), **WIDE
        )
        title.stylesheets = [*title.stylesheets, _TITLE_CSS]
        picture = html(f'<div class="sketch" aria-hidden="true">{stored(name)}</div>')
        question = html(f"<p>{escape(lesson.question)}</p>")
        return pn.Column(
            picture, title, question, margin=0, styles=_CARD | {"height": "100%"}, **WIDE
        )

    return [
        html(f"<h2>{QUESTIONS['lessons']}</h2>"),
        pn.Column(*map(card, LESSONS), margin=5, styles=_GRID, **WIDE),
    ]


class LessonBar(pn.viewable.Viewer):
    """The page stays live under it. Once a setting differs from the step's, it offers the way back."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._layout = pn.Row(margin=(0, 5, 4, 5), **WIDE)
        session.listen(self._refresh)
        self._refresh()

    def __panel__(self) -> Any:
        return self._layout

    @property
    def is_open(self) -> bool:
        state = self._session.state
        return state.page != "lessons" and step_of(state.lesson, state.slide) is not None

    def _build(self) -> None:
        """Only once a lesson opens, so that other visitors do not pay for it."""

        def button(label: str, action: Any) -> Any:
            return styled(pn.widgets.Button, label=label, width=72, on_click=action, margin=2)

        self._text = html(margin=(3, 8))
        self._back, self._next = (
            button("Back", partial(self._move, -1)),
            button("Next", partial(self._move, 1)),
        )
        self._restore = button("Restore", partial(self._move, 0))
        leave = button("Close", lambda _: self._session.change(lesson="", slide=1))
        grid = {"display": "grid", "grid-template-columns": "auto auto"}
        buttons = (self._back, self._next, self._restore, leave)
        self._layout.objects = [self._text, pn.Column(*buttons, margin=2, width=152, styles=grid)]

    def _move(self, by: int, _: Any) -> None:
        state = self._session.state
        if step_of(state.lesson, state.slide + by):
            _open(self._session, state.lesson, state.slide + by)
        elif by > 0:
            self._session.change(page="lessons", view="", enlarge=0, n=0, lesson="", slide=1)

    def _refresh(self) -> None:
        reveal(self._layout, self.is_open, _BAR)
        if not self.is_open:
            return
        if not self._layout.objects:
            self._build()
        state = self._session.state
        lesson = LESSONS[state.lesson]
        step, count = lesson.steps[state.slide - 1], len(lesson.steps)
        wanted = _step_settings(self._session, state.lesson, state.slide)
        strayed = self._session.own.data is not None or any(
            getattr(state, field) != value for field, value in wanted.items() if field != "enlarge"
        )
        warning = " · <i>with your own settings, so this may not hold</i>" * strayed
        self._text.object = (
            f'<section class="lesson" aria-label="Lesson" aria-live="polite"><b>{step.kind}</b> '
            f'<span class="muted">· {escape(lesson.title)} · step {state.slide} of {count}{warning}'
            f"</span>{prose(step.text)}</section>"
        )
        self._back.disabled, self._restore.disabled = state.slide == 1, not strayed
        self._next.label = "Next" if state.slide < count else "Finish"
