"""The page in view: its controls, its answer in one sentence, its plots and its notes."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import panel as pn

from ...core.errors import InputError, Unsolvable
from ...core.progress import Progress
from ...core.results import Result
from ...models.base import Model
from ..state.choices import chosen_samplers, chosen_x
from ..state.settings import DEFAULTS, Settings
from ..views import QUESTIONS, current_view, python_for, views_of
from ..views.base import View
from .canvas import Canvas, Look
from .jobs import PROGRESS_DELAY, Slot, cached
from .player import PlayerControl
from .session import Session
from .widgets import Control, bullets, flowing, html, paragraph, prose, reveal, styled

_SETTLE_SECONDS = 0.1
# A result that comes within this many seconds goes out with the change itself, in one message.
_PATIENCE = 0.03
_TOP_ROW_MS = 400
_LOOKS = ("theme", "present", "enlarge")
_SO_FAR = "So far: "
_WIDTHS = {
    "procedure": 250,
    "strata": 170,
    "target": 150,
    "scenario": 150,
    "variable": 195,
    "across": 195,
    "up": 195,
    "coordinate": 200,
    "resample": 180,
    "classifier": 160,
    "variant": 115,
    "chain": 112,
    "step": 84,
    "accepted": 78,
    "kernel": 108,
    "bandwidth": 118,
    "groups": 330,
    "defensive": 100,
}

# What waits is greyed out, so that nobody takes it for the answer to the new settings, and progress
# floats, so that the plots stay put.
_WAITING = {
    "opacity": "0.25",
    "transition": f"opacity 0.15s {PROGRESS_DELAY}s",
    "pointer-events": "none",
}
_CURRENT = {"opacity": "1", "transition": "none", "pointer-events": "auto"}
_APPEARING = {**_CURRENT, "transition": f"opacity 0.1s {PROGRESS_DELAY}s"}
_GONE = {"opacity": "0", "transition": "none", "pointer-events": "none"}
_FLOATING = {
    "position": "fixed",
    "right": "20px",
    "bottom": "12px",
    "z-index": "10",
    "background": "var(--raised)",
    "border": "1px solid var(--edge)",
    "border-radius": "6px",
}


class Page(pn.viewable.Viewer):
    """With `wait`, the first result is computed before the page is shown, as a notebook needs."""

    def __init__(self, session: Session, *, wait: bool = False) -> None:
        super().__init__()
        self.session, self.view = session, current_view(session.state.snapshot())
        self.result: Result | None = None
        self.finished = False
        self._slot, self._canvas, self._player = (
            Slot(),
            Canvas(self._chosen),
            PlayerControl(self._step),
        )
        self._asked: Any = None
        self._drawn: Any = None
        self._controls: dict[str, Control] = {}
        self._remedy: Callable[[], None] = lambda: None

        self._question, self._answer, self._notes, self._folds = (
            html(align="center"),
            html(),
            html(),
            html(),
        )
        self._guide = html(margin=(3, 5, 0, 5))
        self._tabs = styled(pn.widgets.RadioButtonGroup, align="center")
        self._tabs.param.watch(self._choose_view, "value")
        self._bar = flowing()
        self._progress = html(align="center")
        self._cancel = styled(pn.widgets.Button, label="Cancel", on_click=lambda _: self._stop())
        self._action = styled(pn.widgets.Button, visible=False, on_click=lambda _: self._remedy())
        self._status = pn.Row(self._progress, self._cancel, margin=0, width=480)
        #: Shown only while there is a result.
        self.footer = pn.Column(
            self._notes, self._guide, self._folds, margin=0, sizing_mode="stretch_width"
        )
        self._findings = pn.Column(
            self._answer,
            self._action,
            self._canvas.layout,
            self.footer,
            margin=0,
            sizing_mode="stretch_width",
        )
        self._layout = pn.Column(
            pn.Row(self._question, self._tabs, margin=0, sizing_mode="stretch_width"),
            self._bar,
            self._findings,
            self._status,
            sizing_mode="stretch_width",
            margin=0,
        )
        self._show_status(False)
        session.listen(self.refresh)
        with session.speaking():
            self.refresh(wait=wait)

    def __panel__(self) -> Any:
        return self._layout

    def settle(self) -> None:
        self._slot.settle(lambda: bool(self._answer.object), _SETTLE_SECONDS)

    def close(self) -> None:
        self._slot.cancel()
        self._player.pause()

    def refresh(self, wait: bool = False) -> None:
        session, settings = self.session, self.session.state.snapshot()
        if settings.page == "lessons":
            self.close()
            self._asked = None
            return
        view, model = current_view(settings), session.model
        is_new = view is not self.view or not self._question.object
        # Frozen, Bokeh walks all the page's models once, and not after each part that is replaced.
        with pn.io.hold(freeze=is_new):
            if is_new:
                self._enter(view)
            if model is not None:
                self._update_controls(model, settings)
        if model is None:
            self._asked = None
            self.close()
            self._failed(session.problem or InputError("There is no model."))
            return
        n = view.size(model, settings)
        key = (
            view.name,
            view.page,
            model,
            n,
            repr([getattr(settings, f) for f in view.inputs if f != "n"]),
        )
        if key == self._asked:
            self._redraw(settings)
            return
        self._asked, self.result, self.finished = key, None, False
        self._player.pause()
        self._action.visible = False
        work = partial(
            cached,
            None if session.own.is_private(settings) else key,
            partial(view.compute, model, settings, n),
        )
        callbacks = (self._done, self._failed, self._progressed)
        if not self._slot.start(work, *callbacks, wait=wait, patience=_PATIENCE):
            self._findings.styles = _WAITING
            self._progressed(Progress(0, "Working"))

    def _enter(self, view: View) -> None:
        self.view, self._controls, self._drawn = view, {}, None
        self._canvas.clear()
        self._player.reset(None)
        self._answer.object = ""
        reveal(self.footer, False)
        self._question.object = f"<h2>{escape(QUESTIONS[view.page])}</h2>"
        siblings = {other.title: other.name for other in views_of(view.page)}
        self._tabs.param.update(options=siblings, value=view.name)
        reveal(self._tabs, len(siblings) > 1)
        self._bar.objects = []

    def _choose_view(self, event: Any) -> None:
        if event.new not in (None, self.view.name):
            self.session.change(
                view="" if event.new == views_of(self.view.page)[0].name else event.new,
                n=0,
                enlarge=0,
            )

    def _update_controls(self, model: Model, settings: Settings) -> None:
        view = self.view
        for field in (*view.controls, *view.cosmetics):
            options = view.choices(field, model)
            if field not in self._controls:
                self._controls[field] = Control(
                    self.session.state, field, options, width=_WIDTHS.get(field, 125)
                )
            self._controls[field].show(options)
            reveal(self._controls[field].widget, view.shows(field, model, settings))
        if not self._bar.objects:
            self._bar.objects = [
                *(control.widget for control in self._controls.values()),
                self._player.layout,
            ]

    def _show_status(self, working: bool) -> None:
        self._status.styles = _FLOATING | (_APPEARING if working else _GONE)
        self._cancel.disabled = not working

    def _progressed(self, progress: Progress) -> None:
        amount = f' value="{progress.fraction:.3f}"' if progress.fraction else ""
        with pn.io.hold():
            self._progress.object = (
                f'<progress aria-label="Progress"{amount}></progress>{escape(progress.text)}'
            )
            self._show_status(True)
            if progress.partial is not None:
                self._show(progress.partial)

    def _done(self, result: Result) -> None:
        with pn.io.hold():
            self.finished = True
            self._show_status(False)
            self._player.reset(self.view.player(result, self.session.state.snapshot()))
            self._show(result)

    def _show(self, result: Result) -> None:
        settings, model = self.session.state.snapshot(), self.session.model
        assert model is not None
        self.result, self._drawn = result, None
        self._redraw(settings)
        so_far = "" if self.finished else _SO_FAR
        self._say(so_far + self.headline())
        n, notes = self.view.size(model, settings), [*getattr(result, "notes", ()), *model.notes]
        if settings.n not in (0, n):
            least, _, most = self.view.limits(model)
            notes.insert(
                0, f"Here n runs from {least:,} to {most:,}, so it is {n:,} and not {settings.n:,}."
            )
        self._notes.object = bullets(dict.fromkeys(notes))
        reveal(self.footer, True)
        code = python_for(self.view, model, settings, self.session.own)
        self._guide.object = (
            f"<details><summary>How to read this page</summary>{prose(self.view.guide)}</details>"
        )
        self._folds.object = (
            f"<details><summary>The same in Python</summary><pre>{escape(code)}</pre></details>"
        )

    def headline(self) -> str:
        with self.session.speaking():
            return self.result.summary() if self.result else ""

    def _chosen(self, field: str, number: int) -> None:
        self.session.change(None, **{field: number})

    def _say(self, sentence: str, kind: str = "answer") -> None:
        state = "partial" if sentence.startswith(_SO_FAR) else "final"
        self._answer.object = (
            f'<div role="status" data-state="{state}">{paragraph(sentence, kind)}</div>'
        )
        self._findings.styles = _CURRENT

    def _redraw(self, settings: Settings) -> None:
        look = [getattr(settings, field) for field in (*_LOOKS, *self.view.cosmetics)]
        if self.result is not None and look != self._drawn:
            self._drawn = look
            frame = self._player.frame if self.finished else None
            # Making many figures takes a while, so the top row does not wait for the rest.
            hurry = self._canvas.is_empty and self._slot.is_live
            if not self._draw(settings, frame, hurry=hurry):
                self._drawn = None
                pn.state.add_periodic_callback(self._complete, _TOP_ROW_MS, count=1)

    def _draw(self, settings: Settings, frame: int | None, **how: Any) -> bool:
        with self.session.speaking():
            look = Look(settings.theme, settings.present, settings.enlarge)
            return self._canvas.show(self.view.draw(self.result, settings, frame), look, **how)

    def _complete(self) -> None:
        self._redraw(self.session.state.snapshot())

    def _step(self) -> None:
        settings = self.session.state.snapshot()
        if self.finished and (player := self.view.player(self.result, settings)):
            with pn.io.hold():
                self._draw(settings, self._player.frame, only=player.cells)

    def _stop(self) -> None:
        self._slot.cancel()
        self._asked = None
        self._show_status(False)
        if self.result is None:
            self._canvas.clear()
        found = "" if self.result is None else f" So far: {self.headline()}"
        self._say(f"Cancelled.{found}")
        self._offer("Run again", self.session.announce)

    def _failed(self, error: Exception) -> None:
        self.result = None
        self._show_status(False)
        self._canvas.clear()
        self._player.reset(None)
        reveal(self.footer, False)
        message = (
            str(error)
            if isinstance(error, InputError)
            else f"The study failed with {type(error).__name__}: {error}"
        )
        self._say(message, "problem")
        self._offer(*_remedy(self.session, self.view, error))

    def _offer(self, label: str, remedy: Callable[[], None]) -> None:
        self._remedy = remedy
        self._action.param.update(label=label, visible=True)


def _remedy(session: Session, view: View, error: Exception) -> tuple[str, Callable[[], None]]:
    """The nearest settings that should work: the likeliest culprit goes back to its default."""
    settings, model = session.state.snapshot(), session.model

    def reset(label: str, *fields: str) -> tuple[str, Callable[[], None]]:
        return label, partial(session.change, **{field: DEFAULTS[field] for field in fields})

    def fails(check: Callable[[], Any]) -> bool:
        try:
            check()
        except InputError:
            return True
        return False

    changed = [field for field in view.controls if getattr(settings, field) != DEFAULTS[field]]
    if (settings.edits or settings.correlation) and (
        model is None or isinstance(error, Unsolvable)
    ):
        return reset("Undo the changes to the distribution", "edits", "correlation")
    if (
        model
        and view.uses_x
        and settings.x
        and (isinstance(error, Unsolvable) or fails(lambda: chosen_x(settings, model)))
    ):
        return reset("Use the default decision", "x")
    blamed = any(name in str(error).split() for name in settings.samplers) or "variable '" in str(
        error
    )
    if view.uses_samplers and (blamed or fails(lambda: chosen_samplers(settings))):
        return reset(
            "Use the default samplers", "samplers", "important", "midpoint", "scramble", "halton"
        )
    if (model and changed and model.name not in str(error)) or settings.model == view.showcase:
        return reset("Reset this page's controls", "n", *view.controls)
    return f"Show it on {view.showcase}", partial(session.switch_model, view.showcase)
