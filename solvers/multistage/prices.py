"""The duals of a policy's stage problems along simulated paths, found when they are asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..names import Duals, layout_of
from ..tolerances import AGREEMENT
from .policy import CutPolicy, Paths
from .users_units import StageInputs, values_and_duals


@dataclass(frozen=True, eq=False)
class PathDuals:
    policy: CutPolicy
    paths: Paths
    _by_stage: dict[int, Duals] = field(default_factory=dict)

    def __call__(self, constraint: Any) -> Any:
        """A row for each scenario, and a second axis if several stages have the constraint."""
        stages = [t for t in range(len(self.policy.problems)) if self._has(t, constraint)]
        if not stages:
            raise InputError(
                f"'{str(constraint)[:80]}' is a constraint of no linear stage: pass the very object "
                "that a stage's Problem holds, its label, or a row's name."
            )
        found = [self._duals(t).of(constraint) for t in stages]
        parts = [one if isinstance(one, list) else [one] for one in found]
        if len({tuple(part.shape for part in one) for one in parts}) > 1:
            raise InputError(
                f"'{constraint}' has different shapes in its stages: pass the constraint itself."
            )
        if len(found) == 1:
            return found[0]
        stacked = [np.stack(same, axis=1) for same in zip(*parts, strict=True)]
        return stacked if isinstance(found[0], list) else stacked[0]

    def _has(self, t: int, constraint: Any) -> bool:
        stage = self.policy.program.stages[t]
        layout = layout_of(self.policy.model, t, stage.columns)
        if isinstance(constraint, str):
            return constraint in layout.labels or constraint in stage.rows
        return getattr(constraint, "id", None) in layout.constraints

    def _duals(self, t: int) -> Duals:
        if self.policy.program.stages[t].integer.any():
            raise InputError(f"Stage {t} has integer variables, so its constraints have no duals.")
        if t not in self._by_stage:
            program, paths, stage = self.policy.program, self.paths, self.policy.program.stages[t]
            states = paths.decisions[t - 1] if t else paths.decisions[0][:, :0]
            inputs = StageInputs(states, paths.noise, paths.nodes[:, t])
            values, duals = values_and_duals(self.policy.fork(), t, inputs)
            if t == 0:
                self._check_first_decision(float(values[0]))
            slopes = program.cost_unit * program.unscaled_duals(t, duals[:, : len(stage.rows)])
            layout = layout_of(program.model, t, stage.columns)
            self._by_stage[t] = Duals.from_slopes(paths.mixture @ slopes, stage, layout)
        return self._by_stage[t]

    def _check_first_decision(self, optimum: float) -> None:
        first, x = self.policy.problems[0][0], self.paths.decisions[0][0]
        value = self.paths.costs[0, 0] + first.future_cost(x)
        if first.cuts_off(x) or abs(value - optimum) > AGREEMENT * (1 + abs(optimum)):
            raise InputError(
                "The first decision is not the optimum under the cuts, so its constraints have no "
                "duals."
            )
