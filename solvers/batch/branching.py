"""Depth-first branch and bound (Land and Doig, 1960) for a small mixed-integer block.

Most such blocks close within a few nodes of warm-started simplex, which is quicker than starting
HiGHS's own search. A block that does not is handed to that search.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unsolvable, warn
from ...models.stage import Stage
from ..forms.mixed_integer import lower_bound, solve_program
from ..forms.presolve import Presolved
from ..forms.scaling import TYPICAL_VALUE, maxima
from ..tolerances import CLOSED_GAP, NEGLIGIBLE

# Starting HiGHS's own search costs as much as this many warm solves.
_MOST_NODES = 24
# A dive fixes one integer at each node, so it needs more of them to reach a solution.
_MOST_DIVING_NODES = 200


class Branching:
    """With `first_feasible` it stops at the first integer solution, whose value is an upper bound.

    With `bound_only` a hard block gives a lower bound on its value, and NaN for its solution.
    """

    def __init__(
        self, solver: Presolved, template: Stage, first_feasible: bool, bound_only: bool = False
    ) -> None:
        self.bound_only = bound_only
        self.solver, self.integer, self.first_feasible = solver, template.integer, first_feasible
        self.columns = np.flatnonzero(template.integer)
        # Times a big M even a tiny fraction matters, so each is weighted by its largest coefficient.
        cells = template.matrix.tocoo()
        largest = maxima(np.abs(cells.data), cells.col, len(template.cost))
        self.weights = np.maximum(largest[self.columns] / TYPICAL_VALUE, 1)

    def solve(self, lower: Array, upper: Array) -> tuple[float, Array]:
        """The value and the solution. The solver must hold these column bounds, and gets them back."""
        best, solution, current = math.inf, np.empty(0), {}
        nodes: list[tuple[float, dict[int, tuple[float, float]]]] = [(-math.inf, {})]
        with suppress(Unsolvable):
            for _ in range(_MOST_DIVING_NODES if self.first_feasible else _MOST_NODES):
                cutoff = best - NEGLIGIBLE * (1 + abs(best)) if best < math.inf else best
                nodes = [node for node in nodes if node[0] < cutoff]
                if not nodes or (self.first_feasible and len(solution)):
                    nodes = []
                    break
                current = _restrict(self.solver, current, nodes[-1][1], lower, upper)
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
                low, high = current.get(j, (lower[j], upper[j]))
                branches = [(low, math.floor(values[j])), (math.ceil(values[j]), high)]
                nearer_last = branches if values[j] % 1 > 0.5 else branches[::-1]
                children = [(value, current | {j: b}) for b in nearer_last if b[0] <= b[1]]
                if self.first_feasible:
                    # Rounding to the nearer number can run into a penalty, so take the cheaper child.
                    for at, (_, child) in enumerate(children):
                        current = _restrict(self.solver, current, child, lower, upper)
                        children[at] = self._relaxed()[0], child
                    children.sort(key=lambda child: -child[0])
                nodes += children
        _restrict(self.solver, current, {}, lower, upper)
        if not nodes and len(solution):
            return best, solution
        program = replace(self.solver.stated(), integer=self.integer)
        if self.bound_only:
            return lower_bound(program), np.full(len(lower), np.nan)
        found = solve_program(program)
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
    solver: Presolved, current: dict[int, Any], wanted: dict[int, Any], lower: Array, upper: Array
) -> dict[int, Any]:
    """Change the solver's bounds from one node's to another's, and return the latter."""
    for j in current.keys() | wanted.keys():
        if current.get(j) != wanted.get(j):
            solver.set_bounds(
                np.array([j], np.int32), *np.reshape(wanted.get(j, (lower[j], upper[j])), (2, 1))
            )
    return wanted
