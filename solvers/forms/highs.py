"""A persistent HiGHS model. cvxpy rebuilds its model on each solve, so hot loops come here."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable
from ...models.stage import Stage
from ..execution.limits import NO_LIMITS, Limits, OutOfTime

#: Hears a search's bound, and each better solution.
Follower = Callable[[float, Array | None], None]

_Status = highspy.HighsModelStatus
_MAYBE_UNBOUNDED = (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
_SIDES = ("col_lower_", "col_upper_", "row_lower_", "row_upper_")
INFINITE = 1e20
#: In scaled units, a limit this large is probably a precaution, and sums with it lose their digits.
FAR = 1e8


def load(stage: Stage, **options: Any) -> Any:
    """The stage's own columns and rows, with no regard to its link or its random entries."""
    program: Any = highspy.HighsLp()
    matrix = sparse.csc_array(stage.matrix)
    program.num_row_, program.num_col_ = len(stage.row_lower), len(stage.cost)
    program.col_cost_, program.col_lower_, program.col_upper_ = stage.cost, stage.lower, stage.upper
    program.row_lower_, program.row_upper_ = stage.row_lower, stage.row_upper
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    integer = stage.integer.any()
    if integer:
        program.integrality_ = [highspy.HighsVarType(int(flag)) for flag in stage.integer]
    model = highspy.Highs()
    # `threads` stays unset: HiGHS refuses a count other than the one its scheduler started with.
    defaults = {
        "output_flag": False,
        "mip_rel_gap": 1e-8,
        "mip_feasibility_tolerance": 1e-8,
        "small_matrix_value": 1e-12,
        "large_matrix_value": np.inf,
        "presolve": "on" if integer else "off",
    }
    for name, value in (defaults | options).items():
        model.setOptionValue(name, value)
    # A model that HiGHS refuses stays empty, and would then count as solved.
    if int(model.passModel(program)) < 0:
        raise SolverError("Some scenario's numbers are too large for HiGHS, beside the others.")
    return model


def has_far_limits(stage: Stage, *more: Array) -> bool:
    sides = np.concatenate([stage.lower, stage.upper, stage.row_lower, stage.row_upper, *more])
    return bool(_is_far(sides).any())


def _is_far(sides: Array) -> Array:
    return (np.abs(sides) >= FAR) & (np.abs(sides) < INFINITE)


def run(model: Any, far: bool = False, limits: Limits = NO_LIMITS) -> Any:
    """Solve to optimality, or raise why not. Returns the model that holds the solution.

    With `far` limits, a tie can leave the solution out on one of them, where it has no digits
    left. A copy without those limits then finds one nearby, if there is one.
    """
    try:
        _run(model, limits)
    except Unsolvable:
        if far and (near := _without_far_limits(model, limits)):
            return near
        raise
    if far and np.abs(model.getSolution().col_value).max(initial=0) >= FAR / 2**10:
        return _without_far_limits(model, limits) or model
    return model


def _run(model: Any, limits: Limits) -> None:
    # A warm start can go wrong on badly scaled data, so a verdict needs a cold one.
    for solver in (None, "simplex", "ipm"):
        if limits.deadline < np.inf:
            model.setOptionValue("time_limit", model.getRunTime() + limits.remaining)
        if solver is None:
            model.run()
        else:
            model.clearSolver()
            model.setOptionValue("solver", solver)
            model.run()
            model.setOptionValue("solver", "choose")
        status = model.getModelStatus()
        if status in (_Status.kOptimal, _Status.kModelEmpty):
            return
        if status == _Status.kTimeLimit:
            raise OutOfTime
        if solver and status in (_Status.kInfeasible, *_MAYBE_UNBOUNDED):
            raise _why_unsolvable(model)
    # HiGHS withholds "optimal" when huge numbers blur its two objectives, though both sides hold.
    info = model.getInfo()
    if info.primal_solution_status != _FEASIBLE or info.dual_solution_status != _FEASIBLE:
        reason = model.modelStatusToString(model.getModelStatus())
        raise SolverError(f"HiGHS stopped with the status '{reason}'.")


def _without_far_limits(model: Any, limits: Limits) -> Any:
    program, copy = model.getLp(), highspy.Highs()
    sides = {name: np.array(getattr(program, name)) for name in _SIDES}
    for name, given in sides.items():
        away = -np.inf if "lower" in name else np.inf
        setattr(program, name, np.where(_is_far(given) & (given * np.sign(away) > 0), away, given))
    copy.passOptions(model.getOptions())
    copy.passModel(program)
    try:
        _run(copy, limits)
    except Unsolvable:
        return None
    solution = copy.getSolution()
    for name, given in sides.items():
        values = np.array(solution.col_value if "col" in name else solution.row_value)
        if (_is_far(given) & (values < given if "lower" in name else values > given)).any():
            return None
    return copy


def search(
    stage: Stage, limits: Limits, integrality: float = 1e-8, follow: Follower | None = None
) -> tuple[float, Array]:
    """A bound on a mixed-integer program, and the best solution found in time, or else NaN."""
    model = load(
        stage,
        mip_rel_gap=max(1e-8, 0.99 * limits.tolerance),
        mip_abs_gap=1e-9,
        # It takes several milliseconds, which is more than a small block needs in all.
        mip_heuristic_run_feasibility_jump=len(stage.cost) > 1000,
        mip_feasibility_tolerance=integrality,
    )
    model.changeObjectiveOffset(stage.constant)
    if follow is not None:
        model.cbMipImprovingSolution += lambda event: follow(
            event.data_out.mip_dual_bound, np.array(event.data_out.mip_solution)
        )
        model.cbMipInterrupt += lambda event: follow(event.data_out.mip_dual_bound, None)
    with suppress(OutOfTime):
        model = run(model, has_far_limits(stage), limits)
    info = model.getInfo()
    found = info.primal_solution_status == _FEASIBLE
    solution = np.array(model.getSolution().col_value)
    bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -np.inf
    return bound, solution if found else np.full(len(stage.cost), np.nan)


def optimum(stage: Stage, limits: Limits = NO_LIMITS) -> tuple[float, Array]:
    model = run(load(stage, presolve="on"), has_far_limits(stage), limits)
    return model.getObjectiveValue() + stage.constant, np.array(model.getSolution().col_value)


def _why_unsolvable(model: Any) -> Unsolvable:
    """With no costs nothing is unbounded, so whether that has a solution tells the two apart."""
    if (
        model.getModelStatus() == _Status.kInfeasible
        and model.getOptionValue("presolve")[1] == "off"
    ):
        return Infeasible("The problem is infeasible.")
    program, trial = model.getLp(), highspy.Highs()
    program.col_cost_ = np.zeros(program.num_col_)
    trial.passOptions(model.getOptions())
    trial.passModel(program)
    trial.run()
    if trial.getModelStatus() == _Status.kOptimal:
        return Unbounded("The problem is unbounded.")
    return Infeasible("The problem is infeasible.")


def stated(model: Any) -> Stage:
    """What a HiGHS model holds now."""
    model.ensureColwise()
    lp = model.getLp()
    cells = lp.a_matrix_
    matrix = sparse.csc_array(
        (cells.value_, cells.index_, cells.start_), (lp.num_row_, lp.num_col_)
    )
    return Stage.of(
        ("",) * lp.num_col_,
        lp.col_cost_,
        ("",) * lp.num_row_,
        matrix,
        row_lower=lp.row_lower_,
        row_upper=lp.row_upper_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
    )
