"""Sample average approximation in one picture: samples' objectives along one decision."""

from contextlib import suppress
from dataclasses import field, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded
from ...core.progress import checkpoint, publish, watch
from ...core.results import BULK, Result, number, plus_minus, record
from ...core.seeds import child, generator
from ...core.words import in_words
from ...models.base import Model
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ...sampling.pointsets.plain import MonteCarlo
from ...sampling.pointsets.sobol import Sobol
from ...sampling.registry import Samplers, chosen_samplers, label
from ...solvers.backends import backend_for
from ...solvers.backends.base import Backend
from ...solvers.projection import moved, sensible_range
from ...solvers.reference import closed_form
from .model_solution import best_decision, is_listed

_PILOTS = 6


@record
class Averages(Result):
    """The objective at each value `at` of one decision, and NaN where some recourse is infeasible.

    `curves` has a row for each sample of each sampler. `truth` is exact, or else from a large sample.
    """

    name: str
    n: int
    maximise: bool
    exact: bool
    at: Array
    truth: Array
    notes: tuple[str, ...]
    curves: dict[str, Array] = field(metadata=BULK)

    def best(self, curves: Array) -> Array:
        """The place of each curve's optimum. On a flat stretch, the one nearest its middle."""
        values = np.nan_to_num(-curves if self.maximise else curves, nan=np.inf)
        least = values.min(axis=-1, keepdims=True)
        tied = values <= least + 1e-10 * np.abs(least)
        middle = (tied @ self.at / tied.sum(axis=-1))[..., None]
        return np.where(tied, np.abs(self.at - middle), np.inf).argmin(axis=-1)

    def misses(self, sampler: str) -> Array:
        return np.abs(self.at[self.best(self.curves[sampler])] - self.at[self.best(self.truth)])

    def summary(self) -> str:
        parts = []
        for name in self.curves:
            miss, error, freedom = mean_and_error(self.misses(name))
            spread = t_quantile(freedom) * error if freedom else 0
            parts.append(
                f"{plus_minus(miss, spread) if spread else number(miss, 3)} for {label(name)}"
            )
        best = f"{'' if self.exact else 'about '}{number(float(self.at[self.best(self.truth)]), 4)}"
        return (
            f"The optimum puts {in_words(self.name)} at {best}. On average, a sample of {self.n:,} misses "
            f"that by {', '.join(parts)}."
        )

    def to_frame(self) -> pd.DataFrame:
        columns = {
            f"{name} {sample}": curve
            for name, curves in self.curves.items()
            for sample, curve in enumerate(curves, 1)
        }
        table = np.column_stack([self.at, self.truth, *columns.values()])
        return pd.DataFrame(table, columns=[self.name, "true", *columns])


def averages(
    model: Model, samplers: Samplers, n: int, seed: int, entry: int | None = None
) -> Averages:
    if not model.decision_names or not model.names:
        lacks = "random variables" if model.decision_names else "decision to take in advance"
        raise InputError(f"{model.name} has no {lacks}, so there is no sampled objective to draw.")
    backend, chosen = backend_for(model), chosen_samplers(samplers)
    slow = backend.expensive or backend.multistage
    if unfit := next((s.unfit_to_solve for s in chosen if s.unfit_to_solve), None):
        raise InputError(unfit)
    x, doubt = best_decision(model, 32 if slow else 512, 0)
    entry, line, open_ends = _line(model, x, entry, n, 6 if slow else 24)
    samples = {
        sampler.name: [
            backend.draw(sampler, max(n, sampler.least), child(seed, r), x)
            for r in range(1 if not sampler.randomised else 10 if slow or sampler.adaptive else 24)
        ]
        for sampler in chosen
    }
    by_formula, listed = closed_form(model, x) is not None, is_listed(model)
    size = max(4 * n, 128 if slow else 2048)
    reference = (
        model.distribution.support()
        if listed
        else Sobol().draw(model.distribution, 1 if by_formula else size, generator(seed, 99))
    )
    sets, values = [reference, *(own for drawn in samples.values() for own in drawn)], []
    for index, decision in enumerate(line):
        publish(index / len(line), "Tracing each sample's objective")
        values.append(_objectives(backend, decision, sets))
    table = np.array(values).T
    truth = np.array([closed_form(model, own) for own in line]) if by_formula else table[0]
    if np.isnan(truth).all():
        raise InputError(
            f"Every decision tried for {model.name} is infeasible in some scenario, so it has no "
            "true objective to draw."
        )
    ends = np.cumsum([len(drawn) for drawn in samples.values()])[:-1]
    curves = dict(zip(samples, np.split(table[1:], ends), strict=True))
    exact = (by_formula or listed) and not doubt and not backend.multistage
    found = Averages(
        model.decision_names[entry], n, model.maximise, exact, line[:, entry], truth, (), curves
    )
    edge = np.isin(found.best(table[1:]), [end % len(line) for end in open_ends]).sum()
    notes = [
        *[f"The grey curve is that of {size:,} Sobol scenarios."] * (not by_formula and not listed),
        *["The other decisions move with this one, so that it stays feasible and near the best."]
        * bool(np.delete(np.ptp(line, axis=0), entry).any()),
        *[f"The range cuts off {edge} of the samples' optima, so the misses are larger."]
        * bool(edge),
        *["A curve ends where one of its scenarios has no feasible recourse."]
        * bool(np.isnan(table).any()),
        *(f"{s.name} needs n of at least {s.least}, and gets it." for s in chosen if s.least > n),
        *backend.notes,
    ]
    return replace(found, notes=tuple(notes))


def _objectives(backend: Backend, x: Array, sets: list[ScenarioSet]) -> list[float]:
    # An integrand would also work out the cause of each infeasibility, which takes long.
    later = backend.integrand(x) if backend.multistage else partial(backend.costs, x)
    try:
        costs = later(np.vstack([own.values for own in sets]))
    except Infeasible:
        alone = sets if len(sets) > 1 else []
        return [_objectives(backend, x, [own])[0] for own in alone] or [np.nan]
    parts = np.split(costs, np.cumsum([len(own.weights) for own in sets])[:-1])
    first = backend.first_stage_cost(x)
    return [first + float(own.weights @ part) for own, part in zip(sets, parts, strict=True)]


def _line(
    model: Model, x: Array, entry: int | None, n: int, steps: int
) -> tuple[int, Array, list[int]]:
    """Feasible decisions through x, one a row, in the order of one entry and closest near x;
    and the ends that no constraint has cut short.

    They follow the direction in which samples' solutions scatter. Along an axis the line would
    often leave a binding constraint at x, and that kink would hold every sample's optimum there.
    """
    backend, offsets = backend_for(model), np.zeros((1, len(x)))
    if backend.is_global and not backend.multistage and len(x) <= 50:
        with suppress(Infeasible, Unbounded), watch():
            drawn = [backend.draw(MonteCarlo(), min(n, 512), child(0, r)) for r in range(_PILOTS)]
            offsets = np.array([backend.optimum(own).x for own in drawn]) - x
    offsets[np.abs(offsets) < 1e-7 * np.abs(x).max()] = 0
    scatter = np.sqrt(np.mean(offsets**2, axis=0))
    first = backend.stages[0]
    if entry is None or entry >= len(x):
        room = np.minimum(x - first.lower[: len(x)], first.upper[: len(x)] - x)
        entry = int(np.lexsort((np.abs(x), room > 0, scatter))[-1])
    low, high = sensible_range(model, x, entry)
    direction, reach = np.eye(1, len(x), entry)[0], (high - low) / 4
    if scatter[entry] > 0:
        direction = offsets[:, entry] @ offsets / (offsets[:, entry] @ offsets[:, entry])
        reach = 4 * scatter[entry]
    whole = bool(first.integer[entry])
    reach = max(np.ceil(reach), 2) if whole else reach
    shares, line = np.linspace(0, 1, steps + 1)[1:] ** 1.6, [x]
    for step in (-reach, reach):
        end = moved(model, x + step * direction, entry, x[entry] + step)
        for _ in range(0 if first.integer.any() else 8):  # `moved` knows only linear constraints.
            end = end if model.violation(end) is None else x + 0.7 * (end - x)
        for share in shares:
            checkpoint()
            point = x + share * (end - x)
            if first.integer.any():
                point = moved(model, point, entry, point[entry])
            if model.violation(point) is None:
                line.append(point)
    kept = np.unique(np.array(line)[:, entry] / (reach or 1) // 1e-7, return_index=True)[1]
    if len(kept) < 2:
        raise InputError(
            f"No feasible change of {model.decision_names[entry]} was found near the optimum of "
            f"{model.name}, so there is no curve along it."
        )
    points = np.array(line)[kept]
    ends = [end for end in (0, -1) if np.isclose(abs(points[end, entry] - x[entry]), reach)]
    return entry, points, ends
