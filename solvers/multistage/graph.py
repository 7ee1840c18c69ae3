"""The policy graph (Dowson, 2020): each stage's Markov states, and the transitions between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.stage import Sparse
from ...sampling.distributions.markov_chains import Chain
from ..batch.blocks import row_entries
from ..forms.tree import Tree

_MOST_INFERRED_PATHS = 2**17
_MOST_TRANSITIONS = 5_000_000
# It replaces a transition probability of 0, so that a policy can follow any scenario.
_LEAST_CHANCE = 1e-100


@dataclass(frozen=True, eq=False)
class Graph:
    """Node k of stage t sets the scenario's `columns[t]` to `values[t][k]`.

    `transitions[t]` holds the probabilities from the nodes of stage t − 1 to those of stage t.
    Every node can be reached, and stage 0 has one. Distances to the nodes' values are in
    `units[t]`.
    """

    columns: tuple[Array, ...]
    values: tuple[Array, ...]
    transitions: tuple[Sparse, ...]
    units: tuple[Array, ...]

    @classmethod
    def linear(cls, stages: int) -> "Graph":
        """One node a stage, as for independent noise."""
        only = sparse.csr_array(np.ones((1, 1)))
        none = (np.empty(0, dtype=int),) * stages
        return cls(none, (np.empty((1, 0)),) * stages, (only,) * stages, none)

    @classmethod
    def of_chain(cls, chain: Chain, columns: Array, known: Array, stages: int) -> "Graph":
        """Step s is revealed at stage `known[s]`. A node is the joint state of one stage's steps."""
        last, layers = np.zeros(1, dtype=int), []
        for t in range(stages):
            steps = np.flatnonzero(known == t)
            parents, states, chances = np.arange(len(last)), last[:, None], np.ones(len(last))
            for move in (chain.moves[step] for step in steps):
                path, state = np.nonzero(move[states[:, -1]])
                chances = chances[path] * move[states[path, -1], state]
                parents, states = parents[path], np.column_stack([states[path], state])
            # Once the chain has ended, its state no longer matters.
            waiting = states * (known.max() > t)
            nodes, children = np.unique(
                states[:, 1:] if len(steps) else waiting, axis=0, return_inverse=True
            )
            values = [chain.values[step][nodes[:, k]] for k, step in enumerate(steps)]
            values = np.hstack([np.empty((len(nodes), 0)), *values])
            own = np.concatenate([np.empty(0, dtype=int), *(chain.steps[step] for step in steps)])
            moves = sparse.csr_array((chances, (parents, children.ravel())))
            layers.append((columns[own], values, moves, chain.units[own]))
            last = nodes[:, -1]
        return cls(*map(tuple, zip(*layers, strict=True)))

    @classmethod
    def of_tree(cls, tree: Tree, columns: Array, known: Array) -> "Graph":
        """The tree's values are those of `columns`, revealed at the stages `known`."""
        layers, before = [], np.ones(1)
        for t, nodes in enumerate(tree.nodes.T):
            first = np.unique(nodes, return_index=True)[1]
            mass, parents = np.bincount(nodes, tree.weights), tree.nodes[first, max(t - 1, 0)]
            moves = sparse.csr_array((mass / before[parents], (parents, nodes[first])))
            values = tree.values[np.ix_(first, known == t)]
            layers.append((columns[known == t], values, moves, np.ptp(values, axis=0)))
            before = mass
        return cls(*map(tuple, zip(*layers, strict=True)))

    def product(self, other: "Graph") -> "Graph":
        """The graph of two independent processes, whose nodes are pairs."""
        pairs = list(zip(self.transitions, other.transitions, strict=True))
        if any(a.nnz * b.nnz > _MOST_TRANSITIONS for a, b in pairs):
            raise InputError(
                "The Markov chains and tables that span stages have too many joint outcomes: "
                "merge them into one with fewer states."
            )
        values = [
            np.hstack([a.repeat(len(b), axis=0), np.tile(b, (len(a), 1))])
            for a, b in zip(self.values, other.values, strict=True)
        ]
        moves = tuple(sparse.csr_array(sparse.kron(a, b, format="coo")) for a, b in pairs)
        columns = tuple(map(np.append, self.columns, other.columns))
        return Graph(columns, tuple(values), moves, tuple(map(np.append, self.units, other.units)))

    @cached_property
    def sizes(self) -> list[int]:
        return [len(values) for values in self.values]

    @property
    def branches(self) -> bool:
        return max(self.sizes) > 1

    @cached_property
    def path_counts(self) -> list[int]:
        """How many paths lead to each stage."""
        counts, totals = np.ones(1, dtype=object), []
        for moves, size in zip(self.transitions, self.sizes, strict=True):
            parents, children = moves.nonzero()
            counts, before = np.zeros(size, dtype=object), counts
            np.add.at(counts, children, before[parents])
            totals.append(int(counts.sum()))
        return totals

    def children(self, t: int, nodes: Array) -> tuple[Array, Array, Array]:
        """Each transition from `nodes` into stage t: its index in `nodes`, its end, its probability."""
        return row_entries(self.transitions[t], nodes)

    def successors(self, t: int, nodes: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """As `children`, paired with each outcome of noise with these weights. Its index is last."""
        parents, children, chances = self.children(t, nodes)
        move, pick = np.divmod(np.arange(len(parents) * len(weights)), len(weights))
        return parents[move], children[move], chances[move] * weights[pick], pick

    def at_nodes(self, t: int, nodes: Array | int, scenarios: Array) -> Array:
        """The scenarios, with the values of these nodes of stage t."""
        if len(self.columns[t]):
            scenarios = scenarios.copy()
            scenarios[:, self.columns[t]] = self.values[t][nodes]
        return scenarios

    def random_paths(self, count: int, rng: Generator) -> Array:
        """Shape (count, stages)."""
        paths = np.zeros((count, len(self.sizes)), dtype=int)
        for t in range(1, len(self.sizes)):
            if self.sizes[t] > 1:
                paths[:, t] = draw_columns(self.transitions[t][paths[:, t - 1]].toarray(), rng)
        return paths

    def covering_paths(self, rng: Generator) -> Array:
        """Paths of positive probability that together visit every node: (paths, stages)."""
        unseen, paths = [np.ones(size, dtype=bool) for size in self.sizes], []
        edges = [moves.toarray() > 0 for moves in self.transitions]

        def pick(t: int, allowed: Array) -> int:
            return int(np.argmax(allowed * (1 + unseen[t] + rng.random(len(allowed)))))

        for t in reversed(range(len(unseen))):
            while unseen[t].any():
                path = {t: int(np.argmax(unseen[t]))}
                for s in reversed(range(t)):
                    path[s] = pick(s, edges[s + 1][:, path[s + 1]])
                for s in range(t + 1, len(unseen)):
                    path[s] = pick(s, edges[s][path[s - 1]])
                for s, node in path.items():
                    unseen[s][node] = False
                paths.append([path[s] for s in range(len(unseen))])
        return np.array(paths)

    def infer_paths(self, scenarios: Array) -> tuple[Array, Array, Array]:
        """The paths of nodes that can have produced the scenarios, as in a hidden Markov model.

        Returns each path's row in `scenarios`, its nodes and its conditional probability. A
        scenario has several paths where nodes have equal values, and if those are too many, some
        are sampled. Later values serve only to weight such nodes, whose state the decision maker
        does observe. Otherwise a node follows from the values up to its stage: it is the nearest
        one, even if the graph has no such value or transition.
        """
        count, stages = len(scenarios), len(self.sizes)
        rows, chances = np.arange(count), np.ones(count)
        paths = np.zeros((count, stages), dtype=int)
        if not self.branches:
            return rows, paths, chances
        moves = [np.maximum(move.toarray(), _LEAST_CHANCE) for move in self.transitions]
        likelihood = [np.ones((count, 1))]
        for t in range(1, stages):
            nearest = self.nearest(t, scenarios)
            reached = nearest & (likelihood[-1] @ self.transitions[t] > 0)
            likelihood.append(np.where(reached.any(axis=1, keepdims=True), reached, nearest) * 1.0)
        for t in reversed(range(1, stages)):
            likelihood[t - 1] *= likelihood[t] @ moves[t].T
            likelihood[t - 1] /= likelihood[t - 1].max(axis=1, keepdims=True)
        rng = np.random.default_rng(0)
        for t in range(1, stages):
            odds = moves[t][paths[:, t - 1]] * likelihood[t][rows]
            odds /= odds.sum(axis=1, keepdims=True)
            path, node = np.nonzero(odds > _LEAST_CHANCE**0.5)
            if len(path) > max(count, _MOST_INFERRED_PATHS):
                paths[:, t] = draw_columns(odds, rng)
                continue
            rows, paths, chances = rows[path], paths[path], chances[path] * odds[path, node]
            paths[:, t] = node
        return rows, paths, chances

    def nearest(self, t: int, scenarios: Array) -> Array:
        """A mask of shape (scenarios, nodes): the nearest node, and all others with the same values."""
        values, seen = self.values[t], scenarios[:, self.columns[t]]
        units = np.where(self.units[t] > 0, self.units[t], np.inf)
        distances = np.column_stack([np.square((seen - row) / units).sum(axis=1) for row in values])
        return (values[:, None] == values).all(axis=2)[distances.argmin(axis=1)]


def draw_columns(odds: Array, rng: Generator) -> Array:
    """For each row, one column, drawn with probability proportional to its entry."""
    running = np.cumsum(odds, axis=1)
    return (running <= rng.random((len(odds), 1)) * running[:, -1:]).sum(axis=1)
