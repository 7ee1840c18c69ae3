"""The expected value problem, whose solution gives SDDP its first trial states."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.scenarios import ScenarioSet
from ..conic.program import ConicProgram, path_solution
from ..forms.linear import chain_solution
from ..forms.tree import Tree, deterministic_equivalent
from .policy import CutPolicy


def expected_value_solution(
    policy: CutPolicy, fixed: Mapping[int, ScenarioSet]
) -> list[Array] | None:
    """Each stage's decisions with all noise at its mean, or None if that has no optimum.

    For a stage in `fixed`, the mean is that of those outcomes.
    """
    if policy.program.convex:
        return None
    mean = np.zeros(len(policy.model.names))
    if any(map(len, policy.graph.columns)):
        mean = policy.model.distribution.mean()
    for t, noise in enumerate(policy.process.noise, 1):
        known = fixed[t].mean.values[0] if t in fixed else None
        mean[noise.columns] = noise.distribution.mean() if known is None else known
    tree = Tree.fan(ScenarioSet.equally_likely(policy.process.values(mean[None])), policy.stages)
    if isinstance(policy.program, ConicProgram):
        plan = path_solution(policy.program, tree)
    else:
        plan = chain_solution(deterministic_equivalent(policy.program, tree).whole, policy.stages)
    if plan is None:
        return None
    # Lags come last, and are 0 for typical noise.
    return [
        np.pad(plan[columns], (0, len(problems[0].stage.columns) - len(columns)))
        for columns, problems in zip(policy.origins, policy.problems, strict=True)
    ]
