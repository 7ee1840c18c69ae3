"""A mixture of shifted normals, each with logistic tails along a direction of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from ....core.arrays import Array, chunks, inside
from . import logistic


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each field has a row for each component, which draws centre + scales × y.

    Along the unit vector `directions`, y is logistic with deviation `widths`. Across it, y is
    standard normal.
    """

    shares: Array
    centres: Array
    scales: Array
    directions: Array
    widths: Array

    @classmethod
    def around(cls, centres: Array, scales: Array | float = 1.0, width: float = 1.1) -> "Mixture":
        """Round components, each pointing away from the origin."""
        count, d = centres.shape
        radii = np.linalg.norm(centres, axis=1, keepdims=True)
        directions = np.where(radii > 0, centres / np.maximum(radii, 1e-300), np.eye(1, d))
        spread = np.ones((count, d)) * np.reshape(scales, (-1, 1))
        return cls(np.ones(count), centres, spread, directions, np.full(count, width))

    @classmethod
    def joined(cls, parts: Sequence["Mixture"]) -> "Mixture":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, rows: Array | slice) -> "Mixture":
        return Mixture(*(getattr(self, field.name)[rows] for field in fields(self)))

    def holding(self, total: float, proportions: Array | None = None) -> "Mixture":
        """The same components, with shares that sum to `total`."""
        parts = self.shares if proportions is None else proportions
        return replace(self, shares=total * parts / (parts.sum() or 1))

    def component_logs(self, z: Array) -> Array:
        """log(share × density / standard normal density), a column for each component."""
        precision, normals = self.scales**-2, self.directions / self.scales
        along = z @ normals.T - (self.centres * normals).sum(axis=1)
        with np.errstate(divide="ignore"):
            level = np.log(self.shares) - np.log(self.scales).sum(axis=1)
        level -= (self.centres**2 * precision).sum(axis=1) / 2
        normal = z**2 @ (1 - precision).T / 2 + z @ (self.centres * precision).T + level
        return normal + along**2 / 2 + logistic.log_density(along, self.widths)

    def log_weights(self, z: Array) -> Array:
        logs = np.empty(len(z))
        for rows in chunks(len(z), max(len(self), z.shape[1])):
            logs[rows] = -_log_sums(self.component_logs(z[rows]))
        return logs

    def weighted(self, u: Array) -> tuple[Array, Array]:
        """Points, and their log weights by Veach's power heuristic.

        A point that strays into another component's ground then counts for next to nothing. Such
        strays are too rare for the spread between sets to show what they add.
        """
        z, picked, logs = self.from_unit(u), self._picked(u)[0], np.empty(len(u))
        for rows in chunks(len(z), max(len(self), z.shape[1])):
            parts = self.component_logs(z[rows])
            logs[rows] = parts[np.arange(len(parts)), picked[rows]] - _log_sums(2 * parts)
        return z, logs

    def _picked(self, u: Array) -> tuple[Array, Array]:
        """The first coordinate picks the component, and then the place along its direction."""
        edges = np.concatenate([[0], np.cumsum(self.shares)])
        picked = np.searchsorted(edges[1:-1], u[:, 0], side="right")
        return picked, inside((u[:, 0] - edges[picked]) / self.shares[picked])

    def from_unit(self, u: Array) -> Array:
        (picked, place), y = self._picked(u), special.ndtri(u)
        y[:, 0] = self.widths[picked] * logistic.quantile(place)
        # A Householder reflection lays the first axis along the direction.
        mirrors = self.directions * np.where(self.directions[:, :1] < 0, -1, 1)
        mirrors[:, 0] += 1
        mirrors = (mirrors / np.sqrt(mirrors[:, :1]))[picked]
        y -= mirrors * np.einsum("nd,nd->n", y, mirrors)[:, None]
        return self.centres[picked] + self.scales[picked] * y


def _log_sums(logs: Array) -> Array:
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
