"""Exact variance shares, from every scenario of a finite support."""

import math

import numpy as np

from ...core.arrays import Array, chunks
from ..distributions.distribution import Distribution
from ..distributions.joint import Table
from ..distributions.scenarios import ScenarioSet
from ..integrand import Integrand
from .groups import Partition
from .shares import (
    MOST_PAIRED,
    Anova,
    MainEffect,
    constant,
    effective_dimension,
    is_constant,
    leading,
    with_curves,
)


def grid_size(distribution: Distribution) -> int | None:
    """The boxes of the cube within which nothing changes. A Markov chain has more than paths."""
    cells = [len(widths) for widths in distribution.cells() if widths is not None]
    return math.prod(cells) if len(cells) == distribution.dimension else None


def _grid(distribution: Distribution) -> tuple[list[ScenarioSet], Array, Array]:
    """Each input's outcomes, and the scenario and the probability of every box."""
    parts = distribution.parts
    if len(parts) < distribution.dimension and distribution.size is not None:
        cells = [widths for widths in distribution.cells() if widths is not None]
        parts = [
            Table(name, [name], (np.cumsum(widths) - widths / 2)[:, None], widths)
            for name, widths in zip(distribution.inputs, cells, strict=True)
        ]
        unit, weights = Distribution(parts).enumerate()
        scenarios = distribution.from_unit(unit)
    else:
        scenarios, weights = distribution.enumerate()
    return [table for part in parts if (table := part.outcomes())], scenarios, weights


def enumerated_anova(integrand: Integrand, groups: Partition) -> Anova:
    inputs, names, d = integrand.distribution.inputs, tuple(groups), len(groups)
    tables, scenarios, weights = _grid(integrand.distribution)
    values = np.concatenate([integrand(scenarios[rows]) for rows in chunks(*scenarios.shape)])
    mean = float(weights @ values)
    variance = float(weights @ (values - mean) ** 2)
    if is_constant(mean, variance):
        return constant(names, mean, len(values), exact=True)

    sizes = [len(table.weights) for table in tables]
    # An input with one outcome has no axis, which also keeps NumPy's limit on axes far away.
    active = [index for index, size in enumerate(sizes) if size > 1]
    shape = [sizes[index] for index in active]
    shares = _subset_variances((values - mean).reshape(shape), [tables[i].weights for i in active])
    shares = shares.ravel() / variance
    member = np.zeros((len(inputs), len(shares)), dtype=bool)
    member[active] = np.indices([2] * len(active), dtype=np.int8).reshape(len(active), -1)
    member = np.array([member[own].any(axis=0) for own in groups.values()])
    order, last = member.sum(axis=0), d - np.argmax(member[::-1], axis=0)

    first, total = (
        member[:, order == 1] @ shares[order == 1],
        np.array([shares[m].sum() for m in member]),
    )
    paired = leading(total, MOST_PAIRED)
    in_pair = member[paired][:, order == 2]
    pairwise = (in_pair * shares[order == 2]) @ in_pair.T * (1 - np.eye(len(paired)))
    truncation = np.bincount(last[1:] - 1, shares[1:], d)
    superposition = np.bincount(order[1:] - 1, shares[1:], d)

    def main_effect(index: int) -> MainEffect:
        rows, probabilities = tables[index].values, tables[index].weights
        weighted = (weights * values).reshape(int(np.prod(sizes[:index])), sizes[index], -1)
        at = rows[:, 0] if rows.shape[1] == 1 else np.arange(1.0, len(rows) + 1)
        return MainEffect(
            inputs[index], at, weighted.sum(axis=(0, 2)) / np.maximum(probabilities, 1e-300)
        )

    return Anova(
        names=names,
        mean=mean,
        variance=variance,
        first_order=first,
        first_order_interval=np.stack([first, first], axis=-1),
        total=total,
        total_interval=np.stack([total, total], axis=-1),
        paired=tuple(paired),
        pairwise=pairwise,
        pairwise_interval=np.stack([pairwise, pairwise], axis=-1),
        truncation=truncation,
        superposition=superposition,
        truncation_dimension=effective_dimension(truncation),
        superposition_dimension=effective_dimension(superposition),
        superposition_is_bound=False,
        mean_dimension=float(total.sum()),
        exact=True,
        evaluations=len(values),
        main_effects=tuple(map(main_effect, with_curves(total, groups))),
    )


def _subset_variances(tensor: Array, probabilities: list[Array]) -> Array:
    """The variance of every ANOVA term, in a 2 × 2 × … array that marks each input out or in.

    Each axis is split into its mean and the deviations from it. Squared and weighted, these are
    the terms' variances, as in Parseval's identity.
    """
    for axis, chances in enumerate(probabilities):
        moved = np.moveaxis(tensor, axis, -1)
        root = np.sqrt(chances)
        # A Householder reflection turns the direction of the mean onto the first entry.
        normal = root + np.eye(1, len(root))[0]
        scaled = moved * root
        reflected = scaled - np.multiply.outer(scaled @ normal, 2 * normal / (normal @ normal))
        tensor = np.moveaxis(reflected, -1, axis)
    squares = tensor**2
    for axis in range(squares.ndim):
        squares = np.add.reduceat(squares, [0, 1], axis=axis)
    return squares
