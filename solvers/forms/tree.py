"""Scenario trees, and the one large linear program that a model makes on a tree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.results import count_text
from ...models.foresight import foresight
from ...models.stage import Kind, Sparse, Stage
from ...sampling.distributions.joint import Table
from ...sampling.distributions.scenarios import ScenarioSet
from ..risk import RiskMeasure
from .program import Program

MOST_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tree(ScenarioSet):
    """Scenario s passes through the node `nodes[s, t]` of stage t; nodes count from 0 in each."""

    nodes: Array
    #: A warning if it lets decisions see the future.
    foresight: str = ""

    @property
    def node_counts(self) -> Array:
        return self.nodes.max(axis=0) + 1

    @classmethod
    def fan(cls, outcomes: ScenarioSet, stages: int = 2) -> "Tree":
        """Everything is revealed after the first stage."""
        nodes = np.outer(np.arange(len(outcomes.weights)), np.arange(stages) > 0)
        return cls(outcomes.values, outcomes.weights, nodes=nodes)

    @classmethod
    def path(cls, scenario: Array, stages: int) -> "Tree":
        return cls.fan(ScenarioSet.equally_likely(scenario[None]), stages)

    @classmethod
    def of_paths(cls, program: Program, paths: ScenarioSet) -> "Tree":
        """Paths share a node as long as nothing that is known tells them apart."""
        labels = np.zeros((len(paths.weights), len(program.stages)), dtype=int)
        if program.branches is not None:
            labels = program.branches[_scenario_of(program, paths.values)]
        declared = None if program.branches is None else labels
        warning = foresight(paths.values, program.revealed, declared)
        return replace(cls.revealing(paths, program.revealed, labels), foresight=warning)

    @classmethod
    def revealing(cls, paths: ScenarioSet, known: Array, labels: Array) -> "Tree":
        """Stage t learns the columns with `known` = t, and each path's `labels[:, t]`."""
        nodes = [np.zeros(len(labels), dtype=int)]
        for t, label in enumerate(labels.T):
            seen = np.column_stack([nodes[-1], label, paths.values[:, known == t]])
            nodes.append(np.unique(seen, axis=0, return_inverse=True)[1].ravel())
        return cls(paths.values, paths.weights, nodes=np.column_stack(nodes[1:]))

    def part(self, paths: Array) -> "Tree":
        """These paths alone, with their conditional probabilities."""
        nodes = [np.unique(column, return_inverse=True)[1] for column in self.nodes[paths].T]
        weights = self.weights[paths]
        return Tree(self.values[paths], weights / weights.sum(), nodes=np.column_stack(nodes))

    def forecast(self, t: int) -> Array:
        """For each path, the mean of the paths that share its node of stage t."""
        nodes = self.nodes[:, t]
        shares = self.weights / np.bincount(nodes, self.weights)[nodes]
        first = self.values[np.unique(nodes, return_index=True)[1]]
        # Averaging differences leaves the values that are known exactly as they are.
        mean: Sparse = sparse.csr_array((shares, (nodes, np.arange(len(nodes)))))
        return (first + mean @ (self.values - first[nodes]))[nodes]


def _scenario_of(program: Program, values: Array) -> Array:
    rows = cast(Table, program.model.distribution.parts[0]).rows
    index = {row.tobytes(): at for at, row in enumerate(rows)}
    try:
        return np.array(
            [index[row.tobytes()] for row in values[:, program.model.distribution.columns[0]]]
        )
    except KeyError:
        raise InputError(f"A scenario is not on the tree of {program.model.name}.") from None


def entry_count(program: Program, node_counts: Sequence[int]) -> int:
    """About how many numbers the extensive form holds."""
    return sum(
        count * (stage.matrix.nnz + stage.link.nnz + len(stage.columns) + len(stage.random))
        for stage, count in zip(program.stages, node_counts, strict=True)
    )


def fits(program: Program, node_counts: Sequence[int]) -> bool:
    return entry_count(program, node_counts) <= MOST_ENTRIES


def check_size(
    program: Program, node_counts: Sequence[int], obstacle: str = "", most: int = MOST_ENTRIES
) -> None:
    """`obstacle` says why cuts are no way out, if they are not."""
    if entry_count(program, node_counts) <= most:
        return
    advice = (
        "sample fewer, or let a cutting-plane method solve it (lshaped, or sddp beyond two stages)"
    )
    if obstacle:
        advice = f"sample fewer. The stages cannot share cuts, because {obstacle}"
    raise InputError(
        f"The extensive form of {count_text(node_counts[-1])} scenarios is too large: {advice}."
    )


@dataclass(frozen=True, eq=False)
class DeterministicEquivalent:
    """`costs @ solution + constants` is each scenario's cost after the first stage.

    `node_costs` and `node_constants` give that of each node after the root, stage by stage.
    """

    whole: Stage
    tree: Tree
    #: For each stage, a row of costs for each node.
    stage_costs: Sequence[Array]
    node_constants: Array
    first_width: int

    @cached_property
    def node_costs(self) -> Sparse:
        later = self.stage_costs[1:]
        ends = np.cumsum([0, *(cost.shape[1] for cost in later for _ in cost)])
        values = np.concatenate([cost.ravel() for cost in later])
        cells = values, self.first_width + np.arange(len(values)), ends
        return sparse.csr_array(cells, shape=(len(ends) - 1, len(self.whole.cost)))

    @cached_property
    def costs(self) -> Sparse:
        return _passed(self.tree) @ self.node_costs

    @property
    def constants(self) -> Array:
        return self.node_constants[_later_nodes(self.tree)].sum(axis=1)


def deterministic_equivalent(program: Program, tree: Tree) -> DeterministicEquivalent:
    counts = tree.node_counts
    check_size(program, counts.tolist())
    widths = np.array([len(stage.columns) for stage in program.stages])
    starts = np.concatenate([[0], np.cumsum(counts * widths)])
    stage_of = np.repeat(np.arange(len(widths)), widths)
    within = np.concatenate([np.arange(width) for width in widths])
    cells, height, costs, constants, vectors = [], 0, [], [], []
    for t, stage in enumerate(program.stages):
        through = np.unique(tree.nodes[:, t], return_index=True)[1]
        noise, m = stage.data(tree.values[through]), len(stage.rows)
        offset = widths[:t].sum()
        link, own = stage.link, stage.matrix
        fixed_rows = [np.arange(m).repeat(np.diff(part.indptr)) for part in (link, own)]
        random = stage.entries(Kind.LINK, Kind.MATRIX)
        firsts = height + m * np.arange(counts[t])[:, None]
        rows = firsts + np.concatenate([*fixed_rows, random["row"]])
        moving = random["column"] + offset * (random["kind"] == Kind.MATRIX)
        columns = np.concatenate([link.indices, own.indices + offset, moving])
        owner = stage_of[columns]
        columns = starts[owner] + tree.nodes[through][:, owner] * widths[owner] + within[columns]
        data = np.hstack(
            [
                np.tile(np.append(link.data, own.data), (counts[t], 1)),
                noise[:, random["variable"]] * random["factor"],
            ]
        )
        cells.append((data.ravel(), rows.ravel(), columns.ravel()))
        height += m * counts[t]

        rhs, cost = stage.shift(Kind.RHS, noise), stage.cost + stage.shift(Kind.COST, noise)
        mass = np.bincount(tree.nodes[:, t], tree.weights) if t else np.ones(1)
        vectors.append(
            {
                "cost": mass[:, None] * cost,
                "row_lower": stage.row_lower + rhs,
                "row_upper": stage.row_upper + rhs,
                "lower": stage.lower + stage.shift(Kind.LOWER, noise),
                "upper": stage.upper + stage.shift(Kind.UPPER, noise),
                "integer": np.tile(stage.integer, counts[t]),
            }
        )
        costs.append(cost)
        constants.append(stage.constant + stage.shift(Kind.CONSTANT, noise)[:, 0])
    node_constants = np.concatenate(constants)[1:]
    later = node_constants[_later_nodes(tree)].sum(axis=1)
    data, *place = map(np.concatenate, zip(*cells, strict=True))
    matrix = sparse.csr_array((data, tuple(place)), shape=(height, starts[-1]))
    joined: dict[str, Any] = {
        name: np.concatenate([v[name].ravel() for v in vectors]) for name in vectors[0]
    }
    whole = Stage.of(
        ("",) * starts[-1],
        rows=("",) * len(joined["row_lower"]),
        matrix=matrix,
        constant=program.stages[0].constant + float(tree.weights @ later),
        **joined,
    )
    return DeterministicEquivalent(whole, tree, costs, node_constants, widths[0])


def _later_nodes(tree: Tree) -> Array:
    """Each scenario's nodes after the root, numbered through all stages."""
    return tree.nodes[:, 1:] + np.cumsum(tree.node_counts)[:-1] - 1


def _passed(tree: Tree) -> Sparse:
    """A row for each scenario, with a 1 for each node after the root that it passes through."""
    nodes = _later_nodes(tree)
    cells = np.ones(nodes.size), nodes.ravel(), nodes.shape[1] * np.arange(len(nodes) + 1)
    return sparse.csr_array(cells, shape=(len(nodes), tree.node_counts.sum() - 1))


def with_decision(program: Program, whole: Stage, x: Array) -> Stage:
    """The extensive form with its first stage fixed at x, whose own constraints then do not count."""
    count = len(program.stages[0].rows)
    return replace(
        whole,
        lower=np.append(x, whole.lower[len(x) :]),
        upper=np.append(x, whole.upper[len(x) :]),
        integer=np.append(np.zeros(len(x), dtype=bool), whole.integer[len(x) :]),
        row_lower=np.append(np.full(count, -np.inf), whole.row_lower[count:]),
        row_upper=np.append(np.full(count, np.inf), whole.row_upper[count:]),
    )


def with_risk(equivalent: DeterministicEquivalent, risk: RiskMeasure) -> Stage:
    """The extensive form with the risk measure's columns and rows, which come last."""
    whole, tree, z = equivalent.whole, equivalent.tree, equivalent.node_costs
    rows, counts = risk.rows(tree.weights, tree.nodes), tree.node_counts[1:]
    # A large constant would leave the thresholds no digits, so each stage's mean is taken out.
    means = np.add.reduceat(equivalent.node_constants, np.cumsum(counts) - counts) / counts
    constants = equivalent.node_constants - means.repeat(counts)
    first = np.arange(len(whole.cost)) < equivalent.first_width
    constant = whole.constant + rows.weights @ constants - tree.weights @ equivalent.constants
    constant += (risk.shares(tree.weights)[0].sum() + risk.weight) * means.sum()
    whole = replace(whole, cost=np.where(first, whole.cost, rows.weights @ z), constant=constant)
    whole = whole.with_columns([""] * len(rows.cost), rows.cost, rows.lower, np.inf)
    matrix = sparse.hstack([rows.own @ z, rows.added])
    return whole.with_rows([""] * rows.own.shape[0], matrix, -(rows.own @ constants), np.inf)
