"""Old cuts are raised when the cuts that they were derived from rise, with no solve.

Over a long horizon, each gain at a late stage raises the future cost of all earlier ones. Their old
cuts then have the right slopes but lie too low, and plain SDDP must find every one of them again.

A cut is the objective of a dual solution of the next stage. That solution stays feasible when the
next stage's own cuts get higher intercepts b, and its objective grows by μ·Δb, where μ are the
multipliers of those cuts. An intercept may in turn be raised until its cut touches a newer one
somewhere within the state's bounds. That is of no use to its own stage, but lifts the one before.
"""

import numpy as np

from ...core.arrays import Array
from .cuts import Cuts
from .stage_problem import StageProblem
from .state_bounds import state_bounds

# A stage keeps its newest multipliers up to this number, which bounds the memory and the time.
_MOST_MULTIPLIERS = 2**15


class Lifts:
    """For the problems of one stage's nodes. Cut i of node k has the number i × nodes + k."""

    def __init__(self, problems: list[StageProblem]) -> None:
        self.problems, self._compared = problems, [0] * len(problems)
        self._bounds = state_bounds(problems[0].stage, problems[0].state)
        #: By number: the intercept that a cut's duals gave, and the highest that holds in the bounds.
        self._original = self._highest = np.empty(0)
        #: For each multiplier: the numbers of its cut, and of the next stage's cut that it prices.
        self._numbers = np.empty((2, 0), dtype=int)
        #: For each multiplier: its value, and the intercept that the priced cut had then.
        self._terms = np.empty((2, 0))

    def record(self, node: int, intercepts: Array, multipliers: Array, priced: Array) -> None:
        """Keep the duals behind a node's newest cuts, which gave them these intercepts.

        `multipliers` is (new cuts, priced cuts), and `priced` is as `Lifts.priced` gives it.
        """
        count = len(self.problems[node].cuts)
        self._make_room(count)
        own = np.arange(count - len(intercepts), count) * len(self.problems) + node
        self._original[own] = intercepts
        rows, columns = np.nonzero(multipliers > 0)
        numbers = own[rows], priced[0, columns].astype(int)
        terms = multipliers[rows, columns], priced[1, columns]
        self._numbers = np.hstack([self._numbers, numbers])[:, -_MOST_MULTIPLIERS:]
        self._terms = np.hstack([self._terms, terms])[:, -_MOST_MULTIPLIERS:]

    def priced(self, node: int, cuts: Array) -> Array:
        """The numbers of these cuts of a node, and their intercepts now. Shape (2, cuts)."""
        node %= len(self.problems)
        intercepts = self.problems[node].cuts.intercepts[cuts]
        return np.array([cuts * len(self.problems) + node, intercepts])

    def lift(self, later: "Lifts") -> bool:
        """Raise the cuts by what those of the next stage have gained. True if any has risen."""
        (own, priced), (multipliers, then) = self._numbers, self._terms
        if not len(own):
            return False
        gains = multipliers * (later.highest()[priced] - then)
        self._make_room(max(len(problem.cuts) for problem in self.problems))
        raised = self._original + np.bincount(own, gains, len(self._original))
        changed, nodes = False, len(self.problems)
        for node, problem in enumerate(self.problems):
            cuts = problem.cuts
            changed |= problem.update(cuts.raised_to(raised[node::nodes][: len(cuts)]))
        return changed

    def highest(self) -> Array:
        """By number: an intercept with which each cut still holds within the state's bounds."""
        for node, problem in enumerate(self.problems):
            self._make_room(len(cuts := problem.cuts))
            highest = self._highest[node :: len(self.problems)][: len(cuts)]
            np.maximum(highest, cuts.intercepts, out=highest)
            for new in range(self._compared[node], len(cuts)):
                if not cuts.feasibility[new]:
                    np.maximum(
                        highest, self._touching(cuts, new), out=highest, where=~cuts.feasibility
                    )
            self._compared[node] = len(cuts)
        return self._highest

    def _touching(self, cuts: Cuts, new: int) -> Array:
        """The intercepts at which all cuts touch the new one from below, within the bounds."""
        steeper, (lower, upper) = cuts.slopes[new] - cuts.slopes, self._bounds
        nearest = np.where(steeper > 0, lower, np.where(steeper < 0, upper, 0))
        return cuts.intercepts[new] + np.vecdot(steeper, nearest)

    def _make_room(self, count: int) -> None:
        if (missing := count * len(self.problems) - len(self._original)) > 0:
            unknown = np.full(missing, -np.inf)
            self._original = np.append(self._original, unknown)
            self._highest = np.append(self._highest, unknown)
