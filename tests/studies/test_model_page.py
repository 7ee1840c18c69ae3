"""The Model page's numbers, against Birge and Louveaux, closed forms and plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, studies
from scenlab.core.words import speaking
from scenlab.studies.reports.model_averages import averages
from scenlab.studies.reports.model_scenario import aftermath
from scenlab.studies.reports.model_solution import solved

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def shop(demands, *, must_serve=False, **kind):
    stock, demand = cp.Variable(name="stock", nonneg=True, **kind), cp.Parameter(name="demand")
    sold = cp.Variable(name="sold")
    limits = [sold <= stock, sold == demand if must_serve else sold <= demand]
    first, second = cp.Problem(cp.Maximize(-stock)), cp.Problem(cp.Maximize(4 * sold), limits)
    return models.from_cvxpy(first, second, {demand: demands}, name="shop")


def test_the_farmer_has_the_books_two_plans_and_their_profits():
    found = solved(models.load("farmer"), 16, 1)
    assert found.best.x == pytest.approx([170, 80, 250])
    assert found.naive.x == pytest.approx([120, 80, 300])
    assert sorted(found.best.costs) == pytest.approx([48_820, 109_350, 167_000])
    assert sorted(found.naive.costs) == pytest.approx([55_120, 118_600, 148_000])
    assert found.summary().endswith("loses 1,150 on average (VSS).")


def test_a_sampled_loss_has_an_interval_that_covers():
    # With demand uniform on (0, 100), a stock x earns 3x − x²/50.
    model, covered = shop("uniform(0, 100)"), 0
    for seed in range(20):
        found = solved(model, 16, seed)
        best, naive = (3 * plan.x[0] - plan.x[0] ** 2 / 50 for plan in (found.best, found.naive))
        covered += abs(found.loss.value - (best - naive)) <= found.loss.half_width
        assert "VSS" not in found.summary()
    assert covered >= stats.binom.ppf(0.001, 20, 0.95)


def test_an_infeasible_mean_plan_is_said_to_be_and_a_failed_solve_keeps_the_stages():
    found = solved(shop({10: 0.5, 30: 0.5}, must_serve=True), 16, 1)
    assert found.summary().endswith("The plan for the mean scenario is infeasible in some others.")
    assert found.best.mean.value == pytest.approx(50)
    found = solved(shop({10: 0.5, 30: 0.5}, must_serve=True, bounds=[0, 20]), 16, 1)
    assert "infeasible" in found.failure
    assert len(found.story.stages) == 2


def test_each_curve_is_a_samples_objective_and_its_minimum_a_sample_quantile():
    model = shop("uniform(0, 100)")
    found = averages(model, ["mc", "sobol"], 15, 3)
    inside = found.at <= 100
    assert found.truth[inside] == pytest.approx((3 * found.at - found.at**2 / 50)[inside], abs=0.1)
    for r, curve in enumerate(found.curves["mc"]):
        demands = model.sample(15, "mc", np.random.SeedSequence(3, spawn_key=(r,)))
        assert curve == pytest.approx(4 * np.minimum(demands, found.at).mean(axis=0) - found.at)
        place, best = int(found.best(curve)), np.sort(demands.ravel())[11]
        assert found.at[max(place - 1, 0)] <= best or place == 0
        assert best <= found.at[min(place + 1, len(curve) - 1)] or place == len(curve) - 1
    assert found.misses("sobol").mean() < found.misses("mc").mean()


def test_the_line_keeps_to_the_constraints_and_to_whole_numbers():
    found = averages(models.load("farmer"), ["mc"], 4, 1)
    assert found.exact and found.at[found.best(found.truth)] == pytest.approx(170)
    assert found.truth.max() == pytest.approx(108_390)
    whole = averages(shop({3: 0.5, 8: 0.5}, integer=True), ["mc"], 2, 1)
    assert len(whole.at) > 2 and whole.at == pytest.approx(whole.at.round())
    assert whole.truth == pytest.approx(2 * (whole.at.clip(0, 3) + whole.at.clip(0, 8)) - whole.at)


def test_the_line_keeps_to_a_curved_first_stage():
    mix, returns = cp.Variable(2, name="mix"), cp.Parameter(2, name="returns")
    first = cp.Problem(cp.Minimize(cp.sum_squares(mix)), [cp.sum(mix) == 1, cp.norm(mix) <= 0.9])
    second = cp.Problem(cp.Minimize(-returns @ mix))
    model = models.from_cvxpy(first, second, {returns: [{0: 0.5, 1: 0.5}, {0: 0.75, 1: 0.25}]})
    found = averages(model, ["mc"], 4, 1, entry=0)
    rest = 1 - found.at
    assert found.at.min() < 0.45 and found.at.max() > 0.7 and max(np.hypot(found.at, rest)) < 0.9001
    assert found.truth == pytest.approx(found.at**2 + rest**2 - found.at / 2 - rest / 4, abs=1e-5)


def test_a_curve_ends_where_its_own_sample_is_infeasible():
    found = averages(shop({10: 0.9, 30: 0.1}, must_serve=True), ["mc"], 4, 1)
    assert np.array_equal(np.isnan(found.truth), found.at < 30 - 1e-9)
    assert np.isfinite(found.curves["mc"][:, found.at < 29]).any()


def test_a_scenario_has_the_books_decisions_and_cvxpys_prices():
    farmer = models.load("farmer")
    worst = aftermath(farmer, None, 64, 1)
    decided = {name: value for name, _, value in worst.decided() if abs(value) > 1e-9}
    assert decided == pytest.approx({"sell[0]": 140, "sell[2]": 4000, "buy[1]": 48})
    assert worst.prices == pytest.approx({"feed[0]": 170, "feed[1]": 210, "beets": 36, "quota": 0})
    with speaking(farmer.story.glossary):
        assert "wheat yield = 3" in aftermath(farmer, None, 64, 1, chosen=1).summary()
    unlabelled = aftermath(shop({10: 0.5, 30: 0.5}), [20], 64, 1, chosen=2)
    assert unlabelled.prices == pytest.approx({"constraint 1": 4, "constraint 2": 0})


def test_many_stages_share_decisions_until_their_scenarios_part():
    fund = aftermath(models.load("college-fund"), None, 64, 1)
    stocks = fund.decisions["held[0]"]
    assert [len(np.unique(stocks[stage].round(6))) for stage in (1, 2)] == [1, 2]
    assert sorted(set(stocks[2].round(1))) == [36.7, 65.1]  # The book's Table 6.
    assert fund.weights @ fund.costs == pytest.approx(-1.514, abs=1e-3)
    assert list(aftermath(models.load("hydro"), None, 64, 1).decisions["stored"]) == [1, 2, 3]


def test_words_are_for_pages_and_the_library_keeps_its_names():
    model = models.load("apl1p")
    assert "a1" in studies.anova(model).summary()
    assert model.story.glossary.look_up("a1") == ("availability of generator 1", "")
    for name in models.BUILT_IN:
        model = models.load(name)
        names = dict.fromkeys([*model.names, *model.distribution.inputs, *model.decision_names])
        said = [model.story.glossary.look_up(own) for own in names]
        assert len(set(said)) == len(said)
        assert not [own for own, words in zip(names, said, strict=True) if words == (own, "")]
