"""Reading the matrices off a cvxpy model, where it is linear in its decisions and its data.

cvxpy reduces piecewise-linear atoms to a linear program. Moving one random value at a time shows
which numbers of that program depend on it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import warn
from ...sampling.distributions.distribution import Distribution
from ..convex import ConvexModel, entry_names, flattened, restated, split, twin
from ..linear import LinearModel
from ..stage import Entry, Kind, Sparse, Stage, entry
from .data_terms import NOISE, TAIL, bent_terms, crossed_bend, middle_and_steps, trial_scenarios


@dataclass(frozen=True, eq=False)
class _Program:
    """min cost·v + constant, with matrix v ≤ rhs, or = rhs in the first `equalities` rows."""

    cost: Array
    constant: float
    matrix: Sparse
    rhs: Array
    equalities: int
    lower: Array
    upper: Array
    integer: Array

    @property
    def row_lower(self) -> Array:
        return np.where(np.arange(len(self.rhs)) < self.equalities, self.rhs, -np.inf)

    @property
    def numbers(self) -> Sparse:
        """Everything that can move, as one matrix: costs on top, right-hand sides at the right."""
        top = sparse.csr_array(np.append(self.cost, self.constant)[None])
        return sparse.vstack(
            [top, sparse.hstack([self.matrix, sparse.csr_array(self.rhs[:, None])])], format="csr"
        )


class _Compiler:
    """Compiles a private copy of a problem, and finds the columns of the decisions in it."""

    def __init__(self, problem: Any, decisions: Sequence[Any], random: Sequence[Any]) -> None:
        own = [twin(leaf) for leaf in decisions]
        self.random = [twin(leaf) for leaf in random]
        leaves = dict(zip(map(id, [*decisions, *random]), [*own, *self.random], strict=True))
        cost, constraints = restated(problem, leaves)
        self.marker = cp.Parameter(sum(leaf.size for leaf in own))
        self.problem = cp.Problem(cp.Minimize(cost + self.marker @ flattened(own)), constraints)

    def at(self, scenario: Array, marked: bool = False) -> _Program:
        for leaf, value in zip(self.random, split(self.random, scenario), strict=False):
            leaf.value = value
        self.marker.value = np.arange(1.0, self.marker.size + 1) * marked
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Not being DPP only slows this down.
            compiled: Any = self.problem.get_problem_data(cp.SCIPY)
        data, _, inverse = compiled
        n = len(data["c"])
        blocks = [(data[m], data[v]) for m, v in (("A", "b"), ("G", "h")) if data[m] is not None]
        lower = (
            np.full(n, -np.inf) if data.get("lower_bounds") is None else data["lower_bounds"].copy()
        )
        upper = (
            np.full(n, np.inf) if data.get("upper_bounds") is None else data["upper_bounds"].copy()
        )
        binary = np.isin(np.arange(n), data["bool_vars_idx"])
        return _Program(
            cost=data["c"].copy(),
            constant=float(inverse[-1]["offset"]),
            matrix=sparse.csr_array(
                sparse.vstack([sparse.csr_array((0, n)), *(m for m, _ in blocks)])
            ),
            rhs=np.concatenate([np.empty(0), *(v for _, v in blocks)]),
            equalities=0 if data["A"] is None else data["A"].shape[0],
            lower=np.where(binary, np.maximum(lower, 0), lower),
            upper=np.where(binary, np.minimum(upper, 1), upper),
            integer=binary | np.isin(np.arange(n), data["int_vars_idx"]),
        )

    def decision_columns(self, scenario: Array) -> Array | None:
        """`None` if cvxpy has merged entries, as it does for a symmetric matrix."""
        marks = np.rint(self.at(scenario, marked=True).cost - self.at(scenario).cost)
        columns = np.flatnonzero(marks)
        columns = columns[np.argsort(marks[columns])]
        return (
            columns if np.array_equal(marks[columns], np.arange(1, self.marker.size + 1)) else None
        )


def linear_first_stage(problem: Any, decisions: Sequence[Any]) -> Stage | None:
    """The first stage as it stands, if it needs no variables beyond the user's own."""
    if not problem.is_lp():
        return None
    compiler = _Compiler(problem, decisions, ())
    program, columns = compiler.at(np.empty(0)), compiler.decision_columns(np.empty(0))
    if columns is None or len(columns) != len(program.cost):
        return None
    return Stage.of(
        [name for leaf in decisions for name in entry_names(leaf)],
        program.cost[columns],
        [f"first-stage constraint {row + 1}" for row in range(len(program.rhs))],
        program.matrix[:, columns],
        row_lower=program.row_lower,
        row_upper=program.rhs,
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        constant=program.constant,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _LinearInItsRange(LinearModel):
    """The data bend this model, but only where its distribution does not reach."""

    source: ConvexModel

    def with_distribution(self, distribution: Distribution) -> Any:
        convex = self.source.with_distribution(distribution)
        return replace(linear_model(convex) or convex, name=self.name, notes=self.notes)

    def checked_scenarios(self, scenarios: ArrayLike) -> Array:
        rows = super().checked_scenarios(scenarios)
        # cvxpy evaluates one scenario at a time, so a large set is judged by its extremes.
        outermost = np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])
        judged = np.vstack([rows[outermost], rows[:256]])
        if (term := crossed_bend(self.source, bent_terms(self.source), judged)) is not None:
            note = (
                f"A scenario lies beyond the bend in {str(term)[:80]}, so its cost comes out "
                "wrong: give the model a distribution that reaches that far."
            )
            warn([note])
        return rows


def linear_model(model: ConvexModel) -> LinearModel | None:
    """The same model with its matrices, or `None` if it is not linear."""
    if model.linear_first is None or not model.second.is_lp():
        return None
    compiler = _Compiler(model.second, model.decisions, model.parameters)
    try:
        found = _probe(compiler, model)
    except (ValueError, cp.SolverError):
        return None  # A value outside a Parameter's domain; evaluating it will say so.
    if found is None:
        return None
    program, decided, slopes = found
    fields: dict[str, Any] = {
        "name": model.name,
        "distribution": model.distribution,
        "maximise": model.maximise,
        "stages": (model.linear_first, _second_stage(program, decided, slopes)),
    }
    if not (terms := bent_terms(model)):
        return LinearModel(**fields)
    if crossed_bend(model, terms, trial_scenarios(model.distribution)) is None:
        return _LinearInItsRange(**fields, source=model)
    return None


def _probe(compiler: _Compiler, model: ConvexModel) -> tuple[_Program, Array, list[Sparse]] | None:
    """The program at ξ = 0, the decisions' columns, and the slope of its numbers in each variable."""
    d = model.distribution.dimension
    middle, steps = middle_and_steps(model.distribution)
    base, decided = compiler.at(middle), compiler.decision_columns(middle)
    if decided is None:
        return None
    slopes, origin = [], base.numbers
    scale = 1 + abs(origin).max()
    for index, (value, step) in enumerate(zip(middle, steps, strict=True)):
        moved = middle.copy()
        moved[index] += step
        slope = (compiler.at(moved).numbers - base.numbers) / step
        slope.data[np.abs(slope.data * step) < 1e-14 * scale] = 0
        slope.eliminate_zeros()
        slopes.append(slope)
        origin = origin - value * slope
    # Linear in the data only if those slopes predict the far corners and scenarios in between.
    unit = np.vstack(
        [np.full((2, d), [[TAIL], [1 - TAIL]]), np.random.default_rng(0).random((6, d))]
    )
    for scenario in model.distribution.from_unit(unit):
        program = compiler.at(scenario)
        miss = program.numbers - sum((v * s for v, s in zip(scenario, slopes, strict=True)), origin)
        same_bounds = np.array_equal(program.lower, base.lower) and np.array_equal(
            program.upper, base.upper
        )
        if not same_bounds or abs(miss).max() > NOISE * (scale + abs(program.numbers).max()):
            return None
    origin.data[np.abs(origin.data) < 1e-14 * scale] = 0
    top = origin[[0]].toarray()[0]
    at_zero = replace(
        base,
        cost=top[:-1],
        constant=top[-1],
        matrix=origin[1:, :-1],
        rhs=origin[1:, [-1]].toarray()[:, 0],
    )
    return at_zero, decided, slopes


def _second_stage(program: _Program, decided: Array, slopes: list[Sparse]) -> Stage:
    """Terms of the second objective in x alone pass through one more column, `direct`, and a row."""
    m, n = program.matrix.shape
    own = np.setdiff1d(np.arange(n), decided)
    position = np.empty(n, dtype=int)
    position[own], position[decided] = np.arange(len(own)), np.arange(len(decided))
    is_decision, random = np.isin(np.arange(n), decided), list[Entry]()
    for variable, slope in enumerate(slopes):
        moved = slope.tocoo()
        for i, j, factor in zip(moved.row - 1, moved.col, moved.data, strict=True):
            if j == n:
                kind, column = Kind.CONSTANT if i < 0 else Kind.RHS, 0
            elif is_decision[j]:
                kind, column, i = Kind.LINK, position[j], m if i < 0 else i
            else:
                kind, column = Kind.COST if i < 0 else Kind.MATRIX, position[j]
            random.append(entry(kind, variable, row=max(i, 0), column=int(column), factor=factor))
    stage = Stage.of(
        [f"y{index + 1}" for index in range(len(own))],
        program.cost[own],
        [f"second-stage constraint {row + 1}" for row in range(m)],
        program.matrix[:, own],
        link=program.matrix[:, decided],
        row_lower=program.row_lower,
        row_upper=program.rhs,
        lower=program.lower[own],
        upper=program.upper[own],
        integer=program.integer[own],
        random=random,
        constant=program.constant,
    )
    if len(own) and not program.cost[decided].any() and not (stage.random["row"] == m).any():
        return stage
    stage = stage.with_columns(["direct"], 1, -np.inf, np.inf)
    return stage.with_rows(
        ["direct"], -np.eye(1, len(own) + 1, len(own)), 0, 0, program.cost[None, decided]
    )
