"""What uncertainty costs: the value of the stochastic solution, of information, and of caution."""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import InputError, whole
from ..core.results import BULK, Result, number, plus_minus, record
from ..core.seeds import Seed, child, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.distributions.scenarios import ScenarioSet
from ..sampling.estimates import mean_and_error, t_quantile
from ..solvers.backends import backend_for
from ..solvers.backends.base import Method
from ..solvers.forms.cvar import MeanCVaR
from ..solvers.forms.highs import Infeasible, Unbounded
from ..solvers.reference import is_enumerable
from ..solvers.solving import solving_sampler
from .execution.workers import gather

_QUANTITIES = ("wait_and_see", "optimum", "expected_value_cost", "vss", "evpi")


@record
class Information(Result):
    """What uncertainty costs.

    Attributes
    ----------
    wait_and_see : float
        The expected optimum, were each scenario known beforehand.
    optimum : float
        That of the stochastic program.
    expected_value_cost : float
        The expected cost of the plan made for the mean scenario.
    vss : float
        What that plan loses.
    evpi : float
        What a perfect forecast gains.
    expected_value_x : ndarray
        The plan for the mean scenario.
    intervals : dict
        95% intervals of the five numbers, by name.
    exact : bool
        Whether every scenario was used; the intervals then have no width.
    notes : tuple of str
        What the reader should know about this result.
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
    if backend_for(model).multistage:
        raise InputError(
            f"VSS, EVPI and CVaR are worked out for two stages, and {model.name} has more."
        )


def _outcomes(model: Model, sampler: Sampler | None, n: int, seed: Seed) -> ScenarioSet:
    if sampler is None:
        return model.distribution.support()
    return backend_for(model).draw(sampler, n, seed)


def value_of_information(
    model: Model,
    *,
    sampler: str | Sampler | None = None,
    n: int = 1024,
    replications: int = 8,
    seed: Seed = None,
    **options: Any,
) -> Information:
    """Find the value of the stochastic solution (VSS) and of perfect information (EVPI).

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler, optional
        With none, a small finite support is used whole, and any other gets `sobol`.
    n : int
        The size of each sample.
    replications : int
        The samples behind the intervals.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    Information
        Both, with the three values that they are differences of.

    Examples
    --------
    >>> found = studies.value_of_information(models.load("apl1p"))
    >>> found.exact, found.wait_and_see < found.optimum < found.expected_value_cost
    (True, True)
    """
    _check(model)
    exact, seed = sampler is None and is_enumerable(model), root(seed)
    chosen = None if exact else solving_sampler(sampler, options)
    count = 1 if exact else whole("replications", replications, 2)
    mean_x = (
        backend_for(model).optimum(ScenarioSet.equally_likely(model.distribution.mean()[None])).x
    )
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
    outcomes = outcomes.normalised()
    try:
        naive = model.sign * float(outcomes.weights @ total_costs(model, mean_x, outcomes.values))
    except Infeasible:
        naive = math.inf
    best = backend_for(model).optimum(outcomes).value
    try:
        return (
            float(outcomes.weights @ backend_for(model).wait_and_see(outcomes.values)),
            best,
            naive,
        )
    except Unbounded:
        return -math.inf, best, naive


def total_costs(model: Model, x: Array, scenarios: Array) -> Array:
    return backend_for(model).first_stage_cost(x) + backend_for(model).integrand(x)(scenarios)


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
        The scenarios' probabilities.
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

    Examples
    --------
    >>> table = studies.frontier(models.load("lands"), risks=[0, 0.9], n=64, seed=1).table
    >>> bool(table["cvar"][1] < table["cvar"][0])
    True
    """
    _check(model)
    size = model.distribution.size
    whole_support = sampler is None and size is not None and size <= whole("n", n)
    outcomes = _outcomes(
        model, None if whole_support else solving_sampler(sampler, options), n, root(seed)
    )
    # A cut on the tail couples all blocks, so with many decisions the extensive form is faster.
    how = "extensive" if backend_for(model).linear and len(model.decision_names) > 50 else "auto"
    tasks = [
        partial(backend_for(model).optimum, outcomes, Method(how, risk=MeanCVaR(weight, level)))
        for weight in risks
    ]
    decisions = np.array([found.x for found in gather(tasks, "Tracing the frontier")])
    costs = np.array([total_costs(model, x, outcomes.values) for x in decisions])
    tails = [
        model.sign * MeanCVaR(1, level).tail_mean(model.sign * row, outcomes.weights)
        for row in costs
    ]
    table = pd.DataFrame({"risk": risks, "mean": costs @ outcomes.weights, "cvar": tails})
    return Frontier(table, level, decisions, costs, outcomes.weights)
