"""Private copies of cvxpy expressions. The user's own are never solved, changed or pickled."""

import sys
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.indicator import indicator
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError

_SHALLOW, _DEEPEST, _FRAMES = 50, 1200, 10


class Copier:
    """Copies expressions and constraints, with some leaves replaced.

    Any other Variable gets a twin, and any other Parameter becomes its value. Unlike cvxpy's
    `tree_copy`, it reaches what is no argument: bounds, an exponent, the threshold of `huber`.
    """

    def __init__(self, substitutes: Iterable[tuple[Any, Any]] = ()) -> None:
        # Holding each original keeps its `id` from being used again.
        self._done = {id(leaf): (leaf, other) for leaf, other in substitutes}

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize):
            return self._problem(node) if isinstance(node, cp.Problem) else node
        if id(node) not in self._done:
            self._done[id(node)] = node, self._copy(node)
        return self._done[id(node)][1]

    def _problem(self, problem: Any) -> Any:
        return cp.Problem(self(problem.objective), self(problem.constraints))

    def _copy(self, node: Any) -> Any:
        if isinstance(node, cp.Constant):
            return node
        if isinstance(node, cp.Parameter):
            return constant(node, value_of(node))
        if isinstance(node, cp.Variable):
            return twin(node, bounds=node.bounds and self(list(node.bounds)))
        arguments: list[Any] = self(list(node.args))
        if isinstance(node, indicator):
            return indicator(arguments, node.err_tol)
        if isinstance(node, cp.perspective):
            return cp.perspective(self(node.f), arguments[0], self(node.f_recession))
        data = list(node.get_data() or ())
        copied = [self(item) for item in data]
        if any(isinstance(item, cp.Expression | list) for item in data):
            new = type(node)(*arguments, *copied)
        else:
            new = node.copy(arguments)
        if isinstance(new, cp.Constraint):
            new.id, new.label = get_id(), node.label
        return new


def make_room(nodes: Iterable[Any]) -> None:
    """A loop such as `level = 0.99 * level + inflow[t]` nests deeper than Python recurses."""
    depth, level = 0, list(nodes)
    while level and depth <= _DEEPEST:
        depth += 1
        level = list({id(part): part for node in level for part in node.args}.values())
    if level:
        raise InputError(
            f"An expression is nested more than {_DEEPEST:,} deep: give the quantity that is "
            "updated in a loop a Variable for each step, and link those by constraints."
        )
    if depth > _SHALLOW:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES * depth))


def twin(leaf: Any, **overrides: Any) -> Any:
    """A new Variable or Parameter of the same name, shape and domain, without a value."""
    kind = cp.Variable if isinstance(leaf, cp.Variable) else cp.Parameter
    return kind(leaf.shape, name=leaf.name(), **{**leaf.attributes, **overrides})


def value_of(leaf: Any) -> Any:
    """Its value as a dense array of our own, or `None`."""
    value = leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse
    if value is None:
        return None
    return value.toarray() if sparse.issparse(value) else np.array(value)


def constant(leaf: Any, value: Array) -> Any:
    """A value in a leaf's place. It keeps a declared definiteness, which rounding could hide."""
    number = cp.Constant(value)
    return cp.psd_wrap(number) if leaf.attributes["PSD"] else number


def flattened(leaves: Iterable[Any]) -> Any:
    return cp.hstack([cp.reshape(leaf, (leaf.size,), order="C") for leaf in leaves])


def text(node: Any, most: int = 60) -> str:
    """An expression or a constraint as the user would recognise it, on one short line."""
    whole = " ".join(str(getattr(node, "label", None) or node).split())
    whole = whole.replace(", None, False)", ")")  # The default axis of a sum or a maximum.
    whole = whole.replace("Approx(", "(")
    return whole if len(whole) <= most else f"{whole[: most - 20]}…{whole[-19:]}"
