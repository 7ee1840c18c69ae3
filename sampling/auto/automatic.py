"""The `auto` sampler: a pilot picks the method, and fresh points give the answer."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, chunks, power_of_two_below
from ...core.errors import InputError, SolverError
from ...core.results import record
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..enumeration import listed
from ..estimates import Estimate, effective_size, without_advice
from ..importance.extremes import order_tables
from ..importance.tilted import Tilted, budget_to_solve
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from ..strata.sfs import StratifiedFiltered
from ..variance.control import ControlVariates
from .choice import Choice, choose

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
    control variates in an estimate. A long one gets `tilted`, or `sfs` where n is too small.
    """

    name = "auto"
    label = "Auto"
    adaptive = True
    least = 256

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        if support := listed(integrand.distribution, n):
            return self._enumerated(integrand, support)
        tilted, control, start = Tilted(), ControlVariates(), integrand.evaluations

        def left() -> int:
            return n - (integrand.evaluations - start)

        def rival(sets: int, size: int) -> Array:
            return control.replicated(integrand, sets * size, rng, sets).details.means

        try:
            order_tables(integrand, n // 8, rng)
            pilot = tilted.explored(integrand, n, rng)
            choice = choose(pilot, n, rival, rng)
            spent = n - left()
            if choice.method == "tilted":
                found = tilted.estimate_after(pilot, left() + pilot.evaluations, rng)
                return self._explained(found, choice, spent)
        except SolverError:
            raise
        except InputError as error:
            if left() < n / 8:
                raise
            choice, spent = _without_tails(error), n - left()
        if choice.method == "sfs":
            found = StratifiedFiltered().estimate(integrand, left(), rng)
        else:
            size = power_of_two_below(left() / _LEAST_SETS)
            sets = left() // size
            found = control.replicated(integrand, sets * size, rng, sets)
        return self._explained(found, choice, spent)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        """n scenarios. The pilot comes on top here, so that n can stay a power of two."""
        if (support := listed(integrand.distribution, n)) and len(support.unit):
            return replace(support, notes=(_by_enumeration(support).note,))
        tilted, budget = Tilted(), budget_to_solve(n, integrand.dimension)

        def rival(sets: int, size: int) -> Array:
            unit = [Sobol().points(size, integrand.dimension, rng) for _ in range(sets)]
            return integrand.on_unit(np.vstack(unit)).reshape(sets, size).mean(axis=1)

        def noted(found: ScenarioSet, chosen: Sampler) -> ScenarioSet:
            return replace(found, notes=(AutoRun(chosen.name, choice).note, *found.notes))

        try:
            pilot = tilted.explored_to_solve(integrand, budget, rng)
            choice = choose(pilot, budget, rival, rng)
            if choice.method == "tilted":
                return noted(tilted.sample_after(pilot, budget, n, rng), tilted)
        except SolverError:
            raise
        except InputError as error:
            choice = _without_tails(error)
        chosen = StratifiedFiltered() if choice.method == "sfs" else Sobol()
        return noted(chosen.sample(integrand, n, rng), chosen)

    def _explained(self, found: Estimate, choice: Choice, spent: int) -> Estimate:
        found, run = without_advice(found), AutoRun(found.sampler, choice, spent, found.details)
        # A doubt stays first, since that is the note which a warning repeats.
        notes = (run.note, *found.notes) if found.reliable else (*found.notes, run.note)
        return replace(found, sampler=self.name, notes=notes, details=run)

    def _enumerated(self, integrand: Integrand, support: ScenarioSet) -> Estimate:
        scenarios, weights, run = support.values, support.weights, _by_enumeration(support)
        values = np.concatenate([integrand(scenarios[rows]) for rows in chunks(*scenarios.shape)])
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


def _without_tails(error: InputError) -> Choice:
    cause = str(error).rstrip(".")
    return Choice("even", f"the tails could not be explored, and may matter ({cause})")
