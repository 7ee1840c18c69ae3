"""Bounds on a policy's gap, beyond two stages: from cuts below, and from a simulation above.

Where each stage has few outcomes, the cuts use them all, and their bound is certain. Otherwise
each replication samples a tree, whose own cuts are too low on average, and scores the policy on it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded
from ...core.progress import relayed, watch
from ...core.seeds import Seed, child, generator
from ...sampling.base import PointSet, Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.estimates import mean_and_error, t_quantile
from ...sampling.pointsets.sobol import Sobol
from ...solvers.backends.base import Method
from ...solvers.backends.staged import StagedBackend
from ...solvers.execution.limits import Limits
from ...solvers.multistage.bounds import solve_by_cuts
from ...solvers.multistage.integer_stage import DUALITY_GAP
from ...solvers.multistage.keeping import kept, supported
from ...solvers.multistage.passes import TRIALS, Trainer
from ...solvers.multistage.policy import CutPolicy, Outcomes
from ...solvers.multistage.policy_cost import residual_pass
from ...solvers.result import STOPPED, Optimum
from ..execution.workers import gather
from .gaps import SOLVER_TOLERANCE, Bounds
from .stage_samples import StageDesign

_SMALL_TREE = 4096
_MOST_OUTCOMES, _MOST_EXPENSIVE_OUTCOMES = 2048, 256
_FIRST_PATHS, _FIRST_OUTCOMES, _MOST_LOOKS = 256, 32, 5
_CANDIDATE_FACTOR = 4
_POLICY = "The bound is on the gap of a trained policy that starts with x, and so on that of x."
_INCOMPLETE = (
    "A stage has rare, costly outcomes whose chance the search of the tails could not find, so "
    "nothing is certified."
)
_NO_BOUNDS = Bounds(math.inf, math.inf, -math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Claim:
    """What one look has shown. `size` counts its paths, or the outcomes of each stage."""

    x: Array
    bounds: Bounds
    size: int
    evaluations: int
    procedure: str
    notes: tuple[str, ...] = ()
    #: Whether x has been shown to be optimal.
    proved: bool = False
    #: The policy that the bounds are on, as `Optimum.policy`.
    policy: Any = None


@dataclass(frozen=True)
class PolicyStudy:
    backend: StagedBackend
    sampler: Sampler
    #: The share of the cost that the gap should stay within.
    gap: float
    replications: int
    budget: int
    seed: Seed
    risk: float

    def claims(self) -> Iterator[Claim]:
        """Ever tighter, and all true together but for the chance `risk`."""
        backend, size = self.backend, self.backend.model.distribution.size
        small = size is not None and size <= _SMALL_TREE and not backend.expensive
        if small or backend.obstacle or backend.uses_whole_tree:
            return iter([self._on_the_tree()])
        most = _MOST_EXPENSIVE_OUTCOMES if backend.expensive else _MOST_OUTCOMES
        return self._by_all_outcomes() if max(backend.process.sizes) <= most else self._by_samples()

    def _on_the_tree(self) -> Claim:
        backend = self.backend
        if not backend.fits_whole:
            raise InputError(
                f"{backend.model.name} cannot be certified: its tree is too large to solve whole, "
                f"and no cuts bound its optimum, because {backend.obstacle}. For an answer without "
                f"a certificate, {backend.advice}. {backend.foresight}".strip()
            )
        with relayed():
            best = backend.solve(None, None, 0, None, Method())
        bounds = _certain(best.value, best.bound)
        return Claim(
            best.x,
            bounds,
            best.count,
            best.count,
            "enumeration",
            best.notes,
            best.optimal,
            best.policy,
        )

    def _by_all_outcomes(self) -> Iterator[Claim]:
        program, spent = self.backend.decomposition(), 0
        trainer = Trainer(CutPolicy(program), self.backend.process.all_outcomes(), seed=self.seed)
        looks = int(np.clip(math.log2(self.budget / _FIRST_PATHS + 1), 1, _MOST_LOOKS + 1))
        for look in range(looks):
            found, unit = self._trained(trainer, 4 * 2**look), program.cost_unit
            x, count = program.unscaled(found.x), min(self.budget, _FIRST_PATHS * 2**look)
            policy = kept(found, trainer, Outcomes.ALL)
            notes = (DUALITY_GAP,) if DUALITY_GAP in found.notes else ()
            if found.optimal or STOPPED in found.notes:
                bounds = _certain(unit * found.value, unit * found.bound)
                yield Claim(
                    x,
                    bounds,
                    count,
                    trainer.evaluations,
                    "enumeration",
                    notes,
                    found.optimal,
                    policy,
                )
                continue
            with relayed(f"Simulating the policy on {count:,} paths"):
                forward, spent = trainer.residual_pass(count), spent + count
            low, high = unit * forward.bound, unit * forward.upper_bound(self.risk / looks)
            value = max(unit * float(forward.costs.mean()), low)
            bounds = Bounds(value, max(high - low, 0), low, max(high, low))
            slack = SOLVER_TOLERANCE * abs(value)
            x, bounds = program.unscaled(forward.states[0][0]), bounds.widened(slack, slack, slack)
            policy = supported(trainer.policy, trainer, Outcomes.ALL)
            yield Claim(x, bounds, count, spent, "simulation", (_POLICY, *notes), policy=policy)
            trainer.backward_pass(forward, 2 * TRIALS)

    def _trained(self, trainer: Trainer, share: float) -> Optimum:
        """Until the cuts' own gap is one part in `share` of what is wanted."""
        with relayed("Training a policy"):
            return solve_by_cuts(trainer, Limits(tolerance=self.gap / share), 60)

    def _by_samples(self) -> Iterator[Claim]:
        program, spent, notes = self.backend.decomposition(), 0, [_POLICY]
        notes += [DUALITY_GAP] if program.has_integers else []
        sampler = self.sampler
        if sampler.adaptive or not isinstance(sampler, PointSet):
            notes.append(
                f"Each stage's tails are sampled apart, so sobol stands in for {sampler.name}."
            )
            sampler = Sobol()
        pilot = Trainer(
            CutPolicy(program), None, sampler, _FIRST_OUTCOMES, False, child(self.seed, 0)
        )
        pilot.draw_fixed()
        plain, designs = self._trained(pilot, 1), self._designs(pilot)
        spent += sum(design.evaluations for design in designs)
        if any(design.incomplete for design in designs):
            yield Claim(program.unscaled(plain.x), _NO_BOUNDS, 0, spent, "multiple", (_INCOMPLETE,))
            return
        first_look = (self.replications + _CANDIDATE_FACTOR) * _FIRST_OUTCOMES * len(designs)
        looks = int(np.clip(math.log2(self.budget / first_look + 1), 1, _MOST_LOOKS))
        for look in range(looks):
            size, rng = _FIRST_OUTCOMES * 2**look, generator(self.seed, 1, look)
            outcomes = [design.draw(sampler, _CANDIDATE_FACTOR * size, rng) for design in designs]
            trainer = Trainer(CutPolicy(program), outcomes, seed=child(self.seed, 2, look))
            spent += first_look * 2**look
            try:
                x = program.unscaled(self._trained(trainer, 8).x)
                seeds = [child(self.seed, 3, look, r) for r in range(self.replications)]
                test = partial(_scored, trainer.policy, designs, sampler, size, self.gap / 8)
                text = f"Testing a policy on {len(seeds)} trees of {size:,} outcomes a stage"
                found = np.array(gather([partial(test, seed) for seed in seeds], text))
            except Infeasible as error:
                note = (
                    "No policy is feasible in the far tails, so nothing is certified: truncate the "
                    f"distribution, or allow a shortfall at a penalty. {error}"
                )
                yield Claim(program.unscaled(plain.x), _NO_BOUNDS, size, spent, "multiple", (note,))
                return
            bounds = _replicated(program.cost_unit * found, self.risk / looks)
            dead_end = ["The policy is infeasible on some fresh path, so its gap has no bound."]
            remarks = dead_end * math.isinf(bounds.gap) + notes
            policy = supported(trainer.policy, trainer, Outcomes.ONE_SAMPLE)
            yield Claim(x, bounds, size, spent, "multiple", tuple(remarks), policy=policy)

    def _designs(self, pilot: Trainer) -> list[StageDesign]:
        """Each stage's cost is looked at after the pilot policy's decisions on one path."""
        rng, designs = generator(self.seed, 4), []
        with watch():
            path = pilot.residual_pass(4)
        for t, noise in enumerate(pilot.noise, 1):
            state, parent = path.states[t - 1][0], path.nodes[t - 1][:1]
            node = int(pilot.graph.children(t, parent)[1][0])
            designs.append(StageDesign.of(noise, partial(pilot.values, t, node, state), rng))
        return designs


def _certain(value: float, bound: float) -> Bounds:
    slack = SOLVER_TOLERANCE * abs(value)
    return Bounds(value, value - bound, bound, value).widened(slack, slack, slack)


def _scored(
    policy: CutPolicy, designs: list[StageDesign], sampler: PointSet, n: int, gap: float, seed: Seed
) -> tuple[float, float, float]:
    """On a fresh tree, scaled: its bound, the policy's cost, and what one more path might add."""
    rng, policy, paths = generator(seed), policy.fork(), min(2 * n, _FIRST_PATHS)
    outcomes: list[ScenarioSet] = [design.draw(sampler, n, rng) for design in designs]
    with watch():
        trainer = Trainer(CutPolicy(policy.program), outcomes, seed=child(seed, 1))
        bound = solve_by_cuts(trainer, Limits(tolerance=gap), 40).bound

    def step(t: int, states: Array, scenarios: Array, nodes: Array) -> tuple[Array, Array, Array]:
        return policy.decide(t, states, scenarios, nodes=nodes)

    try:
        forward = residual_pass(step, policy, outcomes, paths, rng)
    except (Infeasible, Unbounded):
        return bound, math.inf, math.inf
    return bound, float(forward.costs.mean()), forward.spread / paths


def _replicated(found: Array, risk: float) -> Bounds:
    def interval(values: Array) -> tuple[float, float]:
        mean, error, freedom = mean_and_error(values)
        return mean, t_quantile(freedom, 1 - risk) * error

    lows, costs, unseen = found.T
    low, down = interval(lows) if np.isfinite(lows).all() else (-math.inf, 0.0)
    if not np.isfinite(found).all():
        return Bounds(math.inf, math.inf, low - down, math.inf)
    (value, up), (gap, reach) = interval(costs), interval(costs - lows)
    # Gaps are skewed, so a few replications mostly miss the large ones that make up their mean.
    missed = float(unseen.mean() + np.ptp(costs - lows) / 2)
    slack = -math.log(risk) * missed / len(found) + SOLVER_TOLERANCE * abs(value)
    return Bounds(value, max(gap, 0) + reach, low - down, value + up).widened(slack, slack, slack)
