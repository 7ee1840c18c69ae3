"""Finding the table in a CSV, TSV or xlsx file: the header that names the model's variables."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ....core.errors import InputError, listing
from ..files import CODE_PAGES, check_size, decoded, gunzipped, unzipped

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100
_MOST_ROWS = 1_048_576

Row = tuple[int, Sequence[Any]]


@dataclass
class Sheet:
    """A header and the numbered rows below it. `delimiter` is empty for a workbook."""

    header: list[str]
    rows: Iterator[Row]
    delimiter: str

    def column(self, name: str) -> list[int]:
        """Where a variable stands. A unit in brackets after its name is allowed."""
        exact = [at for at, title in enumerate(self.header) if title.strip() == name]
        loose = [at for at, title in enumerate(self.header) if key(title) == key(name)]
        bare = [
            at
            for at, title in enumerate(self.header)
            if key(re.sub(r"\s*\(.*\)\s*$", "", title[:200])) == key(name)
        ]
        return exact or loose or bare


def key(title: str) -> str:
    plain = unicodedata.normalize("NFKC", title).casefold().replace("\u200b", "")
    return re.sub(r"[\s_]+", " ", plain).strip(" '\"#")


def find_sheet(file: str, content: bytes, names: Sequence[str]) -> Sheet:
    check_size(file, len(content))
    content = gunzipped(file, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or protected Excel file: save it as .xlsx or .csv.")
    ways = (
        _worksheets(file, content)
        if content.startswith(b"PK\x03\x04")
        else _splittings(file, content)
    )
    nearest: list[str] = []
    best, missing = -1, list(names)
    for delimiter, rows in ways:
        for _, cells in itertools.islice(rows, _HEADER_WITHIN):
            sheet = Sheet(["" if cell is None else str(cell) for cell in cells], rows, delimiter)
            titles = {key(re.sub(r"\s*\(.*\)\s*$", "", t[:200])) for t in sheet.header} | set(
                map(key, sheet.header)
            )
            absent = [name for name in names if key(name) not in titles]
            if not absent:
                return sheet
            if len(names) - len(absent) > best and any(sheet.header):
                best, missing, nearest = len(names) - len(absent), absent, sheet.header
    if best < 0:
        raise InputError(f"{file} is empty.")
    close = difflib.get_close_matches(missing[0], [title.strip() for title in nearest], 1)
    hint = (
        f"is '{close[0]}' meant?"
        if close
        else f"its header reads {listing((t[:30] for t in nearest), 8)}."
    )
    raise InputError(f"{file} has no column for {listing(missing, 8)}: {hint}")


def _splittings(file: str, content: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    seen = set()
    for code_page in CODE_PAGES:
        text = decoded(file, content, code_page)
        if text[:20_000] in seen:
            return
        seen.add(text[:20_000])
        for delimiter in _DELIMITERS:
            yield delimiter, _csv_rows(file, text, delimiter)


def _csv_rows(file: str, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{file}, line {reader.line_num}: {error}; check its quotes.") from None


def _worksheets(file: str, content: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    import openpyxl

    unzipped(file, content)  # Applies the limit on unpacked size.
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception:
        raise InputError(f"{file} is not an xlsx workbook that can be read.") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        yield "", _sheet_rows(file, sheet.iter_rows(values_only=True))


def _sheet_rows(file: str, rows: Iterable[Sequence[Any]]) -> Iterator[Row]:
    try:
        yield from enumerate(itertools.islice(rows, _MOST_ROWS), 1)
    except Exception:  # openpyxl lets through whatever its XML parser raises.
        raise InputError(f"{file} is a damaged workbook.") from None
