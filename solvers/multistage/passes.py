"""The passes of stochastic dual dynamic programming (SDDP).

A forward pass follows the current policy to find trial states. A backward pass then adds a Benders
cut at each of them, from the last stage to the first (Pereira and Pinto, Multi-stage stochastic
optimization applied to energy planning, 1991). Under risk, a cut averages with the risk-adjusted
probabilities (Shapiro, 2011).

The future cost need have no floor. While the cuts leave a stage unbounded, its trial states are
confined to a box, whose radius grows.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded, Unsolvable
from ...core.seeds import Seed
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ..conic import causes
from ..conic.program import ConicProgram
from ..forms.conflicts import explained
from ..forms.pilot import typical_scenarios
from ..lshaped.cuts import feasibility_cuts
from ..risk import NEUTRAL, RiskMeasure
from .backup import Backup
from .cuts import Cuts
from .expected_value import expected_value_solution
from .floors import add_floors
from .forward import ForwardPass, along_paths, over_the_tree
from .outcomes import StageOutcomes
from .policy import CutPolicy
from .policy_cost import residual_pass
from .refinement import Refinement
from .sampled_cut import SampledCut
from .stage_problem import HUGE_STATE
from .tail_paths import TailPaths
from .trial_states import Family, families, trial_states

#: The most trial states in each stage of a backward pass.
TRIALS = 16
_MOST_EXACT_PATHS = 5000
_KEPT_SAMPLES = 60
_LARGEST_RADIUS = 1e12
_MOST_RESTARTS = 500


class _InfeasibleStage(Exception):
    """A forward pass met an infeasible stage, and the stage before has a new feasibility cut."""


class Trainer(StageOutcomes):
    """Adds cuts to a policy, in the program's units."""

    def __init__(
        self,
        policy: CutPolicy,
        fixed: Sequence[ScenarioSet] | None,
        sampler: Sampler | None = None,
        n: int = 0,
        resample: bool = True,
        seed: Seed = 0,
        risk: RiskMeasure = NEUTRAL,
    ) -> None:
        super().__init__(policy.process, fixed, sampler, n, resample, seed, risk)
        self.policy, self.program, self.model = policy, policy.program, policy.model
        self.graph, self.evaluations = policy.graph, 0
        self.first_cuts: list[SampledCut] = []
        self.radius, self._met_huge_bound = 10.0, False
        #: For each stage, the scenarios that gave feasibility cuts.
        self._cut_scenarios: dict[int, Array] = {}
        self._bound, self._last_batch = -math.inf, (0, np.empty((0, 0)))
        self._families = [families(policy, t) for t in range(policy.stages - 1)]
        self._cuts, self._tail_paths = Refinement(policy), TailPaths(self.process)
        self._started = policy.pinned
        #: The trial states of the last backward pass, in all stages.
        self.trial_count = 0

    def start(self) -> None:
        """Add floors, and cuts along the expected value solution, which also sets the box's radius."""
        if self._started:
            return
        self._started = True
        if floored := self.is_fixed:
            add_floors(self.policy, self.fixed, self.risk)
        if (plan := expected_value_solution(self.policy, self.fixed)) is not None:
            self.radius = max(self.radius, 3 * max(float(np.abs(x).max(initial=0)) for x in plan))
            sizes = self.graph.sizes
            states = [np.tile(x, (size, 1)) for x, size in zip(plan, sizes, strict=True)]
            self.backward_pass(ForwardPass(states, list(map(np.arange, sizes)), np.empty(0)), 1)
        if self.is_fixed and not floored:
            add_floors(self.policy, self.fixed, self.risk)

    def draw_fixed(self) -> None:
        """Draw and fix every stage's sample. An adaptive sampler sees the cost of that stage alone."""
        plan = expected_value_solution(self.policy, self.fixed) or [
            np.zeros(len(p[0].stage.cost)) for p in self.policy.problems
        ]
        for t in range(1, self.policy.stages):
            self.fixed[t] = self._outcomes(t, partial(self.values, t, 0, plan[t - 1])).normalised()

    @property
    def is_small(self) -> bool:
        """Whether the outcomes are fixed, and their tree small enough for each pass to enumerate."""
        return self.is_fixed and self._path_count * self.program.slowdown <= _MOST_EXACT_PATHS

    @cached_property
    def _path_count(self) -> int:
        return self.graph.path_counts[-1] * math.prod(len(own.weights) for own in self.outcomes)

    def first_stage(self) -> ForwardPass:
        """A pass through the first stage alone, which gives the bound."""
        root = np.zeros((1, 1), dtype=int)
        walk = partial(along_paths, self._step, self._noise(1, stratified=False), root)
        return self._until_feasible(walk)

    def sampled_pass(self, count: int, trials: int) -> ForwardPass:
        """The costs of `count` random paths, with the states of the first `trials` of them.

        Paths that all give trial states are stratified, so their costs overstate their own error.
        Under risk, half of the states come from paths that favour the costly outcomes instead.
        """
        nodes = self.graph.random_paths(count, self.rng)
        if any(len(own) > 1 for own in self._families):
            # A node can get a cut only once all its children have one, so visit rare ones too.
            nodes = np.vstack([nodes, self.graph.covering_paths(self.rng)])
        noise = self._noise(len(nodes), stratified=count <= trials)
        rows = np.r_[: min(count, trials), count : len(nodes)]
        if self.risk.weight:
            tails = self._tail_paths.draw(nodes[:trials], noise[:trials], self.rng)
            added = len(nodes) + np.arange(len(tails[0]))
            rows = np.insert(rows, np.arange(len(added)) + self.rng.integers(2), added)
            nodes, noise = np.vstack([nodes, tails[0]]), np.vstack([noise, tails[1]])
        scenarios = self.process.along(nodes, noise)
        found = self._until_feasible(partial(along_paths, self._step, scenarios, nodes, rows))
        return replace(found, costs=found.costs[:count])

    def full_pass(self, most: float) -> ForwardPass:
        """Over the whole tree. Raises `TooLarge` if that takes more than `most` solves."""
        step = partial(self._step, remember=True)
        walk = partial(over_the_tree, step, self.policy, self.outcomes, self.risk, most)
        return self._until_feasible(walk)

    def residual_pass(self, count: int) -> ForwardPass:
        """Estimate the policy's cost from `count` random paths, as `policy_cost.py` describes."""
        walk = partial(
            residual_pass, self._step, self.policy, self.outcomes, count, self.rng, self.risk
        )
        return self._until_feasible(walk)

    def _until_feasible(self, walk: Callable[[], ForwardPass]) -> ForwardPass:
        """Repeat the pass until it meets no infeasible stage. Each failure adds a feasibility cut."""
        for _ in range(_MOST_RESTARTS):
            with suppress(_InfeasibleStage):
                return replace(walk(), bound=self._bound)
        raise Infeasible("No policy that is feasible in every scenario was found.")

    def _step(
        self,
        t: int,
        states: Array,
        scenarios: Array,
        nodes: Array,
        remember: bool = False,
    ) -> tuple[Array, Array, Array]:
        """A `Step` that adds a feasibility cut if it fails, and records the first stage's bound."""
        # Of several first decisions that tie under the cuts, the policy must keep the one reported.
        remember |= t == 0
        try:
            decided, cost, future, boxed = self._decide(t, states, scenarios, nodes, remember)
        except Infeasible as error:
            at = self.policy.most_infeasible(t, states, scenarios, nodes, error.scenario)
            self.add_feasibility_cut(t, nodes[at], states[at], scenarios[[at]], error)
            raise _InfeasibleStage from None
        if t == 0:
            valid = not boxed and self.policy.problem(0, 0).has_optimality_cut
            self._bound = float(cost[0] + future[0]) if valid else -math.inf
        return decided, cost, future

    def _decide(
        self, t: int, states: Array, scenarios: Array, nodes: Array, remember: bool
    ) -> tuple[Array, Array, Array, bool]:
        """As `CutPolicy.decide`, and whether the box was needed. A boxed problem gives no cut or bound."""
        try:
            found = self.policy.decide(t, states, scenarios, math.inf, nodes, remember)
            state = self.policy.problem(t, 0).state if t < self.policy.stages - 1 else []
            if self.radius < HUGE_STATE <= np.abs(found[0][:, state]).max(initial=0):
                # The state is at a huge bound, where a cut would lose all its digits to rounding.
                self._met_huge_bound = True
                with suppress(Unsolvable):
                    return *self.policy.decide(t, states, scenarios, self.radius, nodes), True
            return *found, False
        except Unbounded as error:
            failure = self.policy.named(error, t, states[error.scenario], scenarios[error.scenario])
        while self.radius < _LARGEST_RADIUS and t < self.policy.stages - 1:
            try:
                return *self.policy.decide(t, states, scenarios, self.radius, nodes), True
            except Unsolvable:
                self.radius *= 10
        raise failure

    def add_feasibility_cut(
        self, t: int, node: int, state: Array, scenarios: Array, error: Unsolvable
    ) -> None:
        """Cut this state off from the node's parents, or raise if that is impossible."""
        scenario = scenarios[min(error.scenario, len(scenarios) - 1)]
        failure = self.policy.named(error, t, state, scenario)
        if t <= 1 and self.policy.pinned:
            raise failure
        if t == 0 and not self.program.convex:
            raise self._explained(error)
        if t == 0 or t == len(self.policy.problems):
            raise failure
        try:
            evaluator = self.policy.problem(t, node).relaxed.evaluator()
            slopes, limits, worst = feasibility_cuts(evaluator, state, scenarios)
        except Infeasible:
            raise failure from None
        self._cut_scenarios[t] = np.vstack([scenarios[worst], *self._cut_scenarios.get(t, ())])
        progress = False
        for parent in self.graph.transitions[t][:, [node]].nonzero()[0]:
            before = self.policy.problem(t - 1, parent)
            cuts = Cuts.of(slopes[:, before.state], -limits, feasibility=True)
            # The cut of an earlier trial state may have ruled this one out already.
            progress |= before.cuts_off(state) | before.update(before.cuts.with_distinct(cuts))
        if not progress and self.policy.problem(t, node).stage.integer.any():
            raise InputError(
                f"{failure} Only its integers make it so, and no cut can rule that state out: allow "
                "a shortfall at a penalty."
            )
        if not progress:
            raise failure

    def _explained(self, error: Unsolvable) -> Unsolvable:
        """The error with its cause, found on the tree of the outcomes that gave feasibility cuts."""
        middle, stages = typical_scenarios(self.model.distribution)[1:2], []
        most = max(1, int(_MOST_EXACT_PATHS ** (1 / max(1, len(self._cut_scenarios)))))
        for t, noise in enumerate(self.noise, 1):
            usual = noise.widened(self.fixed[t].values[:1]) if t in self.fixed else middle
            rows = self._cut_scenarios.get(t, usual)
            stages.append(noise.marginal(ScenarioSet.equally_likely(rows[:most])))
        if self.graph.path_counts[-1] > _MOST_EXACT_PATHS:
            return self.policy.named(error, 0, middle[0], middle[0])
        if isinstance(self.program, ConicProgram):
            return causes.explained(error, self.program.rotated, self.process.tree(stages))
        return explained(error, self.program, self.process.tree(stages))

    def backward_pass(self, forward: ForwardPass, trials: int) -> bool:
        """Add cuts at about `trials` states of each stage, last stage first. True if any is new."""
        changed = unbounded = False
        self.trial_count = 0
        if forward.gaps is not None:
            self._cuts.ask_for_exact_values()
        for t in reversed(range(1, self.policy.stages)):
            changed |= self._cuts.lift(t - 1)
            for family, states in trial_states(self.policy, forward, self._families[t - 1], trials):
                self.trial_count += len(states)
                try:
                    changed |= self._add_cuts(family, states)
                except Unbounded:
                    if t == self.policy.stages - 1 or self.radius > _LARGEST_RADIUS:
                        raise
                    # Stage t is still unbounded, so it needs cuts from a larger box first.
                    changed = unbounded = True
        if unbounded or not self._first_stage_is_bounded():
            self.radius *= 2
        if self._met_huge_bound:
            self.radius, self._met_huge_bound, changed = 4 * self.radius, False, True
        return changed

    def _first_stage_is_bounded(self) -> bool:
        try:
            self.policy.decide(0, np.empty((1, 0)), np.zeros((1, len(self.model.names))))
        except Unsolvable as error:
            return not isinstance(error, Unbounded)
        return True

    def _add_cuts(self, family: Family, states: Array) -> bool:
        """Add the next stage's cuts at these states to the family's nodes."""
        t, changed = family.stage + 1, False
        if t < self.policy.stages - 1 and not all(
            self.policy.problem(t, child).has_optimality_cut for child in family.children
        ):
            return False
        while len(states):
            # A sample may adapt to the state, so it serves only one.
            own = states if t in self.fixed else states[:1]
            try:
                changed |= self._add_optimality_cuts(family, own)
                states = states[len(own) :]
            except Unsolvable as error:
                node, batch = self._last_batch
                failed, error.scenario = divmod(error.scenario, len(batch))
                if not isinstance(error, Infeasible):
                    raise self.policy.named(error, t, own[failed], batch[error.scenario]) from None
                self.add_feasibility_cut(t, node, own[failed], batch, error)
                problem = self.policy.problem(t - 1, family.nodes[0])
                kept = [k != failed and not problem.cuts_off(x) for k, x in enumerate(states)]
                states, changed = states[kept], True
        return changed

    def _add_optimality_cuts(self, family: Family, states: Array) -> bool:
        t, children = family.stage + 1, family.children.tolist()
        likeliest = children[np.argmax(family.odds[0])]

        def excess(scenarios: Array) -> Array:
            self.evaluations += len(scenarios)
            return self.values(t, likeliest, states[0], scenarios) - baseline

        baseline = self._baseline(t, likeliest, states[0])
        outcomes = self._outcomes(t, excess)
        scenarios, allowed = self.noise[t - 1].widened(outcomes.values), self._cuts.error(family)
        found = [
            self.policy.tangents(t, child, states, self._batch(t, child, scenarios), allowed)
            for child in children
        ]
        backup = Backup(found, family.odds, outcomes.weights, self.risk, baseline)
        self.evaluations += backup.outcome_values.size
        if self.sampler is not None:
            self._note_error(t, backup.terms(0, len(states) - 1))
        if t == 1:
            self._keep_first_cuts(states, backup)
        if self.risk.weight:
            self._tail_paths.record(family, outcomes.values, backup.weights.sum(axis=1))
        if self.resamples:
            return self._cuts.add_sampled(family, states, backup)
        return self._cuts.add(family, states, backup) or allowed > 0

    def _keep_first_cuts(self, states: Array, backup: Backup) -> None:
        for k, state in enumerate(states):
            slope, samples = np.zeros(len(state)), backup.outcome_values[k].ravel()
            slope[self.policy.problem(0, 0).state] = backup.slopes[0, k]
            kept = np.linspace(0, len(samples) - 1, min(len(samples), _KEPT_SAMPLES)).astype(int)
            error, value = self._standard_error(1, backup.terms(0, k)), float(backup.values[0, k])
            self.first_cuts.append(SampledCut(state.copy(), value, slope, error, samples[kept]))

    def _batch(self, t: int, node: int, scenarios: Array) -> Array:
        """The scenarios with this node's values. They are kept, to report one that is unsolvable."""
        self._last_batch = node, self.graph.at_nodes(t, node, scenarios)
        return self._last_batch[1]

    def values(self, t: int, node: int, state: Array, scenarios: Array) -> Array:
        """The cost from stage t on in each scenario, with the cuts in place of the future cost."""
        return self.policy.evaluator(t, node).values(state, self._batch(t, node, scenarios))

    def _baseline(self, t: int, node: int, state: Array) -> float:
        """The future cost in the median scenario, which is subtracted before importance sampling.

        A large constant in the cost would flatten the sampler's density.
        """
        adaptive = self.sampler is not None and self.sampler.adaptive and self.resamples
        if t == self.policy.stages - 1 or not adaptive:
            return 0.0
        noise = self.noise[t - 1]
        middle = noise.distribution.from_unit(np.full((1, noise.distribution.dimension), 0.5))
        scenario = self._batch(t, node, noise.widened(middle))
        return float(self.policy.decide(t, state[None], scenario, nodes=node)[2][0])
