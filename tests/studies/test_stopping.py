from functools import partial

import numpy as np
import pytest

from scenlab import models, studies
from scenlab.sampling import InputError
from scenlab.solvers.backends import backend_for
from scenlab.solvers.reference import known_cost
from scenlab.studies.execution.workers import gather


def true_gap(model, x):
    return backend_for(model).first_stage_cost(x) + known_cost(model, x) - model.truth.objective


@pytest.mark.parametrize("procedure", ["multiple", "averaged", "single"])
@pytest.mark.parametrize(
    ("name", "sampler"),
    [("apl1p", "mc"), ("gbd", "sobol"), ("newsvendor", "lhs"), ("apl1p", "idg")],
)
def test_a_certificate_meets_its_gap_and_holds(name, sampler, procedure):
    model = models.load(name)
    found = studies.certify(model, sampler=sampler, gap=0.02, seed=1, procedure=procedure)
    assert found.certified
    assert true_gap(model, found.x) <= found.gap_bound <= 0.02 * abs(found.objective)
    assert found.lower_bound <= model.truth.objective <= found.upper_bound
    last = found.history.iloc[-1]
    assert (last["gap_bound"], last["evaluations"]) == (found.gap_bound, found.evaluations)
    assert found.gap_bound <= found.upper_bound - found.lower_bound


def test_a_bound_stays_open_when_every_sample_agrees_with_the_candidate():
    # The order is at its limit in any sample, so each shows a gap of exactly 0.
    rule = models.decision_rule(lambda x, z: z[:, 0] - x[0], {"z": "normal(9, 1)"}, {"x": (0, 1)})
    found = studies.certify(rule, sampler="mc", seed=1)
    # One more scenario could move a mean of 160 by about a deviation in 160.
    assert found.gap_bound == pytest.approx(1 / 160, rel=4 / np.sqrt(2 * 160))


@pytest.mark.parametrize("name", ["lands", "gbd", "apl1p"])
def test_the_audit_of_a_bounded_cost_ends_after_its_first_round(name):
    found = studies.certify(models.load(name), seed=1)
    assert found.certified
    assert found.evaluations == 512 + 14 * found.history["n"].sum()


def test_a_run_at_its_cap_says_what_it_reached():
    found = studies.certify(models.load("gbd"), sampler="mc", gap=1e-7, n=2000, seed=1)
    assert not found.certified
    assert found.evaluations <= 2000
    assert "budget ran out" in found.notes[0]


def test_an_optimum_near_zero_asks_for_an_absolute_gap():
    model = models.load("newsvendor", replace={"price": "uniform(0.5, 1.52)"})
    assert "near zero" in " ".join(studies.certify(model, sampler="mc", n=1000, seed=1).notes)
    assert studies.certify(model, sampler="mc", absolute=1, seed=1).certified


def test_bounds_of_a_maximisation_are_in_order():
    rule = models.decision_rule(
        lambda x, z: 5 - (x[0] - z[:, 0]) ** 2, {"z": "normal(1, 1)"}, {"a": (-3, 3)}, maximise=True
    )
    found = studies.certify(rule, seed=1)
    assert found.lower_bound <= 4 <= found.upper_bound
    assert (found.x[0] - 1) ** 2 <= found.gap_bound


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gbd", {"scramble": "none"}, "random, unbiased"),
        ("gbd", {"gap": -1}, "gap must be"),
        ("gbd", {"n": 5}, "n must be"),
    ],
)
def test_what_cannot_be_certified_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        studies.certify(models.load(name), **options)


def test_es_qmcp_counts_both_draws_and_stops_on_the_relative_change():
    run = studies.sequential(models.load("lands"), seed=1)
    history = run.history
    assert history["n"].tolist() == [8 * 2**i for i in range(run.iterations + 1)]
    assert run.evaluations == 8 + 2 * history["n"][1:].sum()
    change = (history["objective"].diff() / history["objective"].shift().abs()).abs()[1:]
    assert (change <= 0.01).tolist() == [False] * (run.iterations - 1) + [True]
    assert history["important"].iloc[-1].startswith("d1")


@pytest.mark.parametrize("sampler", ["mc", "lhs", "sobol", "padded-lhs"])
def test_the_talks_rule_stops_on_the_gap_bound(sampler):
    run = studies.sequential(models.load("gbd"), sampler=sampler, rule="gap", ranking="pca", seed=1)
    passed = (run.history["gap_bound"] <= 0.01 * run.history["objective"]).tolist()
    assert passed == [False] * run.iterations + [True]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gbd", "apl1p", "newsvendor"])
def test_the_gap_bound_covers_although_the_run_stops_on_it(name):
    model, needed = models.load(name), {}
    for sampler in ("mc", "sobol"):
        runs = gather(
            [partial(studies.certify, model, sampler=sampler, seed=seed) for seed in range(200)],
            "Certifying",
        )
        covered = np.mean([true_gap(model, run.x) <= run.gap_bound for run in runs])
        bracketed = np.mean(
            [run.lower_bound <= model.truth.objective <= run.upper_bound for run in runs]
        )
        needed[sampler] = np.mean([run.evaluations for run in runs])
        print(
            f"{name}, {sampler}: covered {covered:.1%}, bracketed {bracketed:.1%}, "
            f"{needed[sampler]:,.0f} evaluations"
        )
        assert covered >= 0.92
        assert bracketed >= 0.9  # Each of the two bounds may miss in 5%.
    assert needed["sobol"] < needed["mc"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("20term", 254259.8, 254317.1), ("ssn", 9.74, 9.935), ("storm", 15498583.9, 15498758.5)],
)
def test_large_instances_agree_with_the_published_bounds(smps, name, low, high):
    found = studies.certify(models.load(smps / name), seed=1, n=4000)
    print(name, found.summary())
    assert found.lower_bound <= high
    assert found.upper_bound >= low
