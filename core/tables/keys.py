"""Telling the columns that hold values from the keys: dates, labels and running numbers."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from .cells import cell_readings, is_gap, text_of
from .headings import Meaning, meaning_of, words
from .labels import (
    Axis,
    Role,
    family_of,
    in_natural_order,
    role_of_heading,
    role_of_numbers,
    role_of_stamps,
)
from .sheet import Column, Sheet
from .times import (
    counts_to_24,
    days_and_clocks,
    days_by_label,
    is_time,
    stamps_of,
    stamps_of_numbers,
)
from .weights import sums_to_whole

#: In fewer rows than this, values run 1, 2, 3 by chance too often.
TELLING_RUN = 8


@dataclass(frozen=True, eq=False)
class Key:
    """Each row's position on an axis, or −1 where it has none."""

    axis: Axis
    codes: Array
    #: The column's place, or `None` for a key that is made from other columns.
    at: int | None
    #: The dates or numbers behind the labels, unless those are text.
    levels: Array | None = None
    #: For the time of day in a time stamp, the key of its day.
    day: "Key | None" = None

    def label(self, row: Any) -> str:
        return self.axis.labels[int(self.codes[row])]

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.axis))

    @property
    def repeats(self) -> bool:
        """Whether most rows share their label with another row."""
        return bool(2 * self.counts[self.counts > 1].sum() > self.counts.sum())

    @property
    def is_erratic(self) -> bool:
        """Whether a column headed as time moves as values do, like Day beside Night or Mo beside Tu."""
        steps = np.diff(self.codes[self.codes >= 0])
        steady = 2 * np.unique(steps, return_counts=True)[1].max(initial=0) >= len(steps)
        return Role.PERIOD <= self.axis.role < Role.YEAR and not steady and np.ptp(self.counts) > 0


@dataclass
class Columns:
    """A sheet's columns by what they hold."""

    keys: list[Key] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    #: Numbers that look like a key or like weights, and are values only if the count needs them.
    doubtful: list[int] = field(default_factory=list)
    #: Whether a column holds probabilities, which shows that no column is a scenario.
    weighted: bool = False


def classified(
    sheet: Sheet, values: Collection[int], beside: Sequence[str], scenario: int | None
) -> Columns:
    """`values` are known to hold values, and `scenario` to label the scenarios.

    `beside` are the words in the variables' names.
    """
    found, families = Columns(), [family_of(heading) for heading in sheet.header]
    # Among h1, h2, … one column may run 1, 2, 3 by chance, but level_0 and level_1 all do.
    sizes = Counter(families)
    pairs = zip(families, sheet.columns, strict=True)
    plain = {f for f, column in pairs if f is not None and sizes[f] > 1 and not _runs(column)}
    for at, column in enumerate(sheet.columns):
        if at in values:
            found.values.append(at)
        elif _holds_text(column):
            found.keys += _text_keys(column, at, beside)
        elif column.is_empty:
            continue
        elif at == scenario:
            _add_numbers(found, replace(column, is_index=True), at, beside)
        elif families[at] in plain and not column.is_index and not _lacks_heading(column):
            found.values.append(at)
        else:
            _add_numbers(found, column, at, beside)
    if not found.values:
        # A table holds some values, so some columns only looked like keys or like weights.
        keyed = [at for at in found.doubtful if any(key.at == at for key in found.keys)]
        dated = any(key.axis.role.is_time for key in found.keys)
        counts = [at for at in found.doubtful if at not in keyed]
        found.values = counts if counts and (dated or not keyed) else keyed
        found.doubtful = [at for at in found.doubtful if at not in found.values]
        found.keys = [key for key in found.keys if key.at not in found.values]
    found.keys = [_filled_down(key, found.keys) for key in found.keys]
    found.keys += _dates_from_parts(found.keys)
    return found


def _lacks_heading(column: Column) -> bool:
    """Then its family is only one of made-up headings. Without any header, the numbers must tell."""
    headless = re.fullmatch(r"column \d+", column.heading) and len(column.cells) >= TELLING_RUN
    return "Unnamed" in column.heading or bool(headless)


def _filled_down(key: Key, keys: Sequence[Key]) -> Key:
    """A merged cell labels only the first row of its group, whose rows a later key tells apart."""
    given = key.codes >= 0
    if 2 * given.sum() > len(given) or not given[:1].any():
        return key
    later = (other for other in keys if (other.at or 0) > (key.at or 0) and other.repeats)
    if not any(other.counts.sum() >= 2 * given.sum() for other in later):
        return key
    return replace(key, codes=key.codes[np.flatnonzero(given)[np.cumsum(given) - 1]])


def _holds_text(column: Column) -> bool:
    if column.cells.dtype == float:
        return False
    sample = column.cells[:: max(1, len(column.cells) // 200)]
    given = [cell for cell in sample if not is_gap(text_of(cell))]
    return 2 * sum(bool(cell_readings(cell)) for cell in given) < len(given)


def _runs(column: Column) -> bool:
    """Whether the numbers go 1, 2, 3, … or 1, 1, 2, 2, … or 1, 2, 1, 2, …, from 0, 1 or a year."""
    numbers = column.numbers[~np.isnan(column.numbers)]
    if len(numbers) < 2 or (numbers % 1).any():
        return False
    low, high, steps = numbers.min(), numbers.max(), np.diff(numbers)
    starts = low in (0, 1) or role_of_numbers(numbers) == Role.YEAR
    stays = np.diff(np.flatnonzero(steps))
    regular = np.isin(steps, (0, 1, low - high)).all() and len(set(stays.tolist())) <= 1
    return bool(starts and low < high and regular)


def _add_numbers(found: Columns, column: Column, at: int, beside: Sequence[str]) -> None:
    """A key is certain if both its heading and its numbers say so, and doubtful if one does."""
    numbers, role = column.numbers, role_of_heading(column.heading, beside)
    stamps = stamps_of_numbers(numbers, role is not None and role.is_time)
    if stamps is not None:
        found.keys += _time_keys(column.heading, stamps, at)
        return
    levels, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    steps, whole = np.diff(levels), not (levels % 1).any()
    spelled = any(len(word) > 1 for word in words(column.heading)) or not words(column.heading)
    even = len(levels) > 2 and bool(np.allclose(steps, steps[0], rtol=0.01))
    headed = role is not None and spelled and (whole or even)
    counting = (whole and (steps == 1).all()) or role in (Role.SCENARIO, Role.YEAR)
    runs = _runs(column) and (not found.values or len(numbers) >= TELLING_RUN)
    if len(levels) > 1 and levels[0] in (0, 1) and (steps == 1).all():
        # In a table in no order, labels still show by being equally frequent.
        runs |= headed or (not np.ptp(counts) and (role is not None or len(levels) >= TELLING_RUN))
    if column.is_index or headed or runs:
        codes = np.where(np.isnan(numbers), -1, np.searchsorted(levels, numbers))
        axis = Axis(
            column.heading, [f"{level:g}" for level in levels], role or role_of_numbers(levels)
        )
        found.keys.append(Key(axis, codes, at, levels))
        repeated = headed and found.keys[-1].repeats and (runs or even)
        # A column headed "store" may also hold that store's demand.
        certain = ((headed and counting) or repeated) and role != Role.ITEM
        if role not in (Role.SCENARIO, Role.YEAR) and len(numbers) < TELLING_RUN:
            certain &= _runs(column) or set(np.diff(numbers)) == {1}
        if not (column.is_index or (certain and not found.keys[-1].is_erratic)):
            found.doubtful.append(at)
        return
    meaning, plain = meaning_of(column.heading, ())
    complete = meaning != Meaning.NOTHING and sums_to_whole(numbers, meaning)
    # Among the columns A, B, C, … the letters F, N, P and W stand for no weights.
    lettered = not spelled and (column.heading.isupper() or not whole) and not complete
    if meaning == Meaning.NOTHING or not plain or lettered:
        found.values.append(at)
    elif meaning != Meaning.PROBABILITY or not complete:
        found.doubtful.append(at)
    else:
        found.weighted = True


def _text_keys(column: Column, at: int, beside: Sequence[str]) -> list[Key]:
    sample = [text for text in column.texts[:200] if not is_gap(text)]
    if 2 * sum(map(is_time, sample)) > len(sample):
        stamps = stamps_of(column.texts)
        if not np.isnat(stamps).all():
            return _time_keys(column.heading, stamps, at, counts_to_24(column.texts))
    codes, labels = pd.factorize(np.array([text or None for text in column.texts], dtype=object))
    # A series that starts in April does not start its years there, unless it also ends in March.
    whole_cycles = len(set(np.bincount(codes[codes >= 0]))) == 1
    order, role = in_natural_order(labels.tolist(), wrapping=whole_cycles)
    role = role_of_heading(column.heading, beside) or role
    codes = np.where(codes < 0, -1, np.argsort(order)[codes])
    key = Key(Axis(column.heading, labels[order].tolist(), role), codes, at)
    undated = days_by_label(column.texts)
    return [key] if undated is None else [key, *_undated_keys(column, *undated, at)]


def _time_keys(name: str, stamps: Array, at: int | None, ending: bool = False) -> list[Key]:
    """The stamps themselves, and their days and times of day if there are several in a day."""
    days, clocks = days_and_clocks(stamps, ending)
    if role_of_stamps(stamps) != Role.HOUR:
        return [_key(name, days, role_of_stamps(days), at)]
    day = _key(name, days, Role.DAY, at)
    clock = replace(_key("time of day", clocks, Role.HOUR, at), day=day)
    return [_key(name, stamps, Role.HOUR, at), day, clock]


def _undated_keys(column: Column, labels: list[str], stamps: Array, at: int) -> list[Key]:
    """Days that are only known to follow each other, and the times of day within them."""
    days, clocks = days_and_clocks(stamps, counts_to_24(column.texts))
    levels, codes = np.unique(days.astype(int), return_inverse=True)
    named = [labels[min(level, len(labels) - 1)] for level in levels]
    day = Key(Axis(column.heading, named, Role.DAY), codes, at, levels.astype(float))
    return [day, replace(_key("time of day", clocks, Role.HOUR, at), day=day)]


def _key(name: str, times: Array, role: Role, at: int | None) -> Key:
    levels = np.unique(times[~np.isnat(times)])
    if levels.dtype.kind == "m":
        labels = [f"{s // 3600:02}:{s // 60 % 60:02}" for s in levels.astype("m8[s]").astype(int)]
    else:
        labels = np.char.replace(np.datetime_as_string(levels), "T", " ").tolist()
    codes = np.where(np.isnat(times), -1, np.searchsorted(levels, times))
    return Key(Axis(name, labels, role), codes, at, levels)


def _dates_from_parts(keys: list[Key]) -> Iterator[Key]:
    """Columns of year, month and day make a date."""
    numeric = [k for k in keys if k.levels is not None and k.levels.dtype == float]
    parts = {
        key.axis.role.name.lower(): np.append(key.levels, np.nan)[key.codes]
        for key in numeric
        if key.axis.role in (Role.YEAR, Role.MONTH, Role.DAY) and key.levels is not None
    }
    if len(parts) == 3:
        days = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("M8[s]")
        yield from () if np.isnat(days).all() else _time_keys("date", days, None)


def local_keys(keys: list[Key]) -> list[Key]:
    """Of several columns of time stamps, only the one on the local clock, since its days are meant."""
    clocks = [key for key in keys if key.day is not None]

    def doubt(clock: Key) -> tuple[bool, bool, int]:
        day = clock.day or clock
        local = re.search("lo[ck]al", day.axis.name, re.IGNORECASE) is not None
        universal = re.search("utc|gmt", day.axis.name, re.IGNORECASE) is not None
        return universal, not local, int((day.counts != len(clock.axis)).sum())

    others = {clock.at for clock in sorted(clocks, key=doubt)[1:]}
    return [key for key in keys if key.at not in others]


def combined(keys: Sequence[Key], length: int) -> Array:
    """A number for each combination of the keys' labels, in their order, and −1 where one lacks."""
    codes, lacking = np.zeros(length, dtype=int), np.zeros(length, dtype=bool)
    for key in keys:
        lacking |= key.codes < 0
        codes = np.unique(codes * (len(key.axis) + 1) + key.codes + 1, return_inverse=True)[1]
    codes[~lacking] = np.unique(codes[~lacking], return_inverse=True)[1]
    return np.where(lacking, -1, codes)


def occurrences(codes: Array) -> Array:
    """For each row, how many earlier rows have its code."""
    return pd.Series(codes).groupby(codes).cumcount().to_numpy()
