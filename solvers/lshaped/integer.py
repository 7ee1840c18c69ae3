"""The integer L-shaped method: one branch-and-cut search over the first stage's whole numbers.

The cuts for integer recourse are Laporte and Louveaux's (1993). As Angulo, Ahmed and Dey (2016)
advise, a candidate meets the cuts of the second stage's relaxation first, and its integer
subproblems are solved only if it survives them.
"""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Infeasible
from ...core.progress import checkpoint, polled, relayed
from ...models.stage import Stage
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.evaluator import StageEvaluator
from ..execution.limits import Limits, OutOfTime
from ..forms.conflicts import explained
from ..forms.kkt import infeasibility
from ..forms.linear import INACCURATE
from ..forms.program import Program
from ..forms.scaling import TYPICAL_VALUE
from ..forms.tree import Tree
from ..result import Optimum, Status, announce
from ..risk import RiskMeasure
from ..tolerances import ACCURACY, CLOSED_GAP, NEGLIGIBLE
from .budget import enforce
from .loop import TrustRegion, solve_lshaped

_ROOT_TOLERANCE = 1e-2
_AT_ONCE = 16
_PATIENCE = 300
# A cut that was dropped may be needed again.
_MOST_REVISITS = 4


def applies(stages: Sequence[Stage], risk: RiskMeasure) -> bool:
    """Integer recourse needs every decision that it depends on to be binary."""
    first, second = stages
    binary = first.integer & (first.lower >= 0) & (first.upper <= 1)
    return not second.integer.any() or (bool(binary[second.linked].all()) and not risk.weight)


def solve_integer(
    program: Program, outcomes: ScenarioSet, risk: RiskMeasure, limits: Limits, budget: float
) -> Optimum:
    """Raises `OverBudget` if it does much more work than `budget`."""
    limits.enforce()
    with relayed():
        rough = replace(limits, tolerance=_ROOT_TOLERANCE)
        root = solve_lshaped(program, outcomes, risk, rough, budget)[1]
    search = _BranchAndCut(program, root, limits)
    try:
        with polled(limits.enforce):
            search.run()
    except OutOfTime:
        return search.so_far()
    if math.isinf(search.best):
        raise explained(Infeasible(), program, Tree.fan(outcomes.thinned(_AT_ONCE)))
    return search.result()


def reachable(
    program: Program, outcomes: ScenarioSet, x: Array, risk: RiskMeasure, until: float = 0
) -> float:
    """A cost that x is known to reach, found far sooner than its least. Infinite if x is infeasible.

    Up to the time `until`, one scenario's cost after another is then replaced by its least.
    """
    first, second = program.stages
    try:
        later = StageEvaluator(second, first_feasible=True).values(x, outcomes.values)
    except Infeasible:
        return math.inf
    exact = StageEvaluator(second)
    with suppress(OutOfTime), polled(Limits(until).enforce):
        for part in chunks(len(later), 1, _AT_ONCE):
            later[part] = exact.values(x, outcomes.values[part])
    return float(first.cost @ x) + first.constant + risk.value(later, outcomes.weights)


class _BranchAndCut:
    def __init__(self, program: Program, root: TrustRegion, limits: Limits) -> None:
        self.root, self.master, self.limits = root, root.master, limits
        integer = np.append(
            program.stages[0].integer, np.zeros(len(root.first.cost) - root.width, bool)
        )
        self.first, self.second = replace(root.first, integer=integer), program.stages[1]
        self.exact = StageEvaluator(self.second)
        self.best, self.x = math.inf, np.full(len(self.first.cost), np.nan)
        #: The least bound of the nodes that were closed, and those that are open.
        self.closed, self.order = math.inf, count(1)
        lower = np.where(integer, np.ceil(self.first.lower - NEGLIGIBLE), self.first.lower)
        upper = np.where(integer, np.floor(self.first.upper + NEGLIGIBLE), self.first.upper)
        self.nodes = [(root.bound, 0, lower, upper)]
        self.visited, self.program = Counter[bytes](), program
        self.candidates = 0

    @property
    def cutoff(self) -> float:
        if math.isinf(self.best):
            return math.inf
        allowed = self.limits.allowed(self.best + self.root.constant)
        return self.best - max(allowed, CLOSED_GAP * (1 + abs(self.best)))

    def so_far(self) -> Optimum:
        bound = min(self.closed, self.best, *(node[0] for node in self.nodes))
        constant, x = self.root.constant, self.x[: self.root.width]
        count = max(1, self.candidates)
        return Optimum.stopped(self.best + constant, bound + constant, x, iterations=count)

    def result(self) -> Optimum:
        """Once no node is left."""
        found = replace(self.so_far(), notes=())
        if min(self.closed, self.best) < self.cutoff:
            return replace(found, status=Status.INACCURATE, notes=(INACCURATE,))
        if self.best - self.closed <= ACCURACY * abs(self.best) + CLOSED_GAP:
            return replace(found, bound=found.value, status=Status.OPTIMAL)
        return found

    def run(self) -> None:
        while self.nodes:
            checkpoint()
            # The node stays in the list meanwhile, so that a stop leaves its bound counted.
            children = self._explore(*self.nodes[0])
            heapq.heappop(self.nodes)
            for child in children:
                heapq.heappush(self.nodes, child)
            announce(so_far := self.so_far(), "Integer L-shaped")
            enforce(self.root.budget, self.root.work + self.exact.work, so_far.gap)

    def _explore(
        self, bound: float, _: int, lower: Array, upper: Array
    ) -> list[tuple[float, int, Array, Array]]:
        """The nodes that take this one's place. Costly work waits until a node is the best again."""
        integer, before = self.first.integer, bound
        if bound < self.cutoff:
            try:
                value, x = self.master.solve_within(lower, upper, self.limits)
            except Infeasible:
                return []
            self.master.prune(_PATIENCE)
            bound = max(bound, value) if self.master.has_costs else bound
            again = [(bound, next(self.order), lower, upper)]
            if before < bound < self.cutoff and bound > min(
                n[0] for n in self.nodes[:3][1:] or again
            ):
                return again
            fraction = np.abs(x - x.round()) * integer
            whole = np.where(integer, x.round(), x)
            if bound < self.cutoff and fraction.max() <= NEGLIGIBLE and self._visit(whole):
                return again
            # Either x is fractional, or rounding hides from the master what a visit has shown.
            if bound < self.cutoff and (free := integer & (upper - lower >= 1)).any():
                j = int(np.argmax(np.where(free, fraction, -1)))
                split = math.floor(min(x[j], upper[j] - 1))
                below, above = upper.copy(), lower.copy()
                below[j], above[j] = split, split + 1
                return [(bound, next(self.order), *s) for s in ((lower, below), (above, upper))]
        self.closed = min(self.closed, bound)
        return []

    def _visit(self, x: Array) -> bool:
        """Learn more of what x costs. False if there is nothing left to learn there."""
        self.candidates += 1
        value, added = self.root.visit(x)
        if math.isinf(value) or infeasibility(self.first, x) > ACCURACY:
            return self._is_new(x, b"infeasible")
        if not self.second.integer.any():
            self._offer(value, x)
        elif math.isinf(self.best) and self._is_new(x, b"dived"):
            reached = reachable(self.program, self.root.outcomes, x, self.root.risk)
            self._offer(reached - self.root.constant, x)
        if added and self._is_new(x, b"relaxed", _MOST_REVISITS):
            return True
        if value >= self.cutoff or not self.second.integer.any() or not self._is_new(x, b"exact"):
            return False
        self._integer_cut(x, value)
        return True

    def _is_new(self, x: Array, step: bytes, times: int = 1) -> bool:
        self.visited[key := step + (x + 0.0).tobytes()] += 1
        return self.visited[key] <= times

    def _offer(self, value: float, x: Array) -> None:
        if value < self.best:
            self.best, self.x = value, x

    def _integer_cut(self, x: Array, relaxed: float) -> None:
        """Lift the relaxation's cut at x by what whole numbers add there, and nowhere else."""
        outcomes, linked = self.root.outcomes, self.second.linked
        found = self.root.evaluator.evaluate(x, outcomes.values, solutions=True)
        values = found.solutions[:, self.second.integer]
        weight = max(1, np.abs(self.second.matrix.data).max(initial=0) / TYPICAL_VALUE)
        fractions = np.abs(values - values.round()).sum(axis=1) * weight
        rows, lift = np.flatnonzero(fractions > NEGLIGIBLE), 0.0
        rows = rows[np.argsort(-(fractions * outcomes.weights)[rows], kind="stable")]
        # distance @ y + x.sum() counts the binaries in which y differs from x.
        distance = np.zeros(len(x))
        distance[linked] = 1 - 2 * x[linked]
        try:
            for part in chunks(len(rows), 1, _AT_ONCE):
                exact = self.exact.values(x, outcomes.values[rows[part]])
                lift += float(outcomes.weights[rows[part]] @ (exact - found.values[rows[part]]))
                if part.stop < len(rows) and relaxed + lift >= self.best:
                    break  # The rest could only make x worse still.
                announce(self.so_far(), "Integer L-shaped")
            else:
                self._offer(relaxed + lift, x)
        except Infeasible:
            self.master.add_feasibility_cuts(-distance[None], np.array([x[linked].sum() - 1]))
            return
        self.master.add_lifted_cut(x, self.root.pieces, lift, -lift * distance)
