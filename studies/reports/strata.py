"""One run of stratified filtered sampling, and what the filter saved."""

import pandas as pd
from numpy.typing import ArrayLike

from ...core.progress import publish
from ...core.results import Result, number, record
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.estimates import Estimate
from ...sampling.strata.sfs import StrataRun, StratifiedFiltered
from ...solvers.reference import decision
from ..estimation import estimate_quietly


@record
class StrataReport(Result):
    """`needed` is the evaluations that each way of sampling takes to reach this run's true error.

    The naive search evaluates all that it generates, so after its pilot it is plain sampling.
    """

    estimate: Estimate
    paper_value: float
    paper_error: float
    generated: int
    needed: dict[str, float]
    notes: tuple[str, ...]

    tabular = True

    @property
    def run(self) -> StrataRun:
        return self.estimate.details

    def summary(self) -> str:
        found = self.estimate
        text = (
            f"The mean is {number(found.value, 5)} with standard error "
            f"{number(found.standard_error, 2)}, from {found.evaluations:,} evaluations"
        )
        if not found.standard_error:
            return f"{text}."
        return f"{text}; plain sampling would need {float(f'{self.needed[PLAIN]:.2g}'):,.0f}."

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
    return StrataReport(
        estimate, run.paper_value, run.paper_error, run.generated, needed, (*estimate.notes, *notes)
    )
