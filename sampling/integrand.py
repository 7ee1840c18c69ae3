"""A batched function with the distribution of its argument: all that a method sees of a model."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, chunks
from ..core.errors import InputError, describe
from ..core.progress import checkpoint
from .distributions.distribution import Distribution

BatchedFunction = Callable[[Array], Array]


class Integrand:
    """Counts the evaluations of `function`, and refuses values that are not finite."""

    def __init__(self, function: BatchedFunction, distribution: Distribution) -> None:
        self.function, self.distribution = function, distribution
        self.dimension = distribution.dimension
        self.evaluations = 0

    def __call__(self, scenarios: Array) -> Array:
        checkpoint()
        values = np.asarray(self.function(scenarios), dtype=float)
        if values.shape != (len(scenarios),):
            raise InputError(
                f"The function must return one value for each of the {len(scenarios)} rows it is "
                f"given, but it returned shape {values.shape}."
            )
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            where = describe(self.distribution.names, scenarios[row])
            raise InputError(f"The cost is {values[row]} in the scenario {where}.")
        self.evaluations += len(values)
        return values

    def on_unit(self, u: Array) -> Array:
        return self._through(self.distribution.from_unit, u)

    def on_normal(self, z: Array) -> Array:
        return self._through(self.distribution.from_normal, z)

    def _through(self, transform: BatchedFunction, points: Array) -> Array:
        values = np.empty(len(points))
        for rows in chunks(len(points), len(self.distribution.names)):
            values[rows] = self(transform(points[rows]))
        return values
