"""The direction of a loss that begins at a plane. A regression needs far fewer points than a mean."""

import numpy as np
from scipy import special

from ...core.arrays import Array

# For each variable, the points on either side that a border is fitted to.
_MOST_PARTED = 40
# A loss that varies by less than this share of its size is a step.
_STEP = 0.1
#: The share of the variance that a regression may leave of a cost that counts as linear.
LINEAR = 0.02


def slope(misses: Array, hits: Array, excess: Array, weights: Array) -> Array | None:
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
    if unexplained >= LINEAR * target.var() - 1e-20 or wrong > 0.1 * len(misses):
        return None
    return line[1:] / np.linalg.norm(line[1:])


def border(misses: Array, hits: Array, excess: Array) -> Array | None:
    """Where the cost is a step: the normal of a plane that parts the points, if one does."""
    d = hits.shape[1]
    misses, hits = misses[-_MOST_PARTED * d :], hits[-_MOST_PARTED * d :]
    if len(hits) < d + 8 or len(misses) < 3 * d or np.ptp(excess) > _STEP * excess.max():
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


def gradient(z: Array, costs: Array) -> tuple[Array | None, float]:
    """The direction in which a regression says that the costs grow, and the share of their variance
    that it leaves unexplained. It is `None` where the points are too few to tell."""
    (count, d), spread = z.shape, costs.std() if len(costs) else 0
    if count < d + 8 or not spread:
        return None, 1.0
    design, target = z - z.mean(axis=0), (costs - costs.mean()) / spread
    line = np.linalg.solve(design.T @ design + 1e-9 * np.eye(d), design.T @ target)
    unexplained = float(np.square(target - design @ line).sum() / (count - d - 1))
    return line / (np.linalg.norm(line) or 1), unexplained
