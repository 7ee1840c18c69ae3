"""A Markov chain from a history: k-means finds each period's states, and the moves are counted.

This is the scenario lattice of Löhndorf and Shapiro, Modeling time-dependent randomness in
stochastic dual dynamic programming (2019).
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.errors import whole
from ...core.progress import checkpoint
from ...sampling.distributions.joint import Part
from ...sampling.distributions.markov_chains import Chain
from ...sampling.distributions.scenarios import ScenarioSet
from .history import History
from .moments import deviations, main_axis_order, standardised
from .quality import match

# SDDP's work grows with the square of the states, and 10 keep 98% of a normal variable's variance.
_MOST_BY_DEFAULT = 10
# k-means finds a local optimum, so it keeps the best of a few starts.
_STARTS = 4


def fit_chain(history: History, states: int | None) -> tuple[list[Part], list[str]]:
    history.check_periods("markov")
    paths, weights = len(history.rows), history.weights
    # With √n states there are as many moves to estimate as there are paths to count.
    supported = math.ceil(math.sqrt(paths))
    asked = min(supported, _MOST_BY_DEFAULT) if states is None else whole("states", states)
    # A state of one path has one successor, and a chain of those is the fan of the paths again.
    count = min(asked, max(1, paths // 2))
    values, moves, rounded, before = [], [], [], np.zeros(len(weights), dtype=int)
    for rows in history.periods:
        checkpoint()
        labels = _labels(rows, weights, count)
        values.append(cluster_means(rows, weights, labels))
        moves.append(counted_moves(before, labels, weights))
        rounded.append(values[-1][labels])
        before = labels
    chain = Chain(history.names, values, moves, deviations(history.rows, weights))
    # With each value at its state's, the paths have the chain's marginals and moves exactly.
    quality = match(history, ScenarioSet(np.hstack(rounded), weights))
    sizes = " to ".join(map(str, sorted({min(map(len, values)), max(map(len, values))})))
    notes = [
        f"Fitted a Markov chain by k-means, from {history.extent}. Each period has {sizes} "
        f"state{'' if sizes == '1' else 's'}. {quality}"
    ]
    if states is not None and count < asked:
        notes.append(
            f"{asked:,} states are too many for {paths:,} paths, so at most {count:,} are "
            "used: a state that holds one path knows its future."
        )
    elif max(map(len, values)) > 2 * supported:
        notes.append(
            "Each state holds so few paths that it partly knows their future, and the optimum is "
            f"too good: use about {supported} states, or judge the policy on other paths."
        )
    return [chain], notes


def _labels(rows: Array, weights: Array, count: int) -> Array:
    """Each row's state. States are numbered along their main axis, which keeps QMC points even."""
    # Distinct rows in sorted order, so that the order of the paths changes nothing.
    distinct, kinds = np.unique(rows, axis=0, return_inverse=True)
    mass = np.bincount(kinds.ravel(), weights)
    labels = k_means(standardised(distinct, mass), mass, count)
    return np.argsort(main_axis_order(cluster_means(distinct, mass, labels)))[labels][kinds.ravel()]


def k_means(points: Array, weights: Array, count: int, starts: int = _STARTS) -> Array:
    """The cluster of each of these distinct points, from 0 up to at most `count` − 1."""
    if len(points) <= count:
        return np.arange(len(points))
    from sklearn.cluster import KMeans

    clusters = KMeans(count, n_init=starts, random_state=0)  # pyright: ignore[reportArgumentType]
    return np.unique(clusters.fit_predict(points, sample_weight=weights), return_inverse=True)[1]


def counted_moves(before: Array, after: Array, weights: Array) -> Array:
    """The transition matrix of weighted paths, from their states in two periods."""
    moves = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(moves, (before, after), weights)
    return moves / moves.sum(axis=1, keepdims=True)


def cluster_means(rows: Array, weights: Array, labels: Array) -> Array:
    """Each state's mean, as a step from a member, so that a value which all share stays exact."""
    members = rows[np.unique(labels, return_index=True)[1]]
    steps = np.zeros(members.shape)
    np.add.at(steps, labels, weights[:, None] * (rows - members[labels]))
    return members + steps / np.bincount(labels, weights)[:, None]
