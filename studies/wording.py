"""The sentences that several studies end on: what a sampler is worth, and what a bias costs."""

import math
from collections.abc import Mapping
from typing import Any

from ..core.rates import ROUNDING, Ratio, worth
from ..core.results import number
from ..sampling.registry import label

_MILLION = 1e6


def rounded(value: float) -> str:
    """Two figures, which is more than a measured ratio is ever sure of."""
    return number(float(f"{value:.2g}"))


def with_interval(ratio: Ratio, unit: str) -> str:
    """Such as "30 times the samples (95%: 9 to 100)"."""
    if ratio.low > _MILLION:
        return f"over a million {unit}"
    high = "over a million" if ratio.high > 100 * _MILLION else rounded(ratio.high)
    return f"{rounded(ratio.value)} {unit} (95%: {rounded(ratio.low)} to {high})"


def worth_sentence(row: Mapping[str, Any], plain: Mapping[str, Any], contenders: int = 1) -> str:
    """How one row of a table stands against Monte Carlo's, whose error falls as 1/√n."""
    name, ratio = label(row["sampler"]), worth(row, plain, contenders)
    if ratio.value > 1e9:
        return f"{name} is exact here, to rounding, where Monte Carlo is not."
    if not ratio.is_clear:
        return f"{name} shows no clear difference from Monte Carlo."
    if ratio.value < 1:
        times = with_interval(ratio.inverse(), "times")
        return f"{name} does worse than Monte Carlo, with {times} its squared error."
    return f"Monte Carlo would need {with_interval(ratio, 'times the samples')} to match {name}."


def bias_sentence(name: str, value: float, reference: float, called: str) -> str:
    if math.isclose(value, reference, rel_tol=ROUNDING):
        return f"{label(name)} is biased in general, but here it meets {called}."
    side = "below" if value < reference else "above"
    return f"{label(name)} is biased: it is {number(abs(value - reference), 2)} {side} {called}."
