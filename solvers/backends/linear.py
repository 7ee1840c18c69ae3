"""What the backends of linear models share: scaling on the way in, and units on the way out."""

from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import relayed
from ...models.base import Model
from ...models.linear import LinearModel
from ...models.stage import Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.blocks import block_groups
from ..execution.limits import NO_DECISION, OutOfTime
from ..forms.optimality import Answer
from ..forms.pilot import equilibrated, typical_of, typical_scenarios
from ..forms.program import Program
from ..forms.scaling import extremes
from ..forms.tree import Tree
from ..multistage.replanning import with_foresight
from ..result import Optimum, Status
from ..tolerances import ACCURACY
from .base import Backend, Method

_UNUSUAL = 2**10
_DOUBTS = {
    "stopped": "The solve was stopped before it had proved an optimum.",
    "repaired": "The chosen solver's answer failed a check, so HiGHS found this one.",
    "inaccurate": "The solution is inaccurate, even after a repair: narrow the model's range.",
    "big-M": (
        "A big-M is too large for the solver to prove this solution optimal: use the smallest "
        "that is valid."
    ),
}


class LinearBackend(Backend):
    model: LinearModel
    linear = True

    def __init__(self, model: LinearModel) -> None:
        self.model = model
        self.stages, self.stage_count = model.stages, len(model.stages)
        self.has_integers = model.has_integers
        self.has_duals = self.stage_count == 2 and not model.stages[1].integer.any()

    @classmethod
    def accepts(cls, model: Model) -> bool:
        return isinstance(model, LinearModel) and cls._suits(len(model.stages))

    @staticmethod
    def _suits(stage_count: int) -> bool:
        raise NotImplementedError

    @property
    def expensive(self) -> bool:
        return self.has_integers or any(map(_needs_solver, self.stages[1:]))

    @cached_property
    def program(self) -> Program:
        return _equilibrated(self.model)

    def _suit(self, scenarios: ScenarioSet) -> None:
        """Scale anew for scenarios that are all of quite another size than the distribution's."""
        given, usual = typical_of(scenarios), np.abs(_typical(self.model)).max(axis=0)
        least, most = np.abs(given).min(axis=0), np.abs(given).max(axis=0)
        if ((least > _UNUSUAL * usual) | ((most > 0) & (usual > _UNUSUAL * most))).any():
            self._rescale(equilibrated(_unscaled(self.model), given))

    def _rescale(self, program: Program) -> None:
        self.program = program

    def wait_and_see(self, scenarios: Array) -> Array:
        return self.program.cost_unit * with_foresight(self.program, scenarios)

    def _extensive(self, tree: Tree, how: Method) -> Optimum:
        from ..forms.extensive import solve_tree

        try:
            with relayed(wrap=lambda so_far: self._reported(so_far, so_far.x, "extensive")):
                found = solve_tree(self.program, tree, how.solver, how.risk, limits=how.limits)
        except OutOfTime:
            raise InputError(NO_DECISION) from None
        return self._reported(found, found.x, "extensive")

    def _reported(self, found: Answer, x: Array, method: str) -> Optimum:
        """A scaled answer in the user's units, with any doubt about it in words."""
        unit, notes = self.program.cost_unit, ()
        if found.doubt in _DOUBTS:
            ranges = extremes(self.stages) if found.doubt != "stopped" else ""
            notes = (f"{_DOUBTS[found.doubt]} {ranges}".strip(),)
        if np.isnan(x).any():
            raise InputError(NO_DECISION)
        if np.isinf(found.value):
            notes += ("This decision has not been shown to suit every scenario.",)
        size = abs(found.value) if np.isfinite(found.value) else 0
        closed = found.doubt in ("", "repaired") and found.value - found.bound <= ACCURACY * size
        bound = unit * (found.value if closed else found.bound)
        x = self.program.unscaled(x)
        return Optimum(
            unit * found.value,
            bound,
            x,
            Status.OPTIMAL if closed else Status.FEASIBLE,
            None,
            notes,
            method,
            found.iterations,
        )

    def first_stage_cost(self, x: Array) -> float:
        if self.model.completion is not None:
            return self.model.sign * self.model.statement.first_cost(x)
        return self.model.sign * float(self.stages[0].cost @ x + self.stages[0].constant)

    def _decomposition(self) -> Program:
        return self.program


def _unscaled(model: LinearModel) -> Program:
    later = range(1, len(model.stages)) if model.stagewise_independent else ()
    noise = tuple(map(model.stage_distribution, later))
    return Program(
        model, model.stages, noise, model.revealed, model.branches, completion=model.completion
    )


@lru_cache(maxsize=32)
def _typical(model: Model) -> Array:
    return typical_scenarios(model.distribution)


@lru_cache(maxsize=32)
def _equilibrated(model: LinearModel) -> Program:
    return equilibrated(_unscaled(model), _typical(model))


@lru_cache(maxsize=256)
def _needs_solver(stage: Stage) -> bool:
    return not all(
        group.reusable and len(group.template.rows) <= 20 for group in block_groups(stage)
    )
