"""A user's Problems as a private copy, in which each fixed Parameter has today's value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS as PIECEWISE_LINEAR
from cvxpy.transforms.partial_optimize import PartialProblem

from ...core.arrays import Array
from ..layout import distinct, key_of, names_of, split
from ..violations import Sizes, fractional, outside
from .coefficients import Domain
from .columns import cone_constraints, limits, symmetry_constraints
from .copying import Copier, constant, make_room, text, twin, value_of
from .domains import domains
from .leaves import Leaves, nodes, parts

# These are piecewise linear if their parts are.
_STRAIGHT = (
    *(AffAtom, Equality, Inequality, cp.Zero, cp.NonNeg, cp.FiniteSet),
    *(PartialProblem, cp.Problem, cp.Minimize, cp.Maximize),
)


@dataclass(frozen=True, eq=False)
class StatedStage:
    """A cost to minimise. `variables` are those that this stage decides, oldest first."""

    cost: Any
    constraints: tuple[Any, ...]
    #: The ids of the user's own constraints, in the same order.
    ids: tuple[int, ...]
    variables: tuple[Any, ...]
    #: What identifies the user's own variables, in the same order.
    keys: tuple[Any, ...]
    domains: tuple[Domain, ...]

    @cached_property
    def texts(self) -> list[str]:
        return list(map(text, self.constraints))

    @property
    def labels(self) -> dict[str, int]:
        return dict(zip(distinct(self.texts), self.ids, strict=True))

    @cached_property
    def has_integers(self) -> bool:
        """Among what this stage decides; an earlier stage's integers are data here."""
        pieces = (self.cost, *self.constraints)
        own = (*self.variables, *Leaves(*pieces).optimised_out)
        finite = any(isinstance(node, cp.FiniteSet) for node in nodes(pieces))
        return finite or any(len(v.boolean_idx) or len(v.integer_idx) for v in own)


@dataclass(frozen=True, eq=False)
class Statement:
    """It is never solved itself: each use makes a copy of its own."""

    stages: tuple[StatedStage, ...]
    random: tuple[Any, ...]
    #: The entries of the random Parameters, which are the columns of a scenario.
    names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        problems: Sequence[Any],
        leaves: Sequence[Leaves],
        random: Sequence[Any],
        fixed: Sequence[Any],
    ) -> "Statement":
        """`leaves` are those of each problem."""
        own = [twin(leaf) for leaf in random] + [_with_value(leaf) for leaf in fixed]
        copy, names = Copier(zip([*random, *fixed], own, strict=True)), tuple(names_of(random))
        places = dict(zip(map(id, random), split(random, np.arange(len(names))), strict=True))
        stages, decided = [], set[int]()
        for problem, used in zip(problems, leaves, strict=True):
            new = [variable for variable in used.variables if variable.id not in decided]
            new.sort(key=lambda variable: variable.id)
            decided |= {variable.id for variable in new}
            cost = copy(problem.objective.expr)
            stages.append(
                StatedStage(
                    -cost if isinstance(problem.objective, cp.Maximize) else cost,
                    tuple(copy(problem.constraints)),
                    tuple(constraint.id for constraint in problem.constraints),
                    tuple(copy(new)),
                    tuple(map(key_of, new)),
                    domains(problem, [p for p in used.parameters if id(p) in places], places),
                )
            )
        return cls(tuple(stages), tuple(own[: len(random)]), names)

    def renewed(self) -> "Statement":
        """With new ids. cvxpy numbers its objects in each process, so unpickled ones can clash."""
        make_room(piece for stage in self.stages for piece in (stage.cost, *stage.constraints))
        random = tuple(map(twin, self.random))
        copy = Copier(zip(self.random, random, strict=True))
        stages = [
            replace(
                stage,
                cost=copy(stage.cost),
                constraints=tuple(copy(list(stage.constraints))),
                variables=tuple(copy(list(stage.variables))),
            )
            for stage in self.stages
        ]
        return Statement(tuple(stages), random, self.names)

    @property
    def decisions(self) -> tuple[Any, ...]:
        return self.stages[0].variables

    def curved_term(self) -> str:
        """The first thing that keeps the model from being piecewise linear, or nothing."""
        for stage in self.stages:
            cones = [one for leaf in stage.variables for one in cone_constraints(leaf)]
            for piece in (stage.cost, *stage.constraints, *cones):
                if (found := _curved(piece)) is not None:
                    return text(found)
        return ""

    def first_cost(self, x: Array) -> float:
        return float(np.sum(self._at(x)(self.stages[0].cost).value))

    def _at(self, x: Array) -> Copier:
        pairs = zip(self.decisions, split(self.decisions, x), strict=False)
        return Copier((leaf, constant(leaf, value)) for leaf, value in pairs)

    def violation(self, x: Array, sizes: Callable[[], Sizes]) -> str | None:
        """The first constraint that x breaks by more than a small change in each entry mends."""
        if not self.decisions:
            return None
        names = names_of(self.decisions)
        lower, upper, integer = (
            np.concatenate([np.ravel(one) for one in side])
            for side in zip(*map(_limits, self.decisions), strict=True)
        )
        if reason := fractional(names, x, integer):
            return reason
        x = np.where(integer, x.round(), x)
        if reason := outside(names, x, lower, upper, lambda: sizes().play(x, integer)):
            return reason
        implied = [c for v in self.decisions for c in symmetry_constraints(v) + cone_constraints(v)]
        x = x.clip(lower, upper)
        for constraint in (*self.stages[0].constraints, *implied):
            if (excess := self._excess(constraint, x)).any():
                found = sizes()
                moves = np.diag(found.play(x, integer))
                if not self._within_reach(constraint, x, excess, moves, found.shared):
                    return f"it breaks {text(constraint, 80)}"
        with np.errstate(all="ignore"):
            defined = np.isfinite(self.first_cost(x))
        return None if defined else "the first stage's objective has no finite value there"

    def _excess(self, constraint: Any, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.ravel(self._at(x)(constraint).residual), nan=np.inf)

    def _within_reach(
        self, constraint: Any, x: Array, excess: Array, moves: Array, shared: float
    ) -> bool:
        used = {variable.id for variable in constraint.variables()}
        involved = [np.full(leaf.size, leaf.id in used) for leaf in self.decisions]
        left = excess.copy()
        for move in moves[np.concatenate(involved)]:
            moved = np.array([self._excess(constraint, x + step) for step in (move, -move)])
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(np.abs(moved - excess), posinf=0).max(axis=0)
            change = np.maximum(change, shared * change.max())
            left = np.where((moved == 0).any(axis=0), 0, left - change)
            if (left <= 0).all():
                return True
        return False


def _curved(node: Any) -> Any:
    if not node.args or not node.variables():
        return None
    if not (isinstance(node, _STRAIGHT) or type(node) in PIECEWISE_LINEAR):
        return node
    return next((found for found in map(_curved, parts(node)) if found is not None), None)


def _limits(variable: Any) -> tuple[Array, Array, Array]:
    lower, upper, integer = limits(variable)
    low, high = variable.bounds or (None, None)
    return (
        np.maximum(lower, value_of(low)) if isinstance(low, cp.Expression) else lower,
        np.minimum(upper, value_of(high)) if isinstance(high, cp.Expression) else upper,
        integer,
    )


def _with_value(leaf: Any) -> Any:
    symmetric = leaf.attributes["symmetric"] or leaf.attributes["diag"]
    own = twin(leaf, sparsity=False, diag=False, symmetric=symmetric)
    own.save_value(value_of(leaf))
    return own
