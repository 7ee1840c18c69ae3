"""Models of more than two stages, solved as an extensive form or by SDDP."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, warn
from ...core.progress import relayed, watch
from ...core.results import count_text
from ...core.seeds import Seed, child, generator
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.sobol import Sobol
from ..batch.evaluator import stage_costs
from ..execution.limits import Limits
from ..forms.extensive import solve_tree
from ..forms.program import Program
from ..forms.tree import Tree, entry_count
from ..multistage.bounds import solve_by_cuts
from ..multistage.deterministic import rolling_horizon_costs, wait_and_see_costs
from ..multistage.keeping import kept, support_of, trained_from
from ..multistage.moment_matching import matched, quality
from ..multistage.passes import Trainer
from ..multistage.policy import CutPolicy, Outcomes
from ..multistage.simulation import OffTree, Simulation, by_path, unscaled_simulation
from ..result import STOPPED, Optimum
from ..risk import NEUTRAL, RiskMeasure
from .base import Method
from .lattice import solve_on_lattice
from .linear import LinearBackend
from .staged import StagedBackend
from .time_limit import finished

# Training the cuts of one node of the policy graph takes as long as an extensive form of this size.
_ENTRIES_PER_NODE = 30_000
# The policy behind `recourse` and `estimate` is trained on at most this many outcomes a stage, and
# on a large tree only to this relative gap.
_POLICY_OUTCOMES = 1024
_POLICY_GAP = 5e-4
# The sampled outcomes of a stage in which each takes a long solve.
_SLOW_OUTCOMES = 64


class SddpBackend(StagedBackend):
    """What linear and convex models share: cuts where those apply, and otherwise a tree."""

    #: The `Program` that cuts are built on. A subclass has it.
    program: Any
    _cost_notes = (
        "With more than two stages, a scenario's cost is what a trained policy spends on it "
        "after x.",
    )

    def _decomposition(self) -> Program:
        if self.obstacle:
            raise InputError(
                f"The stages of {self.model.name} cannot share cuts, because {self.obstacle}: "
                f"{self.advice}."
            )
        return self.program

    def policy(self, x: Array | None = None, risk: RiskMeasure = NEUTRAL) -> CutPolicy:
        """A policy trained with its first decision fixed at x, or else free."""
        start = None if x is None or not len(x) else x.tobytes()
        found = _trained(self.policy_program(), self.expensive, start, risk)
        if isinstance(found, str):
            raise Infeasible(found)
        return found.fork()

    def simulate(self, x: Array, scenarios: Array) -> Simulation:
        """By the tree's own optimum if that is at hand, and off the tree by cuts."""
        if self.uses_whole_tree:
            try:
                return super().simulate(x, scenarios)
            except OffTree:
                if self.obstacle:
                    raise
        if (key := x.tobytes()) not in self._policies:
            self._policies.clear()
            try:
                self._policies[key] = self.policy(x)
            except Infeasible:
                # x is infeasible somewhere on the tree, though perhaps not in these scenarios.
                self._policies[key] = self.policy()
        return self._policies[key].follow(scenarios, x)

    def following(self, x: Array, paths: ScenarioSet, risk: RiskMeasure) -> Simulation:
        if (self.obstacle or not self.cuts_are_exact) and isinstance(paths, Tree):
            return super().following(x, paths, risk)
        if risk.weight:
            return self.policy(x, risk).follow(paths.values, x)
        return self.simulate(x, paths.values)

    @cached_property
    def _policies(self) -> dict[bytes, CutPolicy]:
        """The policy of the last x that was simulated, whose solvers are warm."""
        return {}

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        if given is None and self.prefers_lattice(sampler, n, how):
            return solve_on_lattice(self.policy_program(n if sampler else 0), sampler, n, seed, how)
        recombined = given is not None and self._recombines(given)
        if not recombined and (self.obstacle or given is not None):
            if how.name == "lshaped" and not self.obstacle:
                raise InputError("Given paths form a tree, which shares no cuts: use extensive.")
            return super().solve(given, sampler, n, seed, how)
        program = self.decomposition() if how.name == "lshaped" else self.program
        process = self.process
        if sampler is None:
            fixed = [s.marginal(given) if given else s.all_outcomes() for s in process.noise]
            trainer = Trainer(CutPolicy(program), fixed, seed=0, risk=how.risk)
        else:
            trainer = Trainer(CutPolicy(program), None, sampler, n, False, child(seed, 1), how.risk)
            trainer.draw_fixed()
        thinning = (
            self._thin(trainer, n, seed)
            if sampler and how.name == "auto" and not how.solver
            else ()
        )
        sampled = given is not None or (sampler is not None and max(process.sizes) > 1)
        trained_on = Outcomes.ONE_SAMPLE if sampled else Outcomes.ALL
        counts = process.node_counts([len(outcomes.weights) for outcomes in trainer.outcomes])
        notes = (*thinning, *trainer.notes, *(self._unsampled_note if sampler else ()))
        if given is not None:
            notes += (
                f"The stages of this model are independent, so the {len(given.weights):,} paths "
                f"were recombined stage by stage into {count_text(counts[-1])}. That discards any "
                "dependence in them; to keep it, load them as data with "
                'fit="ar" or "markov", or give a tree that branches with sampling.table.',
            )

        def reported(found: Optimum) -> Optimum:
            remarks = (*notes, *how.risk.nested_note, *found.notes)
            found = replace(found, notes=remarks, method="sddp", count=counts[-1], outcomes=given)
            return program.in_users_units(found)

        if not (how.extensive or (how.name == "auto" and self._prefers_extensive(counts))):
            with relayed(wrap=reported):
                found = solve_by_cuts(trainer, how.limits, claimed=True)
            stalled = STOPPED in found.notes and found.gap > how.limits.tolerance
            in_reach = how.name == "auto" and self.fits(counts) and not self.has_integers
            if not (stalled and in_reach) or how.limits.expired:
                return replace(finished(reported(found)), policy=kept(found, trainer, trained_on))
        found = self._solve_listed(replace(self.tree_of(trainer.outcomes), notes=notes), how, given)
        if self.has_integers:
            return found  # Cuts need not give a policy that reaches the tree's optimum.
        support = support_of(trainer, trained_on)
        return replace(found, policy=partial(trained_from, program, support, found.x))

    def _prefers_extensive(self, counts: list[int]) -> bool:
        most = _ENTRIES_PER_NODE * sum(self.process.graph.sizes[1:])
        quick = entry_count(self.program, counts) <= most and self.fits(counts)
        return self.is_small(counts) or (quick and not self.has_integers)

    def _thin(self, trainer: Trainer, n: int, seed: Seed) -> tuple[str, ...]:
        """Where each outcome takes a long solve, keep a few of a large sample. Gives the note."""
        sizes = [len(outcomes.weights) for outcomes in trainer.outcomes]
        counts = self.process.node_counts(sizes)
        if self.cuts_are_exact or max(sizes) <= _SLOW_OUTCOMES or self._prefers_extensive(counts):
            return ()
        stages = [
            matched(own, _SLOW_OUTCOMES, generator(seed, t, 1))
            for t, own in enumerate(trainer.outcomes, 1)
        ]
        trainer.fixed = {t: stage.outcomes for t, stage in enumerate(stages, 1)}
        note = (
            f"Each outcome of {self.model.name} takes a long solve, so each stage keeps "
            f'{_SLOW_OUTCOMES} of them. {quality(stages, "its sample")} With method="lshaped" it '
            f"keeps all {n:,}."
        )
        warn([note])
        return (note,)

    def _recombines(self, paths: ScenarioSet) -> bool:
        """Whether given paths are recombined stage by stage."""
        return False


class MultistageBackend(SddpBackend, LinearBackend):  # pyright: ignore[reportIncompatibleMethodOverride]
    @staticmethod
    def _suits(stage_count: int) -> bool:
        return stage_count > 2

    def rolling_horizon_costs(self, x: Array, paths: ScenarioSet, *, quick: bool = False) -> Array:
        """Each path's total cost if, after x, every stage optimises against the mean forecast."""
        ahead = paths.forecast if isinstance(paths, Tree) else self.forecasts(paths.values)
        program = self.program
        costs = rolling_horizon_costs(program, program.scaled(x), ahead, quick=quick)
        return program.cost_unit * costs

    def plan(self, tree: Tree, x: Array | None = None, risk: RiskMeasure = NEUTRAL) -> Simulation:
        program = self.frame
        start = None if x is None else program.scaled(x)
        with relayed():
            solution = solve_tree(program, tree, risk=risk.strictly_monotone, x=start, whole=True).x
        decisions = by_path(program.stages, tree, solution)
        pairs = zip(program.stages, decisions, strict=True)
        costs = [stage_costs(stage, own, tree.values) for stage, own in pairs]
        return unscaled_simulation(program, decisions, np.column_stack(costs))

    def _recombines(self, paths: ScenarioSet) -> bool:
        self._suit(paths)
        return self.model.stagewise_independent

    def on_tree(self, tree: Tree, how: Method) -> Optimum:
        return self._extensive(tree, how)

    def _policy_costs(self, x: Array, tree: Tree) -> Array:
        return self.rolling_horizon_costs(x, tree, quick=True)

    def lower_bound(self, outcomes: ScenarioSet) -> float:
        """The wait-and-see value of the relaxation."""
        costs = wait_and_see_costs(self.program.relaxed, outcomes.values)
        return self.program.cost_unit * float(outcomes.weights @ costs)


@lru_cache(maxsize=16)
def _trained(
    program: Program, expensive: bool, x: bytes | None, risk: RiskMeasure
) -> CutPolicy | str:
    """A policy trained on all outcomes if they are few, and otherwise on one fixed sample.

    If there is no feasible policy it returns the error's message, since a cache keeps no
    exceptions.
    """
    policy = CutPolicy(program) if x is None else _trained(program, expensive, None, risk)
    if isinstance(policy, str):
        return policy
    if x is not None:
        policy = policy.starting_at(np.frombuffer(x))
    try:
        with watch():
            most = _POLICY_OUTCOMES if program.slowdown == 1 else _SLOW_OUTCOMES
            if max(policy.process.sizes) <= most:
                trainer = Trainer(policy, policy.process.all_outcomes(), risk=risk)
            else:
                n = _SLOW_OUTCOMES if expensive else _POLICY_OUTCOMES
                trainer = Trainer(policy, None, Sobol(), n, resample=False, risk=risk)
                trainer.draw_fixed()
            rough = Limits(tolerance=0 if trainer.is_small else _POLICY_GAP)
            solve_by_cuts(trainer, rough, iterations=200 if trainer.is_small else 40)
    except Infeasible as error:
        return str(error)
    return policy
