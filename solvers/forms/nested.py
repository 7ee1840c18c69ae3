"""Nested mean-CVaR on a tree: each node takes the risk measure of its children's whole cost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Sparse, Stage, selection
from .cvar import MeanCVaR
from .tree import DeterministicEquivalent, Tree


def nested_rows(tree: Tree, risk: MeanCVaR) -> tuple[Sparse, Sparse, int]:
    """`own @ costs + added @ new ≥ 0`, for the costs of all nodes after the root, stage by stage.

    The new columns are each inner node's future cost (the root's first), then its threshold, and
    then each later node's excess over its parent's. Also returns where those excesses start.
    """
    parents, chances = _edges(tree)
    count, inner = len(parents), int(tree.node_counts[:-1].sum())
    up = selection(parents, inner)
    mean: Sparse = sparse.csr_array(up.T * chances)
    future = sparse.eye_array(count, inner, k=1)
    calm, each, one = 1 - risk.weight, sparse.eye_array(count), sparse.eye_array(inner)
    tails = mean * (risk.weight / (1 - risk.level))
    added = [[one - calm * mean @ future, -risk.weight * one, -tails], [-future, up, each]]
    own = sparse.vstack([-calm * mean, -each], format="csr")
    return own, sparse.block_array(added, format="csr"), 2 * inner


def with_nested_cvar(equivalent: DeterministicEquivalent, tree: Tree, risk: MeanCVaR) -> Stage:
    whole, width = equivalent.whole, equivalent.first_width
    own, added, free = nested_rows(tree, risk)
    place = np.arange(added.shape[1])
    whole = replace(
        whole,
        cost=np.where(np.arange(len(whole.cost)) < width, whole.cost, 0),
        constant=whole.constant - float(tree.weights @ equivalent.constants),
    ).with_columns([""] * len(place), place == 0, np.where(place < free, -np.inf, 0), np.inf)
    matrix = sparse.hstack([own @ equivalent.node_costs, added])
    return whole.with_rows([""] * own.shape[0], matrix, -(own @ equivalent.node_constants), np.inf)


def _edges(tree: Tree) -> tuple[Array, Array]:
    """For each node after the root: its parent, counted over all stages, and its chance there."""
    starts, parents, chances = np.append(0, np.cumsum(tree.node_counts)), [], []
    for t in range(1, tree.nodes.shape[1]):
        above = tree.nodes[np.unique(tree.nodes[:, t], return_index=True)[1], t - 1]
        mass = np.maximum(np.bincount(tree.nodes[:, t], tree.weights), 1e-300)
        parents.append(starts[t - 1] + above)
        chances.append(mass / np.bincount(above, mass)[above])
    return np.concatenate(parents), np.concatenate(chances)


def nested_value(tree: Tree, totals: Array, risk: MeanCVaR) -> float:
    """From each path's total cost. A node's past costs shift all its children's alike."""
    weights, paths = tree.weights, np.arange(len(totals))
    for nodes in tree.nodes.T[::-1]:
        _, first, groups = np.unique(nodes[paths], return_index=True, return_inverse=True)
        mass = np.bincount(groups, weights)
        totals = np.bincount(groups, risk.tilted(totals, weights / mass[groups], groups) * totals)
        weights, paths = mass, paths[first]
    return float(totals[0])
