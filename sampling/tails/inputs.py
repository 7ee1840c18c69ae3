"""A distribution's inputs as the search sees them: continuous, or listed with their outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ...core.arrays import Array, inside
from ..distributions.distribution import Distribution
from ..distributions.joint import Table, Variable
from ..distributions.marginals import outcome_at
from ..distributions.scenarios import ScenarioSet

_END = 16.0
_RARE = 0.02
_NOTABLE_SCALE = 3.2
_FIRST_ROUND = 256
# The exponential tilts between which others are interpolated.
_TILTS = np.linspace(-12, 12, 193)


@dataclass(frozen=True, eq=False)
class Listed:
    """An input with finitely many outcomes, each of which owns a slice of (0, 1)."""

    axis: int
    outcomes: ScenarioSet
    #: Whether the slices are in the order of the values. A table's rows are not.
    ordered: bool

    @cached_property
    def places(self) -> Array:
        """A normal coordinate for each outcome."""
        chances = self.outcomes.weights
        return special.ndtri(inside(np.cumsum(chances) - chances / 2))

    @cached_property
    def borders(self) -> Array:
        """The normal coordinates at which one outcome gives way to the next."""
        return special.ndtri(np.minimum(np.cumsum(self.outcomes.weights[:-1]), 1))

    @cached_property
    def rare(self) -> Array:
        """The outcomes that are unlikely, and not merely because there are many."""
        chances = self.outcomes.weights
        return np.flatnonzero((chances > 0) & (chances < min(_RARE, 0.25 * chances @ chances)))

    @property
    def regular(self) -> bool:
        """Whether all its unusual outcomes lie at the ends of its axis, as a continuous input's do."""
        usual = np.setdiff1d(np.arange(len(self.places)), self.rare)
        return self.ordered and len(usual) == usual[-1] - usual[0] + 1

    def widened(self, scale: float) -> Array:
        """Probabilities that favour unlikely, outlying and extreme outcomes, a third each."""
        values, chances, power = self.outcomes.values, self.outcomes.weights, scale**-2
        deviations = values - chances @ values
        spread = np.sqrt(chances @ deviations**2)
        outlying = (np.abs(deviations) / np.where(spread > 0, spread, 1)).max(axis=1)
        ends = [_favouring(column, chances, power) for column in (*values.T, *-values.T)]
        tempered = chances**power / np.sum(chances**power)
        return (tempered + _favouring(outlying, chances, power) + np.mean(ends, axis=0)) / 3

    @cached_property
    def met(self) -> Array:
        """For each outcome, about the chance that a first round of the search draws it."""
        chances = -np.expm1(-_FIRST_ROUND * (self.outcomes.weights + self.widened(2.0)) / 2)
        chances[self.rare] = 1
        return chances

    def notable(self, most: int) -> Array:
        """At most so many of the possible outcomes: the rare ones, and those `widened` favours."""
        chances = self.widened(_NOTABLE_SCALE)
        chances[self.rare] += 1
        return np.argsort(-chances, kind="stable")[: min(most, np.count_nonzero(chances))]

    def tilted(self, shift: float) -> Array:
        """The probabilities p × exp(θ × place) that are as far from p as a normal is from itself
        shifted by `shift`, in Kullback and Leibler's divergence."""
        if not self.ordered:
            return self.outcomes.weights
        tilt = np.interp(shift, self._family[1], _TILTS)
        chances = self.outcomes.weights * np.exp(tilt * self.places)
        return chances / chances.sum()

    def shift_to(self, frequencies: Array) -> float:
        """The `shift` whose probabilities have the same mean place as these."""
        return float(np.interp(frequencies @ self.places, *self._family)) if self.ordered else 0.0

    @cached_property
    def _family(self) -> tuple[Array, Array]:
        """For each of `_TILTS`, the mean place and the shift."""
        terms = self.outcomes.weights * np.exp(np.outer(_TILTS, self.places))
        totals = terms.sum(axis=1)
        means = terms @ self.places / totals
        divergences = np.maximum(_TILTS * means - np.log(totals), 0)
        return means, np.sign(_TILTS) * np.sqrt(2 * divergences)


def _favouring(scores: Array, chances: Array, power: float) -> Array:
    """Probabilities under which each upper tail of the scores has its own to this power."""
    level = np.unique(-scores, return_inverse=True)[1]
    masses = np.bincount(level, chances)
    gains = np.diff(np.cumsum(masses) ** power, prepend=0)
    return chances * (gains / np.maximum(masses, 1e-300))[level]


def listed_inputs(distribution: Distribution) -> Iterator[Listed]:
    axis = 0
    for part in distribution.parts:
        if isinstance(part, Variable | Table) and (outcomes := part.outcomes()) is not None:
            yield Listed(axis, outcomes, isinstance(part, Variable))
        axis += len(part.inputs)


def ends_of(distribution: Distribution) -> Array:
    """Two rows: for each input, where its support ends below and above, or 0 if it does not."""
    ends = []
    for part in distribution.parts:
        axes = np.eye(len(part.inputs))
        with np.errstate(all="ignore"):
            centre, sides = part.from_normal(0 * axes), []
            for end in (-_END, _END):
                far, farther = part.from_normal(axes * end / 2), part.from_normal(axes * end)
                stopped = (np.abs(farther - far) <= 0.01 * np.abs(far - centre)).all(axis=0)
                sides.append(np.where(stopped, end, 0.0))
        ends.append(sides)
    return np.hstack(ends)


class Inputs:
    """Some of a distribution's inputs. The listed ones' outcomes are numbered in one run.

    `long_sides` is 1 for an input whose upper tail is the longer, −1 for the lower, and else 0.
    """

    def __init__(self, listed: list[Listed], long_sides: Array) -> None:
        self.listed, self.long_sides, self.d = listed, long_sides, len(long_sides)
        self.listed_axes = np.array([one.axis for one in listed], dtype=int)
        self.continuous = np.setdiff1d(np.arange(self.d), self.listed_axes)
        self.counts = np.array([len(one.places) for one in listed], dtype=int)
        self.starts = np.cumsum(self.counts) - self.counts
        self.chances = self.joined(one.outcomes.weights for one in listed)

    @classmethod
    def of(cls, distribution: Distribution) -> "Inputs":
        sides = []
        for part in distribution.parts:
            if isinstance(part, Variable):
                low, middle, high = part.from_normal(np.array([[-2.5, 0, 2.5]]))[0]
                sides.append(int(high - middle > 1.2 * (middle - low)))
                sides[-1] -= int(middle - low > 1.2 * (high - middle))
            else:
                sides += [0] * len(part.inputs)
        listed = list(listed_inputs(distribution))
        for one in listed:
            if one.ordered and len(one.places) == 2:
                sides[one.axis] = np.sign(one.outcomes.weights @ [1, -1])
        return cls(listed, np.array(sides, dtype=float))

    def only(self, axes: Array) -> "Inputs":
        new = {int(axis): index for index, axis in enumerate(axes)}
        kept = [Listed(new[o.axis], o.outcomes, o.ordered) for o in self.listed if o.axis in new]
        return Inputs(kept, self.long_sides[axes])

    @staticmethod
    def joined(each: Iterator[Array]) -> Array:
        return np.concatenate([np.empty(0), *each])

    def split(self, flat: Array) -> list[Array]:
        return np.split(flat, self.starts[1:]) if self.listed else []

    def tilted(self, shifts: Array) -> Array:
        """All outcomes' probabilities, for a shift of each listed input."""
        return self.joined(o.tilted(shift) for o, shift in zip(self.listed, shifts, strict=True))

    def outcomes(self, z: Array) -> Array:
        """The number of each point's outcome in each listed input: (points, listed)."""
        at = np.empty((len(self.listed), len(z)), dtype=int)
        for row, one, scores in zip(at, self.listed, z.T[self.listed_axes], strict=True):
            row[:] = one.borders.searchsorted(scores, side="right")
        return at.T + self.starts

    def indicators(self, z: Array) -> sparse.csr_array:
        """A row for each point, with a 1 for each outcome that it has."""
        at = self.outcomes(z)
        rows = np.arange(len(z) + 1) * len(self.listed)
        return sparse.csr_array((np.ones(at.size), at.ravel(), rows), (len(z), len(self.chances)))

    def drawn(self, chances: Array, u: Array) -> Array:
        """The places of the outcomes that u, of shape (points, listed), picks by these chances."""
        places = np.empty(u.shape)
        for column, (one, own) in enumerate(zip(self.listed, self.split(chances), strict=True)):
            places[:, column] = one.places[outcome_at(own, u[:, column])]
        return places
