"""What the studies of error against sample size have in common."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..sampling import registry
from ..sampling.base import Sampler
from ..sampling.errors import InputError

Samplers = str | Sampler | Iterable[str | Sampler]
# Errors below this share of the value are the solvers' rounding, and say nothing about a rate.
ROUNDING = 1e-9


def chosen_samplers(samplers: Samplers) -> list[Sampler]:
    given = [samplers] if isinstance(samplers, str | Sampler) else list(samplers)
    found = [registry.sampler(item) for item in given]
    if not found or len({sampler.name for sampler in found}) < len(found):
        raise InputError("Choose at least one sampler, and each only once.")
    return found


def ladder(top: int, least: int, factor: int = 2) -> list[int]:
    """Sizes that end at `top` and fall by `factor`, the smallest first."""
    sizes = [top]
    while sizes[-1] // factor >= least:
        sizes.append(sizes[-1] // factor)
    return sizes[::-1]


def root_mean_square(values: ArrayLike) -> float:
    return math.sqrt(float(np.mean(np.square(values))))


def fitted_rate(sizes: Sequence[float], errors: Sequence[float], floor: float = 0.0) -> float:
    """The slope of log error against log size; NaN with fewer than two errors above `floor`."""
    usable = np.asarray(errors, dtype=float) > floor
    if len(np.unique(np.asarray(sizes)[usable])) < 2:
        return math.nan
    return float(
        np.polyfit(
            np.log(np.asarray(sizes, dtype=float)[usable]),
            np.log(np.asarray(errors, dtype=float)[usable]),
            1,
        )[0]
    )


def label(name: str) -> str:
    return registry.SAMPLERS[name].label


def worth_sentence(name: str, error: float, plain_error: float) -> str:
    """How a sampler stands against Monte Carlo, whose error falls as 1/√n."""
    ratio = (plain_error / error) ** 2 if error > 0 else math.inf
    if ratio > 1e9:
        return f"{label(name)} is exact here, to rounding, where Monte Carlo is not."
    if ratio < 1.5:
        return f"{label(name)} does no better than Monte Carlo here."
    times = f"{float(f'{ratio:.2g}'):,g}" if ratio < 1e6 else "over a million"
    return f"Monte Carlo would need {times} times the samples to match {label(name)}."
