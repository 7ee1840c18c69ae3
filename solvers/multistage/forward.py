"""Following a policy forward: along some paths, or over its whole tree."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, chunks
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ..risk import RiskMeasure
from .policy import CutPolicy

#: From a stage, states, scenarios, nodes and their parents to decisions, costs and future costs.
Step = Callable[[int, Array, Array, Array, Array], tuple[Array, Array, Array]]
_MOST_CELLS = 2**25


class TooLarge(Exception):
    """The policy reaches too many different states to follow it to them all."""


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """The `states` that each stage ended in, and the `nodes` of the graph that it was in."""

    states: list[Array]
    nodes: list[Array]
    #: Their mean is the policy's cost, or estimates it if there are several.
    costs: Array
    #: Where known: each state's chance, times how far its cuts are below its true cost.
    gaps: list[Array] | None = None
    #: −∞ while the cuts leave the first stage unbounded.
    bound: float = -math.inf
    #: Whether it covers the whole tree.
    complete: bool = False
    #: What a path that the sample missed might add to the cost.
    spread: float = 0.0

    def reached(self, risk: float = 0.05) -> float:
        """A cost that the policy stays within, but for this chance."""
        if self.complete:
            return float(self.costs[0])
        mean, error, freedom = mean_and_error(self.costs)
        unseen = -math.log(risk) * self.spread / len(self.costs)
        return mean + t_quantile(freedom, 1 - risk) * error + unseen


def along_paths(step: Step, scenarios: Array, nodes: Array) -> ForwardPass:
    """Through as many stages as `nodes` has columns."""
    first, cost, _ = step(0, np.empty((1, 0)), scenarios[:1], nodes[:1, 0], nodes[:1, 0])
    states, costs = [first.repeat(len(nodes), axis=0)], cost.repeat(len(nodes))
    for t in range(1, nodes.shape[1]):
        decided, cost, _ = step(t, states[-1], scenarios, nodes[:, t], nodes[:, t - 1])
        states.append(decided)
        costs += cost
    return ForwardPass(states, list(nodes.T), costs)


def over_the_tree(
    step: Step, policy: CutPolicy, outcomes: Sequence[ScenarioSet], risk: RiskMeasure, most: float
) -> ForwardPass:
    """Paths that reach the same state go on as one, so `most` solves may cover a far larger tree."""
    graph, root = policy.graph, np.zeros(1, dtype=int)
    first, first_cost, future = step(0, np.empty((1, 0)), outcomes[0].values[:1], root, root)
    masses: list[Array] = [np.ones(1)]
    states, nodes, futures, levels = [first], [root], [future], []
    for t, noise in enumerate(outcomes, 1):
        parents, children, chances = graph.children(t, nodes[-1])
        count, last = len(parents) * len(noise.weights), t == len(outcomes)
        width = 0 if last else len(policy.problems[t][0].stage.columns)
        # The number of states seldom falls from one stage to the next.
        ahead = len(parents) * sum(len(later.weights) for later in outcomes[t - 1 :])
        if ahead > most or count * width > _MOST_CELLS:
            raise TooLarge
        most -= count
        move, pick = np.divmod(np.arange(count), len(noise.weights))
        parents, children = parents[move], children[move]
        decided, costs, future = np.empty((count, width)), np.empty(count), np.empty(count)
        for rows in chunks(count, noise.values.shape[1] + states[-1].shape[1] + width, 2**21):
            scenarios, above = (
                graph.placed(t, children[rows], noise.values[pick[rows]]),
                parents[rows],
            )
            found = step(t, states[-1][above], scenarios, children[rows], nodes[-1][above])
            decided[rows], costs[rows], future[rows] = found[0][:, :width], found[1], found[2]
        weights, reached = chances[move] * noise.weights[pick], np.zeros(count, dtype=int)
        if not last:
            kept, reached = distinct(children, decided[:, policy.problems[t][0].state])
            states.append(decided[kept])
            nodes.append(children[kept])
            futures.append(future[kept])
            masses.append(np.bincount(reached, masses[-1][parents] * weights))
        levels.append((parents, weights, costs, reached))
    values, gaps = np.zeros(1), []
    for t, (parents, weights, costs, reached) in reversed(list(enumerate(levels))):
        totals = costs + values[reached]
        values = np.bincount(parents, risk.probabilities(totals, weights, parents) * totals)
        gaps.insert(0, masses[t] * np.abs(values - futures[t]))
    return ForwardPass(states, nodes, first_cost + values, gaps, complete=True)


def distinct(nodes: Array, states: Array) -> tuple[Array, Array]:
    """A row for each different node and state, and which of those each row is."""
    keys = np.column_stack([nodes, states.round(9)])
    _, kept, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return kept, kinds.ravel()
