"""Why a conic program has no optimum, read from the solver's certificate."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded, Unsolvable, describe, listing
from ..execution.limits import Limits
from ..forms.tree import Tree
from .interior import optimum
from .stacking import Conic, Stack, subtree

# An interior-point certificate gives a little weight to rows that have no part in the conflict.
_NOTICEABLE = 1e-3
_MOST_SIFTED = 24
_ROUGHLY = Limits(tolerance=1e-6)


def explained(
    error: Unsolvable, stack: Stack, stack_on: Callable[[Tree], Stack], names: tuple[str, ...]
) -> Unsolvable:
    """The same kind of error, with a scenario that causes it and the user's own names."""
    certificate, tree = getattr(error, "certificate", None), stack.tree
    if certificate is None:
        return error
    if isinstance(error, Unbounded):
        labels = [template.stage.columns for template in stack.templates]
        moving = listing(_heaviest(stack, stack.columns, certificate, labels), 6)
        scenario = tree.values[np.argmax(_by_scenario(stack, stack.columns, certificate))]
        return Unbounded(
            f"The problem is unbounded in the scenario {describe(names, scenario)}: {moving} can "
            "move without limit."
        )
    suspects = np.argsort(-_by_scenario(stack, stack.rows, certificate), kind="stable")

    def conflict_of(paths: Array) -> str:
        return conflict(stack_on(subtree(tree, paths)))

    def feasible(count: int) -> bool:
        return _certificate(stack_on(subtree(tree, suspects[:count])).conic) is None

    # The fewest of the main suspects that conflict. The last of them is then needed for it.
    low, high = 0, 1
    while high < len(suspects) and feasible(high):
        low, high = high, min(2 * high, len(suspects))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if feasible(middle) else (low, middle)
    last = suspects[high - 1 : high]
    alone = conflict_of(last)
    where = f" in the scenario {describe(names, tree.values[last[0]])}"
    if not alone:
        others = [describe(names, row) for row in tree.values[suspects[: high - 1]]]
        where += f" together with {listing(others, 2)}" * bool(others)
    cause = alone or conflict_of(suspects[:high]) or "no decision suits every scenario"
    return Infeasible(f"The problem is infeasible{where if names else ''}: {cause}.")


def conflict(stack: Stack) -> str:
    """The rows that cannot hold together, or nothing if there is a feasible point."""
    if (certificate := _certificate(stack.conic)) is None:
        return ""
    labels = [template.row_names for template in stack.templates]
    rows = _heaviest(stack, stack.rows, certificate, labels)
    if len(rows) <= _MOST_SIFTED and not stack.conic.cones.cones:
        names = np.concatenate([np.tile(labels[t], stack.counts[t]) for t in stack.stages])
        for row in list(rows):
            others = [other for other in rows if other != row]
            if _certificate(stack.conic, np.isin(names, others)) is not None:
                rows = others
    return f"{listing(rows, 8)} cannot hold{' together' * (len(rows) > 1)}"


def _certificate(conic: Conic, kept: Array | None = None) -> Array | None:
    """Of the infeasibility of the rows that are kept."""
    conic = replace(conic, cost=0 * conic.cost, quadratic=0 * conic.quadratic)
    if kept is not None:
        conic = replace(
            conic, matrix=sparse.diags_array(kept * 1.0) @ conic.matrix, rhs=kept * conic.rhs
        )
    try:
        optimum(conic, _ROUGHLY)
    except Unsolvable as error:
        return getattr(error, "certificate", None)
    return None


def _heaviest(
    stack: Stack,
    part: Callable[[Array, int], Array],
    weights: Array,
    labels: Sequence[Sequence[str]],
) -> list[str]:
    least = _NOTICEABLE * np.abs(weights).max()
    heavy = (np.abs(part(weights, t)).max(axis=0) > least for t in stack.stages)
    pairs = zip(stack.stages, heavy, strict=True)
    return list(
        dict.fromkeys(
            labels[t][at] for t, chosen in pairs for at in np.flatnonzero(chosen).tolist()
        )
    )


def _by_scenario(stack: Stack, part: Callable[[Array, int], Array], weights: Array) -> Array:
    nodes = stack.tree.nodes
    return np.sum([np.abs(part(weights, t)).sum(axis=1)[nodes[:, t]] for t in stack.stages], axis=0)
