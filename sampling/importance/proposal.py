"""The density that importance sampling draws from: a KDE of the chains, and a Student-t."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special, stats

from ...core.arrays import Array
from .chains import BOX, Chains
from .kde import KDE
from .mixing import effective_draws

_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class Student:
    """A multivariate Student-t. Its tails outlast any normal's, which bounds the weights."""

    centre: Array
    root: Array

    @classmethod
    def fitted(cls, chains: Chains) -> "Student":
        """The chains' moments, each pulled to the standard normal's as far as it is mere noise.

        Without that, the errors of many coordinates multiply into useless weights.
        """
        d = chains.states.shape[-1]
        if not chains.found_cost:
            return cls(np.zeros(d), np.eye(d))
        states, draws = chains.kept.reshape(-1, d), effective_draws(chains.kept)
        spread = np.maximum(states.std(axis=0), 0.05)
        centre = _shrunk(states.mean(axis=0), np.maximum(spread, 1) ** 2 / draws)
        scale = np.exp(_shrunk(np.log(spread), 1 / draws))
        trust = draws.min() / (draws.min() + 5 * d * d)
        standard = (states - states.mean(axis=0)) / spread
        correlation = trust * standard.T @ standard / len(states)
        np.fill_diagonal(correlation, 1)
        return cls(centre, scale[:, None] * np.linalg.cholesky(correlation))

    def log_density(self, z: Array) -> Array:
        standard = np.linalg.solve(self.root, (z - self.centre).T).T
        unit = stats.multivariate_t(np.zeros(len(self.centre)), df=_FREEDOM)
        return np.atleast_1d(unit.logpdf(standard)) - np.log(np.diag(self.root)).sum()

    def draw(self, n: int, rng: Generator) -> Array:
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (n, 1)))
        return self.centre + stretch * rng.standard_normal((n, len(self.centre))) @ self.root.T

    def from_unit(self, u: Array) -> Array:
        standard, squares = np.empty(u.shape), np.full(len(u), float(_FREEDOM))
        for j in range(u.shape[1]):
            freedom = _FREEDOM + j
            standard[:, j] = special.stdtrit(freedom, u[:, j]) * np.sqrt(squares / freedom)
            squares += standard[:, j] ** 2
        return self.centre + standard @ self.root.T


def _shrunk(estimates: Array, variances: Array) -> Array:
    """James and Stein's pull towards 0, lifted for any estimate that stands well clear of noise."""
    squares = np.maximum(estimates**2 / variances, 1e-12)
    together = 1 - len(squares) / squares.sum()
    alone = 1 - (2 + 2 * math.log(len(squares))) / squares
    return estimates * np.maximum(np.maximum(together, alone), 0)


class BoxedKDE(KDE):
    """A KDE fitted after the logit transform, so that all its mass stays inside the box."""

    def __init__(self, centres: Array, *, kernel: str, bandwidth: str | float) -> None:
        super().__init__(_to_line(centres), kernel=kernel, bandwidth=bandwidth)

    def log_density(self, points: ArrayLike) -> Array:
        points = np.asarray(points, dtype=float)
        held, logs = np.abs(points).max(axis=1) < BOX, np.full(len(points), -np.inf)
        stretch = np.log(2 * BOX / (BOX**2 - points[held] ** 2)).sum(axis=1)
        logs[held] = super().log_density(_to_line(points[held])) + stretch
        return logs

    def draw(self, n: int, rng: Generator) -> Array:
        return _to_box(super().draw(n, rng))

    def from_unit(self, u: Array) -> Array:
        return _to_box(super().from_unit(u))


def _to_line(z: Array) -> Array:
    return np.log((BOX + z) / (BOX - z))


def _to_box(line: Array) -> Array:
    return BOX * np.tanh(np.clip(line, -30, 30) / 2)


@dataclass(frozen=True, eq=False)
class Proposal:
    """The mixture (1 − defensive) × KDE + defensive × Student-t."""

    kde: KDE
    student: Student
    defensive: float

    def log_density(self, z: Array) -> Array:
        parts = ((1 - self.defensive, self.kde), (self.defensive, self.student))
        logs = [math.log(share) + part.log_density(z) for share, part in parts if share > 0]
        return np.logaddexp.reduce(logs, axis=0)
