"""Variance shares and effective dimensions: the result that both ways of computing them give."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import listing
from ...core.rates import ROUNDING
from ...core.results import BULK, Result, record
from ...core.words import in_words
from .groups import Partition

# The effective dimension leaves out this share of the variance.
EPSILON = 0.01
MOST_PAIRED = 8
MOST_CURVES = 6


@record
class MainEffect:
    """The mean cost when one input is held at each point of `at`."""

    name: str
    at: Array
    means: Array


@record
class Anova(Result):
    """Shares of the variance by input. Intervals are 95%, as (low, high) in the last axis.

    Attributes
    ----------
    names : tuple of str
        The inputs: variables, tables, or the factors of correlated variables. Groups come first.
    mean, variance : float
        Of the function.
    first_order, first_order_interval : ndarray
        The share that each input explains alone.
    total, total_interval : ndarray
        The share in which each input has a part.
    paired : tuple of int
        The positions of the most important inputs.
    pairwise, pairwise_interval : ndarray
        Entry [i, j] is the interaction of the inputs ``paired[i]`` and ``paired[j]``.
    truncation, superposition : ndarray
        Owen's dimension distributions, entry k for dimension k + 1. Truncation follows the inputs'
        own order.
    truncation_dimension, superposition_dimension : int
        The effective dimensions.
    superposition_is_bound : bool
        If true, only the first two entries of `superposition` are known, and its dimension is an
        upper bound.
    mean_dimension : float
        The sum of the total shares.
    exact : bool
        Whether every scenario was evaluated.
    evaluations : int
        The number of scenarios evaluated, pilots included.
    notes : tuple of str
        What the reader should know about this result.
    columns : DataFrame or None
        The first-order share of each column of a table, from its rows. The intervals take the rows
        for a sample; a column of few values gets the table's exact share.
    main_effects : tuple
        The mean of the function along each leading input, for plots.
    """

    names: tuple[str, ...]
    mean: float
    variance: float
    first_order: Array
    first_order_interval: Array
    total: Array
    total_interval: Array
    paired: tuple[int, ...]
    pairwise: Array
    pairwise_interval: Array
    truncation: Array
    superposition: Array
    truncation_dimension: int
    superposition_dimension: int
    superposition_is_bound: bool
    mean_dimension: float
    exact: bool
    evaluations: int
    notes: tuple[str, ...] = ()
    main_effects: tuple[MainEffect, ...] = field(default=(), metadata=BULK)
    columns: pd.DataFrame | None = None

    tabular = True

    def summary(self) -> str:
        if self.variance == 0:
            return "The cost is constant, so there is no variance to share."
        if self.columns is None:
            return self._of_inputs()
        names, share = _leaders(
            list(self.columns["variable"]),
            np.asarray(self.columns["first_order"]),
            np.asarray(self.columns[["first_low", "first_high"]]),
        )
        told = (
            f"The column that tells most is {names[0]}, which explains {share} alone."
            if len(names) == 1
            else f"No column clearly tells most: {listing(names, 3)} each explain {share} alone."
        )
        return told if len(self.names) == 1 else f"{self._of_inputs()} {told}"

    def _of_inputs(self) -> str:
        names, share = _leaders(self.names, self.total, self.total_interval)
        bound = "at most " if self.superposition_is_bound else ""
        first = (
            f"What matters most is {names[0]}, with"
            if len(names) == 1
            else f"No input clearly matters most: {listing(names, 3)} each have"
        )
        return (
            f"{first} a part in {share}. "
            f"The effective dimension is {self.truncation_dimension} of {len(self.names)} "
            f"by truncation and {bound}{self.superposition_dimension} by superposition "
            f"(mean {self.mean_dimension:.2f})."
        )

    def to_frame(self) -> pd.DataFrame:
        inputs = pd.DataFrame(
            {
                "variable": self.names,
                "first_order": self.first_order,
                "first_low": self.first_order_interval[:, 0],
                "first_high": self.first_order_interval[:, 1],
                "total": self.total,
                "total_low": self.total_interval[:, 0],
                "total_high": self.total_interval[:, 1],
                "cumulative": np.cumsum(self.truncation),
            }
        )
        return (
            inputs if self.columns is None else pd.concat([inputs, self.columns], ignore_index=True)
        )


def _leaders(names: Sequence[str], shares: Array, intervals: Array) -> tuple[list[str], str]:
    """The largest share's name, with all whose intervals reach its own, and their size in words."""
    order = leading(shares, len(shares))
    tied = [at for at in order if intervals[at, 1] >= intervals[order[0], 0] - ROUNDING]
    low, high, top = (
        f"{np.clip(share, 0, 1):.0%}"
        for share in (intervals[tied].min(), intervals[tied].max(), shares[order[0]])
    )
    size = top if low == high else f"{low} to {high}" if tied[1:] else f"{top} ({low} to {high})"
    return [in_words(names[at]) for at in tied], f"{size} of the variance"


def effective_dimension(distribution: Array) -> int:
    """The first dimension at which a dimension distribution has gathered all but `EPSILON`."""
    reached = np.cumsum(distribution) >= 1 - EPSILON
    return int(np.argmax(reached)) + 1 if reached.any() else len(distribution)


def leading(total: Array, count: int) -> list[int]:
    return [int(index) for index in np.argsort(-total, kind="stable")[:count]]


def with_curves(total: Array, groups: Partition) -> list[int]:
    """The leading inputs that stand alone. A group has no axis to draw a main effect along."""
    members = list(groups.values())
    return [members[k][0] for k in leading(total, len(total)) if len(members[k]) == 1][:MOST_CURVES]


def is_constant(mean: float, variance: float) -> bool:
    return variance <= (1e-13 * mean) ** 2


def constant(names: tuple[str, ...], mean: float, evaluations: int, exact: bool) -> Anova:
    zeros, intervals = np.zeros(len(names)), np.zeros((len(names), 2))
    return Anova(
        names=names,
        mean=mean,
        variance=0.0,
        first_order=zeros,
        first_order_interval=intervals,
        total=zeros,
        total_interval=intervals,
        paired=(),
        pairwise=np.zeros((0, 0)),
        pairwise_interval=np.zeros((0, 0, 2)),
        truncation=zeros,
        superposition=zeros,
        truncation_dimension=0,
        superposition_dimension=0,
        superposition_is_bound=False,
        mean_dimension=0.0,
        exact=exact,
        evaluations=evaluations,
        notes=("The cost is constant in every scenario that was evaluated.",),
    )
