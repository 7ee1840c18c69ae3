import math
import re
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from published_losses import FURTHER_LOSSES
from scipy import stats

from rare_losses import RARE_LOSSES, cover, least, normal_excess
from scenlab import models, sampling, studies
from scenlab.studies.execution.workers import gather
from scenlab.studies.stopping.gaps import SOLVER_TOLERANCE

LOSSES = RARE_LOSSES | FURTHER_LOSSES


def outcome(name, seed):
    """Whether it is certified, whether that is false, and whether the bounds miss the optimum."""
    model, cost, optimum = LOSSES[name]()
    found = studies.certify(model, seed=seed, n=2**17)
    wrong = cost(found.x) - optimum > found.gap_bound
    missed = not found.lower_bound <= optimum <= found.upper_bound
    return found.certified, found.certified and wrong, found.certified and missed


@pytest.mark.parametrize("name", LOSSES)
def test_a_rare_loss_is_counted_in(name):
    assert outcome(name, 1)[:2] == (True, False)


@pytest.mark.slow
def test_few_certificates_are_false_over_many_seeds():
    names, seeds = list(LOSSES), range(1000, 1000 + 12 * len(LOSSES))
    runs = [partial(outcome, names[seed % len(names)], seed) for seed in seeds]
    found = np.array(gather(runs, "Certifying"))
    certified, false, missed = found.sum(axis=0)
    assert found[:, 1].reshape(12, -1).sum(axis=0).max() <= 2  # No model fails regularly.
    print(f"{len(runs)} runs: {certified} certified, {false} false, {missed} miss the optimum")
    assert certified >= 0.9 * len(runs)
    assert false <= 0.05 * certified
    assert missed <= 0.1 * certified  # Each of the two bounds may miss in 5%.


def test_a_small_support_is_enumerated():
    d = cp.Parameter()
    model = cover(5000, d, {d: {10: 0.999, 100: 0.001}}, lambda x: 0)[0]
    found = studies.certify(model, seed=1)
    assert (found.certified, found.procedure, found.evaluations) == (True, "enumeration", 2)
    assert (found.x[0], found.objective) == pytest.approx((100, 100))
    assert found.gap_bound <= 2 * SOLVER_TOLERANCE * 100


def test_a_budget_with_no_room_for_the_rare_loss_gets_no_certificate():
    found = studies.certify(RARE_LOSSES["listed_outcome_with_noise"]()[0], n=500, gap=1, seed=1)
    assert not found.certified
    assert "Rare scenarios" in found.notes[0]
    assert "confidence" not in found.summary()


@pytest.mark.parametrize("sampler", ["mc", "idg", "auto"])
def test_every_kind_of_sampler_gets_the_tail(sampler):
    model, cost, optimum = RARE_LOSSES["normal_tail"]()
    found = studies.certify(model, sampler=sampler, gap=0.02, seed=1)
    assert found.certified
    assert cost(found.x) - optimum <= found.gap_bound


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_certificate_does_not_depend_on_the_unit_of_money(unit):
    x, y, d = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    stages = [least(unit * x), least(unit * 1e4 * y, y >= d - x)]
    found = studies.certify(models.from_stages(stages, {d: stats.norm(100, 20)}), seed=1)
    _, cost, optimum = RARE_LOSSES["normal_tail"]()
    assert found.certified
    assert cost(found.x) - optimum <= found.gap_bound / unit <= 0.011 * optimum


def must_serve(need, distributions, most=np.inf):
    """Capacity costs 1 and its use 0.1. Up to `most` more can be hired, at 3."""
    x, used, hired = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(bounds=[0, most])
    second = least(0.1 * used + 3 * hired, used <= x, used + hired >= need)
    return models.from_stages([least(x), second], distributions)


@pytest.mark.parametrize(
    ("law", "low", "high"), [({50: 0.3, 75: 0.69, 100: 0.01}, 50, 100), (stats.uniform(1, 2), 1, 3)]
)
def test_the_worst_corner_of_the_support_is_served(law, low, high):
    d, signs = cp.Parameter(14), np.resize([2, -1], 14)
    found = studies.certify(must_serve(signs @ d, {d: law}, 0), seed=1)
    assert found.certified
    assert found.x[0] == pytest.approx(7 * (2 * high - low))


def test_the_worst_row_of_a_table_is_served():
    row, e, rows = cp.Parameter(6), cp.Parameter(), np.random.default_rng(0).random((2000, 6))
    model = must_serve(cp.sum(row) + e, {row: sampling.table(rows), e: stats.uniform()}, 0)
    assert studies.certify(model, seed=1).x[0] == pytest.approx(rows.sum(axis=1).max() + 1)


def test_a_demand_with_no_worst_case_gets_no_certificate():
    d = cp.Parameter()
    found = studies.certify(must_serve(d, {d: stats.norm(100, 20)}, 0), seed=1)
    assert (found.certified, found.gap_bound) == (False, np.inf)
    assert "no worst case" in found.notes[0]


def test_a_failure_beyond_all_likelihood_is_only_noted():
    d = cp.Parameter()
    found = studies.certify(must_serve(d, {d: stats.norm(100, 10)}, 65), seed=1)
    assert found.certified
    assert any("one in a million" in note for note in found.notes)


def test_a_normal_demand_may_be_negative_far_out():
    x, y, d = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
    model = models.from_stages([least(x), least(-3 * y, y <= x, y <= d)], {d: stats.norm(100, 20)})
    found = studies.certify(model, seed=1)

    def cost(order):
        return order - 3 * (100 - normal_excess(100, 20, order))

    assert found.certified
    assert cost(found.x[0]) - cost(stats.norm(100, 20).ppf(2 / 3)) <= found.gap_bound
    assert any("whatever is decided" in note for note in found.notes)


def test_a_simulator_need_not_be_defined_far_out():
    def loss(x, scenario):
        return 1 + (x[0] - math.log(scenario[0])) ** 2

    rule = models.decision_rule(loss, {"z": "normal(6, 1)"}, {"x": (0, 5)}, vectorised=False)
    assert studies.certify(rule, seed=1).certified


def rule_with(tail, start):
    """A rule whose cost is handed to `tail` in the rows where z is beyond `start`."""

    def cost(x, z):
        values, far = 1 + (x[0] - z[:, 0]) ** 2 / 10, z[:, 0] > start
        if far.any():
            values[far] = tail(values[far])
        return values

    return models.decision_rule(cost, {"z": stats.norm()}, {"x": (-1, 1)})


def test_a_mistake_in_the_tail_reaches_the_user():
    with pytest.raises(AttributeError, match="penalti"):
        studies.certify(rule_with(lambda values: values.penalti, 4), seed=1)


@pytest.mark.parametrize(
    ("tail", "words"),
    [
        (lambda _: np.inf, "The cost is inf"),
        (lambda _: math.sqrt(-1), "math domain error|nonnegative"),
    ],
)
def test_a_cost_with_no_value_is_quoted_and_its_chance_is_counted(tail, words):
    likely, remote = (studies.certify(rule_with(tail, start), seed=1) for start in (4, 6))
    assert (likely.certified, remote.certified) == (False, "inf" not in words)
    assert re.search(rf"chance is about [234]e-05.*({words})", likely.notes[0])
    assert re.search(rf"below one in a million.*({words})", " ".join(remote.notes))


def test_forty_separate_outages_are_certified():
    down, chances = cp.Parameter(40), np.geomspace(1e-5, 1e-3, 40)
    laws = {down: [{0: 1 - chance, 1: chance} for chance in chances]}
    found = studies.certify(cover(1e4, down, laws, lambda x: 0)[0], n=2**17, seed=1)
    assert found.certified
    cost = found.x.sum() + 1e4 * chances @ np.maximum(1 - found.x, 0)
    assert cost - np.minimum(1, 1e4 * chances).sum() <= found.gap_bound
