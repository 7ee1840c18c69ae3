"""The observations in a CSV, TSV or xlsx file, or in a DataFrame."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ....core.errors import InputError
from ....core.tables.frames import read_frame
from ....core.tables.headers import Rows, header_by_layout, named_header, sheet_below, splits_data
from ....core.tables.observations import Observations, Request
from ....core.tables.reader import read
from ....core.tables.sheet import Sheet
from ..files import CODE_PAGES, check_size, decoded, gunzipped
from .delimited import split_rows
from .workbooks import worksheet

_DELIMITERS = (",", ";", "\t", "|", " ")
# Commas and spaces also occur within cells, so they are the last to be believed.
_TELLING = "\t;|, "


def read_observations(
    file: str, content: bytes, names: Sequence[str], decimal: str | None = None, **more: Any
) -> Observations:
    """`decimal` is `point` or `comma`. `more` are the other fields of a `Request`."""
    request = Request(names, decimal=decimal, **more)
    return read(file_sheet(file, content, request), request)


def frame_observations(
    frame: pd.DataFrame, names: Sequence[str], decimal: str | None = None, **more: Any
) -> Observations:
    return read_frame(frame, Request(names, decimal=decimal, **more))


def file_sheet(file: str, content: bytes, request: Request) -> Sheet:
    check_size(file, len(content))
    content = gunzipped(file, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or protected Excel file: save it as .xlsx or .csv.")
    if content.startswith(b"PK\x03\x04"):
        return worksheet(file, content, request)
    splittings, named = [], []
    for rows in _splittings(file, content):
        splittings.append(rows)
        if header := named_header(rows, request):
            named.append((header, rows))
            if header.score[0] == len(request.names):
                break
    best = max(named, key=lambda pair: pair[0].score, default=None)
    if best is None or not best[0].score[0]:
        telling = [rows for rows in splittings if splits_data(rows)] or splittings[:1]
        delimiter = min((rows.delimiter for rows in telling), key=_TELLING.index)
        # These differ only in their code page.
        alike = [rows for rows in splittings if rows.delimiter == delimiter]
        found = [(own, rows) for rows in alike if (own := header_by_layout(rows, request))]
        best = max(found, key=lambda pair: pair[0].score, default=best)
    return sheet_below(splittings[0], None) if best is None else sheet_below(best[1], best[0])


def _splittings(file: str, content: bytes) -> Iterator[Rows]:
    seen = set()
    for code_page in CODE_PAGES:
        text = decoded(file, content, code_page)
        if text[:20_000] in seen:
            return
        seen.add(text[:20_000])
        lines = text.split("\n")
        for delimiter in _DELIMITERS:
            strays: list[int] = []
            yield Rows(file, split_rows(file, lines, delimiter, strays), delimiter, strays=strays)
