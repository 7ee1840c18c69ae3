"""A stage with integer variables: it decides in whole numbers, and gives strengthened Benders cuts.

The duals of the linear relaxation give a slope λ in the state. The best intercept for that slope is
the value of a Lagrangian relaxation, in which the stage keeps its integers and may buy any state
within its bounds at the prices λ (Zou, Ahmed and Sun, Stochastic dual dynamic integer programming,
2019). The cut is valid, but an integer value function is not convex, so a gap can remain.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...models.stage import Kind, Stage, entry
from .stage_problem import StageProblem, Tangents
from .state_bounds import with_free_state

DUALITY_GAP = (
    "With integer variables the cuts' bound can stay short of the optimum, however long they are "
    "trained. The optimum lies between that bound and what the policy reaches."
)


class IntegerStageProblem(StageProblem):
    """`before` is the stage that decides the state that this one starts in."""

    def __init__(self, stage: Stage, state: Array, before: Stage) -> None:
        super().__init__(stage, state)
        self.before = before

    @property
    def relaxed(self) -> StageProblem:
        return self._with_same_cuts("relaxed")

    def _tangents(self, states: Array, scenarios: Array, error: float) -> Tangents:
        found, linked = self.relaxed.tangents(states, scenarios), self.stage.linked
        # One program for each state and scenario, with the prices of the state as further data.
        data = np.tile(self.stage.data(scenarios)[:, self._used], (len(states), 1))
        data = np.hstack([data, found.slopes.reshape(len(data), len(linked))])
        try:
            least = self._with_same_cuts("Lagrangian").tangents(np.empty((1, 0)), data).values
        except Unsolvable:
            # The relaxation's cut is valid as it is, and a forward pass reports a true failure.
            return found
        values = least.reshape(found.values.shape) + np.vecdot(
            found.slopes, states[:, None, linked]
        )
        added = np.maximum(values - found.values, 0)
        return replace(found, values=found.values + added, strengthening=added)

    @property
    def _used(self) -> Array:
        return np.unique(self.stage.random["variable"])

    def _with_same_cuts(self, name: str) -> StageProblem:
        if name not in self._solvers:
            stage = self.stage.relaxed if name == "relaxed" else self._lagrangian()
            self._solvers[name] = StageProblem(stage, self.state)
            self._solvers[name].bound_only = True
        self._solvers[name].update(self.cuts)
        return self._solvers[name]

    def _lagrangian(self) -> Stage:
        """Its data are the columns of the stage's own that it uses, and then the state's prices."""
        free, width, used = (
            with_free_state(self.stage, self.before),
            len(self.stage.cost),
            self._used,
        )
        random = free.random.copy()
        random["variable"] = np.searchsorted(used, random["variable"])
        prices = [
            entry(Kind.COST, len(used) + j, column=width + j, factor=-1)
            for j in range(len(free.cost) - width)
        ]
        return replace(free, random=np.append(random, np.array(prices, random.dtype)), derived=None)
