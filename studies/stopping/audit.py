"""The audit of a certificate: the search of the tails, and how it changes the samples and claims."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded
from ...core.progress import publish, watch
from ...core.seeds import Seed, generator
from ...sampling.auto.automatic import Auto
from ...sampling.auto.choice import by_tail
from ...sampling.base import Sampler
from ...sampling.importance.tilted import Tilted
from ...sampling.integrand import Integrand
from ...sampling.pointsets.sobol import Sobol
from ...sampling.tails.decisions import DEFENSIVE_TO_SOLVE, pooled_scenarios
from ...sampling.tails.findings import LEAST_SEARCH, described, failure, searched
from ...sampling.tails.mixture import Mixture
from ...sampling.tails.search import TailSearch
from ...sampling.tails.shared import SharedPoints
from ...solvers.backends.base import Backend
from .design import Design
from .gaps import Bounds, Look
from .stress import stress_test
from .worst_cases import servable, worst_corners

# Rare losses get a density of their own once they make up this share of the cost's variation.
_RARE_SHARE = 0.25
_ROUNDS_TO_FIT = 4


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
    """Searches the tails of each candidate's cost. What it finds goes into `design`.

    The search keeps all its points, and tries them again on each candidate. So a loss that was
    seen once is counted for as long as any candidate has it.
    """

    def __init__(self, backend: Backend, sampler: Sampler, seed: Seed) -> None:
        self.backend, self.sampler, self.rng = backend, sampler, generator(seed)
        # These two would only repeat the audit's search for every sample.
        self.design = Design(Sobol() if isinstance(sampler, Auto | Tilted) else sampler)
        self.search: TailSearch | None = None
        self.corners, self.others = np.empty((0, backend.model.distribution.dimension)), 0
        self.notes: tuple[str, ...] = ()

    @property
    def evaluations(self) -> int:
        return self.others + (self.search.evaluations if self.search else 0)

    def verdict(self, look: Look, room: int) -> Verdict:
        """What can be claimed of the candidate. `room` is what is left of the budget."""
        publish(0, "Visiting rare outcomes and far tails")
        bounds, most = look.bounds, self.evaluations + room // 2
        search = self._searched(look.x, max(look.tests, key=lambda test: test.gap).x, most)
        feasible = self._feasibility(search, look, room)
        if feasible.objection:
            return feasible
        stress = stress_test(self.backend, look, search, self.design.density)
        stressed = bounds.widened(stress.gap, stress.below, stress.above)
        alarming = stress.gap > max(look.wanted, bounds.gap) / 2
        alarming |= max(stress.above, stress.below) > max(look.wanted, bounds.high - bounds.low)
        lost, notes = search.incomplete, (*self.notes, *feasible.notes)
        example = search.z[search.joint.lost()][0] if lost else stress.worst
        where = described(search.integrand.distribution, example)
        if alarming or lost or (stressed.gap > look.wanted and self._wants_density(search)):
            self._list_if_quicker(room)
            if alarming:
                self._searched(look.x, stress.rival, most)
            if not self._share(look.x, most):
                self._fit(search, most)
            self.notes = self.notes or (
                f"Rare scenarios, such as {where}, matter here, so each sample holds more of them, "
                "with their proper weights.",
            )
        if not (alarming or lost):
            return Verdict(stressed, notes=notes)
        objection = (
            f"Rare scenarios, such as {where}, may matter more than the samples show, so nothing "
            "is certified: raise n."
        )
        return Verdict(stressed, objection)

    def _searched(self, x: Array, rival: Array, most: int) -> TailSearch:
        """On the sum of two costs, since a decision may be better for a loss that only the other has."""
        backend = self.backend

        def both(scenarios: Array) -> Array:
            own = backend.attempted(x, scenarios)
            other = own if np.array_equal(x, rival) else backend.attempted(rival, scenarios)
            return own + np.where(np.isfinite(other), other, own)

        cost = Integrand(backend.integrand(x).function, backend.model.distribution, both)
        if self.search is None:
            self.search = searched(cost, most, self.rng, backend.expensive, DEFENSIVE_TO_SOLVE)
        else:
            self.search.retarget(cost)
            self.search.follow_losses(self.search.usual_round, most - self.others, self.rng)
        return self.search

    def _wants_density(self, search: TailSearch) -> bool:
        if self.design.density or isinstance(self.sampler, Tilted):
            return True
        if isinstance(self.sampler, Auto) and by_tail(search)[0].method == "tilted":
            return True
        return search.joint.rare_share() > _RARE_SHARE

    def _share(self, x: Array, most: int) -> bool:
        """Where the cost is a sum of small blocks, gives them shared points, fitted once."""
        if self.design.density is None:
            own = TailSearch(self.backend.integrand(x), split=True)
            if SharedPoints.suit(own):
                own.run_round(LEAST_SEARCH, self.rng)
                own.advance(LEAST_SEARCH, min(3 * LEAST_SEARCH, most - self.evaluations), self.rng)
                self.others += own.evaluations
                self.design = replace(self.design, shared=SharedPoints.of(own))
        return self.design.shared is not None

    def _fit(self, search: TailSearch, most: int) -> None:
        """A density for the decisions just tried, and one for the best on the search's own points.
        That decision is far better than a small sample's, and has the losses that will matter."""
        densities = [self._fitted(search, most)]
        if not self.backend.expensive:
            with suppress(Infeasible, Unbounded), watch():
                best = self.backend.optimum(pooled_scenarios(search)).x
                densities.append(self._fitted(self._searched(best, best, most), most))
        self.design = self.design.tilted(Mixture.joined(densities))

    def _fitted(self, search: TailSearch, most: int) -> Mixture:
        count = search.usual_round
        most = min(most - self.others, search.evaluations + _ROUNDS_TO_FIT * count)
        search.advance(count, most, self.rng)
        return search.joint.proposal

    def _list_if_quicker(self, room: int) -> None:
        size = self.backend.model.distribution.size
        if size is not None and size <= min(room, 2**11 if self.backend.expensive else 2**16):
            raise WorthListing

    def _feasibility(self, search: TailSearch, look: Look, room: int) -> Verdict:
        backend, costs, lost = (
            self.backend,
            search.costs[:, 0],
            look.bounds.widened(np.inf, 0, np.inf),
        )
        # A simulator has no constraints for a worst case to enter.
        failing = search.z[np.isinf(costs) & (not backend.simulated)]
        if len(failing):
            self._list_if_quicker(room)
        if objection := self._guard(look.x, failing):
            return Verdict(lost, objection)
        before, d = search.integrand.evaluations, search.integrand.dimension
        failed = failure(search, int(np.clip(room // 4, 256, max(1024, 64 * d))), self.rng)
        self.others += search.integrand.evaluations - before
        if failed is None:
            return Verdict(look.bounds)
        self.design = replace(self.design, excusing=look.x)
        scenarios = backend.model.distribution.from_normal(failing)
        if len(failing) and not np.isnan(costs).any() and not servable(backend, scenarios):
            note = (
                f"The model has no answer, whatever is decided, in far scenarios such as "
                f"{failed.scenario}, whose chance is {failed.chance_in_words}. The bounds leave "
                "those out: truncate the distribution to be rid of them."
            )
            return Verdict(look.bounds, notes=(note,))
        if failed.negligible and np.isfinite(look.bounds.gap):
            return Verdict(look.bounds, notes=(failed.note,))
        advice = (
            "The distribution has no worst case to plan for: truncate it, or allow a shortfall at "
            "a penalty."
            if len(failing)
            else "Truncate the distribution, or give the cost a finite value there."
        )
        return Verdict(lost, f"{failed.note} So nothing is certified. {advice}", final=True)

    def _guard(self, x: Array, failing: Array) -> str:
        """Adds to the samples the worst cases that x fails in, and says so."""
        if not len(starts := np.vstack([failing, self.corners])):
            return ""
        corners, spent = worst_corners(self.backend, x, starts)
        self.others += spent
        if not len(corners):
            return ""
        distribution, self.corners = (
            self.backend.model.distribution,
            np.vstack([self.corners, corners]),
        )
        self.design = self.design.guarded(distribution.from_normal(corners))
        return (
            "The solution has no feasible recourse in the scenario "
            f"{described(distribution, corners[0])}, so its gap has no bound: raise n."
        )
