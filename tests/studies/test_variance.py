import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, studies
from scenlab.sampling import InputError

GBD_VARIANCES = np.array([134669.9, 5034.5, 11440.3, 292318.7, 31.55])
PUBLISHED = {
    "lands": (3354.706, [0.70018, 0.28863, 0.00968], [0.70166, 0.29010, 0.00975]),
    "apl1p": (
        23_124_997,
        [0.51543, 0.39764, 0.03400, 0.02551, 0.01317],
        [0.52791, 0.41104, 0.03434, 0.02652, 0.01495],
    ),
    "gbd": (GBD_VARIANCES.sum(), *[GBD_VARIANCES / GBD_VARIANCES.sum()] * 2),
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-5), (False, 0.01)])
def test_published_shares(name, exact, tolerance):
    variance, first, total = PUBLISHED[name]
    found = studies.anova(models.load(name), n=16_384, seed=1, exact=exact)
    assert found.variance == pytest.approx(variance, rel=tolerance)
    assert found.first_order == pytest.approx(first, abs=tolerance)
    assert found.total == pytest.approx(total, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "method", "scores"),
    [
        ("lands", "heuristic-1", [2103, 921, 56]),
        ("lands", "heuristic-2", [3281, 1252, 40]),
        ("gbd", "heuristic-1", GBD_VARIANCES),
        ("gbd", "heuristic-2", GBD_VARIANCES),
    ],
)
def test_published_heuristic_values(name, method, scores):
    found = studies.important_variables(models.load(name), method=method, n=2**19, seed=1)
    # Ties make lands's duals degenerate, which moves its values by up to 2% of the largest.
    assert found.scores == pytest.approx(scores, abs=0.02 * max(scores))


@pytest.mark.parametrize("method", ["heuristic-1", "heuristic-2", "pca", "anova"])
def test_every_method_finds_gbds_two_routes(method):
    assert studies.important_variables(models.load("gbd"), method=method, seed=1).important == (
        3,
        0,
    )
    assert studies.important_variables(
        models.load("gbd"), method=method, seed=1, cap=1
    ).important == (3,)


def test_the_heuristics_say_what_they_do_not_cover():
    assert (
        "miss the effect of price"
        in studies.important_variables(models.load("newsvendor"), seed=1).notes[0]
    )
    with pytest.raises(InputError, match="rank by anova"):
        studies.important_variables(models.load("insurer"))


def test_the_regression_recovers_each_variables_variance():
    n, replications = 256, 200
    found = studies.padding_regression(models.load("gbd"), n=n, replications=replications, seed=1)
    # A sample variance has the relative error √(2/R); an effect contrasts 16 of them with 16.
    error = GBD_VARIANCES.sum() / n * np.sqrt(2 / replications / 8)
    assert -found.effects == pytest.approx(GBD_VARIANCES / n, abs=4.5 * error)
    assert found.r_squared > 0.9
    assert found.correlations["heuristic-1"] < -0.98


@pytest.mark.parametrize(("factor", "low", "high"), [("pca", 1, 6), ("cholesky", 50, 200)])
def test_productions_truncation_dimension(factor, low, high):
    assert (
        low
        <= studies.anova(
            models.load("production", factor=factor), n=512, seed=1
        ).truncation_dimension
        <= high
    )


def test_one_projection_of_the_kink_is_smooth_and_one_is_not():
    curves = {
        curve.name: curve for curve in studies.anova(models.load("kink"), seed=1).main_effects
    }
    at = np.abs(curves["xi1"].at)
    assert curves["xi1"].means == pytest.approx(
        at * stats.norm.cdf(at) + stats.norm.pdf(at), abs=0.01
    )
    sharpest = {name: np.abs(np.diff(curve.means, 2)).max() for name, curve in curves.items()}
    assert sharpest["xi1"] > 5 * sharpest["xi2"]


def test_the_heuristics_take_atoms_in_the_first_stage_and_nonlinear_data():
    x, y = cp.Variable(name="x", nonneg=True), cp.Variable(2, name="y")
    a, b = cp.Parameter(name="a"), cp.Parameter(name="b")
    first = cp.Problem(cp.Minimize(x + cp.pos(x - 1)))
    second = cp.Problem(cp.Minimize([3, 1] @ y), [y[0] >= a - x, y[1] >= cp.exp(b)])
    model = models.from_cvxpy(first, second, {a: "normal(0, 2)", b: "normal(0, 1)"})
    found = studies.important_variables(model, [2], method="heuristic-2", seed=1)
    assert found.scores == pytest.approx([36, 0], rel=4.5 * np.sqrt(2 / 4096))
    assert "miss the effect of b:" in found.notes[0]


def test_no_sentence_names_a_winner_among_equals():
    def model(weight):
        variables = dict.fromkeys("abc", "uniform(0, 1)")
        return models.from_function(lambda u: u**2 @ [weight, 1, 0.1], variables)

    assert "No column clearly tells most" in studies.anova(models.load("farmer")).summary()
    coins = sampling.anova(lambda u: u.sum(axis=1), {name: {0: 0.3, 1: 0.7} for name in "ab"})
    assert "No input clearly matters most" in coins.summary()
    assert "each have a part in 50% of" in coins.summary()
    for weight, clear in ((1, False), (9, True)):
        shares = studies.anova(model(weight), n=128, seed=1)
        padding = studies.padding_regression(model(weight), n=32, seed=1)
        assert ("What matters most is a," in shares.summary()) == clear
        assert ("gain most on a " in padding.summary()) == clear
        assert ("no clear difference between" in padding.summary()) != clear
    constant = models.from_function(lambda u: 0 * u[:, 0], {"a": "uniform(0, 1)"})
    assert "none gains" in studies.padding_regression(constant, n=16, seed=1).summary()


def test_dependent_shares_are_not_ranked_by_duals_and_their_anova_says_what_it_splits():
    x, shares = cp.Variable(3, nonneg=True), cp.Parameter(3)
    stages = [cp.Problem(cp.Minimize(cost)) for cost in (cp.sum(x), 3 * cp.sum(cp.pos(shares - x)))]
    model = models.from_stages(stages, {shares: stats.dirichlet([1, 2, 3])})
    with pytest.raises(InputError, match="rank by anova"):
        studies.important_variables(model, [0.2] * 3, seed=1)
    assert "independent factors" in studies.anova(model, [0.2] * 3, n=64, seed=1).notes[0]
