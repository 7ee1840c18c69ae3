"""The numbers and the weights of a reading's scenarios, without those that are incomplete."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from ..arrays import Array
from ..errors import InputError, listing
from .cells import is_gap, text_of
from .decimals import DECIMALS, read_numbers, shown_mark
from .headings import Meaning, meaning_of
from .labels import abridged, role_of_heading
from .observations import Observations, Request
from .readings import Reading
from .sheet import Column, is_constant, objects
from .summaries import says_summary, summary_rows
from .weights import SAMPLE_WEIGHTS, Candidate, candidates, is_dated, weighting, weights_in

_MISSING_CODES = [-99, -99.9, -99.99, -999.9] + [
    s * (10**k - 1) for k in range(3, 10) for s in (1, -1)
]


def scenarios_of(reading: Reading, request: Request, weights: int | None) -> Observations:
    """`weights` is the place of the column that the user has named as the probabilities."""
    reader = (_Rows if reading.shape.kind == "rows" else _Groups)(reading, request, weights)
    return reader.observations()


class _Scenarios:
    """A subclass says what a scenario is. Masks run over the scenarios unless they say otherwise."""

    def __init__(self, reading: Reading, request: Request, weights: int | None) -> None:
        self.reading, self.request, self.sheet = reading, request, reading.sheet
        self.notes: list[str] = []
        self.columns = [self.sheet.columns[at] for at in reading.places]
        self.numbers = read_numbers(self.sheet, self.columns, request.decimal, self.notes)
        extra = {at for source in reading.sources.values() for at in source.extra}
        used = {*reading.places, *extra}
        self.others = [column for at, column in enumerate(self.sheet.columns) if at not in used]
        self.given = None if weights is None else self.sheet.columns[weights]
        # A value in a column for a 25th hour spoils the row, as a missing one does.
        self.spoilt = np.any([~np.isnan(self.sheet.columns[at].numbers) for at in extra], axis=0)
        self.mark = DECIMALS.get(request.decimal or "") or (
            shown_mark(self.sheet) if self.others else None
        )

    def values(self, rows: Array) -> Array:
        raise NotImplementedError

    def beside(self) -> list[Column]:
        """The other columns, with a cell for each scenario."""
        raise NotImplementedError

    def data(self, weighing: list[Candidate]) -> Array:
        """Which scenarios are neither captions nor summaries."""
        raise NotImplementedError

    def left_out(self, mask: Array, total: int, why: str) -> Iterator[str]:
        raise NotImplementedError

    def observations(self) -> Observations:
        request, values = self.request, self.values(self.reading.shape.rows)
        said_by_user = self.given is not None or request.weights is not None
        beside = self.beside()
        weighing = [] if said_by_user else candidates(beside, request.names, self.mark)
        data = self.data(weighing)
        complete = data & ~np.isnan(values).any(axis=1)
        weights, heading, said = self._weights(weighing, beside, data, complete)
        if weights is not None:
            complete &= ~np.isnan(weights)
        kept = complete if weights is None or request.listed else complete & (weights > 0)
        if not kept.any():
            given = abridged(self.reading.names)
            raise InputError(f"{self.sheet.file} has no complete row of {given} to use.")
        self.notes += self.left_out(data & ~complete, data.sum(), "incomplete")
        if (complete & ~kept).any():
            self.notes += self.left_out(complete & ~kept, data.sum(), "of weight 0")
        self.notes += self._missing_codes()
        if weights is not None:
            # Importance weights sum to 1 only on average, and rescaling them would add a bias.
            as_given = request.listed and (said_by_user or heading == SAMPLE_WEIGHTS)
            weights = weights[kept] / (1 if as_given else weights[kept].sum())
        position = {name: at for at, name in enumerate(self.reading.names)}
        names = tuple(name for name in request.names if name in position)
        order = [position[name] for name in names]
        unused = [c.heading for c in self.others if c.heading != heading and _holds_values(c)]
        return Observations(
            names,
            values[kept][:, order],
            weights,
            (*self.notes, *said),
            unused=tuple(unused),
            overlapping=None if weights is not None else self._overlapping(names, order),
        )

    def _overlapping(self, names: tuple[str, ...], order: list[int]) -> Observations | None:
        if (rows := self.reading.shape.overlapping) is None:
            return None
        values = self.values(rows)
        return Observations(names, values[~np.isnan(values).any(axis=1)][:, order])

    def _weights(
        self, weighing: list[Candidate], beside: list[Column], data: Array, complete: Array
    ) -> tuple[Array | None, str | None, list[str]]:
        """Each scenario's weight, the heading of their column, and notes."""
        if self.request.weights is not None:
            given = self.request.weights
            return self._of_scenarios(given, len(data)) if len(given) else None, None, []
        if self.given is not None:
            weights = self._of_scenarios(weights_in(self.given, self.mark), len(data))
            if (weights[data] < 0).any() or not np.nansum(weights[complete]) > 0:
                raise InputError(
                    f"The column '{self.given.heading}' must hold weights: numbers that are not "
                    "negative, and not all zero."
                )
            total = np.nansum(weights[complete])
            note = f"The column '{self.given.heading}' sums to {total:.6g}, and is divided by that."
            plain = self.request.listed or abs(total - 1) < 1e-9
            return weights, self.given.heading, [] if plain else [note]
        if not weighing or not complete.any():
            return None, None, []
        dated = is_dated(beside, data)
        chosen, said = weighting(weighing, data, complete, dated=dated, listed=self.request.listed)
        return (chosen.values, chosen.heading, said) if chosen else (None, None, said)

    def _of_scenarios(self, weights: Array, count: int) -> Array:
        """From a weight for each scenario, or for each row of the table."""
        shape = self.reading.shape
        if len(weights) == self.sheet.length and shape.kind in ("long", "series"):
            own = weights[shape.rows.reshape(count, -1)]
            if not is_constant(own).all():
                raise InputError("The rows of one scenario must all have the same weight.")
            return np.fmax.reduce(own, axis=1)
        if len(weights) != count:
            raise InputError(f"There are {count:,} scenarios but {len(weights):,} weights.")
        return weights

    def worded(self, rows: Array) -> Array:
        """The row and the column of each cell that holds words, within a mask of the table's rows."""
        return np.argwhere(np.column_stack([c.worded for c in self.columns]) & rows[:, None])

    def no_number(self, row: int, at: int) -> InputError:
        return InputError(f"{self.sheet.cell(self.columns[at], row)} is not a number.")

    def place(self, rows: Array) -> str:
        """Of a mask of the table's rows."""
        if self.sheet.transposed:
            return f"{self.sheet.file}, column {listing(self.sheet.columns[0].cells[rows], 6)}"
        return self.sheet.place(self.columns[0].lines[rows])

    def _missing_codes(self) -> Iterator[str]:
        """Notes on a code such as −999. It may be a real number, so it is not dropped."""
        suspect, said = np.isin(self.numbers, _MISSING_CODES), 0
        for at in np.flatnonzero(suspect.any(axis=0)):
            column, coded = self.numbers[:, at], suspect[:, at]
            if len(rest := column[~coded & ~np.isnan(column)]) > 1 and said < 3:
                far = coded & (np.abs(column - np.median(rest)) > 2 * np.ptp(rest))
                if far.any():
                    said += 1
                    yield (
                        f"{self.place(far)}: {self.columns[at].heading} is {column[far][0]:.10g}, "
                        "which was read as a number; empty the cell if it stands for a missing value."
                    )


class _Rows(_Scenarios):
    """Each row is a scenario."""

    def values(self, rows: Array) -> Array:
        exact = self.numbers[:, : len(self.reading.exact)]
        if not self.reading.sources:
            return exact
        values = np.hstack([exact, self.reading.values(self.numbers, rows)])
        values[self.spoilt | np.zeros(len(values), dtype=bool)] = np.nan
        return values

    def beside(self) -> list[Column]:
        return [column for column in self.others if not (column.is_index and self.request.listed)]

    def data(self, weighing: list[Candidate]) -> Array:
        rows = np.ones(self.sheet.length, dtype=bool)
        if self.request.listed:
            for i, j in np.argwhere(np.isnan(self.numbers))[:1]:
                raise self.no_number(i, j)
            texts = [column for column in self.others if column.cells.dtype == object]
            if any(says_summary(text) for column in texts for text in set(column.texts)):
                self._note_doubts(np.logical_or(*self._summaries(weighing)))
            return rows
        dropped, doubtful = self._summaries(weighing)
        if dropped.any():
            self.notes.append(f"{self.place(dropped)}: left out as a summary of other rows.")
        self._note_doubts(doubtful)
        captions = self._captions(~dropped)
        if captions.any():
            self.notes.append(f"{self.place(captions)}: left out as text without numbers.")
        return ~dropped & ~captions

    def _captions(self, rows: Array) -> Array:
        """Rows of words above or below all numbers, such as units. Other words are mistakes."""
        numbered = np.flatnonzero(rows & ~np.isnan(self.numbers).all(axis=1))
        captions = np.zeros(len(rows), dtype=bool)
        for i, j in self.worded(rows):
            text = text_of(self.columns[j].cells[i])
            if not len(numbered) or numbered[0] <= i <= numbered[-1] or re.match(r"\W*\d", text):
                raise self.no_number(i, j)
            captions[i] = True
        return captions

    def _summaries(self, weighing: list[Candidate]) -> tuple[Array, Array]:
        weights = next((c for c in weighing if c.plain and c.meaning <= Meaning.COUNT), None)
        labels = [c.texts for c in self.others if weights is None or c is not weights.column]
        # A label may also stand in place of a variable's number.
        gapped = [
            c for c, own in zip(self.columns, self.numbers.T, strict=True) if np.isnan(own).any()
        ]
        labels += [["0" if is_gap(text) else text for text in column.texts] for column in gapped]
        return summary_rows(self.numbers, labels, weights and weights.values)

    def _note_doubts(self, doubtful: Array) -> None:
        if doubtful.any():
            self.notes.append(
                f"{self.place(doubtful)}: kept as a scenario; delete it if it is the total or the "
                "mean of other rows."
            )

    def left_out(self, mask: Array, total: int, why: str) -> Iterator[str]:
        if mask.any():
            if self.request.listed:
                raise InputError(f"{self.place(mask)}: the scenario is {why}.")
            yield f"{self.place(mask)}: left out {mask.sum():,} of {total:,} rows, {why}."


class _Groups(_Scenarios):
    """Each scenario is a column, or a group of rows."""

    @property
    def _by_column(self) -> bool:
        return self.reading.shape.kind == "columns"

    @property
    def _scenario_columns(self) -> Sequence[Column]:
        places = next(iter(self.reading.sources.values())).places
        return [self.sheet.columns[at] for at in places.flat]

    def values(self, rows: Array) -> Array:
        single = []
        for at, name in enumerate(self.reading.exact):
            own = self.numbers[rows.reshape(len(rows), -1), at]
            if not is_constant(own).all():
                raise InputError(
                    f"{self.sheet.file} gives {name} several values in one scenario, but the model "
                    f"takes one. To leave the column out, give columns={{{name!r}: None}}."
                )
            single.append(np.fmax.reduce(own, axis=1))
        return np.column_stack([*single, self.reading.values(self.numbers, rows)])

    def beside(self) -> list[Column]:
        shape, row = self.reading.shape, self.reading.weight_row
        if self._by_column:
            if row is None:
                return []
            cells = objects([column.cells[row] for column in self._scenario_columns])
            return [Column("probability", cells, np.full(len(cells), self.columns[0].lines[row]))]
        rows, found = shape.rows.reshape(len(shape.rows), -1), []
        keys = [self.sheet.columns[key.at] for key in shape.keys if key.at is not None]
        for column in self.others:
            meaning, plain = meaning_of(column.heading, self.request.names)
            if column in keys:
                found.append(column.take(rows[:, 0]))
            elif meaning == Meaning.NOTHING or column is self.given:
                continue
            elif is_constant(column.numbers[rows]).all():
                filled = np.argmax(~np.isnan(column.numbers[rows]), axis=1)
                found.append(column.take(rows[np.arange(len(rows)), filled]))
            elif plain and meaning <= Meaning.WEIGHT:
                self.notes.append(
                    f"The column '{column.heading}' does not weight the scenarios, because it "
                    "varies within them. They count as equally likely."
                )
        return found

    def data(self, weighing: list[Candidate]) -> Array:
        shape, used = self.reading.shape, np.zeros(self.sheet.length, dtype=bool)
        used[shape.rows.ravel()] = True
        for i, j in self.worded(used)[:1]:
            raise self.no_number(i, j)
        keyed = np.all([key.codes >= 0 for key in shape.keys], axis=0)
        stray = ~used & ~np.isnan(self.numbers).all(axis=1)
        stray &= ~keyed if shape.left_out else True
        stray[self.reading.weight_row or 0] &= self.reading.weight_row is None
        if stray.any():
            self.notes.append(f"{self.place(stray)}: left out, as part of no scenario.")
        if not shape.keys and not self._by_column and np.ptp(np.diff(self.columns[0].lines[used])):
            self.notes.append(
                f"{self.sheet.file} has empty lines among its values, which were passed over: "
                "write NA in any that stands for a missing value."
            )
        if shape.kind == "series" and not shape.evident:
            self.notes += self._unread_times()
        return np.ones(len(self._scenario_columns) if self._by_column else len(shape.rows), bool)

    def _unread_times(self) -> Iterator[str]:
        """A series without dates is cut from its first row, which may be in the middle of a day."""
        shape = self.reading.shape
        for key in shape.keys:
            if key.levels is None or key.levels.dtype != float or not key.axis.role.is_time:
                continue
            if key.levels[0] > key.levels[1] - key.levels[0]:
                yield (
                    f"The scenarios are counted from {key.axis.name} {key.axis.labels[0]}: if that "
                    "starts no day, week or year, delete the rows before one that does."
                )
        for column in [] if shape.keys else self.others:
            first = int(shape.rows.flat[0])
            text, role = column.texts[first], role_of_heading(column.heading)
            stamped = column.worded[first] and len(re.findall(r"[0-9]+", text)) > 1
            if stamped or (role is not None and role.is_time and not is_gap(text)):
                yield (
                    f"{self.sheet.cell(column, first)} was not read as a date, so the rows are cut "
                    "in their order from the first, and a gap goes unseen. Write dates in full, as "
                    "in 2024-01-31 13:00."
                )
                return

    def left_out(self, mask: Array, total: int, why: str) -> Iterator[str]:
        shape = self.reading.shape
        if self._by_column:
            labels = [column.heading for column in compress(self._scenario_columns, mask)]
        else:
            first = shape.rows.reshape(len(shape.rows), -1)[mask, 0]
            labels = [*(shape.left_out if why == "incomplete" else ()), *map(shape.label, first)]
        if why == "incomplete":
            why = "with a value missing or one too many"
        if labels:
            unit = shape.unit if shape.kind == "long" else "scenario"
            yield (
                f"{self.sheet.file}: left out {len(labels):,} of {total + len(shape.left_out):,} "
                f"{unit}s, {why} ({abridged(labels)})."
            )


def _holds_values(column: Column) -> bool:
    return column.cells.dtype == float and not column.is_index
