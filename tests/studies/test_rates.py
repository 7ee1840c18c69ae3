"""Rates and ratios come with intervals that cover, and a difference is claimed only if it is clear."""

import numpy as np
import pytest
from scipy import special, stats

from scenlab import models, sampling, studies
from scenlab.app.plots import comparison, optimal_value
from scenlab.core.rates import fitted_rate, rate_margin, root_mean_square, uncertainty, worth
from scenlab.sampling.strata.sfs import StratifiedFiltered
from scenlab.studies.reports.strata import strata_report
from scenlab.studies.wording import worth_sentence

SIZES = 2 ** np.arange(4, 13)
TRIALS = 400
# Three standard errors below 95%.
ENOUGH = 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS)
SHAPES = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
    "heavy": lambda rng, shape: rng.standard_t(4, shape),
}


def row(errors, sampler="sobol"):
    return {
        "sampler": sampler,
        "error": root_mean_square(errors),
        "uncertainty": uncertainty(errors),
        "replications": len(errors),
    }


def rate_with_margin(errors):
    """`errors` has a row for each size."""
    sizes, rms = SIZES[: len(errors)], list(map(root_mean_square, errors))
    return fitted_rate(sizes, rms), rate_margin(sizes, rms, list(map(uncertainty, errors)))


@pytest.mark.parametrize("replications", [3, 10])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_intervals_of_a_rate_and_a_ratio_cover(shape, replications):
    noise = SHAPES[shape](np.random.default_rng(0), (TRIALS, 7, replications))
    rates, margins = np.array([rate_with_margin(e * SIZES[:7, None] ** -0.75) for e in noise]).T
    assert np.mean(np.abs(rates + 0.75) <= margins) >= ENOUGH
    assert np.median(margins) < 2.5 * 1.96 * rates.std()
    ratios = [worth(row(errors[0]), row(5 * errors[1])) for errors in noise]
    assert np.mean([ratio.low <= 25 <= ratio.high for ratio in ratios]) >= ENOUGH


def test_without_replications_the_margin_is_the_regressions():
    errors = SIZES**-0.5 * np.random.default_rng(0).lognormal(0, 0.2, len(SIZES))
    line = stats.linregress(np.log(SIZES), np.log(errors))
    assert fitted_rate(SIZES, errors) == pytest.approx(line.slope)
    assert rate_margin(SIZES, errors) == pytest.approx(stats.t.ppf(0.975, 7) * line.stderr)


def test_the_luckiest_of_many_equal_samplers_is_seldom_called_better():
    claims = []
    for errors in np.random.default_rng(0).standard_normal((TRIALS, 16, 10)):
        best = errors[1 + np.square(errors[1:]).sum(axis=1).argmin()]
        claims.append("would need" in worth_sentence(row(best), row(errors[0], "mc"), 15))
    assert np.mean(claims) <= 1 - ENOUGH


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        (0.1, "would need 100 times the samples (95%: "),
        (0.8, "no clear difference"),
        (10, "worse than Monte Carlo, with 100 times"),
        (0, "exact"),
    ],
)
def test_the_sentence_follows_the_interval(scale, words):
    errors = stats.norm.ppf(np.linspace(0.05, 0.95, 10))
    assert words in worth_sentence(row(scale * errors), row(errors, "mc"))


def test_kmeans_is_shown_as_biased_and_with_no_error_bar():
    model, rivals = models.load("gbd"), ["mc", "kmeans"]
    race = studies.compare(model, samplers=rivals, n=32, replications=3, seed=1)
    settling = studies.convergence(model, rivals, n=32, replications=3, seed=1)
    # By Jensen's inequality, a convex cost at the clusters' centres is too low.
    assert "k-means is biased" in race.summary() and "below the true value" in race.summary()
    assert "k-means is biased" in settling.summary() and "below the true opt" in settling.summary()
    assert race.recommended == "mc"
    ranking, values = comparison.ranking_chart(race), optimal_value.value_chart(settling)
    bar = ranking.layers[0].data["y0"].item()
    assert dict(ranking.yticks) == {bar: "Monte Carlo", 1 - bar: "k-means (biased)"}
    assert [layer.kind for layer in values.layers].count("varea") == 1
    assert "k-means (biased)" in [layer.label for layer in values.layers]


@pytest.mark.parametrize(("maximise", "side"), [(False, "worst"), (True, "best")])
def test_strata_knows_a_good_tail_from_a_bad_one(maximise, side):
    model = models.decision_rule(
        lambda x, z: np.exp(z[:, 0]), {"z": "normal(0, 1)"}, {"x": (0, 1)}, maximise=maximise
    )
    assert f"the {side} " in strata_report(model, [0], StratifiedFiltered(), 4096, 1).summary()


def newsvendor_optimum(u):
    """The sampled problem by sorting: the best order is one of the demands."""
    demand, price = (np.exp(special.ndtri(u)) * [100, 1.5])[np.argsort(u[:, 0])].T
    margin = np.maximum(price - 0.1, 0)
    sales = np.cumsum(margin * demand) + demand * (margin.sum() - np.cumsum(margin))
    return min(0, (0.9 * demand - sales / len(u)).min())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mc", "sobol"])
def test_a_rates_interval_on_the_newsvendors_heavy_tailed_errors(name):
    seeds = np.arange(500 * len(SIZES)).reshape(len(SIZES), -1)
    errors = 95.588366 + np.array(
        [
            [newsvendor_optimum(sampling.points(name, n, 2, seed=seed)) for seed in own.tolist()]
            for n, own in zip(SIZES.tolist(), seeds, strict=True)
        ]
    )
    truth, rng = rate_with_margin(errors)[0], np.random.default_rng(0)
    picks = rng.integers(500, size=(TRIALS, len(SIZES), 10))
    rates, margins = np.array([rate_with_margin(np.take_along_axis(errors, p, 1)) for p in picks]).T
    covered = np.mean(np.abs(rates - truth) <= margins)
    print(f"\n{name}: rate {truth:.2f}, held by {covered:.0%} of the intervals")
    assert covered >= ENOUGH
