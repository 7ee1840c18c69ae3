"""`from_stages` and `from_cvxpy`: a user's Problems and distributions as a model."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..base import Model


def from_stages(
    stages: Sequence[Any], distributions: Mapping[Any, Any], *, name: str = "cvxpy model"
) -> Model:
    """Make a model from one cvxpy Problem for each stage. The objectives add up.

    A variable is decided in the first stage that mentions it, and a random Parameter becomes known
    at the start of the first stage that mentions it. Later stages may use both. The first
    stage with an objective sets the sense, and an objective of the other sense is subtracted.

    Parameters
    ----------
    stages : sequence of cvxpy.Problem
        The first one's variables are the decision x, in the order they were made. If the first
        stage is random too, x is empty and the answer is a policy.
    distributions : mapping
        From a Parameter of any shape, or a tuple of Parameters, to one distribution for every
        entry, an array of them, or a joint one such as `sampling.table`. Any other Parameter is
        fixed, at whatever value it has when the model is used.
    name : str
        What results and messages call the model.

    Returns
    -------
    Model
        A piecewise-linear one gets the fast solvers.

    Examples
    --------
    >>> import cvxpy as cp
    >>> bought = [cp.Variable(nonneg=True) for _ in range(3)]
    >>> price, need = cp.Parameter(), cp.Parameter()
    >>> early = cp.Problem(cp.Minimize(3 * bought[0]))
    >>> later = cp.Problem(cp.Minimize(price * bought[1]))
    >>> last = cp.Problem(cp.Minimize(9 * bought[2]), [sum(bought) >= need])
    >>> laws = {price: {1: 0.5, 4: 0.5}, need: {10: 0.5, 20: 0.5}}
    >>> round(solvers.solve(models.from_stages([early, later, last], laws)).objective, 6)
    50.0
    """
    return _read(stages, distributions, name, two_stage=False)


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
        A distribution for each random Parameter, as in `from_stages`.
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
    return _read([first_stage, second_stage], distributions, name, two_stage=True)


def _read(stages: Any, distributions: Any, name: str, *, two_stage: bool) -> Model:
    from .checks import read

    return read(stages, distributions, name, two_stage=two_stage)
