"""The columns of cvxpy's variables, with the bounds and constraints that their attributes mean."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ..layout import entry_names

#: As in the mainstream solvers, a limit of this size or more is no limit.
INFINITE = 1e20


class Columns:
    """Those of one stage. They follow the `start` columns of the earlier stages."""

    def __init__(
        self, earlier: Mapping[int, Array], start: int, origins: Mapping[int, str]
    ) -> None:
        self.of, self.start, self._origins = dict(earlier), start, origins
        self.names: list[str] = []
        self.variables: list[Any] = []

    def __call__(self, variable: Any) -> Array:
        if variable.id not in self.of:
            self.add(variable, self._origins.get(variable.id, "auxiliary"))
        return self.of[variable.id]

    def add(self, variable: Any, name: str, *, every_entry: bool = False) -> None:
        """A symmetric matrix has columns for its upper triangle, unless `every_entry` needs one."""
        entries = np.arange(variable.size).reshape(variable.shape)
        if is_symmetric(variable) and not every_entry:
            entries = np.minimum(entries, np.swapaxes(entries, -2, -1))
        kept, place = np.unique(entries, return_inverse=True)
        self.of[variable.id] = self.start + len(self.names) + place.reshape(variable.shape)
        names = entry_names(name, variable.shape)
        self.names += [names[entry] for entry in kept]
        self.variables.append(variable)

    def limits(self) -> tuple[Array, Array, Array]:
        """Lower bounds, upper bounds and integrality. A bound that is an expression is left out."""
        size = len(self.names)
        lower, upper, integer = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, bool)
        for variable in self.variables:
            columns = np.ravel(self.of[variable.id]) - self.start
            low, high, whole = map(np.ravel, limits(variable))
            np.maximum.at(lower, columns, low)
            np.minimum.at(upper, columns, high)
            integer[columns[whole]] = True
        return lower, upper, integer


def is_symmetric(variable: Any) -> bool:
    return any(variable.attributes[key] for key in ("symmetric", "PSD", "NSD"))


def limits(variable: Any) -> tuple[Array, Array, Array]:
    attributes, shape = variable.attributes, variable.shape or (1,)
    lower = np.full(shape, 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf)
    upper = np.full(shape, 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf)
    for bound, limit, tighter in zip(
        variable.bounds or (), (lower, upper), (np.maximum, np.minimum), strict=False
    ):
        if not isinstance(bound, cp.Expression):
            tighter(limit, bound.toarray() if sparse.issparse(bound) else bound, out=limit)
    boolean, integer = _marked(variable.boolean_idx, shape), _marked(variable.integer_idx, shape)
    lower[boolean], upper[boolean] = lower[boolean].clip(0), upper[boolean].clip(None, 1)
    if (zero := structural_zeros(variable)) is not None:
        lower[zero] = upper[zero] = 0
    return lower, upper, boolean | integer


def structural_zeros(leaf: Any) -> Array | None:
    if leaf.attributes["diag"]:
        return np.broadcast_to(~np.eye(leaf.shape[-1], dtype=bool), leaf.shape)
    return None if leaf.sparse_idx is None else ~_marked(leaf.sparse_idx, leaf.shape)


def _marked(index: Any, shape: tuple[int, ...]) -> Array:
    """cvxpy takes one sequence of coordinates for each axis."""
    marks = np.zeros(shape, dtype=bool)
    if len(index):
        marks.flat[np.ravel_multi_index(index, shape)] = True
    return marks


def cone_constraints(variable: Any) -> list[Any]:
    if variable.attributes["PSD"] or variable.attributes["NSD"]:
        sign = "PSD" if variable.attributes["PSD"] else "NSD"
        constraint = variable >> 0 if sign == "PSD" else variable << 0
        return [constraint.set_label(f"{variable.name()} is {sign}")]
    return []


def symmetry_constraints(variable: Any) -> list[Any]:
    """For a matrix that has a column for every entry."""
    if not is_symmetric(variable) or variable.shape[-1] == 1:
        return []
    above = np.nonzero(np.triu(np.ones(variable.shape), 1))
    below = (*above[:-2], above[-1], above[-2])
    return [(variable[above] == variable[below]).set_label(f"{variable.name()} is symmetric")]
