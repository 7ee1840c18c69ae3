"""Samples side by side, and how their evenness grows with n."""

from dataclasses import field
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array, box_counts
from ...core.errors import InputError
from ...core.progress import publish
from ...core.rates import fitted_rate, ladder, rate_margin, rate_text, root_mean_square
from ...core.results import BULK, Result, record
from ...core.seeds import Seed, child, generator, root
from ...models.base import Model
from ...sampling.base import PointSet, Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.measures import discrepancy
from ...sampling.registry import Samplers, chosen_samplers, label
from ...solvers.backends import backend_for
from ...solvers.reference import decision
from ..execution.workers import gather

_MOST_MEASURED = 2048


@record
class PointSets(Result):
    """`samples` by sampler name; `pair` is the two coordinates of the cube in view."""

    inputs: tuple[str, ...]
    names: tuple[str, ...]
    pair: tuple[int, int]
    notes: tuple[str, ...]
    samples: dict[str, ScenarioSet] = field(metadata=BULK)

    def counts(self, name: str, across: int, up: int, shown: int | None = None) -> Array:
        """The points in each box of a grid over the pair of coordinates."""
        u, v = self.samples[name].unit[:shown, self.pair].T
        return box_counts(u, v, (across, up))

    def summary(self) -> str:
        digits = min(len(sample.weights) for sample in self.samples.values()).bit_length() - 1
        across, up = (
            (2**digits, 1)
            if self.pair[0] == self.pair[1]
            else (2 ** ((digits + 1) // 2), 2 ** (digits // 2))
        )
        empty = {name: np.mean(self.counts(name, across, up) == 0) for name in self.samples}
        shares = [
            f"{label(name)} {'leaves ' * (i == 0)}{share:.0%}"
            for i, (name, share) in enumerate(empty.items())
        ]
        shares[0] += " empty"
        # A table takes one coordinate, however many columns it has.
        where = "along one coordinate" if self.pair[0] == self.pair[1] else "in the unit cube"
        return f"Of {across * up:,} equal boxes {where}, {', '.join(shares)}."

    def to_frame(self) -> pd.DataFrame:
        columns = [*(f"u({name})" for name in self.inputs), *self.names, "weight"]
        frames = {
            name: pd.DataFrame(np.column_stack([s.unit, s.values, s.weights]), columns=columns)
            for name, s in self.samples.items()
        }
        return pd.concat(frames, names=["sampler", "point"]).reset_index(allow_duplicates=True)


def shown_sample(
    model: Model, sampler: Sampler, n: int, seed: Seed, x: ArrayLike | None = None
) -> ScenarioSet:
    """A sample that needs no solver unless the sampler itself looks at the cost."""
    if isinstance(sampler, PointSet):
        return sampler.draw(model.distribution, n, generator(seed))
    return backend_for(model).draw(
        sampler, n, seed, decision(model, x) if sampler.adaptive else None
    )


def point_sets(
    model: Model,
    samplers: Samplers,
    n: int,
    seed: Seed,
    pair: tuple[int, int] = (0, 1),
) -> PointSets:
    d, seed = model.distribution.dimension, root(seed)
    if d == 0:
        raise InputError(f"{model.name} has no random variables, so there are no points to show.")
    samples, notes = {}, []
    for sampler in chosen_samplers(samplers):
        if n < sampler.least:
            notes.append(
                f"{sampler.name} needs n of at least {sampler.least}, so it is shown with that."
            )
        samples[sampler.name] = shown_sample(model, sampler, max(n, sampler.least), seed)
        notes += samples[sampler.name].notes
        publish(0.5, "Drawing points")
    in_view = (min(pair[0], d - 1), min(pair[1], d - 1))
    return PointSets(
        model.distribution.inputs, model.names, in_view, tuple(dict.fromkeys(notes)), samples
    )


@record
class MeanPaths(PointSets):
    """`errors` is the RMS distance of each sample's mean from the true mean, over the variables."""

    errors: dict[str, float]

    def summary(self) -> str:
        errors = ", ".join(f"{error:.2g} for {label(name)}" for name, error in self.errors.items())
        return f"The sample's mean path misses the true one by {errors} (root mean square)."


def mean_paths(model: Model, samplers: Samplers, n: int, seed: Seed) -> MeanPaths:
    drawn, truth = point_sets(model, samplers, n, seed), model.distribution.mean()
    errors = {
        name: root_mean_square(sample.weights @ sample.values - truth)
        for name, sample in drawn.samples.items()
    }
    return MeanPaths(**vars(drawn), errors=errors)


@record
class Evenness(Result):
    """A discrepancy of one pair of coordinates against n, averaged over randomisations."""

    measure: str
    table: pd.DataFrame
    rates: dict[str, float]
    rate_margins: dict[str, float]
    notes: tuple[str, ...]

    tabular = True

    def summary(self) -> str:
        rates = ", ".join(
            f"{rate_text(rate, self.rate_margins[name])} for {label(name)}"
            for name, rate in self.rates.items()
            if rate == rate
        )
        if not rates:
            return "Measuring the first point sets."
        return f"The {self.measure} discrepancy falls as n to the power {rates}."

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def evenness(
    d: int, samplers: Samplers, n: int, seed: Seed, pair: tuple[int, int], measure: str
) -> Evenness:
    chosen, seed = chosen_samplers(samplers), root(seed)
    plain = [sampler for sampler in chosen if isinstance(sampler, PointSet)]
    if not plain or d == 0:
        raise InputError(
            "Discrepancy measures equally weighted points in the cube: choose mc, lhs or sobol."
        )
    notes = [
        f"{s.name} gives weighted points, which have no discrepancy."
        for s in chosen
        if s not in plain
    ]
    notes += [f"Discrepancy takes time n², so it stops at {_MOST_MEASURED:,}."] * (
        n > _MOST_MEASURED
    )
    cells = [
        (sampler, size) for size in ladder(max(16, min(n, _MOST_MEASURED)), 8) for sampler in plain
    ]
    axes = sorted({min(axis, d - 1) for axis in pair})

    def summarise(done: dict[int, float]) -> Evenness:
        rows = [(cells[i][0].name, cells[i][1], done[i]) for i in sorted(done)]
        table = pd.DataFrame(rows, columns=["sampler", "n", "error"])
        rates, margins = (
            {
                str(name): fit(list(own["n"]), list(own["error"]))
                for name, own in table.groupby("sampler", sort=False)
            }
            for fit in (fitted_rate, rate_margin)
        )
        table = table.rename(columns={"error": "discrepancy"})
        return Evenness(measure, table, rates, margins, tuple(notes))

    tasks = [
        partial(_measured, sampler, size, d, axes, measure, child(seed, size))
        for sampler, size in cells
    ]
    return summarise(dict(enumerate(gather(tasks, "Measuring discrepancy", summarise))))


def _measured(
    sampler: PointSet, n: int, d: int, axes: list[int], measure: str, seed: Seed
) -> float:
    rng, repeats = generator(seed), 5 if sampler.randomised else 1
    return root_mean_square(
        [discrepancy(sampler.points(n, d, rng)[:, axes], measure) for _ in range(repeats)]
    )
