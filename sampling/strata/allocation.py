"""Phase A: strata on the performance, the adequate-precision check, and the sampling plan."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.results import Result, record

_CANDIDATE_CUTS = 100


@record
class Plan(Result):
    """The paper's Tables 2 and 3: what the pilot found in each stratum, and what is still needed.

    Stratum j holds the values above `edges[j − 1]` and up to `edges[j]`. `critical` is the index of
    the stratum whose missing draws are the hardest to find.
    """

    edges: Array
    counts: Array
    deviations: Array
    probabilities: Array
    variation: Array
    allocation: Array
    missing: Array
    difficulty: Array
    critical: int
    standard_error: float

    tabular = True

    def summary(self) -> str:
        return (
            f"{self.allocation.sum():,} draws over {len(self.counts)} strata; stratum "
            f"{self.critical + 1} is critical, and needs about {self.difficulty.max():,.0f} "
            "scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        bounds = np.concatenate([[-np.inf], self.edges, [np.inf]])
        return pd.DataFrame(
            {
                "stratum": np.arange(1, len(self.counts) + 1),
                "above": bounds[:-1],
                "up to": bounds[1:],
                "pilot": self.counts,
                "deviation": self.deviations,
                "probability": self.probabilities,
                "cv": self.variation,
                "planned": self.allocation,
                "missing": self.missing,
                "difficulty": self.difficulty,
            }
        )


def plan(
    counts: ArrayLike,
    deviations: ArrayLike,
    *,
    total: float | None = None,
    target: float | None = None,
    edges: ArrayLike | None = None,
) -> Plan:
    """Allocate draws among strata by Neyman's rule.

    Parameters
    ----------
    counts : array_like
        The pilot's draws in each stratum.
    deviations : array_like
        The standard deviation within each stratum.
    total : float, optional
        The draws to allocate. Give this or `target`.
    target : float, optional
        A standard error; the total is then what Rush's step A.4 asks for.
    edges : array_like, optional
        The boundaries between the strata, for the table.

    Returns
    -------
    Plan
        For each stratum its `allocation`, the draws still `missing` and their `difficulty`; the
        index of the `critical` stratum; and the `standard_error` to expect.

    Examples
    --------
    >>> sampling.plan([90, 10], [1, 9], total=200).allocation
    array([100, 100])
    """
    found, spread = np.asarray(counts, dtype=int), np.asarray(deviations, dtype=float)
    if (total is None) == (target is None) or found.shape != spread.shape or found.min() < 1:
        raise InputError(
            "Give a positive count and a deviation a stratum, and a total or a target."
        )
    probabilities = found / found.sum()
    effort = probabilities * spread
    size = total if target is None else math.ceil((effort.sum() / target) ** 2)
    shares = effort / effort.sum() if effort.any() else probabilities
    allocation = np.rint(np.minimum(shares * float(size or 0), 2.0**53)).astype(np.int64)
    missing = np.maximum(allocation - found, 0)
    difficulty = missing / probabilities
    return Plan(
        edges=np.full(len(found) - 1, np.nan) if edges is None else np.asarray(edges, dtype=float),
        counts=found,
        deviations=spread,
        probabilities=probabilities,
        variation=np.sqrt((1 - probabilities) / found),
        allocation=allocation,
        missing=missing,
        difficulty=difficulty,
        critical=int(np.argmax(difficulty if missing.any() else spread)),
        standard_error=math.sqrt(np.sum(effort**2 / np.maximum(allocation, 1))),
    )


def stratum_of(values: Array, edges: Array) -> Array:
    return np.searchsorted(edges, values, side="left")


def describe_strata(values: Array, edges: Array) -> tuple[Array, Array]:
    """The count and the standard deviation of the values in each stratum."""
    stratum = stratum_of(values, edges)
    members = [values[stratum == j] for j in range(len(edges) + 1)]
    deviations = [m.std(ddof=1) if len(m) > 1 and np.ptp(m) > 0 else 0.0 for m in members]
    return np.array([len(m) for m in members]), np.array(deviations)


def extra_draws(counts: Array, precision: float) -> float:
    """How many more draws bring every stratum's coefficient of variation down to `precision`."""
    total = counts.sum()
    if counts.min() == 0:
        return float(total)
    rarest = counts.min() / total
    return max(0.0, math.ceil((1 - rarest) / (rarest * precision**2) - total - 1e-9))


def choose_edges(values: Array, count: int, least: int) -> Array:
    """Up to `count` strata of at least `least` values that minimise Σ probability × deviation.

    That sum is the standard error under Neyman's allocation. A dynamic programme finds it over
    candidate cuts that crowd into both tails.
    """
    ordered, n = np.sort(values), len(values)
    ranks = np.geomspace(min(least, n), max(n / 2, 1), _CANDIDATE_CUTS // 2).astype(int)
    ranks = np.clip(np.concatenate([ranks, n - ranks]), 1, n)
    # A cut never separates equal values, so it moves to either end of a run of them.
    sides = [np.searchsorted(ordered, ordered[ranks - 1], side=side) for side in ("left", "right")]
    cuts = np.unique(np.concatenate([[0, n], *sides]))
    centred = ordered - np.median(ordered)
    sums, squares = (np.concatenate([[0], np.cumsum(centred**p)])[cuts] for p in (1, 2))
    size = cuts - cuts[:, None]
    cost = np.sqrt(np.maximum(size * (squares - squares[:, None]) - (sums - sums[:, None]) ** 2, 0))
    cost = np.where(size >= min(least, n), cost, np.inf)
    np.fill_diagonal(cost, 0)
    best, choices = cost[0], []
    for _ in range(count - 1):
        choices.append(np.argmin(best[:, None] + cost, axis=0))
        best = np.min(best[:, None] + cost, axis=0)
    position, chosen = len(cuts) - 1, set()
    for choice in reversed(choices):
        position = choice[position]
        chosen.add(int(cuts[position]))
    return ordered[np.array(sorted(chosen - {0, n}), dtype=int) - 1]


def checked_edges(edges: Sequence[float]) -> Array:
    try:
        given = np.asarray(edges, dtype=float).ravel()
    except (TypeError, ValueError):
        given = np.array([np.nan])
    if not np.isfinite(given).all() or (np.diff(given) <= 0).any():
        raise InputError("strata is a count, or a rising list of boundaries such as [-85, -20, 0].")
    return given
