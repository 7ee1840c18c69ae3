from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyscipopt
import pytest

from scenlab import models, solvers
from scenlab.models.linear import LinearModel
from scenlab.models.stage import Kind, Stage, entry
from scenlab.sampling import Distribution, ScenlabWarning
from support import random_model

TWO_STAGES = [
    name
    for name in models.BUILT_IN
    if isinstance(model := models.load(name), LinearModel) and len(model.stages) == 2
]
SIZES = Distribution.independent({"a": {1: 0.5, 2: 0.5}, "b": {3: 0.25, 5: 0.75}})


def assert_read_alike(model, folder, scenarios, weights=None, optimum=None):
    """SCIP and our own reader both reach the optimum from the written files."""
    optimum = solvers.solve(model, scenarios, weights).objective if optimum is None else optimum
    models.write_smps(model, folder / "p", scenarios, weights)
    scip = pyscipopt.Model()
    scip.hideOutput()
    for ending in ("cor", "tim", "sto"):
        scip.readProblem(str(folder / f"p.{ending}"))
    scip.optimize()
    expected = pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert scip.getObjVal() == expected
    assert solvers.solve(models.load(folder)).objective == expected


@pytest.mark.parametrize("name", TWO_STAGES)
def test_scip_solves_every_two_stage_built_in(name, tmp_path):
    model = models.load(name)
    assert_read_alike(model, tmp_path, model.sample(4, seed=1))


@pytest.mark.parametrize(
    "seed", [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 150))]
)
def test_scip_solves_models_with_every_kind_of_random_entry(seed, tmp_path):
    model = random_model(seed)
    if seed % 3 == 0:
        stages = [replace(s, integer=np.arange(len(s.columns)) == 0) for s in model.stages]
        model = replace(model, stages=tuple(stages))
    weights = np.random.default_rng(seed).dirichlet(np.ones(4))
    assert_read_alike(model, tmp_path, model.sample(4, seed=seed), weights)


class Product:
    variables = np.array([0, 1])

    def __call__(self, scenarios):
        return scenarios.prod(axis=1, keepdims=True)


def test_derived_coefficients_after_an_empty_first_stage(tmp_path):
    second = Stage.of(["y"], 1, random=[entry(Kind.LOWER, 2), entry(Kind.CONSTANT, 0)])
    stages = (Stage.of([], 0), replace(second, derived=Product()))
    model = LinearModel(name="m", distribution=SIZES, stages=stages)
    assert_read_alike(model, tmp_path, *SIZES.enumerate(), optimum=1.5 * 4.5 + 1.5)


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        (["buy [0, 1]", "sell (a b)"], ["y[0] <= x", "y[0]  <= x"]),
        (["y_1_0", "y"], ["r", "r_1_0"]),
        (["rhs_cut", "RIGHT"], ["my objective", "MINIMUM"]),
        (["SC", "$é" * 600], ["", "*"]),
    ],
)
def test_names_that_a_reader_could_mistake(columns, rows, tmp_path):
    random = [entry(Kind.RHS, 1), entry(Kind.LINK, 0), entry(Kind.COST, 0)]
    second = Stage.of(columns[1:], 1, rows, [[1], [1]], link=[[0], [0]], row_lower=0, random=random)
    stages = (Stage.of(columns[:1], 2.9), second)
    model = LinearModel(name="my model", distribution=SIZES, stages=stages)
    assert_read_alike(model, tmp_path, *SIZES.enumerate())


@pytest.mark.parametrize("total", [100, 2, 12_800, 0.01])
def test_weights_in_percent_or_as_counts_are_rescaled(total):
    model = models.load("lands")
    scenarios, weights = model.distribution.enumerate()
    with pytest.warns(ScenlabWarning, match=f"sum to {total:g}"):
        found = solvers.solve(model, scenarios, total * weights)
    assert found.objective == pytest.approx(model.truth.objective)


def test_importance_weights_stay_as_they_are():
    second = Stage.of(["y"], 1, random=[entry(Kind.LOWER, 0)])
    model = LinearModel(name="m", distribution=SIZES, stages=(Stage.of(["x"], 1), second))
    assert solvers.solve(model, [[1, 0], [2, 0]], [0.5, 0.6]).objective == pytest.approx(1.7)


def test_scip_solves_a_cvxpy_model_with_a_product_of_parameters(tmp_path):
    area, crop = cp.Variable(2, name="area sown", nonneg=True), cp.Variable(2, nonneg=True)
    a, b = cp.Parameter(name="a"), cp.Parameter(name="b")
    sowing = cp.Problem(cp.Maximize(-cp.sum(area)), [cp.sum(area) <= 10])
    selling = cp.Problem(cp.Maximize(cp.sum(crop) + b), [crop <= a * b * area, crop <= 12])
    model = models.from_cvxpy(sowing, selling, {a: {1: 0.5, 2: 0.5}, b: {3: 0.25, 5: 0.75}})
    # At the best area, 12/5, only the poorest yield falls short: it is 3, with chance 1/8.
    optimum = 2 * (-2.4 + 7.2 / 8 + 12 * 7 / 8) + 4.5
    assert_read_alike(model, tmp_path, *model.distribution.enumerate(), optimum=optimum)
