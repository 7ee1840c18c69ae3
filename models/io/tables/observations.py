"""The numbers of a table, one column for each of the variables that it gives."""

import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....core.arrays import Array
from ....core.errors import InputError, listing
from ....core.headings import Meaning, columns_of, key, words
from ....core.progress import checkpoint
from ....core.tables.observations import Observations
from .cells import Row, cell_readings, is_gap, text_of
from .decimals import DECIMALS as DECIMALS
from .decimals import read_numbers
from .sheets import Sheet, file_sheet, frame_sheet
from .summaries import summary_rows
from .weights import Candidate, candidates, weighting

_MISSING_CODES = [-99, -99.9, -99.99, -999.9] + [
    s * (10**k - 1) for k in range(3, 10) for s in (1, -1)
]


def read_observations(
    file: str, content: bytes, names: Sequence[str], decimal: str | None = None
) -> Observations:
    """`decimal` is `point` or `comma`, for a file whose numbers could be read either way."""
    return _observations(file_sheet(file, content, names), names, decimal)


def frame_observations(
    frame: pd.DataFrame, names: Sequence[str], decimal: str | None = None
) -> Observations:
    return _observations(frame_sheet(frame, names), names, decimal)


def _observations(sheet: Sheet, names: Sequence[str], decimal: str | None) -> Observations:
    if not sheet.header:
        raise InputError(f"{sheet.file} is empty.")
    found, notes = columns_of(sheet.header, names), list(sheet.notes)
    rows = list(_data_rows(sheet)) if found else []
    given = _given_columns(sheet, rows, found, names, notes)
    columns = list(given.values())
    others = [at for at in range(len(sheet.header)) if at not in columns]
    values = read_numbers(sheet, rows, columns, decimal, notes)
    weighing = candidates(sheet, rows, others, names, decimal)
    data = _without_summaries(sheet, rows, columns, values, weighing, notes)
    data &= ~_captions(sheet, rows, columns, values, data, notes)
    complete = data & ~np.isnan(values).any(axis=1)
    weights, said = weighting(weighing, rows, data, complete) if complete.any() else (None, [])
    if weights is not None:
        complete &= ~np.isnan(weights)
    kept = complete if weights is None else complete & (weights > 0)
    if not kept.any():
        raise InputError(f"{sheet.file} has no complete row of {listing(given, 8)} to use.")
    for mask, what in ((data & ~complete, "incomplete"), (complete & ~kept, "of weight 0")):
        if mask.any():
            notes.append(
                f"{_place(sheet, rows, mask)}: left out {mask.sum():,} of {data.sum():,} rows, {what}."
            )
    if sheet.strays:
        notes.append(f"{sheet.place(*sheet.strays)}: a stray quote was read as plain text.")
    notes += _missing_codes(sheet, rows, list(given), values, kept)
    probabilities = None if weights is None else weights[kept] / weights[kept].sum()
    return Observations(tuple(given), values[kept], probabilities, (*notes, *said))


def _missing_codes(
    sheet: Sheet, rows: list[Row], names: list[str], values: Array, kept: Array
) -> Iterator[str]:
    """Notes on a code such as −999. It may be a real number, so it is not dropped."""
    for name, column in zip(names, values.T, strict=True):
        coded = kept & np.isin(column, _MISSING_CODES)
        if coded.any() and len(rest := column[kept & ~coded]) > 1:
            far = coded & (np.abs(column - np.median(rest)) > 2 * np.ptp(rest))
            if far.any():
                yield (
                    f"{_place(sheet, rows, far)}: {name} is {column[far][0]:.10g}, which was read as "
                    "a number; empty the cell if it stands for a missing value."
                )


def _place(sheet: Sheet, rows: list[Row], mask: Array) -> str:
    return sheet.place(*(rows[i][0] for i in np.flatnonzero(mask)))


def _data_rows(sheet: Sheet) -> Iterator[Row]:
    header = sheet.header
    for line, cells in sheet.rows:
        texts = list(map(text_of, cells))
        if line % 10_000 == 0:
            checkpoint()
        if not any(texts) or texts == header:
            continue
        if texts[0].startswith("#") and not any(texts[1:]) and not is_gap(texts[0]):
            continue
        if sheet.delimiter and any(texts[len(header) :]):
            if len(header) > 1 or sheet.delimiter != ",":
                # After a stray quote, the delimiters of its text make further cells.
                if line not in sheet.strays or cell_readings(texts[len(header) - 1]):
                    raise InputError(
                        f"{sheet.place(line)} has {len(texts)} cells under a header of "
                        f"{len(header)}: put quotes round any number that holds a comma."
                    )
            else:
                # A single column has no delimiter, so this comma is a number's.
                cells = [",".join(cells)]
        yield line, [*cells, *[None] * (len(header) - len(cells))]


def _given_columns(
    sheet: Sheet,
    rows: list[Row],
    found: dict[str, list[int]],
    names: Sequence[str],
    notes: list[str],
) -> dict[str, int]:
    """The column of each variable that has one. A heading that nearly names another is an error."""
    file, taken = sheet.file, {at for columns in found.values() for at in columns}
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{file} has {len(columns)} columns named {name}: keep one.")
    absent = [name for name in names if name not in found]
    spare = [
        title
        for at, title in enumerate(sheet.header if absent else ())
        if at not in taken and (not rows or any(cell_readings(row[at]) for _, row in rows[:100]))
    ]
    for name in absent:
        if meant := next((title for title in spare if _resembles(title, name)), None):
            raise InputError(
                f"{file} has no column for {name}: is '{meant[:60]}' meant? Rename it, either way."
            )
    stems = {name.partition("[")[0] for name in absent if "[" in name}
    if beyond := [title for title in spare if "[" in title and title.partition("[")[0] in stems]:
        raise InputError(
            f"{file} has a column {beyond[0][:60]}, which the model lacks, and none for "
            f"{listing(absent, 3)}: entries are counted from 0."
        )
    if not found:
        shown = listing((title[:30] for title in sheet.header), 8)
        raise InputError(f"{file} has no column for {listing(names, 8)}: its header reads {shown}.")
    if not rows:
        raise InputError(f"{file} has a header but no rows of data.")
    given = {
        name: at
        for name, (at,) in found.items()
        if not all(is_gap(text_of(cells[at])) for _, cells in rows)
    }
    if not given:
        raise InputError(f"{file} has no numbers under {listing(found, 8)}.")
    if rest := [name for name in names if name not in given]:
        unused = listing((f"'{title[:30]}'" for title in spare), 8)
        notes.append(
            f"{file} gives no values for {listing(rest, 8)}, whose distribution stays as it was, "
            "independent of the data" + (f" (no variable is called {unused})." if spare else ".")
        )
    return given


def _resembles(title: str, name: str) -> bool:
    """Whether a heading is the name misspelt or with a word added; d1 and d2 just differ."""
    numbers = re.findall(r"\d+", title), re.findall(r"\d+", name)
    if all(numbers) and numbers[0] != numbers[1]:
        return False
    if len(name) > 2 and words(name) and set(words(name)) <= set(words(title)):
        return True
    return difflib.SequenceMatcher(None, key(title[:200]), key(name)).ratio() >= 0.75


def _without_summaries(
    sheet: Sheet,
    rows: list[Row],
    columns: list[int],
    values: Array,
    weighing: list[Candidate],
    notes: list[str],
) -> Array:
    weights = next((c for c in weighing if c.plain and c.meaning <= Meaning.COUNT), None)
    # A label may also stand in place of a variable's number.
    worded = [at for j, at in enumerate(columns) if np.isnan(values[:, j]).any()]
    skipped = {*columns, weights and weights.at}
    labels = [
        [text_of(cells[at]) for _, cells in rows]
        for at in range(len(sheet.header))
        if at not in skipped
    ] + [
        [text if not is_gap(text := text_of(cells[at])) else "0" for _, cells in rows]
        for at in worded
    ]
    dropped, doubtful = summary_rows(values, labels, weights and weights.values)
    if dropped.any():
        notes.append(f"{_place(sheet, rows, dropped)}: left out as a summary of other rows.")
    if doubtful.any():
        notes.append(
            f"{_place(sheet, rows, doubtful)}: kept as a scenario; delete it if it is the total or "
            "the mean of other rows."
        )
    return ~dropped


def _captions(
    sheet: Sheet, rows: list[Row], columns: list[int], values: Array, data: Array, notes: list[str]
) -> Array:
    """Rows of words above or below all numbers, such as units. Other words are mistakes."""
    numbered = np.flatnonzero(data & ~np.isnan(values).all(axis=1))
    captions = np.zeros(len(rows), dtype=bool)
    for i, j in np.argwhere(np.isnan(values) & data[:, None]):
        line, cells = rows[i]
        if is_gap(text := text_of(cells[columns[j]])):
            continue
        if not len(numbered) or numbered[0] <= i <= numbered[-1] or re.match(r"\W*\d", text):
            raise InputError(
                f"{sheet.place(line)}, column {sheet.header[columns[j]]}: '{text[:30]}' is not a "
                "number."
            )
        captions[i] = True
    if captions.any():
        notes.append(f"{_place(sheet, rows, captions)}: left out as text without numbers.")
    return captions
