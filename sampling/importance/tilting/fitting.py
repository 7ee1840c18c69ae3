"""Fitting a mixture to weighted points: tempered EM, with estimates shrunk as far as they are noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....core.arrays import Array
from .mixture import Mixture

_LEAST_POINTS = 5
# Tempering keeps this share of a round's costly points effective.
_KEPT = 0.35
# For each variable, the points on either side that a border is fitted to.
_MOST_PARTED = 40
_NARROWEST = 0.7
# What a component must add to the log density of its own points. A copy of another adds log 2.
_PRICE = 1.8
# A skewed variable's tail is longer than its variance tells, and too wide costs less than too narrow.
_MARGIN = 1.3


@dataclass(frozen=True, eq=False)
class Fit:
    """For each component: its share of the weight, the effective points behind it, and the power
    that the weights were raised to, which is 1 once it has arrived."""

    mixture: Mixture
    masses: Array
    sizes: Array
    powers: Array

    def __getitem__(self, rows: Array) -> "Fit":
        return Fit(self.mixture[rows], self.masses[rows], self.sizes[rows], self.powers[rows])


def medians(values: Array, logs: Array) -> Array:
    """The weighted median of each column."""
    order = np.argsort(values, axis=0, kind="stable")
    held = np.cumsum(np.take_along_axis(special.softmax(logs, axis=0), order, axis=0), axis=0)
    columns = np.arange(values.shape[1])
    return values[order[np.argmax(held >= 0.5, axis=0), columns], columns]


def distance(values: Array, baseline: Array) -> Array:
    """|values − baseline|, and 0 where that is only rounding."""
    apart = np.abs(values - baseline)
    return np.where(apart > 1e-13 * np.abs(baseline), apart, 0)


def refitted(
    mixture: Mixture, fixed: Mixture, z: Array, excess: Array, logs: Array, fresh: Array
) -> Fit:
    """One step of EM towards points with the log weights `logs`, which are −∞ where `excess` is 0.

    `fixed` claims its points too, and `fresh` marks those of the last round.
    """
    everywhere = special.softmax(Mixture.joined([mixture, fixed]).component_logs(z), axis=1)
    hit = excess > 0
    claims, points = everywhere[hit, : len(mixture)], z[hit]
    wanted = np.clip(_KEPT * claims[fresh[hit]].sum(axis=0), _LEAST_POINTS + 1, 16 + 2 * z.shape[1])
    weights, powers = tempered(claims, logs[hit], wanted)
    sizes, parts = 1 / np.square(weights).sum(axis=0), []
    for k in range(len(mixture)):
        if min(sizes[k], claims[:, k].sum()) < _LEAST_POINTS:
            parts.append(mixture[k : k + 1])
            continue
        own = everywhere[:, k] > 0.9
        slope = _slope(z[own & ~hit], z[own & hit], excess[own & hit], weights[own[hit], k])
        parts.append(_component(points, weights[:, k], mixture.directions[k], slope))
    moved = Mixture.joined(parts)
    fit = Fit(moved, special.softmax(logs[hit]) @ claims, sizes, powers)
    return _needed(fit, claims, weights)


def _needed(fit: Fit, claims: Array, weights: Array) -> Fit:
    """Without the components whose points the others would draw nearly as often.

    Each costs accuracy, for its parameters are noise in part.
    """
    claims, masses, kept = claims.copy(), fit.masses.copy(), np.ones(len(fit.masses), dtype=bool)
    price = _PRICE + np.minimum(fit.mixture.centres.shape[1] / fit.sizes, 1)
    while kept.sum() > 1:
        gains = -(weights * np.log1p(-np.minimum(claims, 1 - 1e-12))).sum(axis=0) - price
        k = int(np.argmin(np.where(kept, gains, np.inf)))
        if gains[k] > 0:
            break
        claims /= np.maximum(1 - claims[:, [k]], 1e-12)
        claims[:, k], kept[k] = 0, False
        masses += masses[k] * (weights[:, k] @ claims)
    return Fit(fit.mixture, masses, fit.sizes, fit.powers)[kept]


def _slope(misses: Array, hits: Array, excess: Array, weights: Array) -> Array | None:
    """The direction of the cost, if it is linear here and ends where that line says it should.

    So is a linear program's beyond a kink. A few points then tell more than a mean of thousands.
    """
    d = hits.shape[1]
    if len(hits) < d + 8:
        return None
    if (normal := border(misses, hits, excess)) is not None:
        return normal
    best = np.argsort(-weights, kind="stable")[: 4 * d + 16]
    design, target = np.column_stack([np.ones(len(best)), hits[best]]), excess[best] / excess.max()
    line = np.linalg.solve(design.T @ design + 1e-9 * np.eye(d + 1), design.T @ target)
    unexplained = np.square(target - design @ line).sum() / (len(best) - d - 1)
    wrong = np.count_nonzero(line[0] + misses @ line[1:] > 0)
    if unexplained >= 0.02 * target.var() - 1e-20 or wrong > 0.1 * len(misses):
        return None
    return line[1:] / np.linalg.norm(line[1:])


def border(misses: Array, hits: Array, excess: Array) -> Array | None:
    """Where the cost is a step: the normal of a plane that parts the points, if one does."""
    d = hits.shape[1]
    misses, hits = misses[-_MOST_PARTED * d :], hits[-_MOST_PARTED * d :]
    if len(hits) < d + 8 or len(misses) < 3 * d or np.ptp(excess) > 1e-9 * excess.max():
        return None
    centre = hits.mean(axis=0)
    signed = np.vstack(
        [np.insert(hits - centre, 0, 1, axis=1), -np.insert(misses - centre, 0, 1, axis=1)]
    )
    plane, ridge = np.zeros(d + 1), 0.003
    for _ in range(12):  # Logistic regression, by Newton's method.
        wrong = special.expit(-signed @ plane)
        curvature = (signed.T * (wrong * (1 - wrong))) @ signed + ridge * np.eye(d + 1)
        plane += np.linalg.solve(curvature, signed.T @ wrong - ridge * plane)
    return plane[1:] / np.linalg.norm(plane[1:]) if np.mean(signed @ plane <= 0) < 0.01 else None


def tempered(claims: Array, logs: Array, wanted: Array) -> tuple[Array, Array]:
    """Columns of claims × exp(power × logs) that sum to 1, with each power as near to 1 as the
    `wanted` effective sample size allows."""
    base, logs = np.log(np.maximum(claims, 1e-300)), logs.reshape(len(logs), -1)

    def weights(powers: Array) -> Array:
        return special.softmax(base + powers * logs, axis=0)

    def enough(powers: Array) -> Array:
        return np.square(weights(powers)).sum(axis=0) * wanted <= 1

    powers = np.ones(claims.shape[1])
    if not (arrived := enough(powers)).all():
        powers = arrived.astype(float)
        for step in 0.5 ** np.arange(1, 7):
            powers += np.where(~arrived & enough(powers + step), step, 0)
    return weights(powers), powers


def _component(z: Array, weights: Array, before: Array, slope: Array | None) -> Mixture:
    used = weights > 1e-4 * weights.max()
    z, weights = z[used], weights[used] / weights[used].sum()
    mean, squares = weights @ z, weights**2
    deviations = z - mean
    signal = shrunk(mean, squares.sum() * np.maximum(weights @ deviations**2, 1))
    signal = signal if slope is None else slope
    radius = np.linalg.norm(signal)
    direction = signal / radius if radius else before
    centre = direction * (direction @ mean) if radius else signal
    across = deviations - np.outer(deviations @ direction, direction)
    room = np.maximum(1 - direction**2, 1e-9) * max(1 - squares.sum(), 1e-9)
    variances = np.where(room > 0.1, weights @ across**2 / room, 1)
    # Never narrower than the normal across the direction, or the weights would be unbounded.
    scales = np.sqrt(1 + _MARGIN * np.maximum(shrunk(variances - 1, 3 * squares.sum() / room), 0))
    scales = scales if slope is None else np.ones(len(slope))
    direction = direction * scales / np.linalg.norm(direction * scales)
    width = math.sqrt(weights @ ((z - centre) / scales @ direction) ** 2)
    width = max(1.1 * width, _NARROWEST)
    return Mixture(np.ones(1), centre[None], scales[None], direction[None], np.array([width]))


def shrunk(estimates: Array, variances: Array) -> Array:
    """Pulled to their common level, and that to 0, by James and Stein's rule. An estimate that
    stands well clear of the noise is spared.

    Without this, the errors of many coordinates multiply into useless weights.
    """
    d = len(estimates)
    clear = 2 + 2 * math.log(d)
    usual = (estimates - np.median(estimates)) ** 2 < clear * variances
    level = 0.0
    if usual.sum() > 2:
        level = float(np.average(estimates[usual], weights=1 / variances[usual]))
        noise = 1 / (1 / variances[usual]).sum() + estimates[usual].var() / usual.sum()
        level *= max(0, 1 - 2 * noise / max(level**2, 1e-300))
    squares = np.maximum((estimates - level) ** 2 / variances, 1e-12)
    together = 1 - d / np.minimum(squares, clear).sum()
    alone = 1 - (clear / squares) ** 2
    return level + (estimates - level) * np.maximum(np.maximum(together, alone), 0)


def distinct(fit: Fit) -> Fit:
    """Without the components that differ from a better-founded one by little more than noise."""
    centres, kept = fit.mixture.centres, []
    masses, noise = fit.masses.copy(), centres.shape[1] / fit.sizes
    squares = np.square(centres).sum(axis=1)
    for k in np.argsort(-fit.sizes, kind="stable"):
        apart = np.square(centres[kept] - centres[k]).sum(axis=1)
        # However noisy, two centres at a wide angle are two directions.
        reach = np.minimum(1.5 * (noise[kept] + noise[k]), 0.25 * (squares[kept] + squares[k]))
        if (near := apart < 1.5 + reach).any():
            masses[kept[int(np.argmin(np.where(near, apart, np.inf)))]] += masses[k]
        else:
            kept.append(k)
    return Fit(fit.mixture, masses, fit.sizes, fit.powers)[np.array(kept, dtype=int)]


def clusters(z: Array, count: int) -> list[Array]:
    """The points, grouped by their direction from the origin."""
    unit = z / np.linalg.norm(z, axis=1, keepdims=True)
    axes = unit[:1]
    while len(axes) < count:
        axes = np.vstack([axes, unit[np.argmin((unit @ axes.T).max(axis=1))]])
    member = np.eye(count)[np.argmax(unit @ axes.T, axis=1)]
    for _ in range(12):
        # Each point is held against its own cluster without itself. In many dimensions it would
        # otherwise outweigh the rest, and never move.
        sums = member.T @ unit
        products = unit @ sums.T
        norms = np.square(sums).sum(axis=1) - member * (2 * products - 1)
        cosines = (products - member) / np.sqrt(np.maximum(norms, 1e-9))
        member = np.eye(count)[np.argmax(cosines, axis=1)]
    return [z[column > 0] for column in member.T if column.any()]
