import closed_forms
import numpy as np
import pytest
from scipy import stats

from scenlab import models, sampling, solvers, studies
from scenlab.sampling.integrand import Integrand
from support import NEWSVENDOR_AT_50, assert_near, normals


def run(problem, n=2048):
    cost, variables, truth = problem
    return sampling.integrate(cost, variables, sampler="auto", n=n, seed=1), truth


@pytest.mark.parametrize(
    ("problem", "n", "chosen"),
    [
        (closed_forms.smooth(), 1024, "control-variates"),
        (closed_forms.smooth(), 5000, "control-variates"),
        (closed_forms.tails(), 2048, "tilted"),
        (closed_forms.jump(), 2048, "tilted"),
    ],
)
def test_it_says_what_it_chose(problem, n, chosen):
    found, truth = run(problem, n)
    assert found.sampler == "auto"
    assert any(note.startswith(f"auto chose {chosen}: ") for note in found.notes)
    assert found.details.pilot <= n / 4
    assert_near(found, truth)


def test_a_trial_finds_that_turning_the_points_pays_on_a_light_tail():
    found, truth = run(closed_forms.tails(thresholds=(0.0,)), 16384)
    assert found.notes[0].startswith("auto chose tilted: in a trial")
    assert_near(found, truth)


def test_a_rare_loss_behind_an_ordinary_cost_is_found():
    excess, variables, mean = closed_forms.tails()
    found, truth = run((lambda z: z[:, 3] + 1e6 * excess(z), variables, 1e6 * mean), 16384)
    assert found.value == pytest.approx(truth, rel=0.02)


def test_no_pilot_point_enters_the_estimate():
    cost, variables, _ = closed_forms.smooth()
    honest, seen = sampling.integrate(cost, variables, sampler="auto", n=1024, seed=1), []

    def lying_to_the_pilot(rows):
        seen.append(len(rows))
        return cost(rows) + 100 * (sum(seen) <= honest.details.pilot)

    found = sampling.integrate(lying_to_the_pilot, variables, sampler="auto", n=1024, seed=1)
    assert found.value == honest.value


def test_a_small_support_is_listed():
    model = models.load("apl1p")
    found = studies.estimate(model, model.truth.x, sampler="auto", n=1280)
    scenarios, weights = model.distribution.enumerate()
    assert found.value == pytest.approx(
        weights @ solvers.recourse(model, model.truth.x, scenarios).values
    )
    assert found.reliable
    assert found.standard_error == 0
    assert solvers.solve(model, sampler="auto", n=2048).objective == pytest.approx(24642.320581)
    sample = sampling.sampler("auto").sample(Integrand(np.sum, model.distribution), 2048, None)
    assert np.array_equal(model.distribution.from_unit(sample.unit), sample.values)


def test_a_cost_that_fails_far_out_gets_a_note():
    calls = []

    def cost(z):
        calls.append(len(z))
        return np.where(z[:, 0] > -5.5, z[:, 0] ** 2, np.nan)

    found = sampling.integrate(cost, normals(1), sampler="auto", n=4096, seed=1)
    assert "below one in a million" in " ".join(found.notes)
    assert_near(found, 1)
    assert found.evaluations == sum(calls) <= 4096


def test_a_heavy_tail_suggests_auto_and_auto_mends_it():
    model = models.load("newsvendor", distribution="rare-event", products=10)
    with pytest.warns(sampling.ScenlabWarning, match="Try the sampler auto"):
        studies.estimate(model, [50] * 10, seed=1)
    found = studies.estimate(model, [50] * 10, sampler="auto", seed=1)
    assert found.reliable
    assert found.value == pytest.approx(10 * NEWSVENDOR_AT_50["rare-event"], rel=1e-3)


def test_it_does_not_suggest_itself():
    found = sampling.integrate(
        closed_forms.claims()[0], closed_forms.claims()[1], sampler="auto", n=256, seed=1
    )
    assert not found.reliable
    assert "Try the sampler" not in " ".join(found.notes)


def test_it_solves_certifies_and_cuts_on_a_heavy_tail():
    model = models.load("newsvendor", distribution="rare-event")
    best = solvers.solve(model, sampler="auto", n=2048, seed=1)
    assert best.objective == pytest.approx(model.truth.objective, rel=5e-3)
    assert best.notes[0].startswith("auto chose tilted")
    certificate = studies.certify(model, sampler="auto", seed=1)
    assert certificate.certified
    assert certificate.lower_bound <= model.truth.objective <= certificate.upper_bound
    trained = solvers.sddp(model, sampler="auto", n=2048, seed=1)
    assert trained.objective == pytest.approx(model.truth.objective, rel=1e-2)


def test_the_far_values_of_an_ordinary_cost_do_not_call_for_tilting():
    laws = {f"claim{j}": stats.expon() for j in range(8)}
    found, truth = run((lambda v: v.sum(axis=1) + 0.1 * np.exp(-v[:, 0]), laws, 8.05), 4096)
    assert found.details.chosen == "control-variates"
    assert_near(found, truth)
