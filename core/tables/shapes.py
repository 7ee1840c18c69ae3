"""The ways in which a table's rows can make up scenarios.

A scenario is one row, one column, or the rows that share a key. A time series is of the last kind,
with the day as its key. Consecutive days or years can then be joined into longer scenarios.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays import Array
from .keys import Key, combined, occurrences
from .labels import Axis, Role, abridged, in_natural_order, role_of_word
from .summaries import says_summary
from .times import Calendar, calendar_of

# Subsets of the keys are tried in turn, so their number must stay small.
_MOST_KEYS = 8
# As many as the rows of pandas' describe().
_MOST_STATISTICS = 8


@dataclass(frozen=True, eq=False)
class Shape:
    """`rows[s, i, j, …]` is the table's row for scenario s, at the labels i, j, … of `axes`.

    Where each column is a scenario, `rows` has one scenario, which stands for them all.
    """

    kind: Literal["rows", "columns", "long", "series"]
    rows: Array
    axes: Sequence[Axis] = ()
    #: The keys that tell the scenarios apart.
    keys: Sequence[Key] = ()
    #: What one scenario is, such as "day" or "7 days from a Monday".
    unit: str = "scenario"
    #: The labels of the scenarios that lack a row, or have one too many.
    left_out: Sequence[str] = ()
    #: Whether the table itself shows how long a scenario is.
    evident: bool = True
    #: For a series, the same with a scenario from every possible start.
    overlapping: Array | None = None

    def label(self, row: int) -> str:
        """Of the scenario that starts in this row."""
        label = " ".join(key.label(row) for key in self.keys)
        return f"from {label or f'value {row + 1:,}'}" if self.kind == "series" else label

    @property
    def phrase(self) -> str:
        """It follows "20 scenarios," in a sentence."""
        inner = " and ".join(
            f"{axis.name or 'label'} ({abridged(axis.labels)})"
            for axis in self.axes[self.kind == "series" :]
        )
        names = " and ".join(dict.fromkeys(key.axis.name for key in self.keys if key.axis.name))
        own = {"rows": "one in each row", "columns": "one in each column"}.get(self.kind)
        if own is None and names and self.unit != names.casefold():
            own = f"one for each {self.unit} (by {names})"
        own = own or f"one for each {self.unit}"
        return f"{own}, with a row for each {inner}" if inner else own


def shapes_of(
    keys: list[Key], body: Array, sizes: Collection[int], widths: Collection[int]
) -> Iterator[Shape]:
    """Every shape that might fill an array whose size or whose axes' lengths are in `sizes`.

    `body` masks the rows that hold data. `widths` are the sizes of the groups of columns.
    """
    keys = [replace(key, codes=np.where(body, key.codes, -1)) for key in keys]
    keys = [key for key in keys if np.count_nonzero(key.counts) > 1]
    unique = sorted((key for key in keys if not key.repeats), key=_best_first)
    repeating = sorted((key for key in keys if key.repeats), key=_best_first)[:_MOST_KEYS]
    yield Shape("rows", np.arange(len(body)), keys=unique[:1])
    yield from _in_columns(unique, repeating, body, sizes)
    bases = list(_long(repeating, len(body), sizes))
    yield from bases
    if (series := _series(unique, repeating, body)) is not None:
        bases.append(series)
    for base in bases:
        inner = math.prod(len(axis) for axis in base.axes if axis.role.is_time)
        steps = {inner * width for width in (1, *widths)}
        for count in {size // step for size in sizes for step in steps if size % step == 0} - {1}:
            yield from _joined(base, count)


def _best_first(key: Key) -> tuple[bool, bool, bool]:
    dated = key.levels is not None and key.levels.dtype.kind == "M"
    return key.axis.role == Role.UNKNOWN, not dated, key.levels is None


def _entries(key: Key) -> Key:
    """Without totals, and without labels that few scenarios have, such as the 25th hour."""
    usual = 2 * key.counts >= key.counts.max() if key.repeats else key.counts > 0
    if key.levels is None:
        usual &= ~np.array([says_summary(label) for label in key.axis.labels], dtype=bool)
    labels = list(itertools.compress(key.axis.labels, usual))
    renumbered = np.append(np.where(usual, np.cumsum(usual) - 1, -1), -1)
    return replace(key, axis=replace(key.axis, labels=labels), codes=renumbered[key.codes])


def _placed(scenario: Array, inner: Sequence[Key]) -> tuple[Array, Array]:
    """The rows by scenario and labels, and which scenarios have each of their rows just once."""
    shape = (scenario.max() + 1, *(len(key.axis) for key in inner))
    used = np.flatnonzero(np.min([scenario, *(key.codes for key in inner)], axis=0) >= 0)
    # Keys that fill less than half of their grid do not belong together, and it could be huge.
    if math.prod(shape) > 2 * len(used):
        return np.empty((0, *shape[1:]), dtype=int), np.empty(0, dtype=bool)
    cells = np.ravel_multi_index((scenario[used], *(key.codes[used] for key in inner)), shape)
    rows = np.full(shape, -1)
    rows.flat[cells] = used
    counts = np.bincount(cells, minlength=rows.size).reshape(shape[0], -1)
    return rows, (counts == 1).all(axis=1)


def _in_columns(
    unique: list[Key], repeating: list[Key], body: Array, sizes: Collection[int]
) -> Iterator[Shape]:
    """Each row is an entry: by two or three keys for a matrix, else by one or by its place."""
    # Totals may double the rows and a block of statistics may follow, but a longer table cannot fit.
    if body.sum() > 2 * max(sizes) + _MOST_STATISTICS:
        return
    place = Key(
        Axis("entry", [str(at + 1) for at in range(body.sum())], Role.UNKNOWN),
        np.where(body, np.cumsum(body) - 1, -1),
        None,
    )
    grids = [own for count in (2, 3) for own in itertools.combinations(repeating, count)]
    for chosen in [*grids, unique[:1] or [place]]:
        inner = sorted(map(_entries, chosen), key=lambda key: key.at or 0)
        if math.prod(len(key.axis) for key in inner) in sizes:
            rows, whole = _placed(np.zeros(len(body), dtype=int), inner)
            # Without a key, rows that repeat a label are not known to be in order.
            if whole.any() and not (chosen[0] is place and any(k.axis.role for k in repeating)):
                yield Shape("columns", rows, [key.axis for key in inner])
                return


def _long(keys: list[Key], length: int, sizes: Collection[int]) -> Iterator[Shape]:
    """Some keys label the entries, and others the scenarios."""
    if len(keys) == 1:
        keys = [*keys, *_implied(keys[0])]
    taken: set[bytes] = set()
    subsets = [own for count in (1, 2, 3) for own in itertools.combinations(keys, count)]
    for chosen in subsets:
        inner = sorted(map(_entries, chosen), key=lambda key: key.at or 0)
        count = math.prod(len(key.axis) for key in inner)
        if count < 2 or all(size % count for size in sizes):
            continue
        for outer in subsets:
            if not _can_be_scenarios(outer, chosen):
                continue
            scenario = combined(outer, length)
            rows, whole = _placed(scenario, inner)
            for key, kept in zip(chosen, inner, strict=True):
                # A row for a 25th hour spoils its day, and a row for a total does not.
                extra = (key.codes >= 0) & (kept.codes < 0) & (scenario >= 0)
                if len(whole) and key.levels is not None:
                    whole[scenario[extra]] = False
            # Keys that leave out three quarters of the rows fit by chance.
            if not whole.any() or 4 * rows[whole].size < np.count_nonzero(scenario >= 0):
                continue
            if (identity := np.sort(rows[whole].reshape(whole.sum(), -1)).tobytes()) not in taken:
                taken.add(identity)
                first = np.unique(scenario, return_index=True)[1][-len(whole) :][~whole]
                labels = [" ".join(key.label(at) for key in outer) for at in first]
                role = min(key.axis.role for key in outer)
                unit = role.name.lower() if role.is_unit_of_time else "scenario"
                yield Shape("long", *_as_they_follow(rows[whole], inner), outer, unit, labels)
            break


def _as_they_follow(rows: Array, inner: Sequence[Key]) -> tuple[Array, list[Axis]]:
    """Each cycle starts where the table starts it in every scenario, as a water year does at month 10.

    `rows` is (scenarios, labels of each key).
    """
    axes = [key.axis for key in inner]
    for at, key in enumerate(inner):
        count = len(key.axis)
        orders = np.moveaxis(rows, at + 1, -1).reshape(-1, count).argsort()
        order = np.roll(np.arange(count), -orders[0, 0])
        labels = [key.axis.labels[int(place)] for place in order]
        if _is_cycle(key, labels) and (orders == order).all():
            rows, axes[at] = rows.take(order, at + 1), replace(key.axis, labels=labels)
    return rows, axes


def _is_cycle(key: Key, labels: list[str]) -> bool:
    """Whether the labels may follow each other so in time, and not by chance or by a sort as text."""
    if labels == sorted(labels) and len(set(map(len, labels))) > 1:
        return False
    if key.levels is None:
        return len(labels) > 2 and in_natural_order(labels)[1].is_unit_of_time
    return len(labels) > 3 and key.levels.dtype.kind != "M" and key.axis.role.is_unit_of_time


def _can_be_scenarios(outer: Sequence[Key], inner: Sequence[Key]) -> bool:
    """Years and days together name a scenario, but zones and days would pool the zones."""
    if set(outer) & set(inner) or any(key.day is not None for key in outer):
        return False
    # A time of day orders the rows only within its own day.
    days = {key.at for key in (*outer, *inner) if key.axis.role == Role.DAY}
    if any(key.day is not None and key.at not in days for key in inner):
        return False
    return len(outer) == 1 or all(key.axis.role >= Role.DAY for key in outer)


def _implied(key: Key) -> Iterator[Key]:
    """The key that a table leaves out, if it only labels the scenarios or only the periods."""
    rows = np.flatnonzero(key.codes >= 0)
    codes, steps = np.full(len(key.codes), -1), np.diff(key.codes[rows], prepend=key.codes[rows[0]])
    if 2 * np.count_nonzero(steps) < len(rows) or key.axis.role == Role.SCENARIO:
        name, codes[rows] = "entry", occurrences(key.codes[rows])
    else:
        name, codes[rows] = "", np.cumsum(steps < 0)
    labels = [str(at + 1) for at in range(codes.max() + 1)]
    yield Key(Axis(name, labels, Role.UNKNOWN), codes, None, np.arange(len(labels), dtype=float))


def _series(unique: list[Key], repeating: list[Key], body: Array) -> Shape | None:
    """Each row is a period: by its date or its number, or else by its place."""
    ordered = [key for key in unique if key.levels is not None]
    if any(key.axis.role == Role.SCENARIO for key in (*unique, *repeating)):
        return None
    if not ordered or ordered[0].levels is None or ordered[0].levels.dtype == float:
        # Labels that repeat, such as hours, show a cycle that the Parameter does not fit.
        if any(key.axis.role.is_time for key in repeating):
            return None
        if not ordered:
            return Shape("series", np.flatnonzero(body), unit="row", evident=False)
    key = ordered[0]
    rows = np.flatnonzero((key.codes >= 0) & (key.counts[key.codes] == 1))
    return Shape("series", rows[np.argsort(key.codes[rows])], keys=[key], evident=False)


def _calendar(base: Shape, count: int) -> Calendar | None:
    """The place in time of each of the base's scenarios."""
    if not base.keys:
        return Calendar(np.arange(len(base.rows), dtype=float), "row")
    key = base.keys[0]
    role = key.axis.role
    if len(base.keys) > 1 or key.levels is None or not (role.is_time or base.kind == "series"):
        return None
    if any(role < axis.role <= Role.YEAR for axis in base.axes):
        return None
    levels = key.levels[key.codes[base.rows.reshape(len(base.rows), -1)[:, 0]]]
    if levels.dtype == float:
        step = np.diff(levels).min(initial=np.inf)
        unit = role.name.lower() if role.is_unit_of_time and step == 1 else "row"
        # As with time stamps, 24 steps of a quarter of an hour are no scenario.
        hours = step / 60 if role == Role.MINUTE else step
        finer = role in (Role.MINUTE, Role.HOUR) and hours < 1 and step != 1
        if finer and not np.isclose(days := count * hours / 24, round(days), rtol=0.02):
            return None
        return Calendar(np.round((levels - levels[0]) / step), unit)
    # Part of a day is no scenario: such a series has shorter steps than the Parameter.
    return None if role == Role.HOUR else calendar_of(levels, count)


def _joined(base: Shape, count: int) -> Iterator[Shape]:
    """Scenarios of `count` consecutive periods, which start with a week or a year if they fit one."""
    calendar = _calendar(base, count) if len(base.rows) >= count else None
    if calendar is None:
        return
    aligned = calendar.cycle > 1 and count % calendar.cycle == 0
    if calendar.cycle in (5, 7) and count in (12, 52) and not base.axes:
        # Such a Parameter is far more likely to hold months or weeks than days.
        return
    known = ~np.isnan(calendar.numbers)
    numbers, rows = calendar.numbers[known].astype(int), base.rows[known]
    starts = np.flatnonzero(numbers[count - 1 :] - numbers[: len(numbers) - count + 1] == count - 1)
    cycle = calendar.cycle if aligned else 1
    starts = starts[numbers[starts] % cycle == 0]
    if not len(starts):
        return
    origin = numbers[starts[0]] if aligned else numbers[0]
    apart = starts[(numbers[starts] - origin) % count == 0]
    blocks, first = np.unique((numbers - origin) // count, return_index=True)
    first = first[~np.isin(blocks, (numbers[apart] - origin) // count)]
    labels = list(map(replace(base, kind="series").label, rows.reshape(len(rows), -1)[first, 0]))
    role = max(role_of_word(calendar.unit.split()[-1]), Role.PERIOD)
    axis = Axis(calendar.unit, [str(at + 1) for at in range(count)], role)
    unit = f"block of {count:,} {calendar.unit}s {calendar.start if aligned else ''}".strip()
    # Whole days and years keep their seasons in place, wherever they start.
    seasonal = aligned or bool(base.axes) or calendar.unit == "year"
    steps = np.arange(count)
    if len(apart):
        yield Shape(
            "series",
            rows[apart[:, None] + steps],
            [axis, *base.axes],
            base.keys,
            unit,
            labels,
            evident=seasonal,
            overlapping=rows[starts[:, None] + steps] if seasonal and count > cycle else None,
        )
