"""One stage of a linear model, with the entries of its data that are random."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.arrays import Array

# SciPy's sparse arrays have no usable annotations.
Sparse = Any


class Kind(IntEnum):
    """Where a random entry acts. `RHS` moves both bounds of a row."""

    RHS = 0
    LOWER = 1
    UPPER = 2
    COST = 3
    MATRIX = 4
    LINK = 5
    CONSTANT = 6


ENTRY = np.dtype(
    [("kind", "i1"), ("row", "i8"), ("column", "i8"), ("variable", "i8"), ("factor", "f8")]
)
Entry = tuple[Kind, int, int, int, float]


def entry(
    kind: Kind, variable: int, *, row: int = 0, column: int = 0, factor: float = 1.0
) -> Entry:
    """Says that `factor` × the random variable is added to one number of the stage's data."""
    return kind, row, column, variable, factor


class Derived(Protocol):
    """Coefficients that are no linear function of a scenario, such as a product of two variables."""

    @property
    def variables(self) -> Array:
        """The positions of the random variables that they depend on."""
        ...

    def __call__(self, scenarios: Array) -> Array:
        """A row for each scenario and a column for each coefficient."""
        ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """min cost·y + constant, with row_lower ≤ matrix y + link x ≤ row_upper and lower ≤ y ≤ upper.

    x holds the columns of all earlier stages, in order. `random` is an array of `ENTRY`, whose
    `variable` is a column of `data(scenarios)`: a random variable, or past those a `derived` one.
    """

    columns: tuple[str, ...]
    rows: tuple[str, ...]
    cost: Array
    matrix: Sparse
    link: Sparse
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    random: Array
    constant: float = 0.0
    derived: Derived | None = None

    @classmethod
    def of(
        cls,
        columns: Sequence[str],
        cost: ArrayLike,
        rows: Sequence[str] = (),
        matrix: Any = None,
        *,
        link: Any = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        random: Iterable[Entry] = (),
        constant: float = 0.0,
    ) -> "Stage":
        """A stage from lists, arrays or single numbers that stand for a whole vector."""
        m, n = len(rows), len(columns)

        def vector(values: ArrayLike, size: int) -> Array:
            return np.broadcast_to(np.asarray(values, dtype=float), size).copy()

        return cls(
            columns=tuple(columns),
            rows=tuple(rows),
            cost=vector(cost, n),
            matrix=_compressed((m, n) if matrix is None else matrix),
            link=_compressed((m, 0) if link is None else link),
            row_lower=vector(row_lower, m),
            row_upper=vector(row_upper, m),
            lower=vector(lower, n),
            upper=vector(upper, n),
            integer=vector(integer, n).astype(bool),
            random=np.array(list(random), dtype=ENTRY),
            constant=constant,
        )

    def entries(self, *kinds: Kind) -> Array:
        wanted = np.array([kind in kinds for kind in range(len(Kind))])
        return self.random[wanted[self.random["kind"]]]

    def data(self, scenarios: Array) -> Array:
        """The scenarios, with the derived coefficients as further columns."""
        return (
            scenarios if self.derived is None else np.hstack([scenarios, self.derived(scenarios)])
        )

    def variables(self, count: int) -> Array:
        """The positions of those of the `count` random variables that this stage uses."""
        used = np.unique(self.random["variable"])
        return (
            used if self.derived is None else np.union1d(used[used < count], self.derived.variables)
        )

    @property
    def relaxed(self) -> "Stage":
        """The same with its integers continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    @property
    def linked(self) -> Array:
        """The earlier columns that this stage depends on."""
        return np.union1d(self.link.indices, self.entries(Kind.LINK)["column"]).astype(int)

    def shift(self, kind: Kind, data: Array) -> Array:
        """What each row of `data` adds to one of the stage's vectors."""
        size = {Kind.RHS: len(self.rows), Kind.CONSTANT: 1}.get(kind, len(self.columns))
        if not len(found := self.entries(kind)):
            return np.zeros((len(data), size))
        place = (found["row" if kind == Kind.RHS else "column"], found["variable"])
        effect: Sparse = sparse.csr_array((found["factor"], place), shape=(size, data.shape[1]))
        return (effect @ data.T).T

    def with_columns(
        self,
        names: Sequence[str],
        cost: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        matrix: Sparse = None,
    ) -> "Stage":
        extra = {"cost": cost, "lower": lower, "upper": upper, "integer": False}
        joined = {
            name: np.concatenate([getattr(self, name), np.full(len(names), values)])
            for name, values in extra.items()
        }
        own, (m, n) = sparse.csr_array(self.matrix), self.matrix.shape
        if matrix is None:
            wider = sparse.csr_array((own.data, own.indices, own.indptr), (m, n + len(names)))
        else:
            wider = sparse.hstack([own, _compressed(matrix)], format="csr")
        return replace(self, columns=self.columns + tuple(names), matrix=wider, **joined)

    def with_rows(
        self,
        names: Sequence[str],
        matrix: Sparse,
        lower: ArrayLike,
        upper: ArrayLike,
        link: Sparse = None,
    ) -> "Stage":
        link = (len(names), self.link.shape[1]) if link is None else link
        extra = Stage.of(
            self.columns, 0, names, matrix, link=link, row_lower=lower, row_upper=upper
        )
        return replace(
            self,
            rows=self.rows + extra.rows,
            matrix=sparse.vstack([self.matrix, extra.matrix], format="csr"),
            link=sparse.vstack([self.link, extra.link], format="csr"),
            row_lower=np.concatenate([self.row_lower, extra.row_lower]),
            row_upper=np.concatenate([self.row_upper, extra.row_upper]),
        )


def selection(positions: Array, size: int) -> Sparse:
    """The rows of the identity at these positions."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), (np.arange(count), positions)), shape=(count, size))


def _compressed(matrix: Any) -> Sparse:
    compressed = sparse.csr_array(matrix, dtype=float)
    compressed.eliminate_zeros()
    return compressed
