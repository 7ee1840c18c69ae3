"""Finding the table in a CSV, TSV, xlsx or DataFrame: the header that names the model's variables."""

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import pandas as pd

from ....core.errors import InputError, listing
from ....core.headings import bare, columns_of, key
from ..files import CODE_PAGES, check_size, decoded, gunzipped, unzipped
from .cells import Row, cell_readings, text_of
from .delimited import split_rows

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100
_MOST_ROWS = 1_048_576


@dataclass
class Sheet:
    """A header and the numbered rows below it. `delimiter` is empty unless the file is text."""

    file: str
    rows: Iterator[Row]
    delimiter: str = ""
    header: list[str] = field(default_factory=list)
    #: The worksheet's name, in a workbook.
    title: str = ""
    hidden: bool = False
    #: The lines with a stray quote, among the rows that were read so far.
    strays: list[int] = field(default_factory=list)
    notes: tuple[str, ...] = ()

    def place(self, *lines: int) -> str:
        unit = ("line" if self.delimiter else "row") + "s" * (len(lines) > 1)
        return f"{self.file}, {unit} {listing(lines, 6)}"


def file_sheet(file: str, content: bytes, names: Sequence[str]) -> Sheet:
    check_size(file, len(content))
    content = gunzipped(file, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or protected Excel file: save it as .xlsx or .csv.")
    if content.startswith(b"PK\x03\x04"):
        return _worksheet(file, content, names)
    best = None
    for sheet in _splittings(file, content):
        found = _headed(sheet, names)
        best = found if best is None or found[0] > best[0] else best
        if best[0][0] == len(names):
            break
    assert best is not None
    return best[1]


def frame_sheet(frame: pd.DataFrame, names: Sequence[str]) -> Sheet:
    """Rows count from 0. An index that is more than a numbering becomes a column."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        repeated = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
    levels = [(-1, list(frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = ([float(c) if isinstance(c, Decimal) else c for c in row] for row in cells)
    return _headed(Sheet("the DataFrame", itertools.chain(levels, enumerate(rows))), names)[1]


def _headed(sheet: Sheet, names: Sequence[str]) -> tuple[tuple[int, int], Sheet]:
    """The sheet from its likeliest header on, and how many variables have numbers and a heading.

    A title may name a variable too, but the real header stands between it and the numbers.
    """
    head = list(itertools.islice(sheet.rows, 2 * _HEADER_WITHIN))
    texts, keys = [list(map(text_of, cells)) for _, cells in head], set(map(key, names))
    naming = [
        at
        for at, row in enumerate(texts[:_HEADER_WITHIN])
        if any(key(title) in keys or bare(title) in keys for title in row)
    ]
    best, start = (0, 0), next((at for at, row in enumerate(texts) if any(row)), None)
    for at, end in itertools.pairwise([*naming, len(head)]):
        columns = [found[0] for found in columns_of(texts[at], names).values()]
        below = [cells for _, cells in head[at + 1 : end]]
        filled = sum(any(c < len(row) and cell_readings(row[c]) for row in below) for c in columns)
        if (filled, len(columns)) > best:
            best, start = (filled, len(columns)), at
    if start is None:
        return (0, -1), sheet
    rows = itertools.chain(head[start + 1 :], sheet.rows)
    return best, replace(sheet, header=texts[start], rows=rows)


def _splittings(file: str, content: bytes) -> Iterator[Sheet]:
    seen = set()
    for code_page in CODE_PAGES:
        text = decoded(file, content, code_page)
        if text[:20_000] in seen:
            return
        seen.add(text[:20_000])
        lines = text.split("\n")
        for delimiter in _DELIMITERS:
            strays: list[int] = []
            yield Sheet(file, split_rows(file, lines, delimiter, strays), delimiter, strays=strays)


def _worksheet(file: str, content: bytes, names: Sequence[str]) -> Sheet:
    """The first of the worksheets that give the most variables; a hidden one only as a last resort."""
    found = [_headed(sheet, names) for sheet in _worksheets(file, content)]
    if not found:
        return Sheet(file, iter(()))
    best = max(found, key=lambda pair: (pair[0][0] > 0 and not pair[1].hidden, pair[0]))[1]
    others = [sheet for (filled, _), sheet in found if filled and sheet is not best]
    if best.hidden:
        note = f"{file}: no visible worksheet has data, so the hidden '{best.title}' was read."
        return replace(best, notes=(note,))
    passed = listing(f"'{sheet.title}'" + " (hidden)" * sheet.hidden for sheet in others)
    note = f"{file}: the worksheet '{best.title}' was read, and not {passed}."
    return replace(best, notes=(note,) * bool(others))


def _worksheets(file: str, content: bytes) -> Iterator[Sheet]:
    import openpyxl

    unzipped(file, content)  # Applies the limit on unpacked size.
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception:
        raise InputError(f"{file} is not an xlsx workbook that can be read.") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows = _sheet_rows(file, sheet.iter_rows(values_only=True))
        yield Sheet(file, rows, title=sheet.title, hidden=sheet.sheet_state != "visible")


def _sheet_rows(file: str, rows: Iterable[Sequence[Any]]) -> Iterator[Row]:
    try:
        yield from enumerate(itertools.islice(rows, _MOST_ROWS), 1)
    except Exception:  # openpyxl lets through whatever its XML parser raises.
        raise InputError(f"{file} is a damaged workbook.") from None
