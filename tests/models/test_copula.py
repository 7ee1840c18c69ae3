"""Marginals and a Gaussian copula, fitted to data with zeros, caps and ties."""

import numpy as np
import pytest
from histories import loaded, stocking, years
from scipy import stats

from support import SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

COUNT = 800
COLUMNS = {
    "turbine": lambda rng: 30 * np.clip((6.5 * rng.weibull(2, COUNT)) ** 3 / 973 - 0.03, 0, 1),
    "rain": lambda rng: rng.gamma(0.8, 9, COUNT) * (rng.random(COUNT) < 0.3),
    "losses": lambda rng: -rng.gamma(2, 9, COUNT) * (rng.random(COUNT) < 0.6),
    "near zero": lambda rng: np.abs(rng.normal(2, 1, COUNT)),
    "sold out": lambda rng: np.minimum(rng.normal(100, 10, COUNT), 105),
    "often idle": lambda rng: rng.normal(1, 3, COUNT) * (rng.random(COUNT) < 0.5),
    "two humps": lambda rng: rng.normal(rng.choice([20, 60], COUNT), 3),
    "spikes": lambda rng: rng.normal(50, 5, COUNT) * np.where(rng.random(COUNT) < 0.02, 40, 1),
    "counts": lambda rng: rng.poisson(12, COUNT),
    "night": lambda rng: np.zeros(COUNT),
}


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_keeps_its_mean_its_sign_and_its_point_masses(name, unit):
    values = unit * COLUMNS[name](np.random.default_rng(1))
    model = loaded(stocking(v=()), values[:, None], "copula")
    sample = model.sample(2**12, seed=1)[:, 0]
    assert abs(sample.mean() - values.mean()) <= SIGMAS * stats.sem(values)
    assert abs(model.distribution.mean()[0] - sample.mean()) <= SIGMAS * stats.sem(sample)
    ends = model.distribution.from_normal(np.array([[-8.0], [8.0]]))
    assert values.min() < 0 or ends.min() >= 0
    assert values.max() > 0 or ends.max() <= 0
    for atom in (0, values.max()):
        if (share := (values == atom).mean()) > 0.05:
            assert (sample == atom).mean() == pytest.approx(share, abs=2 / len(sample))
            assert atom == 0 or ends.max() == atom


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("rain", "v gamma with a point mass at 0"),
        ("two humps", "v empirical"),
        ("night", "constant"),
    ],
)
def test_the_note_names_the_fit(name, said):
    values = COLUMNS[name](np.random.default_rng(1))
    assert said in loaded(stocking(v=()), values[:, None], "copula").notes[0]


def test_the_reported_gap_is_the_kolmogorov_distance():
    values = np.random.default_rng(1).normal(0, 1, 100)
    distance = stats.kstest(values, stats.norm(values.mean(), values.std()).cdf).statistic
    note = loaded(stocking(v=()), values[:, None], "copula").notes[0]
    assert f"{distance - 0.5 / len(values):.1%} for v" in note  # It is measured at mid-step.


@pytest.mark.parametrize("correlation", [0.8, -0.5])
@pytest.mark.parametrize("seen", [lambda z: np.maximum(z - 0.5, 0), lambda z: 1.0 * (z > 0.3)])
def test_ties_do_not_weaken_the_correlation(seen, correlation):
    estimates = [
        loaded(stocking(v=2), seen(years(1000, 2, correlation, seed)), "copula")
        .distribution.parts[0]
        .covariance[0, 1]
        for seed in range(12)
    ]
    assert np.mean(estimates) == pytest.approx(correlation, abs=SIGMAS * stats.sem(estimates))


@pytest.mark.parametrize("hours", [24, pytest.param(500, marks=pytest.mark.slow)])
def test_solar_days_keep_their_nights_and_get_a_short_note(hours):
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(hours) / hours), 0)
    rows = sun * np.clip(1 + years(200, hours, 0.9), 0, 2)
    model = loaded(stocking(pv=hours), rows, "copula")
    sample = model.sample(1024, seed=1)
    assert not sample[:, sun == 0].any()
    assert (sample <= 2 * sun).all()
    totals = rows.sum(axis=1)
    assert sample.sum(axis=1).std() == pytest.approx(totals.std(), rel=SIGMAS / np.sqrt(2 * 200))
    assert len(model.notes) == 1 and len(model.notes[0]) < 500
