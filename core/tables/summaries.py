"""Rows that hold a total or a mean of other rows, recognised by their numbers."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .headings import words

# A label alone drops no row, but it lowers the evidence that the numbers must give.
_LABELS = {
    "total": """total totals subtotal sum sums summe gesamt gesamtsumme gesamtergebnis insgesamt
        zwischensumme somme totale totaal totalt suma soma summa razem celkem yhteensä toplam итого
        всего сумма 合计 总计 合計 小計 합계 σ""",
    "mean": """mean average avg expected expectation mittel mittelwert durchschnitt erwartungswert
        moyenne espérance media promedio gemiddelde medel średnia среднее 平均 평균""",
    "statistic": "median min max minimum maximum std stdev sd deviation variance count",
}
_KINDS = {word: kind for kind, text in _LABELS.items() for word in words(text)}
_SPREADS = {"std", "stdev", "stddev", "sd", "sigma", "deviation", "variance"}
_STATISTICS = (np.nansum, np.nanmean, np.nanmedian, np.nanmin, np.nanmax, np.nanstd)
_EDGE = 3


@dataclass(frozen=True)
class _Label:
    """What the words say, and whether the row looks `odd` or `usual` beside the others."""

    kind: str = ""
    odd: bool = False
    usual: bool = False


def _kind(label: str) -> str:
    said = words(label) if any(map(str.isalpha, label)) else []
    return next((_KINDS[word] for word in said if word in _KINDS and len(said) <= 4), "")


def says_summary(label: str) -> bool:
    """Whether the label speaks of a total, a mean or another statistic."""
    return bool(_kind(label))


def says_mean_and_spread(labels: Sequence[str]) -> bool:
    """Whether the labels include a mean and a deviation. A minimum could be a scenario, but not that."""
    spread = any(word in _SPREADS for label in labels for word in words(label))
    return spread and "mean" in map(_kind, labels)


def summary_rows(
    values: Array, labels: Sequence[Sequence[str]], weights: Array | None
) -> tuple[Array, Array]:
    """Two masks: the rows that are summaries, and those that stay although they might be.

    `values` has NaN for gaps, and `labels` holds the columns that are no variables.
    """
    described = _described(labels, len(values))
    dropped, doubtful = np.zeros((2, len(values)), dtype=bool)
    # Summaries stand below their rows or above them, and one at the top hides a mean at the bottom.
    for step in (1, -1, 1):
        order = np.flatnonzero(~dropped)[::step]
        table = (
            values[order],
            [described[i] for i in order],
            None if weights is None else weights[order],
        )
        found, doubts = _Scan(*table).run(anywhere=True)
        # Subtotals without labels are believed only if they go on to the end.
        if found.any() and not found[-1]:
            found, doubts = _Scan(*table).run(anywhere=False)
        dropped[order[found]], doubtful[order[doubts]] = True, True
        if step < 0 and not found.any():
            break
    return dropped, doubtful & ~dropped


def _described(labels: Sequence[Sequence[str]], count: int) -> list[_Label]:
    kinds, (odd, usual), leading = [""] * count, np.zeros((2, count), dtype=bool), True
    for column in labels:
        shape_of, kind_of = {}, {}
        for text in set(column):
            shape_of[text] = "digits" if any(map(str.isdigit, text)) else "words" * bool(text)
            kind_of[text] = _kind(text)
        shapes = np.array([shape_of[text] for text in column])
        tally = Counter(shapes[[not kind_of[text] for text in column]].tolist())
        common, times = (tally.most_common(1) or [("", 0)])[0]
        if sum(bool(kind_of[text]) for text in column) < count:
            kinds = [kind or kind_of[text] for kind, text in zip(kinds, column, strict=True)]
        if common and times > tally.total() / 2:
            if common == "digits":
                odd |= (shapes == "words") | (leading & (shapes == ""))
                usual |= leading & (shapes == common)
            else:
                odd |= leading & (shapes == "")
            leading = False
    return [_Label(k, o, u and not o and not k) for k, o, u in zip(kinds, odd, usual, strict=True)]


class _Scan:
    """Compares rows with those before them: all of them, or those since the last summary."""

    def __init__(self, values: Array, labels: list[_Label], weights: Array | None) -> None:
        self.labels, self.weighted = labels, weights is not None
        self.table = values if weights is None else np.column_stack([values, weights])
        mass = np.ones((len(values), 1)) if weights is None else np.nan_to_num(weights)[:, None]
        given, filled = ~np.isnan(self.table), np.nan_to_num(self.table)
        self.terms = np.stack([filled, np.abs(filled), given, filled * mass, given * mass], axis=1)
        # If the weights are complete with every row, no row that has one is a summary.
        self.all_needed = self.weighted and any(abs(mass.sum() / w - 1) < 0.02 for w in (1, 100))
        self.all_needed &= self.weighted and bool(mass.max() < 0.98 * mass.sum())

    def run(self, anywhere: bool) -> tuple[Array, Array]:
        count = len(self.table)
        dropped, doubtful = np.zeros((2, count), dtype=bool)
        before = np.cumsum(self.terms, axis=0) - self.terms
        first, sums = self.terms[:, 0, 0].tolist(), before[:, 0, 0].tolist()
        block = self._statistics()
        start, left_out = 0, np.zeros(self.terms.shape[1:])
        for i, label in enumerate(self.labels):
            if i >= block:
                dropped[i] = True
                continue
            last = i == block - 1 or (
                i >= block - _EDGE and all(x.kind for x in self.labels[i + 1 :])
            )
            closes = anywhere and abs(first[i] - sums[i] + sums[start]) < 0.005 * abs(first[i])
            if not (i and (label.kind or label.odd or last or closes)):
                continue
            if self.all_needed and not np.isnan(self.table[i, -1]):
                continue
            follows = bool(dropped[i - 1])
            blocks = before[i] - before[start], before[i] - left_out
            verdicts = [self._is_summary(i, block, last, follows) for block in blocks]
            if True in verdicts:
                dropped[i], start, left_out = True, min(i + 1, count - 1), left_out + self.terms[i]
            doubtful[i] = last and None in verdicts
        return dropped, doubtful

    def _statistics(self) -> int:
        """Where a closing block such as mean, deviation, minimum and maximum starts, if anywhere."""
        count = len(self.table)
        start = next((i + 1 for i in reversed(range(count)) if not self.labels[i].kind), 0)
        if start < 2 or count - start < 2 or self.all_needed:
            return count
        with warnings.catch_warnings(action="ignore"):  # A column may be all gaps.
            above = self.table[:start]
            figures = [f(above, axis=0) for f in _STATISTICS] + [np.nanstd(above, axis=0, ddof=1)]
        fitting = [
            any((_near(row, figure, 0.002) | np.isnan(row)).all() for figure in figures)
            for row in self.table[start:]
        ]
        return start + fitting.index(True) if sum(fitting) > 1 else count

    def _is_summary(self, i: int, block: Array, last: bool, follows: bool) -> bool | None:
        """None where the numbers fit, but might do so by chance."""
        row, label = self.table[i], self.labels[i]
        total, size, counts, moment, mass = block
        given, rows = ~np.isnan(row), counts.max()
        if not rows or not given.any():
            return False
        marked = bool(label.kind) or label.odd
        sums = _near(row, total, 0.02 if marked else 0.002) & (size > 0)
        means = _near(row, total / np.maximum(counts, 1), 0.002 * marked)
        means |= _near(row, moment / np.where(mass > 0, mass, 1), 0.002 * marked)
        if label.kind and (label.odd or (follows and last)):
            return True
        if label.kind == "total" and (sums.any() or (last and not self._has_peer(i))):
            return True
        # Numbers of both signs can add up to anything.
        telling = int((sums & ~means & np.isclose(np.abs(total), size)).sum())
        if label.odd and sums.any() and rows > 1:
            return True
        if telling and rows > 1 and (sums | means | ~given).all():
            if telling > 1 and rows > 2:
                return (last or not label.usual) or None
            if label.usual:
                return None if rows > 2 else False
            evenly_spaced = np.allclose(np.diff(self.table[max(i - 2, 0) : i + 1, 0], 2), 0)
            return (last and (rows > 2 or (telling > 1 and not evenly_spaced))) or None
        own = slice(0, len(row) - self.weighted)
        if rows > 1 and given[own].any() and (means | ~given)[own].all() and not label.usual:
            if label.odd or (last and (follows or (label.kind == "mean" and rows > 2))):
                return True
            varies = (self.table[i - 1] != row)[own] & given[own]
            if last and rows > 4 and varies.sum() > 1:
                return True
            return None if label.kind or (rows > 2 and varies.any()) else False
        return None if label.kind == "total" else False

    def _has_peer(self, i: int) -> bool:
        """Whether each of the row's numbers is less than twice the largest above it."""
        largest = np.abs(np.nan_to_num(self.table[:i])).max(axis=0)
        return not (np.abs(self.table[i]) >= 2 * largest).any()


def _near(shown: Array, exact: Array, slack: float) -> Array:
    """Whether `shown` is `exact` rounded, give or take a share for the rounding of its terms."""
    half_unit = np.zeros(len(shown))
    for digits in range(8, -1, -1):
        half_unit[np.abs(shown - shown.round(digits)) < 1e-12] = 10.0**-digits / 2
    room = np.minimum(half_unit, 0.05 * np.abs(exact)) + (slack + 1e-9) * np.abs(exact)
    return np.abs(shown - exact) <= room
