"""The sidebar's decision x: typed in full, or moved one entry at a time."""

import panel as pn

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.base import Model
from ...solvers.projection import moved, sensible_range
from ...solvers.reference import decision
from ..state.choices import chosen_x
from ..views.base import by_position
from .jobs import Slot
from .session import Session
from .widgets import WIDE, Control, Slider, html, paragraph, reveal, styled


def _typed(x: Array) -> str:
    return ", ".join(f"{value + 0.0:.9g}" for value in x.round(10))


class DecisionControl:
    def __init__(self, session: Session) -> None:
        self.session, self._slot, self._mover = session, Slot(), Slot()
        self._model: Model | None = None
        self._default: Array | None = None
        self._text = Control(session.state, "x", **WIDE)
        self._entry = styled(pn.widgets.Select, label="Entry to move", **WIDE)
        self._slider = Slider(
            pn.widgets.FloatSlider, self._slid, label="Move it to", format="0,0.[000]", **WIDE
        )
        self._message = html()
        self._entry.param.watch(lambda _: self._place_slider(), "value")
        self.layout = pn.Column(
            self._text.widget, self._message, self._entry, self._slider.widget, margin=0, **WIDE
        )

    def close(self) -> None:
        self._slot.cancel()

    def refresh(self, applies: bool) -> None:
        model = self.session.model
        applies = applies and model is not None and bool(model.decision_names)
        reveal(self.layout, applies)
        self._text.show()
        if model is None or not applies:
            return
        if model is not self._model:
            self._model, self._default = model, None
            reveal(self._slider.widget, False)
            reveal(self._entry, len(model.decision_names) > 1)
            self._entry.param.update(
                options=by_position(model.decision_names),
                value=0,
            )
            self._text.widget.placeholder = "the optimum"
            self._slot.start(lambda: decision(model, None), self._found_default, lambda _: None)
        self._place_slider()

    @pn.io.hold()
    def _found_default(self, x: Array) -> None:
        self._default = x
        self._text.widget.placeholder = (
            ", ".join(f"{value + 0.0:.4g}" for value in x[:8].round(9)) + " (default)"
        )
        self._place_slider()

    def _current(self) -> Array | None:
        assert self._model is not None
        try:
            typed, self._message.object = chosen_x(self.session.state.snapshot(), self._model), ""
        except InputError as error:
            typed, self._message.object = None, paragraph(str(error), "problem")
        return self._default if typed is None else typed

    def _place_slider(self) -> None:
        x, entry = self._current(), self._entry.value
        if x is None or self._model is None or entry is None or entry >= len(x):
            return
        low, high = sensible_range(
            self._model, x if self._default is None else self._default, entry
        )
        low, high = min(low, x[entry]), max(high, x[entry])
        reveal(self._slider.widget, bool(high > low))
        if high > low:
            self._slider.place(start=low, end=high, step=(high - low) / 100, value=float(x[entry]))

    def _slid(self, value: float) -> None:
        x, model, entry = self._current(), self._model, self._entry.value
        if x is not None and model is not None and value != x[entry]:
            self._mover.start(
                lambda: moved(model, x, entry, value),
                lambda new: self.session.change(x=_typed(new)),
                lambda _: None,
            )
