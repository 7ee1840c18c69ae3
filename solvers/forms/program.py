"""A stochastic program in stages: all that the methods see of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...core.arrays import Array
from ...models.base import Model
from ...models.stage import Stage
from ...sampling.distributions.distribution import Distribution
from ..result import Optimum
from .mixed_integer import solve_program
from .scaling import Scaling

#: The `slowdown` of stages that are integer or not linear.
SLOW = 16


class Evaluator(Protocol):
    """The cost of a stage after the decision x, for each scenario, and its slopes in x."""

    def values(self, x: Array, scenarios: Array) -> Array: ...

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class Program:
    """Always a minimisation, in the units of its `scaling`. `model` gives the names, distribution and sign.

    Scenarios stay in the user's units.
    """

    model: Model
    stages: tuple[Stage, ...]
    #: For stages 1, 2, …: the noise and its columns in a scenario. Empty if they are dependent.
    noise: tuple[tuple[Distribution, Array], ...]
    #: The stage at which each variable becomes known.
    revealed: Array
    branches: Array | None = None
    #: Makes the evaluator of one more stage, which is convex but not linear.
    convex: Callable[[], Evaluator] | None = None
    scaling: Scaling | None = None
    #: Finds the first stage's added columns from x, in the user's units.
    completion: Stage | None = None
    #: If a lattice stands in for noise that cuts cannot hold: its nodes a stage, or its saved layers.
    lattice: int | tuple[Any, ...] = 0

    @property
    def slowdown(self) -> int:
        """About how many times as long as by a stored basis it takes to solve a stage once."""
        return SLOW if self.has_integers else 1

    @cached_property
    def units(self) -> Array:
        """A scaled value times its column's unit is in the user's units. All stages, in order."""
        width = sum(len(stage.columns) for stage in self.stages)
        return self.scaling.columns if self.scaling else np.ones(width)

    @property
    def cost_unit(self) -> float:
        return self.scaling.cost if self.scaling else 1.0

    def row_units(self, t: int) -> Array:
        start, count = sum(len(s.rows) for s in self.stages[:t]), len(self.stages[t].rows)
        return self.scaling.rows[start : start + count] if self.scaling else np.ones(count)

    def unscaled_duals(self, t: int, duals: Array) -> Array:
        """Slopes in stage t's right-hand sides as slopes in the user's, still in scaled costs."""
        return duals / self.row_units(t)

    def first_cost(self, x: Array) -> float:
        """Of the whole first stage, as `scaled` gives it."""
        return float(self.stages[0].cost @ x) + self.stages[0].constant

    def scaled(self, x: Array) -> Array:
        """A user's decision as the whole first stage."""
        own = x / self.units[: len(x)]
        if self.completion is None or len(x) == len(self.stages[0].columns):
            return own
        added, used = self.completion, self.completion.link @ x
        moved = replace(added, row_lower=added.row_lower - used, row_upper=added.row_upper - used)
        units = self.units[len(x) : len(self.stages[0].columns)]
        moved = replace(moved, link=added.link[:, :0])
        return np.append(own, solve_program(moved).x / units)

    def unscaled(self, x: Array) -> Array:
        """The user's decision, from the whole first stage."""
        return (x * self.units[: len(x)])[: len(self.model.decision_names)]

    def in_users_units(self, found: Optimum) -> Optimum:
        """From an answer whose x and duals are those of the whole first stage."""
        duals = None if found.duals is None else self.unscaled_duals(0, found.duals)
        return replace(found, x=self.unscaled(found.x), duals=duals).times(self.cost_unit)

    def unscaled_slope(self, slope: Array) -> Array:
        """A slope in the whole first stage as one in the user's decision, still in scaled costs."""
        return (slope / self.units[: len(slope)])[: len(self.model.decision_names)]

    @cached_property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)

    @cached_property
    def relaxed(self) -> "Program":
        """The same with its integers continuous. It is kept, so that its blocks are found once."""
        if not self.has_integers:
            return self
        return replace(self, stages=tuple(stage.relaxed for stage in self.stages))
