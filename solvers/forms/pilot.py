"""Scaling a program once, from a few of its scenarios and, if its numbers leave doubt, their optima."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from . import highs
from .highs import Unsolvable
from .program import Program
from .scaling import Magnitudes
from .tree import deterministic

_LEVELS = np.array([0.15, 0.55, 0.9])


def typical_scenarios(distribution: Distribution) -> Array:
    """A low, a middling and a high one. A variable that is 0 in all three shows its rare value."""
    d = distribution.dimension
    rows = distribution.from_unit(np.tile(_LEVELS[:, None], d))
    if (idle := ~rows.any(axis=0)).any():
        rows[::2, idle] = distribution.from_unit(np.tile([[1e-12], [1 - 1e-12]], d))[:, idle]
    return rows


def typical_of(given: ScenarioSet) -> Array:
    step = -(-len(given.weights) // 512)
    values, weights = given.values[::step], given.weights[::step] + 1e-300
    return np.quantile(values, _LEVELS, 0, method="inverted_cdf", weights=weights)


def equilibrated(program: Program, scenarios: Array) -> Program:
    """The same program, in units that suit these scenarios."""
    versions = deterministic(program, scenarios)
    magnitudes = Magnitudes(versions)
    scaling, wide = magnitudes.fitted()
    if wide:
        # Only a solution can tell a tiny number that matters from a huge one that does not.
        solutions = []
        for version in versions:
            relaxed = replace(version, integer=np.zeros_like(version.integer))
            with suppress(Unsolvable):
                solution = highs.optimum(scaling.applied([relaxed])[0])[1]
                solution[np.abs(solution) < 1e-9] = 0
                solution[version.integer] = np.ceil(np.abs(solution[version.integer]))
                solutions.append(solution * scaling.columns)
        if solutions:
            scaling = magnitudes.fitted(np.array(solutions))[0]
    return replace(program, stages=scaling.applied(program.stages), scaling=scaling)
