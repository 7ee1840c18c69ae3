"""Units for a decomposition, taken from the optima of a few typical scenarios."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Sparse, Stage
from ...sampling.distributions.autoregression import Autoregression
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from ..tolerances import AGREEMENT, ROUNDING, TINY
from .linear import chain_solution
from .program import Program
from .scaling import by_solution
from .tree import Tree, deterministic_equivalent

_LEVELS = np.array([0.15, 0.55, 0.9])


def typical_scenarios(distribution: Distribution) -> Array:
    """Three scenarios, of which the second is a middling one.

    In the other two each input is low once and high once, in turns. If all rose together, a term
    such as d − mean(d) would be mere rounding. A variable that hardly moves shows its rare values.
    """
    turns = np.arange(distribution.dimension) % 2 == 1

    def at(levels: Array) -> Array:
        return distribution.from_unit(np.where(turns, levels[::-1, None], levels[:, None]))

    rows = at(_LEVELS)
    # SciPy is slow, so the ends are asked for only if they may be needed.
    if (still := (np.ptp(rows, axis=0) == 0) | (np.abs(rows).max(axis=0) < AGREEMENT)).any():
        ends = at(np.array([ROUNDING, 1 - ROUNDING]))
        still &= np.ptp(rows, axis=0) <= ROUNDING * np.ptp(ends, axis=0)
        # In the units of a rare, huge value the usual one would be below the solver's tolerance.
        # So their geometric mean stands for both.
        usual = np.where(np.ptp(rows, axis=0) == 0, np.abs(rows[1]), 0)
        ratios = np.divide(np.abs(ends), usual, out=np.ones(ends.shape), where=usual > TINY)
        rows[::2, still] = (ends / np.sqrt(ratios.clip(1, 1 / ROUNDING)))[:, still]
    for part, columns in zip(distribution.parts, distribution.columns, strict=True):
        if isinstance(part, Autoregression):
            # High residuals in every period compound, to values that are far from typical.
            own = typical_of(part.paths)
            rare = ~own.any(axis=0)
            own[::2, rare] = np.quantile(part.paths.values[:, rare], [0, 1], axis=0)
            rows[:, columns] = own
    return rows


def typical_of(given: ScenarioSet) -> Array:
    step = -(-len(given.weights) // 512)
    values, weights = given.values[::step], given.weights[::step] + TINY
    return np.quantile(values, _LEVELS, 0, method="inverted_cdf", weights=weights)


def in_typical_units(program: Program, scenarios: Array) -> Program:
    """The same program, in units that suit these scenarios. In most models those are its own."""
    count = len(program.stages)
    paths = [deterministic_equivalent(program, Tree.path(row, count)).whole for row in scenarios]
    optima = ((path, chain_solution(path, count)) for path in paths)
    solutions = [_without_residue(path, np.abs(x)) for path, x in optima if x is not None]
    # One program stands for them all, with the largest of each of their numbers.
    merged = replace(
        paths[1],
        matrix=sum((abs(path.matrix) for path in paths[1:]), abs(paths[0].matrix)) / len(paths),
        cost=np.abs([path.cost for path in paths]).max(axis=0),
        row_lower=np.max([path.row_lower for path in paths], axis=0),
        row_upper=np.min([path.row_upper for path in paths], axis=0),
    )
    scaling = by_solution(merged, np.max([np.zeros(len(merged.cost)), *solutions], axis=0))
    return replace(program, stages=scaling.applied(program.stages), scaling=scaling)


def _without_residue(program: Stage, sizes: Array) -> Array:
    """A value that is lost in the rounding of one of its rows, or of the cost, shows no size."""
    lines: Sparse = sparse.coo_array(abs(sparse.vstack([program.matrix, program.cost[None]])))
    terms = lines.data * sizes[lines.col]
    lost = (lines.data > 0) & (terms <= ROUNDING * np.bincount(lines.row, terms)[lines.row])
    return np.where(np.bincount(lines.col, lost, len(sizes)) > 0, 0, sizes)
