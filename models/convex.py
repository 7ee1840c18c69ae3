"""Convex models that are not linear, of two stages or more."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from .base import Model
from .foresight import foresight_of, with_foresight_note
from .layout import Layout, names_of
from .stage import Sparse, Stage
from .violations import first_stage_violation, typical_sizes

#: The cost holds factor × y[row] × y[column], times the datum `variable` unless that is −1.
QUADRATIC = np.dtype([("row", "i8"), ("column", "i8"), ("variable", "i8"), ("factor", "f8")])


class Cone(NamedTuple):
    """`kind` is soc, psd, exp or power, with the entries in Clarabel's order."""

    kind: str
    size: int
    exponent: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ConicStage(Stage):
    """A stage whose cost may be quadratic, and in some of whose rows the slacks lie in cones."""

    cones: tuple[Cone, ...] = ()
    quadratic: Array = field(default_factory=lambda: np.empty(0, dtype=QUADRATIC))
    #: The cones' rows are the last ones, but for this many linear rows that were added since.
    added_rows: int = 0

    @classmethod
    def around(cls, stage: Stage, *nonlinear: Any) -> "ConicStage":
        """The stage with cones and a quadratic cost; with neither, any stage as a conic one."""
        given = dict(zip(("cones", "quadratic"), nonlinear, strict=False))
        return cls(**{f.name: getattr(stage, f.name) for f in fields(stage)} | given)

    @property
    def cone_rows(self) -> slice:
        end = len(self.rows) - self.added_rows
        return slice(end - sum(cone.size for cone in self.cones), end)

    def simplest(self) -> Stage:
        """A plain `Stage` if it is linear."""
        if self.cones or len(self.quadratic):
            return self
        return Stage(**{f.name: getattr(self, f.name) for f in fields(Stage)})

    def with_rows(
        self,
        names: Sequence[str],
        matrix: Sparse,
        lower: ArrayLike,
        upper: ArrayLike,
        link: Sparse = None,
    ) -> "ConicStage":
        longer = cast(ConicStage, super().with_rows(names, matrix, lower, upper, link))
        return replace(longer, added_rows=self.added_rows + len(names))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConvexModel(Model):
    """Always stated as a minimisation; `maximise` only flips what is reported."""

    #: The cvxpy expressions, as a `Statement`.
    statement: Any
    #: The stage at which each random variable becomes known.
    known_from: Array
    #: Each stage in matrices, linear or conic. There are none if only cvxpy can handle the model.
    stages: tuple[Stage, ...] = ()
    #: Why there are none.
    obstacle: str = ""
    layouts: tuple[Layout, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", with_foresight_note(self.notes, self.foresight))

    @cached_property
    def foresight(self) -> str:
        """A warning if its tree sees the future, and otherwise nothing."""
        return foresight_of(self.distribution, self.revealed)

    @property
    def decision_names(self) -> tuple[str, ...]:
        return tuple(names_of(self.statement.decisions))

    @property
    def revealed(self) -> Array:
        return self.known_from

    @property
    def linear_first(self) -> Stage | None:
        """The first stage, if it is a linear program in x alone."""
        if not self.stages or isinstance(self.stages[0], ConicStage):
            return None
        return self.stages[0] if len(self.stages[0].columns) == len(self.decision_names) else None

    def violation(self, x: Array) -> str | None:
        sizes = partial(typical_sizes, self.stages, self.distribution, x)
        if (first := self.linear_first) is not None:
            return first_stage_violation(first, x, sizes)
        return self.statement.violation(x, sizes)
