"""What happens after the first decision: in many scenarios, and in one of them in full."""

import re
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.results import BULK, Result, number, record
from ...core.seeds import generator
from ...core.words import in_words, objective
from ...models.base import Model
from ...models.layout import entry_names
from ...sampling.pointsets.sobol import Sobol
from ...solvers.backends import backend_for
from ...solvers.names import Duals
from ...solvers.reference import decision
from .model_solution import SAMPLED_TREE, needs_tree, sampled_tree


@record
class Aftermath(Result):
    """`chosen` is the row of the scenario in view, and `prices` are its duals."""

    names: tuple[str, ...]
    chosen: int
    listed: bool
    multistage: bool
    prices: dict[str, float]
    notes: tuple[str, ...]
    scenarios: Array = field(metadata=BULK)
    weights: Array = field(metadata=BULK)
    costs: Array = field(metadata=BULK)
    #: By name and then by stage, counted from 1: its value in each scenario. With two stages, only
    #: in the chosen one.
    decisions: dict[str, dict[int, Array]] = field(metadata=BULK)

    def decided(self) -> list[tuple[str, int, float]]:
        """The name, stage and value of each decision in the chosen scenario."""
        row = self.chosen if self.multistage else 0
        return [
            (name, stage, float(values[row]))
            for name, stages in self.decisions.items()
            for stage, values in stages.items()
        ]

    def summary(self) -> str:
        pairs = zip(self.names, self.scenarios[self.chosen], strict=True)
        values = ", ".join(f"{in_words(name)} = {number(value, 4)}" for name, value in pairs)
        values *= len(self.names) <= 3
        mean = number(float(self.weights @ self.costs), 5)
        return (
            f"In scenario {self.chosen + 1}{f' ({values})' * bool(values)} the "
            f"{objective('total', unit=False)} is {number(float(self.costs[self.chosen]), 5)}, "
            f"against a mean of {mean} over {'all' if self.listed else 'these'} "
            f"{len(self.costs):,}. Click another to see it."
        )

    def to_frame(self) -> pd.DataFrame:
        drawn = zip(self.names, self.scenarios[self.chosen], strict=True)
        rows = [
            *(("random", name, None, value) for name, value in drawn),
            *(("decision", *row) for row in self.decided()),
            *(("price", name, 2, value) for name, value in self.prices.items()),
            ("objective", "total", None, self.costs[self.chosen]),
        ]
        table = pd.DataFrame(rows, columns=["kind", "name", "stage", "value"])
        return table.astype({"stage": "Int64"})


def aftermath(model: Model, x: ArrayLike | None, n: int, seed: int, chosen: int = 0) -> Aftermath:
    """`chosen` counts from 1; with 0, or one past the last, it is the worst scenario."""
    backend: Any = backend_for(model)
    at, size, notes = decision(model, x), model.distribution.size, list(backend.notes)
    listed = size is not None and size <= n
    if needs_tree(model):
        drawn = sampled_tree(model, n, seed)
        followed, notes = backend.plan(drawn, at), [SAMPLED_TREE]
    else:
        distribution = model.distribution
        drawn = distribution.support() if listed else Sobol().draw(distribution, n, generator(seed))
        followed = backend.simulate(at, drawn.values) if backend.multistage else None
    costs = (
        followed.costs
        if followed
        else backend.first_stage_cost(at) + backend.integrand(at)(drawn.values)
    )
    costs = np.where(np.abs(costs) > 1e-10 * np.abs(costs).max(), costs, 0)  # A solver's noise.
    if chosen > len(costs):
        notes.append(f"There are only {len(costs):,} scenarios here, so this is the worst.")
    row = chosen - 1 if 0 < chosen <= len(costs) else int(np.argmax(model.sign * costs))
    if followed:
        # A model that starts by learning has no decision at its root.
        stages = followed.decisions[0 if len(at) else 1 :]
        named, duals = {t: s.layout.named(np.asarray(s)) for t, s in enumerate(stages, 1)}, None
    else:
        second, duals = backend.in_detail(at, drawn.values[[row]])
        named = {2: second}
    return Aftermath(
        model.names,
        row,
        listed,
        backend.multistage,
        _prices(duals) if duals else {},
        tuple(notes),
        drawn.values,
        drawn.weights / drawn.weights.sum(),
        costs,
        _by_entry(named),
    )


def _by_entry(stages: dict[int, dict[str, Array]]) -> dict[str, dict[int, Array]]:
    found: dict[str, dict[int, Array]] = {}
    for stage, named in stages.items():
        for name, values in named.items():
            entries = values.reshape(len(values), -1).T
            for entry, own in zip(entry_names(name, values.shape[1:]), entries, strict=True):
                found.setdefault(entry, {})[stage] = own
    return found


def _prices(duals: Duals) -> dict[str, float]:
    """A cvxpy constraint with no label goes by its number, as in the stage's formula."""
    if not duals.layout.labels and not duals.layout.constraints and duals.rows:
        return dict(zip(duals.rows, duals.values[0].tolist(), strict=True))
    prices = {}
    for place, label in enumerate(duals.layout.labels, 1):
        name = f"constraint {place}" if re.search(r"[<>=]{2}|\w\(|…", label) else label
        values = duals.of(label)
        own = (values[0] if isinstance(values, list) else values)[0]
        prices |= zip(entry_names(name, own.shape), np.ravel(own).tolist(), strict=True)
    return prices
