import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers
from scenlab.sampling import InputError, ScenlabWarning
from support import NEWSVENDOR_AT_50, rms


def test_the_reservoirs_policy_is_optimal_on_every_path():
    model = models.load("reservoir")
    training, (paths, weights) = solvers.sddp(model, seed=0), model.distribution.enumerate()
    assert training.objective == pytest.approx(
        solvers.solve(model, method="extensive").objective, rel=1e-7
    )
    simulation = training.policy.simulate(paths)
    assert weights @ simulation.costs == pytest.approx(training.objective, rel=1e-7)
    before, after = simulation.decisions[1:3]
    assert after[:, :3].sum(axis=1) == pytest.approx(before[:, 0] + paths[:, 2])
    # It cannot see ahead: paths that agree so far get the same decision.
    assert np.ptp(before[(paths[:, :2] == paths[0, :2]).all(axis=1)], axis=0).max() < 1e-9


@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize(
    ("name", "optimum"), [("lands-3stage-indep", 719.2066666667), ("pltexpA3_6", -13.969368)]
)
def test_public_multistage_instances(smps, name, optimum):
    training = solvers.sddp(models.load(smps / name), seed=0)
    assert (training.stopped, training.objective) == (
        "the bounds met",
        pytest.approx(optimum, rel=1e-6),
    )


def test_dependent_stages_are_sent_to_the_tree(smps):
    with pytest.warns(ScenlabWarning, match="scenario tree"):
        assert solvers.sddp(models.load(smps / "lands-3stage-dep")).objective == pytest.approx(
            722.5836666667
        )


def test_integers_are_refused(smps):
    with pytest.raises(InputError, match="silently relax"):
        solvers.sddp(models.load(smps / "sslp_15_45_5"))


def test_a_fixed_sample_gives_consistent_cuts_and_fresh_ones_can_cross():
    model = models.load("newsvendor")
    fixed = solvers.sddp(model, sampler="mc", n=50, seed=1, resample=False)
    assert fixed.stopped == "the bounds met"
    assert (fixed.history["bound"] <= fixed.history["cost"] + 1e-6).all()
    fresh = [
        solvers.sddp(model, sampler="mc", n=50, seed=seed, stop="iterations", iterations=20)
        for seed in range(10)
    ]
    assert all(run.iterations == 20 for run in fresh)
    assert np.mean([run.objective for run in fresh]) > model.truth.objective
    assert any("bounds cross" in " ".join(run.notes) for run in fresh)


def test_the_one_sided_test_stops_just_when_it_cannot_reject():
    run = solvers.sddp(models.load("newsvendor"), sampler="mc", n=20_000, seed=1, stop="test")
    history = run.history.iloc[1:]
    statistic = (history["cost"] - history["bound"]) / np.hypot(
        history["cost_error"], history["bound_error"]
    )
    assert "test" in run.stopped
    assert (statistic <= 2.3263).tolist() == [False] * (len(history) - 1) + [True]


@pytest.mark.parametrize(
    ("sampler", "days"),
    [("sobol", 10), ("mcmc-is-qmc", 2), pytest.param("mcmc-is-qmc", 10, marks=pytest.mark.slow)],
)
def test_many_days_cost_as_many_times_one(sampler, days):
    model = models.load("newsvendor", days=days)
    training = solvers.sddp(model, sampler=sampler, n=16_384, seed=1, iterations=14)
    assert training.objective == pytest.approx(days * -95.588366, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shape", NEWSVENDOR_AT_50)
def test_importance_sampled_cuts_meet_their_accuracy(shape):
    model = models.load("newsvendor", distribution=shape)
    runs = [solvers.sddp(model, sampler="mcmc-is-qmc", n=32_768, seed=seed) for seed in range(10)]
    cost, order = (
        rms([run.objective / model.truth.objective - 1 for run in runs]),
        rms([run.x / model.truth.x - 1 for run in runs]),
    )
    print(f"{shape}: relative RMSE {cost:.3%} in cost and {order:.2%} in x")
    assert cost <= 0.002
    assert order <= 0.03


def test_a_cuts_slope_has_an_entry_for_each_decision_and_none_for_added_columns():
    x, demand = cp.Variable(nonneg=True), cp.Parameter()
    first = cp.Problem(cp.Minimize(x + cp.pos(x - 1.5)))
    second = cp.Problem(cp.Minimize(3 * cp.pos(demand - x)))
    run = solvers.sddp(models.from_stages([first, second], {demand: {1: 0.5, 4: 0.5}}), seed=1)
    for cut in run.cuts:
        assert cut.slope.shape == cut.x.shape == (1,)
        assert cut.value + cut.slope @ (2 - cut.x) <= 3 + 1e-9


def test_importance_weights_that_are_drawn_once_do_not_scale_the_future():
    x = cp.Variable(bounds=[0, 10])
    stages, laws = [cp.Problem(cp.Minimize(x))], {}
    for _ in range(4):
        need, late = cp.Parameter(), cp.Variable(nonneg=True)
        laws[need] = stats.uniform(0, 10)
        stages.append(cp.Problem(cp.Minimize(1000 + late), [late >= need - x]))
    found = solvers.sddp(
        models.from_stages(stages, laws), sampler="mcmc-is", n=256, seed=1, resample=False
    )
    # Whatever the sample, the part that is not constant lies between 0 and 10.
    assert 4000 <= found.objective <= 4010


def test_a_tolerance_is_not_claimed_on_an_unknown_sampling_error():
    found = solvers.sddp(models.load("newsvendor"), sampler="sobol", seed=1, tolerance=1e-3)
    assert "tolerance" not in found.stopped


def test_a_bound_is_not_printed_as_the_optimum():
    left = cp.Variable(bounds=[0, 100])
    stages, laws = [cp.Problem(cp.Minimize(left))], {}
    for t in range(5):
        before, left, need = left, cp.Variable(), cp.Parameter()
        laws[need] = stats.uniform(0, 10 + t**0.5)
        stages.append(cp.Problem(cp.Minimize(-0.1 * left), [left == before - need]))
    best = solvers.solve(models.from_stages(stages, laws), n=32, seed=1, risk=0.5, level=0.8)
    assert best.status == "bound"
    assert best.summary().startswith("A bound of")
