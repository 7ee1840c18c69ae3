"""How the sampled optimal value and solution settle as the sample grows."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import InputError, listing, whole
from ..core.rates import (
    ROUNDING,
    fitted_rate,
    ladder,
    rate_margin,
    rate_text,
    root_mean_square,
    uncertainty,
    worth,
)
from ..core.results import BULK, Result, number, record
from ..core.seeds import Seed, child, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.registry import Samplers, chosen_samplers, label
from ..solvers.reference import known_optimum
from ..solvers.risk import RiskMeasure
from ..solvers.solving import solve
from .execution.workers import gather
from .true_gaps import Gaps, mean_gaps
from .true_objective import Gap, TrueObjective, true_objective
from .wording import bias_sentence, worth_sentence

_SMALLEST = 16


@record
class Convergence(Result):
    """The sampled optimum against the sample size.

    Attributes
    ----------
    table : DataFrame
        A row for each sampler and size. `error` is the root mean square error of the optimal value,
        `uncertainty` the standard error of its logarithm, and `x_error` the solution's error.
        `gap` repeats that column of `gaps`, where there are any.
    rates : dict
        By sampler, the slope of log error against log size.
    truth : float or None
        The true optimum. Without it, errors are spreads about the mean, which hide any bias.
    notes : tuple of str
        What the reader should know about this result.
    runs : DataFrame
        Every solve.
    rate_margins : dict
        By sampler, half the width of its rate's 95% interval.
    biased : tuple of str
        The samplers that are biased whatever the decision. They never count as the best.
    gaps : Gaps or None
        The decisions' true optimality gaps. Where they cannot be measured, a note says why.
    """

    table: pd.DataFrame
    rates: dict[str, float]
    truth: float | None
    notes: tuple[str, ...]
    runs: pd.DataFrame = field(metadata=BULK)
    rate_margins: dict[str, float]
    biased: tuple[str, ...]
    gaps: Gaps | None = None

    tabular = True

    def summary(self) -> str:
        measured = self.table.dropna(subset=["error"])
        size = (self.table if measured.empty else measured)["n"].max()
        rows = {row["sampler"]: row for row in self.table.to_dict("records") if row["n"] == size}
        fair = [
            row
            for name, row in rows.items()
            if name not in self.biased and not math.isnan(row["error"])
        ]
        fair.sort(key=lambda row: row["error"])
        sentences = self._ranking(fair, rows) if fair else []
        for name in (name for name in self.biased if name in rows):
            if self.truth is not None:
                against = self.truth, "the true optimum"
            elif fair:
                against = fair[0]["mean"], f"the mean of {label(fair[0]['sampler'])}"
            else:
                sentences.append(f"{label(name)} is biased, and there is no truth to say how much.")
                continue
            sentences.append(bias_sentence(name, rows[name]["mean"], *against))
        if self.gaps is not None:
            sentences.append(self.gaps.summary())
        return " ".join(sentences) or "The first replications are still being solved."

    def _ranking(self, rows: list[dict[Any, Any]], everyone: dict[str, Any]) -> list[str]:
        """`rows` are the unbiased samplers at one size, the least error first."""
        best, kind = rows[0], "spread" if self.truth is None else "error"
        name, error = label(best["sampler"]), number(best["error"], 2)
        start = f"At N = {best['n']:,}, {name} has"
        plain = next((row for row in rows if row["sampler"] == "mc" and row["error"]), None)
        rivals = [row for row in rows if row["sampler"] != "mc"]
        # How the best of the others stands against Monte Carlo has a sentence of its own.
        untold = [] if plain is best else [row for row in rows[1:] if row is not plain]
        tied = [label(row["sampler"]) for row in untold if not worth(best, row).is_clear]
        if len(rows) == 1 or not all(worth(best, row).is_clear for row in rows[1:]):
            close = f" (no clear difference from {listing(tied, 3)})" if tied else ""
            found = f"{start} {'a' if self.truth is None else 'an'} {kind} of {error}{close}."
        else:
            closer = [label(k) for k, row in everyone.items() if row["error"] < best["error"]]
            but = f" apart from {listing(closer)}" if closer else ""
            found = f"{start} the least {kind}{but}, {error}."
        if plain is None or not rivals:
            rate = self._rate(best["sampler"])
            return [found, f"Its rate is {rate}."] if rate else [found]
        sentences = [found, worth_sentence(rivals[0], plain, len(rivals))]
        rival = rivals[0]["sampler"]
        if self._rate(rival) and self._rate("mc"):
            verdict = (
                "a clear difference" if self.rates_differ(rival, "mc") else "no clear difference"
            )
            sentences.append(
                f"Its rate is {self._rate(rival)}, Monte Carlo's {self._rate('mc')}: {verdict}."
            )
        return sentences

    def _rate(self, name: str) -> str:
        rate = self.rates[name]
        return "" if math.isnan(rate) else rate_text(rate, self.rate_margins[name])

    def rates_differ(self, one: str, other: str) -> bool:
        """Whether two samplers' rates differ by more than chance allows, at 95%."""
        margin = math.hypot(self.rate_margins[one], self.rate_margins[other])
        return abs(self.rates[one] - self.rates[other]) > margin

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def convergence(
    model: Model,
    samplers: Samplers = ("mc", "lhs", "sobol"),
    *,
    n: int | Sequence[int] = 1024,
    replications: int = 10,
    seed: Seed = None,
    method: str = "auto",
    solver: str | None = None,
    risk: float = 0.0,
    level: float = 0.95,
    gaps: bool = True,
) -> Convergence:
    """Solve on independent samples of growing size, to see how the optimum settles.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    samplers : sequence of str or Sampler
        The samplers to set side by side.
    n : int or sequence of int
        The largest of sizes that double, or the sizes themselves.
    replications : int
        The samples of each size.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    method : str
        As for `solvers.solve`.
    solver : str, optional
        The cvxpy solver of the extensive form.
    risk : float
        The weight of CVaR in the objective that is solved, from 0 to 1.
    level : float
        CVaR is the mean of the worst 1 − level of the outcomes.
    gaps : bool
        Whether to measure each decision's true optimality gap too.

    Returns
    -------
    Convergence
        The error of the optimal value and of the solution, and the true gap, by sampler and size.

    Examples
    --------
    >>> found = studies.convergence(models.load("apl1p"), ["mc"], n=32, replications=3, seed=1)
    >>> found.table["n"].tolist()
    [16, 32]
    >>> found = studies.convergence(models.load("portfolio"), n=32, risk=1, level=0.9, seed=1)
    >>> found.gaps.source
    'closed form'
    """
    chosen, seed, notes = chosen_samplers(samplers), root(seed), []
    measure = RiskMeasure(risk, level)
    sizes = (
        [whole("n", size) for size in n]
        if isinstance(n, Sequence | np.ndarray)
        else ladder(whole("n", n), _SMALLEST)
    )
    whole("replications", replications, 2)
    notes += [s.unfit_to_solve for s in chosen if s.unfit_to_solve]
    notes += [s.bias for s in chosen if s.bias]
    notes += [f"{s.name} needs n of at least {s.least}." for s in chosen if s.least > max(sizes)]
    # A few replications of every size first, so that a partial result already shows the trend.
    cells = sorted(
        (
            (sampler, size, r)
            for sampler in chosen
            for size in sizes
            for r in range(replications if sampler.randomised else 1)
            if size >= sampler.least and not sampler.unfit_to_solve
        ),
        key=lambda cell: (cell[2] // 3, cell[1], cell[2]),
    )
    if not cells:
        raise InputError(" ".join(notes))
    on_samplers, truth = tuple(notes), known_optimum(model, measure)
    if truth is None:
        notes.append(
            "No true optimum is known for this model, so the spread stands in for the error."
        )
    objective = true_objective(model, measure) if gaps else None
    if isinstance(objective, str):
        notes.append(objective)
        objective = None

    def summarise(done: dict[int, SampledOptimum]) -> Convergence:
        rows = [(cells[i][0].name, *cells[i][1:], *done[i][:2]) for i in sorted(done)]
        largest = {
            cells[i][0].name: done[i].notes for i in sorted(done) if cells[i][1:] == (max(sizes), 0)
        }
        remarks = dict.fromkeys([*notes, *(note for found in largest.values() for note in found)])
        runs = pd.DataFrame(rows, columns=["sampler", "n", "replication", "objective", "x"])
        result = _summarised(runs, truth, tuple(s.name for s in chosen if s.bias), tuple(remarks))
        if objective is None:
            return result
        measured = [
            (cells[i][0].name, *cells[i][1:], gap) for i in sorted(done) if (gap := done[i].gap)
        ]
        return _with_gaps(result, mean_gaps(objective, measured, on_samplers))

    how = {"method": method, "solver": solver, "risk": risk, "level": level}
    tasks = [
        partial(sampled_optimum, model, s, size, child(seed, r, size), objective, **how)
        for s, size, r in cells
    ]
    return summarise(dict(enumerate(gather(tasks, "Solving sampled problems", summarise))))


class SampledOptimum(NamedTuple):
    value: float
    x: Array
    notes: tuple[str, ...]
    gap: Gap | None


def sampled_optimum(
    model: Model, sampler: Sampler, n: int, seed: Seed, objective: TrueObjective | None, **how: Any
) -> SampledOptimum:
    """One replication. `how` goes to `solve`, which never sees the true objective."""
    solution = solve(model, sampler=sampler, n=n, seed=seed, **how)
    gap = None if objective is None else objective.gap(solution.x)
    return SampledOptimum(solution.objective, solution.x, solution.notes, gap)


def _with_gaps(result: Convergence, gaps: Gaps) -> Convergence:
    table = result.table.merge(gaps.table.loc[:, ["sampler", "n", "gap"]], how="left")
    notes = tuple(dict.fromkeys([*result.notes, *gaps.notes]))
    return replace(result, table=table, notes=notes, gaps=gaps)


def _summarised(
    runs: pd.DataFrame,
    truth: tuple[float, Array] | None,
    biased: tuple[str, ...],
    notes: tuple[str, ...],
) -> Convergence:
    rows: list[dict[str, Any]] = []
    for _, group in runs.groupby(["sampler", "n"], sort=False):
        values, decisions = group["objective"].to_numpy(), np.array(list(group["x"]))
        count = len(values)
        centre, x = truth or (values.mean(), decisions.mean(axis=0))
        unbias = 1.0 if truth else math.sqrt(count / (count - 1)) if count > 1 else math.nan
        low, high = np.quantile(values, [0.1, 0.9])
        rows.append(
            {
                "sampler": group["sampler"].iloc[0],
                "n": group["n"].iloc[0],
                "replications": count,
                "mean": values.mean(),
                "low": low,
                "high": high,
                "error": unbias * root_mean_square(values - centre),
                "uncertainty": uncertainty(values - centre, centred=not truth),
                "x_error": unbias * root_mean_square(np.linalg.norm(decisions - x, axis=1)),
            }
        )
    table = pd.DataFrame(rows)
    floor = ROUNDING * float(np.abs(runs["objective"]).mean())
    rates, margins = {}, {}
    for name, group in table.groupby("sampler", sort=False):
        sizes, errors = list(group["n"]), list(group["error"])
        rates[str(name)] = fitted_rate(sizes, errors, floor)
        margins[str(name)] = rate_margin(sizes, errors, list(group["uncertainty"]), floor)
    return Convergence(table, rates, truth and truth[0], notes, runs, margins, biased)
