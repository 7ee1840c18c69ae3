"""The `auto` sampler: a pilot picks the method, and fresh points give the answer."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import Array, chunks, inside, power_of_two_below
from ...core.errors import SolverError
from ...core.results import record
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..enumeration import listed
from ..estimates import LONG_SHARE, Estimate, doubted, effective_size, without_advice
from ..importance.tilted import Tilted, pilot_doubts
from ..integrand import DOMAIN_ERRORS, Integrand
from ..pointsets.sobol import Sobol
from ..problem import Focus, Problem
from ..tails.findings import Failure, failure, overlooked
from ..tails.search import TailSearch
from ..variance.control import ControlVariates
from .choice import Choice, choose, choose_to_solve
from .evidence import tail_of

ENUMERATION = "enumeration"
# Fewer and larger sets are more accurate, but their t interval is wider.
_LEAST_SETS = 6


@record
class AutoRun:
    """The sampler that was chosen, why, the evaluations spent before it, and its own record."""

    chosen: str
    choice: Choice
    pilot: int = 0
    run: Any = None

    @property
    def note(self) -> str:
        return f"auto chose {self.chosen}: {self.choice.reason}."


@dataclass(frozen=True, kw_only=True)
class Auto(Sampler):
    """Picks a method from a pilot, and says which and why. No pilot point enters the answer.

    It lists a support of n scenarios or fewer. Otherwise a light tail gets Sobol points, with
    control variates in an estimate. A long one gets `tilted`.
    """

    name = "auto"
    label = "Auto"
    adaptive = searches_tails = True
    least = 256

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        return self.estimate_risk(integrand, None, n, rng)

    def estimate_risk(
        self, integrand: Integrand, focus: Focus | None, n: int, rng: Generator
    ) -> Estimate:
        if support := listed(integrand.distribution, n):
            return self._enumerated(integrand, support, focus)
        tilted, start = Tilted(), integrand.evaluations
        search = tilted.explored(integrand, n, rng, focus)
        failed = failure(search, n // 8, rng)

        def rival(sets: int, size: int) -> Array:
            if tail_of(search).share > LONG_SHARE:
                unit = [Sobol().points(size, integrand.dimension, rng) for _ in range(sets)]
                return integrand.on_unit(np.vstack(unit)).reshape(sets, size).mean(axis=1)
            return ControlVariates().replicated(integrand, sets * size, rng, sets).details.means

        if failed and not failed.negligible:
            choice = Choice("even", "the cost has no value in a part of the tails")
        elif focus:
            choice = Choice("tilted", "CVaR is the mean of a tail")
        else:
            choice = choose(search, n, rival, rng)
        spent = integrand.evaluations - start
        if choice.method == "tilted":
            found = tilted.estimate_after(search, n, start + n, failed, rng)
        else:
            found = _on_even_points(search, n - spent, failed, rng)
        return self._explained(found, choice, spent)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        return self._sampled(Tilted(blocks=False), Problem.fixed(integrand), n, rng)

    def sample_to_solve(self, problem: Problem, n: int, rng: Generator) -> ScenarioSet:
        return self._sampled(Tilted(), problem, n, rng)

    def _sampled(self, tilted: Tilted, problem: Problem, n: int, rng: Generator) -> ScenarioSet:
        """n scenarios. The pilot comes on top here, so that n can stay a power of two."""
        if (support := listed(problem.distribution, n)) and len(support.unit):
            return replace(support, notes=(_by_enumeration(support).note,))
        # The pilot has its own stream, so that plain points are those of sobol with the same seed.
        found, notes, own = None, (), rng.spawn(1)[0]
        try:
            pilot = tilted.explored_to_solve(problem, n, own)
            choice = choose_to_solve(pilot, own)
            if choice.method == "tilted":
                found = tilted.sample_after(pilot, n, own)
            else:
                notes = (
                    *pilot_doubts(pilot),
                    f"Its pilot took {pilot.evaluations:,} more scenarios.",
                )
        except SolverError:
            raise
        except DOMAIN_ERRORS as error:
            cause = str(error).rstrip(".")
            choice = Choice("even", f"the tails could not be explored, and may matter ({cause})")
        run = AutoRun(tilted.name if found else Sobol.name, choice)
        found = found or Sobol().draw(problem.distribution, n, rng)
        return replace(found, notes=(run.note, *notes, *found.notes))

    def _explained(self, found: Estimate, choice: Choice, spent: int) -> Estimate:
        found, run = without_advice(found), AutoRun(found.sampler, choice, spent, found.details)
        # A doubt stays first, since that is the note which a warning repeats.
        notes = (run.note, *found.notes) if found.reliable else (*found.notes, run.note)
        return replace(found, sampler=self.name, notes=notes, details=run)

    def _enumerated(
        self, integrand: Integrand, support: ScenarioSet, focus: Focus | None
    ) -> Estimate:
        scenarios, weights, run = support.values, support.weights, _by_enumeration(support)
        values = np.concatenate([integrand(scenarios[rows]) for rows in chunks(*scenarios.shape)])
        values = focus(values, weights) if focus else values
        mean = float(weights @ values)
        rounding = 1e-13 * float(weights @ np.abs(values))
        return Estimate(
            value=mean,
            interval=(mean - rounding, mean + rounding),
            standard_error=0.0,
            evaluations=integrand.evaluations,
            sampler=self.name,
            effective_size=effective_size(weights),
            tail_index=math.nan,
            reliable=True,
            notes=(run.note,),
            details=run,
        )


def _by_enumeration(support: ScenarioSet) -> AutoRun:
    reason = f"n covers all {len(support.weights):,} scenarios, so there is no sampling error"
    return AutoRun(ENUMERATION, Choice(ENUMERATION, reason))


def _on_even_points(search: TailSearch, n: int, failed: Failure | None, rng: Generator) -> Estimate:
    """Sobol points, held against what the search met."""
    integrand, size = search.integrand, power_of_two_below(n / _LEAST_SETS)
    if search.focus:
        found = Sobol().estimate_risk(integrand, search.focus, n // size * size, rng)
    else:
        found = ControlVariates().where_safe(integrand, n // size, size, rng)
    if failed and not failed.negligible:
        return doubted(found, failed.note)
    found = replace(found, notes=(*found.notes, failed.note)) if failed else found
    if search.split or search.focus:
        return found
    half = found.interval[1] - found.value
    # What the polynomial explains of a far point is not missed.
    run, z = found.details, search.z[-len(search.blocks[0].density.evidence()[0]) :]
    baseline = search.blocks[0].density.baseline
    explained = run.polynomial(inside(special.ndtr(z)))
    doubt = overlooked(search, 0, run.residual_range - baseline, n, half, explained)
    return doubted(found, doubt and f"{doubt} Try the sampler tilted.")
