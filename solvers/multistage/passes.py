"""The passes of stochastic dual dynamic programming (SDDP).

A forward pass follows the current policy to find trial states. A backward pass then adds a Benders
cut at each of them, from the last stage to the first (Pereira and Pinto, Multi-stage stochastic
optimization applied to energy planning, 1991). Under risk, a cut averages with the risk-adjusted
probabilities (Shapiro, 2011).

No lower bound on the future cost is assumed. While the cuts leave a stage unbounded, its trial
states are confined to a box, whose radius grows.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Infeasible, Unbounded, Unsolvable
from ...core.seeds import Seed, child, generator, root
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error
from ...sampling.integrand import BatchedFunction
from ...sampling.pointsets.plain import MonteCarlo
from ..forms.conflicts import explained
from ..forms.pilot import typical_scenarios
from ..forms.program import Evaluator
from ..lshaped.cuts import feasibility_cuts
from ..risk import NEUTRAL, RiskMeasure
from ..tolerances import AGREEMENT, ROUNDING
from .expected_value import expected_value_solution
from .forward import ForwardPass, along_paths, distinct, over_the_tree
from .noise import drawn_from
from .policy import HUGE_STATE, Cut, CutPolicy
from .policy_cost import residual_pass
from .sampled_cut import SampledCut

#: The number of trial states in each stage of a backward pass.
TRIALS = 8
_MOST_EXACT_PATHS = 5000
_KEPT_SAMPLES = 60
_LARGEST_RADIUS = 1e12
# The samplers whose points are independent, so that one sample gives a standard error.
_INDEPENDENT = ("mc", "mcmc-is")
_MOST_RESTARTS = 500


class _InfeasibleStage(Exception):
    """A forward pass met an infeasible stage, and the stage before has a new feasibility cut."""


class Trainer:
    """Adds cuts to a policy, in the program's units.

    With `fixed`, the outcomes of stages 1, 2, …, every cut averages over those. Otherwise the
    sampler draws n outcomes for each cut, or without `resample` once for each stage.
    """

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
        self.policy, self.program, self.model = policy, policy.program, policy.model
        self.process, self.graph, self.risk = policy.process, policy.graph, risk
        self.noise = self.process.noise
        self.fixed = dict(enumerate(fixed or (), 1))
        self.sampler, self.n, self.resample, self.seed = sampler, n, resample, root(seed)
        self.rng, self.draws, self.evaluations = generator(self.seed, 0), 0, 0
        self.first_cuts: list[SampledCut] = []
        self.notes: dict[str, None] = {}
        self.radius, self._met_huge_bound = 10.0, False
        #: For each stage, the scenarios that gave feasibility cuts.
        self._cut_scenarios: dict[int, Array] = {}
        self._bound, self._last_batch = -math.inf, (0, np.empty((0, 0)))

    def start(self) -> None:
        """Add cuts along the expected value solution, which also sets the box's first radius."""
        started = self.policy.pinned or self.first_cuts
        plan = None if started else expected_value_solution(self.policy, self.fixed)
        if plan is not None:
            self.radius = max(self.radius, 3 * max(float(np.abs(x).max(initial=0)) for x in plan))
            sizes = self.graph.sizes
            states = [np.tile(x, (size, 1)) for x, size in zip(plan, sizes, strict=True)]
            self.backward_pass(ForwardPass(states, list(map(np.arange, sizes)), np.empty(0)), 1)

    def draw_fixed(self) -> None:
        """Draw and fix every stage's sample. An adaptive sampler sees the cost of that stage alone."""
        plan = expected_value_solution(self.policy, self.fixed) or [
            np.zeros(len(p[0].stage.cost)) for p in self.policy.problems
        ]
        for t in range(1, self.policy.stages):
            self.fixed[t] = self._outcomes(t, partial(self.values, t, 0, plan[t - 1])).normalised()

    @property
    def outcomes(self) -> list[ScenarioSet]:
        """The outcomes of stages 1, 2, …, once they are all fixed."""
        return [self.fixed[t] for t in range(1, self.policy.stages)]

    @property
    def is_small(self) -> bool:
        """Whether the outcomes are fixed, and their tree small enough for each pass to enumerate."""
        if len(self.fixed) < len(self.noise):
            return False
        sizes = [len(outcomes.weights) for outcomes in self.outcomes]
        return self.process.node_counts(sizes)[-1] <= _MOST_EXACT_PATHS

    def forward_pass(self, count: int, stages: int) -> ForwardPass:
        """Through the first `stages`: over the whole tree if it is small, or along `count` paths."""
        if self.is_small and stages > 1:
            return self.full_pass(math.inf)
        return self.sampled_pass(count, stages)

    def sampled_pass(self, count: int, stages: int) -> ForwardPass:
        if self.is_small and stages == 1:
            scenarios, nodes = self.outcomes[0].values[:1], np.zeros((1, 1), dtype=int)
        else:
            nodes = self.graph.random_paths(count, self.rng)
            if self.graph.branches:
                # A node can get a cut only once all its children have one, so visit rare ones too.
                nodes = np.vstack([nodes, self.graph.covering_paths(self.rng)])
            scenarios = self.process.along(nodes, self._noise(len(nodes)))
        found = self._until_feasible(partial(along_paths, self._step, scenarios, nodes[:, :stages]))
        return replace(found, costs=found.costs[:count])

    def full_pass(self, most: float) -> ForwardPass:
        """Over the whole tree. Raises `TooLarge` if that takes more than `most` solves."""
        step = partial(self._step, remember=True)
        walk = partial(over_the_tree, step, self.policy, self.outcomes, self.risk, most)
        return self._until_feasible(walk)

    def residual_pass(self, count: int) -> ForwardPass:
        """Estimate the policy's cost from `count` random paths, as `policy_cost.py` describes."""
        walk = partial(residual_pass, self._step, self.policy, self.outcomes, count, self.rng)
        return self._until_feasible(walk)

    def _noise(self, count: int) -> Array:
        if len(self.fixed) == len(self.noise):
            return drawn_from(self.outcomes, count, self.rng)
        drawn = MonteCarlo().draw(self.model.distribution, count, self.rng)
        return self.process.innovations(drawn.values)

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
        parents: Array,
        remember: bool = False,
    ) -> tuple[Array, Array, Array]:
        """A `Step` that adds a feasibility cut if it fails, and records the first stage's bound."""
        try:
            decided, cost, future, boxed = self._decide(t, states, scenarios, nodes, remember)
        except Infeasible as error:
            at = self.policy.most_infeasible(t, states, scenarios, nodes, error.scenario)
            self.add_feasibility_cut(t, parents[at], nodes[at], states[at], scenarios[[at]], error)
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
        self, t: int, parent: int, node: int, state: Array, scenarios: Array, error: Unsolvable
    ) -> None:
        """Cut this state off from the parent's problem, or raise if that is impossible."""
        scenario = scenarios[min(error.scenario, len(scenarios) - 1)]
        failure = self.policy.named(error, t, state, scenario)
        if t <= 1 and self.policy.pinned:
            raise failure
        if t == 0 and not self.program.convex:
            raise self._explained(error)
        if t == 0 or t == len(self.policy.problems):
            raise failure
        try:
            evaluator = self.policy.problem(t, node).evaluator()
            slopes, limits, worst = feasibility_cuts(evaluator, state, scenarios)
        except Infeasible:
            raise failure from None
        self._cut_scenarios[t] = np.vstack([scenarios[worst], *self._cut_scenarios.get(t, ())])
        before = self.policy.problem(t - 1, parent)
        # The cut of an earlier trial state may have ruled this one out already.
        already_cut = before.cuts_off(state)
        added = [before.add(Cut(s, -limit, True)) for s, limit in zip(slopes, limits, strict=True)]
        if not (any(added) or already_cut):
            raise failure

    def _explained(self, error: Unsolvable) -> Unsolvable:
        """The error with its cause, found on the tree of the outcomes that gave feasibility cuts."""
        middle, stages = typical_scenarios(self.model.distribution)[1:2], []
        most = max(1, int(_MOST_EXACT_PATHS ** (1 / max(1, len(self._cut_scenarios)))))
        for t, noise in enumerate(self.noise, 1):
            usual = self.fixed[t].values[:1] if t in self.fixed else middle
            rows = self._cut_scenarios.get(t, usual)
            stages.append(noise.marginal(ScenarioSet.equally_likely(rows[:most])))
        if self.graph.path_counts[-1] > _MOST_EXACT_PATHS:
            return self.policy.named(error, 0, middle[0], middle[0])
        return explained(error, self.program, self.process.tree(stages))

    def backward_pass(self, forward: ForwardPass, trials: int) -> bool:
        """Add cuts at about `trials` states of each stage, last stage first. True if any is new."""
        changed = unbounded = False
        for t in reversed(range(1, self.policy.stages)):
            for node, state in self._trial_states(forward, t - 1, trials):
                try:
                    changed |= self._add_cut(t, node, state)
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

    def _trial_states(
        self, forward: ForwardPass, t: int, trials: int
    ) -> Iterator[tuple[int, Array]]:
        """For each node, the states with the largest gaps, or random ones if gaps are unknown."""
        nodes, states = forward.nodes[t], forward.states[t]
        share = math.ceil(2 * trials / (self.graph.sizes[t] + 1))
        for node in np.unique(nodes).tolist():
            children = self.graph.children(t + 1, np.array([node]))[1]
            if t + 2 < self.policy.stages and not all(
                self.policy.problem(t + 1, child).has_optimality_cut for child in children
            ):
                continue
            problem, rows = self.policy.problem(t, node), np.flatnonzero(nodes == node)
            if forward.gaps is None:
                kept = distinct(nodes[rows], states[rows][:, problem.state])[0]
                rows = rows[self.rng.permutation(kept)]
            else:
                gaps = forward.gaps[t]
                rows = rows[np.argsort(-gaps[rows])]
                if problem.has_optimality_cut and math.isfinite(forward.bound):
                    # Skip the states whose gap is negligible beside the stage's largest.
                    rows = rows[gaps[rows] > AGREEMENT * gaps.max()]
            yield from ((node, state) for state in states[rows[:share]])

    def _first_stage_is_bounded(self) -> bool:
        try:
            self.policy.decide(0, np.empty((1, 0)), np.zeros((1, len(self.model.names))))
        except Unsolvable as error:
            return not isinstance(error, Unbounded)
        return True

    def _add_cut(self, t: int, parent: int, state: Array) -> bool:
        """Add stage t's optimality cut at this state to the parent node. True if it is new."""
        _, children, chances = self.graph.children(t, np.array([parent]))
        likeliest = int(children[np.argmax(chances)])

        def excess(scenarios: Array) -> Array:
            self.evaluations += len(scenarios)
            return self.values(t, likeliest, state, scenarios) - baseline

        try:
            baseline = self._baseline(t, likeliest, state)
            outcomes = self._outcomes(t, excess)
            weights = np.outer(chances, outcomes.weights)
            if self.risk.weight:
                costs = [self.values(t, node, state, outcomes.values) for node in children]
                adjusted = self.risk.probabilities(np.ravel(costs), weights.ravel())
                weights = adjusted.reshape(weights.shape)
            values, slope = np.empty(weights.shape), np.zeros(len(state))
            for k, node in enumerate(children):
                for rows in chunks(len(outcomes.weights), len(state), 2**22):
                    batch = self._batch(t, node, outcomes.values[rows])
                    values[k, rows], slopes = self._evaluator(t, node).with_slopes(state, batch)
                    slope += weights[k, rows] @ slopes
        except Infeasible as error:
            node, batch = self._last_batch
            self.add_feasibility_cut(t, parent, node, state, batch, error)
            return True
        except Unbounded as error:
            raise self.policy.named(error, t, state, self._last_batch[1][error.scenario]) from None
        self.evaluations += values.size
        terms = (len(outcomes.weights) * weights * (values - baseline)).sum(axis=0)
        value = baseline + float(terms.mean())
        if t == 1:
            kept = np.linspace(0, values.size - 1, min(values.size, _KEPT_SAMPLES)).astype(int)
            error = self._standard_error(terms)
            self.first_cuts.append(SampledCut(state.copy(), value, slope, error, values.flat[kept]))
        intercept = value - float(slope @ state) - _rounding_error(slope, state)
        return self.policy.problem(t - 1, parent).add(Cut(slope, intercept))

    def _standard_error(self, terms: Array) -> float:
        if self.sampler is None or not self.noise[0].distribution.dimension:
            return 0.0
        known = self.sampler.name in _INDEPENDENT and len(terms) > 1 and not self.risk.weight
        return mean_and_error(terms)[1] if known else math.nan

    def _batch(self, t: int, node: int, scenarios: Array) -> Array:
        """The scenarios with this node's values. They are kept, to report one that is unsolvable."""
        self._last_batch = node, self.graph.at_nodes(t, node, scenarios)
        return self._last_batch[1]

    def _evaluator(self, t: int, node: int) -> Evaluator:
        count = len(self.fixed[t].weights) * TRIALS if t in self.fixed else math.inf
        return self.policy.evaluator(t, node, count)

    def values(self, t: int, node: int, state: Array, scenarios: Array) -> Array:
        """The cost from stage t on in each scenario, with the cuts in place of the future cost."""
        return self._evaluator(t, node).values(state, self._batch(t, node, scenarios))

    def _baseline(self, t: int, node: int, state: Array) -> float:
        """The future cost in the median scenario, which is subtracted before importance sampling.

        A large constant in the cost would flatten the sampler's density.
        """
        adaptive = self.sampler is not None and self.sampler.adaptive and self.resample
        if t == self.policy.stages - 1 or not adaptive:
            return 0.0
        noise = self.noise[t - 1]
        middle = noise.distribution.from_unit(np.full((1, noise.distribution.dimension), 0.5))
        scenario = self._batch(t, node, noise.widened(middle))
        return float(self.policy.decide(t, state[None], scenario, nodes=node)[2][0])

    def _outcomes(self, t: int, cost: BatchedFunction) -> ScenarioSet:
        if t in self.fixed:
            return self.fixed[t]
        assert self.sampler is not None
        self.draws += 1
        seed = child(self.seed, 1, self.draws)
        outcomes = self.noise[t - 1].sampled(self.sampler, self.n, cost, seed)
        if outcomes.notes and len(self.notes) < 3:
            self.notes[outcomes.notes[0]] = None
        if not self.resample:
            # Weights that do not sum to 1 would scale the future cost, and again at each stage.
            self.fixed[t] = outcomes = outcomes.merged().normalised()
        return outcomes


def _rounding_error(slope: Array, state: Array) -> float:
    """With a huge state the intercept suffers cancellation, so it is lowered by the rounding error."""
    sizes = np.abs(state[slope != 0])
    huge = sizes.max(initial=0) > HUGE_STATE
    return ROUNDING * float(np.abs(slope).sum() * sizes.max()) if huge else 0.0
