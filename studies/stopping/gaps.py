"""One sample's evidence on how far a decision is from optimal."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.seeds import Seed
from ...models.base import Model
from ...sampling.base import Sampler
from ...solvers.backends import backend_for
from ...solvers.forms.highs import Infeasible


@dataclass(frozen=True, eq=False)
class Replication:
    """Minimised costs on one sample. The mean of `terms` is the candidate's; of `own`, the optimum's.

    `terms` is infinite if some scenario rules the candidate out.
    """

    x: Array
    own: Array
    terms: Array
    notes: tuple[str, ...]

    @property
    def gap(self) -> float:
        return max(0.0, float(self.terms.mean() - self.own.mean()))

    @property
    def gap_variance(self) -> float:
        """Of the gap, if the scenarios were independent."""
        finite = np.isfinite(self.terms).all() and len(self.own) > 1
        return float(np.var(self.terms - self.own, ddof=1)) / len(self.own) if finite else math.inf


def check_two_stages(model: Model) -> None:
    if backend_for(model).multistage:
        raise InputError(
            f"Gap bounds are for two stages, and {model.name} has more: use sddp, whose bound and "
            "simulated cost bracket the optimum."
        )
    if backend_for(model).stage_count == 1:
        raise InputError(f"{model.name} is a plain function with no decision to certify.")


def replicate(
    model: Model, sampler: Sampler, n: int, seed: Seed, candidate: Array | None
) -> Replication:
    """Solve on a fresh sample, and score the candidate on the very same scenarios."""
    backend = backend_for(model)
    sample = backend.draw(sampler, n, seed, candidate)
    x = backend.optimum(sample, start=candidate).x

    def terms_at(at: Array) -> Array:
        try:
            later = backend.integrand(at)(sample.values)
        except Infeasible:
            return np.full(len(sample.weights), math.inf)
        return model.sign * (backend.first_stage_cost(at) + len(later) * sample.weights * later)

    own = terms_at(x)
    return Replication(x, own, own if candidate is None else terms_at(candidate), sample.notes)
