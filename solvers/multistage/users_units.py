"""A policy's stage problems, asked and answered in the user's units.

A stage problem works in scaled units, on innovations, with lags in its state and at a node of the
policy graph. The user has decisions and observed values, from which all those follow. Costs here
are minimised, whatever the model's sense.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, describe, listing, whole
from ..batch.evaluator import subgradients
from .policy import CutPolicy, stage_problem
from .stage_problem import rows_of_batch


@dataclass(frozen=True, eq=False)
class StageInputs:
    """What stage t's problem is solved at, in the program's terms. Each has a row for each case."""

    states: Array
    noise: Array
    nodes: Array


def decision_units(policy: CutPolicy, t: int) -> Array:
    """Of stage t's own columns, and then of the older ones that it passes on. Stage −1 has none."""
    return policy.program.units[policy.origins[t]] if t >= 0 else np.empty(0)


def scaled_inputs(
    policy: CutPolicy, t: int, states: Array, values: Array, known: Array | None = None
) -> StageInputs:
    """From the decisions before stage t and whole scenarios. `known` masks the values given."""
    whole("t", t, 0, policy.stages - 1)
    units, count = decision_units(policy, t - 1), len(policy.model.names)
    states, values = np.asarray(states, dtype=float), np.asarray(values, dtype=float)
    if states.shape[1:] != units.shape or values.shape != (len(states), count):
        raise InputError(
            f"Stage {t} needs states of {len(units)} values and as many scenarios of {count}, one "
            f"a row, not the shapes {states.shape} and {values.shape}."
        )
    scaled = np.zeros((len(states), len(policy.problems[t - 1][0].stage.columns) if t else 0))
    scaled[:, : len(units)] = states / units
    if t and len(lags := policy.lags.weights(t - 1)):
        scaled[:, -len(lags) :] = (values - policy.lags.centre) @ lags.T
    # A value of another stage may be a placeholder, which no residual leads to.
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = policy.process.innovations(values)
    if len(broken := np.argwhere(~np.isfinite(noise) & (policy.program.revealed == t))):
        row, j = broken[0]
        raise InputError(
            f"The model cannot give {describe(policy.model.names[j : j + 1], values[row, [j]])} "
            "after the values before it."
        )
    known = np.ones(count, dtype=bool) if known is None else known
    noise = np.where(np.isfinite(noise), noise, 0.0)
    return StageInputs(scaled, noise, _nodes(policy, t, values, known))


def _nodes(policy: CutPolicy, t: int, values: Array, known: Array) -> Array:
    """Each scenario's node in stage t, from its known values up to that stage alone."""
    graph, possible = policy.graph, np.ones((len(values), 1), dtype=bool)
    if t >= len(policy.problems) or len(policy.problems[t]) == 1:
        return np.zeros(len(values), dtype=int)
    unknown: list[str] = []
    for s in range(1, t + 1):
        reached = possible.astype(float) @ graph.transitions[s] > 0
        if known[graph.columns[s]].all():
            nearest = graph.nearest(s, values)
            reached &= nearest
            reached = np.where(reached.any(axis=1, keepdims=True), reached, nearest)
        unknown = [policy.model.names[j] for j in graph.columns[s] if not known[j]] + unknown
        possible = reached
    if (possible.sum(axis=1) > 1).any():
        advice = (
            f"give {listing(unknown, 4)} too"
            if unknown
            else "give its states values that differ, such as by one more Parameter that numbers them"
        )
        raise InputError(
            f"The observed values do not tell which state the Markov chain is in at stage {t}: "
            f"{advice}."
        )
    return possible.argmax(axis=1)


def decided(
    policy: CutPolicy, t: int, inputs: StageInputs, radius: float = np.inf
) -> tuple[Array, Array, Array]:
    """For each row: the decision, its cost and the cuts' future cost."""
    unit = policy.program.cost_unit
    if t == len(policy.problems):
        # A convex last stage takes one state at a time.
        costs = np.empty(len(inputs.states))
        distinct, which = np.unique(inputs.states, axis=0, return_inverse=True)
        for k, state in enumerate(distinct):
            rows = which.ravel() == k
            costs[rows] = policy.evaluator(t).values(state, inputs.noise[rows])
        return inputs.states[:, :0], unit * costs, np.zeros(len(costs))
    units = decision_units(policy, t)
    policy = _boxed(policy, t, radius / units) if np.isfinite(radius) else policy
    decisions, costs, future = policy.decide(t, inputs.states, inputs.noise, nodes=inputs.nodes)
    return decisions[:, : len(units)] * units, unit * costs, unit * future


def _boxed(policy: CutPolicy, t: int, radii: Array) -> CutPolicy:
    """A fork in which each infinite bound on stage t's state is at that column's radius."""
    other, first = policy.fork(), policy.problems[t][0]
    state = first.state[first.state < len(radii)]
    lower, upper = first.stage.lower.copy(), first.stage.upper.copy()
    below, above = state[np.isinf(lower[state])], state[np.isinf(upper[state])]
    lower[below] = np.minimum(upper[below], 0) - radii[below]
    upper[above] = np.maximum(lower[above], 0) + radii[above]
    stage = replace(first.stage, lower=lower, upper=upper)
    other.problems[t] = [stage_problem(stage, first.state, stage) for _ in policy.problems[t]]
    for boxed, problem in zip(other.problems[t], policy.problems[t], strict=True):
        boxed.update(problem.cuts)
    return other


def values_and_duals(policy: CutPolicy, t: int, inputs: StageInputs) -> tuple[Array, Array]:
    """Scaled: each row's cost from stage t on, and its slopes in the stage's right-hand sides."""
    height = len(policy.problems[t][0].stage.rows)
    values, duals = np.empty(len(inputs.nodes)), np.empty((len(inputs.nodes), height))
    for node in np.unique(inputs.nodes):
        rows = np.flatnonzero(inputs.nodes == node)
        evaluator = policy.problem(t, node).relaxed.evaluator(per_row=True, count=len(rows))
        with rows_of_batch(rows):
            found = evaluator.evaluate(inputs.states[rows], inputs.noise[rows], duals=True)
        values[rows], duals[rows] = found.values, found.duals[:, :height]
    return values, duals


def values_and_slopes(policy: CutPolicy, t: int, inputs: StageInputs) -> tuple[Array, Array]:
    """Each row's cost from stage t on, and its slopes in the decisions before. All share a state."""
    if t == len(policy.problems):
        values, slopes = policy.evaluator(t).with_slopes(inputs.states[0], inputs.noise)
    else:
        values, duals = values_and_duals(policy, t, inputs)
        slopes = subgradients(policy.problems[t][0].stage, duals, inputs.noise)
    unit, units = policy.program.cost_unit, decision_units(policy, t - 1)
    return unit * values, unit * slopes[:, : len(units)] / units


@dataclass(frozen=True)
class RemainingCost:
    """An `Evaluator` of the cost from stage t on, under the cuts that `policy` returns."""

    policy: Callable[[], CutPolicy]
    t: int

    def values(self, x: Array, scenarios: Array) -> Array:
        policy, inputs = self._inputs(x, scenarios)
        return np.add(*decided(policy, self.t, inputs)[1:])

    def with_slopes(self, x: Array, scenarios: Array) -> tuple[Array, Array]:
        policy, inputs = self._inputs(x, scenarios)
        if any(stage.integer.any() for stage in policy.program.stages[self.t : self.t + 1]):
            raise InputError(f"Stage {self.t} has integer variables, so its cost has no slopes.")
        return values_and_slopes(policy, self.t, inputs)

    def _inputs(self, x: Array, scenarios: Array) -> tuple[CutPolicy, StageInputs]:
        policy, states = self.policy(), np.tile(x, (len(scenarios), 1))
        return policy, scaled_inputs(policy, self.t, states, scenarios)
