"""The one type behind every linear model, of two stages or more."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..sampling.distributions.distribution import Distribution
from .base import Model
from .foresight import foresight_of, with_foresight_note
from .layout import Layout
from .stage import Stage
from .violations import first_stage_violation, typical_sizes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearModel(Model):
    """Stages that are always stated as minimisations; `maximise` only flips what is reported.

    A variable becomes known at the first stage that uses it, or uses another of its block. A
    scenario tree can say more than the values do: `branches[s, t]` is then the node that outcome
    s of the distribution's first part passes through at stage t.
    """

    stages: tuple[Stage, ...]
    branches: Array | None = None
    #: The stage at which each variable becomes known, where the model says so itself. A block
    #: that spans stages is then a set of paths, which is revealed bit by bit.
    known_from: Array | None = None
    #: For a model from cvxpy: each stage's variables and constraints.
    layouts: tuple[Layout, ...] = ()
    #: Atoms such as `abs` add columns to the first stage, after x. This stage, whose link is x,
    #: is always feasible, and its solution is their values. No later stage uses them.
    completion: Stage | None = None
    #: With a completion: the cvxpy expressions, which judge x.
    statement: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", with_foresight_note(self.notes, self.foresight))

    @cached_property
    def foresight(self) -> str:
        """A warning if its tree sees the future, and otherwise nothing."""
        if len(self.stages) <= 2:
            return ""
        return foresight_of(self.distribution, self.revealed, self.branches)

    @property
    def decision_names(self) -> tuple[str, ...]:
        columns = self.stages[0].columns
        return columns if self.completion is None else columns[: self.completion.link.shape[1]]

    @property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)

    @cached_property
    def revealed(self) -> Array:
        """The stage at which each variable becomes known."""
        if self.known_from is not None:
            return self.known_from
        stages = np.full(len(self.names), len(self.stages) - 1)
        for index, stage in reversed(list(enumerate(self.stages))):
            stages[stage.variables(len(self.names))] = index
        return stages

    @cached_property
    def stagewise_independent(self) -> bool:
        if len(self.stages) == 2:
            return True
        used_once = all(
            (self.revealed[s.variables(len(self.names))] == t).all()
            for t, s in enumerate(self.stages)
        )
        within_stages = all(
            np.ptp(self.revealed[c]) == 0 for c in self.distribution.columns if len(c)
        )
        return self.branches is None and used_once and within_stages

    def stage_distribution(self, stage: int) -> tuple[Distribution, Array]:
        """The noise of one stage of a stagewise independent model, and its columns in a scenario."""
        if len(self.stages) == 2:
            return self.distribution, np.arange(len(self.names))
        pairs = zip(self.distribution.parts, self.distribution.columns, strict=True)
        found = [(part, c) for part, c in pairs if len(c) and self.revealed[c[0]] == stage]
        columns = np.concatenate([np.empty(0, dtype=int), *(c for _, c in found)])
        return Distribution([part for part, _ in found]), columns

    def with_distribution(self, distribution: Distribution) -> Self:
        edited = super().with_distribution(distribution)
        same_tree = edited.distribution.parts[:1] == self.distribution.parts[:1]
        return edited if same_tree else replace(edited, branches=None)

    def violation(self, x: Array) -> str | None:
        sizes = partial(typical_sizes, self.stages, self.distribution, x)
        if self.completion is not None:
            return self.statement.violation(x, sizes)
        return first_stage_violation(self.stages[0], x, sizes)
