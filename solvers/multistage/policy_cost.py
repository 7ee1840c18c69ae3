"""Estimating a policy's cost from its Bellman residuals, on a tree too large to enumerate.

A state's residual is the expected cost one stage on (that stage's cost plus its cuts' future cost,
over all outcomes), less the future cost that the cuts give at the state. The policy's cost is the
cuts' value at the root plus the expected sum of the residuals along a path. Residuals vanish as the
cuts converge, and so does the variance of this estimate.

To reach rare outcomes, the random paths come from a mixture of distributions, and are weighted by
the balance heuristic (Veach and Guibas, 1995). A few *extreme* paths are added, which at each stage
take the costliest outcome, the one nearest to infeasibility, or the one that moves the state
farthest in some direction.

Under risk, expectations and paths use the risk-adjusted probabilities of the cuts' values. The
result then understates the policy's nested cost, but still exceeds the bound where cuts are loose.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, chunks
from ...sampling.distributions.scenarios import ScenarioSet
from ..risk import NEUTRAL, RiskMeasure
from ..tolerances import TINY
from .forward import ForwardPass, Step, distinct
from .graph import draw_columns
from .policy import CutPolicy

_MOST_DIRECTIONS = 24
_LAWS = 4


def residual_pass(
    step: Step,
    policy: CutPolicy,
    outcomes: Sequence[ScenarioSet],
    count: int,
    rng: Generator,
    risk: RiskMeasure = NEUTRAL,
) -> ForwardPass:
    """Each of the result's `count` costs is unbiased, and includes the extreme paths' exact share."""
    directions = _directions(max(len(problems[0].state) for problems in policy.problems), rng)
    total, root = count + len(directions) + 2, np.zeros(1, dtype=int)
    unknown = np.zeros((1, len(policy.model.names)))
    state, cost, future = step(0, np.empty((1, 0)), unknown, root)
    costs, spread = np.full(count, cost[0] + future[0]), 0.0
    state, future, nodes = state.repeat(total, axis=0), future.repeat(total), root.repeat(total)
    likelihoods, histories = np.ones((total, _LAWS)), np.zeros(total, dtype=int)
    states, visited, gaps = [], [], []
    for t, noise in enumerate(outcomes, 1):
        weights = _weights(likelihoods, histories, count)
        kept, which = distinct(nodes, state[:, policy.problems[t - 1][0].state])
        states.append(state[kept])
        visited.append(nodes[kept])
        residuals, picks = np.empty(total), np.empty(total, dtype=int)
        state = np.empty((total, len(policy.problems[t][0].stage.columns)))
        for node in np.unique(visited[-1]):
            _, children, chances, outcome = policy.graph.successors(t, node[None], noise.weights)
            scenarios = policy.process.scenarios(t, children, noise.values[outcome])
            here = np.flatnonzero(visited[-1] == node)
            cells = len(chances) * (state.shape[1] + scenarios.shape[1])
            for rows in chunks(len(here), cells, 2**21):
                own = here[rows]
                found = step(
                    t,
                    states[-1][own].repeat(len(chances), axis=0),
                    np.tile(scenarios, (len(own), 1)),
                    np.tile(children, len(own)),
                )
                decided = found[0].reshape(len(own), len(chances), -1)
                next_future = found[2].reshape(len(own), -1)
                values = found[1].reshape(len(own), -1) + next_future
                groups = np.arange(len(own)).repeat(len(chances))
                odds = risk.probabilities(values.ravel(), np.tile(chances, len(own)), groups)
                odds = odds.reshape(values.shape)
                means = np.vecdot(values, odds)
                paths = np.flatnonzero(np.isin(which, own))
                at = np.searchsorted(own, which[paths])
                laws = _laws(odds, next_future, len(outcomes))
                pick = draw_columns(laws[paths % _LAWS, at], rng)
                for k in np.flatnonzero(paths >= count):
                    scores = _scores(policy, t, children, decided[at[k]], values[at[k]], directions)
                    pick[k] = np.argmax(scores[paths[k] - count])
                residuals[paths] = means[at] - future[paths]
                spread += float(weights[paths] @ np.vecdot(abs(values - means[:, None]), odds)[at])
                state[paths], future[paths] = decided[at, pick], next_future[at, pick]
                nodes[paths], picks[paths] = children[pick], pick
                likelihoods[paths] *= laws[:, at, pick].T
        terms = weights * residuals
        costs += count * terms[:count] + terms[count:].sum()
        gaps.append(np.bincount(which, np.abs(terms)))
        histories = np.unique(histories * (picks.max() + 1) + picks, return_inverse=True)[1]
    return ForwardPass(states, visited, costs, gaps, spread=max(spread, float(np.ptp(costs))))


def _laws(odds: Array, futures: Array, stages: int) -> Array:
    """The mixture's distributions of the next outcome: from (states, outcomes) to (laws, the same).

    The first is the true one. The second favours a high future cost, so that where rare paths make
    up the cost it follows those. The others are uniform at about one stage, and at every stage.
    """
    tilted = odds * (futures - futures.min())
    totals = tilted.sum(axis=1, keepdims=True)
    tilted = np.where(totals > TINY, tilted / np.maximum(totals, TINY), odds)
    uniform = np.full(odds.shape, 1 / odds.shape[1])
    return np.array([odds, tilted, odds + (uniform - odds) / stages, uniform])


def _weights(likelihoods: Array, histories: Array, count: int) -> Array:
    """Each path's weight, from its likelihood under each distribution: (paths, distributions).

    A history that an extreme path has followed gets its exact probability there, and 0 on the
    random paths. The others get importance weights.
    """
    shares = np.bincount(np.arange(count) % likelihoods.shape[1], minlength=likelihoods.shape[1])
    weights = np.zeros(len(likelihoods))
    weights[:count] = likelihoods[:count, 0] / np.maximum(likelihoods[:count] @ shares, TINY)
    weights[np.isin(histories, histories[count:])] = 0
    extreme = count + np.unique(histories[count:], return_index=True)[1]
    weights[extreme] = likelihoods[extreme, 0]
    return weights


def _directions(width: int, rng: Generator) -> Array:
    """Directions of the state, one a row: all ones, random signs, the axes, and their opposites."""
    mixtures = rng.choice([-1.0, 1.0], (_MOST_DIRECTIONS // 6, width))
    up = np.vstack([np.ones(width), mixtures, rng.permutation(np.eye(width))])
    up = up[: _MOST_DIRECTIONS // 2]
    return np.unique(np.vstack([up, -up]), axis=0) if width else up[:0]


def _scores(
    policy: CutPolicy, t: int, nodes: Array, decided: Array, values: Array, directions: Array
) -> Array:
    """What each extreme path maximises, for each outcome. Shape (extreme paths, outcomes)."""
    state, nearness = policy.problems[t][0].state, np.full(len(values), -np.inf)
    for node in np.unique(nodes):
        rows = nodes == node
        nearness[rows] = policy.problem(t, node).cuts.violation(decided[rows][:, state])
    return np.vstack([values, nearness, directions[:, : len(state)] @ decided[:, state].T])
