"""What `certify` returns."""

import math
from dataclasses import field
from typing import Any

import pandas as pd

from ...core.arrays import Array
from ...core.results import BULK, Result, number, record
from ...models.layout import Layout
from ...solvers.policy import Policy

RISK = 0.05
RAN_OUT = (
    "The budget ran out before the bound met the requested gap: raise n, or accept this bound."
)


@record
class Certificate(Result):
    """A decision that, with 95% confidence, costs at most `gap_bound` more than the optimum.

    Attributes
    ----------
    x : ndarray
        The decision.
    objective : float
        Its cost, estimated on fresh scenarios.
    gap_bound : float
        In the units of the cost.
    lower_bound, upper_bound : float
        95% bounds on the optimal value.
    evaluations : int
        The scenarios drawn, each counted once.
    certified : bool
        False if the budget ran out first, a rare scenario stands in the way, or the model's tree
        sees its future; `notes` says which.
    procedure : str
        How the error was measured, or `enumeration` if every scenario was solved on.
    history : DataFrame
        The bounds at each sample size.
    notes : tuple of str
        What the reader should know about this result.
    decisions : dict of ndarray
        x by name or by cvxpy Variable, in each variable's shape.
    policy : Policy or None
        Beyond two stages, the policy that the bound is on.
    """

    x: Array
    objective: float
    gap_bound: float
    lower_bound: float
    upper_bound: float
    evaluations: int
    certified: bool
    procedure: str
    history: pd.DataFrame
    notes: tuple[str, ...] = ()
    #: Whether the audit objects to this solution.
    _doubted: bool = field(default=False, metadata=BULK)
    _layout: Layout = field(default=Layout({}), metadata=BULK)
    policy: Policy | None = field(default=None, metadata=BULK)

    @property
    def decisions(self) -> dict[Any, Array]:
        return self._layout.named(self.x)

    def summary(self) -> str:
        share = (
            f" ({self.gap_bound / abs(self.objective):.2%})"
            if self.objective and math.isfinite(self.objective)
            else ""
        )
        if math.isinf(self.gap_bound):
            return f"This solution's gap has no bound, after {self.evaluations:,} scenarios."
        if self.procedure == "enumeration":
            return (
                f"On all its scenarios, this solution has the value {number(self.objective, 7)}, "
                f"within {number(self.gap_bound, 2)} of optimal; that took {self.evaluations:,} scenarios."
            )
        if self._doubted:
            return (
                f"After {self.evaluations:,} scenarios the gap seems to be below "
                f"{number(self.gap_bound, 3)}{share}, but rare scenarios may make it larger."
            )
        return (
            f"With 95% confidence, this solution is within {number(self.gap_bound, 3)}{share} of "
            f"optimal, and the optimum lies between {number(self.lower_bound, 7)} and "
            f"{number(self.upper_bound, 7)}; that took {self.evaluations:,} scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()
