"""The problem of one node of the policy graph: its stage, and cuts in place of the future cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import Unsolvable
from ...models.stage import Stage, selection
from ..batch.evaluator import StageEvaluator, subgradients
from ..forms.program import Evaluator
from ..tolerances import HUGE_BOUND
from .cuts import Cuts
from .stage_data import StageData
from .stage_solver import StageSolver

# A new cut invalidates all stored bases, so for fewer solves than this none are stored.
_FEW_SOLVES = 200
_MOST_REMEMBERED = 2**14
#: A state this large, once scaled, is probably at a bound that was not meant to bind.
HUGE_STATE = HUGE_BOUND / 10


@dataclass(frozen=True, eq=False)
class Tangents:
    """A stage's value at some states, in each of some scenarios, and its slopes in the state."""

    #: (states, scenarios)
    values: Array
    #: (states, scenarios, linked columns)
    slopes: Array
    #: The duals of the stage's own cuts that `cuts` lists: (states, scenarios, cuts).
    multipliers: Array
    cuts: Array
    #: The part of each value that these duals do not account for.
    strengthening: Array | float = 0.0

    @classmethod
    def of(cls, evaluator: Evaluator, states: Array, scenarios: Array, linked: Array) -> "Tangents":
        """Without multipliers. An error's scenario counts through those of all the states."""
        found = []
        for k, state in enumerate(states):
            with rows_of_batch(k * len(scenarios) + np.arange(len(scenarios))):
                found.append(evaluator.with_slopes(state, scenarios))
        values, slopes = map(np.array, zip(*found, strict=True))
        return cls(values, slopes[..., linked], np.empty((*values.shape, 0)), linked[:0])


class StageProblem:
    """For a linear stage. `state` has the columns that the next stage depends on."""

    #: Whether a lower bound may stand for the value of an integer program that is hard.
    bound_only = False

    def __init__(self, stage: Stage, state: Array) -> None:
        self.stage, self.state = stage, state
        self._cuts = Cuts.none(len(state))
        #: What suits the present cuts alone, and the solvers, which last.
        self._built: dict[Any, Any] = {}
        self._solvers: dict[Any, Any] = {}
        #: By state and noise: the solutions and values from a pass over the whole tree.
        self._remembered: dict[bytes, Array] = {}
        #: What depends on the stage alone, and is shared with all copies.
        self._shared: dict[Any, Any] = {}
        self._inputs: tuple[Array, Array] | None = None
        self._bases_repeat = not stage.integer.any()

    def __getstate__(self) -> dict[str, Any]:
        fresh = {"_built": {}, "_solvers": {}, "_remembered": dict(self._remembered)}
        return vars(self) | fresh

    def __copy__(self) -> "StageProblem":
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__())
        return other

    @property
    def cuts(self) -> Cuts:
        return self._cuts

    @property
    def relaxed(self) -> "StageProblem":
        """The same without integers, which is the one that has duals."""
        return self

    def update(self, cuts: Cuts) -> bool:
        """Take these cuts, which start with the present ones. True if they are not the same."""
        if changed := cuts is not self._cuts:
            self._cuts, self._built, self._remembered = cuts, {}, {}
        return changed

    @property
    def has_optimality_cut(self) -> bool:
        """Only then is its value a lower bound on the whole remaining cost."""
        return not self._cuts.feasibility.all()

    def future_cost(self, x: Array) -> float:
        """θ at the decision x."""
        return float(self._cuts.future_cost(x[self.state])) if self.has_optimality_cut else 0.0

    def cuts_off(self, x: Array) -> bool:
        """Whether x violates a feasibility cut."""
        return self._cuts.rule_out(x[self.state])

    def evaluator(
        self, *, per_row: bool = False, radius: float = np.inf, count: float = np.inf
    ) -> StageEvaluator:
        """An evaluator suited to about `count` solves, with the state in a box of this radius."""
        if radius not in self._built:
            self._built[radius] = self.with_cuts(radius)
        reuse = count > _FEW_SOLVES or not self.cuts
        if (key := (per_row, radius, reuse)) not in self._built:
            self._built[key] = StageEvaluator(self._built[radius], per_row=per_row, reuse=reuse)
        return self._built[key]

    def _solver(self, radius: float = np.inf) -> Any:
        if (key := (radius, self.has_optimality_cut)) not in self._solvers:
            # The radius only grows, and a cut is never taken back.
            kept = np.inf, self.has_optimality_cut
            self._solvers = {old: own for old, own in self._solvers.items() if old == kept}
            self._solvers[key] = self._new_solver(key)
        return self._solvers[key]

    def _new_solver(self, key: tuple[float, bool]) -> StageSolver:
        """`key` has the box's radius, and whether there is an optimality cut."""
        if key not in self._shared:
            self._shared[key] = self._with_future(key[0])
        if "data" not in self._shared:
            self._shared["data"] = StageData(self.stage)
        return StageSolver(self._shared[key], self._shared["data"], self.state, self.bound_only)

    @contextmanager
    def _solving(self) -> Iterator[None]:
        """An interrupt can leave a solver half changed, so the next solve gets new ones."""
        try:
            yield
        except Unsolvable:
            raise
        except BaseException:
            self._built, self._solvers = {}, {}
            raise

    def _stores_bases(self, count: float) -> bool:
        """Whether so many solves are quicker by stored bases than by the simplex method alone."""
        return count > _FEW_SOLVES and self._bases_repeat

    def _learn_from(self, evaluator: StageEvaluator) -> None:
        """More cuts bring more bases, so once most are new they stay so."""
        self._bases_repeat = not self.cuts or evaluator.reuses_bases

    def tangents(self, states: Array, scenarios: Array, error: float = 0.0) -> Tangents:
        """At each state in each scenario. They may lie about `error` below the true values.

        The scenario of an `Unsolvable` counts through those of all the states.
        """
        with self._solving():
            return self._tangents(states, scenarios, error)

    def _tangents(self, states: Array, scenarios: Array, error: float) -> Tangents:
        shape, height = (len(states), len(scenarios), -1), len(self.stage.rows)
        if not self._stores_bases(len(scenarios)):
            solver = self._solver()
            found = solver.solve(
                self.cuts, solver.data.programs(states[:, None], scenarios), error=error
            )
            values, duals = found.values.reshape(shape[:2]), found.duals.reshape(shape)
            return Tangents(
                values, solver.data.slopes(duals, scenarios), duals[..., height:], found.held
            )
        evaluator, parts = self.evaluator(), []
        for k, state in enumerate(states):
            with rows_of_batch(k * len(scenarios) + np.arange(len(scenarios))):
                own = evaluator.evaluate(state, scenarios, duals=True)
            slopes = subgradients(evaluator.stage, own.duals, scenarios)[:, self.stage.linked]
            parts.append((own.values, slopes, own.duals[:, height:]))
        self._learn_from(evaluator)
        values, slopes, multipliers = map(np.array, zip(*parts, strict=True))
        return Tangents(values, slopes, multipliers, np.arange(len(self.cuts)))

    def solved(self, states: Array, scenarios: Array, radius: float, remember: bool) -> Array:
        """For each row: the decisions, the future cost and the value. Shape (rows, columns + 2).

        Decisions can tie under the cuts and still differ in their true cost. So with `remember` the
        solutions are kept until the cuts change, and the policy repeats those that were evaluated.
        """
        look_up = remember or self._remembered or len(states) <= _FEW_SOLVES
        if len(states) > _MOST_REMEMBERED or not look_up:
            with self._solving():
                return self._solved(states, scenarios, radius)
        if self._inputs is None:
            self._inputs = self.stage.linked, self.stage.variables(scenarios.shape[1])
        linked, used = self._inputs
        keys = _keys(states[:, linked], scenarios[:, used])
        remembered = self._remembered if radius == np.inf else {}
        new = {key: row for row, key in enumerate(keys) if key not in remembered}
        if not remember or len(remembered) > _MOST_REMEMBERED:
            remembered = {key: remembered[key] for key in keys if key not in new}
        if rows := list(new.values()):
            with rows_of_batch(np.array(rows)), self._solving():
                found = self._solved(states[rows], scenarios[rows], radius)
            remembered.update(zip(new, found, strict=True))
        return np.array([remembered[key] for key in keys])

    def evaluated(self) -> list[Array]:
        """The remembered solutions: the linked state, the noise used, and then what `solved` gives."""
        return [np.append(np.frombuffer(key), found) for key, found in self._remembered.items()]

    def remember(self, inputs: Array, solutions: Array) -> None:
        """Repeat these solutions until the cuts change. The rows are those of `evaluated`, in two."""
        keys = _keys(*np.hsplit(inputs, [len(self.stage.linked)]))
        self._remembered = dict(zip(keys, solutions, strict=True))

    def forget(self) -> None:
        self._remembered = {}

    def _solved(self, states: Array, scenarios: Array, radius: float) -> Array:
        self._built["solves"] = count = self._built.get("solves", 0) + len(states)
        # Where the states differ too, fewer programs share a basis.
        if self._stores_bases(count / 2):
            evaluator = self.evaluator(per_row=True, radius=radius)
            found = evaluator.evaluate(states, scenarios, solutions=True)
            self._learn_from(evaluator)
        else:
            solver = self._solver(radius)
            found = solver.solve(self.cuts, solver.data.programs(states, scenarios), solutions=True)
        return np.column_stack([found.solutions, found.values])

    def _with_future(self, radius: float) -> Stage:
        """The stage with a last column θ for the future cost, which is 0 until there is a cut on it.

        The box replaces only huge or infinite bounds.
        """
        lower, upper = self.stage.lower.copy(), self.stage.upper.copy()
        below = self.state[np.abs(lower[self.state]) >= HUGE_STATE]
        above = self.state[np.abs(upper[self.state]) >= HUGE_STATE]
        lower[below] = np.maximum(lower[below], np.minimum(upper[below], 0) - radius)
        upper[above] = np.minimum(upper[above], np.maximum(lower[above], 0) + radius)
        limit = np.inf if self.has_optimality_cut else 0
        stage = replace(self.stage, lower=lower, upper=upper)
        return stage.with_columns(["future"], 1, -limit, limit)

    def with_cuts(self, radius: float = np.inf) -> Stage:
        """The stage with the column θ, and a row for each cut."""
        stage, cuts = self._with_future(radius), self.cuts
        if not cuts:
            return stage
        columns = selection(np.append(self.state, len(self.stage.cost)), len(stage.cost))
        rows = np.column_stack([-cuts.slopes, ~cuts.feasibility]) @ columns
        return stage.with_rows(["cut"] * len(cuts), rows, cuts.intercepts, np.inf)


def _keys(states: Array, noise: Array) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([states.round(9), noise]) + 0.0]


@contextmanager
def rows_of_batch(rows: Array) -> Iterator[None]:
    """Renumber an error's scenario, from its position in `rows` to its row in the whole batch."""
    try:
        yield
    except Unsolvable as error:
        error.scenario = int(rows[error.scenario])
        raise
