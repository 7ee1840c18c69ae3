"""A batched function with the distribution of its argument: all that a method sees of a model."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..core.arrays import Array, chunks
from ..core.errors import InputError, describe
from ..core.progress import checkpoint
from .distributions.distribution import Distribution

BatchedFunction = Callable[[Array], Array]


class Terms(Protocol):
    """A function as a sum. Term k depends only on the coordinates `inputs[k]` of the cube."""

    inputs: list[Array]

    def __call__(self, scenarios: Array, /) -> Array:
        """A row for each scenario and a column for each term."""
        ...


class Integrand:
    """Counts the evaluations of `function`, and refuses values that are not finite."""

    def __init__(self, function: BatchedFunction, distribution: Distribution) -> None:
        self.function, self.distribution = function, distribution
        self.dimension = distribution.dimension
        self.evaluations = 0

    def __call__(self, scenarios: Array) -> Array:
        self._count(scenarios)
        values = np.asarray(self.function(scenarios), dtype=float)
        if values.shape != (len(scenarios),):
            raise InputError(
                f"The function must return one value for each of the {len(scenarios)} rows it is "
                f"given, but it returned shape {values.shape}."
            )
        return self._finite(scenarios, values)

    @property
    def terms(self) -> Terms | None:
        """The function's own attribute of that name, if it has one."""
        return getattr(self.function, "terms", None)

    def by_term(self, scenarios: Array) -> Array:
        self._count(scenarios)
        assert self.terms is not None
        values = self.terms(scenarios)
        self._finite(scenarios, values.sum(axis=1))
        return values

    def _count(self, scenarios: Array) -> None:
        """Beforehand, so that a batch which fails is paid for too."""
        checkpoint()
        self.evaluations += len(scenarios)

    def _finite(self, scenarios: Array, values: Array) -> Array:
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            where = describe(self.distribution.names, scenarios[row])
            raise InputError(f"The cost is {values[row]} in the scenario {where}.")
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
