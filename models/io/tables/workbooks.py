"""The worksheet of an xlsx workbook that holds the data."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from ....core.errors import InputError, listing
from ....core.tables.cells import Row
from ....core.tables.headers import Header, Rows, header_by_layout, named_header, sheet_below
from ....core.tables.observations import Request
from ....core.tables.sheet import Sheet
from ..files import unzipped

_MOST_ROWS = 1_048_576
# A formula's element, when no value follows it. It only says that a closer look is needed.
_NO_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?!\s|<(?:\w+:)?v>[^<])")


def worksheet(file: str, content: bytes, request: Request) -> Sheet:
    """The first of the worksheets that give the most variables; a hidden one only as a last resort."""
    members = unzipped(file, content)  # Applies the limit on unpacked size.
    pages = _opened(file, content, values=True).worksheets
    rows = [Rows(file, _rows(file, page, values_only=True), title=page.title) for page in pages]
    headers = [named_header(own, request) for own in rows]
    filled = [bool(header and header.score[0]) for header in headers]
    if not any(filled):
        by_layout = [header_by_layout(own, request) for own in rows]
        filled = [header is not None for header in by_layout]
        headers = by_layout if any(filled) else headers
    if not pages:
        return Sheet(file, [])
    hidden = [page.sheet_state != "visible" for page in pages]

    def merit(at: int) -> tuple[Any, ...]:
        header: Header | None = headers[at]
        # A cover sheet may hold a few numbers too.
        sizeable = len(rows[at].head) > 1 and sum(map(len, rows[at].texts)) > 20
        return filled[at] and not hidden[at], filled[at], header.score if header else (), sizeable

    best = max(range(len(pages)), key=merit)
    sheet, title, notes = sheet_below(rows[best], headers[best]), pages[best].title, []
    passed = [
        f"'{page.title}'{' (hidden)' if hidden[at] else ''}"
        for at, page in enumerate(pages)
        if filled[at] and at != best
    ]
    if hidden[best]:
        notes.append(f"{file}: no visible worksheet has data, so the hidden '{title}' was read.")
    elif passed:
        notes.append(f"{file}: the worksheet '{title}' was read, and not {listing(passed)}.")
    if any(_NO_VALUE.search(text) for name, text in members.items() if "worksheets/" in name):
        notes += _uncalculated(file, content, pages[best])
    return replace(sheet, notes=(*notes, *sheet.notes))


def _opened(file: str, content: bytes, *, values: bool) -> Any:
    import openpyxl

    try:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    except Exception:
        raise InputError(f"{file} is not an xlsx workbook that can be read.") from None


def _rows(file: str, page: Any, *, values_only: bool) -> Iterator[Row]:
    page.reset_dimensions()
    rows: Iterable[Sequence[Any]] = page.iter_rows(values_only=values_only)
    try:
        yield from enumerate(itertools.islice(rows, _MOST_ROWS), 1)
    except Exception:  # openpyxl lets through whatever its XML parser raises.
        raise InputError(f"{file} is a damaged workbook.") from None


def _uncalculated(file: str, content: bytes, page: Any) -> Iterator[str]:
    """A program that writes a formula cannot calculate it, so its cell reads as empty."""
    written = _opened(file, content, values=False)[page.title]
    pairs = zip(*(_rows(file, own, values_only=False) for own in (written, page)), strict=False)
    cells = [
        formula.coordinate
        for (_, formulas), (_, values) in pairs
        for formula, value in zip(formulas, values, strict=False)
        # A formula that gives empty text has the type "str".
        if formula.data_type == "f" and value.value is None and value.data_type == "n"
    ]
    if cells:
        counted = "1 formula has" if len(cells) == 1 else f"{len(cells):,} formulas have"
        yield (
            f"{file}: {counted} no stored value, and so none could be read ({listing(cells, 6)}). "
            "Open the workbook in a spreadsheet program and save it."
        )
