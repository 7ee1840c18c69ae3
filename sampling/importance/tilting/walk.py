"""The pilot for a cost of many variables: explore widely, then walk a mixture out to its tails."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ....core.arrays import Array
from ...pointsets.sobol import Sobol
from .fitting import Fit, border, clusters, distance, distinct, medians, refitted
from .mixture import Mixture

# The first round draws a third of its points at each of these scales.
_EXPLORING = np.array([1.0, 1.8, 2.6])
_WIDEST = 4.0
_PROBES = ((-5.0, 5.0), (-3.5, 3.5), (-6.5, 6.5))
# A point is unexplained if drawing it would add this many times the mean to the sum.
_SURPRISE = 30
_NEGLIGIBLE = 1e-3
_MOST_COMPONENTS = 64
_MOST_CLUSTERS = 8
_SEEDINGS = 3


class Walk:
    """The target is the normal density × |cost − baseline|, where the baseline is the median cost.

    All rounds are pooled, and weighted as one draw from the mixture of all their densities. Costly
    points that the mixture would hardly ever draw start new components.
    """

    def __init__(self, d: int, defensive: float) -> None:
        self.d, self.defensive, self.axes = d, defensive, np.arange(d)
        self.plain = Mixture.around(np.zeros((1, d)))
        self.fit = Fit(self.plain[:0], np.empty(0), np.empty(0), np.empty(0))
        self.rounds: list[tuple[int, Mixture]] = []
        self.z, self.values, self.pooled = np.empty((0, d)), np.empty(0), np.empty(0)
        self.probes, self.probed = np.empty((0, d)), np.empty(0)
        self.baseline, self.widest = np.zeros(1), float(_EXPLORING[-1])
        self.exploring, self.explored, self.seedings, self.walked = True, 0, 0, 0

    @property
    def settled(self) -> bool:
        arrived = (self.fit.powers == 1) | (self.fit.masses < 0.01)
        noise = self.d * self.fit.masses @ (1 / self.fit.sizes)
        return not self.exploring and self.walked >= 2 and bool(arrived.all() and noise < 0.25)

    @property
    def proposal(self) -> Mixture:
        return self._mixed(self.defensive, evenness=0.1)

    @property
    def hits(self) -> Array:
        return np.array([np.count_nonzero(distance(self.values, self.baseline))])

    def weighted(self, u: Array) -> tuple[Array, Array]:
        z, logs = self.proposal.weighted(u)
        return z, logs[:, None]

    @property
    def incomplete(self) -> bool:
        """Whether exploring met costly points that the components which have arrived would miss."""
        excess, logs = self._target()
        if not excess.any():
            return False
        mean, explored = float(np.exp(logs).sum()), slice(self.explored)
        arrived = self.fit.mixture[(self.fit.powers == 1) & (self.fit.masses > _NEGLIGIBLE)]
        mixture = Mixture.joined([arrived.holding(0.9), self.plain.holding(0.1)])
        # A cost that merely grows farther out is no other direction.
        costs = np.minimum(excess[explored], medians(excess[:, None], logs[:, None]))
        costly = costs > 0.1 * _SURPRISE * mean
        missed = costs * np.exp(mixture.log_weights(self.z[explored])) > _SURPRISE * mean
        # Where the cost is curved, a few of the far points are always missed.
        allowed = 0.015 if (arrived.scales == 1).all() else 0.06
        return bool(missed.sum() > allowed * costly.sum())

    def directions(self, term: int) -> Array:
        order = np.argsort(-self.fit.masses, kind="stable")
        return self.fit.mixture.centres[order[self.fit.masses[order] > 0.01]]

    def log_weights(self, z: Array) -> Array:
        return self.proposal.log_weights(z)[:, None]

    def evidence(self) -> tuple[Array, Array]:
        return self.values[:, None], self.pooled[:, None]

    def draw(self, count: int, rng: Generator) -> Array:
        origin, probes = np.zeros((1, self.d)), self.probes[:0]
        if not self.rounds:
            radii = np.ravel(_PROBES[: min(len(_PROBES), int(0.4 * count) // (2 * self.d))])
            self.probes = probes = np.kron(radii[:, None], np.eye(self.d))
            mixture = Mixture.around(origin.repeat(3, axis=0), _EXPLORING).holding(1)
        elif self.exploring:
            mixture = Mixture.around(origin, self.widest)
        else:
            mixture = self._mixed(0.05, evenness=0.7)
            mixture = replace(mixture, widths=np.maximum(mixture.widths, 1))
        self.rounds.append((count - len(probes), mixture))
        return np.vstack(
            [mixture.from_unit(Sobol().points(count - len(probes), self.d, rng)), probes]
        )

    def learn(self, z: Array, values: Array) -> None:
        fresh = self._pool(z, values[:, 0])
        self.explored = len(self.z) if self.exploring else self.explored
        excess, logs = self._target()
        if not excess.any():
            self.widest = min(self.widest + 0.7, _WIDEST)
            return
        if not self.exploring and len(self.fit.mixture):
            for _ in range(2):
                walkers = self.fit.mixture.holding(0.95, _evened(self.fit.masses, 0.7))
                step = refitted(walkers, self.plain.holding(0.05), self.z, excess, logs, fresh)
                self.fit = distinct(step)
            self.walked += 1
        if self.exploring or (self.walked == 2 and self.seedings < _SEEDINGS):
            self._seed(excess, logs)

    def _pool(self, z: Array, values: Array) -> Array:
        """Add a round. `pooled` is log(normal density / Σ points × density), over all rounds."""
        count, latest = self.rounds[-1]
        if count < len(z):
            self.probed = values[count:]
        z, first = z[:count], not len(self.z)
        before = np.logaddexp(-self.pooled, math.log(count) - latest.log_weights(self.z))
        now = np.logaddexp.reduce([math.log(n) - q.log_weights(z) for n, q in self.rounds])
        self.z, self.values = np.vstack([self.z, z]), np.append(self.values, values[:count])
        self.pooled = -np.append(before, now)
        if first:
            self.baseline = medians(self.values[:, None], self.pooled[:, None])
        return np.arange(len(self.z)) >= len(self.z) - count

    def _target(self) -> tuple[Array, Array]:
        """Each point's excess, and the logarithm of its part in the mean excess."""
        excess = distance(self.values, self.baseline)
        with np.errstate(divide="ignore"):
            return excess, np.log(excess) + self.pooled

    def _seed(self, excess: Array, logs: Array) -> None:
        """Start components where the cost is large and the mixture thin."""
        mean, proposal = float(np.exp(logs).sum()), self._mixed(0.1, evenness=0.1)
        unexplained = np.flatnonzero(
            excess * np.exp(proposal.log_weights(self.z)) > _SURPRISE * mean
        )
        if self.exploring and 0 < len(unexplained) < 2 * self.d and len(self.rounds) < 3:
            self.widest = min(self.widest + 0.4, _WIDEST)
            return
        centres = self._along_axes(proposal, mean)
        if self.exploring:
            centres += self._either_side(logs)
        likeliest = unexplained[np.argsort(-logs[unexplained])][: _MOST_CLUSTERS * (8 + self.d)]
        hit = excess > 0
        normal = border(self.z[~hit], self.z[hit], excess[hit]) if self.exploring else None
        if normal is not None:  # Clusters would only split this one direction into noisy parts.
            centres = [normal * np.quantile(self.z[hit] @ normal, 0.1)]
        elif len(likeliest) >= 3:
            count = int(np.clip(len(likeliest) / (3 + self.d / 3), 1, _MOST_CLUSTERS))
            centres += [c.mean(axis=0) for c in clusters(self.z[likeliest], count) if len(c) >= 3]
        self.exploring, self.seedings = False, self.seedings + 1
        if centres := centres[: _MOST_COMPONENTS - len(self.fit.mixture)]:
            fit, new = self.fit, np.zeros(len(centres))
            self.walked = 0
            self.fit = Fit(
                Mixture.joined([fit.mixture, Mixture.around(np.array(centres))]),
                np.append(fit.masses, new),
                np.append(fit.sizes, new + 1),
                np.append(fit.powers, new),
            )

    def _along_axes(self, proposal: Mixture, mean: float) -> list[Array]:
        """Where one variable alone makes the cost large, as one huge claim does."""
        if not len(self.probes):
            return []
        excess, radii = distance(self.probed, self.baseline), np.abs(self.probes).max(axis=1)
        surprising = excess * np.exp(proposal.log_weights(self.probes)) > _SURPRISE * mean
        # The cost may set in anywhere since the probe before, which is 1.5 nearer.
        masses = (surprising * excess * special.ndtr(1.5 - radii)).reshape(-1, 2 * self.d)
        best = np.argmax(masses, axis=0) * 2 * self.d + np.arange(2 * self.d)
        best = best[np.argsort(-masses.ravel()[best], kind="stable")]
        best = best[masses.ravel()[best] > _NEGLIGIBLE * max(mean, masses.max())]
        return list(self.probes[best] * (1 - 0.5 / radii[best, None]))

    def _either_side(self, logs: Array) -> list[Array]:
        """The mean of the points above the baseline, and of those below, where there are enough."""
        centres = []
        for side in (self.values > self.baseline, self.values < self.baseline):
            if np.isfinite(logs[side]).any():
                weights = special.softmax(logs[side])
                if weights @ weights < 1 / 4:
                    centres.append(weights @ self.z[side])
        return centres

    def _mixed(self, defensive: float, evenness: float) -> Mixture:
        fit = self.fit
        if not len(fit.mixture):
            return self.plain
        # The plain component also keeps whatever weight no other has claimed.
        plain = defensive
        if fit.masses.any():
            plain = max(defensive, (1 - evenness) * (1 - fit.masses.sum()))
        # Along the main direction, its points too are evenly spread.
        aligned = replace(self.plain, directions=fit.mixture.directions[[np.argmax(fit.masses)]])
        walkers = fit.mixture.holding(1 - plain, _evened(fit.masses, evenness))
        return Mixture.joined([walkers, aligned.holding(plain)])


def _evened(masses: Array, evenness: float) -> Array:
    return (1 - evenness) * masses / (masses.sum() or 1) + evenness / len(masses)
