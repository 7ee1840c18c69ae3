"""How a certificate's samples are drawn: by the user's sampler, or from a density on the tails."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, power_of_two_below
from ...core.seeds import Seed, generator
from ...sampling.base import PointSet, Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.pointsets.sobol import Sobol
from ...sampling.tails.decisions import all_mixed, scenarios_at
from ...sampling.tails.mixture import Mixture
from ...sampling.tails.shared import SharedPoints
from ...solvers.backends.base import Backend

# The weight of a scenario that is there only to be feasible.
_GUARD = 1e-9
_POINTS_A_COMPONENT = 8
# Shared points spread widely, and count as this many components.
_SHARED_COMPONENTS = 8


@dataclass(frozen=True, eq=False)
class Design:
    """Every `guard` is a possible scenario that a decision must serve."""

    sampler: Sampler
    #: All the densities that have been fitted, the latest last.
    fitted: tuple[Mixture, ...] = ()
    #: In their place, where the cost is a sum of small blocks.
    shared: SharedPoints | None = None
    guards: Array | None = None
    #: A decision, if it has no cost in far scenarios that have been excused. Those are left out.
    excusing: Array | None = None

    @cached_property
    def density(self) -> Mixture | SharedPoints | None:
        return self.shared or (all_mixed(self.fitted) if self.fitted else None)

    @property
    def least(self) -> int:
        """The fewest points that visit every component of the latest density."""
        count = len(self.fitted[-1]) if self.fitted else _SHARED_COMPONENTS if self.shared else 0
        return power_of_two_below(2 * _POINTS_A_COMPONENT * count - 1)

    def draw(self, backend: Backend, n: int, seed: Seed, x: Array | None) -> ScenarioSet:
        if self.density is None:
            sample = backend.draw(self.sampler, n, seed, x)
        else:
            own = self.sampler
            points = own if isinstance(own, PointSet) and not own.adaptive else Sobol()
            z, weights = self.density.points(n, generator(seed), points)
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
        latest = latest.holding(1, latest.shares / latest.shares.sum() + 0.5 / len(latest))
        return replace(self, fitted=(*self.fitted, latest))

    def guarded(self, scenarios: Array) -> "Design":
        earlier = scenarios[:0] if self.guards is None else self.guards
        return replace(self, guards=np.unique(np.vstack([earlier, scenarios]), axis=0))
