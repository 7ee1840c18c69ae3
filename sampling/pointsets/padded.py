"""Sobol points on the variables that matter, and something cheaper on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre
from numpy.random import Generator

from ...core.arrays import Array
from ...core.errors import InputError, flag, listing, one_of, whole, within
from ..base import PointSet
from ..distributions.distribution import Distribution
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate
from ..integrand import Integrand
from .plain import LatinHypercube, MonteCarlo
from .sobol import Sobol

_LEAST_PILOT = 16


def important_set(scores: Array, threshold: float = 0.9, cap: int = 10) -> tuple[int, ...]:
    """Drew's Algorithm 1: the top scores, until they hold `threshold` of the sum or number `cap`."""
    within("threshold", threshold, 0, 1)
    positive = np.maximum(scores, 0)
    order = np.argsort(-positive, kind="stable")
    held = np.cumsum(positive[order])
    count = 1 + int(np.searchsorted(held, threshold * held[-1] * (1 - 1e-12)))
    return tuple(int(index) for index in order[: min(count, whole("cap", cap))])


@dataclass(frozen=True, kw_only=True)
class PaddedMonteCarlo(PointSet):
    """Sobol points on `important` (names, or positions from 0) and Monte Carlo elsewhere.

    Without `important`, a pilot finds the set; where there is no cost to ask, the first half of
    the coordinates stands in. `midpoint` fixes the others at their medians, which is biased.
    """

    name = "padded-mc"
    label = "Sobol padded with MC"
    padding: ClassVar[PointSet] = MonteCarlo()

    important: Sequence[int | str] | int | str | None = None
    midpoint: bool = False
    threshold: float = 0.9
    cap: int = 10

    def __post_init__(self) -> None:
        flag("midpoint", self.midpoint)
        important_set(np.ones(1), self.threshold, self.cap)

    @property
    def bias(self) -> str:
        return "Midpoint padding is biased, and no interval accounts for that." * self.midpoint

    def generate(self, n: int, d: int, rng: Generator) -> Array:
        chosen = self._positions(d, ())
        points = np.full((n, d), 0.5) if self.midpoint else self.padding.generate(n, d, rng)
        points[:, chosen] = Sobol().points(n, len(chosen), rng)
        return points

    def size_notes(self, n: int, d: int) -> list[str]:
        return Sobol().size_notes(n, d)

    def draw(self, distribution: Distribution, n: int, rng: Generator) -> ScenarioSet:
        chosen = self._positions(distribution.dimension, distribution.inputs)
        sample = PointSet.draw(replace(self, important=chosen), distribution, n, rng)
        return replace(sample, notes=(*sample.notes, *self._notes(chosen, distribution)))

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        """n scenarios. The pilot comes on top here, so that n can stay a power of two."""
        chosen = self._choose(integrand, max(n // 8, 4 * _LEAST_PILOT), rng)
        return replace(self, important=chosen).draw(integrand.distribution, n, rng)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        chosen = self._choose(integrand, n // 8, rng)
        # A pilot takes the place of one of eight randomisations, so the rest keep their size.
        sets = 7 if self.important is None and n // 8 >= _LEAST_PILOT else 8
        found = replace(self, important=chosen).replicated(integrand, n // 8 * sets or n, rng, sets)
        biased = self.midpoint and len(chosen) < integrand.dimension
        notes = (*found.notes, *self._notes(chosen, integrand.distribution))
        return replace(found, notes=notes, reliable=found.reliable and not biased)

    def _choose(self, integrand: Integrand, pilot: int, rng: Generator) -> list[int]:
        d = integrand.dimension
        if self.important is not None or pilot < _LEAST_PILOT or d == 0:
            return self._positions(d, integrand.distribution.inputs)
        unit = LatinHypercube().points(pilot, d, rng)
        values = integrand.on_unit(unit)
        # What a cubic in each coordinate explains, less what it would explain of noise.
        basis = legendre.legvander(2 * unit - 1, 3)[..., 1:] * np.sqrt([3, 5, 7])
        fit = np.einsum("n,ndk->dk", values - values.mean(), basis) / pilot
        scores = np.square(fit).sum(axis=1) - 3 * values.var() / pilot
        return list(important_set(scores, self.threshold, self.cap))

    def _positions(self, d: int, inputs: Sequence[str]) -> list[int]:
        if self.important is None:
            return list(range(min((d + 1) // 2, self.cap)))
        given = (
            self.important
            if isinstance(self.important, list | tuple | np.ndarray)
            else [self.important]
        )
        positions = [
            list(inputs).index(one_of("variable", item, inputs))
            if isinstance(item, str)
            else whole("An important variable's position", item, 0, d - 1)
            for item in given
        ]
        if len(set(positions)) < len(positions):
            raise InputError("The important set names a variable twice.")
        return positions

    def _notes(self, chosen: list[int], distribution: Distribution) -> list[str]:
        names = listing(distribution.inputs[index] for index in chosen) or "no variable"
        notes = [f"{self.name} puts Sobol points on {names}."]
        if self.midpoint and len(chosen) < distribution.dimension:
            notes.append(self.bias)
        return notes


@dataclass(frozen=True, kw_only=True)
class PaddedLatinHypercube(PaddedMonteCarlo):
    """As `padded-mc`, with a Latin hypercube on the other variables: in the limit never worse."""

    name = "padded-lhs"
    label = "Sobol padded with LHS"
    padding = LatinHypercube()
