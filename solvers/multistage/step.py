"""One stage's decision from an observed state: what an operator asks of a policy each week."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import Infeasible, InputError, Unbounded, Unsolvable, whole
from ...core.results import BULK, Result, number, record
from ...models.layout import entry_names
from ..names import layout_of
from ..tolerances import AGREEMENT
from .policy import CutPolicy, Outcomes
from .states import State, read_observed
from .users_units import StageInputs, decision_units, scaled_inputs, values_and_slopes

# The cuts are checked against the next stage if that takes at most this many solves.
_MOST_CHECKED = 2048
_NO_CUTS = "The policy has no cuts here, so this decision ignores the future: train it."
_RELAXED = "The stage has integer variables, so the marginal values are those of its relaxation."
_SAMPLED = "The cuts come from samples, so the cost to go and the marginal values are estimates."
_ON_A_LATTICE = (
    "The cuts are those of the nearest node of a lattice, so the cost to go and the marginal values "
    "are approximate."
)


@record
class Step(Result):
    """A policy's decision in one stage. Values are in the model's own units and sense.

    Attributes
    ----------
    stage : int
        As in ``Simulation.decisions[stage]``.
    decisions : dict of ndarray
        By name or by cvxpy Variable, in each variable's shape.
    cost : float
        This stage's part of the objective.
    cost_to_go : float
        The cuts' value of all later stages after this decision, under the policy's risk measure.
        It is optimistic at states that training did not come near, and NaN without any cut.
    marginal_values : dict of ndarray
        For each variable of the given state, the slope of ``cost + cost_to_go`` in it. So water
        that saves fuel has a negative one in a model of costs, and a positive one in a model of
        profits. At a kink it is one of the slopes between those on either side.
    next_state : dict of ndarray
        The state that this decision leaves to the next stage.
    notes : tuple of str
        What the reader should know about this result.
    """

    stage: int
    decisions: dict[Any, Array]
    cost: float
    cost_to_go: float
    marginal_values: dict[Any, Array]
    next_state: dict[Any, Array] = field(metadata=BULK)
    notes: tuple[str, ...] = ()

    tabular = True

    def summary(self) -> str:
        return (
            f"Stage {self.stage} adds {number(self.cost)} to the objective, and the cuts put the "
            f"later stages at {number(self.cost_to_go)}."
        )

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (entry, value)
            for name, values in self.decisions.items()
            for entry, value in zip(entry_names(name, values.shape), values.flat, strict=True)
        ]
        return pd.DataFrame(rows, columns=["decision", "value"])


def take_step(
    policy: CutPolicy, stage: int, state: Mapping[Any, Any], observed: Mapping[Any, Any]
) -> Step:
    t, model, program = whole("stage", stage, 0, policy.stages - 1), policy.model, policy.program
    if t == len(policy.problems):
        raise InputError(
            f"The second stage of {model.name} is not linear: solvers.recourse gives its decisions."
        )
    before, last = State(policy, t), t == policy.stages - 1
    held, (values, known) = before.read(state), read_observed(policy, t, observed)
    inputs = scaled_inputs(policy, t, held[None], values[None], known)
    try:
        decided, cost, future = policy.decide(t, inputs.states, inputs.noise, nodes=inputs.nodes)
        slopes = values_and_slopes(policy, t, inputs)[1][0]
    except Unsolvable as error:
        raise _explained(error, policy, t, inputs) from None
    units, unit = decision_units(policy, t), model.sign * program.cost_unit
    own, node = decided[0, : len(units)] * units, int(inputs.nodes[0])
    has_future = last or policy.problem(t, node).has_optimality_cut
    notes = () if has_future else (_NO_CUTS,)
    if has_future and not last:
        notes = _doubts(policy, t, node, decided[0], float(cost[0]), float(future[0]))
    if program.stages[t].integer.any() and len(slopes):
        notes += (_RELAXED,)
    return Step(
        stage=t,
        decisions=layout_of(model, t, program.stages[t].columns).named(own),
        cost=float(unit * cost[0]) + 0.0,
        cost_to_go=float(unit * future[0]) + 0.0 if has_future else math.nan,
        marginal_values=before.named(model.sign * slopes),
        next_state={} if last else State(policy, t + 1).named(own),
        notes=notes,
    )


def _explained(error: Unsolvable, policy: CutPolicy, t: int, inputs: StageInputs) -> Unsolvable:
    cuts, cause = policy.problem(t, int(inputs.nodes[0])).cuts, ""
    if isinstance(error, Infeasible) and cuts.feasibility.any():
        cause = ", or leaves a later stage no feasible decision in some scenario"
    if isinstance(error, Unbounded) and t < policy.stages - 1:
        cause = ", perhaps because the policy needs more cuts"
    return error.about(f"Stage {t}", f" from this state and these observed values{cause}")


def _doubts(
    policy: CutPolicy, t: int, node: int, state: Array, cost: float, future: float
) -> tuple[str, ...]:
    """Notes on the cuts at this new state, from comparing them with the next stage's own values."""
    support = policy.support
    notes = () if support.outcomes is Outcomes.ALL else (_SAMPLED,)
    notes += (_ON_A_LATTICE,) if policy.process.lattice else ()
    _, children, chances = policy.graph.children(t + 1, np.array([node]))
    outcomes, size = support.sample.get(t + 1), policy.process.sizes[t]
    if support.outcomes is Outcomes.ALL and size <= _MOST_CHECKED:
        outcomes = policy.process.noise[t].all_outcomes()
    if outcomes is None or len(children) * len(outcomes.weights) > _MOST_CHECKED:
        return notes
    try:
        values = [
            policy.evaluator(t + 1, child, len(outcomes.weights)).values(
                state, policy.process.scenarios(t + 1, child, outcomes.values)
            )
            for child in children
        ]
    except Infeasible:
        return (*notes, "After this decision the next stage can be infeasible.")
    except Unbounded:
        return (*notes, "The cuts leave the next stage unbounded after this decision.")
    weights = np.outer(chances, outcomes.weights).ravel()
    shortfall = support.risk.value(np.ravel(values), weights) - future
    if shortfall <= AGREEMENT * (1 + abs(cost) + abs(future)):
        return notes
    return (
        *notes,
        f"The cost to go is optimistic by at least {number(policy.program.cost_unit * shortfall, 3)}"
        ", as the cuts are loose at this state. So a better decision may exist, and the marginal "
        "values are approximate.",
    )
