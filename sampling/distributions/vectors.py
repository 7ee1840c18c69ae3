"""Dependent vectors that no Gaussian copula gives: Student's t, and Dirichlet's shares."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ...core.arrays import Array
from .joint import Correlated, Part, stems_of
from .marginals import FromScipy, Marginal


class Student(Part):
    """A normal vector times one random scale, which is the first input."""

    def __init__(self, names: Sequence[str], centre: Array, shape: Array, df: float) -> None:
        self.names, self.centre, self.df = tuple(names), centre, df
        self._normal = Correlated.normal(names, 0, shape).labelled(stems_of(names))
        self._variance = FromScipy(stats.invgamma(df / 2, scale=df / 2))
        self.inputs = (f"{stems_of(names)} scale", *self._normal.inputs)

    def from_normal(self, z: Array) -> Array:
        scale = np.sqrt(self._variance.from_normal(z[0]))
        return self.centre[:, None] + scale * self._normal.from_normal(z[1:])

    def marginal(self, name: str) -> Marginal:
        at = self.names.index(name)
        return FromScipy(stats.t(self.df, self.centre[at], self._normal.covariance[at, at] ** 0.5))

    def _only(self, kept: list[int]) -> Part:
        shape = self._normal.covariance[np.ix_(kept, kept)]
        return Student([self.names[at] for at in kept], self.centre[kept], shape, self.df)


class Dirichlet(Part):
    """Shares that sum to 1. Each but the last takes a beta-distributed part of what is left."""

    def __init__(self, names: Sequence[str], alpha: Array) -> None:
        self.names, self.alpha = tuple(names), alpha
        self.inputs = tuple(f"{name} shock" for name in self.names[:-1])
        later = np.cumsum(alpha[::-1])[-2::-1]
        # What is left has a quantile of its own, since 1 − taken has no digits where it is small.
        self._splits = [
            (FromScipy(stats.beta(own, rest)), FromScipy(stats.beta(rest, own)))
            for own, rest in zip(alpha[:-1], later, strict=True)
        ]

    def from_normal(self, z: Array) -> Array:
        shares = np.ones((len(self.names), z.shape[1]))
        for at, (taken, left) in enumerate(self._splits):
            shares[at + 1] = shares[at] * left.from_normal(-z[at])
            shares[at] *= taken.from_normal(z[at])
        return shares / shares.sum(axis=0)

    def marginal(self, name: str) -> Marginal:
        at = self.names.index(name)
        return FromScipy(stats.beta(self.alpha[at], np.delete(self.alpha, at).sum()))
