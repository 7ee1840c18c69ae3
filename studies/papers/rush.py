"""Rush, Mulvey, Mitchell and Willemain, Stratified filtered sampling in stochastic optimization."""

import math

import numpy as np

from ...core.seeds import Seed
from ...models.base import Model
from ...models.loading import load
from ...sampling.registry import sampler
from ...sampling.strata.allocation import plan
from ...sampling.strata.sfs import StrataRun
from ...solvers.reference import decision
from ..estimation import estimate_quietly
from .findings import Findings

TABLE_2_COUNTS = (25, 34, 139, 224, 330, 474, 552, 512, 821, 1392, 2289, 2596, 612)
TABLE_2_DEVIATIONS = (
    189.23,
    9.89,
    8.67,
    2.77,
    1.44,
    0.71,
    0.36,
    0.19,
    0.17,
    0.15,
    0.14,
    0.14,
    0.13,
)
TABLE_3 = (693, 49, 177, 91, 70, 49, 29, 14, 21, 30, 48, 53, 11)
_OUR_MODEL = (
    "The paper's scenario generators are proprietary, so this is an insurer of our own in its form."
)
_KNOWN_PROBABILITIES = (
    "The paper's standard error treats the pilot's stratum probabilities as known."
)


def rerun(findings: Findings) -> None:
    _planner(findings)
    model, count = load("insurer"), 6 if findings.quick else 200
    x = decision(model, None)
    reference = estimate_quietly(
        model, x, sampler("sobol"), 2**19 if findings.quick else 2**24, findings.seed()
    )
    runs = np.array(
        findings.repeat("Stratified filtered sampling", count, _one_run, model, reference.value)
    )
    error, covered, paper_error, paper_covered, saved, total_saved, missed, alarms = runs.T
    plain = findings.repeat("Plain sampling", count, _plain_error, model, reference.value)

    def share(
        source: str, quantity: str, published: float, measured: float, within: float, why: str
    ) -> None:
        findings.claim(
            source,
            quantity,
            f"{published:.1%}",
            f"{measured:.1%}",
            abs(measured - published) <= within,
            why,
        )

    noise = 2 * math.sqrt(0.95 * 0.05 / count)
    audit = (
        "Our search spends its whole budget, much of it on checking rejected scenarios to stay "
        "unbiased."
    )
    share("Section 5", "evaluations saved in the search", 0.98, saved.mean(), 0.01, audit)
    share(
        "Section 5",
        "the same, counting the pilot",
        1 - (10_000 + 2768 + 3324) / 226_648,
        total_saved.mean(),
        0.01,
        _OUR_MODEL,
    )
    share(
        "Section 5",
        "type I error of the filter",
        0.0,
        missed.mean(),
        0.005,
        "Measured on held-out data, a filter does miss.",
    )
    share("Section 5", "type II error of the filter", 0.007581, alarms.mean(), 0.005, _OUR_MODEL)
    share(
        "Step A.4",
        "coverage of the paper's interval",
        0.95,
        paper_covered.mean(),
        noise,
        _KNOWN_PROBABILITIES,
    )
    share(
        "Ours",
        "coverage of the two-phase interval",
        0.95,
        covered.mean(),
        noise,
        "A heavy tail skews the error.",
    )
    for name, errors in (("paper's", paper_error), ("two-phase", error)):
        ratio = float(np.mean(np.square(plain)) / np.mean(np.square(errors)))
        findings.impossible(
            "Section 5",
            f"Monte Carlo's MSE over the {name} estimate's",
            "133 claimed",
            _OUR_MODEL,
            f"{ratio:.1f}",
        )
    findings.impossible("Section 5", "best mix", "40% A, 40% B, 20% E", _OUR_MODEL)
    series = {"mc": plain, "the paper's estimate": paper_error, "sfs": error}
    ranks = (np.arange(count) + 0.5) / count
    findings.figure(
        "Errors at 20,000 evaluations",
        "quantile",
        "error",
        list(ranks),
        {k: sorted(v) for k, v in series.items()},
        log_x=False,
        log_y=False,
    )


def _planner(findings: Findings) -> None:
    design = plan(TABLE_2_COUNTS, TABLE_2_DEVIATIONS, total=1335)
    rounding = "Table 2 prints its deviations to two decimals."
    off = np.abs(design.allocation - TABLE_3).max()
    findings.claim(
        "Table 3",
        "allocation of 1,335 draws",
        "693, 49, 177, …",
        f"{', '.join(map(str, design.allocation[:3]))}, …",
        off <= 1,
        rounding,
    )
    findings.value(
        "Table 3", "difficulty ratio of stratum 1", 267_200, design.difficulty[0], 400, rounding
    )
    needed = plan(TABLE_2_COUNTS, TABLE_2_DEVIATIONS, target=0.035).allocation.sum()
    findings.value(
        "Section 5",
        "draws for a standard error of 0.035",
        1335,
        needed,
        13,
        "The paper's own formula gives fewer.",
    )


def _one_run(model: Model, truth: float, *, seed: Seed) -> list[float]:
    found = estimate_quietly(model, decision(model, None), sampler("sfs"), 20_000, seed)
    run: StrataRun = found.details
    assert run.screen is not None
    return [
        found.value - truth,
        found.interval[0] <= truth <= found.interval[1],
        run.paper_value - truth,
        abs(run.paper_value - truth) <= 1.96 * run.paper_error,
        1 - len(run.found.values) / run.generated,
        1 - found.evaluations / (run.generated + len(run.pilot_values)),
        run.screen.miss_rate,
        run.screen.false_alarm_rate,
    ]


def _plain_error(model: Model, truth: float, *, seed: Seed) -> float:
    return estimate_quietly(model, decision(model, None), sampler("mc"), 20_000, seed).value - truth
