"""A race's standings: each sampler's error and worth, and the one to recommend."""

import math
from dataclasses import field
from functools import partial
from typing import Any

import pandas as pd

from ..core.errors import listing
from ..core.rates import (
    ROUNDING,
    fitted_rate,
    rate_margin,
    root_mean_square,
    uncertainty,
    worth,
)
from ..core.results import BULK, Result, number, record
from ..sampling.registry import label
from .true_gaps import Gaps
from .wording import bias_sentence, worth_sentence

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
    gaps : Gaps or None
        The true optimality gaps of the decisions that the samplers lead to. They play no part in
        `recommended`, which is about estimates. Where they cannot be measured, a note says why.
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
    gaps: Gaps | None = None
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
        if self.gaps is not None:
            sentences.append(self.gaps.summary())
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
        text = f"{self.summary()}\n{table.to_string(index=False, na_rep='', formatters=formats)}"
        if self.gaps is None:
            return text
        gaps = self.gaps.table.drop(columns=["replications", "uncertainty", "resolution"])
        short = partial(number, digits=2)
        return f"{text}\n\n{gaps.to_string(index=False, na_rep='', float_format=short)}"

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()


def standings(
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
