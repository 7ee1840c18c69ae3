"""`from_cvxpy`: checking a user's two Problems, and making the fastest model of them."""

from collections.abc import Mapping
from typing import Any

from ...core.errors import InputError, listing
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.joint import Correlated, Part, Variable
from ...sampling.distributions.notation import marginal
from ..base import Model
from ..convex import ConvexModel, entry_names


def from_cvxpy(
    first_stage: Any,
    second_stage: Any,
    distributions: Mapping[Any, Any],
    *,
    name: str = "cvxpy model",
) -> Model:
    """Make a two-stage model from two cvxpy Problems, whose objectives add up.

    Parameters
    ----------
    first_stage : cvxpy.Problem
        Its variables are the decision x, in the order they were made.
    second_stage : cvxpy.Problem
        What is decided once the random Parameters are known.
    distributions : mapping
        A distribution for each random Parameter. A vector takes one for all its entries, a list of
        them, or a multivariate normal.
    name : str
        What results and messages call the model.

    Returns
    -------
    Model
        A linear one gets the fast solvers.

    Examples
    --------
    >>> import cvxpy as cp
    >>> stock, sold, demand = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter()
    >>> buying = cp.Problem(cp.Minimize(stock))
    >>> selling = cp.Problem(cp.Minimize(-3 * sold), [sold <= stock, sold <= demand])
    >>> shop = models.from_cvxpy(buying, selling, {demand: {20: 0.5, 60: 0.5}})
    >>> round(solvers.solve(shop).objective, 6)
    -60.0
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
