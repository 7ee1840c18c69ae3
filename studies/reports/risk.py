"""The value of information beside the mean-CVaR frontier."""

import pandas as pd

from ...core.progress import publish
from ...core.results import Result, record
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.enumeration import is_used_whole
from ...solvers.backends import backend_for
from ..information import Information, value_of_information
from ..risk import Frontier, frontier


@record
class RiskReport(Result):
    frontier: Frontier
    information: Information | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        return " ".join(
            part.summary() for part in (self.information, self.frontier) if part is not None
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.concat(
            [part.to_frame() for part in (self.information, self.frontier) if part is not None],
            ignore_index=True,
        )


def foresight_size(model: Model, n: int) -> int:
    """Foresight solves every scenario on its own, which only a small linear model does quickly."""
    backend = backend_for(model)
    quick = backend.linear and len(model.decision_names) <= 50 and not backend.multistage
    listed = is_used_whole(model.distribution, n, None, {})
    return n if quick or listed else max(8, n // 16)


def risk_report(model: Model, n: int, seed: Seed, level: float) -> RiskReport:
    trade = frontier(model, level=level, n=n, seed=seed)
    publish(0, "Solving with and without foresight", RiskReport(trade, None, trade.notes))
    information = value_of_information(model, n=foresight_size(model, n), seed=seed)
    return RiskReport(trade, information, (*trade.notes, *information.notes))
