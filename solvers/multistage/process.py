"""A model's random process in the form that SDDP needs: a policy graph, and independent noise.

Markov chains and tables of paths become the graph. Normal vectors and autoregressions that span
stages become independent innovations. All other variables belong to one stage's noise as they are.

If the program asks for a lattice, that takes the parts whose innovations cuts could not use.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...models.stage import Kind, Stage
from ...sampling.distributions.autoregression import Autoregression
from ...sampling.distributions.distribution import MOST_SCENARIOS, Distribution
from ...sampling.distributions.joint import Correlated, Part
from ...sampling.distributions.markov_chains import Chain
from ...sampling.distributions.scenarios import ScenarioSet
from ..forms.program import Program
from ..forms.tree import Tree, check_size
from ..tolerances import NEGLIGIBLE
from .graph import Graph
from .innovations import Innovations, NormalInnovations, Residuals
from .lattice import Lattice, Layer, Memory
from .noise import StageNoise

_MOST_NODES = 2000
_PLACES = {"a cost": (Kind.COST,), "a constraint's coefficient": (Kind.MATRIX, Kind.LINK)}


@dataclass(frozen=True, eq=False)
class Process:
    """The noise of a variable that depends on earlier stages is its innovation, not its value."""

    program: Program
    #: For stages 1, 2, …
    noise: tuple[StageNoise, ...]
    graph: Graph
    correlated: tuple[Innovations, ...] = ()
    #: The parts whose outcomes are whole paths, by name.
    tables: tuple[str, ...] = ()
    #: If it has one, the graph only approximates the model's process.
    lattice: Lattice | None = None

    @staticmethod
    def of(program: Program) -> "Process":
        return _process(program)

    @cached_property
    def obstacle(self) -> str:
        """Why cuts cannot represent the dependence between stages, if they cannot."""
        return self._lasting_obstacle or self._memory_obstacle

    @property
    def needs_lattice(self) -> bool:
        """Whether it has an obstacle that a lattice removes, and no other."""
        room = 2 * max(self.graph.sizes) <= _MOST_NODES
        return room and bool(self._memory_obstacle) and not self._lasting_obstacle

    @cached_property
    def _lasting_obstacle(self) -> str:
        names, revealed = self.program.model.names, self.program.revealed
        if self.program.noise:
            return ""
        if self.tables:
            return f"the outcomes of {listing(self.tables, 3)} are whole paths"
        if max(self.graph.sizes) > _MOST_NODES:
            return f"its Markov chains have {max(self.graph.sizes):,} joint states in one stage"
        for t, stage in enumerate(self.program.stages):
            for place, used in _nonconvex_uses(stage, len(names)).items():
                for j in used[revealed[used] < t][:1]:
                    return f"{names[j]} is known from an earlier stage and enters {place}"
        return ""

    @cached_property
    def _memory_obstacle(self) -> str:
        names = self.program.model.names
        for part in self.correlated:
            if isinstance(part, NormalInnovations) and part.marginals:
                return (
                    f"a copula joins {listing([names[j] for j in part.columns], 4)} across stages"
                )
        forecast = [j for part in self.correlated for j in part.forecast]
        for stage in self.program.stages if forecast else ():
            for place, used in _nonconvex_uses(stage, len(names)).items():
                for j in np.intersect1d(used, forecast)[:1]:
                    return f"{names[j]} is correlated with an earlier stage and enters {place}"
        return ""

    def values(self, innovations: Array) -> Array:
        for part in self.correlated:
            innovations = part.to_values(innovations)
        return innovations

    def innovations(self, scenarios: Array) -> Array:
        for part in self.correlated:
            scenarios = part.from_values(scenarios)
        return scenarios

    def scenarios(self, t: int, nodes: Array | int, outcomes: Array) -> Array:
        """Whole scenarios from outcomes of stage t's noise at these nodes, with 0 in other stages."""
        return self.graph.at_nodes(t, nodes, self.noise[t - 1].widened(outcomes))

    def along(self, nodes: Array, scenarios: Array) -> Array:
        """The scenarios with the graph's values filled in, from `nodes` of shape (scenarios, stages)."""
        for t, visited in enumerate(nodes.T):
            scenarios = self.graph.at_nodes(t, visited, scenarios)
        return scenarios

    def forecasts(self, scenarios: Array) -> Callable[[int], Array]:
        """A function of t: the scenarios with all later variables at their forecast from stage t."""
        # If several paths of nodes fit a scenario, take the likeliest.
        rows, paths, chances = self.graph.infer_paths(scenarios)
        order = np.lexsort((-chances, rows))
        paths = paths[order[np.unique(rows[order], return_index=True)[1]]]
        innovations = self.innovations(scenarios)
        means = [noise.distribution.mean() for noise in self.noise]

        def forecast(t: int) -> Array:
            ahead, odds = innovations.copy(), np.eye(self.graph.sizes[t])
            for s in range(t + 1, len(self.graph.sizes)):
                odds = odds @ self.graph.transitions[s]
                ahead[:, self.graph.columns[s]] = (odds @ self.graph.values[s])[paths[:, t]]
                ahead[:, self.noise[s - 1].columns] = means[s - 1]
            return self.values(ahead)

        return forecast

    @property
    def sizes(self) -> list[float]:
        """The number of outcomes of each stage's noise, which may be infinite."""
        return [noise.distribution.size or math.inf for noise in self.noise]

    def all_outcomes(self) -> list[ScenarioSet]:
        return [noise.all_outcomes() for noise in self.noise]

    def node_counts(self, sizes: Sequence[int]) -> list[int]:
        """Each stage's number of nodes, in the tree with this many outcomes at stages 1, 2, …"""
        return [paths * math.prod(sizes[:t]) for t, paths in enumerate(self.graph.path_counts)]

    def tree(self, outcomes: Sequence[ScenarioSet]) -> Tree:
        """Every path of the graph with every combination of these outcomes of stages 1, 2, …"""
        counts = self.node_counts([len(o.weights) for o in outcomes])
        check_size(self.program, counts, self.obstacle)
        rows, weights = np.zeros((1, len(self.program.model.names))), np.ones(1)
        at, nodes = np.zeros(1, dtype=int), np.zeros((1, 1), dtype=int)
        for t, noise in enumerate(outcomes, 1):
            parents, at, chances, pick = self.graph.successors(t, at, noise.weights)
            rows = self.graph.at_nodes(t, at, rows[parents])
            rows[:, self.noise[t - 1].columns] = noise.values[pick]
            weights = weights[parents] * chances
            nodes = np.column_stack([nodes[parents], np.arange(len(at))])
        return Tree(self.values(rows), weights, nodes=nodes)


def _nonconvex_uses(stage: Stage, count: int) -> dict[str, Array]:
    """By place: those of the `count` variables that the stage's value need not be convex in."""
    uses = {place: stage.entries(*kinds)["variable"] for place, kinds in _PLACES.items()}
    if stage.derived is not None:
        uses["a nonlinear function of the data"] = stage.derived.variables
    return {place: np.unique(used[used < count]) for place, used in uses.items()}


@lru_cache(maxsize=32)
def with_lattice(program: Program, lattice: int | tuple[Layer, ...]) -> Program:
    """The program with a lattice of at most so many nodes a stage, or with a saved one."""
    return replace(program, lattice=lattice)


@lru_cache(maxsize=32)
def _process(program: Program) -> Process:
    distribution, stages = program.model.distribution, max(2, len(program.stages))
    graph, correlated, tables = Graph.linear(stages), [], []
    width = len(distribution.names)
    if program.noise:
        return Process(program, tuple(StageNoise(*own, width) for own in program.noise), graph)
    own: list[list[tuple[Part, Array]]] = [[] for _ in range(stages)]

    memories: list[Memory] = []
    nonconvex = [used for s in program.stages for used in _nonconvex_uses(s, width).values()]

    def add(part: Correlated | Autoregression, innovations: Innovations) -> None:
        copula = isinstance(innovations, NormalInnovations) and innovations.marginals
        if program.lattice and (
            copula or np.isin(innovations.forecast, np.hstack(nonconvex)).any()
        ):
            memories.append(Memory(part, innovations, program.revealed[innovations.columns]))
            return
        correlated.append(innovations)
        for t, shock in innovations.shocks.items():
            own[t].append(shock)

    for index, (part, columns) in enumerate(_parts(program)):
        known, branches = program.revealed[columns], None if index else program.branches
        if branches is None and len(set(known)) <= 1:
            own[known.max(initial=1)].append((part, columns))
        elif isinstance(part, Correlated):
            _check_invertible(part)
            add(part, NormalInnovations.of(part, columns, known))
        elif isinstance(part, Autoregression) and _in_order(part.steps, known, least=1):
            add(part, Residuals(part, columns, _stages_of(part.steps, known)))
        elif isinstance(part, Chain) and _in_order(part.steps, known, least=0):
            revealed = _stages_of(part.steps, known)
            graph = graph.product(Graph.of_chain(part, columns, revealed, stages))
        else:
            paths = _paths(part, known, branches, stages)
            graph = graph.product(Graph.of_tree(paths, columns, known))
            tables.append(part.inputs[0])
    noise = []
    for parts in own[1:]:
        columns = np.concatenate([np.empty(0, dtype=int), *(columns for _, columns in parts)])
        noise.append(StageNoise(Distribution([part for part, _ in parts]), columns, width))
    lattice = _lattice(program, memories, graph) if memories else None
    graph = lattice.beside(graph) if lattice else graph
    return Process(program, tuple(noise), graph, tuple(correlated), tuple(tables), lattice)


def _parts(program: Program) -> Iterator[tuple[Part, Array]]:
    """Each part and its columns. For a lattice they are split, so that it takes no more than it must."""
    distribution = program.model.distribution
    for part, columns in zip(distribution.parts, distribution.columns, strict=True):
        if not (program.lattice and isinstance(part, Correlated)):
            yield part, columns
            continue
        sd = np.sqrt(np.diag(part.covariance))
        count, group = connected_components(np.abs(part.covariance) > NEGLIGIBLE * np.outer(sd, sd))
        for k in range(count):
            others = [part.names[j] for j in np.flatnonzero(group != k)]
            yield part.without(others)[0], columns[group == k]


def _lattice(program: Program, memories: list[Memory], chains: Graph) -> Lattice:
    if not isinstance(program.lattice, int):
        return Lattice(tuple(memories), program.lattice)
    columns = np.hstack([memory.columns for memory in memories])
    # Where the lattice sets a constraint, a move that the process never makes could be infeasible.
    constrained = False
    for stage in program.stages:
        used = stage.entries(*set(Kind) - {Kind.COST, Kind.CONSTANT})["variable"]
        if stage.derived is not None and (used >= len(program.revealed)).any():
            used = np.append(used, stage.derived.variables)
        constrained |= bool(np.isin(used, columns).any())
    nodes = min(program.lattice, _MOST_NODES // max(chains.sizes))
    return Lattice.fitted(memories, len(chains.sizes), nodes, every_move=not constrained)


def _stages_of(steps: Sequence[Array], known: Array) -> Array:
    """The stage by which all variables of each step are known."""
    return np.array([known[step].max() for step in steps])


def _in_order(steps: Sequence[Array], known: Array, least: int) -> bool:
    """Whether each step is revealed in one stage, at least `least` stages after the step before."""
    at_once = not any(np.ptp(known[step]) for step in steps)
    return at_once and bool((np.diff(_stages_of(steps, known)) >= least).all())


def _check_invertible(part: Correlated) -> None:
    """A tree branches on normal scores, so each value must determine its score."""
    for name, marginal in zip(part.names, part.marginals, strict=True):
        if not (np.diff(marginal.from_normal(np.linspace(-2, 2, 1001))) > 0).all():
            raise InputError(
                f"A copula joins {name} to other stages, but its values repeat, so neither cuts nor "
                "a tree can say what they reveal: use sampling.markov or sampling.table."
            )


def _paths(part: Part, known: Array, branches: Array | None, stages: int) -> Tree:
    outcomes = part.outcomes() if (part.size or math.inf) <= MOST_SCENARIOS else None
    if outcomes is None:
        raise InputError(
            f"{listing(part.names, 4)} depend on each other across stages, in a way that neither "
            "cuts nor a tree can represent."
        )
    labels = _hidden_states(part, known, stages) if branches is None else branches
    used = outcomes.weights > 0
    possible = replace(outcomes, values=outcomes.values[used], weights=outcomes.weights[used])
    return Tree.revealing(possible, known, labels[used])


def _hidden_states(part: Part, known: Array, stages: int) -> Array:
    """Shape (outcomes, stages): a label for the Markov states that each stage observes."""
    labels = np.zeros((part.size or 0, stages), dtype=int)
    if isinstance(part, Chain):
        states, steps = part.paths()[0], _stages_of(part.steps, known)
        for t in np.unique(steps):
            labels[:, t] = np.unique(states[:, steps == t], axis=0, return_inverse=True)[1].ravel()
    return labels
