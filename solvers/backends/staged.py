"""What all models of more than two stages share: building scenario trees, and solving on them."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, warn
from ...core.progress import relayed, watch
from ...core.results import count_text
from ...core.seeds import Seed, child, generator
from ...models.base import Model
from ...models.foresight import with_foresight_note
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import Integrand
from ..forms.pilot import typical_scenarios
from ..forms.program import Program
from ..forms.tree import Tree, fits
from ..multistage.moment_matching import matched, quality
from ..multistage.process import Process, with_lattice
from ..multistage.simulation import Simulation, TreePolicy
from ..names import Duals
from ..result import Optimum
from ..risk import NEUTRAL, RiskMeasure
from .base import Backend, Method

_FEW_BRANCHES = (
    "Paths share a decision only while their values agree, so on a tree with few branches the "
    "decisions can see too far ahead."
)
_FROM_A_LATTICE = (
    "The policy was trained on a Markov lattice in place of the noise, so a better one may exist."
)
# A sampled tree is reduced to this many paths if it would have over `_OVERSIZE` times as many.
_PATHS, _INTEGER_PATHS, _OVERSIZE = 4096, 256, 32
# A thinned stage's outcomes are chosen among this many.
_POOL = 1024
# The nodes a stage of a lattice, if no n is given and at most. Each has its own cuts and solver,
# and 32 keep 99.7% of a normal variable's variance.
_LATTICE_NODES, _MOST_LATTICE_NODES = 32, 64


class StagedBackend(Backend):
    #: The `Program` that trees and extensive forms are built from. A subclass's other base has it.
    frame: Any
    #: Why its stages could have no cuts, whatever the noise.
    stage_obstacle = ""

    @property
    def foresight(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        return cast(Any, self.model).foresight

    @property
    def process(self) -> Process:
        return Process.of(self.frame)

    @cached_property
    def obstacle(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.stage_obstacle or self.process.obstacle

    @property
    def has_lattice(self) -> bool:
        """Whether it has no cuts as it is, but has them once a lattice stands in for some noise."""
        return not self.stage_obstacle and self.process.needs_lattice

    @property
    def fits_whole(self) -> bool:
        """Whether its whole tree is finite, and small enough to solve."""
        sizes = self.process.sizes
        return math.inf not in sizes and self.fits(self.process.node_counts(list(map(int, sizes))))

    @property
    def uses_whole_tree(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.obstacle and not self.has_lattice:
            return True
        if self.obstacle and self.cuts_are_exact:
            return self.fits_whole
        sizes = self.process.sizes
        return math.inf not in sizes and self.is_small(self.process.node_counts([*map(int, sizes)]))

    def lists_stages(self, n: int) -> bool:
        return not self.obstacle and max(self.process.sizes) <= n

    @property
    def cuts_are_exact(self) -> bool:
        """Otherwise they reach a smooth cost only in the limit, and an integer one perhaps never."""
        return self.linear and not self.has_integers

    def is_small(self, node_counts: Sequence[int]) -> bool:
        """Whether a tree of this size is solved whole, because cuts would not be exact."""
        return not self.cuts_are_exact and self._is_usual(node_counts, _OVERSIZE)

    def prefers_lattice(self, sampler: Sampler | None, n: int, how: Method) -> bool:
        """Whether `solve` takes a lattice: if cuts are asked for, or its tree would be too large."""
        if not self.has_lattice or how.extensive:
            return False
        small = self._is_usual(self._node_counts(n), _OVERSIZE) if sampler else self.uses_whole_tree
        return how.name == "lshaped" or not small

    def policy_program(self, n: int = 0) -> Program:
        if not self.has_lattice:
            return self.decomposition()
        nodes = min(n or _LATTICE_NODES, _MOST_LATTICE_NODES)
        return with_lattice(cast(Any, self).program, nodes)

    def forecasts(self, scenarios: Array) -> Callable[[int], Array]:
        """As `Process.forecasts`. Under a copula they are not linear, so they are the lattice's."""
        copula = any(getattr(part, "marginals", ()) for part in self.process.correlated)
        return (Process.of(self.policy_program()) if copula else self.process).forecasts(scenarios)

    @property
    def lattice_notes(self) -> tuple[str, ...]:
        """For costs that come from a trained policy, if that was trained on a lattice."""
        return (_FROM_A_LATTICE,) if self.obstacle and not self.uses_whole_tree else ()

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self.lattice_notes)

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
            tree = self.tree(sampler, n, seed, share=math.inf if how.extensive else _OVERSIZE)
        else:
            tree = self._of_paths(given.merged(), "give")
            tree = replace(tree, notes=(tree.foresight or _FEW_BRANCHES,))
        return self._solve_listed(tree, how, given)

    def _solve_listed(self, tree: Tree, how: Method, given: ScenarioSet | None) -> Optimum:
        """Solve on a tree whose paths are all listed, and add the tree's notes to the answer."""
        listed = given or (tree if self.obstacle or self.has_integers else None)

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
        self,
        sampler: Sampler | None = None,
        n: int = 0,
        seed: Seed = 0,
        *,
        share: float = _OVERSIZE,
    ) -> Tree:
        """The whole tree, or one with n outcomes of each stage's noise. Markov chains stay whole.

        A sampled tree of over `share` × the usual limit on paths is thinned, with a warning.
        """
        tree = self._tree(sampler, n, seed, share)
        warning = self.foresight or tree.foresight
        return replace(tree, foresight=warning, notes=with_foresight_note(tree.notes, warning))

    def _tree(self, sampler: Sampler | None, n: int, seed: Seed, share: float) -> Tree:
        process = self.process
        if sampler is None:
            if self.model.distribution.size is None:
                raise InputError(
                    f"{self.model.name} is continuous, so its tree cannot be listed: {self.advice}."
                )
            self._check_size(process.node_counts(list(map(int, process.sizes))))
            return process.tree(process.all_outcomes())
        if self._samples_paths:
            integrand = Integrand(self.wait_and_see, self.model.distribution)
            paths = sampler.sample(integrand, n, generator(seed))
            tree = self._of_paths(paths.merged().normalised(), "lower n to")
            return replace(tree, notes=(*paths.notes, tree.foresight or _FEW_BRANCHES))
        counts, size = self._node_counts(n), self.branching(n, min(share, 1))
        oversize = math.isfinite(share) and not self._is_usual(counts, share)
        if oversize and self._node_counts(size) != counts:
            return self._thinned_tree(sampler, n, size, seed)
        drawn = [self._drawn(t, sampler, n, seed) for t in range(1, len(process.noise) + 1)]
        notes = (*self._unsampled_note, *(note for own in drawn for note in own.notes))
        tree = self.tree_of([own.merged().normalised() for own in drawn])
        return replace(tree, notes=tuple(dict.fromkeys(notes)))

    def _drawn(self, t: int, sampler: Sampler, n: int, seed: Seed) -> ScenarioSet:
        noise = self.process.noise[t - 1]
        cost = partial(self._noise_cost, noise.columns)
        drawn = noise.sampled(sampler, max(n, sampler.least), cost, child(seed, t))
        # A sampler with a pilot cannot draw very few.
        return drawn if n >= sampler.least else matched(drawn, n, generator(seed, t, 1)).outcomes

    def _thinned_tree(self, sampler: Sampler, n: int, size: int, seed: Seed) -> Tree:
        """With `size` outcomes a stage in place of n, chosen to match that stage's moments."""
        self._check_size(self._node_counts(size))
        # An adaptive sampler solves the model for its points, so it draws no more than was asked.
        count, stages = n if sampler.adaptive else _POOL, []
        for t, noise in enumerate(self.process.noise, 1):
            listed = (noise.distribution.size or math.inf) <= _POOL
            pool = noise.all_outcomes() if listed else self._drawn(t, sampler, count, seed)
            stages.append(matched(pool, size, generator(seed, t, 1)))
        source = f"{count:,} drawn outcomes" if max(self.process.sizes) > _POOL else "its noise"
        note = (
            f"With {n:,} outcomes a stage the tree would be too large, so each has {size:,}. "
            f"{quality(stages, source)}"
        )
        warn([note])
        tree = self.tree_of([stage.outcomes for stage in stages])
        return replace(tree, notes=(note, *self._unsampled_note))

    @property
    def _samples_paths(self) -> bool:
        """Whether all noise is in tables and chains, so that a sample is one of whole paths."""
        return bool(self.process.tables) and max(self.process.sizes) == 1

    def tree_of(self, outcomes: Sequence[ScenarioSet]) -> Tree:
        """The tree with these outcomes of stages 1, 2, …"""
        self._check_size(self.process.node_counts([len(own.weights) for own in outcomes]))
        return self.process.tree(outcomes)

    def _of_paths(self, paths: ScenarioSet, remedy: str) -> Tree:
        tree = Tree.of_paths(self.frame, paths)
        if not self._can_hold(tree.node_counts.tolist()):
            raise InputError(
                f"The tree of {len(tree.weights):,} paths is too large: {remedy} "
                f"{self._most_paths} at most."
            )
        return tree

    @property
    def _most_paths(self) -> int:
        """The paths that a tree can have even if they share no node."""
        later = self.stage_count - 1
        return _largest(lambda n: self._is_usual([1, *[n] * later]), 1, _PATHS)

    def _can_hold(self, counts: Sequence[int]) -> bool:
        """A model that only cvxpy can read may go beyond the trees that `fits` calls quick."""
        slow = bool(getattr(self.model, "obstacle", "")) and counts[-1] <= _OVERSIZE * _PATHS
        return slow or self.fits(counts)

    def _check_size(self, counts: Sequence[int]) -> None:
        if not self._can_hold(counts):
            cause = (
                f" Its stages cannot share cuts, because {self.obstacle}." if self.obstacle else ""
            )
            raise InputError(
                f"The tree of {self.model.name} is too large, with {count_text(counts[-1])} "
                f"scenarios: {self.advice}.{cause}"
            )

    @property
    def advice(self) -> str:
        """A way to solve this model, for an error that rules out the one that was tried."""
        if self.has_lattice or not self.obstacle:
            lattice = ", which approximates its noise by a Markov lattice" if self.obstacle else ""
            return f"call solvers.sddp(model, n=16){lattice}"
        if self.fits_whole:
            return "call solvers.solve(model), which takes its whole tree"
        if self._samples_paths:
            return f"call solvers.solve(model, n={self._most_paths}), which samples its paths"
        # A large n is thinned, which matches moments and warns. A small one would do neither.
        if self.fits(counts := self._node_counts(self.branching(_POOL))):
            return f"call solvers.solve(model, n={_POOL}), which thins a sampled tree until it fits"
        # Each stage beyond the horizon counts as much as its last, which errs on the safe side.
        last = _largest(
            lambda t: self._is_usual([min(c, counts[t]) for c in counts]), 1, len(counts) - 1
        )
        return (
            f"shorten it to {last} random stage{'' if last == 1 else 's'} and call "
            f"solvers.solve(model, n={_POOL}), as even 2 outcomes a stage are too many now"
        )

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
        return _largest(lambda size: self._is_usual(self._node_counts(size), share), min(n, 2), n)

    def _is_usual(self, counts: Sequence[int], share: float = 1.0) -> bool:
        most = share * (_INTEGER_PATHS if self.has_integers else _PATHS)
        return counts[-1] <= most and self.fits(counts)

    def _node_counts(self, n: int) -> list[int]:
        return self.process.node_counts([int(min(n, size)) for size in self.process.sizes])

    def _noise_cost(self, columns: Array, noise: Array) -> Array:
        """For adaptive samplers: the wait-and-see cost of one stage's noise, the rest at its median."""
        rows = np.tile(typical_scenarios(self.model.distribution)[1], (len(noise), 1))
        for other in self.process.noise:
            rows[:, other.columns] = typical_scenarios(other.distribution)[1]
        rows[:, columns] = noise[:, columns]
        return self.wait_and_see(self.process.values(rows))


def _largest(holds: Callable[[int], bool], least: int, most: int) -> int:
    """The largest number up to `most` of which it holds, or else `least`. It holds of all below."""
    return least + bisect_left(range(least + 1, most + 1), True, key=lambda n: not holds(n))


@lru_cache(maxsize=8)
def _tree_policy(kind: type[StagedBackend], model: Model, x: bytes) -> TreePolicy:
    """The optimal decisions after x on the model's whole tree."""
    backend = kind(model)
    sizes = backend.process.sizes
    if math.inf in sizes or not backend._can_hold(
        backend.process.node_counts(list(map(int, sizes)))
    ):
        raise InputError(
            f"The costs of {model.name} are only known on a finite tree that can be solved whole, "
            f"because {backend.obstacle}. For its optimum, {backend.advice}."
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
