"""The search of a cost's tails: rounds of points, and the densities that are fitted to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse import csgraph

from ...core.arrays import Array, chunks, power_of_two_below
from ...core.results import record
from ..integrand import Integrand
from ..pointsets.sobol import sobol_on_axes
from ..problem import Focus
from .cross_entropy import SURPRISE, CrossEntropy
from .inputs import Inputs
from .weights import distance
from .widening import Widening

#: The least share of the points that is left at the centre.
DEFENSIVE = 0.1
# Up to this many variables, Sobol points are even enough that no rotation is needed.
_FEW = 2
_LARGEST_ROUND = 2048
_MOST_ROUNDS = 20


class Density(Protocol):
    """It learns from rounds of points. Costs and weights have a column for each term."""

    #: Sobol's coordinate for each variable.
    axes: Array
    baseline: Array

    @property
    def settled(self) -> bool: ...

    @property
    def hits(self) -> Array:
        """For each term, the points at which it left its baseline."""
        ...

    def draw(self, count: int, rng: Generator) -> Array: ...

    def learn(self, values: Array, anew: bool = False) -> None:
        """From the costs of all points so far. `anew` says that they are another decision's."""
        ...

    def weighted(self, u: Array) -> tuple[Array, Array]:
        """Points of the fitted density, in normal coordinates, and their log weights."""
        ...

    def directions(self, term: int) -> Array:
        """Where that term's density has gone, a row for each direction, the weightiest first."""
        ...

    def evidence(self) -> tuple[Array, Array]:
        """The costs that were met, and log weights under which their sum is a mean."""
        ...


@dataclass(frozen=True, eq=False)
class Block:
    """A density of some `inputs`. `gather` adds the cost's terms into the density's own."""

    density: Density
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


class TailSearch:
    """`z` holds all points so far, and `costs` their terms, which are not finite where they fail.

    With `split`, a cost that is a sum of terms gets a density for each block of them, and all learn
    from the same evaluations. With `focus`, the density follows a function of the cost.
    """

    def __init__(
        self,
        integrand: Integrand,
        defensive: float = DEFENSIVE,
        *,
        split: bool = False,
        focus: Focus | None = None,
    ) -> None:
        self.integrand, self.focus, d = integrand, focus, integrand.dimension
        self.inputs = Inputs.of(integrand.distribution)
        self.split = split and integrand.terms is not None
        terms = integrand.terms.inputs if split and integrand.terms else [np.arange(d)]
        self.blocks = _blocks(terms, self.inputs, defensive, _FEW * split)
        self.fixed = np.array([not len(inputs) for inputs in terms])
        self.z, self.costs = np.empty((0, d)), np.empty((0, len(terms)))
        self.sizes: list[int] = []

    @property
    def evaluations(self) -> int:
        return len(self.z)

    @property
    def settled(self) -> bool:
        return all(block.density.settled for block in self.blocks)

    @property
    def mixtures(self) -> list[CrossEntropy]:
        return [b.density for b in self.blocks if isinstance(b.density, CrossEntropy)]

    @property
    def joint(self) -> CrossEntropy:
        """The one density of a search that is not split."""
        return self.mixtures[0]

    @property
    def incomplete(self) -> bool:
        """Whether a large loss has been met that the densities may not cover."""
        return any(mixture.lost().any() for mixture in self.mixtures)

    @property
    def weights(self) -> Array:
        """Of each point in `z`, such that they sum to about 1. For a cost that is one term."""
        logs = self.blocks[0].density.evidence()[1][:, 0]
        return np.append(np.zeros(len(self.z) - len(logs)), np.exp(logs))

    @property
    def failed(self) -> Array:
        """Marks the points in `z` at which the cost has no value."""
        return ~np.isfinite(self.costs.sum(axis=1))

    @property
    def usual_round(self) -> int:
        """The size of a later round, where no budget sets one."""
        return round_size(min(max(128, 12 * self.inputs.d), 1024), self.inputs.d)

    def likeliest(self, marked: Array) -> Array:
        """Of the marked points in `z`, the one nearest to the origin."""
        z = self.z[marked]
        return z[np.argmin(np.square(z).sum(axis=1))]

    def chance_of(self, marked: Array) -> float:
        """Of the region that some points in `z` stand for, by the term that makes it the largest."""
        logs = [block.density.evidence()[1] for block in self.blocks]
        return max(float(np.exp(own[marked[-len(own) :]]).sum(axis=0).max()) for own in logs)

    def kinds(self) -> tuple[Array, Array]:
        """Marks the exploring points in `z`, and the large losses, whose weights can be believed
        once the search is complete. For a cost that is one term."""
        found = self.joint
        explored = np.arange(len(self.z)) < len(found.probes) + len(found.followed)
        large = distance(np.append(found.probed, found.values), found.baseline)
        large = large > SURPRISE * found.mean_excess
        large[len(found.probes) :][: len(found.followed)] |= found.followed > 0
        return explored, large

    def run_round(self, count: int, rng: Generator) -> None:
        z = np.zeros((count, self.integrand.dimension))
        for block in self.blocks:
            z[:, block.inputs] = block.density.draw(count, rng)
        self.z, self.costs = np.vstack([self.z, z]), np.vstack([self.costs, self.attempted(z)])
        self.sizes.append(count)
        self._learn(anew=False)

    def advance(
        self, count: int, most: int, rng: Generator, until: Callable[[], bool] | None = None
    ) -> None:
        """More rounds of `count`, until the search has settled or would pass `most` evaluations."""
        for _ in range(_MOST_ROUNDS):
            if self.evaluations + count > most or (until() if until else self.settled):
                break
            self.run_round(count, rng)

    def follow_losses(self, count: int, most: int, rng: Generator) -> None:
        """Only as many rounds as it takes to learn what the large losses amount to."""
        self.advance(count, most, rng, until=lambda: not self.incomplete)

    def retarget(self, integrand: Integrand) -> None:
        """Go on with another cost of the same inputs, such as a better decision's."""
        self.integrand = integrand
        self.costs = self.attempted(self.z)
        self._learn(anew=True)

    def _learn(self, anew: bool) -> None:
        values = np.where(np.isfinite(self.costs), self.costs, np.nan)
        if self.focus and (known := ~np.isnan(values[:, 0])).any():
            costs = np.where(known, values[:, 0], np.median(values[known, 0]))
            values[known, 0] = self.focus(values[known, 0], self.weights[known])
            return self.joint.learn(values, anew, costs)
        for block in self.blocks:
            block.density.learn(values @ block.gather, anew)

    def attempted(self, z: Array) -> Array:
        """The cost's terms, as columns. They are not finite where the cost has no value."""
        scenarios, parts = self.integrand.distribution.from_normal, []
        for rows in chunks(len(z), len(self.integrand.distribution.names)):
            with np.errstate(all="ignore"):
                parts.append(self.integrand.attempted(scenarios(z[rows]), by_term=self.split))
        return np.concatenate(parts).reshape(len(z), -1)

    def points(self, count: int, rng: Generator) -> tuple[Array, list[Array]]:
        """One scrambled Sobol set, pushed through the fitted densities, and each block's weights."""
        z, weights = np.zeros((count, self.integrand.dimension)), []
        for block in self.blocks:
            unit = sobol_on_axes(count, block.density.axes, rng)
            z[:, block.inputs], logs = block.density.weighted(unit)
            weights.append(np.exp(logs))
        return z, weights

    def weighted_costs(self, costs: Array, by_block: list[Array]) -> Array:
        """Values whose mean is the cost's, from its terms. One that has no value counts as usual.

        Only what departs from the baseline is weighted, so a constant in the cost adds no error.
        """
        known = np.isfinite(costs.sum(axis=1))
        costs = np.where(known[:, None], costs, costs[np.argmax(known)])
        total = costs[:, self.fixed].sum(axis=1)
        for block, weights in zip(self.blocks, by_block, strict=True):
            baseline = block.density.baseline
            departures = ((costs @ block.gather - baseline) * weights).sum(axis=1)
            total += baseline.sum() + np.where(known, departures, 0)
        return total

    def traced(self, z: Array, by_block: list[Array]) -> Trace:
        """The run as the term that departs most from its baseline saw it, with one final set."""
        evidence = [(block.density.baseline, *block.density.evidence()) for block in self.blocks]
        sizes = [
            (np.abs(costs - base) * np.exp(logs)).sum(axis=0) for base, costs, logs in evidence
        ]
        if not sizes:
            return Trace((), z, np.ones(len(z)), z[:0])
        first = int(np.argmax([own.max() for own in sizes]))
        block, term = self.blocks[first], int(np.argmax(sizes[first]))
        own = block.density.directions(term)
        directions = np.zeros((len(own), self.integrand.dimension))
        directions[:, block.inputs] = own
        departures = (self.costs @ block.gather)[:, term] - block.density.baseline[term]
        departures, ends = np.where(np.isfinite(departures), departures, 0), np.cumsum(self.sizes)
        rounds = zip(np.split(self.z, ends[:-1]), np.split(departures, ends[:-1]), strict=True)
        return Trace(tuple(rounds), z, by_block[first][:, term], directions)


def round_size(wanted: float, d: int) -> int:
    """A power of two. Beyond a size that fits d inputs well, more rounds are worth more."""
    return power_of_two_below(min(wanted, max(_LARGEST_ROUND, 32 * d)))


def _blocks(terms: list[Array], inputs: Inputs, defensive: float, few: int) -> list[Block]:
    """Terms that share variables belong together. Where one of them holds most of many variables,
    or an input that widening cannot serve, they get one mixture. All others are widened."""
    sizes, d = np.array([len(own) for own in terms]), inputs.d
    places = (np.repeat(np.arange(len(terms)), sizes), np.concatenate(terms).astype(int))
    members = sparse.csr_array((np.ones(sizes.sum()), places), shape=(len(terms), d))
    graph = sparse.block_array([[None, members], [members.T, None]])
    labels = csgraph.connected_components(graph, directed=False)[1]
    of_term, of_input = labels[: len(terms)], labels[len(terms) :]
    blocks, widened = [], sizes > 0
    large = (sizes > few) & (2 * sizes > np.bincount(of_input, minlength=len(labels))[of_term])
    large |= members[:, [one.axis for one in inputs.listed if not one.regular]].sum(axis=1) > 0
    for label in np.unique(of_term[large]):
        axes, own = np.flatnonzero(of_input == label), of_term == label
        gather = sparse.csr_array(own[:, None].astype(float))
        blocks.append(Block(CrossEntropy(inputs.only(axes), defensive), axes, gather))
        widened &= ~own
    if widened.any():
        rows = members[np.flatnonzero(widened)]
        axes, gather = np.unique(rows.indices), sparse.csr_array(sparse.eye_array(len(terms)))
        blocks.append(Block(Widening(rows[:, axes]), axes, gather[:, widened]))
    return blocks
