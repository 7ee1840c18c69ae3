"""The L-shaped method of Van Slyke and Wets (1969), with several cuts in each iteration.

Each step stays in a box around the best decision so far, since plain cutting planes jump from one
extreme to another. That trust region is Linderoth and Wright's (Decomposition algorithms for
stochastic programming on a computational grid, 2003).
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable
from ...core.progress import polled, relayed
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.checking import is_accurate
from ..batch.evaluator import StageEvaluator
from ..execution.limits import GRACE, Limits, OutOfTime
from ..forms.conflicts import explained
from ..forms.kkt import infeasibility
from ..forms.linear import INACCURATE, solve_linear
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent
from ..result import Optimum, Status, announce
from ..risk import NEUTRAL, RiskMeasure
from ..tolerances import ACCURACY, AGREEMENT, CLEAR, NEGLIGIBLE, ROUNDING, SOLVER
from .budget import enforce
from .cuts import MeanOracle, Pieces, RiskOracle, feasibility_cuts
from .master import Master

_MOST_ITERATIONS = 5000
_START_ROWS = 2000
_THINNING = 16
_ESCAPED = 1e12


def solve_lshaped(
    program: Program,
    outcomes: ScenarioSet,
    risk: RiskMeasure,
    limits: Limits,
    budget: float,
    start: Array | None = None,
) -> tuple[Optimum, "TrustRegion"]:
    """Integers are relaxed. The search keeps its cuts, which hold for whole numbers too.

    Raises `OverBudget` if it does much more work than `budget`.
    """
    program = program.relaxed
    evaluator, radius = StageEvaluator(program.stages[1]), 0.02
    if start is None:
        start, radius = _start(program, evaluator, outcomes, limits.share(0.3))
    search = TrustRegion(program, evaluator, outcomes, risk, limits, budget)
    return search.run(start, radius), search


def _start(
    program: Program, evaluator: StageEvaluator, outcomes: ScenarioSet, limits: Limits
) -> tuple[Array, float]:
    """The solution of a much smaller sample, and a trust radius, relative to x, to match."""
    first, count, rows = program.stages[0], len(outcomes.weights), len(program.stages[1].rows)
    expensive = any(solver.simplex.large for solver in evaluator.solvers)
    try:
        if count >= (2**10 if expensive else 2**16):
            smaller = outcomes.thinned(count // (_THINNING if expensive else _THINNING**2))
            start, radius = _start(program, evaluator, smaller, limits)
            search = TrustRegion(
                program, evaluator, smaller, NEUTRAL, replace(limits, tolerance=AGREEMENT)
            )
            with relayed("Solving a smaller sample first"):
                return search.run(start, radius).x, radius / 10
        few = max(1, min(16, count, _START_ROWS // max(1, rows)))
        whole = deterministic_equivalent(program, Tree.fan(outcomes.thinned(few))).whole
        return solve_linear(whole, limits).x[: len(first.cost)], 0.1
    except (Unsolvable, OutOfTime):
        # Whatever is wrong with the small problem, the full one will say it better.
        try:
            return Master(first).solve(first.cost, math.inf)[1], 1.0
        except Infeasible as error:
            raise explained(error, program, Tree.path(outcomes.values[0], 2)) from None


class TrustRegion:
    """`best` is the cost of `centre`, and `bound` the least possible; both leave out `constant`."""

    def __init__(
        self,
        program: Program,
        evaluator: StageEvaluator,
        outcomes: ScenarioSet,
        risk: RiskMeasure,
        limits: Limits,
        budget: float = math.inf,
    ) -> None:
        self.program, self.evaluator, self.outcomes, self.risk = program, evaluator, outcomes, risk
        self.first, self.width = program.stages[0], len(program.stages[0].cost)
        self.oracle: MeanOracle | RiskOracle
        if risk.weight:
            self.first = self.first.with_columns(["threshold"], risk.weight, -np.inf, np.inf)
            self.oracle = RiskOracle(evaluator, outcomes, risk)
        else:
            self.oracle = MeanOracle(evaluator, outcomes)
        self.master = Master(self.first)
        #: The scenarios that gave feasibility cuts.
        self.suspects: set[int] = set()
        self.constant = self.first.constant + self.oracle.constant
        self.limits, self.budget, self.pieces = limits, budget, list[Pieces]()
        self.centre, self.best, self.bound = self.first.cost, math.inf, -math.inf
        self.iterations = 0

    @property
    def work(self) -> float:
        return self.evaluator.work + self.master.work

    def run(self, x: Array, radius: float) -> Optimum:
        self.centre = x
        try:
            with polled(lambda: self.limits.enforce(patient=math.isinf(self.best))):
                return self._iterate(x, radius)
        except OutOfTime:
            self._tighten_bound(Limits.from_now(GRACE / 2, None))
            return self._so_far()

    def _iterate(self, x: Array, radius: float) -> Optimum:
        if self.risk.weight:
            x = np.append(x, self._threshold(x))
        scale = max(1.0, float(np.abs(x).max()))
        self.centre, predicted, radius = x, -math.inf, radius * scale
        while self.iterations < _MOST_ITERATIONS:
            value, added = self.visit(x)
            expected, gained = self.best - predicted, self.best - value
            improved = math.isfinite(value) and (math.isinf(self.best) or gained > CLEAR * expected)
            if improved:
                if gained >= expected / 2 and np.abs(x - self.centre).max() > 0.99 * radius:
                    radius *= 2
                self.centre, self.best = x, value
            elif math.isfinite(value) and -gained > expected > 0:
                radius /= min(-gained / expected, 4)
            size, self.iterations = float(np.abs(self.centre).max()), self.iterations + 1
            if size > _ESCAPED * scale:
                raise explained(Unbounded(), self.program, Tree.fan(self.outcomes.thinned(64)))
            predicted, x = self._next(radius if math.isfinite(self.best) else math.inf)
            if math.isinf(self.best):
                enforce(self.budget, self.work, math.inf)
                continue
            # By convexity a box a thousand times wider can promise only so much more.
            wide = 1e3 * max(radius, size, 1.0)
            further, furthest = self.master.box_prices(wide)
            self.bound = max(self.bound, predicted - furthest)
            announce(self._so_far(), f"L-shaped iteration {self.iterations}")
            enough = NEGLIGIBLE * (1 + min(abs(self.best), abs(self.best + self.constant)))
            if self.best - predicted <= enough or not (added or improved):
                if further <= enough or radius >= wide / 1e3:
                    return self._checked()
                if self.best - self._next(wide)[0] <= enough:
                    return self._checked()
                radius *= 10
                predicted, x = self._next(radius)
            elif self.best - predicted <= (
                allowed := self.limits.allowed(self.best + self.constant)
            ):
                if self.best - self.bound > allowed:
                    self._tighten_bound(self.limits)
                if self.best - self.bound <= allowed:
                    return replace(self._so_far(), notes=())
            elif improved:
                self.master.prune()
            enforce(self.budget, self.work, (self.best - predicted) / (abs(self.best) or 1))
        raise SolverError("The L-shaped method did not converge: use the method extensive.")

    def _tighten_bound(self, limits: Limits) -> None:
        if self.master.has_costs:
            with suppress(Unsolvable, OutOfTime):
                self.bound = max(self.bound, self.master.solve(self.centre, math.inf, limits)[0])

    def _so_far(self) -> Optimum:
        value, bound, x = self.best + self.constant, self.bound + self.constant, self.centre
        return Optimum.stopped(value, bound, x[: self.width], iterations=self.iterations)

    def _checked(self) -> Optimum:
        """The gap is closed, but that is proof only if the master and the subproblems are right."""
        x, duals = self.centre[: self.width], self.master.checked_duals()
        later = sum(part.share * np.abs(part.values).sum() for part in self.pieces)
        size = np.abs(self.first.cost) @ np.abs(self.centre) + later
        sound = (
            duals is not None
            and self.best - self.master.model.getObjectiveValue() <= ACCURACY * size + ROUNDING
            and infeasibility(self.program.stages[0], x) <= ACCURACY
            and is_accurate(self.program, self.evaluator, x, self.outcomes.values)
        )
        found = self._so_far()
        if sound:
            return replace(found, bound=found.value, status=Status.OPTIMAL, duals=duals, notes=())
        return replace(found, bound=-math.inf, status=Status.INACCURATE, notes=(INACCURATE,))

    def _threshold(self, x: Array) -> float:
        try:
            return self.risk.value_at_risk(
                self.evaluator.values(x, self.outcomes.values), self.outcomes.weights
            )
        except Unsolvable:
            return 0.0

    def visit(self, x: Array) -> tuple[float, int]:
        """The cost at x, infinite if it is infeasible, and the number of cuts that x gave."""
        try:
            self.pieces = pieces = self.oracle(x)
        except Unsolvable as error:
            return math.inf, self._add_feasibility_cuts(error, x[: self.width])
        value = self.first.cost @ x + sum(part.share * part.values.sum() for part in pieces)
        return float(value), self.master.add_optimality_cuts(x, pieces)

    def _add_feasibility_cuts(self, error: Unsolvable, x: Array) -> int:
        try:
            slopes, limits, worst = feasibility_cuts(self.evaluator, x, self.outcomes.values)
        except Infeasible:
            raise self._explained(error, [error.scenario]) from None
        # An unbounded scenario makes the problem unbounded only at an x that suits all others.
        if not isinstance(error, Infeasible) and (slopes @ x - limits).max() <= SOLVER:
            raise self._explained(error, [error.scenario])
        self.suspects.update(worst.tolist())
        self.master.add_feasibility_cuts(slopes, limits)
        return len(limits)

    def _next(self, radius: float) -> tuple[float, Array]:
        try:
            return self.master.solve(self.centre, radius, self.limits)
        except Infeasible as error:
            # The incumbent can miss a later cut by the solver's tolerance.
            if math.isfinite(radius):
                return self._next(10 * radius if radius < _ESCAPED else math.inf)
            raise self._explained(error, sorted(self.suspects) or [0]) from None

    def _explained(self, error: Unsolvable, rows: list[int]) -> Unsolvable:
        scenarios = ScenarioSet.equally_likely(self.outcomes.values[rows])
        return explained(error, self.program, Tree.fan(scenarios))
