"""The Bellman backup: from a stage's tangents in each outcome to cuts for the stage before."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..risk import RiskMeasure
from ..tolerances import ROUNDING
from .cuts import Cuts
from .stage_problem import HUGE_STATE, Tangents


class Backup:
    """For some parent nodes with the same children, at some states.

    `tangents` has an entry for each child, `odds` is (parents, children) and `chances` is
    (outcomes,). Importance weights need not sum to 1, so they multiply only the excess of each
    value over the `baseline`.
    """

    def __init__(
        self,
        tangents: Sequence[Tangents],
        odds: Array,
        chances: Array,
        risk: RiskMeasure,
        baseline: float,
    ) -> None:
        self.tangents, self._baseline = tangents, baseline
        #: (states, children, outcomes)
        self.outcome_values = np.stack([own.values for own in tangents], axis=1)
        shape = len(odds), *self.outcome_values.shape
        #: (parents, states, children, outcomes)
        self.weights = np.broadcast_to(odds[:, None, :, None] * chances, shape)
        if risk.weight:
            costs = np.broadcast_to(self.outcome_values, shape).ravel()
            groups = np.arange(shape[0] * shape[1]).repeat(shape[2] * shape[3])
            self.weights = risk.probabilities(costs, self.weights.ravel(), groups).reshape(shape)
        #: (parents, states)
        self.values = baseline + (self.weights * (self.outcome_values - baseline)).sum(axis=(2, 3))
        slopes = np.stack([own.slopes for own in tangents], axis=1)
        #: (parents, states, the state's columns)
        self.slopes = np.einsum("psck,sckd->psd", self.weights, slopes)

    def cuts(self, parent: int, states: Array) -> Cuts:
        """One for each row of `states`, which holds the state's columns alone."""
        slopes = self.slopes[parent]
        intercepts = self.values[parent] - np.vecdot(slopes, states)
        if np.abs(states).max(initial=0) > HUGE_STATE:
            # With a huge state the intercept suffers cancellation, so lower it by the rounding error.
            sizes = np.abs(states * (slopes != 0)).max(axis=1)
            intercepts -= ROUNDING * np.abs(slopes).sum(axis=1) * sizes * (sizes > HUGE_STATE)
        return Cuts.of(slopes, intercepts)

    def multipliers(self, parent: int) -> Array:
        """The mean duals of the children's cuts, child after child: (states, their cuts)."""
        weights = self.weights[parent]
        means = [weights[:, [k]] @ own.multipliers for k, own in enumerate(self.tangents)]
        return np.concatenate(means, axis=2)[:, 0]

    def strengthening(self, parent: int) -> Array:
        """For each state: the part of the cut's value that the duals do not account for."""
        parts = enumerate(self.tangents)
        return np.sum([self.weights[parent, :, k] * own.strengthening for k, own in parts], (0, 2))

    def terms(self, parent: int, state: int) -> Array:
        """One for each outcome, whose mean is the cut's value less the baseline."""
        weights = self.weights[parent, state]
        return weights.shape[1] * (weights * (self.outcome_values[state] - self._baseline)).sum(
            axis=0
        )
