"""The form that every model takes, and the random maps and networks that several share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

# A scenario: a Parameter for Scenlab, and one row of numbers for plain cvxpy.
Data = cp.Parameter | np.ndarray
# What the second stage needs of the first stage's variables, then its cost and its constraints.
First = tuple[Any, cp.Expression | float, list[cp.Constraint]]
# A cost and constraints.
Second = tuple[cp.Expression | float, list[cp.Constraint]]


@dataclass(frozen=True)
class Case:
    """A two-stage minimisation over equally likely `rows`, with weight `risk` on CVaR at `level`."""

    first: Callable[[], First]
    second: Callable[[Any, Data], Second]
    rows: np.ndarray
    risk: float = 0.0
    level: float = 0.9
    solver: str = "HIGHS"


def distances(rng: np.random.Generator, sources: int, targets: int, side: float) -> np.ndarray:
    """Straight lines between two sets of places that are scattered over a square."""
    here, there = rng.uniform(0, side, (sources, 2)), rng.uniform(0, side, (targets, 2))
    return np.hypot(*(here[:, None] - there).transpose(2, 0, 1))


def network(rng: np.random.Generator, nodes: int, chords: int) -> np.ndarray:
    """A ring with chords, as a node-by-link matrix: +1 where a link ends, −1 where it starts."""
    starts = np.concatenate([np.arange(nodes), rng.integers(nodes, size=chords)])
    steps = np.concatenate([np.ones(nodes, int), rng.integers(2, nodes // 2, size=chords)])
    identity = np.eye(nodes)
    return identity[:, (starts + steps) % nodes] - identity[:, starts]


def demands(rng: np.random.Generator, means: np.ndarray, count: int, spread: float) -> np.ndarray:
    """Lognormal rows around `means`, in which half of the logarithm's variance is shared."""
    noise = rng.normal(size=(count, 1)) + rng.normal(size=(count, means.size))
    return means.ravel() * np.exp(spread * noise / np.sqrt(2) - spread**2 / 2)


def persistent(rng: np.random.Generator, count: int, periods: int, memory: float) -> np.ndarray:
    """Paths of a first-order autoregression, with mean 0 and variance 1 in every period."""
    paths = rng.normal(size=(count, periods))
    for t in range(1, periods):
        paths[:, t] = memory * paths[:, t - 1] + np.sqrt(1 - memory**2) * paths[:, t]
    return paths
