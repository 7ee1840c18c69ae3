"""The extensive form of a convex model: that of `forms/tree.py`, with cones and a quadratic cost."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.convex import Cone, ConicStage
from ...models.stage import Kind, Sparse, Stage, selection
from ..batch.evaluator import stage_costs
from ..forms.program import Program
from ..forms.tree import Tree, check_size, deterministic_equivalent, with_risk
from ..risk import NEUTRAL, RiskMeasure
from .cones import Cones, diagonal_matrix
from .sizes import with_sizes
from .standard_form import Conic, bounds

MOST_ENTRIES = 5_000_000


def extensive_form(
    program: Program, tree: Tree, risk: RiskMeasure = NEUTRAL, *, separate: bool = False
) -> Conic:
    """The stages must be `rotated`, and under CVaR have linear costs.

    With `separate` each scenario is a block, so no two may share a node that has columns.
    """
    counts = tree.node_counts
    has_cuts = len(counts) > 2 and not program.has_integers
    check_size(program, counts.tolist(), "" if has_cuts else "it is not linear", MOST_ENTRIES)
    stages = cast(tuple[ConicStage, ...], program.stages)
    equivalent = deterministic_equivalent(program, tree)
    whole = with_risk(equivalent, risk) if risk.weight else equivalent.whole
    (m, n), heights = whole.matrix.shape, [len(stage.rows) for stage in stages]
    row_origins, row_nodes = _origins_and_nodes(heights, counts, m)
    column_origins, column_nodes = _origins_and_nodes(
        [len(stage.columns) for stage in stages], counts, n
    )

    # Each node has its own copy of its stage's cones.
    copies: dict[Cone, list[Array]] = {}
    for stage, count, end in zip(stages, counts, np.cumsum(counts * heights), strict=True):
        starts = end - len(stage.rows) * np.arange(count, 0, -1)
        for cone, rows in Cones.of(stage).rows.items():
            copies.setdefault(cone, []).extend(np.add.outer(starts, rows))
    in_cones = {cone: np.concatenate(rows) for cone, rows in copies.items()}
    conic_rows = np.concatenate([np.empty(0, dtype=int), *map(np.ravel, in_cones.values())])

    rhs = bounds(whole.row_upper, whole.upper, whole.row_lower, whole.lower)
    equal = rhs[: m + n] == -rhs[m + n :]
    # Random bounds make no equation even where they meet, so that all blocks are alike.
    equal[m:] &= not any(len(stage.entries(Kind.LOWER, Kind.UPPER)) for stage in stages)
    unequal = np.isfinite(rhs) & ~np.tile(equal, 2)
    unequal[conic_rows] = False
    sources = np.concatenate([np.flatnonzero(equal), np.flatnonzero(unequal), conic_rows])
    lines, position = sources % (m + n), np.empty(len(rhs), dtype=int)
    position[sources] = np.arange(len(sources))
    matrix: Sparse = sparse.vstack([whole.matrix, diagonal_matrix(np.ones(n))], format="csr")
    constants = stages[0].constant + equivalent.constants if separate else [whole.constant]
    conic = Conic(
        quadratic=_hessian(stages, tree, n),
        cost=whole.cost,
        constants=np.array(constants),
        matrix=diagonal_matrix(np.where(sources < m + n, 1.0, -1.0)) @ matrix[lines],
        rhs=rhs[sources],
        inequalities=slice(int(equal.sum()), len(sources) - len(conic_rows)),
        cones=Cones(len(sources), {cone: position[rows] for cone, rows in in_cones.items()}),
        integer=whole.integer,
        column_blocks=column_nodes * separate,
        row_blocks=np.append(row_nodes, column_nodes)[lines] * separate,
        sources=sources,
        shape=(m, n),
        sizes=np.ones(n),
        scenarios=1 if separate else len(tree.weights),
    )
    origins = np.append(row_origins, m + 1 + column_origins)[lines] + 2 * (sources - lines)
    return with_sizes(conic, origins, column_origins)


def _origins_and_nodes(sizes: list[int], counts: Array, total: int) -> tuple[Array, Array]:
    """For each row or column of an extensive form: the stage's own that it copies, and its node.

    Those of the risk measure come last, and count as copies of one.
    """
    own = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    origins = np.concatenate([np.tile(*pair) for pair in zip(own, counts, strict=True)])
    nodes = np.concatenate([np.arange(k).repeat(n) for k, n in zip(counts, sizes, strict=True)])
    added = 0, total - len(nodes)
    return np.pad(origins, added, constant_values=sum(sizes)), np.pad(nodes, added)


def _hessian(stages: tuple[ConicStage, ...], tree: Tree, width: int) -> Sparse:
    """The objective's Hessian, (width, width), with each node weighted by its probability."""
    half, start = sparse.csr_array((width, width)), 0
    for t, stage in enumerate(stages):
        through, n = np.unique(tree.nodes[:, t], return_index=True)[1], len(stage.columns)
        if len(cells := stage.quadratic):
            mass = np.bincount(tree.nodes[:, t], tree.weights)[:, None] if t else 1
            numbers = mass * quadratic_factors(stage, tree.values[through])
            firsts = start + n * np.arange(len(through))[:, None]
            places = (firsts + cells["row"]).ravel(), (firsts + cells["column"]).ravel()
            half += sparse.csr_array((numbers.ravel(), places), (width, width))
        start += n * len(through)
    return half + half.T


def quadratic_factors(stage: ConicStage, scenarios: Array) -> Array:
    """The factor of each product in a stage's cost. Shape (scenarios, products)."""
    cells, data = stage.quadratic, np.column_stack([stage.data(scenarios), np.ones(len(scenarios))])
    factors, squares = cells["factor"] * data[:, cells["variable"]], cells["row"] == cells["column"]
    # A divisor, as in quad_over_lin, needs no declared sign to pass as convex.
    diagonal = factors[:, squares] @ selection(cells["row"][squares], len(stage.columns))
    if (diagonal < 0).any():
        raise InputError(
            f"A scenario makes the cost of {stage.columns[np.argmin(diagonal.min(axis=0))]} concave, "
            "so it lies outside the domain of that term: change or truncate the distribution."
        )
    return factors


def path_costs(stage: ConicStage, scenarios: Array, y: Array) -> Array:
    """A stage's cost in each scenario. y has shape (scenarios, the stage's columns)."""
    cells = stage.quadratic
    products = quadratic_factors(stage, scenarios) * y[:, cells["row"]] * y[:, cells["column"]]
    return stage_costs(stage, y, scenarios) + products.sum(axis=1)


def after_decision(program: Program, x: Array) -> Program:
    """The later stages with x moved into their right-hand sides, after an empty first stage."""
    width, stages = len(program.stages[0].columns), [ConicStage.around(Stage.of([], 0))]
    x = np.pad(x, (0, width - len(x)))
    for stage in cast(tuple[ConicStage, ...], program.stages[1:]):
        random, used = stage.random.copy(), stage.link[:, :width] @ x
        linked = random["kind"] == Kind.LINK
        fixed = linked & (random["column"] < width)
        random["factor"][fixed] *= -x[random["column"][fixed]]
        random["kind"][fixed] = Kind.RHS
        random["column"][linked & ~fixed] -= width
        rows = {"row_lower": stage.row_lower - used, "row_upper": stage.row_upper - used}
        stages.append(replace(stage, link=stage.link[:, width:], random=random, **rows))
    return replace(program, stages=tuple(stages))
