"""The variance shares with the heuristics beside them, sharpened step by step."""

from dataclasses import field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.errors import InputError, SolverError, listing
from ...core.progress import publish, relayed
from ...core.rates import ladder
from ...core.results import BULK, Result, plus_minus, record
from ...core.seeds import Seed, child, root
from ...core.words import in_words
from ...models.base import Model
from ...sampling.variance.groups import Groups
from ...sampling.variance.shares import Anova, leading
from ...solvers.backends import backend_for
from ...solvers.reference import decision
from ..sensitivity.ranking import Ranking, anova, dual_rankings, ranked_by_shares


@record
class VarianceReport(Result):
    """`rankings` holds the ANOVA's own and each heuristic that applies; `chosen` is one of them."""

    shares: Anova
    chosen: Ranking
    notes: tuple[str, ...]
    rankings: dict[str, Ranking] = field(metadata=BULK)
    #: The shares again, with the named groups as inputs.
    grouped: Anova | None = None

    tabular = True

    def summary(self) -> str:
        if self.shares.variance == 0:
            return self.shares.summary()
        if (grouped := self.grouped) is not None:
            halves = np.diff(grouped.first_order_interval)[:, 0] / 2
            shares = [
                f"{in_words(grouped.names[k])} {_percent(grouped.first_order[k], halves[k])}"
                for k in leading(grouped.first_order, 4)
            ]
            return (
                f"The shares of the variance that each group explains alone: {', '.join(shares)}."
            )
        if len(self.shares.names) == 1:
            return self.shares.summary()
        names = listing((in_words(self.chosen.names[index]) for index in self.chosen.important), 5)
        return f"{self.shares.summary()} Important set: {names}."

    def to_frame(self) -> pd.DataFrame:
        scores = {
            name: ranking.scores for name, ranking in self.rankings.items() if name != "anova"
        }
        important = np.isin(np.arange(len(self.shares.names)), self.chosen.important)
        frame = self.shares.to_frame().join(pd.DataFrame({**scores, "important": important}))
        if self.grouped is None:
            return frame
        own = [name not in self.shares.names for name in self.grouped.names]
        return pd.concat(
            [self.grouped.to_frame().iloc[np.flatnonzero(own), :], frame], ignore_index=True
        )


def _percent(share: float, half_width: float) -> str:
    return f"{plus_minus(100 * share, 100 * half_width)}%" if half_width > 5e-4 else f"{share:.1%}"


def variance_report(
    model: Model,
    x: ArrayLike | None,
    n: int,
    seed: Seed,
    ranking: str = "anova",
    threshold: float = 0.9,
    cap: int = 10,
    groups: Groups | None = None,
) -> VarianceReport:
    at, seed, d = decision(model, x), root(seed), model.distribution.dimension
    if d == 0:
        raise InputError(f"{model.name} has no random variables, so there is no variance to share.")
    try:
        heuristics = dual_rankings(model, at, n, child(seed, 1), threshold, cap)
        notes = heuristics["pca"].notes
    except SolverError:
        raise
    except InputError as error:
        heuristics, notes = {}, (str(error).replace(": rank by anova.", ", so they are left out."),)
    # A rough answer first, where the full one takes a while.
    sizes = ladder(n, 16, 8) if backend_for(model).expensive or d > 12 else [n]
    for size in sizes:
        with relayed(f"Variance shares from {size:,} points"):
            grouped = anova(model, at, n=size, seed=seed, groups=groups) if groups else None
            shares = anova(model, at, n=size, seed=seed)
        rankings = {"anova": ranked_by_shares(shares, threshold, cap), **heuristics}
        chosen = rankings.get(ranking, rankings["anova"])
        report = VarianceReport(shares, chosen, (*shares.notes, *notes), rankings, grouped)
        if size == n or (shares.exact and (grouped is None or grouped.exact)):
            return report
        publish(size / n, "Sharpening the shares", report)
    raise AssertionError("The ladder ends at n.")
