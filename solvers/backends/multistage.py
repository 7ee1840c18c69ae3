"""Linear models of more than two stages: on their tree, or by SDDP."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import watch
from ...core.results import count_text
from ...core.seeds import Seed, child
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import BatchedFunction, Integrand
from ...sampling.pointsets.sobol import Sobol
from ..forms.program import Program
from ..forms.tree import Tree, whole_tree
from ..multistage.noise import StageNoise
from ..multistage.passes import Trainer
from ..multistage.policy import CutPolicy
from ..multistage.stopping import train
from .base import Method, Optimum
from .linear import LinearBackend

_SMALL_TREE = 4096
_POLICY_OUTCOMES = 1024


class MultistageBackend(LinearBackend):
    notes = (
        "With more than two stages, a scenario's cost is what a trained policy spends on it "
        "after x.",
    )

    @staticmethod
    def _suits(stage_count: int) -> bool:
        return stage_count > 2

    def integrand(self, x: Array) -> Integrand:
        if not self.stagewise_independent or self.has_integers:
            return Integrand(_on_tree(self.program, x), self.model.distribution)
        policy = self._policy
        return Integrand(
            lambda rows: policy.follow(rows, x).stage_costs[:, 1:].sum(axis=1),
            self.model.distribution,
        )

    @cached_property
    def _policy(self) -> CutPolicy:
        return _trained(self.program, self.expensive).fork()

    def _decomposition(self) -> Program:
        if not self.stagewise_independent:
            raise InputError(
                f"The stages of {self.model.name} depend on each other, so they cannot share "
                "cuts: solve it on its scenario tree, with solve."
            )
        return self.program

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        if how.risk.weight:
            raise InputError("The mean-CVaR objective is for models of two stages.")
        if given is not None:
            self._suit(given)
        program = self.decomposition() if how.name == "lshaped" else self.program
        if not self.stagewise_independent:
            tree, notes, paths = whole_tree(program), (), given
            if sampler is not None:
                paths = self.draw(sampler, n, seed, self._solved(tree, Method()).x)
            if paths is not None:
                tree = Tree.of_paths(program, paths.merged())
                notes = (
                    "A sampled tree has fewer branches, so its decisions can see too far ahead.",
                )
            return self._solved(tree, how, notes, given)
        policy = CutPolicy(program)
        if sampler is None:
            fixed = [s.within(given) if given else s.everything() for s in StageNoise.of(program)]
            trainer = Trainer(policy, fixed, seed=0)
        else:
            trainer = Trainer(policy, None, sampler, n, resample=False, seed=child(seed, 1))
            trainer.draw_fixed()
        stages, notes = [trainer.fixed[t] for t in range(1, self.stage_count)], tuple(trainer.notes)
        count = math.prod(len(outcomes.weights) for outcomes in stages)
        if given is not None:
            notes += (
                f"The stages of this model are independent, so the {len(given.weights):,} paths "
                f"were recombined stage by stage into {count_text(count)}. That discards any "
                "dependence in them; to keep it, make them the model's distribution with "
                "sampling.table.",
            )
        if how.extensive or (how.name == "auto" and (self.has_integers or count <= _SMALL_TREE)):
            return self._solved(Tree.product(program, stages), how, notes, given)
        run = train(trainer)
        value, met = self.model.sign * run.objective, run.stopped == "the bounds met"
        notes += (f"The value is the bound of SDDP when it stopped ({run.stopped}).",) * (not met)
        return Optimum(
            value, run.x, "sddp", run.iterations, notes, count, given, None if met else value
        )

    def _solved(
        self, tree: Tree, how: Method, notes: tuple[str, ...] = (), given: ScenarioSet | None = None
    ) -> Optimum:
        found = self._extensive(tree, how)
        return replace(found, notes=(*notes, *found.notes), count=len(tree.weights), outcomes=given)


@lru_cache(maxsize=8)
def _trained(program: Program, expensive: bool) -> CutPolicy:
    noise, policy = StageNoise.of(program), CutPolicy(program)
    with watch():
        if all((s.distribution.size or math.inf) <= _POLICY_OUTCOMES for s in noise):
            training = train(Trainer(policy, [s.everything() for s in noise]))
        else:
            n = 64 if expensive else _POLICY_OUTCOMES
            training = train(Trainer(policy, None, Sobol(), n, resample=False), iterations=40)
    assert training.policy is not None
    return training.policy


def _on_tree(program: Program, x: Array) -> BatchedFunction:
    from ..forms.extensive import solve_tree

    tree = whole_tree(program)
    costs = solve_tree(program, tree, x=program.scaled(x)).later
    costs *= program.model.sign * program.cost_unit
    # Scenarios with the same values can differ in what is known when; they share their mean.
    values, index = np.unique(tree.values, axis=0, return_inverse=True)
    mass = np.maximum(np.bincount(index.ravel(), tree.weights), 1e-300)
    means = np.bincount(index.ravel(), tree.weights * costs) / mass
    known = {row.tobytes(): mean for row, mean in zip(values, means, strict=True)}

    def cost(scenarios: Array) -> Array:
        try:
            return np.array([known[row.tobytes()] for row in scenarios])
        except KeyError:
            raise InputError(f"A scenario is not on the tree of {program.model.name}.") from None

    return cost
