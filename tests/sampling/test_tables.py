import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scenlab import models, sampling
from scenlab.sampling import Distribution, InputError, ScenlabWarning
from scenlab.sampling.distributions.groups import parts_of
from scenlab.sampling.distributions.joint import Correlated

ROWS = [[1, 10], [2, 40], [4, 20]]
FRAME = pd.DataFrame({"case": list("xyz"), "b": [10, 40, 20], "a": [1, 2, 4], "n": [2, 1, 1]})


def product(z):
    return z[:, 0] * z[:, 1]


@pytest.mark.parametrize("weights", [[0.5, 0.25, 0.25], [50, 25, 25], [2, 1, 1]])
def test_a_table_keeps_its_rows_together(weights):
    rows = sampling.table(ROWS, weights)
    for given in (rows, {("a", "b"): rows}):
        assert sampling.integrate(product, given, seed=1).value == pytest.approx(45)
        model = models.from_function(product, given)
        assert product(model.sample(64, seed=1)).mean() == pytest.approx(45)
        assert sampling.anova(product, given).variance == pytest.approx(35**2)


def test_columns_are_matched_by_name_and_otherwise_in_order():
    rows = sampling.table(FRAME, "n")
    assert Distribution.independent({("a", "b"): rows}).mean() == pytest.approx([2, 20])
    assert Distribution.independent({("p", "q"): rows}).mean() == pytest.approx([20, 2])
    with pytest.raises(InputError, match="match only some"):
        parts_of(["a", "c"], rows)
    with pytest.warns(ScenlabWarning, match="weight no rows: n"):
        parts_of(["a", "b"], sampling.table(FRAME))


def test_a_table_replaces_some_variables_or_all():
    rows = sampling.table([[3, 7], [5, 1], [9, 9]], [1, 1, 0])
    model = models.load("newsvendor")
    for changed in (
        model.with_distribution(rows),
        models.load(model, replace=rows),
        models.load(model, replace={("demand", "price"): rows}),
    ):
        assert changed.distribution.enumerate()[0].tolist() == [[3, 7], [5, 1]]
    series = sampling.arma(["r"], [[1, 2, 3]], 0.5, 1, 0)
    assert series.replaced({("r[2]", "r[0]"): rows}).mean() == pytest.approx([4, 2, 4])


@pytest.mark.parametrize(
    "given",
    [
        sampling.table([[[1, 2], [3, 4]]]),
        sampling.table([(1, [2, 3, 4])]),
        [[{1: 1}, {2: 1}], [{3: 1}, "normal(4, 1)"]],
        np.array([[stats.norm(1), stats.norm(2)], [stats.norm(3), stats.norm(4)]], dtype=object),
        stats.multivariate_normal([1, 2, 3, 4]),
        sampling.arma(["r"], [[1, 2, 3, 4]], 0.5, 1, 0),
    ],
)
def test_every_way_to_describe_a_group(given):
    assert Distribution.independent({tuple("abcd"): given}).mean() == pytest.approx([1, 2, 3, 4])
    with pytest.raises(InputError, match=r"has 4 .* must have 3"):
        parts_of("abc", given)


@pytest.mark.parametrize(
    ("rows", "weights", "message"),
    [
        ([[1, 2], [3]], None, "equal length"),
        ([], None, "at least one row"),
        ([[1, np.nan]], None, "column 2 = nan"),
        (ROWS, [1, 2], "3 rows but 2 weights"),
        (ROWS, [1, -1, 1], "non-negative"),
    ],
)
def test_a_bad_table_is_named(rows, weights, message):
    with pytest.raises(InputError, match=message):
        sampling.table(rows, weights)


@pytest.mark.parametrize("rank", [3, 9])
@pytest.mark.parametrize("seed", range(5))
def test_principal_factors_in_mixed_units(seed, rank):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, rank))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    sds = rng.permutation(np.logspace(-8, 8, 6))
    scaled = sds[:, None] * root
    joint = Distribution([Correlated.normal("abcdef", 0, scaled @ scaled.T)])
    loadings = joint.from_normal(np.eye(6))
    assert (loadings / sds).T @ (loadings / sds) == pytest.approx(root @ root.T, abs=1e-9)
    lengths = np.linalg.norm(loadings[:rank], axis=1)
    axes = loadings[:rank] / lengths[:, None]
    assert axes @ axes.T == pytest.approx(np.eye(len(axes)), abs=1e-6)
    assert (np.diff(lengths) < 0).all()


def test_a_covariance_object_in_mixed_units():
    root = np.array([[1e-8, 0], [0.6e8, 0.8e8]])
    given = stats.multivariate_normal([0, 0], stats.Covariance.from_cholesky(root))
    loadings = Distribution(parts_of("ab", given)).from_normal(np.eye(2))
    assert loadings.T @ loadings == pytest.approx(root @ root.T, rel=1e-9, abs=0)


def test_impossible_correlations_are_seen_in_any_units():
    with pytest.raises(InputError, match="semidefinite"):
        Correlated.normal("ab", 0, [[1e-16, 1.5], [1.5, 1e16]])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy 1.16 brought it.")
def test_scipys_newer_discrete_distributions_are_listed():
    values, weights = Distribution.independent({"k": stats.Binomial(n=6, p=0.2)}).enumerate()
    assert weights == pytest.approx(stats.binom.pmf(np.arange(7), 6, 0.2))
    assert values.ravel().tolist() == list(range(7))
    both = stats.Mixture([stats.Normal(), stats.Normal(mu=4)])
    for continuous in (stats.Uniform(a=0, b=4), both):
        joint = Distribution.independent({"k": continuous})
        assert joint.size is None
        assert joint.mean() == pytest.approx([2])
