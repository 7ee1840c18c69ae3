"""An estimate of an expectation, with the diagnostics that say how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.arrays import Array
from ..core.results import BULK, Result, number, record
from .problem import Focus

# A Pareto tail with an index above 1/2 has no variance.
HEAVY_TAIL = 0.5
# ... which matters only if a single term supplies this much of the sum of squares.
_DOMINANT_TERM = 0.05
_FEW_EFFECTIVE = 30
# From this index on, a t interval needs this much of the farthest points' spread added to cover.
_LONG_TAIL, _UNSEEN = 0.25, 0.75
# The rarest 1% of a normal sample hold 8% of its variance.
LONG_SHARE = 0.17
ADVICE = " Try the sampler auto, which seeks out such tails."
# Values that differ by less than this share of their size differ by rounding alone.
_ROUNDING = 1e-14


@record
class Estimate(Result):
    """An expectation, and how far to trust it.

    Attributes
    ----------
    value : float
        The estimate.
    interval : tuple of float
        Its 95% interval; NaN where the method gives none.
    standard_error : float
        NaN likewise.
    evaluations : int
        The number of scenarios evaluated, pilots included.
    sampler : str
        The sampler's name.
    effective_size : float
        Kish's effective sample size of the weights.
    tail_index : float
        The Pareto shape of the weighted values' tails. Above 0.5 their variance may not exist.
    reliable : bool
        False when the interval should not be trusted; `notes` then says why.
    notes : tuple of str
        What the reader should know about this result.
    details : object
        The sampler's own record of the run, for plots.
    """

    value: float
    interval: tuple[float, float]
    standard_error: float
    evaluations: int
    sampler: str
    effective_size: float
    tail_index: float
    reliable: bool
    notes: tuple[str, ...] = ()
    details: Any = field(default=None, metadata=BULK)

    def summary(self) -> str:
        low, high = self.interval
        spread = "no error bar"
        if not math.isnan(low):
            spread = f"95% interval {number(low, 7)} to {number(high, 7)}"
        return (
            f"{number(self.value, 7)} ({spread}) from {self.evaluations:,} evaluations with "
            f"{self.sampler}; effective size {self.effective_size:,.0f}, "
            f"tail index {self.tail_index:.2f}."
        )

    def to_frame(self) -> pd.DataFrame:
        return super().to_frame().assign(low=self.interval[0], high=self.interval[1])


def t_quantile(freedom: float, probability: float = 0.975) -> float:
    return float(special.stdtrit(freedom, probability))


def mean_and_error(independent: Array) -> tuple[float, float, int]:
    """The mean of independent values, its standard error and its degrees of freedom."""
    count = len(independent)
    error = independent.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
    return float(independent.mean()), float(error), count - 1


def risk_terms(costs: Sequence[Array], ratios: Sequence[Array], focus: Focus) -> list[Array]:
    """For each of some samples, terms whose mean is the risk measure. `ratios` are about 1 on average.

    The threshold of CVaR is the best one for all samples together, so its error is of second order
    (Rockafellar and Uryasev, 2000). Only what departs from the median is weighted.
    """
    pooled = np.concatenate(ratios)
    values = focus(np.concatenate(costs), pooled / len(pooled))
    middle = np.quantile(values, 0.5, weights=pooled, method="inverted_cdf")
    return np.split(middle + (values - middle) * pooled, np.cumsum([len(c) for c in costs])[:-1])


def assess(
    sampler: str,
    statistics: tuple[float, float, float],
    terms: Array,
    evaluations: int,
    *,
    weights: Array | None = None,
    notes: Sequence[str] = (),
    doubts: Sequence[str] = (),
    heavy: float = HEAVY_TAIL,
    index: float | None = None,
    details: Any = None,
) -> Estimate:
    """Diagnose an estimate. `terms` are the weighted values whose mean it is."""
    value, error, freedom = statistics
    half = t_quantile(freedom) * error if freedom > 0 else math.nan
    index = tail_index(terms) if index is None else index
    effective = len(terms) if weights is None else effective_size(weights)
    doubts = [*doubts, *_doubts(terms, index, error, heavy)] if freedom > 0 else list(doubts)
    return Estimate(
        value=value,
        interval=(value - half, value + half),
        standard_error=error,
        evaluations=evaluations,
        sampler=sampler,
        effective_size=float(effective),
        tail_index=index,
        reliable=freedom > 0 and not doubts,
        notes=(*doubts, *notes),
        details=details,
    )


def long_tail_doubt(terms: Array) -> list[str]:
    """For a method that extrapolates from the sample, and so fails on a tail short of heavy."""
    squares, rarest = np.square(terms - terms.mean()), len(terms) // 100
    if not rarest or not squares.any():
        return []
    share = np.partition(squares, -rarest)[-rarest:].sum() / squares.sum()
    return [
        f"The rarest 1% of the costs hold {share:.0%} of their variance, so the interval is "
        f"probably too narrow.{ADVICE}"
    ] * bool(share > LONG_SHARE)


def doubted(found: Estimate, doubt: str) -> Estimate:
    """The same, but unreliable if there is a doubt. That comes first, since a warning repeats it."""
    others = (note for note in found.notes if note != doubt)
    return replace(found, reliable=False, notes=(doubt, *others)) if doubt else found


def without_advice(found: Estimate) -> Estimate:
    """For a sampler that has sought out the tails already."""
    return replace(found, notes=tuple(note.removesuffix(ADVICE) for note in found.notes))


def effective_size(weights: Array) -> float:
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / squares if squares > 0 else 0.0


def _deviations(terms: Array) -> Array:
    """Distances from the median, so that a constant in the cost changes no diagnosis."""
    middle = np.partition(terms, len(terms) // 2)[len(terms) // 2]
    deviations = np.abs(terms - middle)
    return np.where(deviations > _ROUNDING * abs(middle), deviations, 0.0)


def _doubts(terms: Array, index: float, error: float, heavy: float) -> list[str]:
    deviations = _deviations(terms)
    if not deviations.any():
        return [
            f"Every evaluation gave {number(terms[0])}: the cost is constant, or it differs only "
            "on a region that the sample missed, so the interval says nothing."
        ]
    carrying = effective_size(deviations / deviations.max())
    if carrying < _FEW_EFFECTIVE:
        return [
            f"In effect only {carrying:.0f} of {len(terms):,} evaluations carry the estimate, too "
            "few to trust its interval: the cost is rare or heavy-tailed, or n is small."
            f"{ADVICE}"
        ]
    if doubt := tail_doubt(terms, index, heavy):
        return [doubt + ADVICE]
    if error <= _ROUNDING * np.abs(terms).max():
        return ["All randomisations agree exactly, so the interval may hide a small error."]
    return []


def tail_doubt(terms: Array, index: float | None = None, heavy: float = HEAVY_TAIL) -> str | None:
    """A warning, if the terms' tail is too heavy for an interval built on their variance."""
    index = tail_index(terms) if index is None else index
    squares = np.square(terms - terms.mean())
    if index > heavy and squares.max() > _DOMINANT_TERM * squares.sum():
        return (
            f"The weighted costs have a heavy tail (index {index:.2f}, above {heavy}), so the "
            "interval is probably too narrow."
        )
    return None


def tail_index(terms: Array) -> float:
    return _pareto_fit(terms)[0]


def tail_error(terms: Array, sets: int) -> float:
    """What to add, in squares, to the standard error from a few sets of even points.

    Each set has about one point in the farthest tail, and that point is most of its error. If the
    tail is long, those few points usually all fall short, and their spread with them.
    """
    shape, scale, count = _pareto_fit(terms)
    if not shape > 0:
        return 0.0
    limited = min(shape, _LONG_TAIL)
    scale *= (count / sets) ** min(shape, 1)
    spread = scale / ((1 - limited) * math.sqrt(1 - 2 * limited))
    return _UNSEEN * limited / _LONG_TAIL * spread * math.sqrt(sets) / len(terms)


def _pareto_fit(terms: Array) -> tuple[float, float, int]:
    """The shape and scale of a generalised Pareto fit to the largest deviations, and their number
    (Zhang and Stephens, 2009)."""
    count = int(min(len(terms) / 5, 3 * math.sqrt(len(terms))))
    if count < 5:
        return math.nan, math.nan, 0
    largest = np.sort(np.partition(_deviations(terms), -count - 1)[-count - 1 :])
    excess = largest[1:] - largest[0]
    excess = excess[excess > max(1e-12 * largest[-1], _ROUNDING * np.abs(terms).max())]
    if len(excess) < 5 or excess[-1] - excess[0] <= _ROUNDING * np.abs(terms).max():
        return 0.0, 0.0, 0  # The top is a plateau, as on a discrete support: no tail at all.
    grid = np.arange(1, 31 + int(math.sqrt(len(excess))))
    quartile = excess[len(excess) // 4]
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    rates = rates[rates != 0]
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    posterior = special.softmax(len(excess) * (np.log(-rates / shapes) - shapes - 1))
    rate = float(posterior @ rates)
    shape = float(np.log1p(-rate * excess).mean())
    return shape, -shape / rate, len(excess)
