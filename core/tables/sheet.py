"""A table as columns of cells, whether it came from a file or from a DataFrame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import listing
from ..progress import checkpoint
from .cells import cell_readings, is_gap, text_of
from .headings import columns_of


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` holds floats, time stamps or any objects, and `lines` where each stands in the file."""

    heading: str
    cells: Array
    lines: Array
    #: Other headings that it answers to.
    aliases: tuple[str, ...] = ()
    #: Whether it was a DataFrame's index.
    is_index: bool = False

    @cached_property
    def by_mark(self) -> dict[str, Array]:
        """The cells' values under each decimal mark, with NaN where that gives no number."""
        if self.cells.dtype == float:
            return dict.fromkeys(".,", np.where(np.isfinite(self.cells), self.cells, np.nan))
        checkpoint()
        found = [cell_readings(cell) for cell in self.cells]
        return {mark: np.array([one.get(mark, np.nan) for one in found]) for mark in ".,"}

    @cached_property
    def numbers(self) -> Array:
        """Under the mark that explains most cells. It serves until the table's mark is decided."""
        return min(self.by_mark.values(), key=lambda values: np.isnan(values).sum())

    @cached_property
    def worded(self) -> Array:
        """Which cells are neither a number nor a sign that the value is missing."""
        if self.cells.dtype == float:
            return np.isinf(self.cells)
        worded = np.isnan(self.by_mark["."]) & np.isnan(self.by_mark[","])
        worded[worded] = [not is_gap(text_of(cell)) for cell in self.cells[worded]]
        return worded

    @cached_property
    def texts(self) -> list[str]:
        if self.cells.dtype == float:
            return ["" if np.isnan(cell) else f"{cell:.15g}" for cell in self.cells]
        return list(map(text_of, self.cells))

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.numbers).all() and not self.worded.any())

    def take(self, rows: Array) -> "Column":
        """These rows, where −1 gives an empty cell."""
        cells = self.cells[rows]
        cells[rows < 0] = None
        return replace(self, cells=cells, lines=self.lines[rows])


@dataclass(frozen=True, eq=False)
class Sheet:
    """`delimiter` is empty unless the file is text."""

    file: str
    columns: Sequence[Column]
    delimiter: str = ""
    #: What else may say what the numbers are, such as a title or the worksheet's name.
    title: str = ""
    notes: tuple[str, ...] = ()
    #: Whether its rows are the columns of the file.
    transposed: bool = False

    @cached_property
    def header(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def length(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def place(self, lines: Sequence[int] | Array) -> str:
        unit = "line" if self.delimiter else "row"
        return f"{self.file}, {unit}{'s' if len(lines) > 1 else ''} {listing(lines, 6)}"

    def cell(self, column: Column, row: int) -> str:
        """A cell's place and text, for a message."""
        text = text_of(column.cells[row])[:30]
        return f"{self.place([column.lines[row]])}, column {column.heading}: '{text}'"


def objects(cells: Sequence[Any]) -> Array:
    return np.fromiter(cells, dtype=object, count=len(cells))


def is_constant(groups: Array) -> Array:
    """For each row, whether its numbers agree. A value may be written in one place only."""
    return ~(np.fmax.reduce(groups, axis=1) > np.fmin.reduce(groups, axis=1))


def frame_sheet(frame: pd.DataFrame, names: Sequence[str]) -> Sheet:
    """Rows count from 0. An index that is more than a numbering becomes a column."""
    lines, header = np.arange(len(frame)), _headings(frame.columns, names)
    columns = [
        Column(heading, _cells(values), lines)
        for heading, (_, values) in zip(header, frame.items(), strict=True)
    ]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        levels = (pd.Series(frame.index.get_level_values(n)) for n in range(frame.index.nlevels))
        columns[:0] = [
            Column(text_of(name) or "index", _cells(values), lines, is_index=True)
            for name, values in zip(frame.index.names, levels, strict=True)
            if text_of(name) not in header or name is None
        ]
    return Sheet("the DataFrame", columns)


def _headings(labels: pd.Index, names: Sequence[str]) -> list[str]:
    """Of several levels, the one that names the variables once each, or else all of them joined."""
    levels = [list(map(text_of, labels.get_level_values(n))) for n in range(labels.nlevels)]
    for level in levels if len(levels) > 1 else ():
        found = columns_of(level, names)
        if found and all(len(places) == 1 for places in found.values()):
            return level
    joined = [" ".join(parts).strip() for parts in zip(*levels, strict=True)]
    if len(levels) == 1 and labels.name is not None and pd.api.types.is_numeric_dtype(labels):
        # After a pivot, the name of the axis says what the numbers count.
        return [f"{labels.name} {heading}" for heading in joined]
    return joined


def _cells(values: pd.Series) -> Array:
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_complex_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    cells = values.astype(object).where(values.notna(), None)
    return objects([float(cell) if isinstance(cell, Decimal) else cell for cell in cells])
