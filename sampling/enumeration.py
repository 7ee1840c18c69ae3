"""A finite support as a sample, for when no sampler can do better than to list it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError
from .distributions.distribution import Distribution
from .distributions.scenarios import ScenarioSet


class _Unnamed(str):
    """A sampler that is a function's default, which differs from the caller's asking for it."""


SOBOL_BY_DEFAULT: str = _Unnamed("sobol")


def is_used_whole(
    distribution: Distribution, n: int, sampler: object, options: Mapping[str, Any]
) -> bool:
    """Whether to take every scenario in place of a sample of n, which would only add error.

    A caller who names a sampler or its options wants to see that sampler, and gets its sample.
    """
    return is_unnamed(sampler, options) and distribution.size is not None and distribution.size <= n


def is_unnamed(sampler: object, options: Mapping[str, Any]) -> bool:
    return (sampler is None or isinstance(sampler, _Unnamed)) and not options


def listed(distribution: Distribution, most: int) -> ScenarioSet | None:
    """The possible scenarios, if there are at most so many.

    Each lies in the middle of its box of the cube. A Markov chain's path has no one box, and then
    `unit` is empty.
    """
    if distribution.size is None or distribution.size > most:
        return None
    try:
        support = distribution.support()
    except InputError:  # Too many numbers to hold.
        return None
    possible = support.weights > 0
    values, weights = support.values[possible], support.weights[possible]
    if len(distribution.parts) < distribution.dimension:
        return ScenarioSet(values, weights)
    unit = np.empty((1, 0))
    for widths in (widths for widths in distribution.cells() if widths is not None):
        middles = np.cumsum(widths) - widths / 2
        unit = np.column_stack([unit.repeat(len(middles), axis=0), np.tile(middles, len(unit))])
    return ScenarioSet(values, weights, unit[possible])
