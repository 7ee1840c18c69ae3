"""Solving a conic program with Clarabel: scale, solve, check in the user's units, and repair."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...core.errors import Infeasible, SolverError, Unbounded, Unsolvable
from ...core.progress import checkpoint
from ...models.stage import Sparse
from ..execution.limits import NO_LIMITS, Limits, OutOfTime
from .cones import AT_MOST, CONIC
from .stacking import Conic

#: The error, as a share of the objective, up to which an answer counts as the optimum.
ACCURATE = 1e-7
#: Beyond this there is no answer at all.
USABLE = 1e-3
_PASSES = 7
_NO_OPTIMUM = "Clarabel could not reach an optimum: bound any variable that can grow for ever."
_WIDER, _DEAREST = 2.0**20, 2.0**14
# Below these shares of a typical cost, an objective may be 0, and is 0 as far as can be told.
_SMALL, _NOTHING = 1e-9, 1e-22


@dataclass(frozen=True, eq=False)
class Answer:
    """In the user's units. `errors` has each block's, as a share of its objective."""

    v: Array
    multipliers: Array
    errors: Array
    #: How far each block's objective may lie from its optimum.
    gaps: Array


@dataclass(frozen=True, eq=False)
class Scaled:
    """The program in the step from `centre`, which is measured in the units `columns`."""

    conic: Conic
    centre: Array
    columns: Array
    #: The unit of each row, and of each block's cost.
    rows: Array
    costs: Array
    #: To the scaled rows, whose second-order cones are no longer rotated.
    scaling: Sparse

    @classmethod
    def of(cls, conic: Conic, centre: Array, columns: Array, costs: Array) -> "Scaled":
        cones, matrix, rhs = conic.cones, conic.matrix, conic.rhs
        left, magnitudes = rhs - matrix @ centre, abs(matrix)
        # With its right-hand side counted in, a slack limit becomes a harmless row.
        reach = np.maximum(magnitudes @ columns, np.abs(left))
        rows = cones.units(np.where(cones.kinds == CONIC, reach + np.abs(left), reach))
        scaling, stretch = cones.scaling(rows), sparse.diags_array(columns)
        money = columns / costs[conic.column_blocks]
        scaled = replace(
            conic,
            quadratic=sparse.diags_array(money) @ conic.quadratic @ stretch,
            cost=money * (conic.cost + conic.quadratic @ centre),
            matrix=scaling @ matrix @ stretch,
            rhs=scaling @ left,
        )
        return cls(scaled, centre, columns, rows, costs, scaling)

    def multipliers(self, scaled: Array) -> Array:
        return self.scaling.T @ (scaled * self.costs[self.conic.row_blocks])


Units = tuple[Array, Array, Array]


def optimum(conic: Conic, limits: Limits = NO_LIMITS) -> Answer:
    """Integrality is ignored. `Infeasible` and `Unbounded` carry Clarabel's `certificate`."""
    best: Answer | None = None
    failures: list[Unsolvable] = []
    guesses = _guesses(conic)
    units, enough = next(guesses), max(ACCURATE, limits.tolerance)
    for attempt in range(_PASSES):
        scaled = Scaled.of(conic, *units)
        try:
            check = _Check(conic, scaled, *_clarabel(scaled.conic, limits, careful=attempt > 0))
        except Unsolvable as failure:
            failures.append(failure)
            if (units := next(guesses, None)) is None:
                break
            continue
        best = check.answer if best is None else _better(conic, best, check.answer)
        if best.errors.max() <= enough and (check.settled or attempt >= 2):
            return best
        units = check.better_units()
    verdicts = [failure for failure in failures if isinstance(failure, Infeasible | Unbounded)]
    if best is None or best.errors.max() > (100 * ACCURATE if verdicts else USABLE):
        raise [*verdicts, *failures, SolverError(_NO_OPTIMUM)][0]
    return best


def _guesses(conic: Conic) -> Iterator[Units]:
    """A false verdict of "infeasible" or "unbounded" comes from units that are too small."""
    origin, sizes, money = np.zeros(len(conic.cost)), conic.sizes, conic.cost_sizes
    # A huge penalty is at first taken to be one that is never paid.
    allowed = _DEAREST * money[conic.column_blocks]
    linear, curved = np.abs(conic.cost) * sizes, conic.quadratic.diagonal() * sizes**2
    excess = np.maximum(1, np.maximum(linear / allowed, np.sqrt(curved / allowed)))
    yield origin, sizes / excess, money / conic.shares
    if excess.max(initial=1) > 1:
        money = np.maximum(money, conic.by_column(linear + curved) / _DEAREST)
        yield origin, sizes, money / conic.shares
    yield origin, sizes * _WIDER, money / conic.shares * _WIDER


def _better(conic: Conic, old: Answer, new: Answer) -> Answer:
    both = np.maximum(new.errors, old.errors) <= ACCURATE
    gained = np.where(both, new.gaps < old.gaps, new.errors < old.errors)
    return Answer(
        np.where(gained[conic.column_blocks], new.v, old.v),
        np.where(gained[conic.row_blocks], new.multipliers, old.multipliers),
        np.where(gained, new.errors, old.errors),
        np.where(gained, new.gaps, old.gaps),
    )


class _Check:
    """The conditions of optimality, each against the size of its own terms at the solution."""

    def __init__(
        self, conic: Conic, scaled: Scaled, step: Array, slack: Array, dual: Array
    ) -> None:
        self.conic, inner = conic, scaled.conic
        self.v = v = scaled.centre + scaled.columns * step
        z, magnitudes = scaled.multipliers(dual), abs(conic.matrix)
        curved = abs(conic.quadratic) @ np.abs(v)
        self.prices = np.abs(conic.cost) + curved + magnitudes.T @ np.abs(z)
        net = np.abs(conic.objectives(v) - conic.constants)
        gross = conic.by_column(np.abs(v) * (np.abs(conic.cost) + curved / 2))
        money = np.maximum(np.minimum(net, np.abs(conic.objectives(v))), gross / 100)
        # An objective of 0 is measured against the other blocks', or else against rounding.
        self.money = np.maximum(
            money, np.maximum(np.median(money) / 100, _NOTHING * conic.cost_sizes)
        )
        money = np.maximum(self.money, _SMALL * conic.cost_sizes)

        left = inner.rhs - inner.matrix @ step
        missed = np.where(conic.cones.kinds == AT_MOST, np.maximum(-left, 0), np.abs(left - slack))
        unpriced = np.abs(conic.cost + conic.quadratic @ v + conic.matrix.T @ z)
        loose = np.abs(conic.by_row(dual * left)) + conic.by_row(np.abs(dual) * missed)
        gaps = scaled.costs * loose + conic.by_column(unpriced * np.abs(v - scaled.centre))

        self.settled = ((money == self.money) | (gaps <= ACCURATE * self.money)).all()
        errors = gaps / money
        terms = conic.cones.units(magnitudes @ (np.abs(v) + conic.sizes / 100) + np.abs(conic.rhs))
        np.maximum.at(errors, conic.row_blocks, missed * scaled.rows / terms / 10)
        # A column that is mispriced matters unless moving it all the way would gain nothing.
        gain = np.maximum(np.abs(v), conic.sizes) / money[conic.column_blocks]
        share = 0.1 / np.maximum(self.prices, 1e-300)
        np.maximum.at(errors, conic.column_blocks, unpriced * np.minimum(gain, share))
        self.answer = Answer(v, z, errors, gaps)

    def better_units(self) -> Units:
        """Centred on the solution, with no column's unit worth more than the whole objective."""
        money = np.maximum(self.money, self.answer.gaps)
        worth = money[self.conic.column_blocks] / np.maximum(self.prices, 1e-200)
        columns = np.minimum(np.maximum(np.abs(self.v), self.conic.sizes), worth)
        return self.v, columns, money / self.conic.shares


def _clarabel(conic: Conic, limits: Limits, careful: bool) -> tuple[Array, Array, Array]:
    """The solution, slacks and multipliers, however inaccurate."""
    library: Any = clarabel
    settings = library.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, limits.remaining
    # One large quadratic program is first tried the quick way, which nearly always passes the check.
    tight = careful or len(conic.constants) > 1 or len(conic.cost) < 2000 or bool(conic.cones.cones)
    settings.tol_feas = 1e-10 if tight else 1e-9
    settings.tol_gap_abs = 1e-10
    settings.tol_gap_rel = max(1e-10 if tight else 1e-8, limits.tolerance / 10)
    settings.iterative_refinement_enable = tight
    order, cones = conic.cones.for_clarabel()
    quadratic = sparse.triu(conic.quadratic, format="csc")
    matrix = sparse.csc_array(conic.matrix[order])
    solver = library.DefaultSolver(quadratic, conic.cost, matrix, conic.rhs[order], cones, settings)
    stopped: list[BaseException] = []

    def should_stop(_: Any) -> bool:
        try:
            checkpoint()
        except BaseException as reason:  # Clarabel would only print it.
            stopped.append(reason)
        return bool(stopped)

    solver.set_termination_callback(should_stop)
    solution = solver.solve()
    if stopped:
        raise stopped[0]
    status, back = str(solution.status), np.argsort(order)
    found = np.array(solution.x), np.array(solution.s)[back], np.array(solution.z)[back]
    if status == "MaxTime":
        raise OutOfTime
    if status.endswith("PrimalInfeasible"):
        raise _verdict(Infeasible("The problem is infeasible."), found[2], conic.rhs)
    if status.endswith("DualInfeasible"):
        raise _verdict(Unbounded("The problem is unbounded."), found[0], conic.cost)
    if not all(np.abs(part).max(initial=0) < 1e30 for part in found):
        raise SolverError(f"Clarabel stopped without an answer ({status}).")
    return found


def _verdict(error: Any, certificate: Array, gains: Array) -> Unsolvable:
    """It is not believed if it rests on entries that are mere rounding, times a huge number."""
    clear = np.abs(certificate) > 1e-7 * np.abs(certificate).max(initial=0)
    if gains[clear] @ certificate[clear] > gains @ certificate / 2:
        return SolverError(
            "Clarabel could not solve this problem: narrow the range of its numbers."
        )
    error.certificate = certificate
    return error
