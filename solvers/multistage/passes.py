"""The forward and backward passes of SDDP."""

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
from .audit import audited
from .forward import ForwardPass, along_paths, distinct, over_the_tree
from .mean_plan import mean_plan
from .noise import drawn_from
from .policy import HUGE_STATE, Cut, CutPolicy
from .sampled_cut import SampledCut

#: The states that a backward pass cuts at, in each stage.
TRIALS = 8
_MOST_EXACT_PATHS = 5000
_KEPT_SAMPLES = 60
_ESCAPED = 1e12
# Only for independent points does the spread within one sample give the error of its mean.
_INDEPENDENT = ("mc", "mcmc-is")
_MOST_REPAIRS = 500


class _InfeasibleStage(Exception):
    """A forward pass met an infeasible stage, and the stage before has a new feasibility cut."""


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
        self._suspects: dict[int, Array] = {}
        self._bound, self._asked = -math.inf, (0, np.empty((0, 0)))

    def start(self) -> None:
        """A first round of cuts along the plan for mean values, which also sets the box's size."""
        begun = self.policy.pinned or self.first_cuts
        plan = None if begun else mean_plan(self.policy, self.fixed)
        if plan is not None:
            self.radius = max(self.radius, 3 * max(float(np.abs(x).max(initial=0)) for x in plan))
            sizes = self.graph.sizes
            states = [np.tile(x, (size, 1)) for x, size in zip(plan, sizes, strict=True)]
            self.backward_pass(ForwardPass(states, list(map(np.arange, sizes)), np.empty(0)), 1)

    def draw_fixed(self) -> None:
        """Draw every stage's sample now. A sampler that asks for costs gets that stage's own."""
        plan = mean_plan(self.policy, self.fixed) or [
            np.zeros(len(p[0].stage.cost)) for p in self.policy.problems
        ]
        for t in range(1, self.policy.stages):
            outcomes = self._outcomes(t, partial(self.values, t, 0, plan[t - 1]))
            # Weights that miss 1 would scale the whole future, and compound from stage to stage.
            self.fixed[t] = outcomes.normalised()

    @property
    def outcomes(self) -> list[ScenarioSet]:
        """Of stages 1, 2, …, once they are all fixed."""
        return [self.fixed[t] for t in range(1, self.policy.stages)]

    @property
    def is_small(self) -> bool:
        """Whether each forward pass can follow every path that the cuts know of."""
        if len(self.fixed) < len(self.noise):
            return False
        sizes = [len(outcomes.weights) for outcomes in self.outcomes]
        return self.process.node_counts(sizes)[-1] <= _MOST_EXACT_PATHS

    def forward_pass(self, count: int, stages: int) -> ForwardPass:
        """Through the first `stages`: over the whole tree if it is small, or along `count` paths."""
        if self.is_small and stages > 1:
            return self.sweep(math.inf)
        return self.sampled_pass(count, stages)

    def sampled_pass(self, count: int, stages: int) -> ForwardPass:
        if self.is_small and stages == 1:
            scenarios, nodes = self.outcomes[0].values[:1], np.zeros((1, 1), dtype=int)
        else:
            # Every node needs cuts before its parents can have any, so the rare ones get a visit.
            nodes = self.graph.walk(count, self.rng)
            if self.graph.branches:
                nodes = np.vstack([nodes, self.graph.cover(self.rng)])
            scenarios = self.process.along(nodes, self._noise(len(nodes)))
        found = self._until_feasible(partial(along_paths, self._step, scenarios, nodes[:, :stages]))
        return replace(found, costs=found.costs[:count])

    def sweep(self, most: float) -> ForwardPass:
        """Over the whole tree. Raises `TooLarge` if that takes more than `most` solves."""
        step = partial(self._step, remember=True)
        walk = partial(over_the_tree, step, self.policy, self.outcomes, self.risk, most)
        return self._until_feasible(walk)

    def audit(self, count: int) -> ForwardPass:
        """Along `count` random paths and some extreme ones, trying every outcome at each step."""
        walk = partial(audited, self._step, self.policy, self.outcomes, count, self.rng)
        return self._until_feasible(walk)

    def _noise(self, count: int) -> Array:
        if len(self.fixed) == len(self.noise):
            return drawn_from(self.outcomes, count, self.rng)
        drawn = MonteCarlo().draw(self.model.distribution, count, self.rng)
        return self.process.innovations(drawn.values)

    def _until_feasible(self, walk: Callable[[], ForwardPass]) -> ForwardPass:
        for _ in range(_MOST_REPAIRS):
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
        try:
            decided, cost, future, boxed = self._decide(t, states, scenarios, nodes, remember)
        except Infeasible as error:
            at = self.policy.most_infeasible(t, states, scenarios, nodes, error.scenario)
            self.add_feasibility_cut(
                t, parents[at], nodes[at], states[at], scenarios[at][None], error
            )
            raise _InfeasibleStage from None
        if t == 0:
            valid = not boxed and self.policy.problem(0, 0).sees_future
            self._bound = float(cost[0] + future[0]) if valid else -math.inf
        return decided, cost, future

    def _decide(
        self, t: int, states: Array, scenarios: Array, nodes: Array, remember: bool
    ) -> tuple[Array, Array, Array, bool]:
        """The box only picks trial points. No cut or bound is ever taken from a boxed problem."""
        try:
            found = self.policy.decide(t, states, scenarios, math.inf, nodes, remember)
            state = self.policy.problem(t, 0).state if t < self.policy.stages - 1 else []
            if self.radius < HUGE_STATE <= np.abs(found[0][:, state]).max(initial=0):
                # Only a huge bound has stopped the state, and cuts there would be mere rounding.
                self._met_huge_bound = True
                with suppress(Unsolvable):
                    return *self.policy.decide(t, states, scenarios, self.radius, nodes), True
            return *found, False
        except Unbounded as error:
            failure = self.policy.named(error, t, states[error.scenario], scenarios[error.scenario])
        while self.radius < _ESCAPED and t < self.policy.stages - 1:
            try:
                return *self.policy.decide(t, states, scenarios, self.radius, nodes), True
            except Unsolvable:
                self.radius *= 10
        raise failure

    def add_feasibility_cut(
        self, t: int, parent: int, node: int, state: Array, scenarios: Array, error: Unsolvable
    ) -> None:
        """Give the parent a feasibility cut that rules this state out."""
        failure = self.policy.named(
            error, t, state, scenarios[min(error.scenario, len(scenarios) - 1)]
        )
        if t <= 1 and self.policy.pinned:
            raise failure
        if t == 0 and not self.program.convex:
            raise self._explained(error)
        if t == 0 or t == len(self.policy.problems):
            raise failure
        try:
            slopes, limits, worst = feasibility_cuts(
                self.policy.problem(t, node).evaluator(), state, scenarios
            )
        except Infeasible:
            raise failure from None
        self._suspects[t] = np.vstack([scenarios[worst], *self._suspects.get(t, ())])
        before = self.policy.problem(t - 1, parent)
        # The cut of an earlier trial state may have ruled this one out already.
        stale = before.rules_out(state)
        added = [before.add(Cut(s, -limit, True)) for s, limit in zip(slopes, limits, strict=True)]
        if not (any(added) or stale):
            raise failure

    def _explained(self, error: Unsolvable) -> Unsolvable:
        """On the small tree of the outcomes that led here."""
        middle, stages = typical_scenarios(self.model.distribution)[1:2], []
        most = max(1, int(_MOST_EXACT_PATHS ** (1 / max(1, len(self._suspects)))))
        for t, noise in enumerate(self.noise, 1):
            rows = self._suspects.get(t, self.fixed[t].values[:1] if t in self.fixed else middle)
            stages.append(noise.within(ScenarioSet.equally_likely(rows[:most])))
        if self.graph.path_counts[-1] > _MOST_EXACT_PATHS:
            return self.policy.named(error, 0, middle[0], middle[0])
        return explained(error, self.program, self.process.tree(stages))

    def backward_pass(self, forward: ForwardPass, trials: int) -> bool:
        """Cut at about `trials` distinct states of each stage, last first. True if any cut is new."""
        changed = stuck = False
        for t in reversed(range(1, self.policy.stages)):
            for node, state in self._trials(forward, t - 1, trials):
                try:
                    changed |= self._cut(t, node, state)
                except Unbounded:
                    if t == self.policy.stages - 1 or self.radius > _ESCAPED:
                        raise
                    changed = stuck = True  # Stage t needs cuts farther out before it can give one.
        if stuck or not self._first_stage_is_bounded():
            self.radius *= 2
        if self._met_huge_bound:
            self.radius, self._met_huge_bound, changed = 4 * self.radius, False, True
        return changed

    def _trials(self, forward: ForwardPass, t: int, trials: int) -> Iterator[tuple[int, Array]]:
        """For each node, the states with the largest gaps, or where those are unknown, any."""
        nodes, states = forward.nodes[t], forward.states[t]
        share = math.ceil(2 * trials / (self.graph.sizes[t] + 1))
        for node in np.unique(nodes).tolist():
            children = self.graph.children(t + 1, np.array([node]))[1]
            if t + 2 < self.policy.stages and not all(
                self.policy.problem(t + 1, child).sees_future for child in children
            ):
                continue
            problem, rows = self.policy.problem(t, node), np.flatnonzero(nodes == node)
            if forward.gaps is None:
                kept = distinct(nodes[rows], states[rows][:, problem.state])[0]
                rows = rows[self.rng.permutation(kept)]
            else:
                gaps = forward.gaps[t]
                rows = rows[np.argsort(-gaps[rows])]
                if problem.sees_future and math.isfinite(forward.bound):
                    # A gap that is far smaller than the stage's largest can wait.
                    rows = rows[gaps[rows] > AGREEMENT * gaps.max()]
            yield from ((node, state) for state in states[rows[:share]])

    def _first_stage_is_bounded(self) -> bool:
        try:
            self.policy.decide(0, np.empty((1, 0)), np.zeros((1, len(self.model.names))))
        except Unsolvable as error:
            return not isinstance(error, Unbounded)
        return True

    def _cut(self, t: int, parent: int, state: Array) -> bool:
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
                weights = self.risk.probabilities(np.ravel(costs), weights.ravel()).reshape(
                    weights.shape
                )
            values, slope = np.empty(weights.shape), np.zeros(len(state))
            for k, node in enumerate(children):
                for rows in chunks(len(outcomes.weights), len(state), 2**22):
                    values[k, rows], slopes = self._evaluator(t, node).with_slopes(
                        state, self._asking(t, node, outcomes.values[rows])
                    )
                    slope += weights[k, rows] @ slopes
        except Infeasible as error:
            self.add_feasibility_cut(t, parent, self._asked[0], state, self._asked[1], error)
            return True
        except Unbounded as error:
            raise self.policy.named(error, t, state, self._asked[1][error.scenario]) from None
        self.evaluations += values.size
        terms = (len(outcomes.weights) * weights * (values - baseline)).sum(axis=0)
        value = baseline + float(terms.mean())
        if t == 1:
            kept = np.linspace(0, values.size - 1, min(values.size, _KEPT_SAMPLES)).astype(int)
            error = self._standard_error(terms)
            self.first_cuts.append(SampledCut(state.copy(), value, slope, error, values.flat[kept]))
        intercept = value - float(slope @ state) - _rounding(slope, state)
        return self.policy.problem(t - 1, parent).add(Cut(slope, intercept))

    def _standard_error(self, terms: Array) -> float:
        if self.sampler is None or not self.noise[0].distribution.dimension:
            return 0.0
        known = self.sampler.name in _INDEPENDENT and len(terms) > 1 and not self.risk.weight
        return mean_and_error(terms)[1] if known else math.nan

    def _asking(self, t: int, node: int, scenarios: Array) -> Array:
        """The scenarios at this node, remembered in case one of them proves unsolvable."""
        self._asked = node, self.graph.placed(t, node, scenarios)
        return self._asked[1]

    def _evaluator(self, t: int, node: int) -> Evaluator:
        count = len(self.fixed[t].weights) * TRIALS if t in self.fixed else math.inf
        return self.policy.evaluator(t, node, count)

    def values(self, t: int, node: int, state: Array, scenarios: Array) -> Array:
        """The cost from stage t on, as far as the cuts know it."""
        return self._evaluator(t, node).values(state, self._asking(t, node, scenarios))

    def _baseline(self, t: int, node: int, state: Array) -> float:
        """The future cost in a middling scenario. Importance sampling should not chase a constant."""
        if (
            t == self.policy.stages - 1
            or self.sampler is None
            or not self.sampler.adaptive
            or not self.resample
        ):
            return 0.0
        noise = self.noise[t - 1]
        middle = noise.distribution.from_unit(np.full((1, noise.distribution.dimension), 0.5))
        scenario = self._asking(t, node, noise.widened(middle))
        return float(self.policy.decide(t, state[None], scenario, nodes=node)[2][0])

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


def _rounding(slope: Array, state: Array) -> float:
    """With a huge state the intercept suffers cancellation, so it is lowered by the rounding error."""
    sizes = np.abs(state[slope != 0])
    huge = sizes.max(initial=0) > HUGE_STATE
    return ROUNDING * float(np.abs(slope).sum() * sizes.max()) if huge else 0.0
