"""An uploaded data file: how it was read, its columns, its fit, and the data beside that fit.

Reading and fitting run off the event loop, and change nothing unless they succeed.
"""

from functools import partial
from typing import Any

import panel as pn

from ...core.errors import InputError
from ...core.tables.decimals import DECIMALS
from ...core.tables.messages import ChoiceNeeded
from ...core.tables.offers import Offers
from ...studies.reports.model_distribution import DistributionReport, distribution_report
from ..plots.distribution import bands_chart, cdf_chart
from ..state import saved
from ..state.choices import Belongings, chosen_model
from ..state.settings import MOST_STATES, Settings
from .canvas import Canvas, Look
from .jobs import Slot
from .session import Session
from .widgets import WIDE, html, paragraph, styled

_FITS = {
    "The scenarios as they are": "rows",
    "Fitted marginals and a copula": "copula",
    "Independent periods": "independent",
    "An autoregression": "ar",
    "A Markov chain": "markov",
}
_FOUND, _NONE = "as found", "none: keep its distribution"
# Enough points for the outer bands of the thumbnail to be smooth.
_SAMPLE = 1024


class DataUpload:
    """The controls hold what the visitor asks for, which is in force once it has been read."""

    def __init__(self, session: Session) -> None:
        self.session, self._slot, self._drawing = session, Slot(), Slot()
        self._file: tuple[str, bytes] | None = None
        self._offers, self._syncing = Offers(), False
        self._seen: Any = None
        self._drawn: Any = None
        self._message, self._pickers, self._canvas = html(), pn.Column(margin=0, **WIDE), Canvas()
        self._columns: dict[str, Any] = {}
        self._settings = {
            "fit": self._select("Use the data as", _FITS),
            "states": self._select("States in each stage", {"automatic": 0} | _counts()),
            "decimal": self._select("Decimal mark", ["auto", *DECIMALS]),
        }
        self._enlarge = styled(
            pn.widgets.Button, label="Compare the data with the fit", on_click=self._open, **WIDE
        )
        # The button is far down the sidebar, and the page that it opens starts at the top.
        self._enlarge.js_on_click(code="window.scrollTo(0, 0)")
        self._picture = pn.Column(self._canvas.layout, self._enlarge, margin=0, **WIDE)
        remove = styled(pn.widgets.Button, label="Remove the data", on_click=self._remove, **WIDE)
        fit, states, decimal = self._settings.values()
        self._controls = pn.Column(
            self._pickers, fit, states, self._picture, decimal, remove, margin=0, **WIDE
        )
        self.layout = pn.Column(self._message, self._controls, margin=0, **WIDE)

    def close(self) -> None:
        self._slot.cancel()
        self._drawing.cancel()

    def received(self, files: dict[str, bytes]) -> None:
        self._file, self._columns = next(iter(files.items())), {}
        self._read()

    def refresh(self) -> None:
        """Follows data that came or went in another way, as with a saved study or a new model."""
        own, state = self.session.own, self.session.state
        if (seen := (own, state.model)) != self._seen:
            self._seen, self._file = seen, own.data_file
            self._slot.cancel()
            self._show(own.data_offers, dict(own.data_columns), state.snapshot())
            self._message.object = paragraph(own.data.reading if own.data else "", "muted")
        self._controls.visible = self._file is not None
        self._picture.visible = own.data is not None and self._file == own.data_file
        model = self.session.model
        if own.data is not None and model is not None and (model, state.theme) != self._drawn:
            self._drawn = model, state.theme
            work = partial(distribution_report, model, _SAMPLE, state.seed, None)
            self._drawing.start(work, self._draw, lambda _: self._canvas.clear())

    def _select(self, label: str, options: Any, **more: Any) -> Any:
        widget = styled(pn.widgets.Select, label=label, options=options, **more | WIDE)
        widget.param.watch(lambda _: self._syncing or self._read(), "value")
        return widget

    def _show(self, offers: Offers, columns: dict[str, str | None], settings: Settings) -> None:
        self._syncing = True
        for field, widget in self._settings.items():
            widget.value = getattr(settings, field)
        self._settings["states"].visible = settings.fit == "markov"
        self._syncing, self._columns = False, {}
        for name, choices in offers.choices.items():
            chosen = columns.get(name, _FOUND) or _NONE
            options = [_FOUND, *choices, *([_NONE] if name in offers.variables else [])]
            label = (
                f"Column for {name}" if name in offers.variables else "What labels the scenarios"
            )
            self._columns[name] = self._select(
                label, list(dict.fromkeys([*options, chosen])), value=chosen
            )
        self._pickers.objects = list(self._columns.values())

    def _read(self) -> None:
        if self._file is None:
            return
        settings, own = self.session.state.snapshot(), self.session.own
        asked = {field: widget.value for field, widget in self._settings.items()}
        vars(settings).update(asked)
        picked = {name: widget.value for name, widget in self._columns.items()}
        columns = {n: None if v == _NONE else v for n, v in picked.items() if v != _FOUND}
        self._message.object = paragraph("Reading…", "muted")

        def done(outcome: Belongings | tuple[InputError, Offers]) -> None:
            if isinstance(outcome, Belongings):
                self.session.change(outcome, **asked)
            else:
                failed(outcome[0])
                self._show(outcome[1], columns, settings)
                self.refresh()

        def failed(error: Exception) -> None:
            said = f"{error.problem} Choose below." if isinstance(error, ChoiceNeeded) else error
            self._message.object = paragraph(f"{said} Nothing was changed.", "problem")

        self._slot.start(partial(_attempt, own, settings, self._file, columns), done, failed)

    def _draw(self, report: DistributionReport) -> None:
        with self.session.speaking():
            chart = bands_chart(report, thumbnail=True) or cdf_chart(report, thumbnail=True)
            self._canvas.show([[lambda: chart]], Look(self.session.state.theme), height="190px")

    def _open(self, _: Any) -> None:
        self.session.change(page="model", view="distribution", n=0, enlarge=0)

    def _remove(self, _: Any) -> None:
        self.session.change(self.session.own.without_data())


def _counts() -> dict[str, int]:
    return {str(count): count for count in range(1, MOST_STATES + 1)}


def _attempt(
    own: Belongings, settings: Settings, file: tuple[str, bytes], columns: dict[str, str | None]
) -> Belongings | tuple[InputError, Offers]:
    """After a mistake the visitor still needs the file's columns, to choose among them."""
    try:
        return saved.with_data_file(own, settings, *file, columns)
    except InputError as error:
        model = chosen_model(settings, own.without_data())
        return error, saved.offers_in(model, *file)
