"""One run of MCMC importance sampling, with the densities and the race that explain it."""

from dataclasses import field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ...core.arrays import Array, log_normal_density
from ...core.progress import publish, relayed
from ...core.results import BULK, Result, plus_minus, record
from ...core.seeds import Seed, child, generator, root
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.estimates import Estimate
from ...sampling.importance.mcmc_is import ImportanceRun, MCMCImportance
from ...sampling.importance.mixing import autocorrelation
from ...sampling.pointsets.sobol import Sobol
from ...sampling.registry import label
from ...solvers.backends import backend_for
from ...solvers.reference import decision
from ..comparison import compare_at
from ..estimation import estimate_quietly
from ..standings import Comparison

RIVAL_REPLICATIONS = 6


@record
class RacedReport(Result):
    """One estimate, and how its sampler fares against others."""

    estimate: Estimate
    inputs: tuple[str, ...]
    notes: tuple[str, ...]
    comparison: Comparison | None = field(default=None, kw_only=True)

    def how(self) -> str:
        """The end of a sentence, on what the sampler did."""
        raise NotImplementedError

    def summary(self) -> str:
        name, half = self.estimate.sampler, self.estimate.interval[1] - self.estimate.value
        sampled = self.estimate.standard_error > 0
        text = f"{label(name)} estimates {plus_minus(self.estimate.value, half * sampled)}; {self.how()}."
        return f"{text} {self.comparison.worth_of(name)}".strip() if self.comparison else text


Report = TypeVar("Report", bound=RacedReport)


@record
class ImportanceReport(RacedReport):
    """Densities are over `grid`, one axis of normal coordinates for each input in `pair`.

    With more than two inputs they are projections: the others are averaged out.
    """

    pair: tuple[int, ...]
    grid: tuple[Array, ...] = field(metadata=BULK)
    target: Array = field(metadata=BULK)
    fitted: Array = field(metadata=BULK)
    plain: Array = field(metadata=BULK)
    autocorrelation: Array = field(metadata=BULK)

    @property
    def run(self) -> ImportanceRun:
        return self.estimate.details

    def how(self) -> str:
        chains = self.run.chains
        return (
            f"its chains accepted {chains.acceptance_rate:.0%} of moves (effective size "
            f"{chains.effective_size:,.0f}, R-hat {chains.r_hat:.2f})"
        )

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.run.z, columns=[f"z({name})" for name in self.inputs])
        return frame.assign(weight=self.run.ratios / len(frame))


def importance_report(
    model: Model,
    x: ArrayLike | None,
    sampler: MCMCImportance,
    n: int,
    seed: Seed,
    pair: tuple[int, int] = (0, 1),
    rivals: tuple[Sampler, ...] = (),
) -> ImportanceReport:
    at, seed, d = decision(model, x), root(seed), model.distribution.dimension
    publish(0, "Running the chains")
    estimate = estimate_quietly(model, at, sampler, n, seed)
    run: ImportanceRun = estimate.details
    axes = list(dict.fromkeys(min(axis, d - 1) for axis in pair))
    if len(axes) == 1 and d > 1:
        axes.append((axes[0] + 1) % d)
    states = run.chains.kept.reshape(-1, d)[:, axes]
    side = 201 if d == 1 else 15 if backend_for(model).expensive else 81 if d == 2 else 41
    grid = tuple(
        np.linspace(min(-3.5, z.min() - 0.5), max(3.5, z.max() + 0.5), side) for z in states.T
    )
    nodes = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1).reshape(-1, len(axes))
    shape = (side,) * len(axes)
    spread = (
        f"The weights' effective size is {estimate.effective_size:,.0f} of {len(run.z):,}, and the "
        f"tail index {estimate.tail_index:.2f}."
    )
    report = ImportanceReport(
        estimate=estimate,
        pair=tuple(axes),
        inputs=model.distribution.inputs,
        notes=(*estimate.notes, spread),
        grid=grid,
        target=_zero_variance(model, at, nodes, axes, seed).reshape(shape),
        fitted=np.exp(run.proposal.kde.marginal(axes).log_density(nodes)).reshape(shape),
        plain=generator(seed, 1).standard_normal((len(run.z), len(axes))),
        autocorrelation=autocorrelation(run.chains.kept)[:, axes],
    )
    return raced(report, model, at, sampler, rivals, n, seed)


def raced(
    report: Report,
    model: Model,
    x: Array,
    sampler: Sampler,
    rivals: tuple[Sampler, ...],
    n: int,
    seed: Seed,
) -> Report:
    """The report, with its sampler's `comparison` against the rivals."""
    if not rivals:
        return report
    publish(0.1, "Racing the other samplers", report)
    runners = [sampler, *(rival for rival in rivals if rival.name != sampler.name)]
    with relayed(wrap=lambda partial: replace(report, comparison=partial)):
        return replace(
            report, comparison=compare_at(model, x, runners, n, RIVAL_REPLICATIONS, child(seed, 2))
        )


def _zero_variance(model: Model, x: Array, nodes: Array, axes: list[int], seed: Seed) -> Array:
    """|cost| × density at the nodes, up to a constant."""
    d = model.distribution.dimension
    inner = 1 if d == len(axes) else 2 if backend_for(model).expensive else 8
    z = np.tile(special.ndtri(Sobol().points(inner, d, generator(seed, 3))), (len(nodes), 1))
    z[:, axes] = nodes.repeat(inner, axis=0)
    costs = np.abs(backend_for(model).integrand(x).on_normal(z)).reshape(-1, inner).mean(axis=1)
    return costs * np.exp(log_normal_density(nodes))
