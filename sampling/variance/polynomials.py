"""Polynomials of a distribution's inputs that have mean 0 and are orthonormal, exactly."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special

from ...core.arrays import Array
from ..distributions.distribution import Distribution
from ..distributions.joint import Part, Variable
from ..distributions.marginals import outcome_at
from ..distributions.scenarios import ScenarioSet

# From one coordinate of the cube to its polynomials, a column each, lowest degree first.
Family = Callable[[Array], Array]
# A product of polynomials, as pairs of an input and a column of its family.
Term = tuple[tuple[int, int], ...]


class Polynomials:
    """Up to `most` products of total degree `degree` or less: one-variable terms, then the rest."""

    def __init__(self, distribution: Distribution, degree: int, most: int) -> None:
        found = [family for part in distribution.parts for family in _families(part, degree)]
        self.families = [family for family, _ in found]
        self.terms = list(itertools.islice(_terms([own for _, own in found], degree), most))

    def __call__(self, unit: Array) -> Array:
        used = {j for term in self.terms for j, _ in term}
        columns = {j: np.ascontiguousarray(self.families[j](unit[:, j]).T) for j in used}
        values = np.ones((len(self.terms), len(unit)))
        for row, term in zip(values, self.terms, strict=True):
            for j, k in term:
                row *= columns[j][k]
        return values.T


def _terms(degrees: list[list[int]], top: int) -> Iterator[Term]:
    for degree in range(1, top + 1):
        for j, own in enumerate(degrees):
            yield from (((j, k),) for k in range(len(own)) if own[k] == degree)
    for degree in range(2, top + 1):
        # By their last input, so that the leading ones are complete when the room runs out.
        for last in range(1, len(degrees)):
            for size in range(1, degree):
                for others in itertools.combinations(range(last), size):
                    inputs = (*others, last)
                    for picks in itertools.product(*(range(len(degrees[j])) for j in inputs)):
                        term = tuple(zip(inputs, picks, strict=True))
                        if sum(degrees[j][k] for j, k in term) == degree:
                            yield term


def _families(part: Part, degree: int) -> list[tuple[Family, list[int]]]:
    """For each of the part's inputs, its polynomials and their degrees."""
    if len(part.inputs) == 1 and (outcomes := part.outcomes()):
        return [_of_outcomes(outcomes, degree)]
    cells = [widths for widths in part.cells() if widths is not None]
    if cells:
        slices = [ScenarioSet(np.cumsum(widths)[:, None], widths) for widths in cells]
        return [_of_outcomes(own, degree) for own in slices]
    bounded = False
    if isinstance(part, Variable):
        far, near = np.abs(np.diff(part.from_normal(np.array([[-7.0, 7, -4, 4]]))[0])[::2])
        bounded = far <= 1.1 * near
    family = partial(_legendre if bounded else _hermite, degree)
    return [(family, list(range(1, degree + 1)))] * len(part.inputs)


def _legendre(degree: int, u: Array) -> Array:
    return legendre.legvander(2 * u - 1, degree)[:, 1:] * np.sqrt(np.arange(3, 2 * degree + 2, 2))


def _hermite(degree: int, u: Array) -> Array:
    norms = np.sqrt([math.factorial(k) for k in range(1, degree + 1)])
    return hermite_e.hermevander(special.ndtri(u), degree)[:, 1:] / norms


def _of_outcomes(outcomes: ScenarioSet, degree: int) -> tuple[Family, list[int]]:
    """Powers of each column, by Gram and Schmidt under the outcomes' own probabilities."""
    chances, basis, degrees = outcomes.weights, np.ones((len(outcomes.weights), 1)), []
    centred = outcomes.values - chances @ outcomes.values
    for power, column in itertools.product(range(1, degree + 1), centred.T):
        rest = (column / (np.abs(column).max() or 1)) ** power
        before = chances @ rest**2
        for _ in range(2):
            rest = rest - basis @ ((chances * rest) @ basis)
        if (left := chances @ rest**2) > 1e-12 * before:
            basis = np.column_stack([basis, rest / math.sqrt(left)])
            degrees.append(power)
    return (lambda u: basis[outcome_at(chances, u), 1:]), degrees
