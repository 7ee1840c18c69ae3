"""The density that the search fits: a mixture of shifted normals and tilted probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, chunks, inside
from ..base import PointSet
from . import logistic
from .inputs import Inputs

_ROWS = ("shares", "centres", "scales", "directions", "widths", "chances")


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array has a row for each component, within which the inputs are independent.

    The continuous inputs are centre + scales × y. Along the unit vector `directions`, y is logistic
    with deviation `widths`, and across it standard normal. The listed inputs' outcomes have the
    probabilities `chances`.
    """

    inputs: Inputs
    shares: Array
    centres: Array
    scales: Array
    directions: Array
    widths: Array
    chances: Array

    @classmethod
    def around(
        cls,
        inputs: Inputs,
        centre: Array | float = 0,
        scale: float = 1,
        chances: Array | None = None,
    ) -> "Mixture":
        """One round component, which points away from the origin."""
        centres = np.broadcast_to(centre, (1, inputs.d))[:, inputs.continuous].astype(float)
        radius = np.linalg.norm(centres)
        direction = centres / radius if radius else np.eye(*centres.shape)
        chances = inputs.chances if chances is None else chances
        scales = np.full(centres.shape, float(scale))
        return cls(inputs, np.ones(1), centres, scales, direction, np.array([1.1]), chances[None])

    @classmethod
    def joined(cls, parts: Sequence["Mixture"]) -> "Mixture":
        rows = (np.concatenate([getattr(part, name) for part in parts]) for name in _ROWS)
        return cls(parts[0].inputs, *rows)

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, rows: Array | slice) -> "Mixture":
        return Mixture(self.inputs, *(getattr(self, name)[rows] for name in _ROWS))

    def holding(self, total: float, proportions: Array | None = None) -> "Mixture":
        """The same components, with shares that sum to `total`."""
        parts = self.shares if proportions is None else proportions
        return replace(self, shares=total * parts / (parts.sum() or 1))

    @property
    def means(self) -> Array:
        """How far each component has moved each input: (components, inputs)."""
        inputs, means = self.inputs, np.zeros((len(self), self.inputs.d))
        means[:, inputs.continuous] = self.centres
        for row, chances in zip(means, self.chances, strict=True):
            for one, own in zip(inputs.listed, inputs.split(chances), strict=True):
                row[one.axis] = (own - one.outcomes.weights) @ one.places
        return means

    def distances(self, other: "Mixture") -> Array:
        """Squared distances of the centres from those of one component.

        For listed inputs it is 8 times Bhattacharyya's distance, which for normals is the same.
        """
        apart = np.square(self.centres - other.centres).sum(axis=1)
        if self.inputs.listed:
            overlaps = np.add.reduceat(np.sqrt(self.chances * other.chances), self.inputs.starts, 1)
            apart -= 8 * np.log(np.maximum(overlaps, 1e-300)).sum(axis=1)
        return apart

    def component_logs(self, z: Array) -> Array:
        """log(share × density / the inputs' own density): (points, components)."""
        inputs = self.inputs
        with np.errstate(divide="ignore"):
            logs = np.tile(np.log(self.shares), (len(z), 1))
        if inputs.listed:
            tilts = np.log(np.maximum(self.chances, 1e-300) / np.maximum(inputs.chances, 1e-300))
            logs += inputs.indicators(z) @ tilts.T
            z = z[:, inputs.continuous]
        if not len(inputs.continuous):
            return logs
        precision, normals = self.scales**-2, self.directions / self.scales
        along = z @ normals.T - (self.centres * normals).sum(axis=1)
        logs -= (np.log(self.scales) + self.centres**2 * precision / 2).sum(axis=1)
        logs += z**2 @ (1 - precision).T / 2 + z @ (self.centres * precision).T
        return logs + along**2 / 2 + logistic.log_density(along, self.widths)

    def log_weights(self, z: Array) -> Array:
        """log(the inputs' own density / the mixture's)."""
        logs = np.empty(len(z))
        for rows in chunks(len(z), max(len(self), z.shape[1])):
            logs[rows] = -_log_sums(self.component_logs(z[rows]))
        return logs

    def weighted(self, u: Array) -> tuple[Array, Array]:
        """Points, and their log weights by Veach's power heuristic.

        A point that strays into another component's region then counts for next to nothing. Such
        strays are too rare for the spread between sets to show what they add.
        """
        z, picked, logs = self.from_unit(u), self._picked(u)[0], np.empty(len(u))
        for rows in chunks(len(z), max(len(self), z.shape[1])):
            parts = self.component_logs(z[rows])
            logs[rows] = parts[np.arange(len(parts)), picked[rows]] - _log_sums(2 * parts)
        return z, logs

    def points(self, count: int, rng: Generator, points: PointSet) -> tuple[Array, Array]:
        """In normal coordinates, with their weights."""
        z = self.from_unit(points.points(count, self.inputs.d, rng))
        return z, np.exp(self.log_weights(z))

    def _picked(self, u: Array) -> tuple[Array, Array]:
        """The first coordinate picks the component, and is then stretched to (0, 1) again."""
        edges = np.concatenate([[0], np.cumsum(self.shares)])
        picked = np.searchsorted(edges[1:-1], u[:, 0], side="right")
        return picked, inside((u[:, 0] - edges[picked]) / self.shares[picked])

    def from_unit(self, u: Array) -> Array:
        inputs, (picked, first) = self.inputs, self._picked(u)
        u, z, count = np.column_stack([first, u[:, 1:]]), np.empty(u.shape), len(inputs.continuous)
        for k in np.unique(picked) if inputs.listed else ():
            rows = np.flatnonzero(picked == k)
            z[np.ix_(rows, inputs.listed_axes)] = inputs.drawn(self.chances[k], u[rows, count:])
        if count:
            y = special.ndtri(u[:, :count])
            y[:, 0] = self.widths[picked] * logistic.quantile(first)
            # A Householder reflection lays the first axis along the direction.
            mirrors = self.directions * np.where(self.directions[:, :1] < 0, -1, 1)
            mirrors[:, 0] += 1
            mirrors = (mirrors / np.sqrt(mirrors[:, :1]))[picked]
            y -= mirrors * np.einsum("nd,nd->n", y, mirrors)[:, None]
            z[:, inputs.continuous] = self.centres[picked] + self.scales[picked] * y
        return z


def _log_sums(logs: Array) -> Array:
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
