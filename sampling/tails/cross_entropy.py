"""The density for a cost of many inputs, by the cross-entropy method with a mixture.

The target is the inputs' density × |cost − baseline|, where the baseline is the median cost
(Rubinstein and Kroese, The cross-entropy method, 2004). All rounds are pooled, and weighted as one
draw from the mixture of their densities (Cornuet, Marin, Mira and Robert, Adaptive multiple
importance sampling, 2012).

In many inputs a far point weighs next to nothing, whatever the chance of the region that it lies
in. So a large loss is never judged by its weight: a component is started there and follows it.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from .exploration import Round, along_axes, exploring
from .fitting import LEVEL_RATIO, Fit, distinct, refitted
from .inputs import Inputs
from .mixture import Mixture
from .starts import from_axes, from_clusters, from_either_side, from_regression
from .weights import distance, with_baseline

#: A point is unexplained if drawing it would add this many times the mean excess to the sum.
SURPRISE = 30
# Where a loss is curved, some far points stay unexplained. The first components that start from
# such points take the main regions, and a second start shows whether any other is left.
_FOLLOWED = 2
# New components get so many rounds to move before any more are started.
_ROUNDS_A_START = 2
# Beyond this many, a round gives each too few points to fit it.
_MOST_COMPONENTS = 64
# A component with less of the weight than this need not converge.
_MINOR = 0.01
# The share of a narrow component's points that its wide copy gets.
_TWIN = 0.3


class CrossEntropy:
    """`z` holds the drawn points, and `pooled` their log weights, whose sum is about 1."""

    def __init__(self, inputs: Inputs, defensive: float) -> None:
        self.inputs, self.defensive, self.axes = inputs, defensive, np.arange(inputs.d)
        self.plain = Mixture.around(inputs)
        self.fit = Fit(self.plain[:0], *np.empty((4, 0)))
        self.rounds: list[Round] = []
        self.z, self.values, self.pooled = np.empty((0, inputs.d)), np.empty(0), np.empty(0)
        self.probes, self.probed, self.baseline = self.z, np.empty(0), np.zeros(1)
        #: For each exploring point, how many times components were started while it was unexplained.
        self.followed = np.empty(0, dtype=int)
        self.exploring, self.starts, self.since_start = True, 0, 0

    @property
    def settled(self) -> bool:
        """Whether more rounds would add little."""
        fit = self.fit
        noise = self.inputs.d * fit.masses @ (1 / fit.sizes)
        converged = ((fit.powers == 1) | (fit.masses < _MINOR)).all() and noise < 0.25
        started = not self.exploring and self.since_start >= _ROUNDS_A_START
        return bool(started and converged and not self.lost().any())

    @property
    def proposal(self) -> Mixture:
        return self._mixed(self.defensive, 0.1 * np.ones(len(self.fit.masses)))

    @property
    def hits(self) -> Array:
        return np.array([np.count_nonzero(self.excess)])

    @property
    def excess(self) -> Array:
        return distance(self.values, self.baseline)

    @property
    def mean_excess(self) -> float:
        return float(self.excess @ np.exp(self.pooled))

    def rare_share(self, power: int = 1) -> float:
        """The part that large losses have in the mean of the excess to this power."""
        parts = self.excess**power * np.exp(self.pooled)
        return float(parts[self.excess > SURPRISE * self.mean_excess].sum() / (parts.sum() or 1))

    def lost(self) -> Array:
        """Marks the large losses, among the probes and then `z`, whose chance is not yet known."""
        pending = np.append(np.zeros(len(self.probes), dtype=bool), self._pending())
        return pending | self._unmatched()

    def _unmatched(self) -> Array:
        """Exploring points with a size of loss that no component has met again."""
        excess = distance(np.append(self.probed, self.values), self.baseline)
        large = excess > SURPRISE * self.mean_excess
        later = excess[len(self.probes) + len(self.followed) :].max(initial=0)
        # A cost that merely grows reaches its far values in small steps from those met later.
        sizes = np.sort(np.append(excess[large], later))
        steps = np.flatnonzero((sizes[1:] > LEVEL_RATIO**2 * sizes[:-1]) & (sizes[1:] > later))
        return large & (excess >= sizes[steps[0] + 1]) if len(steps) else np.zeros_like(large)

    def _pending(self) -> Array:
        """Large losses that no converged component covers, and that are still being followed."""
        converged = self.fit.powers == 1
        pending = np.zeros(len(self.z), dtype=bool)
        pending[: len(self.followed)] = self.followed < _FOLLOWED
        if not converged.all():
            latest = slice(len(self.z) - len(self.rounds[-1].z), None)
            pending[latest] |= ~converged[self.fit.mixture.component_logs(self.z[latest]).argmax(1)]
            pending[: len(self.followed)] |= self.since_start == 0
        return pending & self._unexplained(self._converged())

    def _converged(self) -> Mixture:
        converged = _with_twins(self.fit.mixture[self.fit.powers == 1].holding(0.9))
        return Mixture.joined([converged, self.plain.holding(0.1)])

    def weighted(self, u: Array) -> tuple[Array, Array]:
        z, logs = self.proposal.weighted(u)
        return z, logs[:, None]

    def directions(self, term: int) -> Array:
        order = np.argsort(-self.fit.masses, kind="stable")
        return self.fit.mixture[order[self.fit.masses[order] > _MINOR]].means

    def evidence(self) -> tuple[Array, Array]:
        return self.values[:, None], self.pooled[:, None]

    def draw(self, count: int, rng: Generator) -> Array:
        """The next round. The very first opens with probes along the axes, which have no weight."""
        probes = self.probes[:0]
        if not self.rounds:
            self.probes = probes = along_axes(self.inputs, count)
        if self.exploring:
            latest = exploring(self.inputs, count - len(probes), rng)
            self.followed = np.append(self.followed, np.zeros(len(latest.z), dtype=int))
        else:
            mixture = self._searching()
            latest = Round.of(replace(mixture, widths=np.maximum(mixture.widths, 1)), count, rng)
        self.rounds.append(latest)
        before = np.logaddexp(-self.pooled, latest.log_visits(self.z))
        now = np.logaddexp.reduce([earlier.log_visits(latest.z) for earlier in self.rounds])
        self.z, self.pooled = np.vstack([self.z, latest.z]), -np.append(before, now)
        return np.vstack([probes, latest.z])

    def learn(self, values: Array, anew: bool = False, costs: Array | None = None) -> None:
        """As `search.Density` says. If the values are the tail of some `costs`, those guide the fit."""
        before = self.excess
        probed, drawn = np.split(values, [len(self.probes)])
        self.baseline, drawn = with_baseline(drawn, self.pooled[:, None])
        self.values = drawn[:, 0]
        self.probed = np.where(np.isfinite(probed), probed, self.baseline)[:, 0]
        excess = self.excess
        costs = None if costs is None else costs[len(self.probes) :]
        fresh = np.arange(len(self.z)) >= len(self.z) - len(self.rounds[-1].z)
        if anew:
            # Another decision may have new losses, and smaller ones where the components are.
            self.followed[(excess > LEVEL_RATIO * before)[: len(self.followed)]] = 0
            levels = np.minimum(self.fit.levels, excess[fresh].max() / LEVEL_RATIO**2)
            self.fit = replace(self.fit, levels=levels)
        if not excess.any() and not distance(self.probed, self.baseline).any():
            return
        with np.errstate(divide="ignore"):
            logs = np.log(excess) + self.pooled
        if len(self.fit.mixture) and excess.any():
            for _ in range(2):
                drawn, uncovered = self._searching(fixed=0.05), self._unexplained(self._converged())
                self.fit = distinct(
                    refitted(self.fit, drawn, self.z, excess, logs, fresh, uncovered, costs)
                )
        self.since_start += not anew
        if costs is not None and self.exploring and not len(self.fit.mixture):
            for start in from_regression(self.inputs, self.z, costs, excess, logs):
                self.fit, self.since_start = self.fit.extended(*start), 0
        if self.exploring or self.since_start >= _ROUNDS_A_START:
            self._start_components(excess, logs)

    def _unexplained(self, mixture: Mixture) -> Array:
        ratios = np.exp(np.minimum(mixture.log_weights(self.z), 0))
        return self.excess * ratios > SURPRISE * self.mean_excess

    def _start_components(self, excess: Array, logs: Array) -> None:
        inputs, mean = self.inputs, self.mean_excess
        mixture = self._searching(fixed=0.1)
        unexplained = self._unexplained(mixture)
        few = 0 < unexplained.sum() < inputs.d
        if self.exploring and few and len(self.rounds) == 1 and not len(self.fit.mixture):
            return
        explored = slice(len(self.followed))
        unexplained[explored] &= self.followed < _FOLLOWED
        # A later point has a weight that can be believed.
        unexplained[explored.stop :] &= np.exp(logs[explored.stop :]) > _MINOR * mean
        probed = distance(self.probed, self.baseline)
        probed *= probed * np.exp(np.minimum(mixture.log_weights(self.probes), 0)) > SURPRISE * mean
        starts = list(from_clusters(inputs, self.z, excess, logs, np.flatnonzero(unexplained)))
        if self.exploring:
            starts += from_either_side(inputs, self.z, self.values - self.baseline, logs)
        if self.starts < _FOLLOWED:
            starts += from_axes(inputs, self.probes, probed, mean)
        for component, level in starts[: _MOST_COMPONENTS - len(self.fit.mixture)]:
            self.fit, self.since_start = self.fit.extended(component, level), 0
        self.followed += self._unexplained(self._converged())[explored]
        self.exploring, self.starts = False, self.starts + 1

    def _searching(self, fixed: float | None = None) -> Mixture:
        """The density of a round, in which components that have not converged get the most.

        With `fixed`, it is just the fit's components and then a plain one of that share, as EM needs.
        """
        even = np.where(self.fit.powers == 1, 1.0, 3.0)
        even *= 0.7 / (even.mean() if len(even) else 1)
        if fixed is None:
            return self._mixed(0.05, even)
        moving = self.fit.mixture.holding(1 - fixed, _evened(self.fit.masses, even))
        return Mixture.joined([moving, self.plain.holding(fixed if len(moving) else 1)])

    def _mixed(self, defensive: float, evenness: Array) -> Mixture:
        fit = self.fit
        if not len(fit.mixture):
            return self.plain
        # The plain component also keeps whatever weight no other has claimed.
        plain = defensive
        if fit.masses.any():
            plain = max(defensive, (1 - evenness.mean()) * (1 - fit.masses.sum()))
        # Along the main direction, its points too are evenly spread.
        aligned = replace(self.plain, directions=fit.mixture.directions[[np.argmax(fit.masses)]])
        moving = fit.mixture.holding(1 - plain, _evened(fit.masses, evenness))
        return Mixture.joined([_with_twins(moving), aligned.holding(plain)])


def _with_twins(mixture: Mixture) -> Mixture:
    """A component that is narrower than the normal shares its points with a copy that is not, so
    that no weight is more than a few times what it would be without the narrowing."""
    narrow = np.asarray((mixture.scales < 1).any(axis=1))
    twins = mixture[narrow]
    twins = replace(twins, shares=_TWIN * twins.shares, scales=np.maximum(twins.scales, 1))
    return Mixture.joined([replace(mixture, shares=mixture.shares * (1 - _TWIN * narrow)), twins])


def _evened(masses: Array, evenness: Array) -> Array:
    """Shares that follow the masses, but for the part `evenness.mean()`."""
    count = max(1, len(masses))
    return (1 - evenness.sum() / count) * masses / (masses.sum() or 1) + evenness / count
