from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier

from scenlab import models, sampling, studies
from scenlab.sampling.base import PointSet
from scenlab.solvers.reference import known_cost
from scenlab.studies.execution.workers import gather
from support import NEWSVENDOR_AT_50, assert_near, assert_unbiased, rms

IMPORTANCE = {"mcmc-is": 4e-3, "mcmc-is-qmc": 2e-4}


def repeated(count, *arguments, **options):
    return gather(
        [partial(studies.estimate, *arguments, seed=seed, **options) for seed in range(count)],
        "Repeating",
    )


def coverage(runs, truth):
    return np.mean([run.interval[0] <= truth <= run.interval[1] for run in runs])


@pytest.mark.parametrize(
    "sampler", ["mc", "sobol", "mcmc-is", "mcmc-is-qmc", "idg", "sfs", "padded-lhs"]
)
@pytest.mark.parametrize(
    ("name", "truth"), [("lands", 128.0694), ("apl1p", 13513.749), ("gbd", None)]
)
def test_discrete_models(name, truth, sampler):
    model = models.load(name)
    x = np.array(model.truth.x)
    truth = truth or model.truth.objective - model.stages[0].cost @ x
    assert_near(studies.estimate(model, x, sampler=sampler, n=8192, seed=1), truth)


def test_known_costs_by_enumeration():
    model = models.load("apl1p")
    assert known_cost(model, np.array(model.truth.x)) == pytest.approx(13513.749, abs=1e-3)


def test_a_heavy_tail_is_warned_of():
    with pytest.warns(sampling.ScenlabWarning, match="heavy"):
        found = studies.estimate(
            models.load("newsvendor", distribution="rare-event"),
            [50],
            sampler="mc",
            n=32_768,
            seed=1,
        )
    assert not found.reliable


@pytest.mark.parametrize("count", [3, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", NEWSVENDOR_AT_50)
@pytest.mark.parametrize("sampler", IMPORTANCE)
def test_importance_sampling_meets_its_accuracy(sampler, shape, count):
    runs = repeated(
        count, models.load("newsvendor", distribution=shape), [50], sampler=sampler, n=32_768
    )
    assert max(run.evaluations for run in runs) <= 32_768
    assert rms([run.value / NEWSVENDOR_AT_50[shape] - 1 for run in runs]) <= IMPORTANCE[sampler]


@pytest.mark.slow
@pytest.mark.parametrize("shape", NEWSVENDOR_AT_50)
@pytest.mark.parametrize("sampler", IMPORTANCE)
def test_importance_intervals_cover(sampler, shape):
    runs = repeated(
        200, models.load("newsvendor", distribution=shape), [50], sampler=sampler, n=4096
    )
    covered = coverage(runs, NEWSVENDOR_AT_50[shape])
    print(f"{sampler}, {shape}: covered {covered:.1%}")
    assert covered >= 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize("poor", [False, True])
def test_stratified_filtered_sampling_on_the_insurer(poor):
    model, x = models.load("insurer"), [0.4, 0.4, 0, 0, 0.2]
    options = {"classifier": DecisionTreeClassifier(max_depth=1), "miss_rate": 0.8} if poor else {}
    runs = repeated(200, model, x, sampler="sfs", n=20_000, **options)
    values = np.array([run.value for run in runs])
    ratio, covered = np.mean((values + 1.088) ** 2) / (25.7**2 / 20_000), coverage(runs, -1.088)
    print(
        f"poor filter {poor}: mean {values.mean():.4f}, MSE {ratio:.3f} of Monte Carlo's, covered "
        f"{covered:.1%}"
    )
    assert max(run.evaluations for run in runs) <= 20_000
    assert_unbiased(values, -1.088, truth_error=0.0015)
    assert covered >= 0.9
    assert poor or ratio <= 1 / 5


@pytest.mark.parametrize("sampler", ["mc", "sobol"])
@pytest.mark.parametrize(
    ("cost", "trusted"),
    [
        (lambda z: z > 3.29, False),
        (lambda z: np.exp(3 * z), False),
        (np.sin, True),
        (np.zeros_like, False),
    ],
)
def test_a_constant_or_a_unit_leaves_reliable_as_it_is(cost, trusted, sampler):
    def reliable(offset, unit, seed):
        return sampling.integrate(
            lambda z: unit * (offset + cost(z[:, 0])),
            {"z": "normal(0, 1)"},
            sampler=sampler,
            seed=seed,
        ).reliable

    for seed in range(10):
        changes = [(0, 1), (100, 1), (-1e6, 1), (0, -1e-8), (7, 1e8)]
        assert {reliable(*change, seed) for change in changes} == {trusted}


@dataclass(frozen=True, kw_only=True)
class Fickle(PointSet):
    name, label = "fickle", "Fickle"
    failing: float = 0.0

    def generate(self, n, d, rng):
        if rng.random() < self.failing:
            raise sampling.InputError("It lost its way.")
        return sampling.points("lhs", n, d, seed=int(rng.integers(2**31)))


def test_compare_takes_a_sampler_of_ones_own_and_reports_its_failures():
    def race(sampler):
        return studies.compare(models.load("lands"), samplers=["mc", sampler], n=256, seed=1)

    assert race(Fickle()).summary().startswith("Use fickle")
    found = race(sampling.sampler(Fickle(), failing=0.08))
    row = found.table.set_index("sampler").loc["fickle"]
    assert row["failed"] == 12 - row["replications"] > 0
    assert found.recommended == "mc"
    assert any("Fickle failed in" in note and "lost its way" in note for note in found.notes)
