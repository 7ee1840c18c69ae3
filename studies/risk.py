"""What caution costs: the trade between the mean cost and its CVaR."""

from collections.abc import Sequence
from dataclasses import field
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import InputError, whole
from ..core.results import BULK, Result, number, record
from ..core.seeds import Seed, generator, root
from ..models.base import Model
from ..models.foresight import with_foresight_note
from ..sampling.base import Sampler
from ..sampling.distributions.scenarios import ScenarioSet
from ..sampling.enumeration import is_used_whole
from ..sampling.integrand import Integrand
from ..solvers.backends import backend_for
from ..solvers.backends.base import Backend, Method
from ..solvers.backends.multistage import SddpBackend
from ..solvers.backends.staged import StagedBackend
from ..solvers.forms.tree import Tree
from ..solvers.reference import is_enumerable
from ..solvers.risk import RiskMeasure
from ..solvers.solving import solving_sampler
from .execution.workers import gather
from .information import total_costs

_NESTED = (
    "Beyond two stages each policy is the best under nested CVaR, which every stage applies to the "
    "cost to come. The table judges it by the CVaR of its total cost, which more caution need not "
    "lower."
)


@record
class Frontier(Result):
    """The best decision for each weight on CVaR, judged on the sample it was made for.

    Attributes
    ----------
    table : DataFrame
        The `risk` weight, and the decision's `mean` and `cvar`.
    level : float
        The level of CVaR.
    decisions : ndarray
        A row for each weight.
    costs : ndarray
        ``costs[k]`` is the cost of decision k in each scenario.
    weights : ndarray
        The scenarios' probabilities, or importance weights, which sum to 1 only on average.
    notes : tuple of str
        What the reader should know about this result.
    """

    table: pd.DataFrame
    level: float
    decisions: Array
    costs: Array = field(metadata=BULK)
    weights: Array = field(metadata=BULK)
    notes: tuple[str, ...] = ()
    _sign: float = field(default=1.0, metadata=BULK)

    tabular = True

    def summary(self) -> str:
        table = self.table.sort_values("risk")
        mean, tail = (table[c].iloc[-1] - table[c].iloc[0] for c in ("mean", "cvar"))
        worse = self._sign * tail > 1e-9 * abs(table["cvar"].iloc[0])
        return (
            f"Caution gives up {number(abs(mean), 3)} on average "
            f"{'and yet worsens' if worse else 'to improve'} the worst {100 * (1 - self.level):g}% "
            f"of outcomes by {number(abs(tail), 3)}."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def frontier(
    model: Model,
    *,
    level: float = 0.95,
    risks: Sequence[float] = (0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.95),
    sampler: str | Sampler | None = None,
    n: int = 1024,
    seed: Seed = None,
    **options: Any,
) -> Frontier:
    """Trace the trade between the mean cost and its CVaR.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    risks : sequence of float
        The weights of CVaR in the objective.
    sampler : str or Sampler, optional
        With none, a support within n is used whole, and any other gets `sobol`.
    n : int
        The sample size.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    Frontier
        The best decision for each weight, with its mean and CVaR.

    Notes
    -----
    Beyond two stages each weight gives a policy under nested CVaR, as in `solvers.solve`.

    Examples
    --------
    >>> table = studies.frontier(models.load("lands"), risks=[0, 0.9], n=64, seed=1).table
    >>> bool(table["cvar"][1] < table["cvar"][0])
    True
    """
    backend, measures = backend_for(model), [RiskMeasure(weight, level) for weight in risks]
    if not measures:
        raise InputError("Give at least one weight in risks.")
    model = backend.model
    listed = is_used_whole(model.distribution, whole("n", n), sampler, options)
    listed |= sampler is None and backend.multistage and is_enumerable(model)
    chosen = None if listed else solving_sampler(sampler, options)
    traced = _policies if backend.multistage else _decisions
    outcomes, decisions, costs = traced(backend, measures, chosen, n, root(seed))
    tails = [
        model.sign * RiskMeasure(1, level).value(model.sign * row, outcomes.weights)
        for row in costs
    ]
    # The first stage's cost is certain, so it counts once, whatever importance weights sum to.
    certain = np.array([backend.first_stage_cost(x) for x in decisions])
    means = costs @ outcomes.weights + certain * (1 - outcomes.weights.sum())
    table = pd.DataFrame({"risk": risks, "mean": means, "cvar": tails})
    notes = outcomes.notes
    if isinstance(backend, StagedBackend):
        notes = (_NESTED, *(notes if isinstance(outcomes, Tree) else backend.lattice_notes))
    notes = with_foresight_note(notes, backend.foresight)
    return Frontier(table, level, decisions, costs, outcomes.weights, notes, model.sign)


def _decisions(
    backend: Backend, measures: list[RiskMeasure], sampler: Sampler | None, n: int, seed: Seed
) -> tuple[ScenarioSet, Array, Array]:
    model = backend.model
    if sampler:
        cautious = max(measures, key=lambda measure: measure.weight)
        outcomes = backend.draw_to_solve(sampler, n, seed, Method(risk=cautious), any_weight=True)
    else:
        outcomes = model.distribution.support()
    # A cut on the tail couples all blocks, so with many decisions the extensive form is faster.
    how = "extensive" if backend.linear and len(model.decision_names) > 50 else "auto"
    tasks = [partial(backend_for(model).optimum, outcomes, Method(how, risk=r)) for r in measures]
    decisions = np.array([found.x for found in gather(tasks, "Tracing the frontier")])
    costs = np.array([total_costs(model, x, outcomes.values) for x in decisions])
    return outcomes, decisions, costs


def _policies(
    backend: Backend, measures: list[RiskMeasure], sampler: Sampler | None, n: int, seed: Seed
) -> tuple[ScenarioSet, Array, Array]:
    """On a tree, or where that is too large and cuts apply, along sampled paths."""
    staged, model = cast(StagedBackend, backend), backend.model
    if sampler is None or staged.uses_whole_tree:
        paths = staged.tree(sampler, n, seed, share=1 / 4)
    else:
        paths = sampler.sample(
            Integrand(backend.wait_and_see, model.distribution), n, generator(seed)
        )
        paths = paths.normalised()
    tasks = [partial(_followed, model, paths, measure) for measure in measures]
    decisions, costs = zip(*gather(tasks, "Tracing the frontier"), strict=True)
    return paths, np.array(decisions), np.array(costs)


def _followed(model: Model, paths: ScenarioSet, risk: RiskMeasure) -> tuple[Array, Array]:
    backend = cast(SddpBackend, backend_for(model))
    if isinstance(paths, Tree):
        run = backend.plan(paths, risk=risk)
    else:
        run = backend.policy(risk=risk).simulate(paths.values)
    return run.decisions[0][0, : len(model.decision_names)], run.costs
