"""One conic program's optimum by whichever solver it needs, with any doubt about it in words."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError
from ..execution.limits import NO_LIMITS, Limits
from .cones import AT_MOST, EQUAL
from .interior import ACCURATE, Answer, optimum
from .stacking import Conic

#: How near a bound must be to prove a value optimal, or another solver's value to be taken.
AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class Checked:
    value: float
    v: Array
    #: `None` if `value` is the optimum.
    bound: float | None = None
    notes: tuple[str, ...] = ()


def solve_conic(conic: Conic, solver: str | None = None, limits: Limits = NO_LIMITS) -> Checked:
    """For a program of one block."""
    has_integers = conic.integer.any()
    found = optimum(conic, Limits(limits.deadline) if has_integers else limits)
    value, gap, error = float(conic.objectives(found.v)[0]), float(found.gaps[0]), found.errors[0]
    if has_integers:
        return _mixed_integer(conic, found, solver, limits)
    notes = ()
    if error > max(AGREEMENT, limits.tolerance):
        notes = (
            f"The solution is inaccurate, by about {error:.0e} of its size, even after a repair: "
            "narrow the range of the model's numbers.",
        )
    elif solver is not None and str(solver).upper() != "CLARABEL":
        from .through_cvxpy import by_solver

        other = by_solver(conic, found, solver, limits)[0]
        theirs = float(conic.objectives(other)[0])
        if abs(theirs - value) <= AGREEMENT * abs(value) + gap and _is_feasible(conic, other):
            return Checked(theirs, other)
        notes = ("The chosen solver's answer failed a check, so Clarabel found this one.",)
    proved = error <= (ACCURATE if limits.tolerance else AGREEMENT)
    return Checked(value, found.v, None if proved else value - gap, notes)


def _is_feasible(conic: Conic, v: Array) -> bool:
    """In the linear rows. In the cones, a value that agrees with the optimum has to do."""
    slack, kinds = conic.rhs - conic.matrix @ v, conic.cones.kinds
    terms = abs(conic.matrix) @ (np.abs(v) + conic.sizes / 100) + np.abs(conic.rhs)
    missed = np.select([kinds == EQUAL, kinds == AT_MOST], [np.abs(slack), -slack])
    return bool((missed <= AGREEMENT * terms).all())


def _mixed_integer(conic: Conic, relaxed: Answer, solver: str | None, limits: Limits) -> Checked:
    from .through_cvxpy import by_solver, polished

    v, bound = by_solver(conic, relaxed, solver, limits)
    try:
        v = polished(conic, v).v
    except Infeasible:
        raise SolverError(
            "The solver's whole numbers only hold within its tolerance: use the smallest big-M "
            "that is valid."
        ) from None
    value = float(conic.objectives(v)[0])
    bound = max(bound, float(conic.objectives(relaxed.v)[0] - relaxed.gaps[0]))
    gross = float(np.abs(v) @ (np.abs(conic.cost) + abs(conic.quadratic) @ np.abs(v)))
    if value - bound <= AGREEMENT * max(abs(value), gross, conic.cost_sizes[0] / 100):
        return Checked(value, v)
    if limits.expired or limits.tolerance:
        return Checked(value, v, bound)
    note = (
        "The solver could not prove this solution optimal: if the model has a big-M, use the "
        "smallest that is valid."
    )
    return Checked(value, v, bound, (note,))
