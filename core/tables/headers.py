"""Finding a table among the rows of a file: where its header is, and where it ends."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..progress import checkpoint
from .cells import Row, cell_readings, is_gap, text_of
from .headings import bare, columns_of, key
from .labels import role_of_heading
from .observations import Request
from .parameters import arrays_of
from .sheet import Column, Sheet, objects
from .sources import mentions
from .times import MONTH_AND_YEAR, is_time

# The header is sought in this many rows, and as many again show what the data look like.
_HEADER_WITHIN = 100
_NUMBER, _TIME, _WORDS, _GAP = "number", "time", "words", ""


@dataclass
class Rows:
    """The numbered rows of a file or a worksheet. `delimiter` is empty unless it is text."""

    file: str
    rest: Iterator[Row]
    delimiter: str = ""
    #: The worksheet's name, in a workbook.
    title: str = ""
    #: The lines with a stray quote, among the rows that were read so far.
    strays: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.head = list(itertools.islice(self.rest, 2 * _HEADER_WITHIN))
        self.texts = [list(map(text_of, cells)) for _, cells in self.head]


@dataclass(frozen=True)
class Header:
    """`start` is the first row below it. Of two headers, the one with the higher score is likelier."""

    headings: list[str]
    start: int
    score: tuple[int, ...]
    #: The rows that it stands in.
    lines: Sequence[list[str]] = ()


def named_header(rows: Rows, request: Request) -> Header | None:
    """The row that names most variables, or chosen columns, with numbers below them.

    A title may name a variable too, but the real header stands between it and the numbers.
    """
    chosen = [choice for choice in request.columns.values() if isinstance(choice, str)]
    names = [*request.names, *chosen]
    keys, best = set(map(key, names)), None
    naming = [
        at
        for at, row in enumerate(rows.texts[:_HEADER_WITHIN])
        if any(key(title) in keys or bare(title) in keys for title in row if not _is_number(title))
    ]
    for at, end in itertools.pairwise([*naming, len(rows.head)]):
        columns = [found[0] for found in columns_of(rows.texts[at], names).values()]
        below = [cells for _, cells in rows.head[at + 1 : end]]
        filled = sum(any(c < len(row) and cell_readings(row[c]) for row in below) for c in columns)
        if best is None or (filled, len(columns)) > best.score:
            best = Header(rows.texts[at], at + 1, (filled, len(columns)), [rows.texts[at]])
    return best


def _is_number(text: str) -> bool:
    return bool(cell_readings(text))


def _kind(text: str) -> str:
    if _is_number(text):
        return _NUMBER
    return _GAP if is_gap(text) else _TIME if is_time(text) else _WORDS


def splits_data(rows: Rows) -> bool:
    """Whether most rows with digits fall into several cells, of which one is a number."""
    data = [row for row in rows.texts if any(char.isdigit() for text in row for char in text)]
    split = sum(len(row) > 1 and any(map(_is_number, row)) for row in data)
    return 2 * split > len(data) or split > 2


def header_by_layout(rows: Rows, request: Request) -> Header | None:
    """The row above the first one that looks like the data. Without one, columns get numbers.

    The score counts the Parameters that the headings or the title name.
    """
    kinds = [list(map(_kind, row)) for row in rows.texts]
    numbered = [own for own in kinds if _NUMBER in own]
    if not numbered:
        return None
    columns = itertools.zip_longest(*numbered, fillvalue=_GAP)
    counts = [Counter(column) for column in columns]
    usual = [max((_NUMBER, _TIME, _WORDS), key=own.__getitem__) for own in counts]
    values = [at for at, own in enumerate(counts) if 2 * own[_NUMBER] > len(numbered)]
    values = values or [at for at, kind in enumerate(usual) if kind == _NUMBER]

    def is_data(at: int) -> bool:
        pairs = list(zip(kinds[at], usual, strict=False))
        fits = all(own in (kind, _GAP) or kind == _WORDS for own, kind in pairs)
        return fits and _NUMBER in kinds[at] and len(kinds[at]) > max(values, default=0) / 2

    start = next(filter(is_data, range(len(kinds))), kinds.index(numbered[0]))
    lines = [at for at in range(start) if _could_head(rows, at, values)]
    if not lines and _is_numbering(rows.texts[start], values):
        lines, start = [start], start + 1
    arrays = [array.name for array in arrays_of(request.names, request.stages)][:20]

    def evidence(texts: Sequence[str]) -> int:
        labels = sum(bool(role_of_heading(text)) and len(text) > 1 for text in texts[:20])
        return labels + sum(any(mentions(text, name) for text in texts) for name in arrays)

    if not lines:
        headings = [f"column {at + 1}" for at in range(len(usual))]
        return Header(headings, start, (evidence([rows.title]),))
    at = lines[-1]
    if at - 1 in lines and _is_units(rows.texts[at], rows.texts[at - 1], evidence):
        at -= 1
    headings, own = _with_groups(rows.texts, at, values), [rows.texts[at]]
    width = Counter(map(len, numbered)).most_common(1)[0][0]
    if rows.delimiter and len(headings) == width - 1 > 1:
        # R writes no heading above the names of the rows.
        headings = ["", *headings]
    return Header(headings, at + 1, (evidence([rows.title, *headings]),), own)


def _could_head(rows: Rows, at: int, values: list[int]) -> bool:
    """Whether the row has words, times or a numbering above most columns of numbers."""
    row = rows.texts[at]
    # In a file of one column, a decimal comma makes two cells of the data.
    if len(row) == 1 and rows.delimiter == "," and values[-1:] == [1] and row[0]:
        return True
    cells = [row[place] for place in values if place < len(row) and row[place]]
    numbers = [text for text in cells if _is_number(text)]
    # Numbers in a header repeat once for each group of columns, and a few groups are usual.
    whole = all(text.isdigit() for text in numbers) and len(set(numbers)) >= len(numbers) / 8
    # The first column of numbers may be an index, which often has no heading.
    filled = 2 * len(cells) > len(values) or (
        len(values) == 2 and cells == row[values[1] :][:1] != []
    )
    return filled and not row[0].startswith("# ") and (whole or _rises(numbers))


def _rises(texts: list[str]) -> bool:
    steps = np.diff([min(cell_readings(text).values()) for text in texts])
    return len(steps) > 1 and bool(np.allclose(steps, steps[0]) and steps[0] > 0)


def _is_numbering(row: list[str], values: list[int]) -> bool:
    """Whether the first row reads 1, 2, 3, … or 01.2024, 02.2024, … over the columns of values."""
    cells = [row[at] for at in values if at < len(row) and row[at]]
    if len(cells) > 2 and all(re.fullmatch(MONTH_AND_YEAR, text) for text in cells):
        return True
    if not all(text.isdigit() for text in cells) or len(cells) < 2:
        return False
    unheaded = len(cells) < len(row)
    return bool((np.diff(list(map(int, cells))) == 1).all()) and (len(cells) > 2 or unheaded)


def _is_units(row: list[str], above: list[str], evidence: Callable[[list[str]], int]) -> bool:
    """Whether the row only adds to the header above it, as MW does below wind."""
    own, upper = ([text for text in texts if text] for texts in (row, above))
    if len(set(upper)) < len(upper) or len(upper) < len(own):
        return False
    bracketed = all(text[0] in "[(" for text in own)
    return bracketed or len(set(own)) < len(own) or evidence(above) > evidence(row)


def _with_groups(texts: list[list[str]], at: int, values: list[int]) -> list[str]:
    """Headings that repeat are completed by those of their groups above, which may be merged cells."""
    row = texts[at]
    own = [row[place] for place in values if place < len(row)]
    if len(set(own)) == len(own) or not at or sum(map(bool, texts[at - 1])) < 2:
        return row
    groups = itertools.accumulate(
        [*texts[at - 1], *[""] * len(row)], lambda before, text: text or before
    )
    return [f"{group} {text}".strip() for group, text in zip(groups, row, strict=False)]


def sheet_below(rows: Rows, header: Header | None) -> Sheet:
    """The first table only. A header that comes again in the same table is passed over."""
    if header is None:
        start = next((at for at, row in enumerate(rows.texts) if any(row)), None)
        if start is None:
            return Sheet(rows.file, [])
        header = Header(rows.texts[start], start + 1, (), [rows.texts[start]])
    above = " ".join(
        text for row in rows.texts[max(0, header.start - 4) : header.start - 1] for text in row
    )
    sheet = Sheet(rows.file, [], rows.delimiter, f"{rows.title} {above}")
    tables, notes = _tables(itertools.chain(rows.head[header.start :], rows.rest), header), []
    if len(tables) > 1:
        notes.append(
            f"{rows.file} holds {len(tables)} tables, and only the first was read: the next starts "
            f"at {sheet.place([tables[1][0][0]]).removeprefix(f'{rows.file}, ')}."
        )
    data = [(line, _fitted(sheet, rows, header, line, cells)) for line, cells in tables[0]]
    if strays := sorted(set(rows.strays) & {line for line, _ in data}):
        notes.append(f"{sheet.place(strays)}: a stray quote was read as plain text.")
    lines = np.array([line for line, _ in data], dtype=int)
    cells = zip(*(own for _, own in data), strict=True) if data else [()] * len(header.headings)
    columns = [
        Column(h, objects(own), lines) for h, own in zip(header.headings, cells, strict=True)
    ]
    if (gap := _gap_between_tables(columns)) is not None:
        columns = columns[:gap]
        notes.append(
            f"{rows.file} holds tables side by side, and only the first was read: it ends at the "
            f"empty column {gap + 1}."
        )
    return Sheet(rows.file, columns, rows.delimiter, sheet.title, tuple(notes))


def _gap_between_tables(columns: Sequence[Column]) -> int | None:
    """The first empty column after which several headings follow, and none is new."""
    for at, column in enumerate(columns):
        if not column.heading and column.is_empty:
            later = {own.heading for own in columns[at:]} - {""}
            if len(later) > 1 and later <= {own.heading for own in columns[:at]}:
                return at
    return None


def _tables(rows: Iterator[Row], header: Header) -> list[list[Row]]:
    """A new table starts at a header that has a title or an empty line above it.

    Files that were joined end to end repeat their header too, but their dates go on.
    """
    tables: list[list[Row]] = [[]]
    words: list[Row] = []
    blank = repeated = titled = False
    for line, cells in rows:
        texts = list(map(text_of, cells))
        if line % 10_000 == 0:
            checkpoint()
        if not any(texts):
            blank = True
        elif texts in header.lines:
            repeated, titled = True, bool(words)
        elif texts[0].startswith("#") and not any(texts[1:]) and not is_gap(texts[0]):
            continue
        elif _is_words(texts):
            words.append((line, cells))
        else:
            if tables[-1] and (repeated or words):
                start = text_of(tables[-1][0][1][0])
                apart = texts[0] == start if is_time(start) else blank
                headed = any(sum(map(bool, map(text_of, own))) > 1 for _, own in words)
                if (titled or apart) if repeated else (headed and blank):
                    tables.append([])
                    words = []
            tables[-1] += [*words, (line, cells)]
            words, blank, repeated, titled = [], False, False, False
    tables[-1] += words
    return tables


def _is_words(texts: list[str]) -> bool:
    """Whether the row has words and nothing else. A label beside NA is a row of data."""
    if any(map(_is_number, reversed(texts))):
        return False
    return all(_kind(text) == _WORDS for text in texts if text)


def _fitted(sheet: Sheet, rows: Rows, header: Header, line: int, cells: Sequence[Any]) -> list[Any]:
    """As many cells as there are headings."""
    width = len(header.headings)
    if rows.delimiter and len(cells) > width and any(map(text_of, cells[width:])):
        if width == 1 and rows.delimiter == ",":
            # A single column has no delimiter, so this comma is a number's.
            return [",".join(cells)]
        # After a stray quote, the delimiters of its text make further cells.
        if line not in rows.strays or cell_readings(cells[width - 1]):
            raise InputError(
                f"{sheet.place([line])} has {len(cells)} cells under a header of {width}: put "
                "quotes round any number that holds a comma."
            )
    return [*cells[:width], *[None] * (width - len(cells))]
