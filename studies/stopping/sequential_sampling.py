"""Drew and Homem-de-Mello's external sampling algorithms, ES-MC and ES-QMCP, as published."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd
from scipy import special

from ...core.arrays import Array
from ...core.errors import listing, one_of, whole, within
from ...core.progress import publish, watch
from ...core.results import Result, number, record
from ...core.seeds import Seed, child, root
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.pointsets.padded import PaddedMonteCarlo
from ...sampling.pointsets.plain import MonteCarlo
from ...solvers.solving import solving_sampler
from ..sensitivity.ranking import RANKINGS, important_variables
from .gaps import check_two_stages, replicate

RULES = ("change", "gap")
_CAUTIONS = {
    "change": "A small change between two samples guarantees nothing: use certify for a bound.",
    "gap": (
        "A single-replication bound has no width when two solutions coincide, and covers too "
        "rarely once a run stops on it: use certify for one that holds."
    ),
}


@record
class SequentialRun(Result):
    """A run of ES-MC or ES-QMCP.

    Attributes
    ----------
    objective : float
        The last sampled optimal value.
    x : ndarray
        The solution that the rule accepted.
    iterations : int
        Counted from 0.
    evaluations : int
        The scenarios that were solved on, and those that ranked the variables.
    converged : bool
        Whether the rule was met before the cap.
    history : DataFrame
        A row for each iteration.
    notes : tuple of str
        What the reader should know about this result.
    """

    objective: float
    x: Array
    iterations: int
    evaluations: int
    converged: bool
    history: pd.DataFrame
    notes: tuple[str, ...] = ()

    tabular = True

    def summary(self) -> str:
        state = "stopped at" if self.converged else "has reached"
        return (
            f"The run {state} {number(self.objective, 7)} after {self.iterations} iterations and "
            f"{self.evaluations:,} scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def sequential(
    model: Model,
    *,
    sampler: str | Sampler = "padded-mc",
    rule: str = "change",
    tolerance: float = 0.01,
    ranking: str = "heuristic-1",
    start: int = 8,
    growth: int = 2,
    n: int = 2**17,
    seed: Seed = None,
    **options: Any,
) -> SequentialRun:
    """Solve on growing samples until a rule is met: ES-MC and ES-QMCP, as published.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler
        `mc` gives ES-MC. A padded sampler gives ES-QMCP, in which each iteration first finds the
        important set at the last solution.
    rule : {'change', 'gap'}
        Stop on the relative change of the optimal value, or on Bayraksan and Morton's bound for the
        last solution.
    tolerance : float
        What the rule must reach, as a share of the objective.
    ranking : str
        The `method` of `important_variables`.
    start : int
        The first sample size.
    growth : int
        The factor between sizes.
    n : int
        The largest size.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    SequentialRun
        The last solution and each iteration's figures.

    Notes
    -----
    Neither rule guarantees anything. `certify` gives a bound that holds.

    Examples
    --------
    >>> studies.sequential(models.load("lands"), seed=1).converged
    True
    """
    check_two_stages(model)
    chosen, seed = solving_sampler(sampler, options), root(seed)
    one_of("rule", rule, RULES)
    one_of("ranking", ranking, RANKINGS)
    within("tolerance", tolerance, 0)
    size = max(whole("start", start, 2), chosen.least)
    whole("n", n, size * whole("growth", growth, 2))
    adapts = isinstance(chosen, PaddedMonteCarlo) and chosen.important is None
    rows: list[dict[str, Any]] = []
    notes, x, spent = {_CAUTIONS[rule]: None}, None, 0
    while True:
        current, important = MonteCarlo() if adapts else chosen, ""
        with watch():
            if isinstance(chosen, PaddedMonteCarlo) and adapts and x is not None and model.names:
                found = important_variables(
                    model,
                    x,
                    method=ranking,
                    n=size,
                    seed=child(seed, len(rows), 0),
                    threshold=chosen.threshold,
                    cap=chosen.cap,
                )
                current, spent = replace(chosen, important=found.important), spent + size
                important, notes = (
                    listing(found.names[i] for i in found.important),
                    notes | dict.fromkeys(found.notes),
                )
            step = replicate(model, current, size, child(seed, len(rows), 1), x)
        value, spent = model.sign * float(step.own.mean()), spent + size
        change = bound = math.nan
        if rows:
            change = abs(value - rows[-1]["objective"]) / (
                abs(rows[-1]["objective"]) or math.ulp(0)
            )
            bound = step.gap + float(special.ndtri(0.95)) * math.sqrt(step.gap_variance)
        rows.append(
            {
                "iteration": len(rows),
                "n": size,
                "evaluations": spent,
                "objective": value,
                "change": change,
                "gap_bound": bound,
                "important": important,
            }
        )
        converged = change <= tolerance if rule == "change" else bound <= tolerance * abs(value)
        capped = not converged and size * growth > n
        if capped:
            notes[f"The sample reached its cap of {n:,} before the rule was met."] = None
        # The gap rule vouches for the previous solution, which is the one it tested.
        answer = x if converged and rule == "gap" and x is not None else step.x
        result = SequentialRun(
            value, answer, len(rows) - 1, spent, converged, pd.DataFrame(rows), tuple(notes)
        )
        if converged or capped:
            return result
        publish(math.log(size) / math.log(n), f"Iteration {len(rows)}", result)
        x, size = step.x, size * growth
