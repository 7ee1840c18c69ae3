"""A floor under each future cost, so that the first cuts cannot extrapolate far below it.

A stage costs at least as much as if it could choose the state that it starts in. The sum of those
costs over the later stages is a cut with no slope.
"""

from collections.abc import Mapping

import numpy as np

from ...core.errors import Unsolvable
from ...sampling.distributions.scenarios import ScenarioSet
from ..risk import RiskMeasure
from .cuts import Cuts
from .policy import CutPolicy, stage_problem
from .state_bounds import with_free_state


def add_floors(policy: CutPolicy, outcomes: Mapping[int, ScenarioSet], risk: RiskMeasure) -> None:
    """From the last stage back, as far as the stages' costs are bounded below.

    The first stage that decides gets none, since its cuts must hold whatever its own bounds become.
    """
    graph, floors = policy.graph, np.zeros(policy.graph.sizes[-1])
    for t in reversed(range(policy.first_stage + 2, policy.stages)):
        before, own = policy.problem(t - 1, 0), outcomes[t]
        free = with_free_state(policy.problem(t, 0).stage, before.stage).relaxed
        nodes = np.arange(graph.sizes[t]).repeat(len(own.weights))
        scenarios = policy.process.scenarios(t, nodes, np.tile(own.values, (graph.sizes[t], 1)))
        try:
            # Any lower bound will do.
            found = stage_problem(free, nodes[:0], free).tangents(
                np.empty((1, 0)), scenarios, np.inf
            )
        except Unsolvable:
            return
        everywhere = np.arange(graph.sizes[t - 1])
        parents, children, chances, pick = graph.successors(t, everywhere, own.weights)
        costs = found.values.reshape(len(floors), -1)[children, pick] + floors[children]
        floors = np.bincount(parents, risk.probabilities(costs, chances, parents) * costs)
        for problem, floor in zip(policy.problems[t - 1], floors, strict=True):
            level = Cuts.of(np.zeros((1, len(before.state))), np.array([floor]))
            problem.update(problem.cuts.with_distinct(level))
