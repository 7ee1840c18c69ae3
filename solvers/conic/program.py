"""A convex model's stages in the units that its cuts are built in.

As for a linear model, the units come from the optima of a few typical paths. A linear stage stays
a plain `Stage`, for the linear solver. A curved one is scaled by a map that keeps its cones.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...models.convex import ConicStage
from ...models.stage import Sparse, Stage
from ..forms.program import SLOW, Program
from ..forms.scaling import TYPICAL_TERM, TYPICAL_VALUE, Scaling, maxima, power_of_two
from ..forms.tree import Tree, deterministic_equivalent
from .cones import Cones, rotated, with_rows_mapped
from .extensive import extensive_form
from .interior import capped_by_cost, solve_blocks
from .kkt import FLOOR


@dataclass(frozen=True, eq=False, kw_only=True)
class ConicProgram(Program):
    """Some stages are `ConicStage`s, with their cones in the solver's own form, not rotated."""

    #: The first stage's cost, from a decision in the user's units.
    stated_cost: Callable[[Array], float]
    #: For each stage, the map from the user's rows to its own. They replace the scaling's rows.
    row_maps: tuple[Sparse, ...]

    @property
    def slowdown(self) -> int:
        return SLOW

    def scaled(self, x: Array) -> Array:
        """The columns that atoms add are left at 0. No later stage uses them, nor does `first_cost`."""
        return np.pad(x / self.units[: len(x)], (0, len(self.stages[0].columns) - len(x)))

    def first_cost(self, x: Array) -> float:
        return self.stated_cost(self.unscaled(x)) / self.cost_unit

    def unscaled_duals(self, t: int, duals: Array) -> Array:
        return duals @ self.row_maps[t]

    @property
    def rotated(self) -> Program:
        """What an extensive form in these units is built from."""
        return replace(self, stages=tuple(map(rotated, self.stages)))


def path_solution(program: ConicProgram, path: Tree) -> Array | None:
    """All stages' columns at the optimum of one path, or None if it has none."""
    with suppress(Unsolvable):
        return solve_blocks(extensive_form(program.rotated, path)).v
    return None


def in_conic_units(
    frame: Program, scenarios: Array, stated_cost: Callable[[Array], float]
) -> ConicProgram:
    """From a program of `rotated` stages in the user's units, in units that suit these scenarios."""
    model, paths = frame.model, [Tree.path(row, len(frame.stages)) for row in scenarios]
    sizes, term = _sizes(frame, paths)
    columns, cost = power_of_two(sizes / TYPICAL_VALUE), float(power_of_two(term / TYPICAL_TERM))
    heights = [len(stage.rows) for stage in frame.stages]
    scaling = Scaling(np.ones(sum(heights)), columns, cost)
    wholes = [deterministic_equivalent(frame, path).whole for path in paths]
    terms = np.median([_largest_terms(whole, sizes) for whole in wholes], axis=0)
    limits = np.median([np.abs(whole.row_upper) for whole in wholes], axis=0)
    stages, row_maps, row, column = [], [], 0, 0
    for stage in scaling.applied(frame.stages):
        assert isinstance(stage, ConicStage)
        (m, n), cones = stage.matrix.shape, Cones.of(stage)
        # A linear row's limit may be far from binding, but a cone's constant is part of its slack.
        own = terms[row : row + m].copy()
        for at in cones.rows.values():
            own[at] = np.maximum(own[at], limits[row + at])
        row_map = cones.scaling(cones.units(power_of_two(own) / TYPICAL_VALUE))[0]
        stage, products = with_rows_mapped(stage, row_map), stage.quadratic.copy()
        units = columns[column : column + n]
        products["factor"] *= units[products["row"]] * units[products["column"]] / cost
        stages.append(replace(stage, quadratic=products).simplest())
        row_maps.append(row_map @ cones.rotation)
        row, column = row + m, column + n
    return ConicProgram(
        model,
        tuple(stages),
        frame.noise,
        frame.revealed,
        scaling=scaling,
        stated_cost=stated_cost,
        row_maps=tuple(row_maps),
    )


def _sizes(frame: Program, paths: Sequence[Tree]) -> tuple[Array, float]:
    """The size of each column, and of one stage's cost. The data stand in for a solution at 0.

    Each is the median over the paths, since on one of them high returns may compound.
    """
    forms, sizes, totals = [extensive_form(frame, path) for path in paths], [], []
    for conic in forms:
        with suppress(Unsolvable):
            v = np.abs(solve_blocks(conic).v)
            totals.append(conic.gross_cost(v))
            # A column that would cost more than the whole objective is a penalty, and stays small.
            sizes.append(np.maximum(v, capped_by_cost(conic, FLOOR * conic.sizes, totals[-1])))
    if not sizes:
        return np.median([c.sizes for c in forms], axis=0), max(c.cost_size for c in forms)
    ends = np.cumsum([len(stage.columns) for stage in frame.stages])
    costly = np.flatnonzero(sum(np.abs(c.cost) + c.quadratic.diagonal() for c in forms))
    stages = len(np.unique(np.searchsorted(ends, costly, side="right")))
    return np.median(sizes, axis=0), float(np.median(totals)) / max(1, stages)


def _largest_terms(whole: Stage, sizes: Array) -> Array:
    cells: Sparse = whole.matrix.tocoo()
    return maxima(np.abs(cells.data) * sizes[cells.col], cells.row, len(whole.rows))
