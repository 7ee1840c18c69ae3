"""Linear models of more than two stages: on their tree, or by SDDP."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import watch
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
        stages = [trainer.fixed[t] for t in range(1, self.stage_count)]
        count = math.prod(len(outcomes.weights) for outcomes in stages)
        if how.extensive or (how.name == "auto" and (self.has_integers or count <= _SMALL_TREE)):
            return self._solved(Tree.product(program, stages), how, tuple(trainer.notes), given)
        run = train(trainer)
        note = f"The value is the bound of SDDP when it stopped ({run.stopped})."
        notes = tuple(trainer.notes) + (note,) * (run.stopped != "the bounds met")
        value = self.model.sign * run.objective
        return Optimum(value, run.x, "sddp", run.iterations, notes, count, given)

    def _solved(
        self, tree: Tree, how: Method, notes: tuple[str, ...] = (), given: ScenarioSet | None = None
    ) -> Optimum:
        from ..forms.extensive import solve_tree

        value, x, _ = solve_tree(self.program, tree, how.solver)
        return Optimum(value, x, "extensive", 1, notes, len(tree.weights), given)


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
    costs = program.model.sign * solve_tree(program, tree, x=x)[2]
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
