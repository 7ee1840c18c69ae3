"""A model's solution beside the plan for its mean scenario, and how each fares."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, SolverError
from ...core.progress import checkpoint, publish, relayed
from ...core.results import BULK, Result, number, plus_minus, record
from ...core.seeds import Seed, child, generator
from ...core.words import objective
from ...models.base import Model
from ...models.story import Story
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ...sampling.pointsets.sobol import Sobol
from ...solvers.backends import backend_for
from ...solvers.forms.tree import Tree
from ...solvers.reference import closed_form, is_enumerable, known_optimum
from ...solvers.solving import solve
from .model_story import story_of

_SETS = 16
_MOST_LISTED = 2**14
# Beyond two stages, a sample's size is that of each stage.
_MOST_BRANCHES = 16
SAMPLED_TREE = "The later decisions are planned on a sampled tree, which flatters them a little."


class Mean(NamedTuple):
    """A mean, and the half-width of its 95% interval, which is 0 if it is exact."""

    value: float
    half_width: float = 0.0

    def __str__(self) -> str:
        return plus_minus(self.value, self.half_width)


@record
class Plan:
    """`costs` is the total in each scenario; `None` where some scenario has no recourse."""

    x: Array
    mean: Mean | None = None
    costs: Array | None = field(default=None, metadata=BULK)


@record
class Solved(Result):
    """`loss` is what the plan for the mean scenario loses against the `best` one."""

    story: Story = field(metadata=BULK)
    names: tuple[str, ...]
    best: Plan | None = None
    naive: Plan | None = None
    loss: Mean | None = None
    #: Whether `best` is the optimum of two stages, which makes `loss` the VSS.
    is_vss: bool = False
    notes: tuple[str, ...] = ()
    failure: str = ""
    weights: Array = field(default_factory=lambda: np.empty(0), metadata=BULK)

    def summary(self) -> str:
        return f"{self.story.text} {self.failure or self._finding()}".strip()

    def _finding(self) -> str:
        best, naive, loss = self.best, self.naive, self.loss
        if best is None:
            return ""
        if best.mean is None:
            return "The solution found on a sample is infeasible in some other scenarios."
        if naive is None:
            return f"The {objective('expected', unit=False)} is {best.mean}."
        if loss is None:
            return "The plan for the mean scenario is infeasible in some others."
        if loss == (0, 0):
            return "Planning for the mean scenario loses nothing."
        if abs(loss.value) <= loss.half_width:
            return f"Planning for the mean scenario makes no clear difference ({loss})."
        if loss.value < 0:
            gain = Mean(-loss.value, loss.half_width)
            return f"The plan for the mean scenario beats this sampled solution by {gain}."
        size = loss if loss.half_width else number(loss.value, 4)
        return f"Planning for the mean scenario loses {size} on average{' (VSS)' * self.is_vss}."

    def to_frame(self) -> pd.DataFrame:
        plans = {"stochastic": self.best, "mean_value": self.naive}
        columns = {
            name: [*plan.x, plan.mean.value if plan.mean else math.nan]
            for name, plan in plans.items()
            if plan is not None
        }
        return pd.DataFrame({"decision": [*self.names, "expected objective"], **columns})


def is_listed(model: Model) -> bool:
    """Whether every scenario can be evaluated at many decisions."""
    return is_enumerable(model) and (model.distribution.size or math.inf) <= _MOST_LISTED


def needs_tree(model: Model) -> bool:
    """Whether it has no policy that is quick to train, and too many paths to plan for."""
    backend = backend_for(model)
    slow = backend.multistage and (backend.has_integers or not backend.linear)
    return bool(slow or backend.obstacle) and not is_listed(model)


def sampled_tree(model: Model, paths: int, seed: Seed) -> Tree:
    backend: Any = backend_for(model)
    return backend.tree(Sobol(), max(2, round(paths ** (1 / (backend.stage_count - 1)))), seed)


def solved_size(model: Model, n: int) -> int:
    return min(n, _MOST_BRANCHES) if backend_for(model).multistage else n


@lru_cache(maxsize=8)
def best_decision(model: Model, n: int, seed: int) -> tuple[Array, str]:
    """The optimum if that is cheap. Otherwise a sample's, and a note that says so."""
    backend = backend_for(model)
    if not model.decision_names:
        return np.empty(0), ""
    if (known := known_optimum(model)) is not None:
        return known[1], ""
    n = solved_size(model, n)
    with relayed("Solving a sample"):
        best = solve(model, n=n, seed=seed)
    if not best.sampled:
        return best.x, ""
    drawn = f"{n:,} Sobol scenarios{' a stage' * backend.multistage}"
    note = f"The stochastic solution is the best found for {drawn}, so it may miss the optimum."
    return best.x, note


def solved(model: Model, n: int, seed: int) -> Solved:
    report = Solved(story_of(model), model.decision_names)
    publish(0, "Solving", report)
    try:
        return _compared(report, model, n, seed)
    except InputError as error:  # The stages are still worth seeing, and may show the mistake.
        return replace(report, failure=str(error))


def _compared(report: Solved, model: Model, n: int, seed: int) -> Solved:
    backend, (x, doubt) = backend_for(model), best_decision(model, n, seed)
    notes = [doubt] * bool(doubt)
    sets = _scenario_sets(model, n // 4 if backend.expensive or backend.multistage else n, seed)
    if len(sets) > 1:
        count = sum(len(own.weights) for own in sets)
        notes.append(f"The curves are from {count:,} fresh scenarios; any ± is a 95% interval.")
    decisions = [x]
    if len(x):
        try:
            with relayed("Solving for the mean scenario"):
                decisions.append(solve(model, model.distribution.mean()[None]).x)
        except SolverError:
            raise
        except InputError as error:
            notes.append(f"There is no plan for the mean scenario. {error}")
    if backend.multistage and len(decisions) == 2:
        notes.append("The two plans differ only in their first decision.")
    plans, means = zip(*(_judged(model, own, sets) for own in decisions), strict=True)
    loss = None
    if len(plans) == 2 and all(plan.mean is not None for plan in plans):
        difference = model.sign * (means[1] - means[0])
        loss = _mean_of(np.where(np.abs(difference) > 1e-9 * np.abs(means[0]), difference, 0))
    return replace(
        report,
        best=plans[0],
        naive=plans[1] if len(plans) == 2 else None,
        loss=loss,
        is_vss=not doubt and not backend.multistage,
        notes=(*notes, *([SAMPLED_TREE] if needs_tree(model) else backend.notes)),
        weights=np.concatenate([own.weights for own in sets]) / len(sets),
    )


def _scenario_sets(model: Model, n: int, seed: int) -> Sequence[ScenarioSet | Tree]:
    if needs_tree(model):
        return [sampled_tree(model, n, child(seed, 9, r)) for r in range(_SETS // 4)]
    if is_listed(model) or (model.distribution.size or math.inf) <= _SETS * n:
        return [model.distribution.support().normalised()]
    return [Sobol().draw(model.distribution, n, generator(seed, 9, r)) for r in range(_SETS)]


def _judged(model: Model, x: Array, sets: Sequence[ScenarioSet | Tree]) -> tuple[Plan, Array]:
    """The plan, and its mean on each set."""
    backend: Any = backend_for(model)
    costs = []
    try:
        later = backend.integrand(x)
        for own in sets:
            checkpoint()
            costs.append(
                backend.plan(own, x).costs
                if isinstance(own, Tree)
                else backend.first_stage_cost(x) + later(own.values)
            )
    except Infeasible:
        return Plan(x), np.empty(0)
    means = np.array([own.weights @ cost for own, cost in zip(sets, costs, strict=True)])
    if (exact := closed_form(model, x)) is not None:
        means = np.array([exact])
    return Plan(x, _mean_of(means), np.concatenate(costs)), means


def _mean_of(means: Array) -> Mean:
    value, error, freedom = mean_and_error(means)
    return Mean(value, t_quantile(freedom) * error if freedom else 0.0)
