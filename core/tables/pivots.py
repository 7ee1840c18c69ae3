"""Other views of a table whose variables are named down a column, and not across its header."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .headings import columns_of
from .keys import Columns, Key, combined, occurrences
from .labels import Role
from .parameters import parameter_of
from .sheet import Column, Sheet, objects
from .sources import mentions

# A pivot makes a column for each label and each column of values, which takes too long beyond this.
_MOST_COLUMNS = 20_000


def pivots(sheet: Sheet, columns: Columns, names: Sequence[str]) -> Iterator[Sheet]:
    parameters = set(map(parameter_of, names))
    for key in columns.keys:
        if key.at is None or key.axis.role.is_time or key.axis.role == Role.SCENARIO:
            continue
        # A label that all rows share tells the columns nothing, unless it names a variable.
        if len(key.axis) == 1 and not any(mentions(key.axis.labels[0], own) for own in parameters):
            continue
        if key.repeats and 1 < len(key.axis) * len(columns.values) <= _MOST_COLUMNS:
            if key.levels is None or key.axis.role == Role.ITEM:
                yield _spread(sheet, columns, key)
        elif key.levels is None and columns.values and columns_of(key.axis.labels, names):
            yield _transposed(sheet, columns, sheet.columns[key.at])


def _spread(sheet: Sheet, columns: Columns, label: Key) -> Sheet:
    """A column for each label, such as each price area, and a row for each of the other keys."""
    others = [key for key in columns.keys if key.at != label.at and key.repeats]
    # A label's own description, such as its unit, does not tell rows apart.
    others = [
        key for key in others if combined([label, key], sheet.length).max() >= len(label.axis)
    ]
    rows = np.flatnonzero(label.codes >= 0)
    group, codes = combined(others, sheet.length)[rows] + 1, label.codes[rows]
    repeat = occurrences(group * len(label.axis) + codes)
    _, first, target = np.unique(group * len(rows) + repeat, return_index=True, return_inverse=True)
    places = np.full((len(label.axis), len(first)), -1)
    places[codes, target] = rows
    dropped = {key.at for key in columns.keys} - {key.at for key in others}
    kept = [at for at in range(len(sheet.columns)) if at not in {*dropped, *columns.values}]
    made = [sheet.columns[at].take(rows[first]) for at in kept]
    for text, own in zip(label.axis.labels, places, strict=True):
        name = text if label.levels is None else f"{label.axis.name} {text}"
        for column in (sheet.columns[at] for at in columns.values):
            heading = name if len(columns.values) == 1 else f"{name} {column.heading}"
            made.append(replace(column.take(own), heading=heading, aliases=(name, column.heading)))
    return replace(sheet, columns=made)


def _transposed(sheet: Sheet, columns: Columns, label: Column) -> Sheet:
    values = [sheet.columns[at] for at in columns.values]
    cells = np.array([column.cells for column in values]).T
    made = [
        Column(heading, row, np.full(len(values), line))
        for heading, row, line in zip(label.texts, cells, label.lines, strict=True)
    ]
    scenarios = Column("scenario", objects([column.heading for column in values]), made[0].lines)
    return replace(sheet, columns=[scenarios, *made], transposed=True)
