"""The extensive forms, stated in cvxpy: the reference that every fast path is tested against."""

import warnings
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.settings import INFEASIBLE_OR_UNBOUNDED

from ..models.convex import ConvexModel, flattened, restated, split, twin
from ..models.linear import LinearModel
from ..sampling.arrays import Array
from ..sampling.errors import InputError, one_of
from ..sampling.progress import checkpoint
from .highs import Infeasible, Unbounded, Unsolvable
from .risk import NEUTRAL, Risk
from .stoppable import stoppable
from .tree import Outcomes, Tree, check_size, deterministic_equivalent, entry_count

_INFINITE = 1e20
MOST_CONVEX_SCENARIOS = 8192
# Beyond these sizes a solve may take over a second, which is too long to keep a cancel waiting.
_QUICK_ENTRIES = {"highs": 150_000, "other solver": 15_000, "integer": 1500}
_QUICK_CONVEX_SCENARIOS = 128


def installed_solvers() -> list[str]:
    return sorted(cp.installed_solvers())


def solve_tree(
    model: LinearModel,
    tree: Tree,
    solver: str | None = None,
    risk: Risk = NEUTRAL,
    x: Array | None = None,
) -> tuple[float, Array, Array]:
    """The optimal value, the first-stage decision and each scenario's later cost; x fixes the first."""
    counts = tree.node_counts.tolist()
    check_size(model, counts)
    kind = "highs" if str(solver or "HIGHS").upper() == "HIGHS" else "other solver"
    quick = entry_count(model, counts) <= _QUICK_ENTRIES["integer" if model.has_integers else kind]
    work = partial(_solve_tree, model, tree, solver, risk, x)
    return work() if quick else stoppable(work)


def _solve_tree(
    model: LinearModel, tree: Tree, solver: str | None, risk: Risk, x: Array | None
) -> tuple[float, Array, Array]:
    equivalent = deterministic_equivalent(model, tree)
    program, first = equivalent.program, model.stages[0]
    width = len(first.cost)
    lower, upper = program.lower.copy(), program.upper.copy()
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    if x is not None:
        lower[:width] = upper[:width] = x
        row_lower[: len(first.rows)], row_upper[: len(first.rows)] = -np.inf, np.inf
    if (lower > upper).any():
        raise Infeasible(
            "The problem is infeasible: a variable's lower bound exceeds its upper bound."
        )
    # Constants, not Parameters: compiling a large form with parameters exhausts memory.
    integer: Any = (np.flatnonzero(program.integer),) if program.integer.any() else False
    v = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
    equal = row_lower == row_upper
    constraints = []
    if equal.any():
        constraints.append(program.matrix[equal] @ v == row_lower[equal])
    for sign, bound in ((1, row_upper), (-1, -row_lower)):
        if (rows := ~equal & (bound < _INFINITE)).any():
            constraints.append(sign * program.matrix[rows] @ v <= bound[rows])
    cost = program.cost @ v + program.constant
    if risk.weight:
        later = equivalent.costs @ v + equivalent.constants
        cost = first.cost @ v[:width] + first.constant + _risk(later, tree.weights, risk)
    value = optimise(cp.Problem(cp.Minimize(cost), constraints), solver or "HIGHS")
    solution = np.asarray(v.value)
    solution = np.clip(np.where(program.integer, solution.round(), solution), lower, upper)
    return value, solution[:width], equivalent.costs @ solution + equivalent.constants


def solve_convex(
    model: ConvexModel, outcomes: Outcomes, solver: str | None = None, risk: Risk = NEUTRAL
) -> tuple[float, Array]:
    if len(outcomes.weights) > MOST_CONVEX_SCENARIOS:
        raise InputError(
            f"A model that is not linear is solved on at most {MOST_CONVEX_SCENARIOS:,} scenarios: "
            "sample fewer."
        )
    work = partial(_solve_convex, model, outcomes, solver, risk)
    return work() if len(outcomes.weights) <= _QUICK_CONVEX_SCENARIOS else stoppable(work)


def _solve_convex(
    model: ConvexModel, outcomes: Outcomes, solver: str | None, risk: Risk
) -> tuple[float, Array]:
    own = [twin(leaf) for leaf in model.decisions]
    shared = dict(zip(map(id, model.decisions), own, strict=True))
    first, constraints = restated(model.first, shared)
    later = []
    for scenario in outcomes.values:
        checkpoint()
        data = [cp.Constant(value) for value in checked_values(model, scenario)]
        cost, more = restated(
            model.second, shared | dict(zip(map(id, model.parameters), data, strict=True))
        )
        later.append(cp.reshape(cost, (1,), order="C"))
        constraints += more
    cost = first + _risk(cp.hstack(later), outcomes.weights, risk)
    value = optimise(cp.Problem(cp.Minimize(cost), constraints), solver)
    return value, np.asarray(flattened(own).value, dtype=float)


def checked_values(model: ConvexModel, scenario: Array) -> list[Array]:
    """A scenario as one value for each Parameter, inside the domain that convexity relied on."""
    values = split(model.parameters, scenario)
    for leaf, value in zip(model.parameters, values, strict=True):
        if not np.allclose(leaf.project(value), value, rtol=0, atol=1e-10):
            raise InputError(
                f"The distribution gives {leaf.name()} the value {value}, outside the domain "
                "that the Parameter declares: truncate the distribution."
            )
    return values


def _risk(costs: Any, weights: Array, risk: Risk) -> Any:
    if not risk.weight:
        return weights @ costs
    threshold = cp.Variable()
    tail = threshold + weights @ cp.pos(costs - threshold) / (1 - risk.level)
    return (1 - risk.weight) * (weights @ costs) + risk.weight * tail


def optimise(problem: Any, solver: str | None) -> float:
    """Solve, with every back end's outcome brought to a value or one of our errors."""
    checkpoint()
    if solver is not None:
        solver = one_of("cvxpy solver", str(solver).upper(), installed_solvers())
    elif not problem.is_mixed_integer():
        solver = "CLARABEL"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            problem.solve(solver=solver, **({"mip_rel_gap": 1e-8} if solver == "HIGHS" else {}))
    except (cp.SolverError, ValueError):
        kind = "this mixed-integer problem" if problem.is_mixed_integer() else "this problem"
        raise Unsolvable(
            f"{solver or 'No installed solver'} could not solve {kind}: choose another solver."
        ) from None
    status = str(problem.status)
    if status == INFEASIBLE_OR_UNBOUNDED:
        optimise(cp.Problem(cp.Minimize(0), problem.constraints), solver)
        status = cp.UNBOUNDED
    if status.startswith(cp.INFEASIBLE):
        raise Infeasible("The problem is infeasible: no decision suits every scenario.")
    if status.startswith(cp.UNBOUNDED):
        raise Unbounded("The problem is unbounded: some variable needs a bound.")
    if status != cp.OPTIMAL and not (status == cp.OPTIMAL_INACCURATE and solver == "CLARABEL"):
        raise Unsolvable(f"{solver} stopped short of an optimum ({status}): choose another solver.")
    return float(problem.value)


class ConvexEvaluator:
    """The second stage of a convex model, one scenario at a time, compiled once."""

    def __init__(self, model: ConvexModel) -> None:
        self.model = model
        # x is pinned by a constraint, whose dual is the subgradient. Its own domain would blur
        # that.
        own = [cp.Variable(leaf.shape) for leaf in model.decisions]
        self.random = [twin(leaf) for leaf in model.parameters]
        self.x = cp.Parameter(len(model.decision_names))
        for stand_ins in (
            own,
            [twin(leaf, integer=False, boolean=False) for leaf in model.decisions],
        ):
            leaves = map(id, [*model.decisions, *model.parameters])
            cost, constraints = restated(
                model.second, dict(zip(leaves, [*stand_ins, *self.random], strict=True))
            )
            self.pin = flattened(stand_ins) == self.x
            self.problem = cp.Problem(cp.Minimize(cost), [*constraints, self.pin])
            if self.problem.is_dcp():
                break

    def values(self, x: Array, scenarios: Array) -> Array:
        return self.with_slopes(x, scenarios)[0]

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        values, slopes = np.empty(len(scenarios)), np.full((len(scenarios), len(x)), np.nan)
        self.x.value = x
        for row, scenario in enumerate(scenarios):
            for leaf, value in zip(self.random, checked_values(self.model, scenario), strict=True):
                leaf.value = value
            try:
                values[row] = optimise(self.problem, None)
            except Unsolvable as error:
                error.scenario = row
                raise
            if self.pin.dual_value is not None:
                slopes[row] = -np.asarray(self.pin.dual_value)
        return values, slopes
