"""How a certificate's samples are drawn: by the user's sampler, or from a density on the tails."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, power_of_two_below
from ...core.seeds import Seed, generator
from ...sampling.base import PointSet, Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.sobol import Sobol
from ...sampling.tails.decisions import mixed, points_of, scenarios_at
from ...sampling.tails.mixture import Mixture
from ...solvers.backends.base import Backend

# The weight of a scenario that is there only to be feasible.
_GUARD = 1e-9
_POINTS_A_COMPONENT = 16


@dataclass(frozen=True, eq=False)
class Design:
    """Every `guard` is a possible scenario that a decision must serve."""

    sampler: Sampler
    density: Mixture | None = None
    #: The fewest points that visit every component of the latest density.
    least: int = 0
    guards: Array | None = None
    #: A decision, if it has no cost in far scenarios that have been excused. Those are left out.
    excusing: Array | None = None

    def draw(self, backend: Backend, n: int, seed: Seed, x: Array | None) -> ScenarioSet:
        if self.density is None:
            sample = backend.draw(self.sampler, n, seed, x)
        else:
            plain = isinstance(self.sampler, PointSet) and not self.sampler.adaptive
            points = self.sampler if plain else Sobol()
            z, weights = points_of(self.density, n, generator(seed), points)
            if self.excusing is not None:
                scenarios = backend.model.distribution.from_normal(z)
                weights *= np.isfinite(backend.attempted(self.excusing, scenarios))
            sample = scenarios_at(backend.model.distribution, z, weights)
        if self.guards is None:
            return sample
        weights = np.append(sample.weights, np.full(len(self.guards), _GUARD))
        return ScenarioSet(np.vstack([sample.values, self.guards]), weights, notes=sample.notes)

    def tilted(self, latest: Mixture) -> "Design":
        # A direction that costs one decision little may be the one that tells it from the best.
        latest = latest.holding(1, latest.shares + 0.5 / len(latest))
        least = power_of_two_below(2 * _POINTS_A_COMPONENT * len(latest) - 1)
        return replace(self, density=mixed(self.density, latest), least=least)

    def guarded(self, scenarios: Array) -> "Design":
        earlier = scenarios[:0] if self.guards is None else self.guards
        return replace(self, guards=np.unique(np.vstack([earlier, scenarios]), axis=0))
