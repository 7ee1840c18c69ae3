"""Samplers judged by their decisions: the mean optimality gap, by sampler and sample size."""

import math
from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from ..core.rates import error_interval, fitted_rate, gap_uncertainty, rate_margin, worth
from ..core.results import BULK, Result, number, record
from ..sampling.registry import label
from .true_objective import REFERENCE_SAMPLE, Gap, TrueObjective
from .wording import rounded

Row = dict[Any, Any]
_TABLE = ["sampler", "n", "replications", "gap", "low", "high", "uncertainty", "resolution"]


@record
class Gaps(Result):
    """How much worse than the optimum each sampler's decisions truly are.

    Attributes
    ----------
    table : DataFrame
        A row for each sampler and size, the best of each size first. `gap` is the mean over the
        replications, in the objective's units, and its 95% interval runs from `low` to `high`.
        `uncertainty` is the standard error of its logarithm. `resolution` is a reference sample's
        own error: a gap within that is NaN, and only `high` is known. A gap is infinite if a
        decision leaves a scenario with no feasible recourse.
    optimum : float
        The optimal value: the true one if it is known, or else the reference sample's.
    source : {'closed form', 'enumeration', 'reference sample'}
        What the decisions were evaluated on.
    risk, level : float
        The weight of CVaR in the objective, and its level.
    rates : dict
        By sampler, the slope of log gap against log size.
    rate_margins : dict
        By sampler, half the width of its rate's 95% interval.
    notes : tuple of str
        What the reader should know about this result.
    runs : DataFrame
        Every decision's gap as it was measured, however small.
    """

    table: pd.DataFrame
    optimum: float
    source: str
    risk: float
    level: float
    rates: dict[str, float]
    rate_margins: dict[str, float]
    notes: tuple[str, ...]
    runs: pd.DataFrame = field(metadata=BULK)

    tabular = True

    def summary(self) -> str:
        size = self.table["n"].max()
        rows = [row for row in self.table.to_dict("records") if row["n"] == size]
        if not rows:
            return "The first decisions are still coming in."
        best, start = rows[0], f"On {size:,} scenarios{_judged_by(self)}"
        if math.isinf(best["gap"]):
            return f"{start}, every sampler made a decision that is infeasible in some scenario."
        if best["gap"] == 0:
            leaders = [row for row in rows if row["gap"] == 0]
            where = " on the reference sample" if self.source == REFERENCE_SAMPLE else ""
            found = f"{start}, every decision of {_names(leaders)} was optimal{where}."
            return found + self._plain(rows, leaders)
        unresolved = math.isnan(best["gap"])
        leaders = [row for row in rows if math.isnan(row["gap"])] if unresolved else [best]
        widest = max(leaders, key=lambda row: row["high"])
        found = (
            f"{start}, the decisions of {_names(leaders)} have a mean {gap_name(self)} of "
            f"{self._size(widest)}"
        )
        if unresolved:
            found += ", too small for the reference sample to resolve"
        elif close := _not_clearly_worse(best, rows[1:]):
            found += f", with no clear difference from {_names(close)}"
        elif len(rows) > 1:
            found += ", clearly the least"
        return f"{found}.{self._plain(rows, leaders)}"

    def _plain(self, rows: list[Row], leaders: list[Row]) -> str:
        """Monte Carlo's gap for comparison, unless it has been given already."""
        plain = next((row for row in rows if row["sampler"] == "mc"), None)
        if plain is None or any(row is plain for row in leaders):
            return ""
        return f" Monte Carlo's gap is {self._size(plain)}."

    def _size(self, row: Row) -> str:
        relative = self.optimum and not math.isinf(row["gap"])
        return gap_text(self, row) + (" of the optimum" if relative else "")

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def gap_name(result: Gaps) -> str:
    return "estimated gap" if result.source == REFERENCE_SAMPLE else "true gap"


def _judged_by(result: Gaps) -> str:
    if not result.risk:
        return ""
    weight = "" if result.risk == 1 else f"a weight of {result.risk:g} on "
    return f" and under {weight}CVaR at {result.level:g}"


def share_text(result: Gaps, gap: float) -> str:
    """As a percentage of the optimum, unless that is 0."""
    return f"{rounded(100 * gap / abs(result.optimum))}%" if result.optimum else number(gap, 2)


def gap_text(result: Gaps, row: Row) -> str:
    if math.isnan(row["gap"]):
        return f"under {share_text(result, row['high'])}"
    return "infinite" if math.isinf(row["gap"]) else share_text(result, row["gap"])


def _names(rows: list[Row]) -> str:
    names = [label(row["sampler"]) for row in rows]
    *first, last = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"]
    return f"{', '.join(first)} and {last}" if first else last


def _as_error(row: Row) -> Row:
    """A gap counts as a squared error, so that it shares the intervals and ratios of errors."""
    return row | {"error": math.sqrt(row["gap"]), "uncertainty": row["uncertainty"] / 2}


def _not_clearly_worse(best: Row, rest: list[Row]) -> list[Row]:
    def is_close(row: Row) -> bool:
        if not math.isfinite(row["gap"]):
            return math.isnan(row["gap"])
        # A sampler that is not random is run once, and its gap has no sampling error.
        if row["replications"] == 1 < best["replications"]:
            return row["gap"] - row["resolution"] <= best["high"]
        return not worth(_as_error(best), _as_error(row), len(rest)).is_clear

    return list(filter(is_close, rest))


def mean_gaps(
    objective: TrueObjective,
    runs: Sequence[tuple[str, int, int, Gap]],
    notes: Sequence[str] = (),
) -> Gaps:
    """Each of the `runs` is a sampler's name, a size, a replication and its decision's gap."""
    groups: dict[tuple[str, int], list[Gap]] = {}
    for name, size, _, gap in runs:
        groups.setdefault((name, size), []).append(gap)
    ranked = sorted(
        groups, key=lambda key: (key[1], sum(g.value for g in groups[key]) / len(groups[key]))
    )
    rows = [{"sampler": name, "n": n} | _row(objective, groups[name, n]) for name, n in ranked]
    rates, margins = {}, {}
    for name in dict.fromkeys(name for name, _ in groups):
        own = [row for row in rows if row["sampler"] == name and 0 < row["gap"] < math.inf]
        sizes, means, spreads = ([row[key] for row in own] for key in ("n", "gap", "uncertainty"))
        rates[name], margins[name] = fitted_rate(sizes, means), rate_margin(sizes, means, spreads)
    notes = [*objective.notes, *notes]
    if infeasible := sum(math.isinf(gap.value) for *_, gap in runs):
        notes.append(
            f"Of the {len(runs)} decisions, {infeasible} left a scenario with no feasible recourse, "
            "which makes the gap infinite."
        )
    return Gaps(
        pd.DataFrame(rows, columns=_TABLE),
        objective.optimum,
        objective.source,
        float(objective.risk.weight),
        objective.risk.level,
        rates,
        margins,
        tuple(notes),
        pd.DataFrame(
            [(*run, gap.value) for *run, gap in runs],
            columns=["sampler", "n", "replication", "gap"],
        ),
    )


def _row(objective: TrueObjective, gaps: list[Gap]) -> Row:
    values = np.array([gap.value for gap in gaps])
    mean = float(values.mean())
    row = dict.fromkeys(_TABLE[2:], math.nan) | {"replications": len(gaps), "gap": mean}
    if math.isinf(mean):
        return row
    resolution = row["resolution"] = objective.resolution(gaps)
    if not mean and not resolution:
        return row
    row["uncertainty"] = gap_uncertainty(values)
    if mean <= resolution:
        high = error_interval(_as_error(row)).high ** 2 if len(gaps) > 1 else mean
        return row | {
            "gap": math.nan,
            "low": 0.0,
            "high": high + resolution,
            "uncertainty": math.nan,
        }
    # The resolution is about two standard errors of the reference sample.
    row["uncertainty"] = math.hypot(row["uncertainty"], resolution / mean / 2)
    if len(gaps) > 1:
        _, low, high = error_interval(_as_error(row))
        row |= {"low": low**2, "high": high**2}
    return row
