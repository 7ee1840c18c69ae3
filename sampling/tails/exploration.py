"""The search's first points, which visit every kind of tail before anything is known of the cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ..pointsets.sobol import Sobol
from .inputs import Inputs
from .mixture import Mixture

# Widening every input s times makes any half-space at distance β as likely as one at β / s, in
# any dimension. Each layer has a share, and a scale for continuous and for listed inputs. Those
# widen less, since many rare outcomes at once are far more unlikely than each alone. The narrow
# layer is for a low sum of squares.
_LAYERS = (
    (0.04, 0.6, 1.0),
    (0.18, 1.0, 1.0),
    (0.13, 1.8, 1.25),
    (0.15, 2.6, 1.6),
    (0.15, 2.6, 2.2),
    (0.15, 4.0, 3.2),
)
# Widening makes a sum of skewed inputs large and never small, so some points shift all together.
_SHIFTED, _DEPTHS = 0.2, (4.0, 7.0)
# One input alone goes so far out, either way, if the round has room.
_RADII = (5.0, 3.5, 6.5)
#: The distance between those radii.
AXIS_STEP = 1.5
# The most of a round that goes to the axes and to rare outcomes, and the most points of an outcome.
_FOR_AXES, _FOR_RARE, _MOST_REPEATS = 0.4, 0.25, 4
# A model need not be defined farther out, and the chance of that is below 1e-15.
_FARTHEST = 8.0


@dataclass(frozen=True, eq=False)
class Round:
    """Points, and the logarithm of how many fall about any z for a unit of probability there."""

    z: Array
    log_visits: Callable[[Array], Array]

    @classmethod
    def of(cls, mixture: Mixture, count: int, rng: Generator) -> "Round":
        z = mixture.from_unit(Sobol().points(count, mixture.inputs.d, rng))
        return cls(z, lambda at: math.log(count) - mixture.log_weights(at))


def along_axes(inputs: Inputs, count: int) -> Array:
    """Points at which one continuous input is far out, and all others at their medians."""
    axes = np.eye(inputs.d)[inputs.continuous]
    radii = _RADII[: int(_FOR_AXES * count) // max(1, 2 * len(axes))]
    return np.kron(np.outer(radii, [-1, 1]).reshape(-1, 1), axes)


def rare_outcomes(inputs: Inputs) -> Array:
    """The numbers of all rare outcomes, the likeliest first."""
    each = (start + one.rare for start, one in zip(inputs.starts, inputs.listed, strict=True))
    rare = inputs.joined(each).astype(int)
    return rare[np.argsort(-inputs.chances[rare], kind="stable")]


def exploring(inputs: Inputs, count: int, rng: Generator) -> Round:
    """Widened and shifted points, and each rare listed outcome in an otherwise ordinary scenario."""
    rare = rare_outcomes(inputs)[: int(_FOR_RARE * count)]
    rare = np.tile(rare, min(_MOST_REPEATS, int(_FOR_RARE * count) // max(1, len(rare))))
    wide = Round.of(_wide(inputs), count - len(rare), rng)
    z = rng.standard_normal((len(rare), inputs.d))
    places = inputs.joined(one.places for one in inputs.listed)
    z[np.arange(len(rare)), inputs.listed_axes.repeat(inputs.counts)[rare]] = places[rare]
    visits = np.bincount(rare, 1 / inputs.chances[rare], len(places))

    def log_visits(at: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.logaddexp(wide.log_visits(at), np.log(inputs.indicators(at) @ visits))

    return Round(np.clip(np.vstack([wide.z, z]), -_FARTHEST, _FARTHEST), log_visits)


def _wide(inputs: Inputs) -> Mixture:
    layers = [
        Mixture.around(
            inputs, 0, scale, inputs.joined(one.widened(listed) for one in inputs.listed)
        ).holding(share)
        for share, scale, listed in _LAYERS
    ]
    ways = np.unique([np.ones(inputs.d), -np.ones(inputs.d), -inputs.long_sides], axis=0)
    shifts = [depth * way / np.linalg.norm(way) for way in ways if way.any() for depth in _DEPTHS]
    shifted = [
        Mixture.around(inputs, shift, chances=inputs.tilted(shift[inputs.listed_axes]))
        for shift in shifts
    ]
    return Mixture.joined([*layers, Mixture.joined(shifted).holding(_SHIFTED)])
