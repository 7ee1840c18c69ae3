"""What uncertainty costs: the value of the stochastic solution, and of perfect information."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import Infeasible, InputError, SolverError, Unbounded, whole
from ..core.progress import relayed
from ..core.results import Result, number, plus_minus, record
from ..core.seeds import Seed, child, generator, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.distributions.scenarios import ScenarioSet
from ..sampling.enumeration import is_used_whole
from ..sampling.estimates import mean_and_error, t_quantile
from ..sampling.integrand import Integrand
from ..solvers.backends import backend_for
from ..solvers.backends.base import AUTO, Backend
from ..solvers.backends.multistage import MultistageBackend, SddpBackend
from ..solvers.backends.staged import StagedBackend
from ..solvers.reference import is_enumerable
from ..solvers.solving import solving_sampler
from .execution.workers import gather

_ROUNDING = 1e-11
# Replanning solves a program for each stage of each path, so a long horizon gets fewer paths.
_REPLANNED_STAGES, _LEAST_REPLANNED = 4096, 64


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
        The expected cost of the first decision made for the mean scenario, if all later ones are
        the best that can follow it. NaN if the mean scenario has no optimum.
    vss : float
        What that plan loses.
    evpi : float
        What a perfect forecast gains.
    expected_value_x : ndarray
        The plan for the mean scenario.
    intervals : dict
        95% intervals of these numbers, by name.
    exact : bool
        Whether every scenario was used; the intervals then have no width.
    notes : tuple of str
        What the reader should know about this result.
    rolling_cost : float
        For a linear model of more than two stages: the expected cost if every stage plans for the
        mean of what is still unknown. Otherwise NaN.
    rolling_vss : float
        What that loses.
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
    rolling_cost: float = math.nan
    rolling_vss: float = math.nan

    tabular = True

    def summary(self) -> str:
        def shown(name: str) -> str:
            low, high = self.intervals[name]
            value = getattr(self, name)
            if math.isinf(value):
                return "without limit"
            return plus_minus(value, (high - low) / 2) if high > low else number(value, 4)

        gain = f"a perfect forecast would gain {shown('evpi')} (EVPI)."
        if math.isnan(self.vss):
            return f"The mean scenario gives no plan, so there is no VSS; {gain}"
        if math.isnan(self.rolling_vss):
            return f"Planning for the mean scenario loses {shown('vss')} (VSS); {gain}"
        first = f", and at the first alone {shown('vss')} (VSS)" * bool(len(self.expected_value_x))
        return f"Planning for the mean at every stage loses {shown('rolling_vss')}{first}; {gain}"

    def to_frame(self) -> pd.DataFrame:
        rows = [(name, getattr(self, name), *ends) for name, ends in self.intervals.items()]
        return pd.DataFrame(rows, columns=["quantity", "value", "low", "high"])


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
        With none, a support that is within n or quick to solve is used whole, and any other gets
        `sobol`.
    n : int
        The size of each sample. Beyond two stages it counts paths, or the outcomes of each stage
        for a model that is only solved on trees.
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
    backend = backend_for(model)
    model, n = backend.model, whole("n", n)
    exact, seed = is_used_whole(model.distribution, n, sampler, options), root(seed)
    exact |= sampler is None and is_enumerable(model)
    chosen = None if exact else solving_sampler(sampler, options)
    count = 1 if exact else whole("replications", replications, 2)
    mean_x, notes = _mean_plan(backend)
    if chosen and isinstance(backend, SddpBackend) and not backend.uses_whole_tree:
        policies = backend.policy(), _unless_infeasible(mean_x, backend.policy, None)
        measure: Any = partial(_by_policies, model, policies)
        notes += backend.lattice_notes
        notes.append(
            "The optimum is a trained policy's cost, which lowers VSS and raises EVPI a little."
        )
    else:
        measure = partial(_on_a_tree if backend.multistage else _on_a_sample, model)
        notes += ["A sampled optimum is optimistic, which raises VSS and lowers EVPI a little."] * (
            not exact
        )
        if (
            chosen
            and isinstance(backend, StagedBackend)
            and (size := backend.branching(n, 1 / 4)) < n
        ):
            notes.append(f"Larger trees would be too slow, so each has {size:,} outcomes a stage.")
    tasks = [partial(measure, mean_x, chosen, n, child(seed, r)) for r in range(count)]
    informed, best, naive, rolling = np.array(gather(tasks, "Solving with and without foresight")).T

    def loss(dearer: Array, cheaper: Array) -> Array:
        return np.where(dearer - cheaper <= _ROUNDING * np.abs(best), 0, dearer - cheaper)

    samples = {
        "wait_and_see": model.sign * informed,
        "optimum": model.sign * best,
        "expected_value_cost": model.sign * naive,
        "vss": loss(naive, best),
        "evpi": loss(best, informed),
    }
    if not np.isnan(rolling).any():
        samples |= {"rolling_cost": model.sign * rolling, "rolling_vss": loss(rolling, best)}
    values, intervals = {}, {}
    for name, sample in samples.items():
        values[name], half = float(sample.mean()), 0.0
        if count > 1 and math.isfinite(values[name]):
            half = t_quantile(count - 1) * mean_and_error(sample)[1]
        intervals[name] = (values[name] - half, values[name] + half)
    remarks = {
        "The plan for the mean scenario is infeasible in some others.": np.isinf(naive).any(),
        "Planning for the mean at every stage leads to a dead end.": np.isinf(rolling).any(),
        "With foresight, some scenario is unbounded.": np.isinf(informed).any(),
        "Nothing is decided before the first random value, so no first decision can lose anything "
        "and the VSS is 0.": not model.decision_names,
    }
    notes = [text for text, applies in remarks.items() if applies] + notes
    if backend.foresight:
        notes.insert(0, backend.foresight)
    return Information(
        **values, expected_value_x=mean_x, intervals=intervals, exact=exact, notes=tuple(notes)
    )


def _mean_plan(backend: Backend) -> tuple[Array, list[str]]:
    """The best first decision for the mean scenario, or NaN and the reason."""
    if not backend.model.decision_names:
        return np.empty(0), []
    mean = backend.model.distribution.mean()
    try:
        if np.isfinite(mean).all():
            with relayed():
                return backend.optimum(ScenarioSet.equally_likely(mean[None])).x, []
        reason = "is not finite"
    except (Infeasible, Unbounded) as error:
        reason = f"is {error.word}"
    except SolverError:
        raise
    except InputError as error:
        reason = f"cannot be solved ({str(error).partition(':')[0].rstrip('.')})"
    note = f"The mean scenario {reason}, so there is no plan for it and no VSS."
    return np.full(len(backend.model.decision_names), np.nan), [note]


def _unless_infeasible(x: Array, work: Callable[[Array], Any], otherwise: Any = math.inf) -> Any:
    if np.isnan(x).any():
        return otherwise and math.nan
    try:
        return work(x)
    except Infeasible:
        return otherwise


def _informed(backend: Backend, outcomes: ScenarioSet) -> float:
    try:
        return float(outcomes.weights @ backend.wait_and_see(outcomes.values))
    except Unbounded:
        return -math.inf


def _replanning(backend: Backend, x: Array, paths: ScenarioSet) -> float:
    if not isinstance(backend, MultistageBackend):
        return math.nan
    try:
        return _unless_infeasible(
            x, lambda x: float(paths.weights @ backend.rolling_horizon_costs(x, paths))
        )
    except Unbounded:
        return math.nan


# Each gives four minimised costs on one sample: with foresight, at the optimum, after the mean
# plan's first decision, and with replanning at every stage.


def _on_a_sample(
    model: Model, x: Array, sampler: Sampler | None, n: int, seed: Seed
) -> list[float]:
    backend = backend_for(model)
    outcomes = backend.draw(sampler, n, seed) if sampler else model.distribution.support()
    # Weights that miss 1 would count the first stage differently in the three.
    outcomes = outcomes.normalised()
    naive = _unless_infeasible(
        x, lambda x: outcomes.weights @ total_costs(model, x, outcomes.values)
    )
    best = backend.optimum(outcomes).value
    return [_informed(backend, outcomes), best, _minimised(model, naive), math.nan]


def _on_a_tree(model: Model, x: Array, sampler: Sampler | None, n: int, seed: Seed) -> list[float]:
    backend = cast(StagedBackend, backend_for(model))
    with relayed():
        # A plain sample: trees with matched moments would agree, and their spread hide the error.
        tree = backend.tree(sampler, backend.branching(n, share=1 / 4), seed)
        best = naive = backend.on_tree(tree, AUTO).value
    if len(x):
        cost = _unless_infeasible(x, lambda x: tree.weights @ backend.plan(tree, x).costs)
        naive = _minimised(model, cost)
    return [_informed(backend, tree), best, naive, _replanning(backend, x, tree)]


def _by_policies(
    model: Model, policies: tuple[Any, Any], x: Array, sampler: Sampler, n: int, seed: Seed
) -> list[float]:
    """The best policy, and the one that starts from x if that has any."""
    backend, (optimal, after) = backend_for(model), (p and p.fork() for p in policies)
    integrand = Integrand(lambda rows: optimal.simulate(rows).costs, model.distribution)
    paths = sampler.sample(integrand, n, generator(seed)).normalised()
    costs = model.sign * integrand(paths.values)
    best, naive = float(paths.weights @ costs), math.nan if np.isnan(x).any() else math.inf
    if after is not None:
        cost = _unless_infeasible(x, lambda x: paths.weights @ after.follow(paths.values, x).costs)
        naive = _minimised(model, cost) if len(x) else best
    most = max(_LEAST_REPLANNED, _REPLANNED_STAGES // backend.stage_count)
    kept = generator(seed, 1).permutation(len(costs))[:most]
    some = ScenarioSet(paths.values[kept], paths.weights[kept]).normalised()
    rolling = best + _replanning(backend, x, some) - float(some.weights @ costs[kept])
    return [_informed(backend, paths), best, naive, rolling]


def _minimised(model: Model, cost: float) -> float:
    """An infeasible plan's cost is +∞ in either sense."""
    return cost if math.isinf(cost) else model.sign * float(cost)


def total_costs(model: Model, x: Array, scenarios: Array) -> Array:
    return backend_for(model).first_stage_cost(x) + backend_for(model).integrand(x)(scenarios)
