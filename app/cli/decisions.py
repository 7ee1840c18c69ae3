"""What a solution decides in each scenario, as one table."""

import numpy as np
import pandas as pd

from ... import solvers
from ...models.base import Model
from ...models.io.export import scenario_table
from ...models.layout import distinct, entry_names
from ...sampling.distributions.scenarios import ScenarioSet
from ...solvers.backends import backend_for
from ...solvers.backends.staged import StagedBackend
from ...solvers.risk import RiskMeasure

_PATHS = 1024


def decision_table(
    model: Model, solution: solvers.Solution, n: int | None, seed: int, risk: RiskMeasure
) -> pd.DataFrame:
    """One row a scenario: its values and weight, x, the later decisions, and the whole objective."""
    outcomes, size = solution.outcomes, model.distribution.size
    if outcomes is None and size is not None and size <= 16 * _PATHS:
        outcomes = model.distribution.support()
    elif outcomes is None:
        # Beyond two stages a solution has no list of scenarios, so paths are drawn for it.
        outcomes = ScenarioSet.equally_likely(model.sample(n or _PATHS, seed=seed))
    backend, count = backend_for(model), len(outcomes.weights)
    if isinstance(backend, StagedBackend):
        run = backend.following(solution.x, outcomes, risk)
        decisions, totals = run.decisions.after_the_first(), run.costs
    else:
        later = solvers.recourse(model, solution.x, outcomes.values)
        decisions, totals = later.decisions, backend.first_stage_cost(solution.x) + later.values
    table = scenario_table(model, outcomes.values, outcomes.weights)
    names, columns = [*table.columns, *solution.names], [table, np.tile(solution.x, (count, 1))]
    for name, values in decisions.items():
        names += entry_names(name, values.shape[1:])
        columns.append(values.reshape(count, -1))
    columns.append(totals)
    return pd.DataFrame(np.column_stack(columns), columns=distinct([*names, "objective"]))
