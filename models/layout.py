"""Where a user's variables and constraints lie among a stage's columns and rows."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing


@dataclass(frozen=True, eq=False)
class Layout:
    """Each array has the shape of the variable or the constraint that it stands for."""

    #: By name: the column of each entry.
    variables: Mapping[str, Array]
    #: By cvxpy's id: for each part of the dual value, its rows and what multiplies their duals.
    constraints: Mapping[int, tuple[tuple[Array, Array | float], ...]] = field(default_factory=dict)
    #: The id of each constraint, by its label or else its text.
    labels: Mapping[str, int] = field(default_factory=dict)
    #: The name of each of the user's cvxpy Variables, by its `key_of`.
    names: Mapping[Any, str] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, names: Sequence[str]) -> "Layout":
        """Each column is a variable of its own."""
        return cls({name: np.array(column) for column, name in enumerate(distinct(names))})

    @classmethod
    def side_by_side(cls, leaves: Sequence[Any], keys: Sequence[Any]) -> "Layout":
        """cvxpy's variables, each row by row. `keys` are those of the user's own."""
        columns = split(leaves, np.arange(sum(leaf.size for leaf in leaves)))
        names = distinct([leaf.name() for leaf in leaves])
        return cls(
            dict(zip(names, columns, strict=False)), names=dict(zip(keys, names, strict=True))
        )

    def named(self, values: Array) -> "NamedValues":
        """From values whose last axis runs over the columns."""
        found = {name: values.take(at, axis=-1) + 0.0 for name, at in self.variables.items()}
        return NamedValues(found, {key: found[name] for key, name in self.names.items()})


class NamedValues(dict[Any, Array]):
    """Values by name. A cvxpy Variable finds its own, also where others share its name."""

    def __init__(self, by_name: Any = (), by_variable: Mapping[Any, Array] | None = None) -> None:
        super().__init__(by_name)
        self.by_variable = by_variable or {}

    def __missing__(self, key: Any) -> Array:
        if key_of(key) is None:
            raise KeyError(key)
        if key not in self:
            raise KeyError(
                f"{key} is none of these decisions ({listing(list(self), 8)}): pass a Variable "
                "that is decided here, or its name."
            )
        return self.by_variable[key_of(key)]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key_of(key) in self.by_variable

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def key_of(expression: Any) -> tuple[int, str] | None:
    """What tells a cvxpy expression from others. Ids alone recur from one process to the next."""
    return (expression.id, expression.name()) if hasattr(expression, "is_dcp") else None


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Row by row."""
    if math.prod(shape) == 1:
        return [name]
    axes = [list(map(str, range(size))) for size in shape]
    return [f"{name}[{','.join(index)}]" for index in itertools.product(*axes)]


def names_of(leaves: Sequence[Any]) -> list[str]:
    stems = zip(distinct([leaf.name() for leaf in leaves]), leaves, strict=True)
    return [name for stem, leaf in stems for name in entry_names(stem, leaf.shape)]


def split(leaves: Sequence[Any], flat: Array) -> list[Array]:
    """The last axis as one value for each cvxpy leaf, each filled row by row."""
    pieces = np.split(flat, np.cumsum([leaf.size for leaf in leaves], dtype=int)[:-1], axis=-1)
    pairs = zip(pieces, leaves, strict=False)
    return [piece.reshape(flat.shape[:-1] + leaf.shape) for piece, leaf in pairs]


def distinct(names: Sequence[str]) -> list[str]:
    """The same names, with a number after any that has been used before."""
    counts: dict[str, int] = {}
    found = []
    for name in names:
        counts[name] = counts.get(name, 0) + 1
        found.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return found
