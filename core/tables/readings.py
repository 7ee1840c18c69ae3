"""One way to read a table, and how well the table's headings support it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from .labels import Axis, Role
from .parameters import RandomArray
from .shapes import Shape
from .sheet import Sheet
from .sources import (
    Source,
    role_across,
)


@dataclass(frozen=True, eq=False)
class Reading:
    """`exact` holds the column of each variable that has one to itself."""

    sheet: Sheet
    shape: Shape
    exact: Mapping[str, int]
    sources: Mapping[RandomArray, Source] = field(default_factory=dict)
    #: Whether the columns go to the variables by their order alone.
    in_order: bool = False
    #: The row of probabilities, where each column is a scenario.
    weight_row: int | None = None

    @cached_property
    def names(self) -> list[str]:
        return [*self.exact, *(name for array in self.sources for name in array.entries.flat)]

    @cached_property
    def places(self) -> list[int]:
        used = (at for source in self.sources.values() for at in source.places.ravel().tolist())
        return list(dict.fromkeys([*self.exact.values(), *used]))

    def arranged(self, array: RandomArray, cells: Array) -> Array:
        """From the cells by scenario, row labels and headings to a row of entries a scenario."""
        if self.shape.kind == "columns":
            cells = np.moveaxis(cells.reshape(*self.shape.rows.shape[1:], -1), -1, 0)
        order = array.arrangement(entry_axes(self.shape, self.sources[array])) or []
        return cells.transpose(0, *(at + 1 for at in order)).reshape(len(cells), -1)

    def values(self, numbers: Array, rows: Array) -> Array:
        """A row for each scenario and a column for each source's entries, from those of `places`."""
        position = np.zeros(len(self.sheet.columns), dtype=int)
        position[self.places] = range(len(self.places))
        return np.hstack(
            [
                self.arranged(array, numbers[:, position[source.places]][rows])
                for array, source in self.sources.items()
            ]
        )

    @cached_property
    def rank(self) -> tuple[bool, float, float, bool]:
        """First what the table's layout shows, then its names, then what its other headings say."""
        named = len(self.exact) + sum(a.entries.size * s.named for a, s in self.sources.items())
        support = [support_of(self.shape, array, source) for array, source in self.sources.items()]
        named *= not self.in_order
        return self.shape.evident, named, min(support, default=0), self.in_order


def entry_axes(shape: Shape, source: Source) -> list[Axis]:
    """The table's directions that run over one scenario's entries."""
    return [*shape.axes] if shape.kind == "columns" else [*shape.axes, *source.axes]


def support_of(shape: Shape, array: RandomArray, source: Source) -> float:
    """How many headings agree with their part in the reading, less those that disagree."""
    inner = [axis.role for axis in shape.axes[shape.kind == "series" :]]
    if shape.kind == "columns":
        outer = [axis.role for axis in source.axes]
    else:
        inner += role_across(source, array.name).values()
        outer = [key.axis.role for key in shape.keys] if shape.kind != "series" else []
    if Role.SCENARIO in inner:
        return -np.inf
    # Scenarios of a shorter unit than their entries, as hours that each hold days, are unlikely.
    units = [[role for role in roles if role.is_unit_of_time] for roles in (inner, outer)]
    if all(units) and max(units[0]) > min(units[1]):
        return -0.5
    # A zone or an hour is seldom a scenario, unless each has a row of its own.
    if shape.kind != "rows" and any(Role.UNKNOWN < role < Role.DAY for role in outer):
        return any(inner) - 1
    return any(inner) + any(role >= Role.DAY for role in outer)
