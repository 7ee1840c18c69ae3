"""The sidebar's editor of distributions. A mistake is shown beside it, and changes nothing."""

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from ...core.errors import InputError
from ...models.base import Model
from ...sampling.distributions.marginals import Marginal
from ...sampling.distributions.notation import FAMILIES, marginal, usage
from ...sampling.pointsets.sobol import Sobol
from ...solvers.backends import backend_for
from ...solvers.reference import decision
from ...studies.estimation import estimate_quietly
from ..plots.point_sets import density_chart
from ..state.choices import chosen_model
from .canvas import Canvas, Look
from .jobs import Slot
from .session import Session
from .widgets import WIDE, html, paragraph, styled

_ORIGINAL = "as in the model"


def suggestion(family: str, like: Marginal) -> str:
    """A member of the family with about the same centre and spread, as a start for editing."""
    low, first, middle, third, high = like.from_unit(np.array([0.02, 0.25, 0.5, 0.75, 0.98]))
    spread = (third - first) / 1.35 or (high - low) / 4 or 1.0
    high, positive = max(high, low + spread), middle if middle > 0 else 1.0
    values = {
        "low": low,
        "high": high,
        "mid": middle,
        "first": first,
        "third": max(third, first + spread),
        "sd": spread,
        "half": spread / 2,
    }
    values |= {"pos": positive, "sigma": min(1.0, spread / positive), "scale": positive / 4}
    return {
        "normal": "normal({mid}, {sd})",
        "lognormal": "lognormal({pos}, {sigma})",
        "uniform": "uniform({low}, {high})",
        "triangular": "triangular({low}, {mid}, {high})",
        "gamma": "gamma(4, {scale})",
        "beta": "beta(2, 3, {low}, {high})",
        "student": "student(5, {mid}, {sd})",
        "truncated": "truncated(normal({mid}, {sd}), {low}, {high})",
        "mixture": "mixture([0.7, 0.3], normal({first}, {half}), normal({high}, {half}))",
        "discrete": "discrete([{low}, {mid}, {high}], [0.25, 0.5, 0.25])",
    }[family].format(**{key: f"{value:.4g}" for key, value in values.items()})


def _try_out(model: Model) -> None:
    """Raises if the second stage has no solution somewhere in a fair sample."""
    x = decision(model, None)
    estimate_quietly(model, x, Sobol(), 32 if backend_for(model).expensive else 4096, 0)


def _in_words(model: Model, names: list[str]) -> dict[str, str]:
    """With the short name too, which is the one that addresses and the sidebar's boxes take."""
    said = {name: model.story.glossary.look_up(name)[0] for name in names}
    return {words if words == name else f"{words} ({name})": name for name, words in said.items()}


class Editor:
    def __init__(self, session: Session) -> None:
        self.session, self._slot, self._syncing = session, Slot(), False
        self._checked: Model | None = None
        self._variable = styled(pn.widgets.Select, label="Variable", **WIDE)
        self._family = styled(
            pn.widgets.Select, label="Family", options=[_ORIGINAL, *FAMILIES], **WIDE
        )
        self._text = styled(pn.widgets.TextInput, label="Parameters (Enter applies)", **WIDE)
        self._correlation = styled(
            pn.widgets.TextInput,
            label="Correlation: a number or a matrix",
            placeholder="as in the model",
            **WIDE,
        )
        self._message, self._correlation_message, self._density = html(), html(), Canvas()
        self._variable.param.watch(lambda _: self._syncing or self.refresh(), "value")
        self._family.param.watch(self._chose_family, "value")
        self._text.param.watch(
            lambda event: self._syncing or self._preview(event.new), "value_input"
        )
        self._text.param.watch(lambda event: self._syncing or self._edit(event.new), "value")
        self._correlation.param.watch(
            lambda event: (
                self._syncing or self._apply(self._correlation_message, correlation=event.new)
            ),
            "value",
        )
        self.layout = pn.Column(
            self._variable,
            self._family,
            self._text,
            self._message,
            self._density.layout,
            self._correlation,
            self._correlation_message,
            margin=0,
            **WIDE,
        )

    def close(self) -> None:
        self._slot.cancel()

    def refresh(self) -> None:
        model, state = self.session.model, self.session.state
        if model is None or not model.names:
            return
        names = list(model.names[:2000])
        name = (
            self._variable.value
            if self._variable.value in names
            else next(iter(state.edits), names[0])
        )
        text = state.edits.get(name, "")
        self._syncing = True
        self._variable.param.update(options=_in_words(model, names), value=name)
        self._family.value = (
            family if (family := text.partition("(")[0].strip()) in FAMILIES else _ORIGINAL
        )
        self._text.param.update(value=text, value_input=text, visible=bool(text))
        self._correlation.param.update(value=state.correlation, visible=len(names) > 1)
        self._syncing = False
        self._preview(text)
        if model is not self._checked and (state.edits or state.correlation):
            self._checked = model
            self._slot.start(
                partial(_try_out, model), lambda _: None, partial(self._complain, self._message)
            )
        elif model is not self._checked:
            self._slot.cancel()

    def _preview(self, text: str) -> None:
        model, name = self.session.model, self._variable.value
        if model is None:
            return
        try:
            shown = marginal(text) if text.strip() else model.distribution.marginal(name)
        except InputError as error:
            self._complain(self._message, error)
            return
        family = text.partition("(")[0].strip()
        self._message.object = paragraph(usage(family) if family in FAMILIES else "", "muted")
        self._density.show(
            [[partial(density_chart, shown, name)]], Look(self.session.state.theme), height="160px"
        )

    def _chose_family(self, event: Any) -> None:
        model = self.session.model
        if not self._syncing and model is not None:
            like = model.distribution.marginal(self._variable.value)
            self._edit("" if event.new == _ORIGINAL else suggestion(event.new, like))

    def _edit(self, text: str) -> None:
        edits = {**self.session.state.edits, self._variable.value: text.strip()}
        self._apply(self._message, edits={name: own for name, own in edits.items() if own})

    def _apply(self, message: Any, **changes: Any) -> None:
        trial = self.session.state.snapshot()
        vars(trial).update(changes)
        try:
            chosen_model(trial, self.session.own)
        except InputError as error:
            self._complain(message, error)
            return
        message.object = ""
        self.session.change(**changes)

    def _complain(self, message: Any, error: Exception) -> None:
        message.object = paragraph(str(error), "problem")
