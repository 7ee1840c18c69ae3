"""Forward paths that visit what a risk measure weighs (Liu and Shapiro, 2020).

Nested CVaR can give a run of droughts half of the weight at every stage, though plain paths never
meet it. So these paths draw each outcome with the risk-adjusted probability of the cuts so far.
"""

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array
from ...sampling.distributions.marginals import outcome_at
from .process import Process
from .trial_states import Family


class TailPaths:
    def __init__(self, process: Process) -> None:
        self.process = process
        #: By stage and parent node: its children, the outcomes, and the weights of their pairs.
        self._laws: dict[tuple[int, int], tuple[Array, Array, Array]] = {}

    def record(self, family: Family, outcomes: Array, weights: Array) -> None:
        """Add weights, (nodes, children, outcomes), to those of earlier cuts on the same outcomes."""
        for parent, own in zip(family.nodes.tolist(), weights, strict=True):
            old = self._laws.get(key := (family.stage + 1, parent))
            total = old[2] + own if old is not None and old[1] is outcomes else own
            self._laws[key] = family.children, outcomes, total

    def draw(self, nodes: Array, scenarios: Array, rng: Generator) -> tuple[Array, Array]:
        """Redraw these paths, (paths, stages), and their noise, as far as their nodes have cuts."""
        nodes, scenarios = nodes.copy(), scenarios.copy()
        for t, noise in enumerate(self.process.noise, 1):
            for parent in np.unique(nodes[:, t - 1]).tolist():
                rows = np.flatnonzero(nodes[:, t - 1] == parent)
                if (t, parent) not in self._laws:
                    _, children, chances = self.process.graph.children(t, np.array([parent]))
                    nodes[rows, t] = children[outcome_at(chances, rng.random(len(rows)))]
                    continue
                children, outcomes, weights = self._laws[t, parent]
                pairs = outcome_at(weights.ravel() / weights.sum(), rng.random(len(rows)))
                child, pick = np.divmod(pairs, len(outcomes))
                nodes[rows, t], scenarios[np.ix_(rows, noise.columns)] = (
                    children[child],
                    outcomes[pick],
                )
        return nodes, scenarios
