"""The independent parts of a joint distribution: one variable, a table, a correlated vector."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import lapack
from scipy.stats import qmc

from ...core.arrays import Array, inside
from ...core.errors import InputError, listing, one_of
from .marginals import Discrete, Marginal, Normal, checked_probabilities, outcome_at
from .scenarios import ScenarioSet

FACTORS = ("pca", "cholesky")
# Enough points for quantiles and correlations to about 1%.
_REPRESENTATIVES = 4096


class Part:
    """Maps `len(inputs)` coordinates of the cube to the variables in `names`.

    Arrays here hold one coordinate or variable per row, so that each is contiguous.
    """

    names: tuple[str, ...]
    inputs: tuple[str, ...]

    def from_unit(self, u: Array) -> Array:
        return self.from_normal(special.ndtri(u))

    def from_normal(self, z: Array) -> Array:
        return self.from_unit(inside(special.ndtr(z)))

    def outcomes(self) -> ScenarioSet | None:
        """Every outcome, one a row, with its probability; `None` if there is no end to them."""
        return None

    @property
    def size(self) -> int | None:
        """The number of outcomes, which may be too many to list."""
        outcomes = self.outcomes()
        return None if outcomes is None else len(outcomes.weights)

    def cells(self) -> list[Array | None]:
        """For each input, the widths of the slices of (0, 1) within which it changes nothing.

        `None` stands for a continuous input.
        """
        outcomes = self.outcomes()
        return [None if outcomes is None else outcomes.weights] * len(self.inputs)

    def representative(self) -> ScenarioSet:
        """All outcomes if they are few, and otherwise a fixed sample of Sobol points."""
        if (self.size or math.inf) <= _REPRESENTATIVES:
            return cast(ScenarioSet, self.outcomes())
        sobol = cast(Any, qmc.Sobol)(len(self.inputs), seed=0)
        return ScenarioSet.equally_likely(
            self.from_unit(inside(sobol.random(_REPRESENTATIVES).T)).T
        )

    def marginal(self, name: str) -> Marginal:
        raise NotImplementedError

    def replaced(self, name: str, marginal: Marginal) -> list["Part"]:
        """The variable leaves, and becomes independent of the rest."""
        return [*self.without([name]), Variable(name, marginal)]

    def renamed(self, names: Sequence[str]) -> Self:
        other, new = copy.copy(self), dict(zip(self.names, names, strict=True))
        new |= {f"{old} shock": f"{name} shock" for old, name in new.items()}
        other.names, other.inputs = tuple(names), tuple(new.get(old, old) for old in self.inputs)
        return other

    def without(self, names: Sequence[str]) -> list["Part"]:
        """What is left once these variables are taken out."""
        kept = [index for index, name in enumerate(self.names) if name not in names]
        if len(kept) == len(self.names):
            return [self]
        return [self._only(kept)] if kept else []

    def _only(self, kept: list[int]) -> "Part":
        raise InputError(f"{listing(self.names, 6)} can only be replaced all together.")


class Variable(Part):
    def __init__(self, name: str, marginal: Marginal) -> None:
        self.names = self.inputs = (name,)
        self._marginal = marginal

    def from_unit(self, u: Array) -> Array:
        return self._marginal.from_unit(u[0])[None]

    def from_normal(self, z: Array) -> Array:
        return self._marginal.from_normal(z[0])[None]

    def outcomes(self) -> ScenarioSet | None:
        if isinstance(self._marginal, Discrete):
            return ScenarioSet(self._marginal.values[:, None], self._marginal.probabilities)
        return None

    def marginal(self, name: str) -> Marginal:
        return self._marginal


class Table(Part):
    """Rows of values that are drawn together, by one coordinate, so they count as one variable."""

    def __init__(
        self,
        label: str,
        names: Sequence[str],
        rows: ArrayLike,
        probabilities: ArrayLike | None = None,
    ) -> None:
        self.names, self.inputs = tuple(names), (label,)
        self.rows = np.asarray(rows, dtype=float)
        if self.rows.ndim != 2 or self.rows.shape[1] != len(self.names):
            raise InputError(f"The table '{label}' needs one column for each of its variables.")
        self.probabilities = checked_probabilities(probabilities, len(self.rows))

    def from_unit(self, u: Array) -> Array:
        return self.rows[outcome_at(self.probabilities, u[0])].T

    def outcomes(self) -> ScenarioSet:
        return ScenarioSet(self.rows, self.probabilities)

    def marginal(self, name: str) -> Marginal:
        return Discrete(self.rows[:, self.names.index(name)], self.probabilities)

    def _only(self, kept: list[int]) -> Part:
        names = [self.names[index] for index in kept]
        return Table(self.inputs[0], names, self.rows[:, kept], self.probabilities)


class Correlated(Part):
    """Marginals joined by a Gaussian copula; its inputs are factors, not the variables.

    The covariance sets the dependence and, under `pca`, the order of the factors.
    """

    def __init__(
        self,
        names: Sequence[str],
        marginals: Sequence[Marginal],
        covariance: ArrayLike,
        factor: str = "pca",
        label: str = "",
    ) -> None:
        self.names, self.marginals = tuple(names), tuple(marginals)
        self.covariance = checked_covariance(covariance, len(self.names))
        self.factor, self.label = one_of("factor", factor, FACTORS), label
        root = _principal_root if factor == "pca" else _triangular_root
        self._loadings = root(self.covariance) / np.sqrt(np.diag(self.covariance))[:, None]
        self.inputs = tuple(
            f"{label} PC{index}".strip() if factor == "pca" else f"{name} shock"
            for index, name in enumerate(self.names, 1)
        )

    @classmethod
    def normal(
        cls, names: Sequence[str], mean: ArrayLike, covariance: ArrayLike, factor: str = "pca"
    ) -> "Correlated":
        sds = np.sqrt(np.diag(checked_covariance(covariance, len(names))))
        means = np.broadcast_to(np.asarray(mean, dtype=float), sds.shape)
        return cls(names, list(map(Normal, means, sds)), covariance, factor)

    def from_normal(self, z: Array) -> Array:
        values = self._loadings @ z
        for row, marginal in enumerate(self.marginals):
            values[row] = marginal.from_normal(values[row])
        return values

    def marginal(self, name: str) -> Marginal:
        return self.marginals[self.names.index(name)]

    def replaced(self, name: str, marginal: Marginal) -> list[Part]:
        """The variable keeps its place in the copula."""
        marginals = list(self.marginals)
        marginals[self.names.index(name)] = marginal
        return [Correlated(self.names, marginals, self.covariance, self.factor, self.label)]

    def _only(self, kept: list[int]) -> Part:
        names, marginals = [self.names[i] for i in kept], [self.marginals[i] for i in kept]
        covariance = self.covariance[np.ix_(kept, kept)]
        return Correlated(names, marginals, covariance, self.factor, self.label)

    def refactored(self, factor: str) -> "Correlated":
        return Correlated(self.names, self.marginals, self.covariance, factor, self.label)

    def labelled(self, label: str) -> "Correlated":
        return Correlated(self.names, self.marginals, self.covariance, self.factor, label)


def stems_of(names: Sequence[str]) -> str:
    """A label for a group of variables, in which a vector counts once."""
    return listing(dict.fromkeys(name.partition("[")[0] for name in names), 3)


def checked_covariance(matrix: ArrayLike, size: int) -> Array:
    try:
        covariance = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The matrix must hold numbers, in rows of equal length.") from None
    if covariance.shape != (size, size) or not np.isfinite(covariance).all():
        raise InputError(f"The matrix must be {size} × {size} and finite, a row for each variable.")
    correlation = _standardised(covariance, covariance) if np.diag(covariance).min() > 0 else None
    if correlation is None or np.abs(correlation - correlation.T).max() > 1e-9:
        raise InputError("The matrix must be symmetric, with a positive diagonal.")
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < -1e-9:
        raise InputError(
            "The matrix is not positive semidefinite (its correlations have the eigenvalue "
            f"{smallest:.3g}), so no variables can be correlated like this: weaken them."
        )
    return covariance


def _standardised(matrix: Array, covariance: Array) -> Array:
    sds = np.sqrt(np.diag(covariance))
    return matrix / np.outer(sds, sds)


def _principal_root(covariance: Array) -> Array:
    root = _eigen_root(covariance)
    if np.abs(_standardised(root @ root.T - covariance, covariance)).max() > 1e-10:
        # In mixed units the small variances drown in the rounding of the large. A root of the
        # correlations keeps them, and Jacobi's SVD turns it to the principal axes at any scale.
        sds = np.sqrt(np.diag(covariance))[:, None]
        root = sds * _eigen_root(_standardised(covariance, covariance))
        lengths, _, axes, scale, *_ = cast(Any, lapack).dgejsv(root.T, joba=0, jobr=0, jobp=0)
        root = axes * lengths * (scale[0] / scale[1])
    # LAPACK's signs are arbitrary; fixing them keeps a seed's scenarios alike across machines.
    return root * np.where(np.linspace(1, 2, len(root)) @ root < 0, -1, 1)


def _eigen_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0))


def _triangular_root(covariance: Array) -> Array:
    # The nudge lets a singular matrix, such as a correlation of 1, through.
    return np.linalg.cholesky(covariance + np.diag(2e-9 * np.diag(covariance)))
