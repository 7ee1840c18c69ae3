"""The column that says how likely each row is, known by its heading and by its numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.headings import Meaning, is_cumulative, meaning_of, words
from .cells import Row, is_gap, text_of
from .decimals import DECIMALS, by_mark, shown_mark
from .sheets import Sheet

_CUMULATIVE = re.compile(r"[ck]um|a(c|cc)umul|cdf|exceed")
_FRACTION = re.compile(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})")
_DATE = re.compile(r"\d{4}-\d\d|\d\d?[./-]\d\d?[./-]\d\d")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column of numbers beside the variables. `plain` says that its heading means nothing else."""

    at: int
    heading: str
    meaning: Meaning
    plain: bool
    values: Array

    def whole_of(self, rows: Array) -> int | None:
        """1 or 100, if these rows add up to it as nearly as rounded numbers do."""
        values = self.values[rows & ~np.isnan(self.values)]
        total = values.sum()
        digits = next((d for d in range(7) if np.allclose(values, values.round(d), 0, 1e-12)), 7)
        for whole in (1, 100):
            rounding = min(len(values) * 10.0**-digits / 2, 0.1 * whole)
            slack = 1e-3 if self.meaning == Meaning.NOTHING else max(0.02 * whole, rounding)
            if abs(total - whole) <= slack + 1e-12:
                return whole
        return None


def candidates(
    sheet: Sheet, rows: list[Row], others: Sequence[int], names: Sequence[str], decimal: str | None
) -> list[Candidate]:
    found, header = [], sheet.header
    shown = DECIMALS[decimal] if decimal else shown_mark(sheet, rows) if others else None
    for at in others:
        said, (meaning, plain) = words(header[at]), meaning_of(header[at], names)
        if any(map(_CUMULATIVE.match, said)) or (meaning == Meaning.NOTHING and len(rows) > 10_000):
            continue
        values = _numbers(rows, at, shown, meaning >= Meaning.COUNT)
        if meaning != Meaning.NOTHING or not np.isnan(values).all():
            found.append(Candidate(at, header[at], meaning, plain, values))
    return sorted(found, key=lambda column: (not column.plain, column.meaning))


def _numbers(rows: list[Row], at: int, shown: str | None, counts: bool) -> Array:
    """Under the mark that explains most cells, and of two that do, the one that is `shown`.

    Failing that, a count is a whole number, and beside 80, 12.125 is no twelve thousand.
    """
    tables = by_mark(rows, [at])

    def strangeness(mark: str) -> tuple[Any, ...]:
        values = tables[mark]
        sizes, broken = np.log10(values[values > 0]), np.nansum(values % 1) > 0
        spread = np.ptp(sizes).round(6) if len(sizes) else 0
        complete = any(abs(np.nansum(values) / whole - 1) < 0.002 for whole in (1, 100))
        return np.isnan(values).sum(), mark != shown, not complete, counts and broken, spread

    values = tables[min(tables, key=strangeness)][:, 0]
    for i in np.flatnonzero(np.isnan(values)):
        if fraction := _FRACTION.fullmatch(text_of(rows[i][1][at])):
            values[i] = int(fraction[1]) / int(fraction[2])
    return values


def weighting(
    columns: list[Candidate], rows: list[Row], data: Array, complete: Array
) -> tuple[Array | None, list[str]]:
    """Each row's weight, and notes. `data` masks out summaries, and `complete` also gaps."""
    first = [cells for (_, cells), kept in zip(rows[:50], data, strict=False) if kept]
    dated = any(
        all(_DATE.match(text_of(cell)) for cell in column) for column in zip(*first, strict=False)
    )
    usable, doubts = [], []
    for column in columns:
        whole = column.whole_of(data) or column.whole_of(complete)
        objection = _objection(column, rows, data, whole, dated)
        if objection is None:
            usable.append((whole, column))
        elif (column.meaning != Meaning.NOTHING and column.plain) or _suggestive(
            column, data, whole
        ):
            doubts.append(f"The column '{column.heading}' does not weight the rows: {objection}.")
    if not usable:
        return None, [f"{doubt} They count as equally likely." for doubt in doubts[:3]]
    whole, chosen = min(
        usable, key=lambda pair: pair[0] is None or pair[1].meaning >= Meaning.COUNT
    )
    given = complete & ~np.isnan(chosen.values)
    total = chosen.values[given].sum()
    if not total:
        return chosen.values, []
    scaled = "" if abs(total - 1) < 1e-9 else f", once divided by its sum, {total:.6g}"
    notes = [f"The column '{chosen.heading}' gives the rows' probabilities{scaled}."]
    for _, other in usable:
        shares = other.values[given] / (np.nansum(other.values[given]) or 1)
        if not np.allclose(shares, chosen.values[given] / total, rtol=0, atol=0.01):
            notes.append(
                f"The column '{other.heading}' would weight the rows differently, and was not "
                "used: keep only the one that is meant."
            )
    # This is what `write_scenarios` leaves of a plain sample.
    idle = chosen.heading == "weight" and np.ptp(chosen.values[given]) == 0 and len(notes) == 1
    return chosen.values, [] if idle else notes


def _suggestive(column: Candidate, data: Array, whole: int | None) -> bool:
    """Whether a column that is not plainly headed still deserves a word."""
    if column.meaning == Meaning.NOTHING:
        return whole is not None and np.nanmin(column.values[data]) >= 0 and data.sum() > 1
    return whole is not None or column.meaning in (Meaning.PROBABILITY, Meaning.COUNT)


def _objection(
    column: Candidate, rows: list[Row], data: Array, whole: int | None, dated: bool
) -> str | None:
    """Why the column cannot be taken for the rows' weights."""
    for i in np.flatnonzero(data & np.isnan(column.values)):
        if not is_gap(text := text_of(rows[i][1][column.at])):
            return f"'{text[:30]}' is not a number"
    values = column.values[data & ~np.isnan(column.values)]
    if not values.any() or values.min() < 0:
        return "it has negative numbers" if values.any() else "it has no positive number"
    meaning, counts = column.meaning, not (values % 1).any()
    if not column.plain or meaning == Meaning.NOTHING:
        if whole and meaning == Meaning.PROBABILITY:
            return None
        return "if it should, head it 'probability' or 'count'"
    if meaning == Meaning.PERHAPS_COUNT and counts and (np.diff(values) == 1).all():
        return "it seems to number them (head it 'count' to use it anyway)"
    if whole or (meaning == Meaning.COUNT and counts):
        return None
    relative = {
        Meaning.PROBABILITY: not is_cumulative(values),
        Meaning.WEIGHT: counts or values.min() <= 1,
        Meaning.COUNT: True,
        Meaning.PERHAPS_COUNT: counts,
    }
    # In a dated history each row is one observation, and such a column is one more measurement.
    if relative.get(meaning) and not dated:
        return None
    return f"it sums to {values.sum():.6g}, not to 1 or 100"
