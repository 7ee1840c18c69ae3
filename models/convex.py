"""Two-stage models stated in cvxpy. cvxpy is slow to import, so it is imported on use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..sampling.arrays import Array
from ..sampling.distribution import Distribution
from ..sampling.errors import InputError, listing
from ..sampling.notation import marginal
from ..sampling.parts import Correlated, Part, Variable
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


def from_cvxpy(
    first_stage: Any,
    second_stage: Any,
    distributions: Mapping[Any, Any],
    *,
    name: str = "cvxpy model",
) -> Model:
    """A two-stage model from two cvxpy Problems, whose objectives add up.

    The first stage's variables are the decision x, in the order they were made. `distributions`
    maps each random Parameter to a SciPy distribution; a vector takes one for all its entries, a
    list of them, or a multivariate normal. A linear model gets the fast solvers.
    """
    import cvxpy as cp

    from .linearise import linear_first_stage, linear_model

    if not isinstance(first_stage, cp.Problem) or not isinstance(second_stage, cp.Problem):
        raise InputError("Give each stage as a cvxpy Problem.")
    parameters = tuple(distributions)
    _check(first_stage, second_stage, parameters)
    parts = [part for leaf, given in distributions.items() for part in _parts(leaf, given)]
    decisions = tuple(sorted(first_stage.variables(), key=lambda variable: variable.id))
    model = ConvexModel(
        name=name,
        distribution=Distribution(parts),
        maximise=isinstance(second_stage.objective, cp.Maximize),
        first=first_stage,
        second=second_stage,
        decisions=decisions,
        parameters=parameters,
        linear_first=linear_first_stage(first_stage, decisions),
    )
    return linear_model(model) or model


def _check(first: Any, second: Any, random: tuple[Any, ...]) -> None:
    import cvxpy as cp

    if not all(isinstance(leaf, cp.Parameter) for leaf in random):
        raise InputError("The keys of the distributions must be the cvxpy Parameters themselves.")
    if not first.variables():
        raise InputError(
            "The first stage has no variables: mention each in its objective or constraints."
        )
    if type(first.objective) is not type(second.objective):
        raise InputError(
            "Both stages must minimise, or both maximise, since their objectives add up."
        )
    chosen, used = set(map(id, random)), set(map(id, second.parameters()))
    if early := [leaf.name() for leaf in first.parameters() if id(leaf) in chosen]:
        raise InputError(
            f"The first stage comes before {listing(early)} is known, so it cannot use it."
        )
    if unused := [leaf.name() for leaf in random if id(leaf) not in used]:
        raise InputError(f"The second stage does not use {listing(unused)}.")
    others = [leaf for leaf in first.parameters() + second.parameters() if id(leaf) not in chosen]
    if unset := [leaf.name() for leaf in others if leaf.value is None]:
        raise InputError(f"{listing(unset)} has neither a distribution nor a value.")
    for label, problem in (("first", first), ("second", second)):
        for piece in (problem.objective, *problem.constraints):
            if not piece.is_dcp():
                raise InputError(
                    f"The {label} stage is not convex by cvxpy's rules at '{str(piece)[:80]}'. If "
                    "a Parameter multiplies a convex term, declare it nonneg=True."
                )


def _parts(leaf: Any, given: Any) -> list[Part]:
    names = entry_names(leaf)
    if hasattr(given, "cov_object"):
        return [Correlated.normal(names, given.mean, given.cov)]
    each = list(given) if isinstance(given, list | tuple) else [given] * len(names)
    if len(each) != len(names):
        raise InputError(f"{leaf.name()} has {len(names)} entries, but {len(each)} distributions.")
    return [Variable(name, marginal(one)) for name, one in zip(names, each, strict=True)]
