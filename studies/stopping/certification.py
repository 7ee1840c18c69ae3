"""A solution with a confidence bound on its optimality gap, valid although the run stops on it.

The sample doubles from look to look, and the 5% chance of error is divided among all the looks
that the budget allows. So all bounds hold together, and with them the one that ends the run.
No sample speaks for the scenarios that it missed, so an audit visits those before any claim.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.errors import InputError, one_of, whole, within
from ...core.progress import publish, relayed, watch
from ...core.results import Result, number, record
from ...core.seeds import Seed, child, root
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.estimates import tail_doubt
from ...solvers.backends import backend_for
from ...solvers.backends.base import AUTO, Backend
from ...solvers.backends.staged import StagedBackend
from ...solvers.solving import solving_sampler
from ..execution.workers import gather
from .audit import Audit, Look, Verdict, WorthListing
from .gaps import SOLVER_TOLERANCE, Bounds, Replication, check_two_stages, scored
from .policies import PolicyStudy
from .tails import Design

PROCEDURES = ("multiple", "averaged", "single")
_RISK = 0.05
_RAN_OUT = (
    "The budget ran out before the bound met the requested gap: raise n, or accept this bound."
)
_CANDIDATE_FACTOR = 4
# The audit's first probes, at the least. Listing fewer scenarios than a first look is no loss.
_PROBES = 192


@record
class Certificate(Result):
    """A decision that, with 95% confidence, costs at most `gap_bound` more than the optimum.

    Attributes
    ----------
    x : ndarray
        The decision.
    objective : float
        Its cost, estimated on fresh scenarios.
    gap_bound : float
        In the units of the cost.
    lower_bound, upper_bound : float
        95% bounds on the optimal value.
    evaluations : int
        The scenarios drawn, each counted once.
    certified : bool
        False if the budget ran out first, or a rare scenario stands in the way; `notes` says which.
    procedure : str
        How the error was measured, or `enumeration` if every scenario was solved on.
    history : DataFrame
        The bounds at each sample size.
    notes : tuple of str
        What the reader should know about this result.
    """

    x: Array
    objective: float
    gap_bound: float
    lower_bound: float
    upper_bound: float
    evaluations: int
    certified: bool
    procedure: str
    history: pd.DataFrame
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        share = (
            f" ({self.gap_bound / abs(self.objective):.2%})"
            if self.objective and math.isfinite(self.objective)
            else ""
        )
        if self.procedure == "enumeration":
            return (
                f"On all its scenarios, this solution has the value {number(self.objective, 7)}, "
                f"within {number(self.gap_bound, 2)} of optimal; that took {self.evaluations:,} scenarios."
            )
        if math.isinf(self.gap_bound):
            return f"This solution's gap has no bound, after {self.evaluations:,} scenarios."
        return (
            f"With 95% confidence, this solution is within {number(self.gap_bound, 3)}{share} of "
            f"optimal, and the optimum lies between {number(self.lower_bound, 7)} and "
            f"{number(self.upper_bound, 7)}; that took {self.evaluations:,} scenarios."
        )

    def to_frame(self) -> pd.DataFrame:
        return self.history.copy()


def certify(
    model: Model,
    *,
    sampler: str | Sampler = "sobol",
    gap: float = 0.01,
    absolute: float = 0.0,
    n: int | None = None,
    seed: Seed = None,
    procedure: str = "multiple",
    replications: int = 10,
    **options: Any,
) -> Certificate:
    """Find a solution with a 95% bound on its optimality gap.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`.
    gap : float
        The gap to reach, as a share of the objective.
    absolute : float
        A gap in cost units that is also enough.
    n : int, optional
        The budget: 2^20 scenarios by default, or 2^14 where each takes a real solve. The audit
        needs about 200, and takes them on top if n has no room.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    procedure : {'multiple', 'averaged', 'single'}
        `multiple` takes its error from independent replications, so it suits every sampler.
        `averaged` (two) and `single` take it from the spread within a sample, which is right only
        for `mc`.
    replications : int
        For the multiple procedure.
    **options
        The sampler's options.

    Returns
    -------
    Certificate
        The solution and its bound.

    Notes
    -----
    The sample doubles until the bound meets `gap` or `absolute`, or n is spent. A small support
    is enumerated. Otherwise the solution is tried on the distribution's rare outcomes and far
    tails. If those matter, later samples hold them, with their proper weights.

    Beyond two stages the bound is on a policy's gap, from the cuts' bound and a simulation, and
    `procedure` does not apply.

    Examples
    --------
    >>> studies.certify(models.load("lands"), gap=0.01, seed=1).certified
    True
    """
    backend = backend_for(model)
    if not backend.multistage:
        check_two_stages(model)
    chosen, seed = solving_sampler(sampler, options), root(seed)
    if (
        not chosen.randomised
        or getattr(chosen, "midpoint", False)
        or getattr(chosen, "snap", False)
    ):
        raise InputError(
            "A confidence bound needs random, unbiased samples, which these options rule out."
        )
    within("gap", gap, 0)
    within("absolute", absolute, 0)
    one_of("procedure", procedure, PROCEDURES)
    count = {"single": 1, "averaged": 2}.get(procedure) or whole("replications", replications, 3)
    size = max(chosen.least, 16 if procedure == "multiple" else 64)
    first_look = (count + _CANDIDATE_FACTOR) * size
    budget = (2**14 if backend.expensive else 2**20) if n is None else whole("n", n, first_look)
    if isinstance(backend, StagedBackend):
        count = whole("replications", replications, 3)
        return _for_a_policy(
            PolicyStudy(backend, chosen, gap, count, budget, seed, _RISK), absolute
        )
    return _Run(backend, chosen, procedure, count, gap, absolute, budget, seed).from_size(size)


def _for_a_policy(study: PolicyStudy, absolute: float) -> Certificate:
    rows: list[dict[str, float]] = []
    result = None
    for claim in study.claims():
        bounds = claim.bounds
        met = math.isfinite(bounds.gap) and bounds.gap <= max(
            absolute, study.gap * abs(bounds.value)
        )
        row: dict[str, Any] = {"evaluations": claim.evaluations}
        row |= bounds.reported(study.backend.model.sign)
        rows.append({"iteration": len(rows) + 1, "n": claim.size, **row})
        result = Certificate(
            x=claim.x + 0.0,
            certified=bool(met or claim.proved),
            procedure=claim.procedure,
            history=pd.DataFrame(rows),
            notes=claim.notes,
            **row,
        )
        if result.certified:
            return result
        publish(1 - 0.5 ** len(rows), f"Gap bound so far: {number(bounds.gap, 3)}", result)
    assert result is not None
    return replace(result, notes=(_RAN_OUT,) * math.isfinite(result.gap_bound) + result.notes)


@dataclass
class _Run:
    backend: Backend
    sampler: Sampler
    procedure: str
    count: int
    gap: float
    absolute: float
    budget: int
    seed: Seed
    sampled: int = 0
    audit: Audit | None = None
    rows: list[dict[str, float]] = field(default_factory=list)

    @property
    def spent(self) -> int:
        return self.sampled + (self.audit.evaluations if self.audit else 0)

    @property
    def room(self) -> int:
        return self.budget - self.spent

    def from_size(self, size: int) -> Certificate:
        first_look = self._cost(Design(self.sampler), size)
        if not self._can_list(first_look + _PROBES):
            looks = max(1, int(math.log2(self.budget / first_look + 1)))
            self.audit = Audit(self.backend, self.sampler, child(self.seed, looks))
            with suppress(WorthListing):
                return self._sampled(self.audit, size, looks)
        return self._enumerated()

    def _sampled(self, audit: Audit, size: int, looks: int) -> Certificate:
        def is_last() -> bool:
            return (
                done == looks or self._cost(audit.design, audit.design.next_size(size)) > self.room
            )

        done = 0
        while True:
            look, done = self._look(audit.design, done, size, _RISK / looks), done + 1
            design, verdict = audit.design, Verdict(look.bounds, notes=audit.notes)
            # The first audit comes early, so that few samples are spent on a design that is blind.
            audited = done == 1 or self._is_met(look.bounds) or math.isinf(look.bounds.gap)
            if audited:
                verdict = audit.verdict(look, self.room)
            certified = self._is_met(verdict.bounds) and not verdict.objection
            if not (certified or verdict.objection or is_last()) and audit.design is design:
                audit.sharpen(look, self.room)
            over = certified or verdict.final or is_last()
            if over and not audited:
                audit.design = design  # The verdict is on the samples that were drawn.
                verdict = audit.verdict(look, 0)
            notes = _notes(
                self.backend, self.sampler, self.procedure, look, verdict, over and not certified
            )
            result = self._certificate(look.x, size, verdict.bounds, certified, notes)
            size = audit.design.next_size(size)
            if not certified and self._can_list(self._cost(audit.design, size)):
                raise WorthListing
            if over:
                return result
            publish(done / looks, f"Gap bound so far: {number(result.gap_bound, 3)}", result)

    def _look(self, design: Design, index: int, size: int, risk: float) -> Look:
        backend = backend_for(self.backend.model)
        with watch():
            sample = design.draw(
                backend, _CANDIDATE_FACTOR * size, child(self.seed, index, 0), None
            )
            x = backend.optimum(sample).x
        tasks = [
            partial(_replicate, backend.model, design, size, child(self.seed, index, 1 + r), x)
            for r in range(self.count)
        ]
        tests = gather(tasks, f"Testing a candidate on {self.count} samples of {size:,}")
        self.sampled += self._cost(design, size)
        bounds = Bounds.of(tests, self.procedure == "multiple", risk)
        return Look(x, sample, tests, bounds, self._wanted(bounds))

    def _can_list(self, most: int) -> bool:
        size = self.backend.model.distribution.size
        return size is not None and size <= min(most, self.room)

    def _enumerated(self) -> Certificate:
        with relayed():
            best = self.backend.solve(None, None, 0, None, AUTO)
        slack = SOLVER_TOLERANCE * abs(best.value)
        proved = best.bound is None or not self.backend.is_global
        low = best.value - slack if proved or best.bound is None else best.bound
        bounds = Bounds(best.value, best.value - low, low, best.value + slack)
        self.procedure, self.sampled = "enumeration", self.sampled + best.count
        certified = proved or self._is_met(bounds)
        return self._certificate(best.x, best.count, bounds, certified, best.notes)

    def _certificate(
        self, x: Array, size: int, bounds: Bounds, certified: bool, notes: tuple[str, ...]
    ) -> Certificate:
        row: dict[str, Any] = {
            "evaluations": self.spent,
            **bounds.reported(self.backend.model.sign),
        }
        self.rows.append({"iteration": len(self.rows) + 1, "n": size, **row})
        history = pd.DataFrame(self.rows)
        return Certificate(
            x=x, certified=certified, procedure=self.procedure, history=history, notes=notes, **row
        )

    def _cost(self, design: Design, size: int) -> int:
        return self.count * design.size(size) + design.size(_CANDIDATE_FACTOR * size)

    def _wanted(self, bounds: Bounds) -> float:
        return max(self.absolute, self.gap * abs(bounds.value))

    def _is_met(self, bounds: Bounds) -> bool:
        return math.isfinite(bounds.gap) and bool(bounds.gap <= self._wanted(bounds))


def _replicate(model: Model, design: Design, n: int, seed: Seed, x: Array) -> Replication:
    backend = backend_for(model)
    return scored(backend, design.draw(backend, n, seed, x), x)


def _notes(
    backend: Backend,
    sampler: Sampler,
    procedure: str,
    look: Look,
    verdict: Verdict,
    ran_out: bool,
) -> tuple[str, ...]:
    notes, bounds = [verdict.objection] * bool(verdict.objection), verdict.bounds
    if ran_out and not notes:
        notes.append(_RAN_OUT)
    if not verdict.objection and math.isinf(bounds.gap):
        notes.append("Some fresh scenario makes the solution infeasible, so its gap has no bound.")
    notes += verdict.notes
    if len(notes) == ran_out and (
        doubt := tail_doubt(np.concatenate([r.terms for r in look.tests]))
    ):
        notes.append(f"{doubt} The sampler auto is safer here.")
    if ran_out and bounds.low <= 0 <= bounds.high < math.inf:
        notes.append(
            "The optimum is near zero, where a relative gap means little: give an absolute one."
        )
    if procedure != "multiple" and sampler.name != "mc":
        notes.append(
            f"The {procedure} procedure treats {sampler.name} points as independent, which usually "
            "overstates the error; multiple measures it."
        )
    if not backend.is_global:
        notes.append("The bound assumes that the local searches found each sample's best decision.")
    return tuple(notes)
