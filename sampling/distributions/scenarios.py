"""The one type for scenarios with weights: a sample, a finite support or a user's own rows."""

from dataclasses import field
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.results import record


class SampleWeights(np.ndarray[Any, Any]):
    """A sampler's weights as a user gets them, so that they are known if they are handed back.

    They need not sum to 1, as a user's probabilities must. Arithmetic gives a plain array.
    """

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return np.asarray(result)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


@record
class ScenarioSet:
    """Scenarios, one a row, with weights such that Σ weight × f(scenario) estimates E f.

    Importance weights sum to 1 only on average, which is what keeps that estimate unbiased.
    `unit` holds the points of the cube that a sampler made the scenarios from.
    """

    values: Array
    weights: Array
    unit: Array = field(default_factory=lambda: np.empty((0, 0)))
    notes: tuple[str, ...] = ()

    @staticmethod
    def equally_likely(values: Array) -> "ScenarioSet":
        return ScenarioSet(values, np.full(len(values), 1 / len(values)))

    def merged(self) -> "ScenarioSet":
        """Equal scenarios as one, and none of weight zero."""
        used = self.weights > 0
        values, index = np.unique(self.values[used], axis=0, return_inverse=True)
        return ScenarioSet(values, np.bincount(index.ravel(), self.weights[used]))

    def thinned(self, count: int) -> "ScenarioSet":
        """An even, unweighted sample. Golden-ratio steps cannot fall in line with an enumeration."""
        steps = np.sort(np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1)
        cumulative = np.cumsum(self.weights)
        return self.equally_likely(self.values[np.searchsorted(cumulative, steps * cumulative[-1])])

    def normalised(self) -> "ScenarioSet":
        return ScenarioSet(self.values, self.weights / self.weights.sum())

    @property
    def mean(self) -> "ScenarioSet":
        return ScenarioSet((self.weights @ self.values / self.weights.sum())[None], np.ones(1))
