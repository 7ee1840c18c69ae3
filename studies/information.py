"""What uncertainty costs: the value of the stochastic solution, of information, and of caution."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..models.base import Model
from ..models.linear import LinearModel
from ..models.stage import Kind, Stage
from ..sampling.arrays import Array
from ..sampling.base import Sampler
from ..sampling.errors import InputError, whole
from ..sampling.estimates import mean_and_error, t_quantile
from ..sampling.progress import checkpoint
from ..sampling.results import BULK, Result, number, plus_minus, record
from ..sampling.seeds import Seed, child, root
from ..solvers.costs import Costs, first_stage_cost, is_multistage
from ..solvers.evaluator import StageEvaluator
from ..solvers.highs import Infeasible, Unbounded
from ..solvers.nested import solving_sampler
from ..solvers.risk import Risk
from ..solvers.solving import Method, draw, optimum
from ..solvers.tree import Outcomes
from .estimation import is_enumerable
from .workers import gather

_QUANTITIES = ("wait_and_see", "optimum", "expected_value_cost", "vss", "evpi")


@record
class Information(Result):
    """`vss` is what planning for the mean scenario loses, and `evpi` what a perfect forecast gains.

    `intervals` holds 95% intervals by name; they have no width if the result is `exact`.
    """

    wait_and_see: float
    optimum: float
    expected_value_cost: float
    vss: float
    evpi: float
    expected_value_x: Array
    intervals: dict[str, tuple[float, float]]
    exact: bool
    notes: tuple[str, ...] = ()

    tabular = True

    def summary(self) -> str:
        def shown(name: str) -> str:
            low, high = self.intervals[name]
            value = getattr(self, name)
            return plus_minus(value, (high - low) / 2) if high > low else number(value, 4)

        return (
            f"Planning for the mean scenario loses {shown('vss')} (VSS); a perfect forecast would "
            f"gain {shown('evpi')} (EVPI)."
        )

    def to_frame(self) -> pd.DataFrame:
        rows = [(name, getattr(self, name), *self.intervals[name]) for name in _QUANTITIES]
        return pd.DataFrame(rows, columns=["quantity", "value", "low", "high"])


def _check(model: Model) -> None:
    if is_multistage(model):
        raise InputError(
            f"VSS, EVPI and CVaR are worked out for two stages, and {model.name} has more."
        )


def _outcomes(model: Model, sampler: Sampler | None, n: int, seed: Seed) -> Outcomes:
    if sampler is None:
        return Outcomes(*model.distribution.enumerate())
    sample = draw(model, sampler, n, seed)
    return Outcomes(sample.values, sample.weights)


def value_of_information(
    model: Model,
    *,
    sampler: str | Sampler | None = None,
    n: int = 1024,
    replications: int = 8,
    seed: Seed = None,
    **options: Any,
) -> Information:
    """Exact on a small finite support, unless a sampler is named; otherwise from replications of n."""
    _check(model)
    exact, seed = sampler is None and is_enumerable(model), root(seed)
    chosen = None if exact else solving_sampler(sampler, options)
    count = 1 if exact else whole("replications", replications, 2)
    mean_x = optimum(model, Outcomes(model.distribution.mean()[None], np.ones(1)), Method()).x
    tasks = [
        partial(_three_values, model, mean_x, chosen, whole("n", n), child(seed, r))
        for r in range(count)
    ]
    informed, best, naive = np.array(gather(tasks, "Solving with and without foresight")).T
    samples = (
        model.sign * informed,
        model.sign * best,
        model.sign * naive,
        np.maximum(naive - best, 0),
        np.maximum(best - informed, 0),
    )
    values, intervals = {}, {}
    for name, sample in zip(_QUANTITIES, samples, strict=True):
        values[name], half = float(sample.mean()), 0.0
        if count > 1 and math.isfinite(values[name]):
            half = t_quantile(count - 1) * mean_and_error(sample)[1]
        intervals[name] = (values[name] - half, values[name] + half)
    notes = ["The plan for the mean scenario is infeasible in some others."] * bool(
        np.isinf(naive).any()
    )
    notes += ["With foresight, some scenario is unbounded."] * bool(np.isinf(informed).any())
    notes += ["A sampled optimum is optimistic, which raises VSS and lowers EVPI a little."] * (
        not exact
    )
    return Information(
        **values, expected_value_x=mean_x, intervals=intervals, exact=exact, notes=tuple(notes)
    )


def _three_values(
    model: Model, mean_x: Array, sampler: Sampler | None, n: int, seed: Seed
) -> tuple[float, float, float]:
    """With foresight, at the optimum and under the mean plan, all on one sample and minimised."""
    outcomes = _outcomes(model, sampler, n, seed)
    # Weights that miss 1 would count the first stage differently in the three.
    outcomes = Outcomes(outcomes.values, outcomes.weights / outcomes.weights.sum())
    try:
        naive = model.sign * float(outcomes.weights @ total_costs(model, mean_x, outcomes.values))
    except Infeasible:
        naive = math.inf
    best = optimum(model, outcomes, Method()).value
    try:
        return float(outcomes.weights @ _with_foresight(model, outcomes.values)), best, naive
    except Unbounded:
        return -math.inf, best, naive


def total_costs(model: Model, x: Array, scenarios: Array) -> Array:
    return first_stage_cost(model, x) + Costs(model).integrand(x)(scenarios)


def _with_foresight(model: Model, scenarios: Array) -> Array:
    if isinstance(model, LinearModel):
        return StageEvaluator(_merged(*model.stages)).values(np.empty(0), scenarios)
    values = np.empty(len(scenarios))
    for row, scenario in enumerate(scenarios):
        checkpoint()
        values[row] = optimum(model, Outcomes(scenario[None], np.ones(1)), Method()).value
    return values


def _merged(first: Stage, second: Stage) -> Stage:
    """Both stages as one, decided after the scenario is known. The first stage's part comes last."""
    random, width = second.random.copy(), len(second.columns)
    links = random["kind"] == Kind.LINK
    random["kind"][links], random["column"][links] = Kind.MATRIX, random["column"][links] + width
    joined = replace(
        second.with_columns(first.columns, first.cost, first.lower, first.upper, second.link),
        link=second.link[:, :0],
        random=random,
        integer=np.append(second.integer, first.integer),
        constant=first.constant + second.constant,
    )
    rows = sparse.hstack([sparse.csr_array((len(first.rows), width)), first.matrix])
    return joined.with_rows(first.rows, rows, first.row_lower, first.row_upper)


@record
class Frontier(Result):
    """For each weight on CVaR, the best decision's `mean` and `cvar`, on the sample it was made for.

    `costs[k]` is the cost of decision k in each scenario, and `weights` their probabilities.
    """

    table: pd.DataFrame
    level: float
    decisions: Array
    costs: Array = field(metadata=BULK)
    weights: Array = field(metadata=BULK)

    tabular = True

    def summary(self) -> str:
        mean, tail = (abs(self.table[c].iloc[-1] - self.table[c].iloc[0]) for c in ("mean", "cvar"))
        return (
            f"Caution gives up {number(mean, 3)} on average to improve the worst "
            f"{1 - self.level:.0%} of outcomes by {number(tail, 3)}."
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
    """The trade between the mean and the CVaR at `level`. A support within n is used whole."""
    _check(model)
    size = model.distribution.size
    whole_support = sampler is None and size is not None and size <= whole("n", n)
    outcomes = _outcomes(
        model, None if whole_support else solving_sampler(sampler, options), n, root(seed)
    )
    # A cut on the tail couples all blocks, so with many decisions the extensive form is faster.
    how = (
        "extensive" if isinstance(model, LinearModel) and len(model.decision_names) > 50 else "auto"
    )
    tasks = [
        partial(optimum, model, outcomes, Method(how, risk=Risk(weight, level))) for weight in risks
    ]
    decisions = np.array([found.x for found in gather(tasks, "Tracing the frontier")])
    costs = np.array([total_costs(model, x, outcomes.values) for x in decisions])
    tails = [
        model.sign * Risk(1, level).tail_mean(model.sign * row, outcomes.weights) for row in costs
    ]
    table = pd.DataFrame({"risk": risks, "mean": costs @ outcomes.weights, "cvar": tails})
    return Frontier(table, level, decisions, costs, outcomes.weights)
