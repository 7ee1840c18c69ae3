"""A scenario lattice: a Markov chain that stands in for noise whose memory cuts cannot hold.

The cost to go is not convex in a lag that multiplies a decision, so such a lag cannot join the
state. It is quantised instead, and each node gets its own cuts (Löhndorf and Wozabal, Gas storage
valuation in incomplete markets, 2021). The chain is fitted as one is to a history, but to paths
that are drawn from the model. Its optimum is an estimate of the model's, and no bound on it.

Two paths are near in a stage if their values then, and their forecasts of all later ones, are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from ...core.arrays import Array, chunks, inside, power_of_two_below
from ...core.progress import checkpoint
from ...core.seeds import generator
from ...models.fitting.clustering import cluster_means, counted_moves, k_means
from ...sampling.distributions.autoregression import Autoregression
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.joint import Correlated
from ...sampling.pointsets.sobol import Sobol
from ..tolerances import NEGLIGIBLE
from .graph import Graph
from .innovations import Innovations, Residuals

# For each node. The moves are counted on the first number of paths, which finds the mean of a node's
# successors to about 3% of their spread. The cells need less care, so k-means sees only the second.
_COUNTED_PATHS, _CLUSTERED_PATHS = 1024, 64
_MOST_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Memory:
    """A part of the distribution that spans stages, and the stage of each of its variables."""

    part: Correlated | Autoregression
    innovations: Innovations
    known: Array

    @property
    def columns(self) -> Array:
        return self.innovations.columns

    def scores(self, values: Array) -> Array:
        """What forecasts are linear in: the part's values, or under a copula their normal scores."""
        if isinstance(self.innovations, Residuals) or not self.innovations.marginals:
            return values
        pairs = zip(self.innovations.marginals, values.T, strict=True)
        return special.ndtri(inside(np.column_stack([law.cdf(own) for law, own in pairs])))

    def state_weights(self, t: int, spread: Array) -> Array:
        """The part's Markov state in stage t is weights @ scores. `spread` is the scores' deviation."""
        seen, ahead = self.known <= t, self.known >= t
        if not (seen.any() and ahead.any()):
            return np.empty((0, len(seen)))
        if isinstance(self.innovations, Residuals):
            latest = (self.known == self.known[seen].max()) & (spread > 0)
            return np.eye(len(seen))[latest] / spread[latest, None]
        sd = self.innovations.sd
        response = self.innovations.response * sd / sd[:, None]
        forecasts = np.linalg.solve(response[seen][:, seen].T, response[ahead][:, seen].T).T
        # These few rows keep all distances between forecasts: one row for an AR(1) series.
        _, lengths, axes = np.linalg.svd(forecasts, full_matrices=False)
        rows = (lengths[:, None] * axes)[lengths > NEGLIGIBLE]
        weights = np.zeros((len(rows), len(seen)))
        weights[:, seen] = np.where(np.abs(rows) > NEGLIGIBLE, rows, 0) / sd[seen]
        return weights


@dataclass(frozen=True, eq=False)
class Layer:
    """One stage of a lattice. A path is at the node whose centre is nearest to its state."""

    #: The state is weights @ (the scores of the `sources`, which are columns of a scenario).
    sources: Array
    weights: Array
    #: A row for each node: its state, and the mean of the stage's variables on its paths.
    centres: Array
    values: Array
    #: The probabilities from the nodes of the stage before.
    moves: Array

    def nodes(self, scores: Array) -> Array:
        return _nearest(scores[:, self.sources] @ self.weights.T, self.centres)

    def to_document(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Layer":
        arrays = {name: np.array(rows, dtype=float) for name, rows in document.items()}
        sources = arrays.pop("sources").astype(int)
        weights = arrays.pop("weights").reshape(arrays["centres"].shape[1], len(sources))
        return cls(sources, weights, **arrays)


@dataclass(frozen=True, eq=False)
class Lattice:
    """One chain for all the `memories`, with a layer for each stage."""

    memories: tuple[Memory, ...]
    layers: tuple[Layer, ...]

    @classmethod
    def fitted(
        cls, memories: Sequence[Memory], stages: int, nodes: int, every_move: bool
    ) -> "Lattice":
        """With at most so many nodes a stage. It takes no seed, so a model has one of each size.

        With `every_move`, a move that no path made gets a negligible probability in place of 0. All
        nodes of a stage then have the same children, whose solutions give a cut to each of them.
        """
        columns, known = _columns_and_stages(memories)
        count = power_of_two_below(min(_COUNTED_PATHS * nodes, _MOST_CELLS / len(columns)))
        law = Distribution([memory.part for memory in memories])
        # The lattice's own variables come in this order here, and not in that of a scenario.
        paths, mass = Sobol().draw(law, count, generator(0)).values, np.full(count, 1 / count)
        ends = np.cumsum([len(memory.columns) for memory in memories])[:-1]
        own = [m.scores(v) for m, v in zip(memories, np.hsplit(paths, ends), strict=True)]
        spreads = [scores.std(axis=0) * (np.ptp(scores, axis=0) > 0) for scores in own]
        scores, layers, before = np.hstack(own), [], np.zeros(count, dtype=int)
        for t in range(stages):
            checkpoint()
            blocks = [m.state_weights(t, sd) for m, sd in zip(memories, spreads, strict=True)]
            weights = sparse.block_diag(blocks).toarray()
            used = np.flatnonzero(weights.any(axis=0))
            states = scores[:, used] @ weights[:, used].T
            centres = _centres(states[: _CLUSTERED_PATHS * nodes], nodes)
            reached, labels = np.unique(_nearest(states, centres), return_inverse=True)
            moves = counted_moves(before, labels, mass)
            if every_move:
                moves = np.maximum(moves, NEGLIGIBLE)
                moves /= moves.sum(axis=1, keepdims=True)
            values = cluster_means(paths[:, known == t], mass, labels)
            layers.append(Layer(columns[used], weights[:, used], centres[reached], values, moves))
            before = labels
        return cls(tuple(memories), tuple(layers))

    @property
    def names(self) -> list[str]:
        return [name for memory in self.memories for name in memory.part.names]

    @property
    def size(self) -> int:
        """The most nodes in a stage."""
        return max(len(layer.centres) for layer in self.layers)

    def scores(self, scenarios: Array) -> Array:
        scores = scenarios.copy()
        for memory in self.memories:
            scores[:, memory.columns] = memory.scores(scenarios[:, memory.columns])
        return scores

    def beside(self, chains: Graph) -> "LatticeGraph":
        """The policy graph of this lattice and the model's own Markov chains."""
        columns, known = _columns_and_stages(self.memories)
        by_stage = tuple(columns[known == t] for t in range(len(self.layers)))
        values = tuple(layer.values for layer in self.layers)
        moves = tuple(sparse.csr_array(layer.moves) for layer in self.layers)
        both = chains.product(Graph(by_stage, values, moves, tuple(np.ptp(v, 0) for v in values)))
        return LatticeGraph(both.columns, both.values, both.transitions, both.units, chains, self)


@dataclass(frozen=True, eq=False)
class LatticeGraph(Graph):
    """Its nodes are pairs of a node of the `chains` and one of the lattice, which changes fastest."""

    chains: Graph
    lattice: Lattice

    def infer_paths(self, scenarios: Array) -> tuple[Array, Array, Array]:
        rows, paths, chances = self.chains.infer_paths(scenarios)
        scores = self.lattice.scores(scenarios)
        for t, layer in enumerate(self.lattice.layers):
            paths[:, t] = paths[:, t] * len(layer.centres) + layer.nodes(scores)[rows]
        return rows, paths, chances

    def nearest(self, t: int, scenarios: Array) -> Array:
        layer = self.lattice.layers[t]
        own = layer.nodes(self.lattice.scores(scenarios))[:, None] == np.arange(len(layer.centres))
        both = self.chains.nearest(t, scenarios)[:, :, None] & own[:, None]
        return both.reshape(len(scenarios), -1)


def _columns_and_stages(memories: Sequence[Memory]) -> tuple[Array, Array]:
    return np.hstack([m.columns for m in memories]), np.hstack([m.known for m in memories])


def _centres(states: Array, nodes: int) -> Array:
    distinct, counts = np.unique(states, axis=0, return_counts=True)
    return cluster_means(distinct, counts, k_means(distinct, counts, nodes, starts=1))


def _nearest(states: Array, centres: Array) -> Array:
    # Measured from the centres' middle, so that a large mean costs the squares no digits.
    middle = centres.mean(axis=0)
    centres, found = centres - middle, np.empty(len(states), dtype=int)
    halves = np.square(centres).sum(axis=1) / 2
    for rows in chunks(len(states), len(centres)):
        found[rows] = np.argmin(halves - (states[rows] - middle) @ centres.T, axis=1)
    return found
