"""Drew and Homem-de-Mello, Quasi-Monte Carlo strategies for stochastic optimization: Tables 1 to 5."""

import numpy as np

from ...models.loading import load
from ...solvers.reference import decision
from ..sensitivity.padding import padding_regression
from ..sensitivity.ranking import anova, dual_rankings
from ..stopping.sequential_sampling import sequential
from .findings import Findings

SHUFFLE = (
    "The order of LandS2's shuffled costs was not published; any figure shown is for a shuffle "
    "of ours."
)
_NOISY = "Each of the paper's variances comes from 10 replications, so is uncertain by about half."
_DEGENERATE = (
    "At the optimum many scenarios have several optimal duals, and solvers choose differently."
)
_APL1P = (
    "Heuristic 1 ranks d2 and d3 first, here as in the paper. But the exact ANOVA gives a1 and a2 "
    "91% of the variance, and our regression sides with it, against the paper's."
)
_FIVE_RUNS = (
    "The paper averages five runs of a rule that stops by chance, so its interval is itself "
    "unreliable."
)

# Table, Heuristic 1, Heuristic 2, their correlations with the regression, and its R².
_TABLES = {
    "gbd": (
        "Table 1",
        (127701.88, 5690.23, 13656.90, 285821.12, 142.38),
        (133094.52, 4966.30, 11517.01, 295241.44, 31.45),
        (-0.9866, -0.9856),
        0.7617,
    ),
    "lands": (
        "Table 2",
        (2066.60, 918.19, 66.73),
        (3206.57, 1251.99, 41.61),
        (-0.9954, -0.9989),
        0.6645,
    ),
    "apl1p": (
        "Table 4",
        (2714095, 1635107, 2266447, 6565340, 9656419),
        (11267140, 7257204, 1966338, 3942965, 6888416),
        (-0.9308, 0.2093),
        0.8364,
    ),
}
# Optimal value, iterations and total samples, each with its half-width.
_TABLE_5 = {
    ("gbd", "MC"): ((1671.94, 24.95), (7.0, 4.3), (8248, 9326)),
    ("gbd", "QMCP-1"): ((1648.46, 24.17), (4.0, 1.1), (590, 446)),
    ("lands", "MC"): ((227.89, 6.60), (4.8, 2.1), (670, 550)),
    ("lands", "QMCP-1"): ((225.03, 1.04), (2.0, 0.0), (104, 0)),
    ("apl1p", "MC"): ((24375.16, 685.52), (4.8, 2.5), (670, 992)),
    ("apl1p", "QMCP-1"): ((24647.62, 204.30), (3.6, 1.0), (411, 197)),
    ("apl1p", "QMCP-2"): ((24686.32, 29.13), (3.4, 1.0), (360, 208)),
}


def rerun(findings: Findings) -> None:
    for name in _TABLES:
        _heuristics(findings, name)
    shuffled = padding_regression(load("lands", costs="shuffled"), seed=findings.seed())
    ours = ", ".join(f"{shuffled.correlations[h]:.2f}" for h in ("heuristic-1", "heuristic-2"))
    findings.impossible(
        "Table 3", "LandS2: correlations of the heuristics", "-0.79, -0.86", SHUFFLE, ours
    )
    _algorithms(findings)


def _heuristics(findings: Findings, name: str) -> None:
    model, (table, first, second, correlations, r_squared) = load(name), _TABLES[name]
    regression = padding_regression(
        model, replications=10 if findings.quick else 50, seed=findings.seed()
    )
    rankings = dual_rankings(model, decision(model, None), 2**16, findings.seed())
    why = _APL1P if name == "apl1p" else _NOISY
    shares = {"exact total share": anova(model, exact=True).total}
    for index, (method, published) in enumerate((("heuristic-1", first), ("heuristic-2", second))):
        scores = rankings[method].scores
        for variable, theirs, mine in zip(model.names, published, scores, strict=True):
            # The paper's values are sampled too, so they are good to a few per cent of the largest.
            findings.value(
                table,
                f"{name}: {method} of {variable}",
                theirs,
                mine,
                0.05 * max(published),
                _DEGENERATE,
            )
        findings.value(
            table,
            f"{name}: correlation of {method}",
            correlations[index],
            regression.correlations[method],
            0.1,
            why,
        )
        shares |= {
            f"{method}, published": np.array(published) / sum(published),
            f"{method}, measured": scores / scores.sum(),
        }
    findings.value(
        table, f"{name}: R² of the regression", r_squared, regression.r_squared, 0.1, _NOISY
    )
    if name == "apl1p":
        # The paper's effects are −514, −436, −204, −10,821 and −10,308.
        share = regression.effects[:2].sum() / regression.effects.sum()
        findings.value(table, "apl1p: share of a1 and a2 in the effects", 0.043, share, 0.1, why)
    positions = range(1, len(model.names) + 1)
    series = {key: list(values) for key, values in shares.items()}
    findings.figure(
        f"{table}: {name}",
        f"variable ({', '.join(model.names)})",
        "share",
        positions,
        series,
        log_x=False,
        log_y=False,
    )


def _algorithms(findings: Findings) -> None:
    count = 5 if findings.quick else 100
    for (name, algorithm), published in _TABLE_5.items():
        options = (
            {"sampler": "mc"} if algorithm == "MC" else {"ranking": f"heuristic-{algorithm[-1]}"}
        )
        runs = findings.repeat(
            f"Table 5: {name}, {algorithm}", count, sequential, load(name), **options
        )
        for figure, (title, field) in zip(
            published,
            (("value", "objective"), ("iterations", "iterations"), ("samples", "evaluations")),
            strict=True,
        ):
            findings.mean(
                "Table 5",
                f"{name}, {algorithm}: {title}",
                figure,
                (getattr(run, field) for run in runs),
                _FIVE_RUNS,
            )
    for algorithm, sampler, published in (
        ("MC", "mc", "3.4 ± 2.4"),
        ("QMCP-1", "padded-mc", "2 ± 0"),
    ):
        runs = findings.repeat(
            "Table 5: our shuffle",
            count,
            sequential,
            load("lands", costs="shuffled"),
            sampler=sampler,
        )
        ours = f"{np.mean([run.iterations for run in runs]):.1f}"
        findings.impossible("Table 5", f"LandS2, {algorithm}: iterations", published, SHUFFLE, ours)
