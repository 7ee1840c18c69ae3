"""The built-in models against their published values."""

import numpy as np
import pytest
from scipy import optimize, stats

from scenlab import models, solvers, studies
from scenlab.sampling import InputError
from support import NEWSVENDOR_AT_50, assert_near


@pytest.mark.parametrize("name", models.BUILT_IN)
def test_every_model_samples_solves_and_evaluates(name):
    model = models.load(name)
    scenarios = model.sample(16, seed=1)
    assert scenarios.shape == (16, len(model.names))
    x = solvers.solve(model, scenarios).x
    assert np.isfinite(solvers.recourse(model, x, scenarios).values).all()


@pytest.mark.parametrize(
    ("name", "objective", "count"),
    [
        ("lands", 225.6294001, 10**6),
        ("gbd", 1655.627847, 646_425),
        ("apl1p", 24642.320581, 1280),
        ("reservoir", 2395.307656, 3375),
    ],
)
def test_exact_optima(name, objective, count):
    model = models.load(name)
    solution = solvers.solve(model)
    assert (solution.exact, solution.scenarios) == (True, count)
    assert solution.objective == pytest.approx(objective, rel=1e-9)
    assert model.truth.objective == pytest.approx(objective, rel=1e-9)
    assert solution.x == pytest.approx(model.truth.x, abs=1e-5)


def test_gbd_route_capacities():
    model = models.load("gbd")
    assert model.stages[1].link @ solvers.solve(model).x == pytest.approx(
        [230.2094, 146, 175, 80, 602], abs=1e-4
    )


@pytest.mark.parametrize("shape", NEWSVENDOR_AT_50)
def test_newsvendor_optima_by_quadrature_through_the_solver(shape):
    """Demand and price are independent, so the price needs only a coarse rule, and the kink a fine one."""
    model = models.load("newsvendor", distribution=shape)
    axes = np.linspace(-19, 19, 6001), np.linspace(-19, 19, 381)
    z = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    weights = stats.norm.pdf(z).prod(axis=1)
    used = stats.norm.pdf(z[:, 0]) > 1e-12
    scenarios, weights = model.distribution.from_normal(z[used]), weights[used] / weights.sum()
    assert weights @ solvers.recourse(model, [50], scenarios).values == pytest.approx(
        NEWSVENDOR_AT_50[shape], rel=2e-5
    )
    solution = solvers.solve(model, scenarios, weights)
    assert solution.objective == pytest.approx(model.truth.objective, rel=2e-5)
    assert solution.x == pytest.approx(model.truth.x, rel=0.01)


@pytest.mark.parametrize("shape", NEWSVENDOR_AT_50)
def test_the_newsvendors_formula_gives_its_truth(shape):
    truth = models.load("newsvendor", distribution=shape).truth
    assert truth.expected_cost(np.array([50.0])) == pytest.approx(NEWSVENDOR_AT_50[shape], rel=1e-7)
    best = optimize.minimize_scalar(
        lambda x: x + truth.expected_cost(np.array([x])), bounds=(1, 5000)
    )
    assert best.fun == pytest.approx(truth.objective, rel=1e-6)
    assert best.x == pytest.approx(truth.x[0], rel=1e-3)


def test_products_are_independent_copies():
    model = models.load("newsvendor", products=3)
    assert_near(
        studies.estimate(model, [50] * 3, n=2**15, seed=1), 3 * NEWSVENDOR_AT_50["lognormal"]
    )


def test_the_insurers_published_figures():
    model = models.load("insurer")
    values = solvers.recourse(model, [0.4, 0.4, 0, 0, 0.2], model.sample(2**19, seed=1)).values
    assert values.mean() == pytest.approx(-1.088, abs=4.5 * 0.0015 * np.sqrt(32))
    assert np.median(values) == pytest.approx(0.95, abs=0.006)
    assert np.mean(values <= -85) == pytest.approx(0.0037, abs=5e-5 + 4.5 * np.sqrt(0.0037 / 2**19))


def test_production_second_stage_in_closed_form():
    model = models.load("production")
    scenarios, x = model.sample(64, seed=1), np.tile([100.0, 60, 20], 100)
    short, price = np.maximum(scenarios[:, :100] - 180, 0), scenarios[:, 100:]
    expected = short * price - np.minimum(short, 10) * np.maximum(price - 55, 0)
    assert solvers.recourse(model, x, scenarios).values == pytest.approx(expected.sum(axis=1))


def test_the_kink_model_is_its_formula():
    model = models.load("kink")
    xi = model.sample(256, seed=1)
    assert solvers.recourse(model, [0.5, -1], xi).values == pytest.approx(
        np.maximum(abs(xi[:, 0] - 0.5), xi[:, 1] + 1)
    )


def test_an_edit_removes_the_known_optimum_and_a_factorisation_does_not():
    assert models.load("lands", replace={"d1": stats.uniform(0, 4)}).truth is None
    assert models.load("lands", correlation=0.5).truth is None
    assert models.load("lands", factor="cholesky").truth is not None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.load("land"), "did you mean lands"),
        (lambda: models.load("nowhere/x.cor"), "no file or folder"),
        (lambda: models.load("newsvendor", distribution="rare"), "did you mean rare-event"),
        (lambda: models.load("newsvendor", product=2), "did you mean products"),
        (lambda: models.load("newsvendor", products=0), "products must be a whole number"),
        (lambda: models.load("lands", replace={"d4": "normal(0, 1)"}), "Unknown variable 'd4'"),
        (lambda: models.load("lands").sample(-3), "n must be a whole number"),
        (
            lambda: models.load("lands").checked_decision([1, 2]),
            "x has 2 values, but lands needs 4",
        ),
        (
            lambda: models.load("lands").checked_decision([1, 1, 1, 1]),
            "total capacity is 4 but must be at least 12",
        ),
        (lambda: models.load("insurer").checked_decision([0.5] * 5), "its sum is 2.5"),
        (lambda: models.load("kink").checked_scenarios([[0, np.nan]]), "Scenario 0 has xi2 = nan"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
