"""Ustun, The Markov chain Monte Carlo approach to importance sampling: chapter 5."""

import time

import numpy as np

from ...core.rates import fitted_rate, root_mean_square
from ...core.seeds import Seed
from ...models.base import Model
from ...models.loading import load
from ...sampling.base import Sampler
from ...sampling.registry import sampler
from ...solvers.training import sddp
from .findings import Findings
from .ustun_sampling import percents, thesis_sampler

# Standard errors of the lower and upper bound, cuts, and the errors of x and z in per cent.
_TABLES = {
    "lognormal": (
        "Table 5.3",
        (40, 48, 7.1, 4.4, 0.7),
        (326, 329, 5.9, 9.2, 2.0),
        (312, 316, 5.6, 16.5, 3.0),
    ),
    "high-variance": (
        "Table 5.4",
        (788, 839, 7.5, 5.4, 0.6),
        (44655, 43686, 4.7, 39.0, 33.4),
        (33376, 40552, 5.0, 36.3, 23.8),
    ),
    "rare-event": (
        "Table 5.5",
        (276, 233, 6.4, 5.9, 0.5),
        (40589, 20902, 3.7, 37.9, 10.7),
        (19901, 16358, 3.8, 58.8, 12.7),
    ),
}
_PATH = (
    "Where a run stops depends on its trial points: ours start from the mean-value plan, and the "
    "thesis does not say where its own do."
)
_QMC = (
    "The thesis takes QMC's error as if its points were independent; we measure it by "
    "replication, so the test is sharper."
)
_SCALE = (
    "The thesis's standard errors exceed the costs themselves, and it does not give their scale."
)


def rerun(findings: Findings) -> None:
    shrink, count = (8, 3) if findings.quick else (1, 30)
    n = 25_000 // shrink
    for shape, (table, *published) in _TABLES.items():
        model, chain = (
            load("newsvendor", distribution=shape),
            "adaptive" if shape == "rare-event" else "random-walk",
        )
        methods = {
            "MCMC-IS": thesis_sampler(3000 // shrink, chain=chain),
            "CMC": sampler("mc"),
            "QMC": sampler("sobol"),
        }
        for (title, method), theirs in zip(methods.items(), published, strict=True):
            runs = np.array(
                findings.repeat(f"{table}: {title}", count, _one_run, model, method, n, stop="test")
            )
            why = _QMC if title == "QMC" else _PATH
            findings.impossible(
                table,
                f"{title}: standard errors",
                f"{theirs[0]}, {theirs[1]}",
                _SCALE,
                ", ".join(f"{e:.3g}" for e in runs[:, 3:5].mean(axis=0)),
            )
            findings.value(table, f"{title}: cuts", theirs[2], runs[:, 2].mean(), 1.5, why)
            for quantity, figure, errors in (
                ("x", theirs[3], runs[:, 0]),
                ("z", theirs[4], runs[:, 1]),
            ):
                mine = 100 * root_mean_square(errors)
                findings.claim(
                    table,
                    f"{title}: error of {quantity}",
                    f"{figure}%",
                    f"{mine:.2g}%",
                    figure / 2 <= mine <= 2 * figure,
                    why,
                )
    _fixed_iterations(findings, n, count)
    _horizon(findings, 1024 if findings.quick else 4096)


def _one_run(
    model: Model,
    method: Sampler,
    n: int,
    *,
    seed: Seed,
    stop: str = "stall",
    iterations: int | None = None,
) -> list[float]:
    assert model.truth is not None
    start = time.perf_counter()
    run = sddp(model, sampler=method, n=n, seed=seed, stop=stop, iterations=iterations)
    last, best = run.history.iloc[-1], np.array(model.truth.x)
    errors = [
        float(np.linalg.norm(run.x - best) / np.linalg.norm(best)),
        run.objective / model.truth.objective - 1,
    ]
    return [
        *errors,
        len(run.cuts),
        last["bound_error"],
        last["cost_error"],
        time.perf_counter() - start,
    ]


def _fixed_iterations(findings: Findings, n: int, count: int) -> None:
    """Figure 5-1: six variables and 24 cuts. The default `mcmc-is` stands in for the plain one."""
    for shape in _TABLES:
        model, errors = load("newsvendor", distribution=shape, products=3), {}
        for name in ("mcmc-is", "mc", "sobol"):
            runs = findings.repeat(
                f"Figure 5-1: {shape}, {name}",
                max(2, count // 3),
                _one_run,
                model,
                sampler(name),
                n,
                stop="iterations",
                iterations=24,
            )
            errors[name] = root_mean_square(np.array(runs)[:, 1])
        rivals = ["mc"] if shape == "lognormal" else ["mc", "sobol"]
        findings.claim(
            "Figure 5-1",
            f"{shape}: error of z, MCMC-IS, CMC, QMC",
            "beats CMC" if shape == "lognormal" else "beats both",
            percents(errors.values()),
            errors["mcmc-is"] < min(errors[name] for name in rivals),
            "A KDE follows six variables less well than two.",
        )


def _horizon(findings: Findings, n: int) -> None:
    horizons = (1, 2, 4) if findings.quick else (1, 2, 5, 10, 20, 49)
    runs = np.array(
        [
            findings.repeat(
                f"{days} days",
                1,
                _one_run,
                load("newsvendor", days=days),
                sampler("mcmc-is-qmc"),
                n,
            )[0]
            for days in horizons
        ]
    )
    stages, worst, growth = (
        [days + 1 for days in horizons],
        np.abs(runs[:, 1]).max(),
        fitted_rate(horizons, list(runs[:, 5])),
    )
    findings.claim(
        "Figure 5-3",
        f"worst error of z, up to {stages[-1]} stages",
        "within 1%",
        f"{100 * worst:.2g}%",
        worst < 0.01,
        "Each stage's highest cut sets its bound.",
    )
    why = "An iteration's time grows with the horizon, but their number grows more slowly."
    findings.claim(
        "Figure 5-3",
        "growth of time with the horizon",
        "power 2",
        f"power {growth:.1f}",
        abs(growth - 2) < 0.3,
        why,
    )
    findings.figure(
        "Figure 5-3: the horizon", "stages", "seconds", stages, {"mcmc-is-qmc": list(runs[:, 5])}
    )
