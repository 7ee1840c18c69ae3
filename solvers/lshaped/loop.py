"""The L-shaped method, stabilised by a box trust region after Linderoth and Wright."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.progress import publish
from ...sampling.distributions.scenarios import ScenarioSet
from ..batch.checking import is_accurate
from ..batch.evaluator import StageEvaluator
from ..forms import highs
from ..forms.conflicts import explained
from ..forms.cvar import NEUTRAL, MeanCVaR
from ..forms.highs import Infeasible, Unbounded, Unsolvable
from ..forms.limits import NO_LIMITS, Limits
from ..forms.optimality import ACCURACY, Answer, infeasibility
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent
from .cuts import MeanOracle, RiskOracle, feasibility_cuts
from .master import Master

TOLERANCE = 1e-9
_MOST_ITERATIONS = 5000
_START_ROWS = 2000
_THINNING = 16
_ESCAPED = 1e12


@dataclass(frozen=True, eq=False)
class Converged(Answer):
    iterations: int = 1


def solve_lshaped(
    program: Program,
    outcomes: ScenarioSet,
    risk: MeanCVaR = NEUTRAL,
    start: Array | None = None,
    limits: Limits = NO_LIMITS,
) -> Converged:
    evaluator = StageEvaluator(program.stages[1])
    radius = 0.02
    if start is None:
        start, radius = _start(program, evaluator, outcomes)
    return _Search(program, evaluator, outcomes, risk).run(start, radius, TOLERANCE)


def _thinned(outcomes: ScenarioSet, count: int) -> ScenarioSet:
    """An even, unweighted sample. Golden-ratio steps cannot fall in line with an enumeration."""
    steps = np.sort(np.arange(1, count + 1) * (math.sqrt(5) - 1) / 2 % 1)
    cumulative = np.cumsum(outcomes.weights)
    picks = np.searchsorted(cumulative, steps * cumulative[-1])
    return ScenarioSet.equally_likely(outcomes.values[picks])


def _start(
    program: Program, evaluator: StageEvaluator, outcomes: ScenarioSet
) -> tuple[Array, float]:
    """The solution of a much smaller sample, and a trust radius, relative to x, to match."""
    first, count = program.stages[0], len(outcomes.weights)
    few = max(1, min(16, count, _START_ROWS // max(1, len(program.stages[1].rows))))
    try:
        if count >= 2**16:
            smaller = _thinned(outcomes, count // _THINNING**2)
            start, radius = _start(program, evaluator, smaller)
            return _Search(program, evaluator, smaller, NEUTRAL).run(
                start, radius, 1e-6
            ).solution, radius / 10
        whole = deterministic_equivalent(program, Tree.fan(_thinned(outcomes, few))).whole
        return highs.optimum(whole)[1][: len(first.cost)], 0.1
    except Unsolvable:
        # Whatever is wrong with the small problem, the full one will say it better.
        try:
            return Master(first).solve(first.cost, math.inf)[1], 1.0
        except Infeasible as error:
            raise explained(error, program, Tree.path(outcomes.values[0], 2)) from None


class _Search:
    def __init__(
        self, program: Program, evaluator: StageEvaluator, outcomes: ScenarioSet, risk: MeanCVaR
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

    def run(self, x: Array, radius: float, tolerance: float) -> Converged:
        if self.risk.weight:
            x = np.append(x, self._threshold(x))
        scale = max(1.0, float(np.abs(x).max()))
        centre, best, predicted, radius = x, math.inf, -math.inf, radius * scale
        for iteration in range(1, _MOST_ITERATIONS + 1):
            value, added = self._visit(x)
            hoped, gained = best - predicted, best - value
            improved = math.isfinite(value) and (math.isinf(best) or gained > 1e-4 * hoped)
            if improved:
                if gained >= hoped / 2 and np.abs(x - centre).max() > 0.99 * radius:
                    radius *= 2
                centre, best = x, value
            elif math.isfinite(value) and -gained > hoped > 0:
                radius /= min(-gained / hoped, 4)
            if np.abs(centre).max() > _ESCAPED * scale:
                raise explained(Unbounded(), self.program, Tree.fan(_thinned(self.outcomes, 64)))
            predicted, x = self._next(centre, radius if math.isfinite(best) else math.inf)
            if math.isinf(best):
                continue
            if improved:
                self.master.prune()
            enough = tolerance * (1 + min(abs(best), abs(best + self.constant)))
            publish(_closeness(best - predicted, enough), f"L-shaped iteration {iteration}")
            if best - predicted <= enough or not (added or improved):
                # Nothing better nearby. By convexity a wider box can promise only so much more.
                wide = 1e3 * max(radius, float(np.abs(centre).max()), 1.0)
                if radius >= wide / 1e3 or best - self._next(centre, wide)[0] <= enough:
                    return self._checked(best, centre, iteration)
                radius *= 10
                predicted, x = self._next(centre, radius)
        raise Unsolvable("The L-shaped method did not converge: use the method extensive.")

    def _checked(self, best: float, centre: Array, iterations: int) -> Converged:
        """The gap is closed, but that is proof only if the master and the subproblems are right."""
        x, scenarios = centre[: self.width], self.outcomes.values
        gap = best - self.master.checked_value()
        sound = (
            gap <= ACCURACY * (1 + abs(best) + np.abs(self.first.cost) @ np.abs(centre))
            and infeasibility(self.program.stages[0], x) <= ACCURACY
            and is_accurate(self.program, self.evaluator, x, scenarios)
        )
        value = best + self.constant
        bound = value if sound else -math.inf
        return Converged(value, bound, x, "" if sound else "inaccurate", iterations)

    def _threshold(self, x: Array) -> float:
        try:
            return self.risk.value_at_risk(
                self.evaluator.values(x, self.outcomes.values), self.outcomes.weights
            )
        except Unsolvable:
            return 0.0

    def _visit(self, x: Array) -> tuple[float, int]:
        """The cost at x, infinite if it is infeasible, and the number of cuts that x gave."""
        try:
            pieces = self.oracle(x)
        except Infeasible as error:
            try:
                slopes, limits, worst = feasibility_cuts(
                    self.evaluator, x[: self.width], self.outcomes.values
                )
            except Infeasible:
                raise self._explained(error, [error.scenario]) from None
            self.suspects.update(worst.tolist())
            self.master.add_feasibility_cuts(slopes, limits)
            return math.inf, len(limits)
        except Unsolvable as error:
            self._require_feasibility(error, x)
            return math.inf, 1
        value = self.first.cost @ x + sum(part.share * part.values.sum() for part in pieces)
        return float(value), self.master.add_optimality_cuts(x, pieces)

    def _require_feasibility(self, error: Unsolvable, x: Array) -> None:
        """An unbounded scenario makes the problem unbounded only at an x that suits all others."""
        slopes, limits, worst = feasibility_cuts(
            self.evaluator, x[: self.width], self.outcomes.values
        )
        self.suspects.update(worst.tolist())
        if (slopes @ x[: self.width] - limits).max() <= 1e-7:
            raise self._explained(error, [error.scenario])
        self.master.add_feasibility_cuts(slopes, limits)

    def _next(self, centre: Array, radius: float) -> tuple[float, Array]:
        try:
            return self.master.solve(centre, radius)
        except Infeasible as error:
            # The incumbent can miss a later cut by the solver's tolerance.
            if math.isfinite(radius):
                return self._next(centre, 10 * radius if radius < _ESCAPED else math.inf)
            raise self._explained(error, sorted(self.suspects) or [0]) from None

    def _explained(self, error: Unsolvable, rows: list[int]) -> Unsolvable:
        scenarios = ScenarioSet.equally_likely(self.outcomes.values[rows])
        return explained(error, self.program, Tree.fan(scenarios))


def _closeness(gap: float, enough: float) -> float:
    """Progress on a logarithmic scale, from a gap as large as the cost down to the tolerance."""
    return float(np.clip(1 + math.log(max(gap, enough) / enough) / math.log(TOLERANCE), 0, 1))
