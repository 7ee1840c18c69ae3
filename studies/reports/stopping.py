"""Sequential runs of several samplers, side by side."""

from dataclasses import replace
from functools import partial

import pandas as pd

from ...core.errors import InputError
from ...core.progress import publish, relayed
from ...core.results import Result, number, record
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.registry import Samplers, chosen_samplers, label
from ...solvers.backends import backend_for
from ...solvers.reference import known_optimum
from ..sensitivity.ranking import shares_inputs
from ..stopping.certificate import Certificate
from ..stopping.certification import PROCEDURES, certify
from ..stopping.gaps import check_two_stages
from ..stopping.sequential_sampling import SequentialRun, sequential

Run = Certificate | SequentialRun


@record
class StoppingReport(Result):
    runs: dict[str, Run]
    truth: float | None
    notes: tuple[str, ...]

    tabular = True

    def summary(self) -> str:
        parts = [
            f"{label(name)} {'stopped' if _stopped(run) else 'has not stopped'} after "
            f"{run.evaluations:,}"
            for name, run in self.runs.items()
        ]
        parts[0] += " scenarios"
        if len(parts) == 1:
            parts[0] += f", {_finding(*self.runs.values())}"
        return f"{'; '.join(parts)}."

    def to_frame(self) -> pd.DataFrame:
        histories = {name: run.history for name, run in self.runs.items()}
        return pd.concat(histories, names=["sampler"]).reset_index(level=0).reset_index(drop=True)


def _stopped(run: Run) -> bool:
    return run.certified if isinstance(run, Certificate) else run.converged


def _finding(run: Run) -> str:
    if isinstance(run, Certificate):
        low, high = (number(bound, 5) for bound in (run.lower_bound, run.upper_bound))
        return f"and puts the optimum between {low} and {high}"
    return f"at a value of {number(run.objective, 5)}"


def default_ranking(model: Model) -> str:
    duals_apply = backend_for(model).has_duals and not backend_for(model).has_integers
    return "heuristic-1" if duals_apply and not shares_inputs(model.distribution) else "anova"


def stopping_report(
    model: Model, samplers: Samplers, n: int, seed: Seed, procedure: str, tolerance: float
) -> StoppingReport:
    """`procedure` is one of `certify`'s, or a rule of `sequential`."""
    if procedure not in PROCEDURES or not backend_for(model).multistage:
        check_two_stages(model)
    truth = known_optimum(model)
    report = StoppingReport({}, truth and truth[0], ())

    def extended(name: str, run: Run) -> StoppingReport:
        return replace(
            report,
            runs={**report.runs, name: run},
            notes=tuple(dict.fromkeys(report.notes + run.notes)),
        )

    for sampler in chosen_samplers(samplers):
        if sampler.unfit_to_solve or (procedure in PROCEDURES and not sampler.randomised):
            reason = (
                sampler.unfit_to_solve or f"{sampler.name} is not randomised, so it gives no bound."
            )
            report = replace(report, notes=(*report.notes, reason))
            continue
        budget = max(n, 16 * sampler.least)
        with relayed(wrap=partial(extended, sampler.name)):
            if procedure in PROCEDURES:
                run = certify(
                    model, sampler=sampler, gap=tolerance, n=budget, seed=seed, procedure=procedure
                )
            else:
                run = sequential(
                    model,
                    sampler=sampler,
                    rule=procedure,
                    tolerance=tolerance,
                    ranking=default_ranking(model),
                    n=budget // 2,
                    seed=seed,
                )
        report = extended(sampler.name, run)
        publish(1, "Starting the next sampler", report)
    if not report.runs:
        raise InputError(report.notes[0])
    return report
