import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scenlab import models
from scenlab.sampling import Distribution, InputError

NAMES = ("r[0]", "r[1]", "r[2]")
CENTRE, SHAPE = np.array([1.0, 2, 3]), np.array([[4, 1, -1], [1, 2, 0.3], [-1, 0.3, 1]])
LEVELS = np.array([0.05, 0.3, 0.5, 0.8, 0.99])


def drawn(law):
    model = models.from_function(lambda z: z[:, 0], {NAMES: law})
    return model.distribution, model.sample(2**13, seed=1)


def below(values, reference):
    return (values[:, None] <= reference.ppf(LEVELS)).mean(axis=0)


def test_a_multivariate_t_has_one_scale_for_all_entries():
    law, rows = drawn(stats.multivariate_t(CENTRE, SHAPE, df=3))
    distances = ((rows - CENTRE) @ np.linalg.inv(SHAPE) * (rows - CENTRE)).sum(axis=1) / 3
    assert below(distances, stats.f(3, 3)) == pytest.approx(LEVELS, abs=0.01)
    assert below(rows.sum(axis=1), stats.t(3, 6, SHAPE.sum() ** 0.5)) == pytest.approx(
        LEVELS, abs=0.01
    )
    assert law.marginal("r[0]").from_unit(LEVELS) == pytest.approx(stats.t(3, 1, 2).ppf(LEVELS))
    assert law.replaced({"r[1]": 7}).mean() == pytest.approx([1, 7, 3])
    assert np.isfinite(law.from_normal(np.outer([-20, 20], np.ones(4)))).all()


@pytest.mark.parametrize("alpha", [[2, 3, 5], [0.05, 0.3, 0.05]])
def test_dirichlet_shares(alpha):
    law, rows = drawn(reference := stats.dirichlet(alpha))
    assert np.cov(rows.T) == pytest.approx(reference.cov(), rel=0.02)
    last = stats.beta(alpha[2], sum(alpha[:2]))
    assert below(rows[:, 2], last) == pytest.approx(LEVELS, abs=0.01)
    assert law.mean() == pytest.approx(reference.mean())
    assert law.from_normal(np.outer([-20, 0, 20], np.ones(2))).sum(axis=1) == pytest.approx(1)
    with pytest.raises(InputError, match="all together"):
        law.replaced({"r[1]": 0.5})


def test_two_normal_vectors_have_factors_of_their_own():
    normal = stats.multivariate_normal([0, 0])
    law = Distribution.independent({("a[0]", "a[1]"): normal, ("b[0]", "b[1]"): normal})
    assert law.inputs == ("a PC1", "a PC2", "b PC1", "b PC2")


def test_a_series_goes_by_its_labels():
    laws = pd.Series({"b": stats.norm(5), "a": stats.norm(1)})
    assert Distribution.independent({("a", "b"): laws}).mean() == pytest.approx([1, 5])
    x = pd.Series({"X2": 2000, "X1": 1000})
    assert models.load("apl1p").checked_decision(x).tolist() == [1000, 2000]


def test_the_means_of_steps_are_exact():
    rare = "mixture([0.999, 0.001], discrete([0]), discrete([1000]))"
    law = Distribution.independent({"a": stats.poisson(3), "b": rare})
    assert law.mean() == pytest.approx([3, 1], rel=1e-12)
