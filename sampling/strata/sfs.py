"""The `sfs` sampler: a pilot, a plan, a filter and a search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, inside
from ...core.errors import InputError, one_of, whole, within
from ...core.results import number, record
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..estimates import Estimate, assess
from ..integrand import Integrand
from .allocation import (
    Plan,
    checked_edges,
    choose_edges,
    describe_strata,
    extra_draws,
    plan,
    stratum_of,
)
from .filtering import LEAST_CASES, Filter, train_filter
from .search import Bands, Search, search

_PILOT_SHARE = 0.2
_MOST_PILOT_SHARE = 0.5
_USELESS = 0.5


@record
class StrataRun:
    """All that one run made. `paper_value` and `paper_error` follow the paper to the letter."""

    plan: Plan
    pilot_values: Array
    screen: Filter | None
    found: Search
    generated: int
    paper_value: float
    paper_error: float
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class StratifiedFiltered(Sampler):
    """Spends evaluations on the scenarios that a classifier expects in the critical stratum.

    It pays when a rare tail drives the variance and scenarios are cheaper to make than to
    evaluate. `strata` is a count or a list of boundaries. `target` is a standard error to stop at;
    n stays the limit. At most `screening` scenarios are generated for each evaluation. `precision`
    is the paper's δ, and `miss_rate` the share of held-out critical cases that may fail the filter.
    """

    name = "sfs"
    label = "Stratified filtered"
    adaptive = True
    least = 256

    strata: int | Sequence[float] = 12
    search: str = "filtered"
    target: float | None = None
    pilot: int | None = None
    precision: float = 0.2
    classifier: Any = None
    miss_rate: float = 0.05
    screening: int = 25

    def __post_init__(self) -> None:
        if isinstance(self.strata, int | float):
            whole("strata", self.strata, 1, 50)
        else:
            checked_edges(self.strata)
        one_of("search", self.search, ("filtered", "naive"))
        within("precision", self.precision, 0.01, 1)
        within("miss_rate", self.miss_rate, 0, 1)
        whole("screening", self.screening, 1, 10_000)
        if self.target is not None:
            within("target", self.target, 1e-100)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        run = self._run(integrand, n, rng)
        values = integrand.distribution.from_unit(run.found.unit)
        return ScenarioSet(values, run.found.weights, run.found.unit, run.notes)

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        run = self._run(integrand, n, rng)
        statistics, weights, notes = run.found.statistics(), run.found.weights, list(run.notes)
        if self.target is not None and statistics[1] > self.target:
            notes.append(
                f"The standard error reached is {number(statistics[1], 3)}, short of the target "
                f"{self.target:g}: raise n or screening, or relax the target."
            )
        terms = len(weights) * weights * run.found.values
        return assess(
            self.name,
            statistics,
            terms,
            integrand.evaluations,
            weights=weights,
            notes=notes,
            details=run,
        )

    def _run(self, integrand: Integrand, n: int, rng: Generator) -> StrataRun:
        if integrand.dimension == 0:
            raise InputError("sfs needs a model with at least one random variable.")
        notes: list[str] = []
        scenarios, values, edges = self._pilot(integrand, n, rng, notes)
        counts, deviations = describe_strata(values, edges)
        budget, spread = n - len(values), values.std(ddof=1)

        # The pilot only designs the search: kept out of the estimate, it cannot bias it.
        needed = math.inf if self.target is None else max(64, (spread / self.target) ** 2)
        generated = int(min(2.5 * needed, self.screening * budget))
        critical = int(np.argmax(deviations))
        screen = None
        if self.search == "filtered":
            screen = self._filter(scenarios, stratum_of(values, edges) == critical, notes)
        if screen is None:
            generated = int(min(1.25 * needed, budget))
        if self.target is None:
            effort = counts @ deviations / counts.sum()
            total = (len(values) + generated) * effort / (deviations.max() or 1)
            design = plan(counts, deviations, total=total, edges=edges)
        else:
            design = plan(counts, deviations, target=self.target, edges=edges)

        # The paper draws blindly until only the critical stratum is short, and so do the bands.
        blind = int(min(np.delete(design.difficulty, critical).max(initial=0), budget / 5))
        band_edges, quotas = np.empty(0), np.array([generated])
        if screen is not None:
            bands = Bands.calibrated(integrand, screen, values, rng)
            if self.target is not None:
                budget = _affordable(bands, generated, budget, blind, self.target**2 / 4)
            band_edges, quotas = bands.edges, bands.quotas(generated, budget, blind)
        found = search(integrand, generated, screen, band_edges, quotas, rng)
        paper = _paper_estimate(design, values, found, screen)
        return StrataRun(design, values, screen, found, generated, *paper, tuple(notes))

    def _pilot(
        self, integrand: Integrand, n: int, rng: Generator, notes: list[str]
    ) -> tuple[Array, Array, Array]:
        """Steps A.1 to A.3: the pilot's scenarios and values, and the strata's boundaries."""

        def draw(count: int) -> tuple[Array, Array]:
            unit = inside(rng.random((count, integrand.dimension)))
            scenarios = integrand.distribution.from_unit(unit)
            return scenarios, integrand(scenarios)

        most = int(n * _MOST_PILOT_SHARE)
        size = min(int(n * _PILOT_SHARE), 10_000) if self.pilot is None else self.pilot
        scenarios, values = draw(whole("pilot", size, 20, most))
        if isinstance(self.strata, int | float):
            edges = choose_edges(values, int(self.strata), math.ceil(self.precision**-2))
        else:
            edges = checked_edges(self.strata)
        while extra := extra_draws(describe_strata(values, edges)[0], self.precision):
            if len(values) >= most:
                notes.append(
                    "The pilot used half of n before every stratum's probability was known to "
                    f"{self.precision:.0%}, so the plan is rough; the estimate is not affected."
                )
                break
            more, more_values = draw(int(min(max(extra, n / 100), most - len(values))))
            scenarios, values = np.vstack([scenarios, more]), np.append(values, more_values)
        filled = np.flatnonzero(describe_strata(values, edges)[0])
        if len(filled) <= len(edges):
            notes.append(
                f"{len(edges) + 1 - len(filled)} of the strata stayed empty in the pilot, and "
                "were merged with their neighbours."
            )
        return scenarios, values, edges[filled[:-1]]

    def _filter(self, scenarios: Array, critical: Array, notes: list[str]) -> Filter | None:
        if min(critical.sum(), (~critical).sum()) < LEAST_CASES:
            notes.append(
                f"{critical.sum():,} of the pilot's {len(critical):,} scenarios are critical, "
                "which "
                "leaves too few of one kind to train a filter, so the search is naive."
            )
            return None
        screen = train_filter(scenarios, critical, self.classifier, self.miss_rate)
        if screen.false_alarm_rate > _USELESS:
            notes.append(
                f"The filter is of little use: it passes {screen.false_alarm_rate:.0%} of ordinary "
                "scenarios. The estimate stays unbiased, but gains little on Monte Carlo."
            )
        return screen


def _affordable(bands: Bands, generated: int, budget: int, blind: int, variance: float) -> int:
    """The least budget that the pilot expects to bring the bands' own variance this low."""
    for trial in np.geomspace(min(128, budget), budget, 40).astype(int):
        quotas = bands.quotas(generated, trial, min(blind, trial // 5))
        unseen = np.maximum(1 / quotas - 1 / (generated * bands.shares), 0)
        if np.square(bands.shares * bands.deviations) @ unseen <= variance:
            return int(max(trial, min(budget, 5 * blind)))
    return budget


def _paper_estimate(
    design: Plan, pilot: Array, found: Search, screen: Filter | None
) -> tuple[float, float]:
    """Pilot probabilities, taken as known, times the means of strata topped up to the plan."""
    # The unbroken start of the stream was evaluated blindly. Later, only passes count.
    blind = found.position == np.arange(len(found.position))
    passed = found.scores >= (-np.inf if screen is None else screen.threshold)
    in_pilot, stratum = stratum_of(pilot, design.edges), stratum_of(found.values, design.edges)
    value = variance = 0.0
    for j, probability in enumerate(design.probabilities):
        usable = (stratum == j) & (blind | (passed & (j == design.critical)))
        members = np.append(pilot[in_pilot == j], found.values[usable][: design.missing[j]])
        value += probability * members.mean()
        size = min(len(members), max(design.allocation[j], 1))
        variance += (probability * design.deviations[j]) ** 2 / size
    return float(value), math.sqrt(variance)
