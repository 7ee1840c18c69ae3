"""A small mixed-integer block: a few branches on its warm relaxation, and only then HiGHS's search."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable, warn
from ...models.stage import Stage
from ..forms import highs
from ..forms.mixed_integer import solve_checked

# Starting HiGHS's own search costs as much as this many warm solves.
_MOST_NODES = 24
_MOST_DIVING = 200
_WHOLE = 1e-8


class Branching:
    """With `first_feasible`, a value is one that the block can reach, and maybe not its least."""

    def __init__(self, template: Stage, far: bool, first_feasible: bool) -> None:
        self.integer, self.far, self.first_feasible = template.integer, far, first_feasible
        self.columns = np.flatnonzero(template.integer)
        # A big M makes a nearly whole value count, so a fraction is weighed by its coefficient.
        largest = abs(template.matrix).max(axis=0).toarray().ravel()
        self.leverage = np.maximum(largest[self.columns] / 2**6, 1)

    def solve(self, model: Any, lower: Array, upper: Array) -> tuple[float, Array]:
        """`model` holds the relaxation, with these bounds, and is left so."""
        best, solution, held = math.inf, np.empty(0), {}
        nodes: list[tuple[float, dict[int, tuple[float, float]]]] = [(-math.inf, {})]
        with suppress(Unsolvable):
            for _ in range(_MOST_DIVING if self.first_feasible else _MOST_NODES):
                cutoff = best - 1e-9 * (1 + abs(best)) if best < math.inf else best
                nodes = [node for node in nodes if node[0] < cutoff]
                if not nodes or (self.first_feasible and len(solution)):
                    nodes = []
                    break
                held = _restrict(model, held, nodes[-1][1], lower, upper)
                value, values = self._relaxed(model)
                nodes.pop()
                if value >= cutoff:
                    continue
                whole = values[self.columns].round()
                harm = np.abs(values[self.columns] - whole) * self.leverage
                if harm.max() <= _WHOLE:
                    best, solution = value, values
                    solution[self.columns] = whole
                    continue
                j = int(self.columns[np.argmax(harm)])
                low, high = held.get(j, (lower[j], upper[j]))
                sides = [(low, math.floor(values[j])), (math.ceil(values[j]), high)]
                nearer_last = sides if values[j] % 1 > 0.5 else sides[::-1]
                nodes += [(value, held | {j: side}) for side in nearer_last if side[0] <= side[1]]
        _restrict(model, held, {}, lower, upper)
        if not nodes and len(solution):
            return best, solution
        found = solve_checked(replace(highs.stated(model), integer=self.integer))
        warn([_BIG_M] * bool(found.doubt))
        return found.value, found.solution

    def _relaxed(self, model: Any) -> tuple[float, Array]:
        try:
            solved = highs.run(model, self.far)
        except Infeasible:
            return math.inf, np.empty(0)
        return solved.getObjectiveValue(), np.array(solved.getSolution().col_value)


_BIG_M = (
    "A big-M is too large to prove a scenario's cost the least: use the smallest that is valid."
)


def _restrict(
    model: Any, held: dict[int, Any], wanted: dict[int, Any], lower: Array, upper: Array
) -> dict[int, Any]:
    for j in held.keys() | wanted.keys():
        if held.get(j) != wanted.get(j):
            model.changeColBounds(j, *wanted.get(j, (lower[j], upper[j])))
    return wanted
