"""Samplers raced at equal budgets on the expected cost of one decision, and on their own decisions."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError, SolverError, Unsolvable, whole
from ..core.progress import publish, relayed, watch
from ..core.rates import (
    ladder,
)
from ..core.seeds import Seed, child, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.estimates import HEAVY_TAIL
from ..sampling.registry import SAMPLERS, Samplers, chosen_samplers
from ..sampling.variance.shares import Anova
from ..solvers.backends import backend_for
from ..solvers.reference import decision, known_cost
from ..solvers.risk import RiskMeasure
from .estimation import from_sample
from .execution.workers import gather
from .optimal_value import sampled_optimum
from .sensitivity.ranking import anova
from .standings import Comparison, standings
from .true_gaps import Gaps, mean_gaps
from .true_objective import Gap, TrueObjective, true_objective

_FEW_DIMENSIONS = 7
_MANY_VARIABLES = 100
_COLUMNS = ["sampler", "n", "value", "half_width", "reliable", "tail_index", "seconds"]


def compare(
    model: Model,
    x: ArrayLike | None = None,
    *,
    samplers: Samplers | None = None,
    n: int = 4096,
    replications: int = 12,
    seed: Seed = None,
    risk: float = 0.0,
    level: float = 0.95,
    gaps: bool = True,
) -> Comparison:
    """Compare samplers at equal budgets on one decision's expected cost, and recommend one.

    Each sampler also makes decisions of its own, which are judged by their true optimality gap.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    samplers : sequence of str or Sampler, optional
        By default all.
    n : int
        The budget of each estimate. Each sampler also runs at n/4 and n/16.
    replications : int
        The estimates of each sampler at each budget.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    risk : float
        The weight of CVaR in the objective that decisions are made and judged by, from 0 to 1.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    gaps : bool
        Whether to race the decisions too. They are solved on n scenarios, but at most 1,024, or
        256 with over 100 random variables. `convergence` takes any size.

    Returns
    -------
    Comparison
        Their errors, coverage and times, the recommendation, and the decisions' gaps.

    Examples
    --------
    >>> studies.compare(models.load("lands"), samplers=["mc", "sobol"], n=1024, seed=1).recommended
    'sobol'
    >>> race = studies.compare(models.load("portfolio"), samplers=["mc"], n=64, risk=1, seed=1)
    >>> race.gaps.table[["sampler", "n"]].values.tolist()
    [['mc', 64]]
    """
    measure, at, seed = RiskMeasure(risk, level), decision(model, x), root(seed)
    chosen = chosen_samplers(SAMPLERS if samplers is None else samplers)
    result = compare_at(model, at, chosen, n, replications, seed)
    publish(1, "Looking for the reason", result)
    with watch():
        shares = anova(
            model, at, n=32 if backend_for(model).expensive else 512, seed=child(seed, replications)
        )
    result = replace(result, reason=_reason(result, shares, {s.name for s in chosen if s.adaptive}))
    if not gaps or backend_for(model).stage_count == 1:
        return result

    def with_gaps(found: Gaps) -> Comparison:
        return replace(result, gaps=found, notes=(*result.notes, *found.notes))

    size = min(n, largest_decision_size(model))
    with relayed(wrap=with_gaps):
        found = compare_decisions(model, chosen, size, replications, seed, measure)
    return (
        replace(result, notes=(*result.notes, found))
        if isinstance(found, str)
        else with_gaps(found)
    )


def largest_decision_size(model: Model) -> int:
    """A race solves hundreds of problems, and a solve takes far longer than an estimate."""
    return 256 if len(model.names) > _MANY_VARIABLES else 1024


def compare_decisions(
    model: Model, samplers: list[Sampler], n: int, replications: int, seed: Seed, risk: RiskMeasure
) -> Gaps | str:
    """The true gaps of the samplers' decisions, or a sentence that says why there are none."""
    objective, seed = true_objective(model, risk), root(seed)
    if isinstance(objective, str):
        return objective
    cells = [
        (sampler, r)
        for r in range(replications)
        for sampler in samplers
        if sampler.randomised or r == 0
    ]

    def summarise(done: dict[int, Gap | str]) -> Gaps:
        outcomes = [(*cells[i], outcome) for i, outcome in sorted(done.items())]
        failures, _ = _failures([(s, n, outcome) for s, _, outcome in outcomes], n, "gaps")
        runs = [(s.name, n, r, gap) for s, r, gap in outcomes if not isinstance(gap, str)]
        return mean_gaps(objective, runs, failures)

    tasks = [partial(_decision, objective, s, n, child(seed, r, n)) for s, r in cells]
    found = summarise(dict(enumerate(gather(tasks, "Racing the samplers' decisions", summarise))))
    return " ".join(found.notes) if found.table.empty else found


def _decision(objective: TrueObjective, sampler: Sampler, n: int, seed: Seed) -> Gap | str:
    """One sampled decision's gap, or the reason why there is no decision."""
    how = {"risk": objective.risk.weight, "level": objective.risk.level}
    try:
        return cast(Gap, sampled_optimum(objective.model, sampler, n, seed, objective, **how).gap)
    except InputError as error:
        return str(error)


def compare_at(
    model: Model, x: Array, samplers: list[Sampler], n: int, replications: int, seed: Seed
) -> Comparison:
    sizes, seed = ladder(whole("n", n, 8), max(8, n // 16), 4), root(seed)
    # A first evaluation here, so that an infeasible x is one error and not a race of them.
    backend_for(model).integrand(x).on_unit(np.full((1, model.distribution.dimension), 0.5))
    cells = [
        (sampler, size, r)
        for r in range(whole("replications", replications, 3))
        for size in reversed(sizes)
        for sampler in samplers
        if (size >= sampler.least or size == n) and (sampler.randomised or r == 0)
    ]
    truth, doubt = known_cost(model, x), backend_for(model).divergence(x)

    def summarise(done: dict[int, tuple[Any, ...] | str]) -> Comparison:
        outcomes = [(*cells[i][:2], outcome) for i, outcome in sorted(done.items())]
        failures, failed = _failures(outcomes, n)
        rows = [
            (cells[i][0].name, cells[i][1], *row)
            for i, row in sorted(done.items())
            if not isinstance(row, str)
        ]
        complete = len(done) == len(cells)
        if complete and not any(row[1] == n for row in rows):
            raise InputError(failures[0])
        notes = (*[doubt] * bool(doubt), *failures, *backend_for(model).notes)
        biased = {sampler.name: sampler.bias for sampler in samplers if sampler.bias}
        result = standings(pd.DataFrame(rows, columns=_COLUMNS), n, truth, failed, biased, notes)
        return replace(result, _complete=complete)

    tasks = [
        partial(_replication, model, x, sampler, size, child(seed, r, size))
        for sampler, size, r in cells
    ]
    return summarise(dict(enumerate(gather(tasks, "Racing the samplers", summarise))))


def _replication(
    model: Model, x: Array, sampler: Sampler, n: int, seed: Seed
) -> tuple[Any, ...] | str:
    """One estimate's measurements, or the reason why this sampler does not apply."""
    start = time.perf_counter()
    try:
        found = from_sample(model, x, sampler, n, seed)
    except SolverError:
        raise
    except Unsolvable as error:
        if not sampler.adaptive and sampler.randomised:
            raise
        return str(error)  # It reached farther into the tails than the model allows.
    except InputError as error:
        if sampler.name == "mc":
            raise
        return str(error)
    return (
        found.value,
        found.interval[1] - found.value,
        found.reliable,
        found.tail_index,
        time.perf_counter() - start,
    )


def _failures(
    outcomes: list[tuple[Sampler, int, Any]], n: int, measured: str = "errors"
) -> tuple[list[str], dict[str, int]]:
    """A note for each sampler that failed, and how often it did at the full budget."""
    notes, failed = [], {}
    part = "" if measured == "errors" else f" of the {measured}"
    for sampler in {sampler.name: sampler for sampler, *_ in outcomes}.values():
        own = [(size, outcome) for other, size, outcome in outcomes if other is sampler]
        reasons = [(size, why) for size, why in own if isinstance(why, str)]
        failed[sampler.name] = sum(size == n for size, _ in reasons)
        if failed[sampler.name] == sum(size == n for size, _ in own) > 0:
            notes.append(f"{sampler.label} is left out{part}: {max(reasons)[1]}")
        elif reasons:
            notes.append(
                f"{sampler.label} failed in {len(reasons)} of its {len(own)} runs, and its {measured} "
                f"are those of the rest: {max(reasons)[1]}"
            )
    return notes, failed


def _reason(result: Comparison, shares: Anova, adaptive: set[str]) -> str:
    if result.recommended is None:
        return ""
    if shares.variance == 0:
        return "the cost is constant, so any sampler will do"
    plain = [
        row["tail_index"]
        for row in result.table.to_dict("records")
        if row["sampler"] not in adaptive and row["replications"] > 1
    ]
    tail, d = float(np.median(plain)) if plain else math.nan, len(shares.names)
    found = []
    if tail > HEAVY_TAIL / 2.5 and result.recommended in adaptive:
        return (
            f"the cost has a {'heavy' if tail > HEAVY_TAIL else 'long'} tail (index {tail:.2f}), "
            "and this sampler seeks it out"
        )
    if shares.mean_dimension < 1.1:
        found.append(f"the cost is nearly additive (mean dimension {shares.mean_dimension:.2f})")
    if shares.truncation_dimension < min(d, _FEW_DIMENSIONS):
        found.append(f"the effective dimension is low ({shares.truncation_dimension} of {d})")
    elif d < _FEW_DIMENSIONS:
        found.append(f"the dimension is only {d}")
    if tail > HEAVY_TAIL:
        found.append(f"a heavy tail (index {tail:.2f}) makes every interval doubtful")
    return " and ".join(found) or (
        "it measured best, though the variables interact (mean dimension "
        f"{shares.mean_dimension:.1f})"
    )
