"""A linear first stage and a convex second one, in the scaled units that cuts are built in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ..forms.program import Evaluator, Program
from ..forms.scaling import Scaling
from .stacking import Sizes

# The sizes of a typical column and of a small cost, once scaled.
_VALUE, _TERM = 2.0**6, 2.0**10


def scaled_program(program: Program, sizes: Sizes) -> Program:
    first = program.stages[0]
    columns = _power_of_two(sizes.columns[0] / _VALUE)
    rows = abs(first.matrix) @ columns
    cost = float(_power_of_two(np.array(sizes.cost / _TERM)))
    scaling = Scaling(_power_of_two(np.where(rows > 0, rows, 1)), columns, cost)
    assert program.convex is not None
    convex = partial(_scaled_evaluator, program.convex, scaling)
    return replace(program, stages=scaling.applied([first]), scaling=scaling, convex=convex)


def _power_of_two(values: Array) -> Array:
    return 2.0 ** np.rint(np.log2(values))


def _scaled_evaluator(make: Callable[[], Evaluator], scaling: Scaling) -> Evaluator:
    return _Scaled(make(), scaling)


@dataclass(frozen=True, eq=False)
class _Scaled:
    evaluator: Evaluator
    scaling: Scaling

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.evaluator.values(x * self.scaling.columns, scenarios) / self.scaling.cost

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        values, slopes = self.evaluator.with_slopes(x * self.scaling.columns, scenarios)
        return values / self.scaling.cost, slopes * self.scaling.columns / self.scaling.cost
