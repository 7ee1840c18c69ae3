"""Columns of cells as numbers, under the one decimal mark that explains them all."""

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, one_of
from ....core.progress import checkpoint
from .cells import Row, cell_readings, text_of
from .sheets import Sheet

DECIMALS = {"point": ".", "comma": ","}


def by_mark(rows: list[Row], columns: list[int]) -> dict[str, Array]:
    """The cells' values under each decimal mark; NaN where that gives no number."""
    tables = {mark: np.full((len(rows), len(columns)), np.nan) for mark in DECIMALS.values()}
    for i, (_, cells) in enumerate(rows):
        if i % 10_000 == 0:
            checkpoint()
        for j, column in enumerate(columns):
            for mark, value in cell_readings(cells[column]).items():
                tables[mark][i, j] = value
    return tables


def read_numbers(
    sheet: Sheet, rows: list[Row], columns: list[int], decimal: str | None, notes: list[str]
) -> Array:
    """NaN stands for a cell that is no number under either mark."""
    tables = by_mark(rows, columns)
    blank = np.isnan(tables["."]) & np.isnan(tables[","])

    def cell(i: int, j: int) -> str:
        line, cells = rows[i]
        text = text_of(cells[columns[j]])
        return f"{sheet.place(line)}, column {sheet.header[columns[j]]}: '{text}'"

    # For each mark, the first cell that rules it out.
    against = {m: np.argwhere(np.isnan(table) & ~blank)[:1].tolist() for m, table in tables.items()}
    if decimal is not None:
        mark = DECIMALS[one_of("decimal", decimal, DECIMALS)]
        for i, j in against[mark]:
            raise InputError(f"{cell(i, j)} has another decimal mark than the decimal option.")
        return tables[mark]
    if all(against.values()):
        (i, j), later = sorted(against["."] + against[","])
        raise InputError(
            f"{cell(*later)} has another decimal mark than '{text_of(rows[i][1][columns[j]])}' "
            f"on line {rows[i][0]}."
        )
    differ = (tables["."] != tables[","]) & ~blank
    if any(against.values()) or not differ.any():
        return tables["," if against["."] else "."]
    i, j = np.argwhere(differ)[0]
    point, comma = tables["."][i, j], tables[","][i, j]
    has_point = point < comma if point > 0 else point > comma
    if has_point and sheet.delimiter == "," and len(sheet.header) > 1:
        return tables["."]
    mark = _mark_by_size(tables, differ) or _mark_elsewhere(sheet, rows, columns)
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


def shown_mark(sheet: Sheet, rows: list[Row]) -> str | None:
    """The mark that the table's columns agree on, or else that its delimiter leaves."""
    return _mark_elsewhere(sheet, rows, []) or ("." if sheet.delimiter == "," else None)


def _mark_elsewhere(sheet: Sheet, rows: list[Row], columns: list[int]) -> str | None:
    """The mark that the table's other columns show, if they agree."""
    others = [at for at in range(len(sheet.header)) if at not in columns]
    found = (cell_readings(cells[at]) for _, cells in rows[:1000] for at in others)
    votes = {mark for marks in found if len(marks) == 1 for mark in marks}
    return votes.pop() if len(votes) == 1 else None
