"""The forward pass of SDDP: a policy is followed along sampled paths, or over its whole tree."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, chunks
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ..risk import RiskMeasure
from .policy import CutPolicy

#: Solves a stage for a batch: (t, states, scenarios, nodes) gives (decisions, their costs, the
#: cuts' future costs). Every array has a row for each member of the batch.
Step = Callable[[int, Array, Array, Array], tuple[Array, Array, Array]]
_MOST_CELLS = 2**25


class TooLarge(Exception):
    """The policy reaches too many distinct states to enumerate them."""


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """For each stage, the `states` that it ended in, (states, columns), and their graph `nodes`."""

    states: list[Array]
    nodes: list[Array]
    #: The policy's exact cost after a pass over the tree, or else an estimate from each path.
    costs: Array
    #: Where known: each state's probability, times the cuts' error in its future cost.
    gaps: list[Array] | None = None
    #: The cuts' lower bound. It is −∞ while the cuts leave the first stage unbounded.
    bound: float = -math.inf
    #: How much more a path that was not sampled might cost.
    spread: float = 0.0

    def upper_bound(self, alpha: float = 0.05) -> float:
        """From the paths: a limit on the policy's expected cost, with confidence 1 − alpha."""
        mean, error, freedom = mean_and_error(self.costs)
        unseen = -math.log(alpha) * self.spread / len(self.costs)
        return mean + t_quantile(freedom, 1 - alpha) * error + unseen


def along_paths(
    step: Step, scenarios: Array, nodes: Array, kept: Array | slice = slice(None)
) -> ForwardPass:
    """`scenarios` is (paths, variables), and `nodes` is (paths, the stages to go through).

    The result has the costs of all paths, and the states of those that are `kept`.
    """
    first, cost, _ = step(0, np.empty((1, 0)), scenarios[:1], nodes[:1, 0])
    decided, costs = first.repeat(len(nodes), axis=0), cost.repeat(len(nodes))
    states = [decided[kept]]
    for t in range(1, nodes.shape[1]):
        decided, cost, _ = step(t, decided, scenarios, nodes[:, t])
        states.append(decided[kept])
        costs += cost
    return ForwardPass(states, list(nodes[kept].T), costs)


def over_the_tree(
    step: Step, policy: CutPolicy, outcomes: Sequence[ScenarioSet], risk: RiskMeasure, most: float
) -> ForwardPass:
    """The policy's exact cost. Raises `TooLarge` if that takes more than `most` solves.

    Paths that reach the same node and state are merged, so the tree may have far more paths.
    """
    graph, root, variables = policy.graph, np.zeros(1, dtype=int), len(policy.model.names)
    first, first_cost, future = step(0, np.empty((1, 0)), np.zeros((1, variables)), root)
    masses: list[Array] = [np.ones(1)]
    states, nodes, futures, levels = [first], [root], [future], []
    for t, noise in enumerate(outcomes, 1):
        moves = len(graph.children(t, nodes[-1])[0])
        count, last = moves * len(noise.weights), t == len(outcomes)
        width = 0 if last else len(policy.problems[t][0].stage.columns)
        # The number of states seldom falls from one stage to the next.
        remaining = moves * sum(len(later.weights) for later in outcomes[t - 1 :])
        if remaining > most or count * width > _MOST_CELLS:
            raise TooLarge
        most -= count
        parents, children, weights, pick = graph.successors(t, nodes[-1], noise.weights)
        decided, costs, future = np.empty((count, width)), np.empty(count), np.empty(count)
        for rows in chunks(count, variables + states[-1].shape[1] + width, 2**21):
            scenarios = policy.process.scenarios(t, children[rows], noise.values[pick[rows]])
            found = step(t, states[-1][parents[rows]], scenarios, children[rows])
            decided[rows], costs[rows], future[rows] = found[0][:, :width], found[1], found[2]
        reached = np.zeros(count, dtype=int)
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
    return ForwardPass(states, nodes, first_cost + values, gaps)


def distinct(nodes: Array, states: Array) -> tuple[Array, Array]:
    """The first row of each distinct (node, state), and for each row the index of its own pair."""
    keys = np.column_stack([nodes, states.round(9)])
    _, kept, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return kept, which.ravel()
