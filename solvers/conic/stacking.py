"""The one conic program that stages make on a tree: a copy of each stage for each of its nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Sparse, selection
from ..forms.tree import Tree
from ..risk import RiskMeasure
from .cones import AT_MOST, Cones
from .template import Template, values


@dataclass(frozen=True, eq=False)
class Conic:
    """min ½ vᵀ quadratic v + cost·v + constants, with rhs − matrix v in the rotated cones.

    It falls into blocks that share nothing, and each has a constant.
    """

    quadratic: Sparse
    cost: Array
    constants: Array
    matrix: Sparse
    rhs: Array
    cones: Cones
    column_blocks: Array
    row_blocks: Array
    integer: Array
    #: A guess at the size of each column, and of a small term in each block's objective.
    sizes: Array
    cost_sizes: Array
    #: How many scenarios share a block's objective.
    shares: int = 1

    def by_column(self, numbers: Array) -> Array:
        return np.bincount(self.column_blocks, numbers, len(self.constants)).astype(float)

    def by_row(self, numbers: Array) -> Array:
        return np.bincount(self.row_blocks, numbers, len(self.constants)).astype(float)

    def objectives(self, v: Array) -> Array:
        return self.constants + self.by_column(v * (self.cost + self.quadratic @ v / 2))


@dataclass(frozen=True, eq=False)
class Sizes:
    """A guess at the size of each stage's columns, and of a small term in the objective."""

    columns: tuple[Array, ...]
    cost: float


class Stack:
    """With x, the first stage is left out, and each node of the second heads a block."""

    def __init__(
        self, templates: Sequence[Template], tree: Tree, sizes: Sizes, x: Array | None = None
    ) -> None:
        self.templates, self.tree, self.first = templates, tree, int(x is not None)
        self.counts = tree.node_counts * (np.arange(len(templates)) >= self.first)
        self.widths = np.array([template.width for template in templates])
        heights = np.array([template.height for template in templates])
        self.column_starts = np.append(0, np.cumsum(self.counts * self.widths))
        self.row_starts = np.append(0, np.cumsum(self.counts * heights))
        self.stages = range(self.first, len(templates))
        #: For each stage: one scenario through each node, and the node's data.
        self.paths = {t: np.unique(tree.nodes[:, t], return_index=True)[1] for t in self.stages}
        self.data = {t: templates[t].data(tree.values[self.paths[t]]) for t in self.stages}
        self.conic = self._conic(sizes, x)

    def _conic(self, sizes: Sizes, x: Array | None) -> Conic:
        tree, count = self.tree, self.counts[self.first]
        block_mass = np.bincount(tree.nodes[:, self.first], tree.weights)
        constants, pieces = np.zeros(count), []
        for t in self.stages:
            template, data = self.templates[t], self.data[t]
            blocks = tree.nodes[self.paths[t], self.first]
            mass = np.bincount(tree.nodes[:, t], tree.weights)
            if t == self.first:
                mass = np.ones(count)
            elif count > 1 or self.first:
                mass /= block_mass[blocks]
            constants += np.bincount(blocks, mass * template.constants(data), count)
            rhs = template.sides(data)
            if x is not None:
                rhs -= template.linked(np.pad(x, (0, template.start - len(x))), data)
            pieces.append(
                {
                    "cost": mass[:, None] * template.costs(data),
                    "rhs": rhs,
                    "column_blocks": blocks.repeat(template.width),
                    "row_blocks": blocks.repeat(template.height),
                    "integer": np.tile(template.stage.integer, len(data)),
                    "sizes": np.tile(sizes.columns[t], len(data)),
                    "matrix": self._matrix(t),
                    "quadratic": self._quadratic(t, mass),
                }
            )
        matrices = {
            name: sparse.vstack([piece.pop(name) for piece in pieces], format="csr")
            for name in ("matrix", "quadratic")
        }
        vectors = {name: np.concatenate([p[name].ravel() for p in pieces]) for name in pieces[0]}
        return Conic(
            **matrices,
            **vectors,
            constants=constants,
            cones=Cones.stacked([(self.templates[t].cones, self.counts[t]) for t in self.stages]),
            cost_sizes=np.full(count, sizes.cost),
            shares=len(tree.weights) // count,
        )

    def _matrix(self, t: int) -> Sparse:
        template, data = self.templates[t], self.data[t]
        ends = np.cumsum(self.widths)
        cells = template.cells[template.cells["column"] >= self.first * ends[0]]
        owner = np.searchsorted(ends, cells["column"], side="right")
        within = cells["column"] - (ends - self.widths)[owner] + self.column_starts[owner]
        columns = within + self.tree.nodes[self.paths[t]][:, owner] * self.widths[owner]
        rows = cells["row"] + template.height * np.arange(len(data))[:, None]
        return self._sparse(values(cells, data), rows, columns, template.height * len(data))

    def _quadratic(self, t: int, mass: Array) -> Sparse:
        template, data = self.templates[t], self.data[t]
        cells, starts = template.products, template.width * np.arange(len(data))[:, None]
        columns = self.column_starts[t] + starts + cells["column"]
        numbers = mass[:, None] * values(cells, data)
        return self._sparse(numbers, starts + cells["row"], columns, template.width * len(data))

    def _sparse(self, numbers: Array, rows: Array, columns: Array, height: int) -> Sparse:
        shape = height, self.column_starts[-1]
        return sparse.csr_array((numbers.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def columns(self, v: Array, t: int) -> Array:
        """One stage's part of a vector over the columns, a row for each node."""
        part = v[self.column_starts[t] : self.column_starts[t + 1]]
        return part.reshape(self.counts[t], self.widths[t])

    def rows(self, z: Array, t: int) -> Array:
        part = z[self.row_starts[t] : self.row_starts[t + 1]]
        return part.reshape(self.counts[t], self.templates[t].height)

    def node_costs(self, v: Array, t: int) -> Array:
        template, data, y = self.templates[t], self.data[t], self.columns(v, t)
        cells = template.products
        squares = values(cells, data) * y[:, cells["row"]] * y[:, cells["column"]] / 2
        return template.constants(data) + (template.costs(data) * y).sum(1) + squares.sum(1)

    def _linear_costs(self) -> tuple[Sparse, Array]:
        """For each node after the root, stage by stage: its cost's coefficients and constant."""
        parts, constants = [], []
        for t in self.stages[1:]:
            costs, ends = self.templates[t].costs(self.data[t]), np.arange(self.counts[t] + 1)
            cells = (
                costs.ravel(),
                self.column_starts[t] + np.arange(costs.size),
                self.widths[t] * ends,
            )
            parts.append(sparse.csr_array(cells, shape=(len(costs), self.column_starts[-1])))
            constants.append(self.templates[t].constants(self.data[t]))
        return sparse.vstack(parts, format="csr"), np.concatenate(constants)

    def averse(self, risk: RiskMeasure) -> Conic:
        """For linear costs: with the risk measure's columns and rows."""
        conic, (later, constants) = self.conic, self._linear_costs()
        rows = risk.rows(self.tree.weights, self.tree.nodes)
        mass = [np.bincount(self.tree.nodes[:, t], self.tree.weights) for t in self.stages[1:]]
        first = conic.cost * (np.arange(len(conic.cost)) < self.widths[0])
        signed = -selection(np.flatnonzero(rows.lower == 0), len(rows.lower))
        return _widened(
            conic,
            np.append(first + rows.weights @ later, rows.cost),
            float((rows.weights - np.concatenate(mass)) @ constants),
            [[conic.matrix, None], [-rows.own @ later, -rows.added], [None, signed]],
            np.append(rows.own @ constants, np.zeros(signed.shape[0])),
            max(float(np.mean(abs(later) @ conic.sizes + np.abs(constants))), conic.cost_sizes[0]),
        )


def _widened(
    conic: Conic, cost: Array, shift: float, blocks: list[list[Any]], rhs: Array, size: float
) -> Conic:
    """With more columns, all of one size, and more rows that are at most `rhs`."""
    count = len(cost) - len(conic.cost)
    added = sparse.csr_array((count, count))
    return replace(
        conic,
        quadratic=sparse.block_diag([conic.quadratic, added], format="csr"),
        cost=cost,
        constants=conic.constants + shift,
        matrix=sparse.block_array(blocks, format="csr"),
        rhs=np.append(conic.rhs, rhs),
        cones=Cones.stacked([(conic.cones, 1), (Cones.of(np.full(len(rhs), AT_MOST)), 1)]),
        column_blocks=np.pad(conic.column_blocks, (0, count)),
        row_blocks=np.pad(conic.row_blocks, (0, len(rhs))),
        integer=np.pad(conic.integer, (0, count)),
        sizes=np.append(conic.sizes, np.full(count, size)),
    )


def separately(scenarios: Array, stages: int) -> Tree:
    """No two scenarios share a node, not even the first."""
    count = len(scenarios)
    nodes = np.tile(np.arange(count)[:, None], stages)
    return Tree(scenarios, np.full(count, 1 / count), nodes=nodes)


def subtree(tree: Tree, paths: Array) -> Tree:
    nodes = [np.unique(column, return_inverse=True)[1] for column in tree.nodes[paths].T]
    weights = tree.weights[paths]
    return Tree(tree.values[paths], weights / weights.sum(), nodes=np.column_stack(nodes))
