"""What the state and the scenario change in a linear stage, for a whole batch at once."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...models.stage import Kind, Stage


@dataclass(frozen=True, eq=False)
class Programs:
    """What differs between the programs of a batch. Each array has a row for each program."""

    #: Added to both bounds of the rows that move.
    shifts: Array
    #: Added to the bounds, costs and coefficients at their random places, by `Kind`.
    changes: dict[Kind, Array]
    constants: Array


class _Terms:
    """Sums random entries that have the same place, which is a row, a column or a cell."""

    def __init__(self, entries: Array, places: Array) -> None:
        order = np.argsort(places, kind="stable")
        self.entries = entries[order]
        self.places, self._starts = np.unique(places[order], return_index=True)
        self._variables, self._factors = self.entries["variable"], self.entries["factor"]

    def terms(self, data: Array) -> Array:
        """From (scenarios, the stage's data) to (scenarios, entries)."""
        return data[:, self._variables] * self._factors

    def sums(self, terms: Array) -> Array:
        """From (..., entries) to (..., places)."""
        if len(self.places) == len(self.entries):
            return terms
        return np.add.reduceat(terms, self._starts, axis=-1)


class StageData:
    def __init__(self, stage: Stage) -> None:
        self.stage, self.linked, width = stage, stage.linked, len(stage.cost)
        self._random: dict[Kind, _Terms] = {}
        for kind in map(Kind, np.unique(stage.random["kind"]).tolist()):
            entries = stage.entries(kind)
            rows, columns = entries["row"], entries["column"]
            places = {Kind.RHS: rows, Kind.LINK: rows, Kind.CONSTANT: 0 * rows}
            places[Kind.MATRIX] = rows * width + columns
            self._random[kind] = _Terms(entries, places.get(kind, columns))
        link = stage.link.tocoo()
        moved = np.union1d(link.row, stage.entries(Kind.RHS, Kind.LINK)["row"])
        self.moved_rows = moved.astype(np.int32)
        #: The fixed part of the technology matrix: (rows that move, linked columns).
        self._link = np.zeros((len(moved), len(self.linked)))
        cells = np.searchsorted(moved, link.row), np.searchsorted(self.linked, link.col)
        np.add.at(self._link, cells, link.data)
        #: For each kind of random entry: its rows, its columns, or row × columns + column.
        self.places = {kind: terms.places for kind, terms in self._random.items()}

    def programs(self, states: Array, scenarios: Array) -> Programs:
        """`states` is (..., earlier columns), and broadcasts against (scenarios, variables).

        So (states, 1, earlier columns) gives each state with every scenario.
        """
        data = self.stage.data(scenarios)
        shape = np.broadcast_shapes(states.shape[:-1], (len(data),))
        shifts = np.zeros((*shape, len(self.moved_rows)))
        shifts -= states[..., self.linked] @ self._link.T
        constants, changes = np.full(shape, self.stage.constant), {}
        for kind, random in self._random.items():
            terms = random.terms(data)
            if kind == Kind.LINK:
                terms = -terms * states[..., random.entries["column"]]
            sums = random.sums(terms)
            if kind in (Kind.RHS, Kind.LINK):
                shifts[..., np.searchsorted(self.moved_rows, random.places)] += sums
            elif kind == Kind.CONSTANT:
                constants += sums[:, 0]
            else:
                whole = np.broadcast_to(sums, (*shape, sums.shape[1]))
                changes[kind] = whole.reshape(constants.size, -1)
        return Programs(shifts.reshape(constants.size, -1), changes, constants.ravel())

    def slopes(self, duals: Array, scenarios: Array) -> Array:
        """−T(ξ)ᵀπ in the linked columns, from duals π of the shape (..., scenarios, rows)."""
        slopes = -duals[..., self.moved_rows] @ self._link
        if (random := self._random.get(Kind.LINK)) is not None:
            terms = random.terms(self.stage.data(scenarios)) * duals[..., random.entries["row"]]
            columns = np.searchsorted(self.linked, random.entries["column"])
            np.subtract.at(slopes.T, columns, terms.T)
        return slopes
