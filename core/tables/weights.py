"""The column that says how likely each row is, known by its heading and by its numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .cells import text_of
from .headings import Meaning, is_cumulative, meaning_of, words
from .sheet import Column

_CUMULATIVE = re.compile(r"[ck]um|a(c|cc)umul|cdf|exceed")
_FRACTION = re.compile(r"(\d{1,9}) ?/ ?([1-9]\d{0,8})")
_DATE = re.compile(r"\d{4}-\d\d|\d\d?[./-]\d\d?[./-]\d\d")
#: The heading that Scenlab writes above a sample's weights, which only sum to about 1.
SAMPLE_WEIGHTS = "weight"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column of numbers beside the variables. `plain` says that its heading means nothing else."""

    column: Column
    meaning: Meaning
    plain: bool
    values: Array

    @property
    def heading(self) -> str:
        return self.column.heading


def sums_to_whole(numbers: Array, meaning: Meaning) -> bool:
    """Whether they add up to 1 or 100, as nearly as rounded numbers do."""
    values = numbers[~np.isnan(numbers)]
    digits = next((d for d in range(7) if np.allclose(values, values.round(d), 0, 1e-12)), 7)
    for whole in (1, 100):
        rounding = min(len(values) * 10.0**-digits / 2, 0.1 * whole)
        slack = 1e-3 if meaning == Meaning.NOTHING else max(0.02 * whole, rounding)
        if abs(values.sum() - whole) <= slack + 1e-12:
            return True
    return False


def is_typed(weights: Array) -> bool:
    """Whether they have as few digits as a person writes. A sampler's weights have them all."""
    return bool(np.allclose(weights, weights.round(4), 0, 1e-12))


def candidates(others: Sequence[Column], names: Sequence[str], mark: str | None) -> list[Candidate]:
    """`mark` is the decimal mark that the rest of the table shows."""
    found = []
    for column in others:
        meaning, plain = meaning_of(column.heading, names)
        unlikely = meaning == Meaning.NOTHING and len(column.cells) > 10_000
        if unlikely or any(map(_CUMULATIVE.match, words(column.heading))):
            continue
        values = weights_in(column, mark, meaning >= Meaning.COUNT)
        if meaning != Meaning.NOTHING or not np.isnan(values).all():
            found.append(Candidate(column, meaning, plain, values))
    return sorted(found, key=lambda column: (not column.plain, column.meaning))


def weights_in(column: Column, shown: str | None, counts: bool = False) -> Array:
    """Under the mark that explains most cells, and of two that do, the one that is `shown`.

    Failing that, a count is a whole number, and beside 80, 12.125 is no twelve thousand.
    """

    def strangeness(mark: str) -> tuple[Any, ...]:
        values = column.by_mark[mark]
        sizes, broken = np.log10(values[values > 0]), np.nansum(values % 1) > 0
        spread = np.ptp(sizes).round(6) if len(sizes) else 0
        complete = any(abs(np.nansum(values) / whole - 1) < 0.002 for whole in (1, 100))
        return np.isnan(values).sum(), mark != shown, not complete, counts and broken, spread

    values = column.by_mark[min(column.by_mark, key=strangeness)].copy()
    for i in np.flatnonzero(np.isnan(values)):
        if fraction := _FRACTION.fullmatch(text_of(column.cells[i])):
            values[i] = int(fraction[1]) / int(fraction[2])
    return values


def is_dated(columns: Sequence[Column], rows: Array) -> bool:
    """Whether a column has a date in each of the first of these rows."""
    first = np.flatnonzero(rows)[:50]
    return any(all(_DATE.match(text_of(cell)) for cell in c.cells[first]) for c in columns)


def weighting(
    columns: list[Candidate], data: Array, complete: Array, *, dated: bool, listed: bool
) -> tuple[Candidate | None, list[str]]:
    """The column that weights the rows, and notes. `data` masks out summaries, and `complete` gaps.

    Scenarios that are `listed` in a program can be given their weights there, so less is guessed.
    """
    usable, doubts = [], []
    for column in columns:
        whole = any(sums_to_whole(column.values[own], column.meaning) for own in (data, complete))
        if listed and column.heading == SAMPLE_WEIGHTS:
            whole |= abs(np.nansum(column.values) - 1) <= 0.3
        objection = _objection(column, data, whole, dated, listed)
        if objection is None:
            usable.append((whole, column))
        elif (column.meaning != Meaning.NOTHING and column.plain) or _suggestive(
            column, data, whole
        ):
            doubts.append(f"The column '{column.heading}' does not weight the rows: {objection}.")
    if not usable:
        return None, [f"{doubt} They count as equally likely." for doubt in doubts[:3]]
    chosen = min(usable, key=lambda pair: not pair[0] or pair[1].meaning >= Meaning.COUNT)[1]
    given = complete & ~np.isnan(chosen.values)
    total = chosen.values[given].sum()
    if not total:
        return chosen, []
    own = chosen.heading == SAMPLE_WEIGHTS
    silent = abs(total - 1) < 1e-9 or (own and listed)
    scaled = "" if silent else f", once divided by its sum, {total:.6g}"
    notes = [f"The column '{chosen.heading}' gives the rows' probabilities{scaled}."]
    for _, other in usable:
        shares = other.values[given] / (np.nansum(other.values[given]) or 1)
        if not np.allclose(shares, chosen.values[given] / total, rtol=0, atol=0.01):
            notes.append(
                f"The column '{other.heading}' would weight the rows differently, and was not "
                "used: keep only the one that is meant."
            )
    # This is what `write_scenarios` leaves of a plain sample.
    idle = own and np.ptp(chosen.values[given]) == 0 and len(notes) == 1
    idle &= silent or not is_typed(chosen.values[given])
    return chosen, [] if idle else notes


def _suggestive(column: Candidate, data: Array, whole: bool) -> bool:
    """Whether a column that is not plainly headed still deserves a word."""
    if column.meaning == Meaning.NOTHING:
        return whole and np.nanmin(column.values[data]) >= 0 and data.sum() > 1
    return whole or column.meaning in (Meaning.PROBABILITY, Meaning.COUNT)


def _objection(
    column: Candidate, data: Array, whole: bool, dated: bool, listed: bool
) -> str | None:
    """Why the column cannot be taken for the rows' weights."""
    for i in np.flatnonzero(data & np.isnan(column.values) & column.column.worded)[:1]:
        return f"'{text_of(column.column.cells[i])[:30]}' is not a number"
    values = column.values[data & ~np.isnan(column.values)]
    if not values.any() or values.min() < 0:
        return "it has negative numbers" if values.any() else "it has no positive number"
    meaning, counts = column.meaning, not (values % 1).any()
    if not column.plain or meaning == Meaning.NOTHING:
        if whole and meaning == Meaning.PROBABILITY and not listed:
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
    if relative.get(meaning) and (meaning == Meaning.PROBABILITY if listed else not dated):
        return None
    return f"it sums to {values.sum():.6g}, not to 1 or 100"
