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
    bars = race.table.set_index("sampler").loc["kmeans", ["half_width", "rate_margin", "worth_low"]]
    assert bars.isna().all()
    ranking, values = comparison.ranking_chart(race), optimal_value.value_chart(settling)
    bar = ranking.layers[0].data["y0"].item()
    assert dict(ranking.yticks) == {bar: "Monte Carlo", 1 - bar: "k-means (biased)"}
    assert [layer.kind for layer in values.layers].count("varea") == 1
    assert "k-means (biased)" in [layer.label for layer in values.layers]


def test_kmeans_that_keeps_every_scenario_is_not_said_to_be_off():
    coin = models.from_function(lambda z: z[:, 0] ** 2, {"z": {1: 0.3, 3: 0.7}})
    race = studies.compare(coin, samplers=["mc", "kmeans"], n=16, replications=3, seed=1)
    assert "here it meets the true value" in race.summary()


@pytest.mark.parametrize(("maximise", "side"), [(False, "worst"), (True, "best")])
def test_strata_knows_a_good_tail_from_a_bad_one(maximise, side):
    model = models.decision_rule(
        lambda x, z: np.exp(z[:, 0]), {"z": "normal(0, 1)"}, {"x": (0, 1)}, maximise=maximise
    )
    assert f"the {side} " in strata_report(model, [0], StratifiedFiltered(), 4096, 1).summary()


def newsvendor_errors(u):
    """Sampled problems by sorting, one for each set of points: the best order is one of the demands."""
    values = np.exp(special.ndtri(np.take_along_axis(u, np.argsort(u[..., :1], 1), 1)))
    demand, margin = 100 * values[..., 0], np.maximum(1.5 * values[..., 1] - 0.1, 0)
    sold_out = margin.sum(1, keepdims=True) - np.cumsum(margin, 1)
    sales = np.cumsum(margin * demand, 1) + demand * sold_out
    return np.minimum(0, (0.9 * demand - sales / u.shape[1]).min(1)) + 95.588366


@pytest.mark.slow
@pytest.mark.parametrize(("name", "stated"), [("mc", 0.90), ("sobol", 0.95)])
def test_a_rates_interval_on_heavy_tailed_errors_covers_as_the_manual_states(name, stated):
    """Rare huge errors at small sizes set the true rate, so it takes many samples to know it."""
    rng, pools = np.random.default_rng(0), []
    for n in SIZES.tolist():
        if name == "mc":
            sets = rng.random((max(1000, 2**21 // n), n, 2))
        else:
            sets = np.array([sampling.points(name, n, 2, seed=500 * n + s) for s in range(500)])
        pools.append(newsvendor_errors(sets))
    truth = fitted_rate(SIZES, list(map(root_mean_square, pools)))
    studied = [rate_with_margin([rng.choice(pool, 10) for pool in pools]) for _ in range(TRIALS)]
    rates, margins = np.array(studied).T
    covered = np.mean(np.abs(rates - truth) <= margins)
    print(f"\n{name}: rate {truth:.2f}, held by {covered:.0%} of the intervals")
    assert covered >= stated - 3 * np.sqrt(stated * (1 - stated) / TRIALS)
