"""Errors against sample size: the rate at which they fall, and how sure a rate or a ratio is."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Array

# Errors below this share of the value are the solvers' rounding, and say nothing about a rate.
ROUNDING = 1e-9
# A few replications of a skewed gap understate its spread: unwidened, 95% intervals hold about 90%.
_FOR_SKEW = 1.5


class Ratio(NamedTuple):
    """A ratio and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def within(cls, value: float, log_margin: float) -> "Ratio":
        factor = math.exp(min(log_margin, 700))
        return cls(value, value / factor, value * factor)

    @property
    def is_clear(self) -> bool:
        return self.low > 1 or self.high < 1

    def inverse(self) -> "Ratio":
        return Ratio(*(1 / v if v else math.inf for v in (self.value, self.high, self.low)))


def ladder(top: int, least: int, factor: int = 2) -> list[int]:
    """Sizes that end at `top` and fall by `factor`, the smallest first."""
    sizes = [top]
    while sizes[-1] // factor >= least:
        sizes.append(sizes[-1] // factor)
    return sizes[::-1]


def root_mean_square(values: ArrayLike) -> float:
    return math.sqrt(float(np.mean(np.square(values))))


def uncertainty(errors: ArrayLike, centred: bool = False) -> float:
    """The standard error of the logarithm of the errors' root mean square, by the jackknife.

    It is at least what normal errors would give, since a few replications usually miss the tail,
    and at most what a single one gives. `centred` errors are measured from their own mean.
    """

    def if_normal(freedom: int) -> float:
        return math.sqrt(float(special.polygamma(1, max(freedom, 1) / 2))) / 2

    squares = np.square(np.asarray(errors, dtype=float))
    others = squares.sum() - squares
    if not (others > 0).all():
        return if_normal(1 if squares.any() else len(squares))
    jackknife = math.sqrt(len(squares) - 1) * float(np.log(others).std()) / 2
    return min(max(jackknife, if_normal(len(squares) - centred)), if_normal(1))


def gap_uncertainty(gaps: Array) -> float:
    """The standard error of the logarithm of a mean of optimality gaps.

    With one decision variable a gap is a squared error, and `uncertainty` applies to its root.
    With many it is a sum of such squares and varies far less, which its logarithms show.
    """
    as_squares = 2 * uncertainty(np.sqrt(gaps))
    if len(gaps) < 2 or not (gaps > 0).all():
        return as_squares
    others = np.array([np.delete(gaps, at).sum() for at in range(len(gaps))])
    jackknife = math.sqrt(len(gaps) - 1) * float(np.log(others).std())
    from_logarithms = float(np.log(gaps).std(ddof=1)) / math.sqrt(len(gaps))
    return min(as_squares, _FOR_SKEW * max(jackknife, from_logarithms))


def error_interval(row: Mapping[str, Any]) -> Ratio:
    """A 95% interval for a table row's `error`, from its `uncertainty` and `replications`."""
    return Ratio.within(row["error"], _t(row["replications"]) * row["uncertainty"])


def worth(row: Mapping[str, Any], other: Mapping[str, Any], contenders: int = 1) -> Ratio:
    """The other's squared error over this row's.

    The best of several `contenders` is flattered by its luck, so the 5% is divided among them.
    """
    if not row["error"]:
        return Ratio.within(math.inf if other["error"] else 1.0, 0)
    quantile = _t(row["replications"] + other["replications"] - 2, 0.05 / contenders)
    spread = math.hypot(row["uncertainty"], other["uncertainty"])
    return Ratio.within((other["error"] / row["error"]) ** 2, 2 * quantile * spread)


def _t(freedom: float, risk: float = 0.05) -> float:
    return float(special.stdtrit(max(freedom, 1), 1 - risk / 2))


def _logarithms(
    sizes: Sequence[float], errors: Sequence[float], floor: float
) -> tuple[Array, Array, Any]:
    """The centred logarithms of the points above `floor`, and which those are."""
    usable = np.asarray(errors, dtype=float) > floor
    if len(np.unique(np.asarray(sizes)[usable])) < 2:
        return np.empty(0), np.empty(0), usable
    x, y = (np.log(np.asarray(values, dtype=float)[usable]) for values in (sizes, errors))
    return x - x.mean(), y - y.mean(), usable


def fitted_rate(sizes: Sequence[float], errors: Sequence[float], floor: float = 0.0) -> float:
    """The slope of log error against log size; NaN with fewer than two errors above `floor`."""
    x, y, _ = _logarithms(sizes, errors, floor)
    return float(x @ y / (x @ x)) if len(x) else math.nan


def rate_margin(
    sizes: Sequence[float],
    errors: Sequence[float],
    uncertainties: Sequence[float] | None = None,
    floor: float = 0.0,
) -> float:
    """Half the width of a 95% interval for `fitted_rate`.

    The largest of the `uncertainties` stands for all, because a rare large error that showed at one
    size may have been missed at the others. Without them, the scatter about the line is used.
    """
    x, y, usable = _logarithms(sizes, errors, floor)
    if len(x) < (3 if uncertainties is None else 2):
        return math.nan
    if uncertainties is not None:
        return _t(math.inf) * float(np.asarray(uncertainties)[usable].max()) / math.sqrt(x @ x)
    residuals = y - x * (x @ y) / (x @ x)
    return _t(len(x) - 2) * math.sqrt(residuals @ residuals / (len(x) - 2) / (x @ x))


def rate_text(rate: float, margin: float) -> str:
    text = f"{rate:.2f}".replace("-", "−")
    return text if math.isnan(margin) else f"{text} ± {margin:.2f}"
