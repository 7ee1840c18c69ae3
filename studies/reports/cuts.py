"""Sampled cuts beside the function that they are meant to support."""

import math
from dataclasses import field, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded
from ...core.progress import publish, relayed, watch
from ...core.results import BULK, Result, number, record
from ...core.seeds import Seed, generator, root
from ...models.base import Model
from ...sampling.pointsets.sobol import Sobol
from ...sampling.registry import Samplers, chosen_samplers, label
from ...solvers.backends import backend_for
from ...solvers.backends.base import Backend
from ...solvers.backends.staged import StagedBackend
from ...solvers.multistage.history import Training
from ...solvers.multistage.simulation import Simulation
from ...solvers.reference import decision, known_optimum
from ...solvers.solving import solve
from ...solvers.training import sddp

_PATHS = 400


@record
class Slice:
    """The expected recourse cost along one coordinate of x, with the others held at `base`."""

    coordinate: int
    name: str
    base: Array
    base_cost: float
    at: Array
    costs: Array
    exact: bool


@record
class CutsReport(Result):
    """`trainings` by sampler name. `truth` is the optimal value, if it is known."""

    truth: float | None
    sign: float
    notes: tuple[str, ...]
    trainings: dict[str, Training] = field(metadata=BULK)
    line: Slice | None = field(metadata=BULK)
    simulation: Simulation | None = field(default=None, metadata=BULK)
    #: Whether there is a first decision to draw the cuts along.
    decides: bool = True
    #: The decision to follow through the stages.
    state: str = ""

    tabular = True

    def removes_optimum(self, name: str) -> Array:
        """For each cut, whether it passes beyond the true cost at the optimum."""
        line, cuts = self.line, self.trainings[name].cuts
        if line is None:
            return np.zeros(len(cuts), dtype=bool)
        heights = np.array([cut.value + cut.slope @ (line.base - cut.x) for cut in cuts])
        size = np.abs(np.nan_to_num([line.base_cost, *line.costs])).max()
        return self.sign * (heights - line.base_cost) > 1e-6 * size

    def summary(self) -> str:
        ends = [
            f"{label(name)} {number(run.objective, 5) if math.isfinite(run.objective) else 'none'}"
            + (
                f" ({self.removes_optimum(name).sum()} of {len(run.cuts)} cuts remove the optimum)"
                if run.cuts and self.line and math.isfinite(self.line.base_cost)
                else ""
            )
            for name, run in self.trainings.items()
        ]
        truth = "" if self.truth is None else f"The true optimum is {number(self.truth, 5)}. "
        return f"{truth}The cuts' bound: {'; '.join(ends)}."

    def to_frame(self) -> pd.DataFrame:
        histories = {name: run.history for name, run in self.trainings.items()}
        return pd.concat(histories, names=["sampler"]).reset_index(level=0).reset_index(drop=True)


def state_coordinates(model: Model) -> list[int]:
    """The first-stage decisions that the future depends on."""
    width = len(model.decision_names)
    if not backend_for(model).linear:
        return list(range(width))
    used = np.concatenate([stage.linked for stage in backend_for(model).stages[1:]])
    return np.unique(used[used < width]).tolist() or [0][:width]


def cuts_report(
    model: Model,
    samplers: Samplers,
    n: int,
    seed: Seed,
    *,
    coordinate: int | None = None,
    resample: bool = True,
    stop: str = "iterations",
    iterations: int = 12,
) -> CutsReport:
    backend_for(model).decomposition()  # Refuses what cuts cannot describe, before any work.
    chosen, seed = chosen_samplers(samplers), root(seed)
    notes = [sampler.unfit_to_solve for sampler in chosen if sampler.unfit_to_solve]
    notes += [
        f"{s.name} needs n of at least {s.least}, so it gets that." for s in chosen if s.least > n
    ]
    chosen = [sampler for sampler in chosen if not sampler.unfit_to_solve]
    if not chosen:
        raise InputError(notes[0])
    truth = known_optimum(model)
    notes += _what_is_drawn(model)
    decides = bool(model.decision_names)
    report = CutsReport(truth and truth[0], model.sign, tuple(notes), {}, None, decides=decides)

    def extended(name: str, run: Training) -> CutsReport:
        remarks = dict.fromkeys(
            [*report.notes, *(note for note in run.notes if "Sobol points on" not in note)]
        )
        return replace(report, trainings={**report.trainings, name: run}, notes=tuple(remarks))

    for sampler in chosen:
        with relayed(f"Adding cuts with {sampler.label}", partial(extended, sampler.name)):
            run = sddp(
                model,
                sampler=sampler,
                n=max(n, sampler.least),
                seed=seed,
                resample=resample,
                stop=stop,
                iterations=iterations,
            )
        report = extended(sampler.name, run)
        if len(report.trainings) == 1:
            publish(0.5, "Tracing the true cost", report)
            report = _with_truth(report, model, run, coordinate, seed)
            publish(0.5, "Adding cuts", report)
    return report


def _what_is_drawn(model: Model) -> list[str]:
    backend, notes = backend_for(model), []
    if not model.decision_names:
        notes.append(
            "Nothing is decided before the first random value, so there is no decision to draw the "
            "cuts along."
        )
    if isinstance(backend, StagedBackend) and backend.process.graph.branches:
        alike = ", so all samplers give the same cuts" * (max(backend.process.sizes) == 1)
        notes.append(f"Each Markov state has its own cuts, and the chain is never sampled{alike}.")
    return notes


def _with_truth(
    report: CutsReport, model: Model, run: Training, coordinate: int | None, seed: Seed
) -> CutsReport:
    backend, truth, notes = backend_for(model), known_optimum(model), []
    if report.decides:
        with watch():
            if truth or backend.multistage:
                base = truth[1] if truth else decision(model, None)
            else:
                base = solve(
                    model, sampler="sobol", n=32 if backend.expensive else 1024, seed=seed
                ).x
            line = _slice(model, base, run, coordinate, seed)
        if truth and not line.exact:  # Good cuts pass closer than the curve's own sampling error.
            line = replace(line, base_cost=truth[0] - backend.first_stage_cost(base))
        report = replace(report, line=line, state=line.name)
        sampled = "curve comes" if truth else "curve and the optimum come"
        notes += [f"No exact expectation is at hand, so the {sampled} from a large sample."] * (
            not line.exact
        )
    if backend.multistage and run.policy is not None:
        count = 32 if backend.expensive else _PATHS
        paths = Sobol().draw(model.distribution, count, generator(seed, 5)).values
        try:
            state = report.state or _first_state(backend)
            report = replace(report, simulation=run.policy.simulate(paths), state=state)
        except (Infeasible, Unbounded) as error:
            notes.append(f"The policy needs more cuts before it can be simulated. {error}")
    return replace(report, notes=(*report.notes, *notes))


def _first_state(backend: Backend) -> str:
    """The first decision that a later stage depends on."""
    names = [name for stage in backend.stages for name in stage.columns]
    used = np.concatenate([stage.linked for stage in backend.stages])
    return names[used.min()] if len(used) else ""


def _slice(model: Model, base: Array, run: Training, coordinate: int | None, seed: Seed) -> Slice:
    if coordinate is None:
        # A large decision may have no price at the margin, and its cuts would all lie flat.
        weight = np.abs(base) * sum(np.abs(cut.slope) for cut in run.cuts[-3:])
        coordinate = max(state_coordinates(model), key=lambda j: (weight[j], abs(base[j])))
    formula = model.truth.expected_cost if model.truth else None
    size, most = model.distribution.size, 32 if backend_for(model).expensive else 4096
    whole = size is not None and size <= most
    if whole:
        outcomes = model.distribution.support()
    else:
        outcomes = Sobol().draw(model.distribution, most, generator(seed, 4))
    backend = backend_for(model)

    def expected(x: Array) -> float:
        try:
            return (
                formula(x)
                if formula
                else float(outcomes.weights @ backend.integrand(x)(outcomes.values))
            )
        except (Infeasible, Unbounded):
            return math.nan

    first, reach = backend.stages[0], max(abs(base[coordinate]), 1.0)
    tried = [cut.x[coordinate] for cut in run.cuts[len(run.cuts) // 3 :]]
    low = max(
        first.lower[coordinate],
        min([base[coordinate] - reach, *tried]),
        base[coordinate] - 3 * reach,
    )
    high = min(
        first.upper[coordinate],
        max([base[coordinate] + reach, *tried]),
        base[coordinate] + 3 * reach,
    )
    at = np.linspace(low, high, 13 if backend.expensive or backend.multistage else 41)
    along = np.tile(base, (len(at), 1))
    along[:, coordinate] = at
    name = model.decision_names[coordinate]
    return Slice(
        coordinate,
        name,
        base,
        expected(base),
        at,
        np.array(list(map(expected, along))),
        bool(formula) or whole,
    )
