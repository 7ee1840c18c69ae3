"""The one type for scenarios with weights: a sample, a finite support or a user's own rows."""

from dataclasses import field

import numpy as np

from ...core.arrays import Array
from ...core.results import record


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

    @classmethod
    def equally_likely(cls, values: Array) -> "ScenarioSet":
        return cls(values, np.full(len(values), 1 / len(values)))

    def merged(self) -> "ScenarioSet":
        """Equal scenarios as one, and none of weight zero."""
        used = self.weights > 0
        values, index = np.unique(self.values[used], axis=0, return_inverse=True)
        return ScenarioSet(values, np.bincount(index.ravel(), self.weights[used]))

    def normalised(self) -> "ScenarioSet":
        return ScenarioSet(self.values, self.weights / self.weights.sum())

    @property
    def mean(self) -> "ScenarioSet":
        return ScenarioSet((self.weights @ self.values / self.weights.sum())[None], np.ones(1))
