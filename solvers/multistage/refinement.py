"""Which new cuts a policy takes, and how accurate the next ones must be.

While each cut raises the future cost by much, a little is lost by making it from lower bounds on
the next stage's values. As the gains fall, the error that is allowed falls with them. This is the
on-demand accuracy of de Oliveira and Sagastizábal (2014).
"""

import math

import numpy as np

from ...core.arrays import Array
from .backup import Backup
from .lifting import Lifts
from .policy import CutPolicy
from .trial_states import Family


class Refinement:
    def __init__(self, policy: CutPolicy) -> None:
        self.policy, self._lifts = policy, list(map(Lifts, policy.problems[:-1]))
        self._gains: dict[Family, float] = {}

    def error(self, family: Family) -> float:
        """The next cuts may miss what the last gained. The first stage's are reported, and so exact."""
        return self._gains.get(family, 0.0) if family.stage else 0.0

    def ask_for_exact_values(self) -> None:
        """In the next pass."""
        self._gains.clear()

    def lift(self, t: int) -> bool:
        """Raise stage t's cuts by what the next stage's have gained. True if any has risen."""
        return t + 1 < len(self._lifts) and self._lifts[t].lift(self._lifts[t + 1])

    def add(self, family: Family, states: Array, backup: Backup) -> bool:
        """Add the cuts that raise the future cost at their own states. True if there are any."""
        t, gains = family.stage, np.zeros((len(family.nodes), len(states)))
        points, priced = states[:, self.policy.problem(t, 0).state], None
        if t + 1 < len(self._lifts):
            pairs = zip(family.children.tolist(), backup.tangents, strict=True)
            priced = np.hstack([self._lifts[t + 1].priced(k, own.cuts) for k, own in pairs])
        for k, node in enumerate(family.nodes.tolist()):
            problem, cuts = self.policy.problem(t, node), backup.cuts(k, points)
            gains[k] = problem.cuts.gains(cuts, points)
            if len(new := np.flatnonzero(gains[k])):
                problem.update(problem.cuts + cuts[new])
                if priced is not None:
                    intercepts = cuts.intercepts - backup.strengthening(k)
                    self._lifts[t].record(node, intercepts[new], backup.multipliers(k)[new], priced)
        gain = float(gains.mean())
        self._gains[family] = gain if math.isfinite(gain) else 0.0
        return gain > 0

    def add_sampled(self, family: Family, states: Array, backup: Backup) -> bool:
        """Add all cuts. They come from fresh samples, so one is as good as another, and none is lifted."""
        points, changed = states[:, self.policy.problem(family.stage, 0).state], False
        for k, node in enumerate(family.nodes.tolist()):
            problem = self.policy.problem(family.stage, node)
            changed |= problem.update(problem.cuts.with_distinct(backup.cuts(k, points)))
        return changed
