"""The pilot of `tilted`: it splits a cost into blocks, and fits a density to each."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse import csgraph

from ....core.arrays import Array, chunks
from ....core.results import record
from ...integrand import Integrand
from ...pointsets.sobol import sobol_on_axes
from .walk import Walk
from .widening import Widening

# Up to this many variables, Sobol points are even enough that no rotation is needed.
_FEW = 2


class Search(Protocol):
    """A density that learns from rounds of points. Costs and weights have a column a term."""

    #: Sobol's coordinate for each variable.
    axes: Array
    baseline: Array

    @property
    def settled(self) -> bool: ...

    @property
    def hits(self) -> Array:
        """For each term, the pilot points at which it left its baseline."""
        ...

    def draw(self, count: int, rng: Generator) -> Array: ...

    def learn(self, z: Array, values: Array) -> None: ...

    def weighted(self, u: Array) -> tuple[Array, Array]:
        """Points of the fitted density, in normal coordinates, and their log weights."""
        ...

    def directions(self, term: int) -> Array:
        """Where that term's density has gone, a row for each direction, the weightiest first."""
        ...

    def log_weights(self, z: Array) -> Array:
        """log(normal density / fitted density)."""
        ...

    def evidence(self) -> tuple[Array, Array]:
        """The pilot's costs, and log weights under which their sum is a mean."""
        ...


@dataclass(frozen=True, eq=False)
class Block:
    """A search over some `inputs`. `gather` adds the cost's terms into the search's own."""

    search: Search
    inputs: Array
    gather: sparse.csr_array


@record
class Trace:
    """Each round's points and their costs less the baseline, one final set and its weights, and the
    directions found. Points are in normal coordinates."""

    rounds: tuple[tuple[Array, Array], ...]
    final: Array
    weights: Array
    directions: Array


class Pilot:
    """All blocks learn from the same evaluations. Without `split`, the cost is a single term,
    and without `widen`, even a term of few variables is walked."""

    def __init__(
        self, integrand: Integrand, defensive: float, split: bool, widen: bool = True
    ) -> None:
        self.integrand, d = integrand, integrand.dimension
        self.split = split and integrand.terms is not None
        terms = integrand.terms.inputs if split and integrand.terms else [np.arange(d)]
        self.blocks = _blocks(terms, d, defensive, _FEW * widen)
        self.fixed = np.array([not len(inputs) for inputs in terms])
        self.rounds: list[tuple[Array, Array]] = []
        self.evaluations = 0

    @property
    def settled(self) -> bool:
        return all(block.search.settled for block in self.blocks)

    @property
    def walks(self) -> list[Walk]:
        return [block.search for block in self.blocks if isinstance(block.search, Walk)]

    def run_round(self, count: int, rng: Generator) -> None:
        z = np.zeros((count, self.integrand.dimension))
        for block in self.blocks:
            z[:, block.inputs] = block.search.draw(count, rng)
        self.evaluations += count
        values = self._terms(z)
        for block in self.blocks:
            block.search.learn(z[:, block.inputs], values @ block.gather)
        self.rounds.append((z, values))

    def points(self, count: int, rng: Generator) -> tuple[Array, list[Array]]:
        """One scrambled Sobol set, pushed through the fitted densities, and each block's weights."""
        z, weights = np.zeros((count, self.integrand.dimension)), []
        for block in self.blocks:
            unit = sobol_on_axes(count, block.search.axes, rng)
            z[:, block.inputs], logs = block.search.weighted(unit)
            weights.append(np.exp(logs))
        return z, weights

    def weighted_costs(self, z: Array, by_block: list[Array]) -> tuple[Array, Array]:
        """Values whose mean is the cost's, and the sums of each term's weights and their squares.

        Only what departs from the baseline is weighted, so a constant in the cost adds no error.
        """
        values = self._terms(z)
        total, sums = values[:, self.fixed].sum(axis=1), []
        for block, weights in zip(self.blocks, by_block, strict=True):
            baseline = block.search.baseline
            total += baseline.sum() + ((values @ block.gather - baseline) * weights).sum(axis=1)
            sums.append([weights.sum(axis=0), np.square(weights).sum(axis=0)])
        return total, np.hstack(sums)

    def traced(self, z: Array, by_block: list[Array]) -> Trace:
        """The run as the term that departs most from its baseline saw it, with one final set."""
        evidence = [(block.search.baseline, *block.search.evidence()) for block in self.blocks]
        sizes = [
            (np.abs(costs - base) * np.exp(logs)).sum(axis=0) for base, costs, logs in evidence
        ]
        if not sizes:
            return Trace((), z, np.ones(len(z)), z[:0])
        first = int(np.argmax([own.max() for own in sizes]))
        block, term = self.blocks[first], int(np.argmax(sizes[first]))
        own = block.search.directions(term)
        directions = np.zeros((len(own), self.integrand.dimension))
        directions[:, block.inputs] = own
        base = block.search.baseline[term]
        rounds = tuple((at, (costs @ block.gather)[:, term] - base) for at, costs in self.rounds)
        return Trace(rounds, z, by_block[first][:, term], directions)

    def _terms(self, z: Array) -> Array:
        if not self.split:
            return self.integrand.on_normal(z)[:, None]
        scenarios = self.integrand.distribution.from_normal
        parts = [self.integrand.by_term(scenarios(z[rows])) for rows in chunks(*z.shape)]
        return np.vstack(parts)


def _blocks(terms: list[Array], d: int, defensive: float, few: int) -> list[Block]:
    """Terms that share variables belong together. Where one of them holds most of many variables,
    they are walked as one. All others are widened, side by side."""
    sizes = np.array([len(inputs) for inputs in terms])
    places = (np.repeat(np.arange(len(terms)), sizes), np.concatenate(terms).astype(int))
    members = sparse.csr_array((np.ones(sizes.sum()), places), shape=(len(terms), d))
    graph = sparse.block_array([[None, members], [members.T, None]])
    labels = csgraph.connected_components(graph, directed=False)[1]
    of_term, of_input = labels[: len(terms)], labels[len(terms) :]
    blocks, widened = [], sizes > 0
    large = (sizes > few) & (2 * sizes > np.bincount(of_input, minlength=len(labels))[of_term])
    for label in np.unique(of_term[large]):
        inputs, own = np.flatnonzero(of_input == label), of_term == label
        gather = sparse.csr_array(own[:, None].astype(float))
        blocks.append(Block(Walk(len(inputs), defensive), inputs, gather))
        widened &= ~own
    if widened.any():
        rows = members[np.flatnonzero(widened)]
        inputs, gather = np.unique(rows.indices), sparse.csr_array(sparse.eye_array(len(terms)))
        blocks.append(Block(Widening(rows[:, inputs]), inputs, gather[:, widened]))
    return blocks
