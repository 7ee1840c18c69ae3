"""Models that are simulated rather than solved: a decision rule, or a plain function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..sampling.api import Variables, as_distribution
from ..sampling.arrays import Array
from ..sampling.errors import InputError
from ..sampling.integrand import BatchedFunction
from .base import Model, out_of_range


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
        broken = out_of_range(self.parameters, x, self.lower, self.upper)
        if broken or self.total is None:
            return broken
        total = np.array([self.total])
        return out_of_range(("its sum",), x.sum(keepdims=True), total, total)


def decision_rule(
    performance: Callable[[Array, Array], Array],
    distributions: Variables,
    bounds: Mapping[str, tuple[float, float]],
    *,
    total: float | None = None,
    maximise: bool = False,
    name: str = "decision rule",
) -> RuleModel:
    """A model from `performance(x, scenarios)`, with finite `bounds` for each parameter in x."""
    lower, upper = np.array(list(bounds.values()), dtype=float).reshape(-1, 2).T
    if not (np.isfinite(upper - lower).all() and (lower <= upper).all()):
        raise InputError("Each parameter needs finite bounds (low, high), with low at most high.")
    if total is not None and not lower.sum() <= total <= upper.sum():
        raise InputError(f"No parameters within these bounds sum to {total:g}.")
    return RuleModel(
        name=name,
        distribution=as_distribution(distributions),
        maximise=maximise,
        performance=performance,
        parameters=tuple(bounds),
        lower=lower,
        upper=upper,
        total=total,
    )


def from_function(
    function: BatchedFunction, distributions: Variables, *, name: str = "function"
) -> RuleModel:
    """A model with no decision, from a function that maps (n, d) scenarios to n values."""
    return decision_rule(lambda _, scenarios: function(scenarios), distributions, {}, name=name)
