"""Observed paths, with their variables grouped into periods."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.tables.observations import Observations
from .moments import weights_of


@dataclass(frozen=True, eq=False)
class History:
    """`rows` is (paths, variables), in the order of `names`, which run period by period."""

    names: tuple[str, ...]
    rows: Array
    weights: Array
    #: For each period, the positions of its variables.
    steps: list[Array]
    #: What a message calls the periods.
    noun: str

    @classmethod
    def of(cls, data: Observations, columns: Array, revealed: Array) -> "History":
        """The periods are the stages. If all is revealed at once, they are a vector's entries.

        `columns` places the data's variables among the model's, whose stages are `revealed`.
        """
        in_model_order = np.argsort(columns)
        periods, noun = revealed[columns[in_model_order]], "stages"
        if np.ptp(revealed) == 0:
            periods, noun = _entries([data.names[j] for j in in_model_order]), "entries"
        order = in_model_order[np.argsort(periods, kind="stable")]
        ends = np.cumsum(np.unique(periods, return_counts=True)[1])
        return cls(
            tuple(data.names[j] for j in order),
            data.rows[:, order],
            weights_of(data.rows, data.probabilities),
            np.split(np.arange(len(order)), ends[:-1]),
            noun,
        )

    @property
    def periods(self) -> list[Array]:
        """For each period, (paths, its variables)."""
        return [self.rows[:, step] for step in self.steps]

    @property
    def extent(self) -> str:
        """For a message."""
        return f"{len(self.rows):,} paths of {len(self.steps):,} {self.noun}"

    def check_periods(self, fit: str) -> None:
        if len(self.steps) < 2:
            raise InputError(
                f'fit="{fit}" needs several periods: variables of different stages, or in a '
                "two-stage model the entries of vectors of one length. These data have one "
                'period: use fit="rows" or "copula".'
            )


def _entries(names: list[str]) -> Array:
    """Each variable's place in its vector, if all are in vectors with the same entries, or else 0."""
    vectors: dict[str, list[str]] = {}
    places = []
    for name in names:
        stem, _, index = name.partition("[")
        places.append(len(vectors.setdefault(stem, [])))
        vectors[stem].append(index)
    first, *others = vectors.values()
    alike = all(other == first for other in others) and "," not in first[0]
    return np.array(places) if alike else np.zeros(len(names), dtype=int)
