"""Why a conic program has no optimum, read from the solver's certificate."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded, Unsolvable, listing
from ..execution.limits import Limits
from ..forms.conflicts import located, where
from ..forms.program import Program
from ..forms.tree import Tree
from ..tolerances import AGREEMENT, ROUGH
from .extensive import extensive_form
from .interior import solve_blocks


def explained(error: Unsolvable, program: Program, tree: Tree) -> Unsolvable:
    """The same kind of error, with its cause on this tree in the user's own names."""
    if isinstance(error, Infeasible):
        cause, scenarios = conflict(program, tree)
        return Infeasible(f"The problem is infeasible{where(program, scenarios)}: {cause}.")
    if (ray := getattr(error, "certificate", None)) is None:
        return error
    width = tree.node_counts @ [len(stage.columns) for stage in program.stages]
    growing, scenarios = located(program, tree, _largest_first(ray[:width]), "columns")
    cause = f"{listing(growing, 6)} can move without limit"
    return Unbounded(f"The problem is unbounded{where(program, scenarios[:1])}: {cause}.")


def conflict(program: Program, tree: Tree) -> tuple[str, Array]:
    """The constraints that cannot hold together, and the scenarios that they belong to."""
    form = extensive_form(program, tree)
    conic, (m, n) = form.conic, form.whole.matrix.shape
    try:
        feasibility = replace(conic, cost=0 * conic.cost, quadratic=0 * conic.quadratic)
        solve_blocks(feasibility, Limits(tolerance=AGREEMENT))
        return "", tree.values[:0]
    except Unsolvable as error:
        places = form.sources[_largest_first(getattr(error, "certificate", np.empty(0)))] % (m + n)
    rows, scenarios = located(program, tree, places[places < m], "rows")
    bounded = located(program, tree, places[places >= m] - m, "columns")[0]
    # The certificate involves every scenario that it can, so see whether the main one is enough.
    if len(tree.values) > 1 and len(scenarios):
        alone = conflict(program, Tree.path(scenarios[0], len(program.stages)))
        if alone[0]:
            return alone
    names = [*rows, *(f"the bounds of {name}" for name in bounded)]
    verdict = "cannot hold together" if len(names) > 1 else "cannot hold"
    return f"{listing(names or ['the constraints'], 8)} {verdict}", scenarios


def _largest_first(certificate: Array) -> Array:
    """An interior-point certificate also gives a little weight to what has no part in it."""
    weights = np.abs(certificate)
    order = np.argsort(-weights, kind="stable")
    return order[weights[order] > ROUGH * weights.max(initial=0)]
