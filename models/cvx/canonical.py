"""cvxpy's reduction to cones, told to leave the data alone and to say where each part came from."""

import warnings
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, cast

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.discrete2mixedint.valinvec2mixedint import Valinvec2mixedint
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS as PIECEWISE_LINEAR

from .algebra import Unreadable
from .copying import text


def problem_of(cost: Any, constraints: Sequence[Any]) -> Any:
    """With any FiniteSet as integers, without which cvxpy may choose a solver that relaxes it."""
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    if not any(isinstance(constraint, cp.FiniteSet) for constraint in constraints):
        return problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # cvxpy warns of its own code.
        return Valinvec2mixedint().apply(problem)[0]


class Canonical(Dcp2Cone):
    """A stage as a `cost` that is affine or quadratic, and `constraints` on affine expressions."""

    def __init__(self, stated: Any, earlier: Collection[int], quadratic: bool) -> None:
        """`earlier` holds the ids of the variables that earlier stages have decided."""
        super().__init__(quad_obj=quadratic)
        self._earlier = earlier
        #: By id: the text of the atom that an added constraint or variable stands for.
        self.origins: dict[int, str] = {}
        #: For each atom, an expression that is least when its added variables are tight.
        self.slacks: list[Any] = []
        self._problem = problem = cp.Problem(cp.Minimize(stated.cost), list(stated.constraints))
        if imaginary := [v for v in (*problem.variables(), *problem.constants()) if v.is_complex()]:
            raise Unreadable(f"{text(imaginary[0])} is complex")
        try:
            problem = self.apply(problem_of(stated.cost, stated.constraints))[0]
        except (ValueError, TypeError, AttributeError, NotImplementedError) as error:
            # Some reductions read a Parameter's value, and a random one has none.
            raise Unreadable("cvxpy reduces it only once the random data have values") from error
        self.cost, self.constraints = problem.objective.expr, problem.constraints

    @cached_property
    def _keeps_bends(self) -> bool:
        """Where cvxpy gives rows to a term such as abs(demand), so do we: `.duals` lists them."""
        return bool(self._earlier) and self._problem.is_dpp()

    def canonicalize_tree(self, expr: Any, *context: Any) -> Any:  # pyright: ignore
        is_atom = expr.args and isinstance(expr, cp.Expression)
        nonlinear = is_atom and not isinstance(expr, AffAtom)
        is_data = nonlinear and not expr.variables()
        if is_data and not (type(expr) in PIECEWISE_LINEAR and self._keeps_bends):
            return expr, []
        return super().canonicalize_tree(expr, *context)

    def canonicalize_expr(self, expr: Any, args: list[Any], affine_above: bool) -> Any:  # pyright: ignore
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
