"""A persistent HiGHS model. cvxpy rebuilds its model on each solve, so hot loops come here."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.stage import Stage

_Status = highspy.HighsModelStatus


class Unsolvable(InputError):
    """A linear program with no optimum. `scenario` is its row in the batch, where there is one."""

    word = "unsolvable"
    scenario = 0


class Infeasible(Unsolvable):
    word = "infeasible"


class Unbounded(Unsolvable):
    word = "unbounded"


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
        "presolve": "on" if integer else "off",
    }
    for name, value in (defaults | options).items():
        model.setOptionValue(name, value)
    model.passModel(program)
    return model


def run(model: Any) -> None:
    """Solve to optimality, or raise why not."""
    model.run()
    status = model.getModelStatus()
    if status == _Status.kOptimal:
        return
    # A warm start can go wrong on badly scaled data, so a verdict needs a cold one.
    for solver in ("simplex", "ipm"):
        model.clearSolver()
        model.setOptionValue("solver", solver)
        model.run()
        model.setOptionValue("solver", "choose")
        status = model.getModelStatus()
        if status == _Status.kOptimal:
            return
        if status == _Status.kInfeasible:
            raise Infeasible("The problem is infeasible.")
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise _why_unsolvable(model)
    raise Unsolvable(f"HiGHS stopped with the status '{model.modelStatusToString(status)}'.")


def _why_unsolvable(model: Any) -> Unsolvable:
    """With no costs nothing is unbounded, so whether that has a solution tells the two apart."""
    program, trial = model.getLp(), highspy.Highs()
    program.col_cost_ = np.zeros(program.num_col_)
    trial.setOptionValue("output_flag", False)
    trial.passModel(program)
    trial.run()
    if trial.getModelStatus() == _Status.kOptimal:
        return Unbounded("The problem is unbounded.")
    return Infeasible("The problem is infeasible.")


def optimum(stage: Stage) -> tuple[float, Array]:
    model = load(stage, presolve="on")
    run(model)
    return model.getObjectiveValue() + stage.constant, np.array(model.getSolution().col_value)


def use_one_thread() -> None:
    """Start this thread's scheduler with no helpers; later models take it as they find it."""
    load(Stage.of(["x"], 1), threads=1).run()
