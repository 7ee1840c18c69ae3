"""A solution with a confidence bound on its optimality gap, valid although the run stops on it.

The sample doubles from look to look, and the 5% chance of error is divided among all the looks
that the budget allows. So all bounds hold together, and with them the one that ends the run.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import InputError, one_of, whole, within
from ...core.progress import publish, watch
from ...core.results import Result, number, record
from ...core.seeds import Seed, child, root
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.estimates import mean_and_error, t_quantile, tail_doubt
from ...solvers.backends import backend_for
from ...solvers.solving import solving_sampler
from ..execution.workers import gather
from .gaps import Replication, check_two_stages, replicate

PROCEDURES = ("multiple", "averaged", "single")
_RISK = 0.05
_CANDIDATE_FACTOR = 4
_SOLVER_TOLERANCE = 1e-8


@record
class Certificate(Result):
    """A decision that, with 95% confidence, costs at most `gap_bound` more than the optimum.

    Attributes
    ----------
    x : ndarray
        The decision.
    objective : float
        Its cost, estimated on fresh scenarios.
    gap_bound : float
        In the units of the cost.
    lower_bound, upper_bound : float
        95% bounds on the optimal value.
    evaluations : int
        The scenarios drawn, each counted once.
    certified : bool
        False if the budget ran out first; the bound reached holds all the same.
    procedure : str
        How the error was measured.
    history : DataFrame
        The bounds at each sample size.
    notes : tuple of str
        What the reader should know about this result.
    """

    x: Array
    objective: float
    gap_bound: float
    lower_bound: float
    upper_bound: float
    evaluations: int
    certified: bool
    procedure: str
    history: pd.DataFrame
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        share = (
            f" ({self.gap_bound / abs(self.objective):.2%})"
            if self.objective and math.isfinite(self.objective)
            else ""
        )
        return (
            f"With 95% confidence, this solution is within {number(self.gap_bound, 3)}{share} of "
            f"optimal, and the optimum lies between {number(self.lower_bound, 7)} and "
            f"{number(self.upper_bound, 7)}; that took {self.evaluations:,} scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def certify(
    model: Model,
    *,
    sampler: str | Sampler = "sobol",
    gap: float = 0.01,
    absolute: float = 0.0,
    n: int | None = None,
    seed: Seed = None,
    procedure: str = "multiple",
    replications: int = 10,
    **options: Any,
) -> Certificate:
    """Find a solution with a 95% bound on its optimality gap.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`.
    gap : float
        The gap to reach, as a share of the objective.
    absolute : float
        A gap in cost units that is also enough.
    n : int, optional
        The budget: 2^20 scenarios by default, or 2^14 where each takes a real solve.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    procedure : {'multiple', 'averaged', 'single'}
        `multiple` takes its error from independent replications, so it suits every sampler.
        `averaged` (two) and `single` take it from the spread within a sample, which is right only
        for `mc`.
    replications : int
        For the multiple procedure.
    **options
        The sampler's options.

    Returns
    -------
    Certificate
        The solution and its bound.

    Notes
    -----
    The sample doubles until the bound meets `gap` or `absolute`, or n is spent.

    Examples
    --------
    >>> studies.certify(models.load("lands"), gap=0.01, seed=1).certified
    True
    """
    check_two_stages(model)
    chosen, seed = solving_sampler(sampler, options), root(seed)
    if (
        not chosen.randomised
        or getattr(chosen, "midpoint", False)
        or getattr(chosen, "snap", False)
    ):
        raise InputError(
            "A confidence bound needs random, unbiased samples, which these options rule out."
        )
    within("gap", gap, 0)
    within("absolute", absolute, 0)
    one_of("procedure", procedure, PROCEDURES)
    count = {"single": 1, "averaged": 2}.get(procedure) or whole("replications", replications, 3)
    size = max(chosen.least, 16 if procedure == "multiple" else 64)
    first_look = (count + _CANDIDATE_FACTOR) * size
    budget = (
        (2**14 if backend_for(model).expensive else 2**20)
        if n is None
        else whole("n", n, first_look)
    )
    looks = max(1, int(math.log2(budget / first_look + 1)))

    rows: list[dict[str, float]] = []
    spent, look = 0, 0
    while True:
        with watch():
            candidate = replicate(
                model, chosen, _CANDIDATE_FACTOR * size, child(seed, look, 0), None
            ).x
        tasks = [
            partial(replicate, model, chosen, size, child(seed, look, 1 + r), candidate)
            for r in range(count)
        ]
        found = gather(tasks, f"Testing a candidate on {count} samples of {size:,}")
        spent += (count + _CANDIDATE_FACTOR) * size
        bounds = _bounds(found, procedure == "multiple", _RISK / looks, model.sign)
        rows.append({"iteration": look + 1, "n": size, "evaluations": spent, **bounds})
        wanted = max(absolute, gap * abs(bounds["objective"]))
        certified, last = math.isfinite(wanted) and bounds["gap_bound"] <= wanted, look + 1 == looks
        notes = _notes(model, chosen, procedure, found, bounds, ran_out=last and not certified)
        result = Certificate(
            x=candidate,
            evaluations=spent,
            certified=bool(certified),
            procedure=procedure,
            history=pd.DataFrame(rows),
            notes=notes,
            **bounds,
        )
        if certified or last:
            return result
        publish((look + 1) / looks, f"Gap bound so far: {number(bounds['gap_bound'], 3)}", result)
        size, look = 2 * size, look + 1


def _bounds(
    found: list[Replication], replicated: bool, risk: float, sign: float
) -> dict[str, float]:
    own, terms = (np.concatenate([getattr(r, name) for r in found]) for name in ("own", "terms"))

    def interval(pooled: Array, means: list[float]) -> tuple[float, float]:
        mean, error, freedom = mean_and_error(np.array(means) if replicated else pooled)
        return mean, t_quantile(freedom, 1 - risk) * error

    low, reach_down = interval(own, [float(r.own.mean()) for r in found])
    if not np.isfinite(terms).all():
        value = reach_up = bound = math.inf
    else:
        value, reach_up = interval(terms, [float(r.terms.mean()) for r in found])
        gap, reach = interval(terms - own, [r.gap for r in found])
        # When every sample agrees with the candidate, the interval has no width and covers too
        # rarely. What one more scenario could change keeps it open, and vanishes faster than it.
        slack = terms.std() / len(terms) + _SOLVER_TOLERANCE * (1 + abs(value))
        bound = max(gap, 0) + reach + slack
        reach_down, reach_up = reach_down + slack, reach_up + slack
    lower, upper = sorted([sign * (low - reach_down), sign * (value + reach_up)])
    return {
        "objective": sign * value,
        "gap_bound": bound,
        "lower_bound": lower,
        "upper_bound": upper,
    }


def _notes(
    model: Model,
    sampler: Sampler,
    procedure: str,
    found: list[Replication],
    bounds: dict[str, float],
    ran_out: bool,
) -> tuple[str, ...]:
    notes, terms = [], np.concatenate([r.terms for r in found])
    if ran_out:
        notes.append(
            "The budget ran out before the bound met the requested gap: raise n, or accept this "
            "bound."
        )
    if math.isinf(bounds["gap_bound"]):
        notes.append("Some fresh scenario makes the solution infeasible, so its gap has no bound.")
    elif doubt := tail_doubt(terms):
        notes.append(f"{doubt} An importance sampler such as mcmc-is-qmc is safer here.")
    if ran_out and bounds["lower_bound"] <= 0 <= bounds["upper_bound"]:
        notes.append(
            "The optimum is near zero, where a relative gap means little: give an absolute one."
        )
    if procedure != "multiple" and sampler.name != "mc":
        notes.append(
            f"The {procedure} procedure treats {sampler.name} points as independent, which usually "
            "overstates the error; multiple measures it."
        )
    if not backend_for(model).is_global:
        notes.append("The bound assumes that the local searches found each sample's best decision.")
    return tuple(notes)
