"""`certify`: a solution with a confidence bound on its optimality gap."""

import math
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from ...core.errors import InputError, one_of, whole, within
from ...core.progress import publish
from ...core.results import number
from ...core.seeds import Seed, root
from ...models.base import Model
from ...sampling.auto.automatic import Auto
from ...sampling.base import Sampler
from ...sampling.enumeration import SOBOL_BY_DEFAULT, is_used_whole
from ...sampling.importance.tilted import Tilted
from ...solvers.backends import backend_for
from ...solvers.backends.staged import StagedBackend
from ...solvers.names import layout_of
from ...solvers.policy import policy_for
from ...solvers.solving import solving_sampler
from .certificate import RAN_OUT, RISK, Certificate
from .gaps import check_two_stages
from .multiple_replications import CANDIDATE_FACTOR, MultipleReplications
from .policies import PolicyStudy

PROCEDURES = ("multiple", "averaged", "single")

# The default budget is only a cap, so without n a support is listed up to `solve`'s default n.
_MOST_LISTED = 1024


def certify(
    model: Model,
    *,
    sampler: str | Sampler = SOBOL_BY_DEFAULT,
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
        needs about 500, and takes them on top if n has no room.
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
    is enumerated, as is one within n, or else 1,024, if no sampler is named.
    Otherwise the solution is tried on the distribution's rare outcomes and far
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
    least = 1 if isinstance(chosen, Auto | Tilted) else chosen.least  # The audit is their pilot.
    size = max(least, 16 if procedure == "multiple" else 64)
    first_look = (count + CANDIDATE_FACTOR) * size
    budget = (2**14 if backend.expensive else 2**20) if n is None else whole("n", n, first_look)
    if backend.multistage:
        count = whole("replications", replications, 3)
        study = PolicyStudy(cast(StagedBackend, backend), chosen, gap, count, budget, seed, RISK)
        found = _for_a_policy(model, study, absolute)
        if backend.foresight:
            return _uncertified(found, backend.foresight)
    else:
        runs = MultipleReplications(backend, chosen, procedure, count, gap, absolute, budget, seed)
        listed = is_used_whole(model.distribution, n or _MOST_LISTED, sampler, options)
        found = runs.enumerated() if listed else runs.from_size(size)
    if doubt := backend.divergence(found.x):
        return _uncertified(found, doubt)
    return found


def _uncertified(found: Certificate, doubt: str) -> Certificate:
    unbounded = {"gap_bound": math.inf, "lower_bound": -math.inf, "upper_bound": math.inf}
    return replace(found, certified=False, notes=(doubt,), **unbounded)


def _for_a_policy(model: Model, study: PolicyStudy, absolute: float) -> Certificate:
    rows: list[dict[str, float]] = []
    result = None
    for claim in study.claims():
        bounds = claim.bounds
        met = bounds.meets(study.gap, absolute)
        row: dict[str, Any] = {"evaluations": claim.evaluations}
        row |= bounds.reported(study.backend.model.sign)
        rows.append({"iteration": len(rows) + 1, "n": claim.size, **row})
        result = Certificate(
            x=claim.x + 0.0,
            certified=bool(met or claim.proved),
            procedure=claim.procedure,
            history=pd.DataFrame(rows),
            notes=claim.notes,
            _layout=layout_of(study.backend.model, 0, study.backend.model.decision_names),
            policy=claim.policy and policy_for(model, claim.policy),
            **row,
        )
        if result.certified:
            return result
        publish(1 - 0.5 ** len(rows), f"Gap bound so far: {number(bounds.gap, 3)}", result)
    assert result is not None
    return replace(result, notes=(RAN_OUT,) * math.isfinite(result.gap_bound) + result.notes)
