"""The variance shares with the heuristics beside them, sharpened step by step."""

from dataclasses import field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.errors import InputError, listing
from ...core.progress import publish, relayed
from ...core.rates import ladder
from ...core.results import BULK, Result, record
from ...core.seeds import Seed, child, root
from ...models.base import Model
from ...sampling.variance.shares import Anova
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

    tabular = True

    def summary(self) -> str:
        if self.shares.variance == 0:
            return self.shares.summary()
        names = listing((self.chosen.names[index] for index in self.chosen.important), 5)
        return f"{self.shares.summary()} Important set: {names}."

    def to_frame(self) -> pd.DataFrame:
        scores = {
            name: ranking.scores for name, ranking in self.rankings.items() if name != "anova"
        }
        important = np.isin(np.arange(len(self.shares.names)), self.chosen.important)
        return self.shares.to_frame().assign(**scores, important=important)


def variance_report(
    model: Model,
    x: ArrayLike | None,
    n: int,
    seed: Seed,
    ranking: str = "anova",
    threshold: float = 0.9,
    cap: int = 10,
) -> VarianceReport:
    at, seed, d = decision(model, x), root(seed), model.distribution.dimension
    if d == 0:
        raise InputError(f"{model.name} has no random variables, so there is no variance to share.")
    try:
        heuristics = dual_rankings(model, at, n, child(seed, 1), threshold, cap)
        notes = heuristics["pca"].notes
    except InputError as error:
        heuristics, notes = {}, (str(error).replace(": rank by anova.", ", so they are left out."),)
    # A rough answer first, where the full one takes a while.
    sizes = ladder(n, 16, 8) if backend_for(model).expensive or d > 12 else [n]
    for size in sizes:
        with relayed(f"Variance shares from {size:,} points"):
            shares = anova(model, at, n=size, seed=seed)
        rankings = {"anova": ranked_by_shares(shares, threshold, cap), **heuristics}
        report = VarianceReport(
            shares, rankings.get(ranking, rankings["anova"]), (*shares.notes, *notes), rankings
        )
        if size == n or shares.exact:
            return report
        publish(size / n, "Sharpening the shares", report)
    raise AssertionError("The ladder ends at n.")
