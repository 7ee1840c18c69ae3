"""Coefficients that are computed from a scenario, step by step, for a whole batch at once.

The steps fill a table with a row for each datum: first the random variables, then each step's
results. It has a column for each scenario.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import InputError, describe
from ..stage import Sparse

SIGNS = ("nonneg", "nonpos")


@dataclass(frozen=True, eq=False)
class Sum:
    """`matrix @ table[inputs] + offset`."""

    inputs: Array
    matrix: Sparse
    offset: Array

    def __call__(self, table: Array) -> Array:
        return self.matrix @ table[self.inputs] + self.offset[:, None]


@dataclass(frozen=True, eq=False)
class Product:
    """Of the two rows of `inputs`."""

    inputs: Array

    def __call__(self, table: Array) -> Array:
        return table[self.inputs[0]] * table[self.inputs[1]]


@dataclass(frozen=True, eq=False)
class Applied:
    """A function whose arguments and result have the scenarios along their first axis."""

    function: Callable[..., Array]
    arguments: tuple[tuple[Sum, tuple[int, ...]], ...]
    #: cvxpy takes the result to be nonnegative, which it is only within the function's domain.
    nonnegative: bool = False

    @property
    def inputs(self) -> Array:
        return np.concatenate([argument.inputs for argument, _ in self.arguments])

    def __call__(self, table: Array) -> Array:
        count = table.shape[1]
        values = [argument(table).T.reshape(count, *shape) for argument, shape in self.arguments]
        result = np.reshape(self.function(*values), (count, -1)).T
        return np.where(result < 0, np.nan, result) if self.nonnegative else result


@dataclass(frozen=True, eq=False)
class Step:
    compute: Sum | Product | Applied
    rows: slice
    #: The user's expression, for a message.
    term: str


@dataclass(frozen=True, eq=False)
class Domain:
    """What a random Parameter declares, where the model is only valid if that holds."""

    name: str
    attribute: str
    #: Its entries' columns in a scenario, in its shape.
    columns: Array
    #: For `diag` and `sparsity`: the entries that must be zero.
    zero: Array | None = None

    def check(self, scenarios: Array) -> None:
        values = scenarios[:, self.columns]
        if (outside := self._outside(values).reshape(len(values), -1).any(axis=1)).any():
            value = " ".join(str(values[np.argmax(outside)]).split())
            raise InputError(
                f"A scenario gives {self.name} the value {value}, outside the domain that the "
                f"Parameter declares ({self.attribute}): change or truncate the distribution."
            )

    def _outside(self, values: Array) -> Array:
        if self.zero is not None:
            return values[:, self.zero] != 0
        if self.attribute in SIGNS:
            return values < 0 if self.attribute == "nonneg" else values > 0
        rounding = 1e-9 * np.abs(values).max(axis=(-2, -1), keepdims=True)
        outside = np.abs(values - np.swapaxes(values, -2, -1)) > rounding
        if self.attribute != "symmetric":
            sign = 1 if self.attribute == "PSD" else -1
            outside |= np.linalg.eigvalsh(sign * values)[..., None] < -rounding
        return outside


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The `Stage.derived` of a cvxpy model. `outputs` are the rows of the table that it gives."""

    names: tuple[str, ...]
    steps: tuple[Step, ...]
    outputs: Array
    domains: tuple[Domain, ...] = ()

    @property
    def variables(self) -> Array:
        used = [step.compute.inputs.ravel() for step in self.steps]
        used += [domain.columns.ravel() for domain in self.domains]
        data = np.unique(np.concatenate([np.empty(0, dtype=int), *used]))
        return data[data < len(self.names)]

    def __call__(self, scenarios: Array) -> Array:
        for domain in self.domains:
            domain.check(scenarios)
        derived = np.empty((len(scenarios), len(self.outputs)))
        if len(self.outputs):
            for rows in chunks(len(scenarios), self.steps[-1].rows.stop, 2**21):
                derived[rows] = self._table(scenarios[rows])[self.outputs].T
        if not (finite := np.isfinite(derived).all(axis=1)).all():
            raise self._undefined(scenarios[np.argmin(finite)])
        return derived

    def _table(self, scenarios: Array) -> Array:
        table = np.empty((self.steps[-1].rows.stop, len(scenarios)))
        table[: len(self.names)] = scenarios.T
        with np.errstate(all="ignore"):
            for step in self.steps:
                table[step.rows] = step.compute(table)
        return table

    def _undefined(self, scenario: Array) -> InputError:
        table = self._table(scenario[None])
        step = next(step for step in self.steps if not np.isfinite(table[step.rows]).all())
        used = self.variables
        where = describe(tuple(self.names[index] for index in used), scenario[used])
        return InputError(
            f"{step.term} has no finite value in the scenario {where}: change or truncate the "
            "distribution."
        )
