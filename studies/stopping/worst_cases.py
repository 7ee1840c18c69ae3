"""Scenarios that rule a decision out: the worst at the support's edge, and those that rule out all."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded
from ...core.progress import watch
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.tails.inputs import ends_of, listed_inputs
from ...solvers.backends.base import Backend

_STARTS, _STEPS = 8, 3
_MOST_ROWS = 4096
_MOST_SOLVES = 16


def worst_corners(backend: Backend, x: Array, starts: Array) -> tuple[Array, int]:
    """Points near `starts` at which x is the most infeasible, and the evaluations spent.

    An input goes only as far as its support does, and nowhere on a side that has no end, so every
    feasible decision serves the scenarios found.
    """
    distribution, spent = backend.model.distribution, 0
    ends, (axes, places) = ends_of(distribution), _moves(distribution)
    corners = np.where(starts > 0, ends[1], ends[0])
    tables = [one.axis for one in listed_inputs(distribution) if not one.ordered]
    corners[:, tables] = starts[:, tables]

    def violation(z: Array) -> Array:
        nonlocal spent
        spent += len(z)
        with watch():
            return backend.infeasibility(x, distribution.from_normal(z))

    points = np.unique(np.vstack([corners, np.where(corners == 0, 0, starts)]), axis=0)
    scores, found = violation(points), [starts[:0]]
    for row in np.argsort(-scores, kind="stable")[:_STARTS]:
        point, score = points[row], scores[row]
        for _ in range(_STEPS):
            near = np.tile(point, (len(axes), 1))
            near[np.arange(len(axes)), axes] = places
            gains = violation(near)
            if gains.max() <= score * (1 + 1e-9):
                break
            # Each input's best move, all at once, unless the best single move does better.
            better, together = np.argsort(gains)[np.sort(gains) > score], point.copy()
            together[axes[better]] = places[better]
            joint = violation(together[None])[0]
            point = together if joint >= gains.max() else near[np.argmax(gains)]
            score = max(joint, gains.max())
        if score > 0:
            found.append(point[None])
    return np.vstack(found), spent


def _moves(distribution: Distribution) -> tuple[Array, Array]:
    """The places to try on each axis: its two ends, or a table's rows."""
    places = list(ends_of(distribution).T)
    for one in listed_inputs(distribution):
        if not one.ordered:
            places[one.axis] = one.places[one.notable(_MOST_ROWS)]
    return np.repeat(np.arange(len(places)), [len(own) for own in places]), np.concatenate(places)


def servable(backend: Backend, scenarios: Array) -> bool:
    """Whether some decision has a feasible recourse in any of a few of these scenarios."""
    for scenario in scenarios[:: -(-len(scenarios) // _MOST_SOLVES)]:
        try:
            with watch():
                backend.optimum(ScenarioSet.equally_likely(scenario[None]))
        except Infeasible:
            continue
        except Unbounded:
            pass
        return True
    return False
