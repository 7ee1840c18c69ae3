"""Scaling a program once, from a few of its scenarios and, if its numbers leave doubt, their optima."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded, Unsolvable
from ...models.stage import Stage
from ...sampling.distributions.autoregression import Autoregression
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from . import highs
from .program import Program
from .scaling import Magnitudes, Scaling
from .tree import deterministic

_LEVELS = np.array([0.15, 0.55, 0.9])
_NUDGE, _DUST = 0.25, 2.0**-10
_DEAREST = 2.0**50


def typical_scenarios(distribution: Distribution) -> Array:
    """A low, a middling and a high one. A variable that is 0 in all three shows its rare value."""
    d = distribution.dimension
    rows = distribution.from_unit(np.tile(_LEVELS[:, None], d))
    # SciPy is slow, and only a very small number can be the rounding of a zero.
    if (small := np.abs(rows).max(axis=0) < 1e-6).any():
        ends = distribution.from_unit(np.tile([[1e-12], [1 - 1e-12]], d))
        idle = small & (np.abs(rows).max(axis=0) <= 1e-13 * np.abs(ends).max(axis=0))
        rows[::2, idle] = ends[:, idle]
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
    values, weights = given.values[::step], given.weights[::step] + 1e-300
    return np.quantile(values, _LEVELS, 0, method="inverted_cdf", weights=weights)


def out_of_step(scenarios: Array, stages: Sequence[Stage]) -> Array:
    """Scenarios to take sizes from, in which each variable is moved a little, and differently.

    In typical ones alike variables are equal, so a term such as d − mean(d) is mere rounding.
    """
    sizes = np.abs(scenarios)
    # A skewed variable such as rainfall is next to nothing in most scenarios.
    dust = (sizes > 0) & (sizes < _DUST * sizes.max(axis=0))
    places = [stage.random[["kind", "row", "column"]] for stage in stages]
    sums = any(stage.derived for stage in stages) or any(len(np.unique(p)) < len(p) for p in places)
    if not sums and not dust.any():
        return scenarios
    moved = np.where(dust, np.sign(scenarios) * _DUST * sizes.max(axis=0), scenarios)
    spread, sizes = np.ptp(moved, axis=0), np.abs(moved)
    shares = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, scenarios.shape) * sums
    moved += shares * np.where(spread > 0, np.minimum(spread, sizes), sizes)
    try:
        for stage in stages:
            stage.data(moved)
    except InputError:
        return scenarios
    return moved


def equilibrated(program: Program, scenarios: Array) -> Program:
    """The same program, in units that suit these scenarios."""
    magnitudes = Magnitudes(
        deterministic(program, out_of_step(scenarios, program.stages)), program.stages
    )
    scaling, wide = magnitudes.fitted()
    if wide:
        # Only a solution can tell a tiny number that matters from a huge one that does not.
        versions: list[Stage] = []
        with suppress(InputError):
            versions = deterministic(program, scenarios)
        solutions = [found for one in versions if (found := _solution(one, scaling)) is not None]
        if solutions:
            scaling = magnitudes.fitted(np.array(solutions))[0]
    return replace(program, stages=scaling.applied(program.stages), scaling=scaling)


def _solution(version: Stage, scaling: Scaling) -> Array | None:
    """Of the relaxation, in the user's units, which also stand in where the fitted ones fail."""
    relaxed = replace(version, integer=np.zeros_like(version.integer))
    plain = Scaling(np.ones_like(scaling.rows), np.ones_like(scaling.columns))
    for units in (scaling, plain):
        (scaled,) = units.applied([relaxed])
        cheaper = max(1, np.abs(scaled.cost).max(initial=0) / _DEAREST)
        try:
            solution = highs.optimum(replace(scaled, cost=scaled.cost / cheaper))[1]
        except (Infeasible, Unbounded):
            break
        except Unsolvable:
            continue
        solution[np.abs(solution) < 1e-9] = 0
        solution[version.integer] = np.ceil(np.abs(solution[version.integer]))
        return solution * units.columns
    return None
