"""What is reported of a policy from a lattice: its mean on fresh paths of the model's own process.

The cuts bound the lattice's optimum, which can lie on either side of the model's. So the results
made here hold no bound, and call nothing optimal. Without a lattice, all is left as it is.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Infeasible, Unbounded, listing, warn
from ...core.progress import polled, relayed
from ...core.results import BULK, number, plus_minus, record
from ...core.seeds import Seed, generator
from ...sampling.estimates import Estimate
from ...sampling.integrand import Integrand
from ...sampling.pointsets.sobol import Sobol
from ..execution.limits import Limits, OutOfTime
from ..result import Optimum, Status
from ..risk import RiskMeasure
from .history import FOR_TRAINING, Training, run_length
from .policy import CutPolicy

_LEAST_PATHS = 1024
# The paths are this many independent sets of Sobol points, whose spread gives the interval.
_SETS = 16
_SHORT = (
    "On the true process the policy does worse than the lattice's value. More nodes, from a larger "
    "n, or longer training may give a better one."
)
_RELAXED = (
    "With integer variables, cuts can leave that value too good however long they are trained."
)
_MEAN_ONLY = "The simulation gives the policy's mean, while the lattice's value is of nested risk."


@dataclass(frozen=True, eq=False)
class Verdict:
    """The policy's mean total on the true process, in the model's own units and sense."""

    mean: Estimate | None = None
    #: If there is no mean: why, as a clause, and the sentences that say more.
    failure: str = "the policy has not been simulated on the true process"
    details: tuple[str, ...] = ()

    def sentence(self, lattice_value: float) -> str:
        found = self.failure
        if self.mean is not None:
            low, high = self.mean.interval
            found = (
                f"on {self.mean.evaluations:,} fresh paths of the true process the policy averages "
                f"{plus_minus(self.mean.value, (high - low) / 2)} (95% interval)"
            )
        value = f"is {number(lattice_value)}" if math.isfinite(lattice_value) else "is not known"
        return f"The lattice's value {value}, and {found}."


def for_training(policy: CutPolicy, limits: Limits) -> Limits:
    return limits.share(FOR_TRAINING) if policy.process.lattice else limits


def judged(policy: CutPolicy, seed: Seed, limits: Limits, paths: int = 0) -> Verdict | None:
    """Simulate a policy from a lattice, on at least so many paths.

    Under a time limit a few paths come first, in case the rest take too long.
    """
    if not policy.process.lattice:
        return None
    paths = max(paths, _LEAST_PATHS)
    verdict = Verdict(failure="no time was left to simulate the policy on the true process")
    counts = [paths // 8, paths] if math.isfinite(limits.deadline) else [paths]
    with (
        suppress(OutOfTime),
        relayed("Simulating the policy on the true process"),
        polled(lambda: limits.enforce(patient=verdict.mean is None)),
    ):
        for count in counts:
            try:
                mean = _mean(policy.fork(), 1 << (math.ceil(count / _SETS) - 1).bit_length(), seed)
            except (Infeasible, Unbounded) as error:
                failure = f"the policy is {error.word} on some paths of the true process"
                warn([note := f"The lattice misses something, as {failure}. {error}"])
                return Verdict(failure=failure, details=(note,))
            verdict = Verdict(mean, details=() if mean.reliable else mean.notes[:1])
    return verdict


def _mean(policy: CutPolicy, size: int, seed: Seed) -> Estimate:
    law, sampler, rng = policy.model.distribution, Sobol(), generator(seed, 3)
    integrand = Integrand(lambda rows: policy.simulate(rows).costs, law)
    sets = [sampler.points(size, law.dimension, rng) for _ in range(_SETS)]
    # In one batch, since each node's solver has a cost of starting.
    costs = integrand(law.from_unit(np.vstack(sets)))
    return sampler.assessed(integrand, sets, costs.reshape(_SETS, size))


def _notes(policy: CutPolicy, value: float, verdict: Verdict, risk: RiskMeasure) -> tuple[str, ...]:
    """`value` is the lattice's, in the model's own sense."""
    lattice, sign = policy.process.lattice, policy.model.sign
    assert lattice is not None
    nodes = "1 node" if lattice.size == 1 else f"{lattice.size} nodes"
    notes = (
        f"Cuts cannot hold the memory of {listing(lattice.names, 3)}, so a Markov lattice of "
        f"{nodes} a stage stands in for it. The lattice's value can lie on either side of the true "
        "optimum.",
        *([_RELAXED] if policy.program.has_integers else []),
        *verdict.details,
    )
    if verdict.mean is None:
        return notes
    if risk.weight:
        return (*notes, _MEAN_ONLY)
    short = all(sign * end > sign * value for end in verdict.mean.interval)
    return (*notes, _SHORT) if short and math.isfinite(value) else notes


def _of_the_lattice(text: str) -> str:
    """A remark of the training loop, which knows only the lattice and takes its value for a bound."""
    text = re.sub(r"\bbounds\b", "lattice's value and the policy's cost on it", text)
    return re.sub(r"\bbound\b", "lattice's value", text)


@record
class LatticeTraining(Training):
    """A run of SDDP on a lattice. Its `objective` is the lattice's value."""

    _verdict: Verdict = field(default=Verdict(), metadata=BULK)

    def summary(self) -> str:
        run = f"Training took {run_length(self)}."
        return f"{self._verdict.sentence(self.objective)} {run}"

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values. The notes begin with the summary."""
        return super().to_dict() | {"notes": [self.summary(), *self.notes]}


def lattice_training(
    run: Training, policy: CutPolicy, risk: RiskMeasure, verdict: Verdict | None = None
) -> Training:
    """The run, without its claims on the true optimum. Its history's `bound` says that none is known."""
    if not policy.process.lattice:
        return run
    verdict, history = verdict or Verdict(), pd.DataFrame(run.history)
    history = history.assign(
        lattice_value=history["bound"], bound=-policy.model.sign * math.inf, bound_error=math.nan
    )
    stopped = _of_the_lattice(run.stopped).replace("the gap", "the lattice's gap")
    notes = (
        *_notes(policy, run.objective, verdict, risk),
        *map(_of_the_lattice, run.notes),
    )
    own = {f.name: getattr(run, f.name) for f in fields(run)}
    changed = {"history": history, "stopped": stopped, "notes": notes, "_verdict": verdict}
    return LatticeTraining(**own | changed)


def lattice_optimum(
    found: Optimum, policy: CutPolicy, risk: RiskMeasure, verdict: Verdict | None = None
) -> Optimum:
    """From the lattice's answer in the user's units. The value becomes the simulated one, if any."""
    if not policy.process.lattice:
        return found
    verdict, sign = verdict or Verdict(), policy.model.sign
    value, status = found.bound if math.isfinite(found.bound) else math.inf, Status.INACCURATE
    if verdict.mean is not None and not risk.weight:
        value, status = sign * verdict.mean.value, Status.FEASIBLE
    notes = (*_notes(policy, sign * found.bound, verdict, risk), *risk.nested_note)
    if not math.isfinite(gap := found.value - found.bound):
        notes += ("Training was stopped before the lattice's value settled.",)
    elif gap > 0:
        notes += (f"On the lattice itself, training left a gap of about {number(gap, 3)}.",)
    return replace(
        found,
        value=value,
        bound=-math.inf,
        status=status,
        duals=None,
        notes=notes,
        approximation=verdict.sentence(sign * found.bound),
    )
