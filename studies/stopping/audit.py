"""What a run has learnt of rare scenarios, and how that changes its samples and its claims."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.progress import publish
from ...core.seeds import Seed, generator
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.importance.tilted import TiltedScenarios
from ...solvers.backends.base import Backend
from .gaps import Bounds, Replication
from .guards import chance_of_failure, servable, worst_corners
from .stress import Probes, Stress, rare_lead, stress_test
from .tails import LEAST_PILOT, Design, find_tails, guarded

_NEGLIGIBLE_FAILURE = 1e-6
_MOST_FITS = 3
# No probe stands for more than this share of a tested scenario: likelier events were sampled.
_UNSEEN = 0.16


@dataclass(frozen=True, eq=False)
class Look:
    """A candidate, the sample that it is optimal on, its tests, and the gap that would be enough."""

    x: Array
    sample: ScenarioSet
    tests: list[Replication]
    bounds: Bounds
    wanted: float


@dataclass(frozen=True)
class Verdict:
    """The bounds with the rare scenarios counted in. With an `objection`, nothing is certified."""

    bounds: Bounds
    objection: str = ""
    #: Whether more samples could not lift the objection.
    final: bool = False
    notes: tuple[str, ...] = ()


class WorthListing(Exception):
    """Rare scenarios matter, and enumerating the support is quicker than seeking them out."""


class Audit:
    """Tries candidates on rare outcomes and far tails. What it finds goes into `design`."""

    def __init__(self, backend: Backend, sampler: Sampler, seed: Seed) -> None:
        self.backend, self.design, self.rng = backend, Design(sampler), generator(seed)
        self.probes = Probes.of(backend.model.distribution, self.rng)
        self.evaluations, self.fits = len(self.probes.z), 0
        self.corners, self.notes = self.probes.z[:0], ()

    def verdict(self, look: Look, room: int) -> Verdict:
        """What can be claimed of the candidate. `room` is what is left of the budget."""
        publish(0, "Visiting rare outcomes and far tails")
        bounds = look.bounds
        seen = (min(r.seen[0] for r in look.tests), max(r.seen[1] for r in look.tests))
        stress = stress_test(self.backend, look.x, look.sample, self._unseen(look), seen)
        feasible = self._feasibility(look.x, bounds, stress, room)
        if feasible.objection:
            return feasible
        alarming = stress.gap > max(look.wanted, bounds.gap) / 2
        alarming |= max(stress.above, stress.below) > max(look.wanted, bounds.high - bounds.low)
        stressed = bounds.widened(stress.gap, stress.below, stress.above)
        if not alarming:
            return Verdict(stressed, notes=(*self.notes, *feasible.notes))
        objection = (
            f"Rare scenarios, such as {self._described(stress.worst)}, may matter more than the "
            "samples show, so nothing is certified: raise n."
        )
        # With no fit left, larger samples still leave the probes less and less to stand for.
        hopeful = self.fits == _MOST_FITS or self._seek(look, stress.rival, stress.worst, room)
        return Verdict(stressed, objection, final=not hopeful)

    def sharpen(self, look: Look, room: int) -> None:
        """A bound stays wide for long if only some samples meet a rare loss. Then all are made to."""
        if self.fits >= _MOST_FITS - 1:
            return
        rival = max(look.tests, key=lambda test: test.gap).x
        amount, worst = rare_lead(self.backend, look.x, rival, look.sample, self._unseen(look))
        if amount > max(look.wanted, look.bounds.gap / 2):
            self._seek(look, rival, worst, room)

    def _unseen(self, look: Look) -> Probes:
        """The probes, with the chances that the look's samples leave to them."""
        tested = sum(len(test.terms) for test in look.tests)
        most = np.full(len(self.probes.z), _UNSEEN / tested)
        if isinstance(look.sample, TiltedScenarios):  # It goes far out on purpose.
            most *= np.minimum(look.sample.ratios(self.probes.z), 1)
        chances = np.minimum(self.probes.chances, most)
        if self.design.tails:
            chances = chances * self.design.tails.ordinary_share(self.probes.z)
        return replace(self.probes, chances=chances)

    def _seek(self, look: Look, rival: Array, example: Array, room: int) -> bool:
        """Fits a density to the rare scenarios, if the budget has room for that."""
        self._list_if_quicker(room)
        budget = min(room // 2, 128 * max(2, self.probes.z.shape[1]) * 2**self.fits)
        if budget < LEAST_PILOT:
            return False
        publish(0, "Looking for the rare scenarios that matter")
        known = self.design.tails
        tails, spent = find_tails(
            self.backend, (look.x, rival), look.sample, known, budget, self.rng
        )
        if known is None:
            self.notes = (
                f"Rare scenarios, such as {self._described(example)}, matter here, so each sample "
                "holds more of them, with their proper weights.",
            )
            if tails.layout.orders:
                self.probes = Probes.of(tails.layout.distribution, self.rng)
                spent += len(self.probes.z)
        self.design, self.fits = replace(self.design, tails=tails), self.fits + 1
        self.evaluations += spent
        if tails.incomplete and self.fits == 1:
            self._seek(look, rival, example, room - spent)
        return True

    def _list_if_quicker(self, room: int) -> None:
        size = self.backend.model.distribution.size
        if size is not None and size <= min(room, 2**11 if self.backend.expensive else 2**16):
            raise WorthListing

    def _feasibility(self, x: Array, bounds: Bounds, stress: Stress, room: int) -> Verdict:
        failing, lost = np.isinf(stress.costs), bounds.widened(np.inf, 0, np.inf)
        if failing.any():
            self._list_if_quicker(room)
        if objection := self._guard(x, failing):
            return Verdict(lost, objection)
        if np.isfinite(stress.costs).all():
            return Verdict(bounds)
        self.design = replace(self.design, excusing=x)
        if (
            not failing.any()
            or (example := servable(self.backend, self.probes.values[failing])) is None
        ):
            where = self._described(self.probes.values[np.argmin(np.isfinite(stress.costs))])
            note = (
                f"The model has no answer, whatever is decided, in far scenarios such as {where}. "
                "The bounds leave those out: truncate the distribution to be rid of them."
            )
            return Verdict(bounds, notes=(note,))
        n = int(np.clip(room // 4, LEAST_PILOT, max(1024, 64 * self.probes.z.shape[1])))
        chance, where = chance_of_failure(self.backend, x, n, self.rng), self._described(example)
        self.evaluations += n
        if chance <= _NEGLIGIBLE_FAILURE and np.isfinite(bounds.gap):
            note = (
                f"The solution has no feasible recourse in far scenarios such as {where}. Their "
                "chance is below one in a million, and the bounds leave them out."
            )
            return Verdict(bounds, notes=(note,))
        objection = (
            f"The solution has no feasible recourse with a chance of about {chance:.1g}, in "
            f"scenarios such as {where}, and the distribution has no worst case to plan for: "
            "truncate it, or allow a shortfall at a penalty."
        )
        return Verdict(lost, objection, final=True)

    def _guard(self, x: Array, failing: Array) -> str:
        """Adds to the samples the worst cases that x fails in, and says so."""
        starts = self.probes.z[failing]
        if self.design.tails and self.design.tails.layout.orders:
            starts = self.design.tails.layout.restored(starts)
        if not len(starts := np.vstack([starts, self.corners])):
            return ""
        corners, spent = worst_corners(self.backend, x, starts)
        self.evaluations += spent
        if not len(corners):
            return ""
        self.corners = np.vstack([self.corners, corners])
        scenarios = self.backend.model.distribution.from_normal(corners)
        self.design = guarded(self.design, scenarios)
        return (
            f"The solution has no feasible recourse in the scenario {self._described(scenarios[0])}"
            ", so its gap has no bound: raise n."
        )

    def _described(self, scenario: Array) -> str:
        return self.probes.described(self.backend.model.names, scenario)
