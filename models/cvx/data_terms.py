"""Terms such as pos(demand − returns), in which the data alone bend a cvxpy model.

Where a problem is not DPP, cvxpy turns them into plain numbers. The program then looks linear in
the data until a scenario crosses the bend, which may be rare.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.distribution import Distribution
from ..convex import ConvexModel, flattened, split, twin

#: How far into each tail a model must be linear to count as linear.
TAIL = 1e-6
#: A relative departure from a line that is put down to rounding.
NOISE = 1e-9
_TRIALS = 1024


def middle_and_steps(distribution: Distribution) -> tuple[Array, Array]:
    """The scenario at which slopes are taken, and how far each variable moves for its slope."""
    middle = distribution.from_unit(np.full((1, distribution.dimension), 0.5))[0]
    return middle, np.where(middle == 0, 1.0, middle)


def bent_terms(model: ConvexModel) -> list[Any]:
    """The largest expressions that hold no variable and are not affine in the random data."""
    unknowns = {id(leaf): cp.Variable(leaf.shape) for leaf in model.parameters}

    def within(node: Any) -> Iterator[Any]:
        if node.variables() or not isinstance(node, cp.Expression):
            for argument in node.args:
                yield from within(argument)
        elif not node.tree_copy(dict(unknowns)).is_affine():
            yield node

    if model.second.is_dpp():
        return []
    pieces = [model.second.objective, *model.second.constraints]
    return [term for piece in pieces for term in within(piece)]


def trial_scenarios(distribution: Distribution) -> Array:
    """All of a small support; otherwise corners, where a convex bend shows most, and the inside."""
    if distribution.size is not None and distribution.size <= 4 * _TRIALS:
        return distribution.enumerate()[0]
    unit = np.random.default_rng(0).random((_TRIALS, distribution.dimension))
    unit[::2] = np.where(unit[::2] < 0.5, TAIL, 1 - TAIL)
    return distribution.from_unit(unit)


def crossed_bend(model: ConvexModel, terms: list[Any], scenarios: Array) -> Any:
    """The first term that leaves its tangent at the middle in one of the scenarios, or `None`."""
    own = [twin(leaf) for leaf in model.parameters]
    substitutes = dict(zip(map(id, model.parameters), own, strict=True))
    joined = flattened([term.tree_copy(substitutes) for term in terms])
    owner = np.repeat(np.arange(len(terms)), [term.size for term in terms])

    def at(scenario: Array) -> Array:
        for leaf, value in zip(own, split(own, scenario), strict=True):
            leaf.save_value(value)
        with np.errstate(all="ignore"):
            return np.ravel(joined.value)

    middle, steps = middle_and_steps(model.distribution)
    base = at(middle)
    slopes = np.array([at(middle + move) - base for move in np.diag(steps)]) / steps[:, None]
    for scenario in scenarios:
        expected = base + (scenario - middle) @ slopes
        held = np.abs(at(scenario) - expected) <= NOISE * (1 + np.abs(base) + np.abs(expected))
        if not held.all():
            return terms[owner[np.argmin(held)]]
    return None
