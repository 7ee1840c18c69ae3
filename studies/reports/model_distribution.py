"""A model's distribution beside the data that it was made from, if there are any."""

from dataclasses import field

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.results import BULK, Result, number, record
from ...core.seeds import Seed, generator
from ...core.tables.parameters import arrays_of
from ...core.words import in_words
from ...models.base import Model, request_for
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.sobol import Sobol

#: The chances of the lower end of a band, the median and the upper end.
LEVELS = (0.05, 0.5, 0.95)


def quantiles(values: Array, weights: Array, levels: Array | tuple[float, ...]) -> Array:
    """Of each column, with a row for each level."""
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


@record
class DistributionReport(Result):
    """`model` and `data` have a column for each of `names`, the entries of one Parameter."""

    parameter: str
    names: tuple[str, ...]
    #: The entry that is looked at closely.
    at: int
    model: ScenarioSet = field(metadata=BULK)
    data: ScenarioSet | None = field(metadata=BULK)
    #: Whether `model` holds every scenario, and not a sample.
    exact: bool
    notes: tuple[str, ...] = ()

    def _told(self, scenarios: ScenarioSet) -> str:
        values, weights = scenarios.values[:, self.at], scenarios.weights
        low, _, high = (number(value, 3) for value in quantiles(values, weights, LEVELS))
        return f"averages {number(float(weights @ values), 3)}, and its middle 90% runs from {low} to {high}"

    def summary(self) -> str:
        name, count = in_words(self.names[self.at]), len(self.model.weights)
        where = "In the model" if self.exact else f"In {count:,} scenarios from the model"
        own = f"{where}, {name} {self._told(self.model)}."
        return own if self.data is None else f"{own} In the data it {self._told(self.data)}."

    def to_frame(self) -> pd.DataFrame:
        table: dict[str, object] = {"variable": self.names}
        for title, scenarios in (("model", self.model), ("data", self.data)):
            if scenarios is not None:
                table[f"{title} mean"] = scenarios.weights @ scenarios.values
                rows = quantiles(scenarios.values, scenarios.weights, LEVELS)
                table |= {f"{title} {p:.0%}": row for p, row in zip(LEVELS, rows, strict=True)}
        return pd.DataFrame(table)


def distribution_report(
    model: Model, n: int, seed: Seed, variable: int | None
) -> DistributionReport:
    """By default of the data's variable that varies most within the data's first Parameter."""
    if not model.names:
        raise InputError(f"{model.name} has no random variables to show.")
    data, size = model.story.data, model.distribution.size
    observed = {name: at for at, name in enumerate(data.names)} if data else {}
    first = next(iter(observed), model.names[0])
    name = first if variable is None else model.names[min(variable, len(model.names) - 1)]
    arrays = arrays_of(model.names, request_for(model).stages)
    array = next(array for array in arrays if name in array.entries)
    # Of a matrix, the line through this entry that runs over the stages, or else along its row.
    place = [int(at) for at in np.argwhere(array.entries == name)[0]]
    along = 0 if array.staged else len(place) - 1
    line = array.entries[tuple(slice(None) if k == along else at for k, at in enumerate(place))]
    names = [own for own in np.atleast_1d(line) if (own in observed) == (name in observed)]
    exact = size is not None and size <= n
    drawn = (
        model.distribution.support()
        if exact
        else Sobol().draw(model.distribution, n, generator(seed))
    )
    position = {own: at for at, own in enumerate(model.names)}
    own = ScenarioSet(drawn.values[:, [position[one] for one in names]], drawn.weights)
    seen = None
    if data is not None and name in observed:
        seen = ScenarioSet.equally_likely(data.rows[:, [observed[one] for one in names]])
        if data.probabilities is not None:
            seen = ScenarioSet(seen.values, data.probabilities)
    at = (
        names.index(name)
        if variable is not None
        else int(np.argmax((seen or own).values.std(axis=0)))
    )
    return DistributionReport(array.name, tuple(names), at, own, seen, exact)
