"""Homem-de-Mello, Quasi-Monte Carlo methods for stochastic optimization: the table of results."""

import numpy as np

from ...models.loading import load
from ..stopping.sequential_sampling import sequential
from .drew import SHUFFLE
from .findings import Findings

_SAMPLERS = {"MC": "mc", "LHS": "lhs", "QMC": "sobol", "QMC+LHS": "padded-lhs"}
_UNSTATED = (
    "The talk gives neither its first sample size nor its threshold; we use Drew's 8 and 1%, at "
    "which runs stop on other sample sizes."
)
# Optimal value and iterations, each with its half-width, in the order of the samplers.
_TABLE = {
    "apl1p": (
        ((24720, 232), (4.9, 1.4)),
        ((24593, 182), (2.8, 1.2)),
        ((24659, 206), (3.2, 0.8)),
        ((24664, 136), (2.6, 1.1)),
    ),
    "gbd": (
        ((1666, 39), (5.1, 0.7)),
        ((1663, 24), (2.0, 0.0)),
        ((1653, 35), (2.1, 0.7)),
        ((1666, 29), (1.5, 0.5)),
    ),
    "lands": (
        ((128.27, 1.69), (4.6, 1.2)),
        ((128.09, 0.44), (1.6, 0.5)),
        ((128.19, 0.15), (2.3, 0.7)),
        ((128.26, 0.13), (1.5, 0.5)),
    ),
}


def rerun(findings: Findings) -> None:
    for name, rows in _TABLE.items():
        model, measured = load(name, costs="shuffled") if name == "lands" else load(name), []
        for (title, sampler), (value, iterations) in zip(_SAMPLERS.items(), rows, strict=True):
            runs = findings.repeat(
                f"{name}, {title}",
                5 if findings.quick else 100,
                sequential,
                model,
                sampler=sampler,
                rule="gap",
                ranking="pca",
            )
            counts = [run.iterations for run in runs]
            measured.append(float(np.mean(counts)))
            if name == "lands":
                published = f"{iterations[0]} ± {iterations[1]}"
                findings.impossible(
                    "Table",
                    f"LandS2, {title}: iterations",
                    published,
                    SHUFFLE,
                    f"{measured[-1]:.1f}",
                )
            else:
                findings.mean(
                    "Table",
                    f"{name}, {title}: value",
                    value,
                    (run.objective for run in runs),
                    _UNSTATED,
                )
                findings.mean(
                    "Table", f"{name}, {title}: iterations", iterations, counts, _UNSTATED
                )
        series = {"published": [row[1][0] for row in rows], "measured": measured}
        findings.figure(
            name,
            f"sampler ({', '.join(_SAMPLERS)})",
            "iterations",
            range(1, 5),
            series,
            log_x=False,
            log_y=False,
        )
    findings.impossible(
        "Table",
        "20term: optimal value",
        "531,000 ± 1,000",
        "The public 20term has an optimum near 254,310, so the talk used another version.",
    )
