"""A slider with a play button."""

from collections.abc import Callable

import panel as pn

from ..views.base import Player
from .widgets import Slider, reveal, styled

_PERIOD_MS = 350
_MOST_TICKS = 256


class PlayerControl:
    """`frame` is `None` at the slider's end, where everything is shown."""

    def __init__(self, moved: Callable[[], None]) -> None:
        self._moved, self._ticker = moved, None
        self._slider = Slider(
            pn.widgets.IntSlider, self._slid, start=1, end=2, value=2, width=170, align="end"
        )
        self._button = styled(pn.widgets.Button, label="Play", width=68, align="end")
        self._button.on_click(lambda _: self.pause() if self._ticker else self._play())
        self.layout = pn.Row(self._button, self._slider.widget, margin=0, align="end")
        reveal(self.layout, False)

    @property
    def frame(self) -> int | None:
        slider = self._slider.widget
        return None if slider.value >= slider.end else slider.value

    def reset(self, player: Player | None) -> None:
        self.pause()
        reveal(self.layout, player is not None and player.frames > 1)
        if player is not None and player.frames > 1:
            self._slider.place(label=player.label, end=player.frames, value=player.frames)

    def pause(self) -> None:
        if self._ticker is not None:
            self._ticker.stop()
        self._ticker, self._button.label = None, "Play"

    def _play(self) -> None:
        if self.frame is None:
            self._slider.place(value=1)
            self._moved()
        self._ticker, self._button.label = (
            pn.state.add_periodic_callback(self._advance, _PERIOD_MS),
            "Pause",
        )

    def _advance(self) -> None:
        slider = self._slider.widget
        # One by one at first; later in strides, so that a large sample still ends.
        stride = 1 if slider.value < _MOST_TICKS else slider.value // 8
        self._slider.place(value=min(slider.value + stride, slider.end))
        self._moved()
        if self.frame is None:
            self.pause()

    def _slid(self, _: int) -> None:
        self.pause()
        self._moved()
