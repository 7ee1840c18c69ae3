"""The `control-variates` sampler: subtract a fitted polynomial, whose mean is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, chunks, power_of_two_below
from ...core.errors import one_of, whole
from ...core.results import BULK, record
from ..base import RANDOMISATIONS, PointSet, Sampler
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess, long_tail_doubt, mean_and_error, tail_error
from ..integrand import Integrand
from ..pointsets.plain import MonteCarlo
from ..pointsets.sobol import Sobol
from .polynomials import Polynomials

_MOST_TERMS = 256
_ROWS_A_TERM = 6
_SHOWN = 2048


@record
class ControlRun:
    """Some costs, the polynomial's values there, and each set's mean without and with it.

    `explained` is the share of the variance that the polynomial's `terms` take up.
    """

    values: Array
    fitted: Array
    plain_means: Array
    means: Array
    terms: int
    explained: float
    #: One set's polynomial at any points of the cube, and the least and most that all leave of a cost.
    polynomial: Callable[[Array], Array] = field(metadata=BULK)
    residual_range: Array = field(metadata=BULK)


@dataclass(frozen=True, kw_only=True)
class ControlVariates(Sampler):
    """Averages the cost less a polynomial of mean 0, which is fitted to take up its variation.

    `points` is `sobol` or `mc`, and `degree` the highest total degree. Each set of points is
    corrected by a fit to other sets, so the estimate is unbiased.
    """

    name = "control-variates"
    label = "Control variates"

    points: str = "sobol"
    degree: int = 3

    def __post_init__(self) -> None:
        one_of("points", self.points, ("sobol", "mc"))
        whole("degree", self.degree, 1, 6)

    @property
    def base(self) -> PointSet:
        return Sobol() if self.points == "sobol" else MonteCarlo()

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        drawn = self.base.sample(integrand, n, rng)
        note = (
            "Control variates correct a mean and move no scenario, so these are plain "
            f"{self.base.label} points."
        )
        return replace(drawn, notes=(*drawn.notes, note))

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        return self.replicated(integrand, n, rng, RANDOMISATIONS)

    def replicated(self, integrand: Integrand, n: int, rng: Generator, sets: int) -> Estimate:
        sets = min(sets, n)
        return self._corrected(integrand, *self._evaluated(integrand, sets, n // sets, rng))

    def where_safe(self, integrand: Integrand, sets: int, size: int, rng: Generator) -> Estimate:
        """Where the costs' tail is too long to trust a polynomial in, the interval is as wide as
        that of the plain mean, and is judged as that would be."""
        unit, values = self._evaluated(integrand, sets, size, rng)
        found = self._corrected(integrand, unit, values)
        if not long_tail_doubt(values.ravel()):
            return found
        plain = self.base.assessed(integrand, unit, values)
        half = max(one.interval[1] - one.value for one in (plain, found))
        return replace(
            found,
            interval=(found.value - half, found.value + half),
            standard_error=max(plain.standard_error, found.standard_error),
            reliable=plain.reliable,
            notes=plain.notes,
        )

    def _evaluated(
        self, integrand: Integrand, sets: int, size: int, rng: Generator
    ) -> tuple[list[Array], Array]:
        unit = [self.base.points(size, integrand.dimension, rng) for _ in range(sets)]
        return unit, np.array([integrand.on_unit(points) for points in unit])

    def _corrected(self, integrand: Integrand, unit: list[Array], values: Array) -> Estimate:
        (sets, size), d = values.shape, integrand.dimension
        room = (sets - 1) // 2 * size // _ROWS_A_TERM
        basis = Polynomials(integrand.distribution, int(self.degree), min(room, _MOST_TERMS))
        fitted, coefficients = self._cross_fitted(basis, unit, values, room)
        residuals = values - fitted
        means = residuals.mean(axis=1)
        value, error, freedom = mean_and_error(
            means if self.points == "sobol" else residuals.ravel()
        )
        if self.points == "sobol":
            # The sets share their fits, which lean on the few farthest points. So their errors are
            # skewed and dependent, and their spread is known only about half as well.
            error, freedom = math.hypot(error, tail_error(residuals.ravel(), sets)), freedom / 2
        # A polynomial cost leaves only rounding, which does not average out.
        error = float(np.hypot(error, 1e-14 * np.abs(values).mean()))
        left = residuals.var() / values.var() if np.ptp(values) else 1.0
        terms, explained = len(basis.terms), max(0.0, float(1 - left))
        notes = [
            f"{terms} polynomial terms take up {explained:.1%} of the variance.",
            *self.base.size_notes(size, d),
        ]
        run = ControlRun(
            values[0, :_SHOWN],
            fitted[0, :_SHOWN] + value,
            values.mean(axis=1),
            means,
            terms,
            explained,
            partial(_polynomial, basis, coefficients),
            np.array([residuals.min(), residuals.max()]),
        )
        # Between Sobol sets, the error lies in the far tail, where no polynomial has been tried.
        judged = (values if self.points == "sobol" else residuals).ravel()
        return assess(
            self.name,
            (value, error, freedom),
            judged,
            integrand.evaluations,
            notes=notes,
            doubts=long_tail_doubt(values.ravel()),
            details=run,
        )

    def _cross_fitted(
        self, basis: Polynomials, unit: list[Array], values: Array, room: int
    ) -> tuple[Array, Array]:
        """Each set is fitted from the next few. No two then use each other, which leaves their
        errors uncorrelated, as the interval assumes. Also returns the last set's coefficients."""
        (sets, size), count = values.shape, len(basis.terms)
        fitted, coefficients = np.zeros_like(values), np.zeros(count)
        if not count:
            return fitted, coefficients
        # What Sobol points already average out needs no control: so fit to the means of sub-nets.
        pooled = min(power_of_two_below(room / count), size) if self.points == "sobol" else 1
        tables = [
            np.column_stack([_run_means(terms, pooled), _run_means(costs[:, None], pooled)])
            for terms, costs in zip(map(basis, unit), values, strict=True)
        ]
        for own in range(sets):
            others = [tables[(own + step) % sets] for step in range(1, (sets + 1) // 2)]
            coefficients = _coefficients(np.vstack(others))
            fitted[own] = _polynomial(basis, coefficients, unit[own])
        return fitted, coefficients


def _polynomial(basis: Polynomials, coefficients: Array, unit: Array) -> Array:
    values = np.zeros(len(unit))
    for rows in chunks(len(unit), len(coefficients), 2**22) if len(coefficients) else ():
        values[rows] = basis(unit[rows]) @ coefficients
    return values


def _run_means(table: Array, length: int) -> Array:
    runs = len(table) // length
    return table[: runs * length].reshape(runs, length, -1).mean(axis=1)


def _coefficients(table: Array) -> Array:
    """Least squares for the last column, refitted on the terms that stand out from the noise."""
    table = table - table.mean(axis=0)
    terms, costs = table[:, :-1], table[:, -1]
    gram, products = terms.T @ terms, terms.T @ costs
    gram += np.eye(len(gram)) * 1e-13 * (np.trace(gram) / len(gram) + 1e-9)
    inverse = np.linalg.inv(gram)
    whole_fit = inverse @ products
    noise = np.square(costs - terms @ whole_fit).sum() / max(len(costs) - len(gram) - 1, 1)
    kept = whole_fit**2 > 4 * noise * np.diag(inverse)
    coefficients, inner = np.zeros(len(gram)), gram[np.ix_(kept, kept)]
    for _ in range(2):  # The second pass undoes what the ridge and rounding did to the first.
        coefficients[kept] += np.linalg.solve(
            inner, terms[:, kept].T @ (costs - terms @ coefficients)
        )
    return coefficients
