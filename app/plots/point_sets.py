"""Point sets in the cube and as scenarios."""

import math
import re
from typing import Any

import numpy as np

from ...core.arrays import Array, box_counts
from ...core.words import in_words, with_unit
from ...sampling.distributions.marginals import Discrete, Marginal
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.registry import label
from ...studies.reports.point_sets import Evenness, PointSets
from .errors import error_chart
from .style import (
    BLUE,
    INK,
    Chart,
    Layer,
    Limits,
    boxes,
    captions,
    colour,
    dots,
    line,
    marker,
    number_ticks,
    padded,
    shading,
    strokes,
    wrapped,
)

# Beyond this, points overlap anyway, and a density image stays quick.
MOST_DOTS = 4096
_BINS = 32
_STRIP = 0.13
_MOST_PATHS = 30
GRIDS = ("none", "squares", "wide boxes", "tall boxes", "LHS strata")


def _cloud(
    name: str, x: Array, y: Array, weights: Array, limits: list[Limits], total: int
) -> Layer:
    if total > MOST_DOTS:
        density = box_counts(y, x, (96, 96), limits[::-1])
        return shading(
            density / max(1, 1.3 * np.quantile(density, 0.995)), limits[0], limits[1], colour(name)
        )
    size, heft = float(np.clip(95 / math.sqrt(total), 2.2, 10)), np.abs(weights)
    sizes = size * np.clip(np.sqrt(heft / (heft.mean() if len(heft) else 1)), 0.3, 3)
    return dots(
        x,
        y,
        colour(name),
        marker=marker(name),
        size=sizes.astype(np.float32),
        alpha=0.85,
        line_color=None,
    )


def _with_margins(
    name: str, x: Array, y: Array, weights: Array, limits: list[Limits], total: int
) -> tuple[list[Layer], dict[str, Any]]:
    """The cloud, with a histogram of each coordinate in a strip along the top and the right."""
    sides, view = [], []
    for values, (low, high), (other_low, other_high) in zip(
        (x, y), limits, limits[::-1], strict=True
    ):
        counts, edges = np.histogram(values, min(_BINS, max(total, 2)), (low, high))
        base, depth = (
            other_high + 0.02 * (other_high - other_low),
            _STRIP * (other_high - other_low),
        )
        heights = depth * counts / max(counts.max(), 1.6 * total / len(counts))
        sides.append(
            (
                edges[:-1],
                np.full(len(counts), base),
                edges[1:] - 0.12 * np.diff(edges),
                base + heights,
            )
        )
        view.append((low - 0.01 * (high - low), high + (0.03 + _STRIP) * (high - low)))
    (a, b, c, d), (e, f, g, h) = sides
    bars = boxes(
        np.append(a, f), np.append(b, e), np.append(c, h), np.append(d, g), colour(name), alpha=0.55
    )
    held = (x >= limits[0][0]) & (x <= limits[0][1]) & (y >= limits[1][0]) & (y <= limits[1][1])
    cloud = _cloud(name, x[held], y[held], weights[held], limits, total)
    return [cloud, bars], {"xlim": view[0], "ylim": view[1], "grid": False, "margin": 84}


def cube_chart(result: PointSets, name: str, grid: str = "none", shown: int | None = None) -> Chart:
    sample, (i, j) = result.samples[name], result.pair
    total, x = len(sample.weights), sample.unit[:shown, i]
    y = sample.unit[:shown, j] if i != j else (np.arange(len(x)) + 0.5) / total
    layers, options = _with_margins(name, x, y, sample.weights[:shown], [(0, 1), (0, 1)], total)
    across, up = _grid_shape(grid, total)
    xs, ys = np.linspace(0, 1, across + 1), np.linspace(0, 1, up + 1)
    x0, y0, x1, y1 = np.hstack([[xs, 0 * xs, xs, 1 + 0 * xs], [0 * ys, ys, 1 + 0 * ys, ys]])
    layers.append(strokes(x0, y0, x1, y1, INK, line_width=1, alpha=0.7))
    if grid not in ("none", "LHS strata"):
        counts = box_counts(x, y, (across, up))
        centres = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
        layers.append(
            captions(centres[0].ravel(), centres[1].ravel(), map(str, counts.ravel()), 12)
        )
        layers[0].style.update({"alpha": 0.5} if layers[0].kind == "scatter" else {})
    up_label = f"{in_words(result.inputs[j])}, quantile" if i != j else "position in the sample"
    ticks = number_ticks([0, 0.5, 1])
    return Chart(
        layers,
        f"{in_words(result.inputs[i])}, quantile",
        up_label,
        label(name),
        xticks=ticks,
        yticks=ticks,
        square=True,
        **options,
    )


def _grid_shape(grid: str, total: int) -> tuple[int, int]:
    """Elementary intervals in base 2, few enough for their counts to be read."""
    if grid == "LHS strata":
        return min(total, 64), min(total, 64)
    return {"squares": (4, 4), "wide boxes": (2, 8), "tall boxes": (8, 2)}.get(grid, (1, 1))


def scenario_chart(
    result: PointSets, name: str, pair: tuple[int, int], shown: int | None = None
) -> Chart:
    """All samplers share their limits, which leave out the farthest tail so that the bulk shows."""
    sample, limits = result.samples[name], []
    i, j = (min(column, len(result.names) - 1) for column in pair)
    for column in (i, j):
        pooled = np.concatenate([other.values[:8192, column] for other in result.samples.values()])
        low, first, third, high = np.quantile(pooled, [0, 0.05, 0.95, 1])
        reach = 0.8 * (third - first) or math.inf
        limits.append(padded([max(low, first - reach), min(high, third + reach)], 0.03))
    x, y, total = sample.values[:shown, i], sample.values[:shown, j], len(sample.weights)
    if i == j:
        y, limits[1] = np.arange(1.0, len(x) + 1), (0, total + 1)
    outside = int(
        np.sum((x < limits[0][0]) | (x > limits[0][1]) | (y < limits[1][0]) | (y > limits[1][1]))
    )
    layers, options = _with_margins(name, x, y, sample.weights[:shown], limits, total)
    title = "As scenarios" + (f" ({outside:,} out of view)" if outside else "")
    return Chart(
        layers,
        with_unit(result.names[i]),
        with_unit(result.names[j]) if i != j else "position in the sample",
        title,
        **options,
    )


def projection_chart(result: PointSets, name: str, most: int = 5) -> Chart:
    """A matrix of the pairs of up to `most` coordinates, from the first one in view."""
    sample, d = result.samples[name], len(result.inputs)
    first = max(0, min(result.pair[0], d - most))
    axes = list(range(first, min(first + most, d)))
    pairs = [(a, b) for b in range(len(axes)) for a in range(b)] or [(0, 0)]
    unit = sample.unit[: MOST_DOTS // 2]
    x = np.concatenate([a + 0.94 * (unit[:, axes[a]] - 0.5) for a, _ in pairs])
    y = np.concatenate([-b + 0.94 * (unit[:, axes[b]] - 0.5) for _, b in pairs])
    a, b = np.array(pairs, dtype=float).T
    frames = boxes(a - 0.47, -b - 0.47, a + 0.47, -b + 0.47, INK, fill_alpha=0, line_color=INK)
    size = float(np.clip(110 / math.sqrt(len(unit)) / max(1, len(axes) - 1), 1.3, 7))
    # Words fit only up the side, so the columns go by number.
    names = [f"{axis + 1}: {in_words(result.inputs[axis])}" for axis in axes]
    return Chart(
        [frames, dots(x, y, colour(name), size=size, line_alpha=0)],
        names[0],
        "",
        label(name) + (f": the first {len(unit):,} points" if len(unit) < len(sample.unit) else ""),
        xticks=[(column, str(axis + 1)) for column, axis in enumerate(axes)][
            : max(1, len(axes) - 1)
        ],
        yticks=[(-row, wrapped(own, 15)) for row, own in enumerate(names)][len(axes) > 1 :],
        xlim=(-0.5, a.max() + 0.5),
        ylim=(-b.max() - 0.5, 0.5 - b.min()),
        square=True,
        margin=108,
        grid=False,
    )


def process_columns(names: tuple[str, ...]) -> dict[str, list[int]]:
    """The variables named `series[t]` or `series day t`, by series."""
    found: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if match := re.fullmatch(r"(.+?)(?:\[\d+\]| day \d+|(?<=\D) ?\d+)", name):
            found.setdefault(match[1], []).append(column)
    return {series: columns for series, columns in found.items() if len(columns) > 2}


def path_chart(result: PointSets, name: str, series: str) -> Chart:
    sample: ScenarioSet = result.samples[name]
    columns = process_columns(result.names)[series]
    values, periods = sample.values[:, columns], np.arange(1.0, len(columns) + 1)
    paths = np.column_stack([values[:_MOST_PATHS], np.full(len(values[:_MOST_PATHS]), np.nan)])
    layers = [
        line(
            np.tile(np.append(periods, np.nan), len(paths)),
            paths.ravel(),
            colour(name),
            line_width=1,
            alpha=0.5,
        ),
        line(periods, sample.weights @ values, INK, "mean of the sample", line_width=3),
    ]
    limits = padded(
        np.concatenate(
            [other.values[:_MOST_PATHS, columns].ravel() for other in result.samples.values()]
        )
    )
    return Chart(
        layers, "period", with_unit(series), f"{label(name)}: {len(paths)} paths", ylim=limits
    )


def evenness_chart(result: Evenness) -> Chart:
    return error_chart(
        result.table,
        "discrepancy",
        "points n",
        f"{result.measure} discrepancy",
        "Distance from uniform (fitted rate)",
        result.rates,
        result.rate_margins,
    )


def density_chart(marginal: Marginal, name: str) -> Chart:
    """From the quantile function, which every distribution here has."""
    if isinstance(marginal, Discrete):
        layers = [
            strokes(marginal.values, 0, marginal.values, marginal.probabilities, BLUE, line_width=3)
        ]
    else:
        values = marginal.from_unit((np.arange(4096) + 0.5) / 4096)
        counts, edges = np.histogram(values, 48, padded(np.quantile(values, [0.002, 0.98]), 0.01))
        layers = [boxes(edges[:-1], 0, edges[1:], counts / len(values) / np.diff(edges), BLUE)]
    y = "chance" if isinstance(marginal, Discrete) else "density"
    top = max(
        float(values.max())
        for values in map(layers[0].data.get, ("top", "y1"))
        if values is not None
    )
    return Chart(layers, name, y, thumbnail=True, grid=False, yticks=[], ylim=(0, 1.05 * top))
