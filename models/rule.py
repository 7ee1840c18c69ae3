"""Models that are simulated rather than solved: a decision rule, or a plain function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, flag
from ..sampling.api import Variables, as_distribution
from .base import TOLERANCE, Model
from .simulators import Batched, OneByOne, Performance
from .violations import outside


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RuleModel(Model):
    """`performance(x, scenarios)` for a rule's parameters x, which sum to `total` if it is given."""

    performance: Callable[[Array, Array], Array]
    parameters: tuple[str, ...]
    lower: Array
    upper: Array
    total: float | None = None

    @property
    def decision_names(self) -> tuple[str, ...]:
        return self.parameters

    def violation(self, x: Array) -> str | None:
        sizes = np.minimum(self.upper - self.lower, 1)
        broken = outside(
            self.parameters, x, self.lower, self.upper, lambda: TOLERANCE * (sizes + abs(x))
        )
        if broken or self.total is None:
            return broken
        total, own = np.array([self.total]), x.sum(keepdims=True)
        return outside(("its sum",), own, total, total, lambda: TOLERANCE * (1 + abs(own)))


def decision_rule(
    performance: Performance,
    distributions: Variables,
    bounds: Mapping[str, tuple[float, float]],
    *,
    total: float | None = None,
    maximise: bool = False,
    vectorised: bool = True,
    name: str = "decision rule",
) -> RuleModel:
    """Make a model whose decision is the parameters of a simulated rule.

    Parameters
    ----------
    performance : callable
        Maps the parameters x and an (n, d) array of scenarios to n values.
    distributions : Distribution or mapping
        The variables, as ``{name: distribution}``. Each is a SciPy distribution, a ``{value:
        probability}`` table, or text such as ``'normal(100, 20)'``.
    bounds : mapping
        Finite ``(low, high)`` for each parameter, by name.
    total : float, optional
        What the parameters must sum to.
    maximise : bool
        Whether a larger performance is better.
    vectorised : bool
        If false, `performance` is given one scenario, an array of d values, and returns one
        number. Studies then spread the calls over the workers.
    name : str
        What results and messages call the model.

    Returns
    -------
    Model
        `solvers.solve` optimises it by local searches from several starts.

    Examples
    --------
    >>> rule = models.decision_rule(
    ...     lambda x, z: (x[0] - z[:, 0]) ** 2, {"z": {1: 0.5, 3: 0.5}}, {"x": (0, 5)}
    ... )
    >>> solvers.solve(rule).x.round(3)
    array([2.])
    """
    lower, upper = np.array(list(bounds.values()), dtype=float).reshape(-1, 2).T
    if not (np.isfinite(upper - lower).all() and (lower <= upper).all()):
        raise InputError("Each parameter needs finite bounds (low, high), with low at most high.")
    if total is not None and not lower.sum() <= total <= upper.sum():
        raise InputError(f"No parameters within these bounds sum to {total:g}.")
    return RuleModel(
        name=name,
        distribution=as_distribution(distributions),
        maximise=maximise,
        performance=(Batched if flag("vectorised", vectorised) else OneByOne)(performance),
        parameters=tuple(bounds),
        lower=lower,
        upper=upper,
        total=total,
    )


def from_function(
    function: Callable[[Array], Any],
    distributions: Variables,
    *,
    vectorised: bool = True,
    name: str = "function",
) -> RuleModel:
    """Make a model with no decision from a function of the scenario.

    Parameters
    ----------
    function : callable
        Maps an (n, d) array of scenarios, one a row, to n values.
    distributions : Distribution or mapping
        The variables, as ``{name: distribution}``. Each is a SciPy distribution, a ``{value:
        probability}`` table, or text such as ``'normal(100, 20)'``.
    vectorised : bool
        If false, `function` is given one scenario, an array of d values, and returns one number.
        Studies then spread the calls over the workers.
    name : str
        What results and messages call the model.

    Returns
    -------
    Model
        It works wherever no solver is needed.

    Examples
    --------
    >>> loss = models.from_function(lambda z: z[:, 0] ** 2, {"z": "normal(0, 2)"})
    >>> round(studies.estimate(loss, seed=1).value, 1)
    4.0
    """
    return decision_rule(
        lambda _, scenarios: function(scenarios),
        distributions,
        {},
        vectorised=vectorised,
        name=name,
    )
