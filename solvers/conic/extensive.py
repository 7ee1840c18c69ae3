"""The extensive form of a convex model, on a tree of any depth."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import Infeasible, InputError, Unsolvable
from ...core.progress import checkpoint
from ...core.results import count_text
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits
from ..forms.tree import Tree
from ..risk import NEUTRAL, RiskMeasure
from .causes import conflict, explained
from .checked import AGREEMENT, Checked, solve_conic
from .guessing import guessed_sizes
from .interior import optimum
from .stacking import Sizes, Stack, separately, subtree
from .template import Template, template_of

MOST_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Always a minimisation, in the user's units. `names` are those of the random variables."""

    templates: tuple[Template, ...]
    sizes: Sizes
    names: tuple[str, ...]

    @classmethod
    def of(cls, stages: Sequence[Stage], typical: Array, names: tuple[str, ...]) -> "ConicProgram":
        templates = tuple(map(template_of, stages))
        return cls(templates, guessed_sizes(templates, typical), names)

    def fits(self, node_counts: Sequence[int]) -> bool:
        each = [len(one.cells) + len(one.products) + one.width for one in self.templates]
        return sum(a * b for a, b in zip(each, node_counts, strict=True)) <= MOST_ENTRIES

    def check_size(self, node_counts: Sequence[int]) -> None:
        if not self.fits(node_counts):
            raise InputError(
                f"The extensive form of {count_text(node_counts[-1])} scenarios is too large for a "
                "model that is not linear: sample fewer."
            )

    def stack(self, tree: Tree, x: Array | None = None) -> Stack:
        self.check_size(tree.node_counts.tolist())
        return Stack(self.templates, tree, self.sizes, x)

    def solve(
        self,
        tree: Tree,
        solver: str | None = None,
        risk: RiskMeasure = NEUTRAL,
        limits: Limits = NO_LIMITS,
    ) -> Checked:
        """`v` is the first stage's part of the solution. CVaR needs stages with linear costs."""
        found, first = self._solved(self.stack(tree), solver, risk, limits), self.templates[0].stage
        return replace(found, v=found.v[: len(first.columns)].clip(first.lower, first.upper))

    def _solved(
        self, stack: Stack, solver: str | None, risk: RiskMeasure, limits: Limits
    ) -> Checked:
        tree = stack.tree
        try:
            return solve_conic(stack.averse(risk) if risk.weight else stack.conic, solver, limits)
        except Unsolvable as error:
            if isinstance(error, Infeasible) and (cause := conflict(self._first_stage_alone(tree))):
                raise Infeasible(f"The first stage is infeasible: {cause}.") from None
            raise explained(error, stack, self.stack, self.names) from None

    def _first_stage_alone(self, tree: Tree) -> Stack:
        return Stack(self.templates[:1], Tree.path(tree.values[0], 1), self.sizes)

    def along(self, tree: Tree, x: Array | None, risk: RiskMeasure) -> tuple[Array, list[Array]]:
        """Each path's costs and decisions by stage. With x, those of the first stage are left 0."""
        count = len(tree.weights)
        costs = np.zeros((count, len(self.templates)))
        solutions = [np.zeros((count, template.width)) for template in self.templates]
        heads = tree.nodes[:, int(x is not None)]
        for node in np.unique(heads):
            checkpoint()
            paths = np.flatnonzero(heads == node)
            stack = self.stack(subtree(tree, paths), x)
            try:
                v = solve_conic(stack.averse(risk) if risk.weight else stack.conic).v
            except Unsolvable as error:
                raise explained(error, stack, partial(self.stack, x=x), self.names) from None
            for t in stack.stages:
                nodes = stack.tree.nodes[:, t]
                costs[paths, t] = stack.node_costs(v, t)[nodes]
                solutions[t][paths] = stack.columns(v, t)[nodes]
        return costs, solutions

    def conflict_at(self, x: Array, scenario: Array) -> str:
        return conflict(self.stack(Tree.path(scenario, len(self.templates)), x))

    def wait_and_see(self, scenarios: Array) -> Array:
        """Each scenario's least total cost, were it known from the start."""
        count, values = len(self.templates), np.full(len(scenarios), np.nan)
        if not any(template.stage.integer.any() for template in self.templates):
            lines = sum(template.height + template.width for template in self.templates)
            for rows in chunks(len(scenarios), lines, 8192):
                conic = self.stack(separately(scenarios[rows], count)).conic
                with suppress(Unsolvable):
                    answer = optimum(conic)
                    found = conic.objectives(answer.v)
                    values[rows] = np.where(answer.errors <= AGREEMENT, found, np.nan)
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = self.solve(Tree.path(scenarios[row], count)).value
        return values
