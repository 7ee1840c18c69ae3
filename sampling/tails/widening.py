"""The density for terms of a few variables each: every variable gets a wide density of its own."""

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ...core.arrays import Array
from ..pointsets.sobol import sobol_on_axes
from . import logistic
from .weights import distance, tempered, with_baseline

_ENOUGH = 16
_WIDEST = 4.0


class Widening:
    """The variables stay independent, so a term's weight needs only the variables in that term.

    `members` has a row for each term, which marks its variables.
    """

    def __init__(self, members: sparse.csr_array) -> None:
        self.members, self.axes = members, _colours(members)
        count, d = len(members.indptr) - 1, len(self.axes)
        # Weights multiply over a term's variables, so the more there are, the less each may widen.
        sizes, largest = np.diff(members.indptr), np.ones(d)
        np.maximum.at(largest, members.indices, sizes.repeat(sizes))
        self.slack = np.minimum(1, 2 / largest)
        self.centres, self.widths = np.zeros(d), 1 + 1.2 * self.slack
        self.rounds: list[tuple[int, Array, Array]] = []
        self.z, self.values = np.empty((0, d)), np.empty((0, count))
        self.pooled, self.baseline = np.empty((0, count)), np.zeros(count)
        self.settled = False

    @property
    def hits(self) -> Array:
        return np.count_nonzero(distance(self.values, self.baseline), axis=0)

    @property
    def efficiency(self) -> float:
        """The share of its points that would in effect carry the worst term's mean excess."""
        parts = distance(self.values, self.baseline) * np.exp(self.pooled)
        ratios = np.exp(self._log_weights(self.z, self.centres, self.widths))
        squares = (parts * distance(self.values, self.baseline) * ratios).sum(axis=0)
        return float((parts.sum(axis=0) ** 2 / np.maximum(squares, 1e-300)).min())

    def from_unit(self, u: Array) -> Array:
        return self.centres + self.widths * logistic.quantile(u)

    def weighted(self, u: Array) -> tuple[Array, Array]:
        z = self.from_unit(u)
        return z, self._log_weights(z, self.centres, self.widths)

    def directions(self, term: int) -> Array:
        own = self.members.indices[self.members.indptr[term] : self.members.indptr[term + 1]]
        own = own[np.argsort(-np.abs(self.centres[own]), kind="stable")]
        return (np.arange(len(self.axes)) == own[:, None]) * (self.centres + 1e-9)

    def evidence(self) -> tuple[Array, Array]:
        return self.values, self.pooled

    def draw(self, count: int, rng: Generator) -> Array:
        self.rounds.append((count, self.centres, self.widths))
        z = self.from_unit(sobol_on_axes(count, self.axes, rng))
        self.z = np.vstack([self.z, z])
        densities = [math.log(n) - self._log_weights(self.z, *q) for n, *q in self.rounds]
        self.pooled = -np.logaddexp.reduce(densities)
        return z

    def learn(self, values: Array, anew: bool = False) -> None:
        self.baseline, self.values = with_baseline(values, self.pooled)
        parts = (distance(self.values, self.baseline) * np.exp(self.pooled)) @ self.members
        hit = parts > 0
        wanted = np.minimum(_ENOUGH, hit.sum(axis=0) / 2)
        weights, powers = tempered(hit, np.log(np.where(hit, parts, 1)), wanted)
        means, noise = (weights * self.z).sum(axis=0), np.square(weights).sum(axis=0)
        variances = (weights * (self.z - means) ** 2).sum(axis=0)
        centres = means * np.maximum(1 - noise * variances / np.maximum(means**2, 1e-12), 0)
        # A far centre keeps the bulk of the distribution within reach, as a defensive share would.
        least = np.maximum(1, self.slack * np.abs(centres) / 3)
        widths = np.maximum(np.sqrt(variances), least) * (1 + 0.4 * self.slack)
        found = hit.sum(axis=0) >= 4
        searching = np.minimum(self.widths * (1 + 0.4 * self.slack), _WIDEST)
        self.centres, self.widths = np.where(found, centres, 0), np.where(found, widths, searching)
        arrived = (powers == 1) & (hit.sum(axis=0) >= 2 * _ENOUGH)
        self.settled = len(self.rounds) > 1 and bool(arrived[hit.any(axis=0)].all() and hit.any())

    def _log_weights(self, z: Array, centres: Array, widths: Array) -> Array:
        return (-z * z / 2 - logistic.log_density(z - centres, widths)) @ self.members.T


def _colours(members: sparse.csr_array) -> Array:
    """A Sobol coordinate for each variable. Only those that meet in a term need different ones."""
    meets = sparse.csr_array(members.T @ members)
    colours = np.full(len(meets.indptr) - 1, -1)
    for j in range(len(colours)):
        taken = set(colours[meets.indices[meets.indptr[j] : meets.indptr[j + 1]]].tolist())
        colours[j] = min(set(range(len(taken) + 1)) - taken)
    return colours
