"""A policy's cost on a tree that is too large to follow whole, rare and extreme paths included.

The cost is the cuts' estimate at the root, plus the expected sum along a path of each stage's
residual: the mean cost one stage on, over all outcomes, less what the cuts foresaw. Residuals
vanish as the cuts converge, and so does the error of their simulated mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, chunks
from ...sampling.distributions.scenarios import ScenarioSet
from ..tolerances import TINY
from .forward import ForwardPass, Step, distinct
from .graph import drawn
from .policy import CutPolicy

_MOST_DIRECTIONS = 24


def audited(
    step: Step, policy: CutPolicy, outcomes: Sequence[ScenarioSet], count: int, rng: Generator
) -> ForwardPass:
    """The `count` costs are unbiased. Extreme paths count at their own chances, in all of them."""
    directions = _directions(max(len(problems[0].state) for problems in policy.problems), rng)
    total, root = count + len(directions) + 2, np.zeros(1, dtype=int)
    state, cost, future = step(0, np.empty((1, 0)), outcomes[0].values[:1], root, root)
    costs, spread = np.full(count, cost[0] + future[0]), 0.0
    state, future, nodes = state.repeat(total, axis=0), future.repeat(total), root.repeat(total)
    # How often a path takes any outcome alike: never, about once on its way, or always.
    evenness = np.array([0, 0, 1 / len(outcomes), 1])
    odds, histories = np.ones((total, len(evenness))), np.zeros(total, dtype=int)
    states, visited, gaps = [], [], []
    for t, noise in enumerate(outcomes, 1):
        weights = _weights(odds, histories, count)
        kept, kinds = distinct(nodes, state[:, policy.problems[t - 1][0].state])
        states.append(state[kept])
        visited.append(nodes[kept])
        residuals, picks = np.empty(total), np.empty(total, dtype=int)
        state = np.empty((total, len(policy.problems[t][0].stage.columns)))
        for node in np.unique(visited[-1]):
            _, children, chances = policy.graph.children(t, node[None])
            chances, children = (
                np.outer(chances, noise.weights).ravel(),
                children.repeat(len(noise.weights)),
            )
            repeats = len(chances) // len(noise.weights)
            scenarios = policy.graph.placed(t, children, np.tile(noise.values, (repeats, 1)))
            laws = np.outer(1 - evenness, chances) + evenness[:, None] / len(chances)
            here = np.flatnonzero(visited[-1] == node)
            for rows in chunks(
                len(here), len(chances) * (state.shape[1] + scenarios.shape[1]), 2**21
            ):
                own = here[rows]
                found = step(
                    t,
                    states[-1][own].repeat(len(chances), axis=0),
                    np.tile(scenarios, (len(own), 1)),
                    np.tile(children, len(own)),
                    np.full(len(own) * len(chances), node),
                )
                decided = found[0].reshape(len(own), len(chances), -1)
                ahead = found[2].reshape(len(own), -1)
                values = found[1].reshape(len(own), -1) + ahead
                means = values @ chances
                paths = np.flatnonzero(np.isin(kinds, own))
                at = np.searchsorted(own, kinds[paths])
                pick = drawn(laws[paths % len(laws)], rng)
                for k in np.flatnonzero(paths >= count):
                    scores = _scores(policy, t, children, decided[at[k]], values[at[k]], directions)
                    pick[k] = np.argmax(scores[paths[k] - count])
                residuals[paths] = means[at] - future[paths]
                spread += float(weights[paths] @ (np.abs(values - means[:, None]) @ chances)[at])
                state[paths], future[paths] = decided[at, pick], ahead[at, pick]
                nodes[paths], picks[paths] = children[pick], pick
                odds[paths] *= laws[:, pick].T
        terms = weights * residuals
        costs += count * terms[:count] + terms[count:].sum()
        gaps.append(np.bincount(kinds, np.abs(terms)))
        histories = np.unique(histories * (picks.max() + 1) + picks, return_inverse=True)[1]
    return ForwardPass(states, visited, costs, gaps, spread=max(spread, float(np.ptp(costs))))


def _weights(odds: Array, histories: Array, count: int) -> Array:
    """Each history counts once: exactly if an extreme path has it, and otherwise on average."""
    shares = np.bincount(np.arange(count) % odds.shape[1], minlength=odds.shape[1])
    weights = np.zeros(len(odds))
    weights[:count] = odds[:count, 0] / np.maximum(odds[:count] @ shares, TINY)
    weights[np.isin(histories, histories[count:])] = 0
    extreme = count + np.unique(histories[count:], return_index=True)[1]
    weights[extreme] = odds[extreme, 0]
    return weights


def _directions(width: int, rng: Generator) -> Array:
    """All states up, each one up, some mixtures, and the opposites of all those."""
    mixtures = rng.choice([-1.0, 1.0], (_MOST_DIRECTIONS // 6, width))
    up = np.vstack([np.ones(width), mixtures, rng.permutation(np.eye(width))])
    up = up[: _MOST_DIRECTIONS // 2]
    return np.unique(np.vstack([up, -up]), axis=0) if width else up[:0]


def _scores(
    policy: CutPolicy, t: int, nodes: Array, decided: Array, values: Array, directions: Array
) -> Array:
    """What each extreme path seeks: cost, the edge of feasibility, or a direction of the state."""
    state, nearness = policy.problems[t][0].state, np.full(len(values), -np.inf)
    for node in np.unique(nodes):
        if cuts := [cut for cut in policy.problem(t, node).cuts if cut.feasibility]:
            rows = nodes == node
            nearness[rows] = np.max([decided[rows] @ c.slope + c.intercept for c in cuts], axis=0)
    return np.vstack([values, nearness, directions[:, : len(state)] @ decided[:, state].T])
