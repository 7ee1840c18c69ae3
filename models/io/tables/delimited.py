"""Splitting lines of text into cells, so that a stray quote never swallows rows."""

import csv
from collections.abc import Iterator

from ....core.errors import InputError
from ....core.tables.cells import Row, is_gap, readings

_MOST_LINES_IN_A_CELL = 1000


def split_rows(file: str, lines: list[str], delimiter: str, strays: list[int]) -> Iterator[Row]:
    """The numbered rows. Lines whose quote had to be read as plain text are added to `strays`."""
    at = width = 0
    while at < len(lines):
        cells, span = _plain(lines[at], delimiter), 1
        if '"' in lines[at]:
            try:
                cells, span, stray = _quoted(lines, at, delimiter, width)
            except csv.Error as error:
                raise InputError(f"{file}, line {at + 1}: {error}; check its quotes.") from None
            strays += [at + 1] * stray
        yield at + 1, cells
        at, width = at + span, len(cells)


def _plain(line: str, delimiter: str) -> list[str]:
    return line.split(None if delimiter == " " else delimiter)


def _quoted(lines: list[str], at: int, delimiter: str, width: int) -> tuple[list[str], int, bool]:
    """The cells of the row that starts here, how many lines it spans, and if a quote is stray."""
    plain, spaces = _plain(lines[at], delimiter), delimiter != "\t"
    reader = csv.reader([lines[at], ""], delimiter=delimiter, skipinitialspace=spaces)
    cells = next(reader)
    if reader.line_num == 1:
        two_dittos = len(cells) < width == len(plain) and plain.count('"') > 1
        return plain if two_dittos else cells, 1, two_dittos
    alone = [*cells[:-1], *_plain(cells[-1], delimiter)]
    ahead = (lines[i] + "\n" for i in range(at, min(len(lines), at + _MOST_LINES_IN_A_CELL)))
    reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=spaces, strict=True)
    try:
        joined = next(reader)
    except csv.Error:
        return alone, 1, True
    inside = [_plain(line, delimiter) for line in lines[at + 1 : at + reader.line_num]]
    if any(_alike(alone, row) for row in inside):
        return alone, 1, True
    return joined, reader.line_num, False


def _alike(first: list[str], later: list[str]) -> bool:
    """Whether a line inside quotes is a row of its own: it has numbers where the first line has."""
    numeric = [at for at, cell in enumerate(first) if readings(cell)]
    if not numeric:
        return len(first) == len(later) > 1 and sum(map(bool, map(readings, later))) > 0
    below = [later[at] for at in numeric if at < len(later) and not is_gap(later[at])]
    return len(later) > numeric[-1] and bool(below) and all(map(readings, below))
