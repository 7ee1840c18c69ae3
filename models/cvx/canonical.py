"""cvxpy's reduction to cones, told to leave the data alone and to say where each part came from."""

import warnings
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, cast

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.quad_form import QuadForm, SymbolicQuadForm
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.discrete2mixedint.valinvec2mixedint import Valinvec2mixedint
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS as PIECEWISE_LINEAR
from cvxpy.transforms.partial_optimize import PartialProblem

from .algebra import Unreadable
from .copying import Copier, text
from .domains import is_convex_without
from .leaves import Leaves


def problem_of(cost: Any, constraints: Sequence[Any]) -> Any:
    """With any FiniteSet as integers, without which cvxpy may choose a solver that relaxes it."""
    return cp.Problem(cp.Minimize(cost), [new for one in constraints for new in _as_integers(one)])


def _as_integers(constraint: Any) -> list[Any]:
    """One at a time, since the reduction copies all that it is given, and some atoms wrongly."""
    if not isinstance(constraint, cp.FiniteSet):
        return [constraint]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # cvxpy warns of its own code.
        return Valinvec2mixedint().apply(cp.Problem(cp.Minimize(0), [constraint]))[0].constraints


class Canonical(Dcp2Cone):
    """A stage as a `cost` that is affine or quadratic, and `constraints` on affine expressions."""

    def __init__(
        self, stated: Any, earlier: Collection[int], unchecked: list[Any], quadratic: bool
    ) -> None:
        """`earlier` holds the ids of the variables that earlier stages have decided.

        `unchecked` are the random Parameters that declare a sign which a scenario may break.
        """
        super().__init__(quad_obj=quadratic)
        self._stated, self._earlier, self._unchecked = stated, earlier, unchecked
        self._linear: dict[int, tuple[Any, bool]] = {}
        #: By id: the text of the atom that an added constraint or variable stands for.
        self.origins: dict[int, str] = {}
        #: For each atom, an expression that is least when its added variables are tight.
        self.slacks: list[Any] = []
        for constraint in stated.constraints:
            if isinstance(constraint, cp.FiniteSet):
                _require_values(constraint, constraint.vec)
        pieces = (stated.cost, *stated.constraints)
        if all(map(self._is_linear, pieces)):
            self.cost, self.constraints = stated.cost, list(stated.constraints)
            return
        problem = problem_of(stated.cost, stated.constraints)
        leaves = (*problem.variables(), *problem.parameters(), *problem.constants())
        if imaginary := [leaf for leaf in leaves if leaf.is_complex()]:
            raise Unreadable(f"{text(imaginary[0])} is complex")
        problem = self.apply(problem)[0]
        self.cost, self.constraints = problem.objective.expr, problem.constraints

    def accepts(self, problem: Any) -> bool:
        """The user's Problems were found convex before they were copied."""
        return True

    def _is_linear(self, node: Any) -> bool:
        """Whether cvxpy's reduction would only copy the node, which takes as long as building it."""
        if id(node) not in self._linear:
            kept = not node.args or (
                isinstance(node, AffAtom | Equality | Inequality)
                and not isinstance(node, cp.cumsum)
                and all(map(self._is_linear, node.args))
            )
            self._linear[id(node)] = node, kept
        return self._linear[id(node)][1]

    @cached_property
    def _keeps_bends(self) -> bool:
        """Where cvxpy gives rows to a term such as abs(demand), so do we: `.duals` lists them.

        The rows only bound the term, so they must be tight whatever sign the data have.
        """
        problem = cp.Problem(cp.Minimize(self._stated.cost), list(self._stated.constraints))
        if not (self._earlier and problem.is_dpp()):
            return False
        return not self._unchecked or is_convex_without(problem, self._unchecked, dpp=True)

    def canonicalize_tree(self, expr: Any, *context: Any) -> Any:  # pyright: ignore
        if self._is_linear(expr):
            return expr, []
        if isinstance(expr, PartialProblem):
            return self._partial_problem(expr)
        is_data = isinstance(expr, cp.Expression) and not expr.variables()
        is_reduced = not isinstance(expr, AffAtom) or isinstance(expr, cp.cumsum)
        if is_data and is_reduced and not (type(expr) in PIECEWISE_LINEAR and self._keeps_bends):
            return expr, []
        return super().canonicalize_tree(expr, *context)

    def _partial_problem(self, expr: Any) -> Any:
        """Each use has inner variables of its own, and only its objective says where they lie."""
        leaves, count = Leaves(expr), len(self.slacks)
        own = Copier((leaf, leaf) for leaf in (*leaves.variables, *leaves.parameters))(expr)
        result, added = super().canonicalize_tree(own, False)
        self.slacks[count:] = [result if expr.is_convex() else -result]
        return result, added

    def canonicalize_expr(self, expr: Any, args: list[Any], affine_above: bool) -> Any:  # pyright: ignore
        if isinstance(expr, cp.perspective):
            _require_values(expr, expr.f)
        elif isinstance(expr, QuadForm) and not (self.quad_obj and affine_above):
            _require_values(expr, expr.args[1])
        result, added = super().canonicalize_expr(expr, args, affine_above)
        squared: Any = result.args[0] if isinstance(result, SymbolicQuadForm) else None
        if squared is not None and squared.id in self._earlier:
            # A stage's cost is stated in its own columns.
            own, form = cp.Variable(squared.shape), cast(Any, result)
            result, added = form.copy([own, form.args[1]]), [*added, own == squared]
        if added:
            origin = text(expr)
            for part in (*added, *(leaf for one in added for leaf in one.variables())):
                self.origins.setdefault(part.id, origin)
            if not expr.is_affine():
                self.slacks.append(result if expr.is_convex() else -result)
        return result, list(added)


def _require_values(node: Any, part: Any) -> None:
    """cvxpy reduces the node from the numbers in this part, and a random Parameter has none."""
    if any(leaf.value is None for leaf in Leaves(part).parameters):
        raise Unreadable(f"cvxpy reduces {text(node)} only once the random data have values")
