"""One run of stratified filtered sampling, and what the filter saved."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.progress import publish
from ...core.rates import Ratio
from ...core.results import Result, number, plus_minus, record
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.estimates import Estimate, t_quantile
from ...sampling.strata.sfs import StrataRun, StratifiedFiltered
from ...solvers.reference import decision
from ..estimation import estimate_quietly
from ..wording import with_interval


@record
class StrataReport(Result):
    """`needed` is the evaluations that each way of sampling takes to reach this run's true error.

    The naive search evaluates all that it generates, so after its pilot it is plain sampling.
    `saving` is plain sampling's evaluations over this run's, and `sign` is −1 if more is better.
    """

    estimate: Estimate
    paper_value: float
    paper_error: float
    generated: int
    needed: dict[str, float]
    saving: Ratio
    sign: float
    notes: tuple[str, ...]

    tabular = True

    @property
    def run(self) -> StrataRun:
        return self.estimate.details

    @property
    def critical_outcomes(self) -> str:
        """Which outcomes the search looks for. The stratum that varies most may well be the best."""
        plan = self.run.plan
        share = f"{100 * plan.probabilities[plan.critical]:.2g}% of outcomes"
        if len(plan.counts) == 1:
            return "all outcomes"
        if plan.critical not in (0, len(plan.counts) - 1):
            return f"a middle {share}"
        return f"the {'best' if (plan.critical == 0) == (self.sign > 0) else 'worst'} {share}"

    def summary(self) -> str:
        found = self.estimate
        text = (
            f"The mean is {plus_minus(found.value, found.interval[1] - found.value)} from "
            f"{found.evaluations:,} evaluations, aimed at {self.critical_outcomes}."
        )
        if not found.standard_error:
            return text
        if not self.saving.is_clear:
            return f"{text} There is no clear difference from plain sampling."
        return f"{text} Plain sampling would need {with_interval(self.saving, 'times as many')}."

    def to_frame(self) -> pd.DataFrame:
        return self.run.plan.to_frame()


PLAIN = "plain"


def strata_report(
    model: Model, x: ArrayLike | None, sampler: StratifiedFiltered, n: int, seed: Seed
) -> StrataReport:
    at = decision(model, x)
    publish(0, "Running the pilot and the search")
    estimate = estimate_quietly(model, at, sampler, n, seed)
    run: StrataRun = estimate.details
    variance = float(run.found.weights @ (run.found.values - estimate.value) ** 2)
    plain = (
        variance / estimate.standard_error**2
        if estimate.standard_error
        else float(len(run.found.values))
    )
    needed = {PLAIN: plain, "naive": len(run.pilot_values) + plain}
    notes = [
        f"The paper's estimate is {number(run.paper_value, 5)} with a claimed standard error of "
        f"{number(run.paper_error, 2)}, which treats the strata's probabilities as known."
    ]
    if run.screen is not None:
        needed["filtered"] = float(estimate.evaluations)
        notes.append(
            f"The search generated {run.generated:,} scenarios and evaluated "
            f"{len(run.found.values):,}. "
            f"On held-out pilot data the filter misses {run.screen.miss_rate:.1%} of critical "
            f"scenarios and passes {run.screen.false_alarm_rate:.1%} of the others."
        )
    saving = Ratio.within(plain / estimate.evaluations, _log_margin(run, estimate.value))
    paper, remarks = (run.paper_value, run.paper_error), (*estimate.notes, *notes)
    return StrataReport(estimate, *paper, run.generated, needed, saving, model.sign, remarks)


def _log_margin(run: StrataRun, mean: float) -> float:
    """Of a ratio of two variances: the cost's, and the estimate's. Each is a sum of squares."""

    def relative_error(terms: Array) -> float:
        return math.sqrt(terms @ terms) / terms.sum() if terms.any() else 0.0

    values, weights = run.found.values, run.found.weights
    band = np.unique(weights, return_inverse=True)[1]  # A band's scenarios share their weight.
    within = values - (np.bincount(band, values) / np.bincount(band))[band]
    errors = map(relative_error, (weights * (values - mean) ** 2, (weights * within) ** 2))
    return t_quantile(math.inf) * math.hypot(*errors)
