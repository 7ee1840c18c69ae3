"""The numbers of a table, one column for each of a model's variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, one_of
from ....core.progress import checkpoint
from .cells import readings
from .sheets import Row, Sheet, find_sheet, key

WEIGHT = "weight"
DECIMALS = {"point": ".", "comma": ","}
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}


@dataclass(frozen=True, eq=False)
class Observations:
    rows: Array
    probabilities: Array | None = None
    notes: tuple[str, ...] = ()


def read_observations(
    file: str, content: bytes, names: Sequence[str], decimal: str | None = None
) -> Observations:
    """`decimal` is `point` or `comma`, for a file whose numbers could be read either way."""
    sheet = find_sheet(file, content, names)
    columns = []
    for name in names:
        found = sheet.column(name)
        if len(found) > 1:
            raise InputError(f"{file} has {len(found)} columns named {name}: keep one.")
        columns += found
    notes: list[str] = []
    rows = list(_data_rows(file, sheet, columns, notes))
    if not rows:
        raise InputError(f"{file} has a header but no rows of data.")
    numbers = _Numbers(
        file, sheet, None if decimal is None else DECIMALS[one_of("decimal", decimal, DECIMALS)]
    )
    values = numbers.read(rows, columns)
    weights = _weights(
        numbers, rows, [at for at in sheet.column(WEIGHT) if at not in columns], notes
    )
    return Observations(values, weights, tuple(notes))


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def _data_rows(file: str, sheet: Sheet, columns: list[int], notes: list[str]) -> Iterator[Row]:
    header, others = list(map(_text, sheet.header)), set(range(len(sheet.header))) - set(columns)
    for line, cells in sheet.rows:
        texts = list(map(_text, cells))
        if line % 10_000 == 0:
            checkpoint()
        if not any(texts) or texts == header or (texts[0].startswith("#") and not any(texts[1:])):
            continue
        if any(key(texts[at]).rstrip(":") in _SUMMARIES for at in others if at < len(texts)):
            notes.append(f"{file}, line {line} is a summary row, and was left out.")
            continue
        if sheet.delimiter and any(texts[len(header) :]):
            if len(header) > 1 or sheet.delimiter != ",":
                raise InputError(
                    f"{file}, line {line} has {len(texts)} cells under a header of {len(header)}: "
                    "put quotes round any number that holds a comma."
                )
            cells = [
                ",".join(cells)
            ]  # A single column has no delimiter, so this comma is a number's.
        yield line, [*cells, *[None] * (len(header) - len(cells))]


class _Numbers:
    """Reads cells under the one decimal mark that explains them all."""

    def __init__(self, file: str, sheet: Sheet, mark: str | None) -> None:
        self.file, self.sheet = file, sheet
        self.marks = {mark} if mark else set(DECIMALS.values())
        self.deciding_place = "the decimal option"

    def _place(self, line: int, column: int) -> str:
        unit = "line" if self.sheet.delimiter else "row"
        return f"{self.file}, {unit} {line}, column {self.sheet.header[column].strip()}"

    def read(self, rows: list[Row], columns: list[int]) -> Array:
        tables = {mark: np.empty((len(rows), len(columns))) for mark in DECIMALS.values()}
        for i, (line, cells) in enumerate(rows):
            if i % 10_000 == 0:
                checkpoint()
            for j, column in enumerate(columns):
                for mark, value in self._cell(cells[column], line, column).items():
                    tables[mark][i, j] = value
        if len(self.marks) == 1:
            return tables[next(iter(self.marks))]
        for i, j in np.argwhere(tables["."] != tables[","]):
            text = _text(rows[i][1][columns[j]])
            # 1.234 is a plain number, unless semicolons suggest that the point groups thousands.
            if "," in text or self.sheet.delimiter == ";":
                raise InputError(
                    f"{self._place(rows[i][0], columns[j])}: '{text}' is ambiguous, either "
                    f"{tables['.'][i, j]:g} or {tables[','][i, j]:g}. Set decimal to point or "
                    "comma."
                )
        return tables["."]

    def _cell(self, cell: Any, line: int, column: int) -> dict[str, float]:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return dict.fromkeys(self.marks, float(cell))
        text = _text(cell)
        found = readings(text)
        if not text:
            raise InputError(
                f"{self._place(line, column)} is empty: fill it in, or delete the row."
            )
        if not found:
            raise InputError(f"{self._place(line, column)}: '{text[:30]}' is not a number.")
        if not self.marks & set(found):
            raise InputError(
                f"{self._place(line, column)}: '{text}' has another decimal mark than "
                f"{self.deciding_place}."
            )
        if len(found) < len(self.marks):
            self.marks, self.deciding_place = set(found), f"'{text}' on line {line}"
        return found


def _weights(
    numbers: _Numbers, rows: list[Row], columns: list[int], notes: list[str]
) -> Array | None:
    """A `weight` column that sums to 1 is what `write_scenarios` leaves; any other is just data."""
    if len(columns) != 1:
        return None
    try:
        weights = numbers.read(rows, columns)[:, 0]
    except InputError:
        weights = np.zeros(1)
    if weights.min() < 0 or abs(weights.sum() - 1) > 0.02:
        notes.append("The column 'weight' does not sum to 1, so the rows count as equally likely.")
        return None
    if np.ptp(weights) > 0:
        notes.append("The column 'weight' gives the rows' probabilities.")
    return weights / weights.sum()
