"""Ustun, The Markov chain Monte Carlo approach to importance sampling: chapter 4.

Most of its results are figures, so what is checked is what its text says of them.
"""

import math
from typing import Any

import numpy as np

from ...core.rates import root_mean_square
from ...core.seeds import Seed
from ...models.base import Model
from ...models.builtin.newsvendor import SHAPES
from ...models.loading import load
from ...sampling.base import Sampler
from ...sampling.registry import sampler
from ...solvers.reference import known_cost
from ..estimation import estimate_quietly
from .findings import Findings

_ORDER = 50.0
_STEPS = (1.42, 2.83, 5.66, None)
_TABLE_4_4 = {
    "lognormal": (45, 32, 21, 35),
    "high-variance": (43, 31, 19, 35),
    "rare-event": (62, 50, 38, 40),
}
_LIGHT_TAILS = (
    "A plain KDE has lighter tails than its target, so a few huge weights decide its error."
)


def thesis_sampler(accepted: int, **options: Any) -> Sampler:
    """The plain form of section 3.3. Its states are thinned to 1,000 centres, to save time."""
    plain = {
        "chain": "random-walk",
        "bandwidth": "leave-one-out",
        "defensive": 0,
        "centres": 1000,
        "pilot": 0.6,
    }
    return sampler("mcmc-is", **{**plain, "accepted": accepted, **options})


class _Trials:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.count = findings, 3 if findings.quick else 50
        # Quick mode shrinks every budget and every chain alike.
        self.shrink = 4 if findings.quick else 1

    def measure(
        self, text: str, method: Sampler, n: int, shape: str = "lognormal", products: int = 1
    ) -> tuple[float, float]:
        """The relative RMSE, which the thesis calls MSE, and the chains' acceptance rate."""
        model = load("newsvendor", distribution=shape, products=products)
        truth = known_cost(model, np.full(products, _ORDER)) or math.nan
        values, rates = np.array(
            self.findings.repeat(text, self.count, _one_run, model, method, n // self.shrink)
        ).T
        return root_mean_square(values / truth - 1), float(rates.mean())

    def plain(
        self,
        text: str,
        accepted: int = 4000,
        shape: str = "lognormal",
        products: int = 1,
        **options: Any,
    ) -> tuple[float, float]:
        """About 16,000 draws after the chain, which takes about three tries for each move."""
        method = thesis_sampler(accepted // self.shrink, **options)
        return self.measure(
            text, method, round(16_000 * math.sqrt(products)) + 4 * accepted, shape, products
        )


def _one_run(model: Model, method: Sampler, n: int, *, seed: Seed) -> tuple[float, float]:
    found = estimate_quietly(model, np.full(len(model.decision_names), _ORDER), method, n, seed)
    return found.value, found.details.chains.acceptance_rate if found.details else math.nan


def percents(errors: Any) -> str:
    return ", ".join(f"{100 * error:.2g}%" for error in errors)


def rerun(findings: Findings) -> None:
    trials = _Trials(findings)
    for study in (_chain_length, _dimension, _steps, _hit_and_run, _kernels, _grids, _rivals):
        study(trials, findings)


def _chain_length(trials: _Trials, findings: Findings) -> None:
    lengths = (250, 1000, 4000)
    errors = [trials.plain(f"M = {m}", m)[0] for m in lengths]
    findings.claim(
        "Figure 4-3",
        "error at M = 1,000",
        "below 1%",
        percents(errors[1:2]),
        errors[1] < 0.01,
        _LIGHT_TAILS,
    )
    findings.claim(
        "Figure 4-3",
        "error at M = 250, 1,000, 4,000",
        "falls",
        percents(errors),
        errors[-1] < errors[0],
        _LIGHT_TAILS,
    )
    findings.figure(
        "Figure 4-3: length of the chain",
        "accepted moves M",
        "relative RMSE",
        lengths,
        {"mcmc-is": errors},
    )


def _dimension(trials: _Trials, findings: Findings) -> None:
    products = (1, 3, 5)
    errors = [trials.plain(f"{2 * p} variables", 2000 * p, products=p)[0] for p in products]
    findings.claim(
        "Figure 4-5",
        "error with 2, 6, 10 variables",
        "rises",
        percents(errors),
        errors[-1] > errors[0],
        _LIGHT_TAILS,
    )
    snapped = sampler("idg", snap=True)
    grids = [
        trials.measure(f"IDG, {2 * p} variables", snapped, 16_000, products=p)[0] for p in products
    ]
    why = (
        "Our grid keeps 101 points in each variable, where the thesis coarsens it as variables "
        "are added."
    )
    findings.claim(
        "Figure 4-10",
        "IDG's error with 2, 6, 10 variables",
        "above MCMC-IS's",
        percents(grids),
        grids[-1] > errors[-1],
        why,
    )
    findings.figure(
        "Figures 4-5 and 4-10: dimension",
        "variables",
        "relative RMSE",
        [2 * p for p in products],
        {"mcmc-is": errors, "idg": grids},
    )


def _steps(trials: _Trials, findings: Findings) -> None:
    series = {}
    for shape, published in _TABLE_4_4.items():
        found = [
            trials.plain(
                f"{shape}, step {s}", 2000, shape, step=s, chain="random-walk" if s else "adaptive"
            )
            for s in _STEPS
        ]
        why = (
            "The thesis does not say which covariance its step scales; ours is that of the "
            "normal coordinates."
        )
        for step, theirs, (_, rate) in zip(_STEPS, published, found, strict=True):
            findings.claim(
                "Table 4.4",
                f"{shape}: acceptance, step {step or 'adaptive'}",
                f"{theirs}%",
                f"{rate:.0%}",
                abs(100 * rate - theirs) <= 5,
                why,
            )
        series[shape] = [error for error, _ in found[:3]]
    findings.figure("Figure 4-6: step size", "step", "relative RMSE", [1.42, 2.83, 5.66], series)


def _hit_and_run(trials: _Trials, findings: Findings) -> None:
    (walk, walk_rate), (chord, chord_rate) = (
        trials.plain(c, 2000, chain=c) for c in ("random-walk", "hit-and-run")
    )
    drop = 1 - chord_rate / walk_rate
    why = "The thesis does not say how it draws a point on the chord; ours is uniform."
    findings.claim(
        "Section 4.6",
        "change in acceptance with Hit-and-Run",
        "-40% to -60%",
        f"{-drop:+.0%}",
        0.4 <= drop <= 0.6,
        why,
    )
    findings.claim(
        "Figure 4-7",
        "error of random walk, Hit-and-Run",
        "rises",
        percents([walk, chord]),
        chord > walk,
        _LIGHT_TAILS,
    )


def _kernels(trials: _Trials, findings: Findings) -> None:
    errors = [trials.plain(k, 2000, kernel=k)[0] for k in ("gaussian", "laplacian", "epanechnikov")]
    why = (
        "The kernel sets the tails: the Laplacian's are safest, and the Epanechnikov has none, "
        "which is a bias."
    )
    findings.claim(
        "Figure 4-8",
        "Gaussian, Laplacian, Epanechnikov",
        "alike",
        percents(errors),
        max(errors) < 2 * min(errors),
        why,
    )
    errors = [
        trials.plain(b, 2000, bandwidth=b)[0] for b in ("leave-one-out", "rule-of-thumb", "plug-in")
    ]
    findings.claim(
        "Figure 4-8",
        "leave-one-out, rule of thumb, plug-in",
        "plug-in worst",
        percents(errors),
        errors[2] == max(errors),
        _LIGHT_TAILS,
    )


def _grids(trials: _Trials, findings: Findings) -> None:
    tails, series = (1e-2, 1e-3, 1e-4, 1e-5), {}
    for shape, trend in (("lognormal", "falls"), ("high-variance", "rises")):
        errors = [
            trials.measure(f"IDG, {shape}", sampler("idg", snap=True, tail=p), 16_000, shape)[0]
            for p in tails
        ]
        why = (
            "Our base case is the cheapest in absolute value, and with it a wider grid only "
            "removes bias."
        )
        findings.claim(
            "Figure 4-9",
            f"{shape}: IDG's error as the grid widens",
            trend,
            percents(errors),
            (errors[-1] < errors[0]) == (trend == "falls"),
            why,
        )
        series[shape] = errors
    findings.figure(
        "Figure 4-9: width of IDG's grid", "tail probability", "relative RMSE", tails, series
    )


def _rivals(trials: _Trials, findings: Findings) -> None:
    sizes = (8192, 32_768)
    for shape in SHAPES:
        chain = "adaptive" if shape == "rare-event" else "random-walk"
        series = {
            "the thesis's MCMC-IS": [
                trials.measure(
                    shape, thesis_sampler(n // 8 // trials.shrink, chain=chain), n, shape
                )[0]
                for n in sizes
            ]
        }
        for name in ("mc", "lhs", "halton", "sobol", "mcmc-is", "mcmc-is-qmc"):
            series[name] = [
                trials.measure(f"{shape}, {name}", sampler(name), n, shape)[0] for n in sizes
            ]
        theirs, sobol = series["the thesis's MCMC-IS"][-1], series["sobol"][-1]
        winner = "Sobol" if shape == "lognormal" else "MCMC-IS"
        findings.claim(
            "Figure 4-11",
            f"{shape}: MCMC-IS, Sobol",
            f"{winner} wins",
            percents([theirs, sobol]),
            (sobol < theirs) == (winner == "Sobol"),
            _LIGHT_TAILS,
        )
        findings.figure(
            f"Figure 4-11: {shape}",
            "evaluations",
            "relative RMSE",
            [n // trials.shrink for n in sizes],
            series,
        )
