"""Why a conic program has no optimum, read from its Farkas certificate or unbounded ray."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded, Unsolvable
from ..forms.conflicts import in_words, infeasible, linear_conflict, unbounded
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent
from ..tolerances import ROUGH
from .extensive import extensive_form
from .interior import solve_blocks


def explained(error: Unsolvable, program: Program, tree: Tree) -> Unsolvable:
    """The same kind of error, with its cause on this tree in the user's own names."""
    if isinstance(error, Unbounded):
        width = int(tree.node_counts @ [len(stage.columns) for stage in program.stages])
        return unbounded(program, tree, _largest_first(error, width))
    return infeasible(program, *conflict(program, tree)) if isinstance(error, Infeasible) else error


def conflict(program: Program, tree: Tree) -> tuple[str, Array]:
    """The constraints that cannot hold together, and the scenarios that they belong to."""
    if not (conic := extensive_form(program, tree)).cones.rows:
        return linear_conflict(program, tree, deterministic_equivalent(program, tree).whole)
    try:
        solve_blocks(replace(conic, cost=0 * conic.cost, quadratic=0 * conic.quadratic))
        return "", tree.values[:0]
    except Unsolvable as error:
        lines = conic.sources[_largest_first(error)] % sum(conic.shape)
    rows, columns = lines[lines < conic.shape[0]], lines[lines >= conic.shape[0]] - conic.shape[0]
    # An interior-point certificate spreads over many scenarios, so try its largest one alone.
    for main in in_words(program, tree, rows, columns)[1][:1] if len(tree.values) > 1 else ():
        if (alone := conflict(program, Tree.path(main, len(program.stages))))[0]:
            return alone
    return in_words(program, tree, np.sort(rows), np.sort(columns))


def _largest_first(error: Unsolvable, width: int | None = None) -> Array:
    """The positions of the certificate's entries by size, without those that are nearly 0."""
    weights = np.abs(getattr(error, "certificate", ())[:width])
    order = np.argsort(-weights, kind="stable")
    return order[weights[order] > ROUGH * weights.max(initial=0)]
