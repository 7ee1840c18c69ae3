"""The sidebar's uploads. A file is read off the event loop, and changes nothing unless it is good."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from ..state import saved
from ..state.choices import Belongings
from ..state.settings import OWN
from .data_upload import DataUpload
from .jobs import Slot
from .session import Session
from .widgets import WIDE, bullets, html, paragraph, styled


class Uploads:
    def __init__(self, session: Session) -> None:
        self.session, self._slot, self._message = session, Slot(), html()
        self._data = DataUpload(session)
        self.layout = pn.Column(
            self._input("Data: CSV, TSV or xlsx", self._data_file),
            self._data.layout,
            self._input("SMPS model: its files or a zip", self._model, multiple=True),
            self._input("Saved study: JSON", self._study),
            self._message,
            margin=0,
            **WIDE,
        )

    def close(self) -> None:
        self._slot.cancel()
        self._data.close()

    def refresh(self) -> None:
        self._data.refresh()

    def _input(
        self, label: str, read: Callable[[dict[str, bytes]], None], multiple: bool = False
    ) -> Any:
        widget = styled(
            pn.widgets.FileInput, label=label, multiple=multiple, sizing_mode="stretch_width"
        )

        def received(*_: Any) -> None:
            if not widget.filename or widget.value is None:
                return
            files = (
                dict(zip(widget.filename, widget.value, strict=False))
                if multiple
                else {widget.filename: widget.value}
            )
            self._message.object = paragraph("Reading…", "muted")
            read(files)
            # Emptied, so that choosing the same file again, once it is mended, counts as a change.
            widget.param.update(value=None, filename=None)
            widget.clear()

        widget.param.watch(received, ["value", "filename"])
        return widget

    def _start(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        def failed(error: Exception) -> None:
            self._message.object = paragraph(f"{error} Nothing was changed.", "problem")

        self._slot.start(work, done, failed)

    def _model(self, files: dict[str, bytes]) -> None:
        def done(own: Belongings) -> None:
            self._message.object = paragraph(f"Loaded {own.model!r}.", "muted")
            self.session.switch_model(OWN, own)

        self._start(partial(saved.with_model_files, files), done)

    def _data_file(self, files: dict[str, bytes]) -> None:
        self._message.object = ""
        self._data.received(files)

    def _study(self, files: dict[str, bytes]) -> None:
        def done(opened: tuple[dict[str, Any], Belongings, list[str]]) -> None:
            values, own, notes = opened
            self._message.object = paragraph(f"Opened {next(iter(files))}.", "muted") + bullets(
                notes
            )
            self.session.change(own, **values)

        self._start(partial(saved.loads, *next(iter(files.items())), self.session.own), done)
