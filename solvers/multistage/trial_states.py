"""The states at which a backward pass adds cuts, and the nodes that share each cut."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..tolerances import AGREEMENT
from .forward import ForwardPass
from .policy import CutPolicy


@dataclass(frozen=True, eq=False)
class Family:
    """Nodes of one stage that have the same children.

    The children's values at one state give a cut for all of them, each with its own probabilities.
    """

    stage: int
    nodes: Array
    children: Array
    #: The transition probabilities: (nodes, children).
    odds: Array
    #: A mask of `nodes` among all of the stage's.
    members: Array


def families(policy: CutPolicy, t: int) -> list[Family]:
    moves = policy.graph.transitions[t + 1].toarray()
    by_children: dict[bytes, list[int]] = {}
    for node, row in enumerate(moves > 0):
        by_children.setdefault(row.tobytes(), []).append(node)
    found = []
    for nodes in map(np.array, by_children.values()):
        children, members = (
            np.flatnonzero(moves[nodes[0]]),
            np.bincount(nodes, None, len(moves)) > 0,
        )
        found.append(Family(t, nodes, children, moves[nodes][:, children], members))
    return found


def trial_states(
    policy: CutPolicy, forward: ForwardPass, stage: list[Family], trials: int
) -> Iterator[tuple[Family, Array]]:
    """Some distinct states for each of one stage's families that the pass visited.

    They are those with the largest gaps, or the first ones if gaps are unknown.
    """
    t, share = stage[0].stage, math.ceil(2 * trials / (len(stage) + 1))
    states, state = forward.states[t], policy.problem(t, 0).state
    for family in stage:
        rows = np.flatnonzero(family.members[forward.nodes[t]])
        if forward.gaps is not None:
            gaps = forward.gaps[t]
            rows = rows[np.argsort(-gaps[rows])]
            have_cuts = all(policy.problem(t, node).has_optimality_cut for node in family.nodes)
            if have_cuts and math.isfinite(forward.bound):
                # Skip the states whose gap is negligible beside the stage's largest.
                rows = rows[gaps[rows] > AGREEMENT * gaps.max()]
        chosen: dict[bytes, int] = {}
        for row, key in zip(rows.tolist(), states[rows][:, state].round(9) + 0.0, strict=True):
            chosen.setdefault(key.tobytes(), row)
            if len(chosen) == share:
                break
        if chosen:
            yield family, states[list(chosen.values())]
