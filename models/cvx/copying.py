"""Private copies of cvxpy expressions. The user's own are never solved, changed or pickled."""

import sys
from collections.abc import Iterable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from .leaves import Leaves, parts

_SHALLOW, _DEEPEST, _FRAMES = 50, 1200, 10


class Copier:
    """Copies expressions and constraints, with some leaves replaced.

    Any other Variable gets a twin, and any other Parameter becomes its value. Unlike cvxpy's
    `tree_copy`, it reaches what is no argument: bounds, an exponent, the threshold of `huber`.
    An atom that cvxpy copies or evaluates wrongly is written in an equivalent way.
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
        if isinstance(node, Power) and node.p_used == 0:
            # cvxpy calls this constant, and then asks for the value of its base.
            return cp.Constant(np.ones(node.shape))
        new = self._rebuilt(node, self(list(node.args)))
        if isinstance(new, cp.Constraint):
            new.id, new.label = get_id(), node.label
        self._check(node, new)
        return new

    def _rebuilt(self, node: Any, arguments: list[Any]) -> Any:
        if isinstance(node, indicator):
            return indicator(arguments, node.err_tol)
        if isinstance(node, PartialProblem):
            outer = Leaves(*self(Leaves(node).variables)).variables
            return _optimised_out(arguments[0], outer, node.solver)
        if isinstance(node, cp.perspective):
            return self._perspective(node)
        if isinstance(node, SuppFuncAtom):
            # cvxpy has no public way to the set, and leaves it out of its own copies.
            variable, constraints = Copier()([node._parent.x, list(node._parent.constraints)])
            return _told_apart(cp.suppfunc(variable, constraints)(arguments[0]), variable.id)
        if isinstance(node, GeoMean):
            return _told_apart(node.copy(arguments), get_id())
        if isinstance(node, cp.norm1 | cp.norm_inf) and node.keepdims:
            # Each copy that cvxpy makes of these, also while it solves, drops `keepdims`.
            return cp.reshape(type(node)(arguments[0], node.axis), node.shape, order="C")
        if isinstance(node, Pnorm) and node.keepdims and node.axis is None:
            # cvxpy's reduction takes only a scalar here.
            norm = type(node)(arguments[0], node.original_p, max_denom=node.max_denom)
            return cp.reshape(norm, node.shape, order="C")
        if isinstance(node, cp.upper_tri):
            # Its shape is that of a column but its value is flat, which then broadcasts wrongly.
            above = np.nonzero(np.triu(np.ones(arguments[0].shape), 1))
            return cp.reshape(arguments[0][above], node.shape, order="C")
        if isinstance(node, cp.gmatmul):
            return cp.gmatmul(self(node.A), arguments[0])  # Its datum comes first.
        data = list(node.get_data() or ())
        if any(isinstance(item, cp.Expression) for item in data):
            return type(node)(*arguments, *self(data))
        return node.copy(arguments)

    def _perspective(self, node: Any) -> Any:
        """It divides only Variables by s, so anything else in their place needs a Variable too."""
        replaced = [leaf for leaf in node.args if not isinstance(self(leaf), cp.Variable)]
        kept = [leaf for leaf in node.args if isinstance(self(leaf), cp.Variable)]
        copy = Copier((leaf, self(leaf)) for leaf in (*Leaves(node).parameters, *kept))
        new = cp.perspective(copy(node.f), copy(node.args[0]), copy(node.f_recession))
        _told_apart(new, new.f)
        if not replaced:
            return new
        goal = cp.Minimize(new) if new.is_convex() else cp.Maximize(new)
        problem = cp.Problem(goal, [copy(leaf) == self(leaf) for leaf in replaced])
        return _optimised_out(problem, Leaves(*self(list(node.args))).variables, None)

    def _check(self, node: Any, new: Any) -> None:
        """A copy that differs would be solved as another model, with no sign of it."""
        same = not isinstance(new, cp.Expression) or new.shape == node.shape
        if same and len(held := parts(node)) > len(node.args):
            expected = Leaves(*self(held)).parameters
            same = set(map(id, Leaves(new).parameters)) == set(map(id, expected))
        if not same:
            raise RuntimeError(
                f"With this cvxpy, the copy of {text(node)} has another shape or other "
                "Parameters. This is a fault in Scenlab; writing the term another way avoids it."
            )


def _told_apart(atom: Any, datum: Any) -> Any:
    """cvxpy takes atoms with the same arguments and `get_data` for one and the same.

    That leaves out a perspective's function, a support function's set, and which weights of a
    geometric mean are zero, so two such atoms of one variable would both become the first.
    """
    atom.get_data = partial(list, [datum])
    return atom


def _optimised_out(problem: Any, outer: list[Any], solver: Any) -> Any:
    """The optimal value of the problem, as a function of the `outer` variables."""
    kept = set(map(id, outer))
    inner = [leaf for leaf in problem.variables() if id(leaf) not in kept]
    return PartialProblem(problem, inner, outer, solver)


def make_room(nodes: Iterable[Any]) -> None:
    """A loop such as `level = 0.99 * level + inflow[t]` nests deeper than Python recurses."""
    depth, level = 0, list(nodes)
    while level and depth <= _DEEPEST:
        depth += 1
        level = list({id(part): part for node in level for part in parts(node)}.values())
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
