"""Columns of cells as numbers, under the one decimal mark that explains them all."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError, one_of
from .cells import cell_readings, text_of
from .sheet import Column, Sheet

DECIMALS = {"point": ".", "comma": ","}


def read_numbers(
    sheet: Sheet, columns: Sequence[Column], decimal: str | None, notes: list[str]
) -> Array:
    """NaN stands for a cell that is no number under either mark."""
    given = None if decimal is None else DECIMALS[one_of("decimal", decimal, DECIMALS)]
    if all(column.cells.dtype == float for column in columns):
        return np.column_stack([column.numbers for column in columns])
    tables = {mark: np.column_stack([c.by_mark[mark] for c in columns]) for mark in ".,"}
    blank = np.isnan(tables["."]) & np.isnan(tables[","])

    def cell(i: int, j: int) -> str:
        return sheet.cell(columns[j], i)

    # For each mark, the first cell that rules it out.
    against = {m: np.argwhere(np.isnan(table) & ~blank)[:1].tolist() for m, table in tables.items()}
    if given is not None:
        for i, j in against[given]:
            raise InputError(f"{cell(i, j)} has another decimal mark than the decimal option.")
        return tables[given]
    if all(against.values()):
        (i, j), later = sorted(against["."] + against[","])
        raise InputError(
            f"{cell(*later)} has another decimal mark than '{text_of(columns[j].cells[i])}' "
            f"on line {columns[j].lines[i]}."
        )
    differ = (tables["."] != tables[","]) & ~blank
    if any(against.values()) or not differ.any():
        return tables["," if against["."] else "."]
    i, j = np.argwhere(differ)[0]
    point, comma = tables["."][i, j], tables[","][i, j]
    has_point = point < comma if point > 0 else point > comma
    if has_point and sheet.delimiter == "," and len(sheet.header) > 1:
        return tables["."]
    others = [column for column in sheet.columns if column not in columns]
    mark = _mark_by_size(tables, differ) or _agreed_mark(others)
    # 1.234 is a plain number, unless semicolons suggest that the point groups thousands.
    if mark is None and (not has_point or sheet.delimiter == ";"):
        raise InputError(
            f"{cell(i, j)} is ambiguous, either {point:g} or {comma:g}. Set decimal to point or "
            "comma."
        )
    values, other = (tables[","], "point") if mark == "," else (tables["."], "comma")
    notes.append(f"{cell(i, j)} is read as {values[i, j]:g}; if it is not, set decimal to {other}.")
    return values


def _mark_by_size(tables: dict[str, Array], differ: Array) -> str | None:
    """Beside 950, 1.200 is twelve hundred; beside 2, it is not."""
    votes = set()
    for j in np.flatnonzero(differ.any(axis=0)):
        plain = np.abs(tables["."][~differ[:, j], j])
        plain = plain[plain > 0]
        for mark, table in tables.items() if len(plain) else ():
            if 1 / 20 < np.median(np.abs(table[differ[:, j], j])) / np.median(plain) < 20:
                votes.add(mark)
    return votes.pop() if len(votes) == 1 else None


def shown_mark(sheet: Sheet) -> str | None:
    """The mark that the table's columns agree on, or else that its delimiter leaves."""
    return _agreed_mark(sheet.columns) or ("." if sheet.delimiter == "," else None)


def _agreed_mark(columns: Sequence[Column]) -> str | None:
    texts = (column for column in columns if column.cells.dtype == object)
    found = (cell_readings(cell) for column in texts for cell in column.cells[:1000])
    votes = {mark for marks in found if len(marks) == 1 for mark in marks}
    return votes.pop() if len(votes) == 1 else None
