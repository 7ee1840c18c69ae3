"""The Variables and Parameters in a cvxpy expression, also where cvxpy's own methods miss them.

`parameters()` leaves out those in a `perspective` or a support function, and `variables()` lists
those that `partial_optimize` has optimised out.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem


def parts(node: Any) -> list[Any]:
    """What a node is made of: its arguments, and any expression that it holds beside them."""
    if isinstance(node, cp.Problem):
        return [node.objective, *node.constraints]
    if isinstance(node, cp.Constant | cp.Parameter):
        return []
    if isinstance(node, cp.Variable):
        held = node.bounds
    elif isinstance(node, cp.perspective):
        held = node.f, node.f_recession
    else:
        held = None if isinstance(node, PartialProblem) else node.get_data()
    return [*node.args, *(item for item in held or () if isinstance(item, cp.Expression))]


def nodes(roots: Iterable[Any]) -> Iterator[Any]:
    """Each node once, depth first and from the left, which is the order of cvxpy's own lists."""
    seen, stack = set[int](), list(roots)[::-1]
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            yield node
            stack += parts(node)[::-1]


class Leaves:
    """The `parameters` of these nodes, their `variables`, and those that are `optimised_out`."""

    def __init__(self, *roots: Any) -> None:
        self.parameters: list[Any] = []
        variables, inner = [], set[int]()
        for node in nodes(roots):
            if isinstance(node, cp.Parameter):
                self.parameters.append(node)
            elif isinstance(node, cp.Variable):
                variables.append(node)
            elif isinstance(node, PartialProblem):
                inner |= set(map(id, node.variables())) - set(map(id, node.dont_opt_vars))
        self.variables: list[Any] = [leaf for leaf in variables if id(leaf) not in inner]
        self.optimised_out: list[Any] = [leaf for leaf in variables if id(leaf) in inner]
