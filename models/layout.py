"""Where a user's variables and constraints lie among a stage's columns and rows."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """Each array has the shape of the variable or the constraint that it stands for."""

    #: By name: the column of each entry.
    variables: Mapping[str, Array]
    #: By cvxpy's id: for each part of the dual value, its rows and what multiplies their duals.
    constraints: Mapping[int, tuple[tuple[Array, Array | float], ...]] = field(default_factory=dict)
    #: The id of each constraint, by its label or else its text.
    labels: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, names: Sequence[str]) -> "Layout":
        """Each column is a variable of its own."""
        return cls({name: np.array(column) for column, name in enumerate(distinct(names))})

    @classmethod
    def side_by_side(cls, leaves: Sequence[Any]) -> "Layout":
        """cvxpy's variables, each row by row."""
        columns = split(leaves, np.arange(sum(leaf.size for leaf in leaves)))
        return cls(dict(zip(distinct([leaf.name() for leaf in leaves]), columns, strict=False)))

    def named(self, values: Array) -> dict[str, Array]:
        """From values whose last axis runs over the columns."""
        return {
            name: values.take(columns, axis=-1) + 0.0 for name, columns in self.variables.items()
        }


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
