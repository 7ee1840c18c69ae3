"""First-order shares of a table's columns, from its rows.

The columns cannot be varied one by one, so each share is what a curve through the rows explains.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...core.arrays import Array, inside, power_of_two_below
from ..distributions.joint import Table
from ..estimates import effective_size, t_quantile
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from .shares import MOST_CURVES, Anova, leading

# Fewer rows than this are a list of outcomes, and no sample that a curve could be fitted to.
_LEAST_SAMPLE = 20
_MOST_KNOTS = 32


def with_columns(shares: Anova, integrand: Integrand, n: int, rng: Generator) -> Anova:
    """The same shares, with those of the columns of the leading tables."""
    tables, start, rows = {}, 0, []
    for part in integrand.distribution.parts:
        if isinstance(part, Table) and len(part.names) > 1:
            tables[start] = part
        start += len(part.inputs)
    ranked = [index for index in leading(shares.total, len(shares.total)) if index in tables]
    if not ranked or shares.variance == 0:
        return shares
    for index in ranked[:MOST_CURVES]:
        table = tables[index]
        picked, weights, means = _row_means(shares, integrand, index, table, n, rng)
        variance = shares.variance if integrand.dimension > 1 else None
        found = _column_shares(table.rows[picked], weights, means, variance)
        rows += [(name, *own) for name, own in zip(table.names, found, strict=True)]
    columns = pd.DataFrame(rows, columns=["variable", "first_order", "first_low", "first_high"])
    note = (
        "A column's share includes what it tells of the other columns, so the shares need not sum "
        "to 1."
    )
    if any(len(tables[index].rows) < _LEAST_SAMPLE for index in ranked[:MOST_CURVES]):
        note += " In so short a table, a column that repeats no value tells the whole row."
    notes = (*shares.notes, note)
    return replace(shares, columns=columns, evaluations=integrand.evaluations, notes=notes)


def _row_means(
    shares: Anova, integrand: Integrand, index: int, table: Table, n: int, rng: Generator
) -> tuple[Array, Array, Array]:
    """Some rows, their weights, and the mean cost at each over the other inputs."""
    chances = table.probabilities
    picked = np.flatnonzero(chances > 0)
    curve = next((own for own in shares.main_effects if own.name == table.inputs[0]), None)
    if shares.exact and curve is not None:
        return picked, chances[picked], curve.means[picked]
    picked = rng.permutation(picked)[: 4 * n]
    inner = 1 if integrand.dimension == 1 else power_of_two_below(4 * n / len(picked))
    unit = Sobol().points(len(picked) * inner, integrand.dimension, rng)
    unit[:, index] = inside(np.cumsum(chances) - chances / 2)[picked].repeat(inner)
    means = integrand.on_unit(unit).reshape(-1, inner).mean(axis=1)
    return picked, chances[picked] / chances[picked].sum(), means


def _column_shares(
    rows: Array, weights: Array, means: Array, variance: float | None
) -> Iterator[tuple[float, float, float]]:
    """Each share with its 95% interval, which takes the rows for a sample."""
    centred, size = means - weights @ means, effective_size(weights)
    squares = centred**2
    variance = variance or float(weights @ squares) or 1.0
    for column in rows.T:
        values, level = np.unique(column, return_inverse=True)
        if len(rows) < _LEAST_SAMPLE or len(values) ** 2 <= len(rows):
            sums = np.bincount(level, weights * centred)
            share = min(float((sums**2 / np.bincount(level, weights)).sum()) / variance, 1.0)
            yield share, share, share
            continue
        count = int(np.clip(1.5 * len(rows) ** (1 / 3), 3, _MOST_KNOTS))
        unexplained = _squared_residuals(column, centred, weights, count)
        share = float(weights @ (squares - unexplained)) / variance
        influence = ((1 - share) * squares - unexplained) / variance
        influence -= weights @ influence
        # Near a share of 0 the first term vanishes, and the noise of the fit is what remains.
        noise = math.sqrt(2 * count) / size * float(weights @ unexplained) / variance
        error = math.hypot(float(np.linalg.norm(weights * influence)), noise)
        half = t_quantile(max(size - count, 1)) * error
        low, high = np.clip([share - half, share + half], 0, 1)
        yield float(np.clip(share, 0, 1)), float(low), float(high)


def _squared_residuals(column: Array, costs: Array, weights: Array, count: int) -> Array:
    """About a broken line with knots at quantiles, enlarged by what the fit took from each."""
    knots = np.unique(np.quantile(column, np.linspace(0, 1, count), method="nearest"))
    hats = np.column_stack([np.interp(column, knots, peak) for peak in np.eye(len(knots))])
    root = np.sqrt(weights)
    basis = np.linalg.qr(root[:, None] * hats)[0]
    residuals = costs - basis @ (basis.T @ (root * costs)) / root
    return residuals**2 / np.maximum(1 - np.square(basis).sum(axis=1), 0.05)
