"""Samplers raced at equal budgets on the expected cost of one decision."""

import math
import time
from dataclasses import field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError, listing, whole
from ..core.progress import publish, watch
from ..core.rates import (
    ROUNDING,
    fitted_rate,
    ladder,
    rate_margin,
    root_mean_square,
    uncertainty,
    worth,
)
from ..core.results import BULK, Result, number, record
from ..core.seeds import Seed, child, root
from ..models.base import Model
from ..sampling.base import Sampler
from ..sampling.estimates import HEAVY_TAIL
from ..sampling.registry import SAMPLERS, Samplers, chosen_samplers, label
from ..sampling.variance.shares import Anova
from ..solvers.backends import backend_for
from ..solvers.forms.highs import Unsolvable
from ..solvers.reference import decision, known_cost
from .estimation import estimate_quietly
from .execution.workers import gather
from .sensitivity.ranking import anova
from .wording import bias_sentence, worth_sentence

_FEW_DIMENSIONS = 7
_COLUMNS = ["sampler", "n", "value", "half_width", "reliable", "tail_index", "seconds"]
_WORTH = ["worth", "worth_low", "worth_high"]
_TABLE = [
    *("sampler", "estimate", "error", "half_width", "coverage", "rate", "rate_margin"),
    *(*_WORTH, "seconds", "tail_index", "replications", "failed", "uncertainty"),
]


@record
class Comparison(Result):
    """Samplers at equal budgets.

    Attributes
    ----------
    table : DataFrame
        The samplers at the full budget, best first. `error` is the root mean square distance from
        `reference`, `coverage` how often the 95% interval held it, and `worth` the number of Monte
        Carlo samples with the same error, whose 95% interval runs from `worth_low` to `worth_high`.
        `rate_margin` is half the width of the rate's, and `uncertainty` the standard error of the
        error's logarithm. `failed` counts the replications that gave no estimate.
    recommended : str or None
        The best unbiased sampler that gives an interval and never failed.
    tied : tuple of str
        Those whose errors show no clear difference from its own.
    reason : str
        What about the model favours it.
    reference : float
        The value that errors are measured from.
    exact : bool
        Whether that is the truth.
    notes : tuple of str
        What the reader should know about this result.
    curves : DataFrame
        The errors at smaller budgets too.
    biased : tuple of str
        The samplers whose estimates are off on average.
    """

    table: pd.DataFrame
    recommended: str | None
    tied: tuple[str, ...]
    reason: str
    reference: float
    exact: bool
    notes: tuple[str, ...]
    curves: pd.DataFrame = field(metadata=BULK)
    biased: tuple[str, ...] = ()
    _complete: bool = field(default=True, metadata=BULK)

    tabular = True

    def summary(self) -> str:
        rows = {row["sampler"]: row for row in self.table.to_dict("records")}
        sentences = []
        if self.recommended is None and not self._complete:
            return "The first estimates are still coming in."
        if self.recommended is not None:
            because = f": {self.reason}." if self.reason else "."
            sentences += [
                f"Use {label(self.recommended)}{because}",
                self.worth_of(self.recommended),
            ]
        else:
            sentences.append("No sampler gave an interval every time.")
        if tied := [label(name) for name in self.tied if name != "mc"]:
            sentences.append(f"Against {listing(tied, 3)} there is no clear difference.")
        if self.exact or self.recommended is not None:
            against = "the true value" if self.exact else "the steadiest sampler"
            sentences += [
                bias_sentence(name, rows[name]["estimate"], self.reference, against)
                for name in self.biased
                if name in rows
            ]
        return " ".join(filter(None, sentences))

    def worth_of(self, name: str) -> str:
        """A sentence on how this sampler stands against Monte Carlo, if both have run."""
        rows = {row["sampler"]: row for row in self.table.to_dict("records")}
        if name == "mc" or name not in rows or not rows.get("mc", {}).get("error"):
            return ""
        return worth_sentence(rows[name], rows["mc"], _contenders(rows, name, self.recommended))

    def text(self) -> str:
        """The summary, and those columns of the table that fit a terminal."""
        hidden = ["worth", "tail_index", "replications", "uncertainty"]
        hidden += [] if any(self.table["failed"]) else ["failed"]
        table = self.table.drop(columns=hidden)
        figures = dict.fromkeys(table.columns, 2) | {"estimate": 6, "rate": 3}
        formats = {c: partial(number, digits=figures[c]) for c in table.select_dtypes(float)}
        return f"{self.summary()}\n{table.to_string(index=False, na_rep='', formatters=formats)}"

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def compare(
    model: Model,
    x: ArrayLike | None = None,
    *,
    samplers: Samplers | None = None,
    n: int = 4096,
    replications: int = 12,
    seed: Seed = None,
) -> Comparison:
    """Compare samplers at equal budgets on one decision's expected cost, and recommend one.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like, optional
        The first-stage decision, in the order of ``model.decision_names``. By default the optimum,
        or else a sampled solution.
    samplers : sequence of str or Sampler, optional
        By default all.
    n : int
        The budget of each estimate. Each sampler also runs at n/4 and n/16.
    replications : int
        The estimates of each sampler at each budget.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.

    Returns
    -------
    Comparison
        Their errors, coverage and times, and the recommendation.

    Examples
    --------
    >>> studies.compare(models.load("lands"), samplers=["mc", "sobol"], n=1024, seed=1).recommended
    'sobol'
    """
    at, seed = decision(model, x), root(seed)
    chosen = chosen_samplers(SAMPLERS if samplers is None else samplers)
    result = compare_at(model, at, chosen, n, replications, seed)
    publish(1, "Looking for the reason", result)
    with watch():
        shares = anova(
            model, at, n=32 if backend_for(model).expensive else 512, seed=child(seed, replications)
        )
    return replace(result, reason=_reason(result, shares, {s.name for s in chosen if s.adaptive}))


def compare_at(
    model: Model, x: Array, samplers: list[Sampler], n: int, replications: int, seed: Seed
) -> Comparison:
    sizes, seed = ladder(whole("n", n, 8), max(8, n // 16), 4), root(seed)
    # A first evaluation here, so that an infeasible x is one error and not a race of them.
    backend_for(model).integrand(x).on_unit(np.full((1, model.distribution.dimension), 0.5))
    cells = [
        (sampler, size, r)
        for r in range(whole("replications", replications, 3))
        for size in reversed(sizes)
        for sampler in samplers
        if (size >= sampler.least or size == n) and (sampler.randomised or r == 0)
    ]
    truth = known_cost(model, x)

    def summarise(done: dict[int, tuple[Any, ...] | str]) -> Comparison:
        outcomes = [(*cells[i][:2], outcome) for i, outcome in sorted(done.items())]
        failures, failed = _failures(outcomes, n)
        rows = [
            (cells[i][0].name, cells[i][1], *row)
            for i, row in sorted(done.items())
            if not isinstance(row, str)
        ]
        complete = len(done) == len(cells)
        if complete and not any(row[1] == n for row in rows):
            raise InputError(failures[0])
        notes = (*failures, *backend_for(model).notes)
        biased = {sampler.name: sampler.bias for sampler in samplers if sampler.bias}
        result = _summarised(pd.DataFrame(rows, columns=_COLUMNS), n, truth, failed, biased, notes)
        return replace(result, _complete=complete)

    tasks = [
        partial(_replication, model, x, sampler, size, child(seed, r, size))
        for sampler, size, r in cells
    ]
    return summarise(dict(enumerate(gather(tasks, "Racing the samplers", summarise))))


def _replication(
    model: Model, x: Array, sampler: Sampler, n: int, seed: Seed
) -> tuple[Any, ...] | str:
    """One estimate's measurements, or the reason why this sampler does not apply."""
    start = time.perf_counter()
    try:
        found = estimate_quietly(model, x, sampler, n, seed)
    except Unsolvable as error:
        if not sampler.adaptive and sampler.randomised:
            raise
        return str(error)  # It reached farther into the tails than the model allows.
    except InputError as error:
        if sampler.name == "mc":
            raise
        return str(error)
    return (
        found.value,
        found.interval[1] - found.value,
        found.reliable,
        found.tail_index,
        time.perf_counter() - start,
    )


def _failures(outcomes: list[tuple[Sampler, int, Any]], n: int) -> tuple[list[str], dict[str, int]]:
    """A note for each sampler that failed, and how often it did at the full budget."""
    notes, failed = [], {}
    for sampler in {sampler.name: sampler for sampler, *_ in outcomes}.values():
        own = [(size, outcome) for other, size, outcome in outcomes if other is sampler]
        reasons = [(size, why) for size, why in own if isinstance(why, str)]
        failed[sampler.name] = sum(size == n for size, _ in reasons)
        if failed[sampler.name] == sum(size == n for size, _ in own) > 0:
            notes.append(f"{sampler.label} is left out: {max(reasons)[1]}")
        elif reasons:
            notes.append(
                f"{sampler.label} failed in {len(reasons)} of its {len(own)} runs, and its errors "
                f"are those of the rest: {max(reasons)[1]}"
            )
    return notes, failed


def _summarised(
    runs: pd.DataFrame,
    n: int,
    truth: float | None,
    failed: dict[str, int],
    biased: dict[str, str],
    notes: tuple[str, ...],
) -> Comparison:
    """`biased` gives the note of each biased sampler."""
    final: Any = runs[runs["n"] == n]
    reference = _pooled(final, biased) if truth is None else truth
    floor = ROUNDING * abs(reference)
    points = [
        {
            "sampler": group["sampler"].iloc[0],
            "n": group["n"].iloc[0],
            "error": _error(group, reference, truth, floor),
            "uncertainty": uncertainty(group["value"] - reference, centred=truth is None),
        }
        for _, group in runs.groupby(["sampler", "n"], sort=False)
    ]
    curves = pd.DataFrame(points, columns=["sampler", "n", "error", "uncertainty"])
    rows = {}
    for name, group in final.groupby("sampler", sort=False):
        own: Any = curves[curves["sampler"] == name]
        sizes, errors, at_n = list(own["n"]), list(own["error"]), own[own["n"] == n].iloc[0]
        covered = (group["value"] - reference).abs() <= group["half_width"] + floor
        rows[name] = {
            "sampler": name,
            "estimate": group["value"].mean(),
            "error": at_n["error"],
            "half_width": group["half_width"].mean(),
            "coverage": covered.mean() if group["half_width"].notna().all() else math.nan,
            "rate": fitted_rate(sizes, errors, floor),
            "rate_margin": rate_margin(sizes, errors, list(own["uncertainty"]), floor),
            "seconds": group["seconds"].median(),
            "tail_index": group["tail_index"].mean(),
            "replications": len(group),
            "failed": failed[name],
            "uncertainty": at_n["uncertainty"],
        }
    ranked = sorted(rows.values(), key=lambda row: row["error"])
    recommended, tied = _leaders([row for row in ranked if row["sampler"] not in biased])
    for name, row in rows.items():
        if "mc" in rows and row["error"]:
            ratio = worth(row, rows["mc"], _contenders(rows, name, recommended))
            shares = (1, 1, 1) if name == "mc" else ratio
            row |= {key: n * share for key, share in zip(_WORTH, shares, strict=True)}
        if name in biased:
            row |= dict.fromkeys(["rate_margin", *_WORTH[1:]], math.nan)
    notes = (*(note for name, note in biased.items() if name in rows), *notes)
    if truth is None:
        notes = (
            "The true value is unknown, so errors are measured from the steadiest sampler's mean.",
            *notes,
        )
    if (
        recommended is not None
        and recommended != (first := ranked[0]["sampler"])
        and not failed[first]
    ):
        notes = (f"{label(first)} came closer, but gives no error bar to say so.", *notes)
    table = pd.DataFrame(ranked, columns=_TABLE)
    exact = truth is not None
    return Comparison(table, recommended, tied, "", reference, exact, notes, curves, tuple(biased))


def _contenders(rows: dict[str, Any], name: str, winner: str | None) -> int:
    """How many a sampler was picked from, for its luck to be allowed for."""
    return max(1, len(rows) - 1) if name == winner else 1


def _pooled(final: Any, biased: dict[str, str]) -> float:
    """The mean of the sampler that varies least. Those that trust their own interval go first."""
    groups = [
        group
        for name, group in final.groupby("sampler")
        if name not in biased and group["half_width"].notna().all()
    ]
    if not groups:
        return float(final["value"].mean())
    steadiest = min(
        groups,
        key=lambda g: (
            g["reliable"].mean() < 0.5,
            g["value"].std() if len(g) > 2 else g["half_width"].mean(),
        ),
    )
    return float(steadiest["value"].mean())


def _error(group: Any, reference: float, truth: float | None, floor: float) -> float:
    error = root_mean_square(group["value"] - reference)
    if truth is None and len(group) > 1:
        error = max(error, float(group["value"].std()))  # Its own mean flatters a sampler.
    return max(error, floor)


def _leaders(ranked: list[dict[str, Any]]) -> tuple[str | None, tuple[str, ...]]:
    runners = [
        row
        for row in ranked
        if row["replications"] > 1 and not math.isnan(row["half_width"]) and not row["failed"]
    ]
    if not runners:
        return None, ()
    best, *rest = runners
    return best["sampler"], tuple(row["sampler"] for row in rest if not worth(best, row).is_clear)


def _reason(result: Comparison, shares: Anova, adaptive: set[str]) -> str:
    if result.recommended is None:
        return ""
    if shares.variance == 0:
        return "the cost is constant, so any sampler will do"
    plain = [
        row["tail_index"]
        for row in result.table.to_dict("records")
        if row["sampler"] not in adaptive and row["replications"] > 1
    ]
    tail, d = float(np.median(plain)) if plain else math.nan, len(shares.names)
    found = []
    if tail > HEAVY_TAIL / 2.5 and result.recommended in adaptive:
        return (
            f"the cost has a {'heavy' if tail > HEAVY_TAIL else 'long'} tail (index {tail:.2f}), "
            "and this sampler seeks it out"
        )
    if shares.mean_dimension < 1.1:
        found.append(f"the cost is nearly additive (mean dimension {shares.mean_dimension:.2f})")
    if shares.truncation_dimension < min(d, _FEW_DIMENSIONS):
        found.append(f"the effective dimension is low ({shares.truncation_dimension} of {d})")
    elif d < _FEW_DIMENSIONS:
        found.append(f"the dimension is only {d}")
    if tail > HEAVY_TAIL:
        found.append(f"a heavy tail (index {tail:.2f}) makes every interval doubtful")
    return " and ".join(found) or (
        "it measured best, though the variables interact (mean dimension "
        f"{shares.mean_dimension:.1f})"
    )
