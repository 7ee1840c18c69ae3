"""What the backends of linear models share: the extensive form, and the units of a decomposition."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from ...core.arrays import Array
from ...core.progress import relayed
from ...models.base import Model
from ...models.linear import LinearModel
from ...models.stage import Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.blocks import block_groups
from ..forms.extensive import solve_tree
from ..forms.linear import INACCURATE
from ..forms.mixed_integer import BIG_M
from ..forms.other_solvers import REPAIRED
from ..forms.pilot import in_typical_units, typical_of, typical_scenarios
from ..forms.program import Program
from ..forms.scaling import extremes
from ..forms.tree import Tree
from ..multistage.deterministic import wait_and_see_costs
from ..names import Duals, layout_of
from ..result import Optimum
from .base import Backend, Method

_UNUSUAL = 2**10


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
        """In the units that a decomposition works in."""
        return _in_typical_units(self.model)

    @property
    def frame(self) -> Program:
        """What an extensive form is built from. A search over integers has no check of its bound,
        so it gets units that suit it from the start."""
        return self.program if self.has_integers else _as_given(self.model)

    def _suit(self, scenarios: ScenarioSet) -> None:
        """Scale anew for scenarios that are all of quite another size than the distribution's."""
        given, usual = typical_of(scenarios), np.abs(_typical(self.model)).max(axis=0)
        least, most = np.abs(given).min(axis=0), np.abs(given).max(axis=0)
        if ((least > _UNUSUAL * usual) | ((most > 0) & (usual > _UNUSUAL * most))).any():
            self._rescale(in_typical_units(_as_given(self.model), given))

    def _rescale(self, program: Program) -> None:
        self.program = program

    def wait_and_see(self, scenarios: Array) -> Array:
        return self.program.cost_unit * wait_and_see_costs(self.program, scenarios)

    def _extensive(self, tree: Tree, how: Method) -> Optimum:
        reported = partial(self._reported, self.frame)
        with relayed(wrap=reported):
            return reported(solve_tree(self.frame, tree, how.solver, how.risk, limits=how.limits))

    def _reported(self, program: Program, found: Optimum) -> Optimum:
        """In the user's units, and with the extreme coefficients where those may be the trouble."""
        if found.notes and found.notes[0] in (INACCURATE, BIG_M, REPAIRED):
            found = replace(found, notes=(f"{found.notes[0]} {extremes(self.stages)}".strip(),))
        return program.in_users_units(found)

    def first_stage_duals(self, found: Optimum) -> Duals | None:
        if found.duals is None:
            return None
        layout = layout_of(self.model, 0, self.stages[0].columns)
        return Duals.from_slopes(found.duals[None], self.stages[0], layout)

    def first_stage_cost(self, x: Array) -> float:
        if self.model.completion is not None:
            return self.model.sign * self.model.statement.first_cost(x)
        return self.model.sign * float(self.stages[0].cost @ x + self.stages[0].constant)

    def _decomposition(self) -> Program:
        return self.program


@lru_cache(maxsize=32)
def _as_given(model: LinearModel) -> Program:
    later = range(1, len(model.stages)) if model.stagewise_independent else ()
    noise = tuple(map(model.stage_distribution, later))
    return Program(
        model, model.stages, noise, model.revealed, model.branches, completion=model.completion
    )


@lru_cache(maxsize=32)
def _typical(model: Model) -> Array:
    return typical_scenarios(model.distribution)


@lru_cache(maxsize=32)
def _in_typical_units(model: LinearModel) -> Program:
    return in_typical_units(_as_given(model), _typical(model))


@lru_cache(maxsize=256)
def _needs_solver(stage: Stage) -> bool:
    return not all(group.repeats for group in block_groups(stage))
