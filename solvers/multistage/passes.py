"""The forward and backward passes of SDDP."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array, chunks
from ...core.results import record
from ...core.seeds import Seed, child, generator, root
from ...sampling.base import Sampler
from ...sampling.distributions.marginals import outcome_at
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error
from ...sampling.integrand import BatchedFunction
from ...sampling.pointsets.plain import MonteCarlo
from ..forms import highs
from ..forms.conflicts import explained
from ..forms.highs import Infeasible, Unbounded, Unsolvable
from ..forms.pilot import typical_scenarios
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent
from ..lshaped.cuts import feasibility_cuts
from .noise import StageNoise
from .policy import Cut, CutPolicy

_MOST_EXACT_PATHS = 5000
_KEPT_SAMPLES = 60
_ESCAPED = 1e12
# Only for independent points does the spread within one sample give the error of its mean.
_INDEPENDENT = ("mc", "mcmc-is")
_MOST_REPAIRS = 500


@record
class SampledCut:
    """A first-stage cut, with some of the costs that it averages.

    `standard_error` is NaN where the sampler's points depend on each other.
    """

    x: Array
    value: float
    slope: Array
    standard_error: float
    samples: Array

    def unscaled(self, program: Program) -> "SampledCut":
        """In the user's units and the model's own sense."""
        unit = program.model.sign * program.cost_unit
        return SampledCut(
            program.unscaled(self.x),
            unit * self.value,
            unit * program.scaled(self.slope),
            program.cost_unit * self.standard_error,
            unit * self.samples,
        )


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """`bound` is −∞ while the cuts leave the first stage unbounded."""

    bound: float
    states: list[Array]
    costs: Array


class Trainer:
    """Cuts come from `fixed` outcomes where a stage has them, and otherwise from the sampler."""

    def __init__(
        self,
        policy: CutPolicy,
        fixed: Sequence[ScenarioSet] | None,
        sampler: Sampler | None = None,
        n: int = 0,
        resample: bool = True,
        seed: Seed = 0,
    ) -> None:
        self.policy, self.program, self.model = policy, policy.program, policy.model
        self.noise = StageNoise.of(self.program)
        self.fixed = dict(enumerate(fixed or (), 1))
        self.sampler, self.n, self.resample, self.seed = sampler, n, resample, root(seed)
        self.rng, self.draws, self.evaluations = generator(self.seed, 0), 0, 0
        self.first_cuts: list[SampledCut] = []
        self.notes: dict[str, None] = {}
        self.radius = 10.0
        #: For each stage, the scenarios that gave feasibility cuts.
        self._suspects: dict[int, Array] = {}
        self._all_paths: ScenarioSet | None = None

    def start(self) -> None:
        """A first round of cuts along the plan for mean values, which also sets the box's size."""
        plan = self._mean_plan()
        if plan is not None:
            self.radius = max(self.radius, 3 * max(float(np.abs(x).max(initial=0)) for x in plan))
            self.backward_pass([x[None] for x in plan], 1)

    def draw_fixed(self) -> None:
        """Draw every stage's sample now. A sampler that asks for costs gets that stage's own."""
        plan = self._mean_plan() or [np.zeros(len(p.stage.cost)) for p in self.policy.problems]
        for t in range(1, self.policy.stages):
            outcomes = self._outcomes(t, partial(self.policy.evaluator(t).values, plan[t - 1]))
            # Weights that miss 1 would scale the whole future, and compound from stage to stage.
            self.fixed[t] = outcomes.normalised()

    def _mean_plan(self) -> list[Array] | None:
        if self.program.convex:
            return None
        mean = np.zeros(len(self.model.names))
        for t, noise in enumerate(self.noise, 1):
            known = self.fixed[t].mean.values[0, noise.columns] if t in self.fixed else None
            mean[noise.columns] = noise.distribution.mean() if known is None else known
        tree = Tree.fan(ScenarioSet.equally_likely(mean[None]), self.policy.stages)
        try:
            plan = highs.optimum(deterministic_equivalent(self.program, tree).whole)[1]
        except Unsolvable:
            return None
        return [plan[columns] for columns in self.policy.origins]

    def paths(self, count: int) -> tuple[ScenarioSet, bool]:
        """Scenarios to follow the policy along, and whether they are all that the cuts know of."""
        if len(self.fixed) < len(self.noise):
            return MonteCarlo().draw(self.model.distribution, count, self.rng), False
        stages = [self.fixed[t] for t in range(1, self.policy.stages)]
        if math.prod(len(outcomes.weights) for outcomes in stages) <= _MOST_EXACT_PATHS:
            if self._all_paths is None and not self.program.convex:
                self._all_paths = Tree.product(self.program, stages)
            return self._all_paths or stages[0], True
        picks = [
            o.values[outcome_at(o.weights / o.weights.sum(), self.rng.random(count))]
            for o in stages
        ]
        return ScenarioSet.equally_likely(np.sum(picks, axis=0)), False

    def forward_pass(self, scenarios: Array, stages: int) -> ForwardPass:
        """Follow the policy through the first `stages`, mending it wherever it meets a dead end."""
        for _ in range(_MOST_REPAIRS):
            states, costs, bound = [np.empty((1, 0))], np.zeros(len(scenarios)), -math.inf
            for t in range(stages):
                rows = scenarios if t else scenarios[:1]
                try:
                    decided, cost, future, boxed = self._decide(t, states[-1], rows)
                except Infeasible as error:
                    self._forbid(t, states[-1][error.scenario], rows[error.scenario][None], error)
                    break
                if t == 0 and not boxed and self.policy.problems[0].sees_future:
                    bound = float(cost[0] + future[0])
                states.append(np.broadcast_to(decided, (len(scenarios), decided.shape[1])))
                costs += cost
            else:
                return ForwardPass(bound, states[1:], costs)
        raise Infeasible("No policy that is feasible in every scenario was found.")

    def _decide(self, t: int, states: Array, scenarios: Array) -> tuple[Array, Array, Array, bool]:
        """The box only picks trial points. No cut or bound is ever taken from a boxed problem."""
        try:
            return *self.policy.decide(t, states, scenarios), False
        except Unbounded as error:
            failure = self.policy.named(error, t, states[error.scenario], scenarios[error.scenario])
        while self.radius < _ESCAPED and t < self.policy.stages - 1:
            try:
                return *self.policy.decide(t, states, scenarios, self.radius), True
            except Unsolvable:
                self.radius *= 10
        raise failure

    def _forbid(self, t: int, state: Array, scenarios: Array, error: Unsolvable) -> None:
        """Give the stage before a feasibility cut that rules this state out."""
        failure = self.policy.named(
            error, t, state, scenarios[min(error.scenario, len(scenarios) - 1)]
        )
        if t == 0 and not self.program.convex:
            raise self._explained(error)
        if t == 0 or t == len(self.policy.problems):
            raise failure
        try:
            slopes, limits, worst = feasibility_cuts(
                self.policy.problems[t].evaluator(), state, scenarios
            )
        except Infeasible:
            raise failure from None
        self._suspects[t] = np.vstack([scenarios[worst], *self._suspects.get(t, ())])
        before = self.policy.problems[t - 1]
        added = [before.add(Cut(s, -limit, True)) for s, limit in zip(slopes, limits, strict=True)]
        if not any(added):
            raise failure

    def _explained(self, error: Unsolvable) -> Unsolvable:
        """On the small tree of the outcomes that led here."""
        middle, stages = typical_scenarios(self.model.distribution)[1:2], []
        most = max(1, int(_MOST_EXACT_PATHS ** (1 / max(1, len(self._suspects)))))
        for t, noise in enumerate(self.noise, 1):
            rows = self._suspects.get(t, self.fixed[t].values[:1] if t in self.fixed else middle)
            stages.append(noise.within(ScenarioSet.equally_likely(rows[:most])))
        return explained(error, self.program, Tree.product(self.program, stages))

    def backward_pass(self, states: list[Array], trials: int) -> bool:
        """Cut at up to `trials` distinct states of each stage, last first. True if any cut is new."""
        changed = stuck = False
        for t in reversed(range(1, self.policy.stages)):
            before = self.policy.problems[t - 1]
            if t < self.policy.stages - 1 and not self.policy.problems[t].sees_future:
                continue
            distinct = np.unique(
                states[t - 1][:, before.state].round(9), axis=0, return_index=True
            )[1]
            for state in states[t - 1][self.rng.permutation(distinct)[:trials]]:
                try:
                    changed |= self._cut(t, state)
                except Unbounded:
                    if t == self.policy.stages - 1 or self.radius > _ESCAPED:
                        raise
                    changed = stuck = True  # Stage t needs cuts farther out before it can give one.
        if stuck or not self._first_stage_is_bounded():
            self.radius *= 2
        return changed

    def _first_stage_is_bounded(self) -> bool:
        try:
            self.policy.decide(0, np.empty((1, 0)), np.zeros((1, len(self.model.names))))
        except Unsolvable as error:
            return not isinstance(error, Unbounded)
        return True

    def _cut(self, t: int, state: Array) -> bool:
        evaluator, asked = self.policy.evaluator(t), [np.empty((0, 0))]

        def excess(scenarios: Array) -> Array:
            asked[0] = scenarios
            self.evaluations += len(scenarios)
            return evaluator.values(state, scenarios) - baseline

        try:
            baseline = self._baseline(t, state, asked)
            outcomes = self._outcomes(t, excess)
            values, slope = np.empty(len(outcomes.weights)), np.zeros(len(state))
            for rows in chunks(len(values), len(state), 2**22):
                asked[0] = outcomes.values[rows]
                values[rows], slopes = evaluator.with_slopes(state, asked[0])
                slope += outcomes.weights[rows] @ slopes
        except Infeasible as error:
            self._forbid(t, state, asked[0], error)
            return True
        except Unbounded as error:
            raise self.policy.named(error, t, state, asked[0][error.scenario]) from None
        self.evaluations += len(values)
        terms = len(values) * outcomes.weights * (values - baseline)
        value = baseline + float(terms.mean())
        if t == 1:
            error = 0.0 if self.sampler is None else math.nan
            if self.sampler is not None and self.sampler.name in _INDEPENDENT and len(terms) > 1:
                error = mean_and_error(terms)[1]
            kept = values[
                np.linspace(0, len(values) - 1, min(len(values), _KEPT_SAMPLES)).astype(int)
            ]
            self.first_cuts.append(SampledCut(state.copy(), value, slope, error, kept))
        return self.policy.problems[t - 1].add(Cut(slope, value - float(slope @ state)))

    def _baseline(self, t: int, state: Array, asked: list[Array]) -> float:
        """The future cost in a middling scenario. Importance sampling should not chase a constant."""
        if (
            t == self.policy.stages - 1
            or self.sampler is None
            or not self.sampler.adaptive
            or not self.resample
        ):
            return 0.0
        noise = self.noise[t - 1]
        asked[0] = noise.widened(
            noise.distribution.from_unit(np.full((1, noise.distribution.dimension), 0.5))
        )
        return float(self.policy.decide(t, state[None], asked[0])[2][0])

    def _outcomes(self, t: int, cost: BatchedFunction) -> ScenarioSet:
        if t in self.fixed:
            return self.fixed[t]
        assert self.sampler is not None
        self.draws += 1
        outcomes = self.noise[t - 1].sampled(
            self.sampler, self.n, cost, child(self.seed, 1, self.draws)
        )
        self.notes |= dict.fromkeys(outcomes.notes[: len(self.notes) < 3])
        if not self.resample:
            self.fixed[t] = outcomes = outcomes.merged()
        return outcomes
