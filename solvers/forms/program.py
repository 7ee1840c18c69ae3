"""A stochastic program in linear stages: all that the methods see of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ...core.arrays import Array
from ...models.base import Model
from ...models.stage import Stage
from ...sampling.distributions.distribution import Distribution


class Evaluator(Protocol):
    """The cost of a stage after the decision x, for each scenario, and its slopes in x."""

    def values(self, x: Array, scenarios: Array) -> Array: ...

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class Program:
    """Always a minimisation. `model` gives the names, the distribution and the sign."""

    model: Model
    stages: tuple[Stage, ...]
    #: For stages 1, 2, …: the noise and its columns in a scenario. Empty if they are dependent.
    noise: tuple[tuple[Distribution, Array], ...]
    #: The stage at which each variable becomes known.
    revealed: Array
    branches: Array | None = None
    #: Makes the evaluator of one more stage, which is convex but not linear.
    convex: Callable[[], Evaluator] | None = None

    @property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)
