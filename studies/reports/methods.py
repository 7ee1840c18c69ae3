"""One run of tilting, control variates, auto or k-means, with what it takes to draw it."""

from dataclasses import field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import publish
from ...core.results import BULK, Result, record
from ...core.seeds import Seed, root
from ...models.base import Model
from ...sampling import registry
from ...sampling.auto.automatic import AutoRun
from ...sampling.base import Sampler
from ...sampling.pointsets.kmeans import KMeansReduction, Reduction
from ...sampling.tails.search import Trace
from ...sampling.variance.control import ControlRun
from ...solvers.reference import decision
from ..estimation import estimate_quietly
from .importance import RacedReport, Report, raced


@record
class TiltReport(RacedReport):
    @property
    def run(self) -> Trace:
        return self.estimate.details

    @property
    def plane(self) -> Array:
        """Orthonormal rows, two unless there is one input: the directions found, or else axes."""
        d, rows = len(self.inputs), []
        widest = np.argsort(-np.square(self.run.final).mean(axis=0), kind="stable")[:3]
        for direction in (*self.run.directions, *(np.eye(1, d, axis)[0] for axis in widest)):
            rest = direction - sum(row * (row @ direction) for row in rows)
            if (length := np.linalg.norm(rest)) > 0.5 * np.linalg.norm(direction):
                rows.append(rest / length * np.sign(rest[np.argmax(np.abs(rest))]))
        return np.array(rows[:2])

    def outward(self, z: Array) -> Array:
        """How far each point lies along the main direction that is nearest to it."""
        lengths = np.linalg.norm(self.run.directions, axis=1)
        main = lengths > lengths.max(initial=0) / 2
        rows = self.run.directions[main] / lengths[main, None] if main.any() else self.plane[:1]
        return (z @ rows.T).max(axis=1)

    def how(self) -> str:
        spent = sum(len(z) for z, _ in self.run.rounds)
        return (
            f"its pilot took {len(self.run.rounds)} rounds and {spent:,} of the "
            f"{self.estimate.evaluations:,} evaluations"
        )

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.run.final, columns=[f"z({name})" for name in self.inputs])
        return frame.assign(weight=self.run.weights / len(frame))


@record
class ControlReport(RacedReport):
    @property
    def run(self) -> ControlRun:
        return self.estimate.details

    def how(self) -> str:
        share = "over 99.9%" if self.run.explained > 0.999 else f"{self.run.explained:.1%}"
        return f"a polynomial of {self.run.terms} terms takes up {share} of the variance"

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"cost": self.run.values, "polynomial": self.run.fitted})


@record
class AutoReport(RacedReport):
    @property
    def run(self) -> AutoRun:
        return self.estimate.details

    def how(self) -> str:
        return f"it chose {self.run.chosen}, because {self.run.choice.reason}"

    def to_frame(self) -> pd.DataFrame:
        return self.estimate.to_frame().assign(chosen=self.run.chosen, pilot=self.run.pilot)


def method_report(
    kind: type[Report],
    model: Model,
    x: ArrayLike | None,
    name: str,
    n: int,
    seed: Seed,
    rivals: tuple[Sampler, ...] = (),
) -> Report:
    _check_random(model)
    at, seed, sampler = decision(model, x), root(seed), registry.sampler(name)
    publish(0, f"Running {name}")
    found = estimate_quietly(model, at, sampler, n, seed)
    report = kind(found, model.distribution.inputs, found.notes)
    return raced(report, model, at, sampler, rivals, n, seed)


@record
class ClusterReport(Result):
    """`kept` is the share of each variable's variance that the cluster centres still have."""

    names: tuple[str, ...]
    kept: Array
    notes: tuple[str, ...]
    reduction: Reduction = field(metadata=BULK)

    def summary(self) -> str:
        count, pool = len(self.reduction.reduced.weights), len(self.reduction.pool.weights)
        if count == pool:
            return f"There are only {pool:,} distinct scenarios, so each is a cluster of its own."
        return (
            f"k-means reduces {pool:,} scenarios to {count:,}, which keep the mean but on average "
            f"only {np.floor(1000 * self.kept.mean()) / 1000:.1%} of a variable's variance."
        )

    def to_frame(self) -> pd.DataFrame:
        reduced = self.reduction.reduced
        table = np.column_stack([reduced.values, reduced.weights])
        return pd.DataFrame(table, columns=[*self.names, "weight"])


def cluster_report(model: Model, n: int) -> ClusterReport:
    _check_random(model)
    found = KMeansReduction().reduction(model.distribution, n)
    before, after = (
        own.weights @ (own.values - own.mean.values) ** 2 for own in (found.pool, found.reduced)
    )
    varies = np.ptp(found.pool.values, axis=0) > 0
    kept = np.divide(after, before, out=np.ones(len(before)), where=varies)
    return ClusterReport(model.names, kept, found.reduced.notes, found)


def _check_random(model: Model) -> None:
    if model.distribution.dimension == 0:
        raise InputError(f"{model.name} has no random variables, so there is nothing to sample.")
