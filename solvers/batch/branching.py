"""A small mixed-integer block: a few branches on its warm relaxation, and only then HiGHS's search."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable, warn
from ...models.stage import Stage
from ..forms.mixed_integer import solve_program
from ..forms.presolve import Presolved
from ..tolerances import CLOSED_GAP, NEGLIGIBLE

# Starting HiGHS's own search costs as much as this many warm solves.
_MOST_NODES = 24
_MOST_DIVING = 200


class Branching:
    """With `first_feasible`, a value is one that the block can reach, and maybe not its least."""

    def __init__(self, solver: Presolved, template: Stage, first_feasible: bool) -> None:
        self.solver, self.integer, self.first_feasible = solver, template.integer, first_feasible
        self.columns = np.flatnonzero(template.integer)
        # A big M makes a nearly whole value count, so a fraction is weighed by its coefficient.
        largest = abs(template.matrix).max(axis=0).toarray().ravel()
        self.weights = np.maximum(largest[self.columns] / 2**6, 1)

    def solve(self, lower: Array, upper: Array) -> tuple[float, Array]:
        """The solver holds the relaxation, with these bounds, and is left so."""
        best, solution, held = math.inf, np.empty(0), {}
        nodes: list[tuple[float, dict[int, tuple[float, float]]]] = [(-math.inf, {})]
        with suppress(Unsolvable):
            for _ in range(_MOST_DIVING if self.first_feasible else _MOST_NODES):
                cutoff = best - NEGLIGIBLE * (1 + abs(best)) if best < math.inf else best
                nodes = [node for node in nodes if node[0] < cutoff]
                if not nodes or (self.first_feasible and len(solution)):
                    nodes = []
                    break
                held = _restrict(self.solver, held, nodes[-1][1], lower, upper)
                value, values = self._relaxed()
                nodes.pop()
                if value >= cutoff:
                    continue
                whole = values[self.columns].round()
                fractions = np.abs(values[self.columns] - whole) * self.weights
                if fractions.max() <= CLOSED_GAP:
                    best, solution = value, values
                    solution[self.columns] = whole
                    continue
                j = int(self.columns[np.argmax(fractions)])
                low, high = held.get(j, (lower[j], upper[j]))
                sides = [(low, math.floor(values[j])), (math.ceil(values[j]), high)]
                nearer_last = sides if values[j] % 1 > 0.5 else sides[::-1]
                nodes += [(value, held | {j: side}) for side in nearer_last if side[0] <= side[1]]
        _restrict(self.solver, held, {}, lower, upper)
        if not nodes and len(solution):
            return best, solution
        found = solve_program(replace(self.solver.stated(), integer=self.integer))
        warn(found.notes)
        return found.value, found.x

    def _relaxed(self) -> tuple[float, Array]:
        try:
            self.solver.run()
        except Infeasible:
            return math.inf, np.empty(0)
        model = self.solver.model
        return model.getObjectiveValue(), np.array(model.getSolution().col_value)


def _restrict(
    solver: Presolved, held: dict[int, Any], wanted: dict[int, Any], lower: Array, upper: Array
) -> dict[int, Any]:
    for j in held.keys() | wanted.keys():
        if held.get(j) != wanted.get(j):
            solver.set_bounds(
                np.array([j], np.int32), *np.reshape(wanted.get(j, (lower[j], upper[j])), (2, 1))
            )
    return wanted
