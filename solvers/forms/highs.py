"""Calling HiGHS. cvxpy rebuilds its model on each solve, so loops keep one of these instead."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...core.errors import Infeasible, SolverError, Unbounded
from ...models.stage import Sparse, Stage
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from ..tolerances import ROUNDING

_Status = highspy.HighsModelStatus
_NO_OPTIMUM = (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible)
# The dual simplex method, the primal one, which can find a ray that the dual one misses, and the
# interior-point method. Each is an option, its value for that attempt, and its usual value.
_COLD_STARTS = ("simplex_strategy", 1, 1), ("simplex_strategy", 4, 1), ("solver", "ipm", "choose")
FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
#: For a model that is solved again and again. Presolve would lose its basis, steepest-edge weights
#: cost more than they save after a change, and its answers are not all checked for lost entries.
REPEATED = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "small_matrix_value": ROUNDING,
}


def load(stage: Stage, **options: Any) -> Any:
    """The stage's own columns and rows, with no regard to its link or its random entries."""
    model = highspy.Highs()
    matrix: Sparse = sparse.csc_array(stage.matrix)
    # `threads` stays unset: HiGHS refuses a count other than the one its scheduler started with.
    for name, value in ({"output_flag": False, "large_matrix_value": np.inf} | options).items():
        model.setOptionValue(name, value)
    sizes = len(stage.cost), len(stage.row_lower), matrix.nnz
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    vectors = stage.cost, stage.lower, stage.upper, stage.row_lower, stage.row_upper
    entries = matrix.indptr, matrix.indices, matrix.data
    require(model.passModel(*sizes, *form, *vectors, *entries, stage.integer.astype(np.int32)))
    return model


def require(status: Any) -> None:
    """A model or a change that HiGHS refuses is left out, and the rest would count as solved."""
    if int(status) < 0:
        raise SolverError(
            "HiGHS refused the program with the status 'Error': some of its numbers are too large "
            "beside the others."
        )


def run(model: Any, limits: Limits = NO_LIMITS, *, integer: bool = False) -> None:
    """Solve to optimality, or raise why not."""
    status = _status(model, limits, integer)
    # A warm start can go wrong on badly scaled data, so a verdict needs a cold one.
    for option, value, usual in () if integer else _COLD_STARTS:
        if status in (_Status.kOptimal, _Status.kModelEmpty):
            return
        model.clearSolver()
        model.setOptionValue(option, value)
        status = _status(model, limits, integer)
        model.setOptionValue(option, usual)
        if status in _NO_OPTIMUM:
            break
    if status in _NO_OPTIMUM:
        certain = status == _Status.kInfeasible and (
            integer or model.getOptionValue("presolve")[1] == "off"
        )
        if certain or not _is_feasible(model, limits, integer):
            raise Infeasible("The problem is infeasible.")
        raise Unbounded("The problem is unbounded.")
    # HiGHS withholds "optimal" when huge numbers blur its two objectives, though both sides hold.
    info = model.getInfo()
    holds = info.primal_solution_status == info.dual_solution_status == FEASIBLE
    if status not in (_Status.kOptimal, _Status.kModelEmpty) and not holds:
        raise SolverError(f"HiGHS stopped with the status '{model.modelStatusToString(status)}'.")


def _status(model: Any, limits: Limits, integer: bool) -> Any:
    if limits.deadline < np.inf:
        # The clock of a linear program goes on from run to run, and that of a search restarts.
        model.setOptionValue(
            "time_limit", limits.remaining + (0 if integer else model.getRunTime())
        )
    model.run()
    if (status := model.getModelStatus()) == _Status.kTimeLimit:
        raise OutOfTime
    return status


def _is_feasible(model: Any, limits: Limits, integer: bool) -> bool:
    """With no costs nothing is unbounded, so this tells an infeasible program from such a one."""
    program, trial = model.getLp(), highspy.Highs()
    program.col_cost_ = np.zeros(program.num_col_)
    trial.passOptions(model.getOptions())
    trial.passModel(program)
    return _status(trial, limits, integer) == _Status.kOptimal


def stated(model: Any) -> Stage:
    """What a HiGHS model holds now."""
    model.ensureColwise()
    lp = model.getLp()
    cells, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    return Stage.of(
        ("",) * lp.num_col_,
        lp.col_cost_,
        ("",) * lp.num_row_,
        sparse.csc_array((cells.value_, cells.index_, cells.start_), shape),
        row_lower=lp.row_lower_,
        row_upper=lp.row_upper_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
    )
