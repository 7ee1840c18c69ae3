"""Leövey and Römisch, Quasi-Monte Carlo methods for linear two-stage stochastic programming."""

from ...core.results import number
from ...models.loading import load
from ...sampling.distributions.joint import FACTORS
from ..sensitivity.factors import SAMPLERS, factorisations
from ..sensitivity.ranking import anova
from .findings import Findings

_OUR_MODEL = (
    "The source's numbers are unpublished, so this is a production model of our own in its form."
)
_RATES = {"mc": -0.5, "lattice": -0.9, "sobol": -1.0}
_SIZES = (128, 256, 512)


def rerun(findings: Findings) -> None:
    for factor, published in zip(FACTORS, (2, 200), strict=True):
        shares = anova(
            load("production", factor=factor),
            n=128 if findings.quick else 2048,
            seed=findings.seed(),
        )
        findings.value(
            "Text",
            f"truncation dimension, {factor}",
            published,
            shares.truncation_dimension,
            0.1 * published,
            _OUR_MODEL,
        )
    runs, repeats = (3, 1) if findings.quick else (10, 30)
    study = factorisations(
        load("production"), sizes=_SIZES, runs=runs, repeats=repeats, seed=findings.seed()
    )
    for row in study.rates.to_dict("records"):
        quantity = f"rate of {row['sampler']}, {row['factor']}"
        if row["factor"] == "pca":
            findings.value("Text", quantity, _RATES[row["sampler"]], row["rate"], 0.1, _OUR_MODEL)
        else:
            findings.impossible(
                "Figure",
                quantity,
                "box plots only",
                "The source prints no number.",
                f"{row['rate']:.2f}",
            )
    low, high = study.reference_interval
    findings.impossible(
        "Text",
        "optimal value",
        "none",
        _OUR_MODEL,
        f"{number(study.reference, 8)} ± {number((high - low) / 2, 2)}",
    )
    medians = study.errors.groupby(["factor", "sampler", "n"])["error"].median().to_dict()
    for factor in FACTORS:
        series = {sampler: [medians[factor, sampler, n] for n in _SIZES] for sampler in SAMPLERS}
        findings.figure(
            f"Optimal value under {factor}", "n", "median relative RMSE", _SIZES, series
        )
