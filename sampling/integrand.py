"""A batched function with the distribution of its argument: all that a method sees of a model."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Array, chunks
from ..core.errors import Infeasible, InputError, Unsolvable, describe
from ..core.progress import checkpoint
from .distributions.distribution import Distribution

BatchedFunction = Callable[[Array], Array]
#: What a cost may raise far out in a tail, where it need not be defined. Any other error is a
#: mistake in its code, and reaches the user.
DOMAIN_ERRORS = (ValueError, ArithmeticError)


class Terms(Protocol):
    """A function as a sum. Term k depends only on the coordinates `inputs[k]` of the cube."""

    inputs: list[Array]

    def __call__(self, scenarios: Array, /) -> Array:
        """A row for each scenario and a column for each term."""
        ...


class Integrand:
    """Counts the evaluations of `function`, and refuses values that are not finite.

    `attempt` is a quicker way to do what `attempted` does, if there is one.
    """

    def __init__(
        self,
        function: BatchedFunction,
        distribution: Distribution,
        attempt: BatchedFunction | None = None,
    ) -> None:
        self.function, self.distribution = function, distribution
        self._attempt = attempt or partial(attempted, self._values, excused=DOMAIN_ERRORS)
        self.dimension = distribution.dimension
        self.evaluations = 0
        #: The least and the greatest cost that a call has given.
        self.seen = np.empty(0)

    def __call__(self, scenarios: Array) -> Array:
        self._count(scenarios)
        values = self._finite(scenarios, self._values(scenarios))
        if len(values):
            self.seen = np.array(
                [self.seen.min(initial=values.min()), self.seen.max(initial=values.max())]
            )
        return values

    def _values(self, scenarios: Array) -> Array:
        values = np.asarray(self.function(scenarios), dtype=float)
        if values.shape != (len(scenarios),):
            raise InputError(
                f"The function must return one value for each of the {len(scenarios)} rows it is "
                f"given, but it returned shape {values.shape}."
            )
        return values

    @property
    def terms(self) -> Terms | None:
        """The function's own attribute of that name, if it has one."""
        return getattr(self.function, "terms", None)

    def attempted(self, scenarios: Array, by_term: bool = False) -> Array:
        """The costs, or their terms as columns: inf where a scenario is infeasible or its cost
        infinite, and NaN where it is outside the cost's domain."""
        self._count(scenarios)
        if not by_term or self.terms is None:
            with np.errstate(all="ignore"):
                return self._attempt(scenarios)
        with suppress(Unsolvable):
            return self.terms(scenarios)
        totals = self._attempt(scenarios)
        values, known = np.tile(totals[:, None], len(self.terms.inputs)), np.isfinite(totals)
        if known.any():
            values[known] = self.terms(scenarios[known])
        return values

    def error_at(self, scenario: Array) -> Exception:
        """Why the cost has no value in this scenario."""
        try:
            with np.errstate(all="ignore"):
                self(scenario[None])
        except DOMAIN_ERRORS as error:
            return error
        return InputError("The cost has a value in one call, and none in another.")

    def _count(self, scenarios: Array) -> None:
        """Beforehand, so that a batch which fails is paid for too."""
        checkpoint()
        self.evaluations += len(scenarios)

    def _finite(self, scenarios: Array, values: Array) -> Array:
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            where = describe(self.distribution.names, scenarios[row])
            raise InputError(f"The cost is {values[row]} in the scenario {where}.")
        return values

    def on_unit(self, u: Array) -> Array:
        return self._through(self.distribution.from_unit, u)

    def on_normal(self, z: Array) -> Array:
        return self._through(self.distribution.from_normal, z)

    def _through(self, transform: BatchedFunction, points: Array) -> Array:
        values = np.empty(len(points))
        for rows in chunks(len(points), len(self.distribution.names)):
            values[rows] = self(transform(points[rows]))
        return values


def attempted(cost: BatchedFunction, scenarios: Array, excused: Any) -> Array:
    """The costs, with inf where they are infinite or infeasible, and NaN for an `excused` error.

    A batch that fails is divided until the scenarios at fault are known.
    """
    values, parts = np.empty(len(scenarios)), [np.arange(len(scenarios))]
    while parts:
        if not len(rows := parts.pop()):
            continue
        checkpoint()
        try:
            values[rows] = cost(scenarios[rows])
        except Exception as error:
            endless = isinstance(error, Infeasible | OverflowError)
            if not (endless or isinstance(error, excused)):
                raise
            if len(rows) == 1:
                values[rows] = np.inf if endless else np.nan
            else:
                parts += np.array_split(rows, min(len(rows), 4))
    return np.where(np.isinf(values), np.inf, values)
