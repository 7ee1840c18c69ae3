"""Two stages: the multiple replications procedure, with a bound that is valid although the run
stops on it (Mak, Morton and Wood, Monte Carlo bounding techniques, 1999).

The sample doubles from look to look, and the 5% chance of error is divided among all the looks
that the budget allows. So all bounds hold together, and with them the one that ends the run.
No sample speaks for the scenarios that it missed, so an audit visits those at every look.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.progress import publish, relayed, watch
from ...core.results import number
from ...core.seeds import Seed, child
from ...models.base import Model
from ...sampling.base import Sampler
from ...sampling.estimates import tail_doubt
from ...sampling.tails.findings import LEAST_SEARCH
from ...solvers.backends import backend_for
from ...solvers.backends.base import AUTO, Backend
from ...solvers.names import layout_of
from ..execution.workers import gather
from .audit import Audit, Verdict, WorthListing
from .certificate import RAN_OUT, RISK, Certificate
from .design import Design
from .gaps import SOLVER_TOLERANCE, Bounds, Look, Replication, scored

CANDIDATE_FACTOR = 4
_LOCAL = "The bound assumes that the local searches found each sample's best decision."


@dataclass
class MultipleReplications:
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
        if not self._can_list(self._cost(size) + LEAST_SEARCH):
            looks = max(1, int(math.log2(self.budget / self._cost(size) + 1)))
            self.audit = Audit(self.backend, self.sampler, child(self.seed, looks))
            with suppress(WorthListing):
                return self._sampled(self.audit, size, looks)
        return self.enumerated()

    def _sampled(self, audit: Audit, size: int, looks: int) -> Certificate:
        done = 0
        while True:
            look, done = self._look(audit.design, done, size, RISK / looks), done + 1
            verdict = audit.verdict(look, self.room)
            certified = self._is_met(verdict.bounds) and not verdict.objection
            following = max(2 * size, audit.design.least)
            over = certified or verdict.final or done == looks or self._cost(following) > self.room
            notes = _notes(
                self.backend, self.sampler, self.procedure, look, verdict, over and not certified
            )
            result = self._certificate(look.x, size, verdict.bounds, certified, notes)
            result = replace(result, _doubted=bool(verdict.objection))
            size = following
            if not certified and self._can_list(self._cost(size)):
                raise WorthListing
            if over:
                return result
            publish(done / looks, f"Gap bound so far: {number(result.gap_bound, 3)}", result)

    def _look(self, design: Design, index: int, size: int, risk: float) -> Look:
        backend = backend_for(self.backend.model)
        with watch():
            sample = design.draw(backend, CANDIDATE_FACTOR * size, child(self.seed, index, 0), None)
            x = backend.optimum(sample).x
        tasks = [
            partial(_replicate, backend.model, design, size, child(self.seed, index, 1 + r), x)
            for r in range(self.count)
        ]
        tests = gather(tasks, f"Testing a candidate on {self.count} samples of {size:,}")
        self.sampled += self._cost(size)
        bounds = Bounds.of(tests, self.procedure == "multiple", risk)
        return Look(x, sample, tests, bounds, bounds.wanted(self.gap, self.absolute))

    def _can_list(self, most: int) -> bool:
        size = self.backend.model.distribution.size
        return size is not None and size <= min(most, self.room)

    def enumerated(self) -> Certificate:
        with relayed():
            best = self.backend.solve(None, None, 0, None, AUTO)
        slack = SOLVER_TOLERANCE * abs(best.value)
        proved = best.optimal or not self.backend.is_global
        low = best.value - slack if proved else best.bound
        bounds = Bounds(best.value, best.value - low, low, best.value + slack)
        self.procedure, self.sampled = "enumeration", self.sampled + best.count
        notes = best.notes if self.backend.is_global else (_LOCAL,)
        return self._certificate(best.x, best.count, bounds, proved or self._is_met(bounds), notes)

    def _certificate(
        self, x: Array, size: int, bounds: Bounds, certified: bool, notes: tuple[str, ...]
    ) -> Certificate:
        row: dict[str, Any] = {
            "evaluations": self.spent,
            **bounds.reported(self.backend.model.sign),
        }
        self.rows.append({"iteration": len(self.rows) + 1, "n": size, **row})
        history, model = pd.DataFrame(self.rows), self.backend.model
        return Certificate(
            x=x,
            certified=certified,
            procedure=self.procedure,
            history=history,
            notes=notes,
            _layout=layout_of(model, 0, model.decision_names),
            **row,
        )

    def _cost(self, size: int) -> int:
        return (self.count + CANDIDATE_FACTOR) * size

    def _is_met(self, bounds: Bounds) -> bool:
        return bounds.meets(self.gap, self.absolute)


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
        notes.append(RAN_OUT)
    if not verdict.objection and math.isinf(bounds.gap):
        notes.append("Some fresh scenario makes the solution infeasible, so its gap has no bound.")
    notes += verdict.notes
    if len(notes) == ran_out and (
        doubt := tail_doubt(np.concatenate([r.terms for r in look.tests]))
    ):
        notes.append(doubt + " The sampler auto is safer here." * (not sampler.adaptive))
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
        notes.append(_LOCAL)
    return tuple(notes)
