"""Why a program has no optimum: the scenarios and constraints that conflict, or what can grow."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable, describe, listing
from ...models.stage import Stage
from ..tolerances import INFINITE
from . import highs
from .linear import solve_linear
from .mixed_integer import solve_program
from .program import Program
from .tree import Tree, deterministic_equivalent, with_decision

_SECONDS = 5.0


def explained(error: Unsolvable, program: Program, tree: Tree) -> Unsolvable:
    """The same kind of error, with its cause on this tree in the user's own names."""
    if isinstance(error, SolverError):
        return error
    whole = deterministic_equivalent(program, tree).whole
    if isinstance(error, Unbounded):
        return unbounded(program, tree, _ray(whole))
    conflict, scenarios = linear_conflict(program, tree, whole)
    if not conflict and program.has_integers:
        conflict = "no decision in whole numbers meets the constraints"
        scenarios = tree.values if len(tree.values) <= 3 else _infeasible_alone(program, tree)
    return infeasible(program, conflict, scenarios)


def unbounded(program: Program, tree: Tree, columns: Array) -> Unbounded:
    growing, scenarios = _located(program, tree, columns, "columns")
    cause = f"{listing(growing, 6)} can move without limit" if growing else "nothing limits it"
    return Unbounded(f"The problem is unbounded{_where(program, scenarios[:1])}: {cause}.")


def infeasible(program: Program, conflict: str, scenarios: Array) -> Infeasible:
    cause = conflict or "no decision suits every scenario"
    return Infeasible(f"The problem is infeasible{_where(program, scenarios)}: {cause}.")


def conflict_at(program: Program, x: Array, scenario: Array) -> str:
    """The constraints that rule out the scaled decision x in one scenario, or nothing."""
    tree = Tree.path(scenario, len(program.stages))
    whole = with_decision(program, deterministic_equivalent(program, tree).whole, x)
    return linear_conflict(program, tree, whole, fixed=len(x))[0]


def _where(program: Program, scenarios: Array) -> str:
    if not len(scenarios) or not program.model.names:
        return ""
    shown = [describe(program.model.names, scenario) for scenario in scenarios[:3]]
    if len(shown) == 1:
        return f" in the scenario {shown[0]}"
    more = f" and {len(scenarios) - 3:,} more" if len(scenarios) > 3 else ""
    return f" across the scenarios {' and '.join(shown)}{more}"


def linear_conflict(
    program: Program, tree: Tree, whole: Stage, fixed: int = 0
) -> tuple[str, Array]:
    crossed = np.flatnonzero(whole.lower > whole.upper)[:1]
    rows, columns = (np.empty(0, dtype=int), crossed) if len(crossed) else _irreducible(whole)
    return in_words(program, tree, rows, columns[columns >= fixed])


def in_words(program: Program, tree: Tree, rows: Array, columns: Array) -> tuple[str, Array]:
    """A conflict between these rows and these columns' bounds, and the scenarios that have them."""
    constraints, scenarios = _located(program, tree, rows, "rows")
    bounded, others = _located(program, tree, columns, "columns")
    parts = [listing(constraints, 8), f"the bounds of {listing(bounded, 6)}" if bounded else ""]
    text = " and ".join(filter(None, parts))
    verdict = "cannot hold together" if len(constraints) + len(bounded) > 1 else "cannot hold"
    return text and f"{text} {verdict}", scenarios if len(scenarios) else others


def _irreducible(whole: Stage) -> tuple[Array, Array]:
    """Rows and bounds of the relaxation that conflict, none of which could be left out."""
    relaxed = replace(whole.relaxed, cost=0 * whole.cost)
    strategies: Any = highspy.IisStrategy
    strategy = int(strategies.kIisStrategyFromLp) | int(strategies.kIisStrategyIrreducible)
    model = highs.load(relaxed, presolve="off", iis_strategy=strategy, iis_time_limit=_SECONDS)
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    found = model.getIis()[1]
    bounded = np.array(found.col_bound_) != int(highspy.IisBoundStatus.kIisBoundStatusFree)
    return np.array(found.row_index_, dtype=int), np.array(found.col_index_, dtype=int)[bounded]


def _ray(whole: Stage) -> Array:
    """The columns of a direction in which the cost falls for ever."""

    def cone(bounds: Array, reach: float) -> Array:
        return np.where(np.abs(bounds) < INFINITE, 0.0, np.sign(bounds) * reach)

    directions = replace(
        whole,
        lower=cone(whole.lower, 1),
        upper=cone(whole.upper, 1),
        row_lower=cone(whole.row_lower, INFINITE),
        row_upper=cone(whole.row_upper, INFINITE),
    )
    direction = solve_linear(directions).x
    moving = np.flatnonzero(direction)
    return moving[np.argsort((whole.cost * direction)[moving], kind="stable")]


def _infeasible_alone(program: Program, tree: Tree) -> Array:
    for scenario in tree.values[:256]:
        whole = deterministic_equivalent(program, Tree.path(scenario, len(program.stages))).whole
        try:
            solve_program(replace(whole, cost=0 * whole.cost))
        except Infeasible:
            return scenario[None]
    return tree.values[:0]


def _located(program: Program, tree: Tree, places: Array, kind: str) -> tuple[list[str], Array]:
    """The names of these rows or columns of the extensive form, and a scenario for each branch."""
    labels = [getattr(stage, kind) for stage in program.stages]
    starts = np.cumsum([0, *(tree.node_counts * [len(own) for own in labels])])
    names, nodes = {}, {}
    for place in places.tolist():
        t = int(np.searchsorted(starts, place, side="right")) - 1
        node, own = divmod(place - starts[t], len(labels[t]))
        names[labels[t][own]] = nodes[t, node] = None
    through: list[int] = []
    for t, node in sorted(nodes, key=lambda pair: -pair[0]):
        if t and node not in tree.nodes[through, t]:
            through.append(int(np.argmax(tree.nodes[:, t] == node)))
    return [name for name in names if name], tree.values[through]
