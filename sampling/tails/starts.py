"""Where to start new components, from costly points that the mixture would hardly ever draw."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from ...core.arrays import Array
from .exploration import AXIS_STEP
from .fitting import LEAST_POINTS, LEVEL_RATIO, fitted_chances
from .inputs import Inputs
from .mixture import Mixture
from .planes import border, gradient

#: A component, and the least loss that it is to follow.
Start = tuple[Mixture, float]
_MOST_CLUSTERS = 8
_NEGLIGIBLE = 1e-3
# A variance below this shows that the points come from the narrow layer.
_NARROW = 0.5


def from_clusters(
    inputs: Inputs, z: Array, excess: Array, logs: Array, rows: Array
) -> Iterator[Start]:
    """For the points in `rows`. Losses of quite different sizes are clustered apart, the largest
    first, so that an ordinary cost far out cannot hide a penalty."""
    rows = rows[np.argsort(-excess[rows], kind="stable")]
    gaps = np.flatnonzero(excess[rows][:-1] > LEVEL_RATIO * excess[rows][1:]) + 1
    for band in np.split(rows, gaps) if len(rows) else ():
        hit = excess >= excess[band[-1]] / 2
        if not inputs.listed and (normal := border(z[~hit], z[hit], excess[hit])) is not None:
            # Clusters would only split this one direction into noisy parts.
            centre = normal * np.quantile(z[hit] @ normal, 0.1)
            yield Mixture.around(inputs, centre), float(excess[band[-1]]) / LEVEL_RATIO
            continue
        likeliest = band[np.argsort(-logs[band])][: _MOST_CLUSTERS * (8 + inputs.d)]
        count = int(np.clip(len(likeliest) / (3 + inputs.d / 3), 1, _MOST_CLUSTERS))
        for members in clusters(z[likeliest], count):
            own = likeliest[members]
            yield at_mean(inputs, z[own]), float(np.median(excess[own])) / LEVEL_RATIO


def at_mean(inputs: Inputs, z: Array, weights: Array | None = None) -> Mixture:
    weights = np.full(len(z), 1 / len(z)) if weights is None else weights
    spread = (
        z[:, inputs.continuous].var(axis=0, ddof=1).mean()
        if len(z) > 2 and len(inputs.continuous) > 8
        else 1
    )
    scale = float(np.sqrt(spread)) if spread < _NARROW else 1
    if not inputs.listed:
        return Mixture.around(inputs, weights @ z, scale)
    # A few points cannot show which of their outcomes matter, so all of those are kept likely.
    earlier = inputs.chances
    chances = (inputs.indicators(z).sum(axis=0) + earlier / 2) / (len(z) + 0.5)
    if len(z) >= LEAST_POINTS:
        chances = fitted_chances(inputs, z, weights, (chances + earlier) / 2)
    return Mixture.around(inputs, weights @ z, scale, chances)


def from_axes(inputs: Inputs, probes: Array, excess: Array, mean: float) -> Iterator[Start]:
    """Where one input alone makes the loss, as one huge claim does. `mean` is the mean excess."""
    if not excess.any():
        return
    radii, count = np.abs(probes).max(axis=1), 2 * len(inputs.continuous)
    # The loss may set in anywhere since the probe before.
    masses = (excess * special.ndtr(AXIS_STEP - radii)).reshape(-1, count)
    best = np.argmax(masses, axis=0) * count + np.arange(count)
    best = best[np.argsort(-masses.ravel()[best], kind="stable")]
    for row in best[masses.ravel()[best] > _NEGLIGIBLE * max(mean, masses.max())]:
        yield (
            Mixture.around(inputs, probes[row] * (1 - 0.5 / radii[row])),
            float(excess[row]) / LEVEL_RATIO,
        )


def from_regression(
    inputs: Inputs, z: Array, costs: Array, excess: Array, logs: Array
) -> Iterator[Start]:
    """Along the gradient of the costs' ranks, as far out as the likeliest points with an excess."""
    direction = gradient(z, stats.rankdata(costs))[0]
    if direction is not None and excess.any():
        along, likeliest = (
            z @ direction,
            np.argsort(-logs)[: min(LEAST_POINTS, np.count_nonzero(excess))],
        )
        centre = direction * np.median(along[likeliest])
        yield Mixture.around(inputs, centre, chances=inputs.tilted(centre[inputs.listed_axes])), 0.0


def from_either_side(inputs: Inputs, z: Array, departures: Array, logs: Array) -> Iterator[Start]:
    """The mean of the points above the baseline, and of those below, where there are enough."""
    for side in (departures > 0, departures < 0):
        if np.isfinite(logs[side]).any():
            weights = special.softmax(logs[side])
            if weights @ weights < 1 / 4:
                yield at_mean(inputs, z[side], weights), 0.0


def clusters(z: Array, count: int) -> list[Array]:
    """Masks of the points, grouped by their direction from the origin."""
    unit = z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-300)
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
    return [column > 0 for column in member.T if column.any()]
