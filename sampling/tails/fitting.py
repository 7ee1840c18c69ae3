"""Fitting a mixture to weighted points: tempered EM, with estimates shrunk as far as they are noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...core.arrays import Array
from .inputs import Inputs
from .mixture import Mixture
from .planes import LINEAR, gradient, slope
from .weights import medians, shrunk, tempered

#: A component with fewer effective points than this is not moved.
LEAST_POINTS = 5
#: A component ignores losses that are this many times smaller than its typical one.
LEVEL_RATIO = 10
# Tempering keeps this share of a round's costly points effective.
_KEPT = 0.35
# A regression that leaves less of the variance than this still beats the mean as a direction.
_ROUGHLY_LINEAR = 0.3
# The least width along a direction, and the scale from which narrowing is not worth a wide copy.
_NARROWEST, _HARDLY_NARROWER = 0.7, 0.95
# What a component must add to the log density of its own points. A copy of another adds log 2.
_PRICE = 1.8
# A skewed variable's tail is longer than its variance tells, and too wide costs less than too narrow.
_MARGIN = 1.3
# The shares that a listed input's own frequencies may get beside its exponential tilt.
_BLENDS = np.array([0, 0.25, 0.5, 0.75, 0.9])
# The earlier probabilities count as so many points, so that no outcome is ever ruled out.
_PRIOR_POINTS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """For each component: its share of the weight, the effective points behind it, the power that
    the weights were raised to, which is 1 once it has converged, and the least loss that it follows.

    That level keeps a component from drifting off a rare loss to the ordinary costs around it.
    """

    mixture: Mixture
    masses: Array
    sizes: Array
    powers: Array
    levels: Array

    def __getitem__(self, rows: Array) -> "Fit":
        arrays = (self.masses, self.sizes, self.powers, self.levels)
        return Fit(self.mixture[rows], *(array[rows] for array in arrays))

    def extended(self, component: Mixture, level: float) -> "Fit":
        arrays = (self.masses, self.sizes, self.powers, self.levels)
        return Fit(
            Mixture.joined([self.mixture, component]), *map(np.append, arrays, (0, 1, 0, level))
        )


def refitted(
    fit: Fit,
    drawn: Mixture,
    z: Array,
    excess: Array,
    logs: Array,
    fresh: Array,
    uncovered: Array,
    costs: Array | None,
) -> Fit:
    """One step of EM towards points with the log weights `logs`, which are −∞ where `excess` is 0.

    `drawn` holds the components of `fit` with their shares, and then one that stays fixed. `fresh`
    marks the points of the last round, and `uncovered` the large losses that no converged component
    explains. Where the excess is that of some `costs` over a threshold,
    those show its direction even at the points below the threshold.
    """
    count, hit = len(fit.mixture), excess > 0
    everywhere = special.softmax(drawn.component_logs(z), axis=1)
    masses, points = special.softmax(logs[hit]) @ everywhere[hit, :count], z[hit]
    claims = everywhere[hit, :count] * (excess[hit, None] >= fit.levels)
    # The points of a region that is known outweigh by far those of one that is still being reached.
    # So a component that alone has some uncovered loss keeps to its own points, and is not dropped.
    younger = fit.powers < fit.powers.max() / 2
    alone = younger & (claims[uncovered[hit]] > 0.5).any(axis=0)
    claims = np.where(alone & (claims < 0.5), 0, claims)
    wanted = np.clip(_KEPT * claims[fresh[hit]].sum(axis=0), LEAST_POINTS + 1, 16 + 2 * z.shape[1])
    weights, powers = tempered(claims, logs[hit], wanted)
    sizes, levels, parts = 1 / np.square(weights).sum(axis=0), fit.levels.copy(), []
    linear_everywhere = costs is not None and gradient(z, costs)[1] < LINEAR
    for k in range(count):
        if min(sizes[k], claims[:, k].sum()) < LEAST_POINTS:
            parts.append(fit.mixture[k : k + 1])
            sizes[k], powers[k] = 1, 0
            continue
        own, costly = everywhere[:, k] > 0.9, hit & (excess >= levels[k])
        hits = own & costly
        normal = slope(z[own & ~costly], z[hits], excess[hits], weights[hits[hit], k])
        linear = normal is not None
        if costs is not None and not linear:
            near = slice(None) if linear_everywhere else everywhere[:, k] > 0.5
            normal, unexplained = gradient(z[near], costs[near])
            normal, linear = normal if unexplained < _ROUGHLY_LINEAR else None, unexplained < LINEAR
        parts.append(_component(points, weights[:, k], fit.mixture[k : k + 1], normal, linear))
        with np.errstate(divide="ignore"):
            typical = medians(excess[hit, None], np.log(weights[:, [k]]))[0]
        levels[k] = min(levels[k], typical / LEVEL_RATIO)
    return _needed(
        Fit(Mixture.joined(parts), masses, sizes, powers, levels), claims, weights, alone
    )


def _needed(fit: Fit, claims: Array, weights: Array, spared: Array) -> Fit:
    """Without the components whose points the others would draw nearly as often.

    Each costs accuracy, for its parameters are noise in part.
    """
    claims, masses, kept = claims.copy(), fit.masses.copy(), np.ones(len(fit.masses), dtype=bool)
    price = _PRICE + np.minimum(fit.mixture.inputs.d / fit.sizes, 1)
    while kept.sum() > 1:
        gains = -(weights * np.log1p(-np.minimum(claims, 1 - 1e-12))).sum(axis=0) - price
        k = int(np.argmin(np.where(kept & ~spared, gains, np.inf)))
        if gains[k] > 0 or spared[k] or not kept[k]:
            break
        claims /= np.maximum(1 - claims[:, [k]], 1e-12)
        claims[:, k], kept[k] = 0, False
        masses += masses[k] * (weights[:, k] @ claims)
    return replace(fit, masses=masses)[kept]


def _component(
    z: Array, weights: Array, before: Mixture, normal: Array | None, linear: bool
) -> Mixture:
    """`normal` is the direction of the loss, if a regression has found it."""
    inputs, used = before.inputs, weights > 1e-4 * weights.max()
    z, weights = z[used], weights[used] / weights[used].sum()
    if inputs.listed:
        earlier = (before.chances[0] + inputs.chances) / 2
        before = replace(before, chances=fitted_chances(inputs, z, weights, earlier)[None])
    if not len(inputs.continuous):
        return before
    z = z[:, inputs.continuous]
    mean, squares = weights @ z, weights**2
    deviations = z - mean
    signal = shrunk(mean, squares.sum() * np.maximum(weights @ deviations**2, 1))
    signal = signal if normal is None else normal[inputs.continuous]
    radius = np.linalg.norm(signal)
    direction = signal / radius if radius else before.directions[0]
    centre = direction * (direction @ mean) if radius else signal
    across = deviations - np.outer(deviations @ direction, direction)
    room = np.maximum(1 - direction**2, 1e-9) * max(1 - squares.sum(), 1e-9)
    variances = np.where(room > 0.1, weights @ across**2 / room, 1)
    # The logarithm of a variance has the same noise whether it is large or small.
    wider = np.expm1(
        shrunk(np.log(np.maximum(variances, 1e-3)) + squares.sum(), 3 * squares.sum() / room)
    )
    scales = np.sqrt(1 + np.where(wider > 0, _MARGIN * wider, wider / _MARGIN))
    scales = np.where((scales > _HARDLY_NARROWER) & (scales < 1), 1, scales)
    scales = np.ones(len(mean)) if linear else scales
    direction = direction * scales / np.linalg.norm(direction * scales)
    width = math.sqrt(weights @ ((z - centre) / scales @ direction) ** 2)
    return replace(
        before,
        centres=centre[None],
        scales=scales[None],
        directions=direction[None],
        widths=np.array(
            [max(1.1 * width, _NARROWEST / min(np.linalg.norm(direction * scales), 1))]
        ),
    )


def fitted_chances(inputs: Inputs, z: Array, weights: Array, earlier: Array) -> Array:
    """The probabilities of all listed outcomes, from points whose weights sum to 1.

    Each input gets an exponential tilt. Where that leaves particular outcomes unexplained, such as
    a table's costly rows, their own frequencies are blended in as far as leaving one out supports.
    """
    at, noise = inputs.outcomes(z), float(weights @ weights)
    frequencies = np.bincount(at.ravel(), weights.repeat(at.shape[1]), len(inputs.chances))
    each = zip(inputs.listed, inputs.split(frequencies), strict=True)
    shifts = np.array([one.shift_to(own) for one, own in each])
    # An outage may be a 0 or a 1, so the inputs' common shift is the one towards their long tails.
    sides = np.where(inputs.long_sides[inputs.listed_axes] < 0, -1, 1)
    tilted = inputs.tilted(sides * shrunk(sides * shifts, np.full(len(shifts), noise)))
    others = (frequencies[at] - weights[:, None]) / np.maximum(1 - weights[:, None], 1e-12)
    ratios = np.maximum(others, 0) / np.maximum(tilted[at], 1e-300)
    gains = np.array([weights @ np.log1p(blend * (ratios - 1)) for blend in _BLENDS])
    gains[1:] -= noise * (2 + math.log(len(shifts)))
    # A row that was met by luck stands for as many costly rows that were not, which must stay likely.
    met = inputs.joined(one.met for one in inputs.listed)
    known = 1 / (weights @ (1 / np.maximum(met[at], 1e-9)))
    blends = np.minimum(_BLENDS[gains.argmax(axis=0)], np.maximum(known, _BLENDS[1]))
    blends = blends.repeat(inputs.counts)
    chances = (1 - blends) * tilted + blends * frequencies
    return (chances + _PRIOR_POINTS * noise * earlier) / (1 + _PRIOR_POINTS * noise)


def distinct(fit: Fit) -> Fit:
    """Without the components that differ from a better-founded one by little more than noise."""
    mixture, kept = fit.mixture, np.empty(0, dtype=int)
    masses, noise = fit.masses.copy(), mixture.inputs.d / fit.sizes
    squares = mixture.distances(Mixture.around(mixture.inputs))
    for k in np.argsort(-fit.sizes, kind="stable"):
        apart = mixture[kept].distances(mixture[k : k + 1])
        # However noisy, two centres at a wide angle are two directions.
        reach = np.minimum(1.5 * (noise[kept] + noise[k]), 0.25 * (squares[kept] + squares[k]))
        if (near := apart < 1.5 + reach).any():
            masses[kept[int(np.argmin(np.where(near, apart, np.inf)))]] += masses[k]
        else:
            kept = np.append(kept, k)
    return replace(fit, masses=masses)[kept]
