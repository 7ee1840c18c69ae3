"""Scenario trees, and the one large linear program that a model makes on a tree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..models.linear import LinearModel
from ..models.stage import Kind, Sparse, Stage
from ..sampling.arrays import Array
from ..sampling.distribution import count_text
from ..sampling.errors import InputError
from ..sampling.parts import Table

MOST_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Weighted scenarios. For one stage's noise, the other stages' columns do not matter."""

    values: Array
    weights: Array

    def merged(self) -> "Outcomes":
        """Equal scenarios as one, and none of weight zero."""
        used = self.weights > 0
        values, index = np.unique(self.values[used], axis=0, return_inverse=True)
        return Outcomes(values, np.bincount(index.ravel(), self.weights[used]))

    @property
    def mean(self) -> "Outcomes":
        return Outcomes((self.weights @ self.values / self.weights.sum())[None], np.ones(1))


@dataclass(frozen=True, eq=False)
class Tree:
    """Scenario s passes through the node `nodes[s, t]` of stage t; nodes count from 0 in each."""

    values: Array
    weights: Array
    nodes: Array

    @property
    def node_counts(self) -> Array:
        return self.nodes.max(axis=0) + 1

    @classmethod
    def fan(cls, outcomes: Outcomes, stages: int = 2) -> "Tree":
        """Everything is revealed after the first stage."""
        nodes = np.outer(np.arange(len(outcomes.weights)), np.arange(stages) > 0)
        return cls(outcomes.values, outcomes.weights, nodes)

    @classmethod
    def product(cls, model: LinearModel, noise: Sequence[Outcomes]) -> "Tree":
        """Every combination of the outcomes of stages 1, 2, …"""
        sizes = [len(outcomes.weights) for outcomes in noise]
        check_size(model, [math.prod(sizes[:t]) for t in range(len(model.stages))])
        path = np.arange(math.prod(sizes))
        values, weights, nodes = (
            np.zeros((len(path), len(model.names))),
            np.ones(len(path)),
            [0 * path],
        )
        for t, outcomes in enumerate(noise, 1):
            nodes.append(path // math.prod(sizes[t:]))
            pick, columns = nodes[-1] % sizes[t - 1], model.stage_distribution(t)[1]
            values[:, columns] = outcomes.values[:, columns][pick]
            weights *= outcomes.weights[pick]
        return cls(values, weights, np.column_stack(nodes))

    @classmethod
    def of_paths(cls, model: LinearModel, paths: Outcomes, *, complete: bool = False) -> "Tree":
        """Paths share a node as long as nothing that is known tells them apart.

        `complete` says that they are the model's whole support, in its own order.
        """
        known_from = model.revealed.copy()
        branches = np.zeros((len(paths.weights), len(model.stages)))
        # A block is drawn once, so its first value tells all the others.
        for columns in model.distribution.columns[model.branches is not None :]:
            known_from[columns] = known_from[columns].min()
        if model.branches is not None:
            branches = model.branches[_scenario_of(model, paths.values, complete)]
        nodes = [
            np.unique(
                np.column_stack([branches[:, : t + 1], paths.values[:, known_from <= t]]),
                axis=0,
                return_inverse=True,
            )[1].ravel()
            for t in range(len(model.stages))
        ]
        return cls(paths.values, paths.weights, np.column_stack(nodes))


def whole_tree(model: LinearModel) -> Tree:
    if model.distribution.size is None:
        raise InputError(
            f"{model.name} has more than two stages, with continuous noise and either integers or "
            "dependence between stages, which neither cuts nor a finite tree can represent."
        )
    return Tree.of_paths(model, Outcomes(*model.distribution.enumerate()), complete=True)


def _scenario_of(model: LinearModel, values: Array, complete: bool) -> Array:
    rows = cast(Table, model.distribution.parts[0]).rows
    if complete:
        return np.arange(len(rows)).repeat(len(values) // len(rows))
    index = {row.tobytes(): at for at, row in enumerate(rows)}
    try:
        return np.array([index[row.tobytes()] for row in values[:, model.distribution.columns[0]]])
    except KeyError:
        raise InputError(f"A scenario is not on the tree of {model.name}.") from None


def entry_count(model: LinearModel, node_counts: Sequence[int]) -> int:
    """About how many numbers the extensive form holds."""
    return sum(
        count * (stage.matrix.nnz + stage.link.nnz + len(stage.columns) + len(stage.random))
        for stage, count in zip(model.stages, node_counts, strict=True)
    )


def check_size(model: LinearModel, node_counts: Sequence[int]) -> None:
    if entry_count(model, node_counts) > MOST_ENTRIES:
        raise InputError(
            f"The extensive form of {count_text(node_counts[-1])} scenarios is too large: sample "
            "fewer, or let a cutting-plane method solve it (lshaped, or sddp beyond two stages)."
        )


@dataclass(frozen=True, eq=False)
class DeterministicEquivalent:
    """`costs @ solution + constants` is each scenario's cost after the first stage."""

    program: Stage
    costs: Sparse
    constants: Array


def deterministic_equivalent(model: LinearModel, tree: Tree) -> DeterministicEquivalent:
    counts = tree.node_counts
    check_size(model, counts.tolist())
    widths = np.array([len(stage.columns) for stage in model.stages])
    starts = np.concatenate([[0], np.cumsum(counts * widths)])
    stage_of = np.repeat(np.arange(len(widths)), widths)
    within = np.concatenate([np.arange(width) for width in widths])
    matrices, costs, vectors = [], [], []
    constants = np.zeros(len(tree.weights))
    for t, stage in enumerate(model.stages):
        through = np.unique(tree.nodes[:, t], return_index=True)[1]
        noise, (m, n), offset = tree.values[through], stage.matrix.shape, widths[:t].sum()
        fixed: Sparse = sparse.hstack([stage.link, stage.matrix], format="coo")
        random = stage.entries(Kind.LINK, Kind.MATRIX)
        rows = np.append(fixed.row, random["row"]) + m * np.arange(counts[t])[:, None]
        columns = np.append(fixed.col, random["column"] + offset * (random["kind"] == Kind.MATRIX))
        owner = stage_of[columns]
        columns = starts[owner] + tree.nodes[through][:, owner] * widths[owner] + within[columns]
        data = np.hstack(
            [np.tile(fixed.data, (counts[t], 1)), noise[:, random["variable"]] * random["factor"]]
        )
        place = (rows.ravel(), columns.ravel())
        matrices.append(sparse.csr_array((data.ravel(), place), shape=(m * counts[t], starts[-1])))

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
        by_node = (cost.ravel() * (t > 0), np.arange(cost.size), n * np.arange(counts[t] + 1))
        costs.append(sparse.csr_array(by_node)[tree.nodes[:, t]])
        if t:
            constants += stage.constant + stage.shift(Kind.CONSTANT, tree.values)[:, 0]
    matrix = sparse.csr_array(sparse.vstack(matrices))
    joined: dict[str, Any] = {
        name: np.concatenate([v[name].ravel() for v in vectors]) for name in vectors[0]
    }
    program = Stage.of(
        ("",) * starts[-1],
        rows=("",) * len(joined["row_lower"]),
        matrix=matrix,
        constant=model.stages[0].constant + float(tree.weights @ constants),
        **joined,
    )
    return DeterministicEquivalent(program, sparse.hstack(costs, format="csr"), constants)
