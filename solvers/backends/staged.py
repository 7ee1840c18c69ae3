"""What all models of more than two stages share: building scenario trees, and solving on them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError
from ...core.progress import relayed, watch
from ...core.seeds import Seed, child, generator
from ...models.base import Model
from ...models.foresight import with_foresight_note
from ...sampling.base import Sampler
from ...sampling.distributions.marginals import outcome_at
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import Integrand
from ..forms.pilot import typical_scenarios
from ..forms.tree import Tree, fits
from ..multistage.process import Process
from ..multistage.simulation import Simulation, TreePolicy
from ..names import Duals
from ..result import Optimum
from ..risk import NEUTRAL, RiskMeasure
from .base import Backend, Method

_FEW_BRANCHES = (
    "Paths share a decision only while their values agree, so on a tree with few branches the "
    "decisions can see too far ahead."
)
# A sampled tree is reduced to this many paths if it would have over `_OVERSIZE` times as many.
_PATHS, _INTEGER_PATHS, _OVERSIZE = 4096, 256, 32


class StagedBackend(Backend):
    #: The `Program` that trees and extensive forms are built from. A subclass's other base has it.
    frame: Any

    @property
    def foresight(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        return cast(Any, self.model).foresight

    @property
    def process(self) -> Process:
        return Process.of(self.frame)

    def on_tree(self, tree: Tree, how: Method) -> Optimum:
        raise NotImplementedError

    def plan(self, tree: Tree, x: Array | None = None, risk: RiskMeasure = NEUTRAL) -> Simulation:
        """The optimal decisions along the tree's paths, with the first fixed at x if that is given."""
        raise NotImplementedError

    def fits(self, node_counts: Sequence[int]) -> bool:
        return fits(self.frame, node_counts)

    def simulate(self, x: Array, scenarios: Array) -> Simulation:
        """The decisions and costs that follow x in each scenario."""
        return _tree_policy(type(self), self.model, x.tobytes()).simulate(scenarios)

    def following(self, x: Array, paths: ScenarioSet, risk: RiskMeasure) -> Simulation:
        """The later decisions of a solution that starts with x, along the paths it was solved on."""
        return self.plan(cast(Tree, paths), x, risk)

    def integrand(self, x: Array) -> Integrand:
        return Integrand(
            lambda rows: self.simulate(x, rows).stage_costs[:, 1:].sum(axis=1),
            self.model.distribution,
        )

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        return self.simulate(x, scenarios).decisions.after_the_first(), None

    def solved(self, outcomes: ScenarioSet, how: Method, start: Array | None = None) -> Optimum:
        if isinstance(outcomes, Tree):
            return self.on_tree(outcomes, how)
        if len(outcomes.weights) == 1:  # Such as the mean scenario, which is on no tree.
            return self.on_tree(Tree.fan(outcomes, self.stage_count), how)
        return self.on_tree(Tree.of_paths(self.frame, outcomes.merged()), how)

    def subsamples(self, outcomes: ScenarioSet) -> Iterator[ScenarioSet]:
        """One path, and then the mean path, whose decision is usually better if it is feasible."""
        for row in (outcomes.values[0], *outcomes.mean.values):
            yield Tree.path(row, self.stage_count)

    def upper_bound(self, x: Array, outcomes: ScenarioSet, how: Method) -> float:
        tree = cast(Tree, outcomes)
        return how.risk.nested_value(self._policy_costs(x, tree), tree.weights, tree.nodes)

    def _policy_costs(self, x: Array, tree: Tree) -> Array:
        """Each path's total cost under some policy that starts with x, as a minimisation."""
        return self.model.sign * self.plan(tree, x).costs

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        if how.name == "lshaped":
            self.decomposition()
        if given is None:
            tree = self.tree(sampler, n, seed, shrink=not how.extensive)
        else:
            tree = Tree.of_paths(self.frame, given.merged())
            tree = replace(tree, notes=(tree.foresight or _FEW_BRANCHES,))
        return self._solve_listed(tree, how, given)

    def _solve_listed(self, tree: Tree, how: Method, given: ScenarioSet | None) -> Optimum:
        """Solve on a tree whose paths are all listed, and add the tree's notes to the answer."""
        listed = given or (tree if self.obstacle else None)

        def on_this(found: Optimum) -> Optimum:
            notes = (*tree.notes, *how.risk.nested_note, *found.notes)
            found = replace(found, notes=notes, foresight=tree.foresight)
            return replace(found, count=len(tree.weights), outcomes=listed)

        with relayed(wrap=on_this):
            found = on_this(self.timed(tree, how))
        return replace(found, policy=partial(self._policy_on, tree, found.x, how.risk))

    def _policy_on(self, tree: Tree, x: Array, risk: RiskMeasure) -> TreePolicy:
        return TreePolicy(self.model, tree, self.plan(tree, x, risk))

    def tree(
        self, sampler: Sampler | None = None, n: int = 0, seed: Seed = 0, *, shrink: bool = True
    ) -> Tree:
        """The whole tree, or one with n outcomes of each stage's noise. Markov chains stay whole."""
        tree = self._tree(sampler, n, seed, shrink)
        warning = self.foresight or tree.foresight
        return replace(tree, foresight=warning, notes=with_foresight_note(tree.notes, warning))

    def _tree(self, sampler: Sampler | None, n: int, seed: Seed, shrink: bool) -> Tree:
        process = self.process
        if sampler is None:
            if self.model.distribution.size is None:
                raise InputError(
                    f"{self.model.name} is continuous, so its tree cannot be listed: sample it, "
                    "for example with sampler sobol and n = 16."
                )
            return process.tree(process.all_outcomes())
        if process.tables and max(process.sizes) == 1:
            integrand = Integrand(self.wait_and_see, self.model.distribution)
            paths = sampler.sample(integrand, n, generator(seed))
            tree = Tree.of_paths(self.frame, paths.merged().normalised())
            return replace(tree, notes=(*paths.notes, tree.foresight or _FEW_BRANCHES))
        size = self.branching(n) if shrink and self.branching(n, _OVERSIZE) < n else n
        shrunk = f"With {n:,} outcomes a stage the tree would be too large, so each has {size:,}."
        notes = [shrunk, *self._unsampled_note] if size < n else [*self._unsampled_note]
        outcomes = []
        for t, noise in enumerate(process.noise, 1):
            cost = partial(self._noise_cost, noise.columns)
            drawn = noise.sampled(sampler, max(size, sampler.least), cost, child(seed, t))
            outcomes.append(_thinned(drawn, size, generator(seed, t, 1)).merged().normalised())
            notes += drawn.notes
        return replace(process.tree(outcomes), notes=tuple(dict.fromkeys(notes)))

    @property
    def _unsampled_note(self) -> tuple[str, ...]:
        """A note on the parts of the distribution that are not sampled, if there are any."""
        if not self.process.graph.branches:
            return ()
        what = "Tables of paths" if self.process.tables else "Markov chains"
        if max(self.process.sizes) > 1:
            return (f"{what} are kept whole: only the other noise is sampled.",)
        return (f"{what} are kept whole, so nothing is sampled and all samplers agree.",)

    def branching(self, n: int, share: float = 1.0) -> int:
        """The outcomes a stage, at most n, that keep a tree within `share` × the usual limit on paths."""
        most = share * (_INTEGER_PATHS if self.has_integers else _PATHS)
        while n > 2 and ((counts := self._node_counts(n))[-1] > most or not self.fits(counts)):
            n = max(2, n // 2)
        return n

    def _node_counts(self, n: int) -> list[int]:
        return self.process.node_counts([int(min(n, size)) for size in self.process.sizes])

    def _noise_cost(self, columns: Array, noise: Array) -> Array:
        """For adaptive samplers: the wait-and-see cost of one stage's noise, the rest at its median."""
        rows = np.tile(typical_scenarios(self.model.distribution)[1], (len(noise), 1))
        for other in self.process.noise:
            rows[:, other.columns] = typical_scenarios(other.distribution)[1]
        rows[:, columns] = noise[:, columns]
        return self.wait_and_see(self.process.values(rows))


def _thinned(drawn: ScenarioSet, size: int, rng: np.random.Generator) -> ScenarioSet:
    """Reduce a sample by systematic resampling, for a sampler that cannot draw so few."""
    if len(drawn.weights) <= size:
        return drawn
    picks = outcome_at(drawn.weights / drawn.weights.sum(), (rng.random() + np.arange(size)) / size)
    return ScenarioSet.equally_likely(drawn.values[picks])


@lru_cache(maxsize=8)
def _tree_policy(kind: type[StagedBackend], model: Model, x: bytes) -> TreePolicy:
    """The optimal decisions after x on the model's whole tree."""
    backend = kind(model)
    if math.inf in backend.process.sizes:
        raise InputError(
            f"The costs of {model.name} are only known on a finite tree, because "
            f"{backend.obstacle}: give it discrete distributions."
        )
    with watch():
        tree = backend.tree()
        start = np.frombuffer(x)
        with suppress(Infeasible):
            return TreePolicy(model, tree, backend.plan(tree, start))
        # With x fixed the subtrees are independent, so solve those that are feasible.
        feasible = np.zeros(len(tree.weights), dtype=bool)
        for node in range(tree.node_counts[1]):
            with suppress(Infeasible):
                backend.plan(tree.part(paths := tree.nodes[:, 1] == node), start)
                feasible[paths] = True
        rest = tree.part(feasible) if feasible.any() else None
        return TreePolicy(model, rest, rest and backend.plan(rest, start), tree.values[~feasible])
