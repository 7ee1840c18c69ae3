"""Two-stage models stated in cvxpy. cvxpy is slow to import, so it is imported on use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from .base import TOLERANCE, Model
from .stage import Stage


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConvexModel(Model):
    """Two cvxpy problems. They are never solved themselves: each use makes a copy of its own."""

    first: Any
    second: Any
    decisions: tuple[Any, ...]
    parameters: tuple[Any, ...]
    #: The first stage as a linear program, if it is one.
    linear_first: Stage | None = None

    @property
    def decision_names(self) -> tuple[str, ...]:
        return tuple(name for leaf in self.decisions for name in entry_names(leaf))

    def first_at(self, x: Array) -> tuple[Any, list[Any]]:
        """The first stage's cost and constraints, with constants for the decisions."""
        import cvxpy as cp

        values = [cp.Constant(value) for value in split(self.decisions, x)]
        return restated(self.first, dict(zip(map(id, self.decisions), values, strict=True)))

    def violation(self, x: Array) -> str | None:
        slack = TOLERANCE * (1 + np.abs(x).max())
        for leaf, value in zip(self.decisions, split(self.decisions, x), strict=True):
            discrete = leaf.attributes["integer"] or leaf.attributes["boolean"]
            if np.abs(leaf.project(value) - value).max() > (TOLERANCE if discrete else slack):
                return f"{leaf.name()} lies outside its domain"
        for stated, constraint in zip(self.first.constraints, self.first_at(x)[1], strict=False):
            if np.max(constraint.violation()) > slack:
                return f"it breaks {stated}"
        return None


def entry_names(leaf: Any) -> list[str]:
    if leaf.size == 1:
        return [leaf.name()]
    return [f"{leaf.name()}[{','.join(map(str, index))}]" for index in np.ndindex(leaf.shape)]


def split(leaves: Sequence[Any], flat: Array) -> list[Array]:
    """A flat vector as one value for each leaf, each filled row by row."""
    pieces = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1])
    return [piece.reshape(leaf.shape) for piece, leaf in zip(pieces, leaves, strict=False)]


def flattened(leaves: Sequence[Any]) -> Any:
    import cvxpy as cp

    return cp.hstack([cp.reshape(leaf, (leaf.size,), order="C") for leaf in leaves])


def twin(leaf: Any, **overrides: Any) -> Any:
    """A new variable or parameter of the same shape and domain."""
    attributes = {
        key: value
        for key, value in leaf.attributes.items()
        if value is not False and value is not None
    }
    return type(leaf)(leaf.shape, **{**attributes, **overrides})


def restated(problem: Any, substitutes: Mapping[int, Any]) -> tuple[Any, list[Any]]:
    """The problem as a cost to minimise and constraints, with leaves replaced by their `id`.

    Variables with no substitute get fresh twins, so the copy shares nothing with the original.
    """
    import cvxpy as cp
    from cvxpy.lin_ops.lin_utils import get_id

    leaves = {id(variable): twin(variable) for variable in problem.variables()} | dict(substitutes)
    cost = problem.objective.expr.tree_copy(leaves)
    constraints = [constraint.tree_copy(leaves) for constraint in problem.constraints]
    for constraint in constraints:
        constraint.constr_id = get_id()
    return -cost if isinstance(problem.objective, cp.Maximize) else cost, constraints
