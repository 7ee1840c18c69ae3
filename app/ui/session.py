"""One visitor's state and belongings, and the model that they add up to."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import panel as pn
import param

from ...core.errors import InputError
from ...core.words import Glossary, speaking
from ...models.base import Model
from ...models.builtin import BUILT_IN
from ..state.choices import MODEL_FIELDS, Belongings, chosen_model
from ..state.settings import DEFAULTS, FIELDS, State


class Session:
    """Listeners hear once of each change, after `model` or `problem` has caught up with it."""

    def __init__(self, state: State, own: Belongings) -> None:
        self.state, self.own = state, own
        self.model: Model | None = None
        self.problem: InputError | None = None
        self._listeners: list[Callable[[], None]] = []
        self._resolved: Any = None
        self._resolve()
        state.param.watch(lambda *_: self.announce(), list(FIELDS))

    def speaking(self) -> AbstractContextManager[None]:
        """Within it, the model's variables go by their words."""
        glossary = self.model.story.glossary if self.model else Glossary()
        if self.model and self.model.maximise and glossary == Glossary():
            glossary = Glossary(objective="value")
        return speaking(glossary)

    def listen(self, listener: Callable[[], None]) -> None:
        self._listeners.append(listener)

    def change(self, own: Belongings | None = None, **fields: Any) -> None:
        """Several changes as one."""
        self.own = own or self.own
        with param.discard_events(self.state):
            self.state.param.update(**fields)
        self.announce()

    def switch_model(self, name: str, own: Belongings | None = None) -> None:
        """What was set for the last model's variables and decisions means nothing for this one."""
        own = (own or self.own).without_data()
        bound = (
            "options",
            "edits",
            "correlation",
            "x",
            "important",
            "groups",
            "strata",
            "target",
            "variable",
            "across",
            "up",
            "coordinate",
            "scenario",
            "enlarge",
            "n",
        )
        risk = BUILT_IN[name].risk if name in BUILT_IN else DEFAULTS["risk"]
        self.change(own, model=name, risk=risk, **{field: DEFAULTS[field] for field in bound})

    def announce(self) -> None:
        self._resolve()
        with pn.io.hold(), self.speaking():
            for listener in self._listeners:
                listener()

    def _resolve(self) -> None:
        settings = self.state.snapshot()
        wanted = (self.own, *(getattr(settings, field) for field in MODEL_FIELDS))
        if wanted == self._resolved:
            return
        self._resolved = wanted
        try:
            self.model, self.problem = chosen_model(settings, self.own), None
        except InputError as error:
            self.model, self.problem = None, error
