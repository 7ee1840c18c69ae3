"""The search of the tails: its weights are right, it finds each kind of tail, and it forgets no loss."""

import closed_forms
import numpy as np
import pytest
from published import FAMILIES, PUBLISHED
from scipy import special, stats

from scenlab import sampling
from scenlab.sampling.integrand import Integrand
from scenlab.sampling.tails.exploration import exploring
from scenlab.sampling.tails.findings import failure, searched
from scenlab.sampling.tails.inputs import Inputs
from scenlab.sampling.tails.mixture import Mixture
from support import assert_near, assert_unbiased, normals

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def named(laws):
    return {f"v{j}": law for j, law in enumerate(laws)}


def outages(count, chance):
    return [{0: 1 - chance, 1: chance}] * count


def auto(cost, laws, seed=1, n=4096):
    return sampling.integrate(cost, laws, sampler="auto", n=n, seed=seed)


def test_a_mixture_s_weights_give_back_the_inputs_moments():
    laws = {"coin": {0: 0.9, 1: 0.1}, **normals(3), "die": {1: 0.5, 2: 0.3, 6: 0.2}}
    joint = sampling.Distribution.independent(laws)
    inputs = Inputs.of(joint)
    parts = [
        Mixture.around(inputs, np.array([0, 2, -1, 0, 0]), 1, inputs.tilted(np.array([1, -0.5]))),
        Mixture.around(inputs, np.array([0, -1, 0, 3, 0]), 1.3),
        Mixture.around(inputs),
    ]
    mixture = Mixture.joined(parts).holding(1, np.array([2, 1, 3]))
    z, logs = mixture.weighted(sampling.points("mc", 2**16, 5, seed=1))
    coin, a, b, c, die = joint.from_normal(z).T
    for weights in (np.exp(logs), np.exp(mixture.log_weights(z))):
        for values, truth in ((1, 1), (a, 0), (c**2, 1), (a * b, 0), (coin * die, 0.23)):
            assert_unbiased(weights * values, truth)


def test_the_exploring_points_weigh_a_tail_rightly():
    laws = {"level": {0: 0.5, 1: 1e-4, 2: 0.5 - 1e-4}, "noise": stats.norm(), "b": stats.expon()}
    joint, chances = sampling.Distribution.independent(laws), []
    inputs = Inputs.of(joint)
    for seed in range(200):
        points = exploring(inputs, 256, np.random.default_rng(seed))
        level, noise, _ = joint.from_normal(points.z).T
        chances.append(np.exp(-points.log_visits(points.z)) @ ((level == 1) | (noise > 3.5)))
    assert_unbiased(chances, 1 - (1 - 1e-4) * special.ndtr(3.5))


def test_a_shift_of_a_listed_input_is_the_normal_s_in_divergence():
    (one,) = Inputs.of(sampling.Distribution.independent({"a": {0: 0.99, 1: 0.01}})).listed
    chances = one.tilted(1.5)
    assert stats.entropy(chances, [0.99, 0.01]) == pytest.approx(1.5**2 / 2, rel=0.05)
    assert one.shift_to(chances) == pytest.approx(1.5, rel=0.05)


TAILS = {
    "a low sum of skewed inputs": (
        lambda v: v.sum(axis=1) < 7,
        [stats.expon()] * 20,
        stats.gamma.cdf(7, 20),
    ),
    "a low sum of squares": (
        lambda v: np.square(v).sum(axis=1) < 20,
        [stats.norm()] * 50,
        stats.chi2.cdf(20, 50),
    ),
    "any three of twenty": (
        lambda v: v.sum(axis=1) > 2.5,
        outages(20, 0.002),
        stats.binom.sf(2, 20, 0.002),
    ),
    "three named parts": (lambda v: v[:, 3:6].all(axis=1), outages(30, 0.03), 0.03**3),
    "an outcome amid the others": (
        lambda v: (v[:, 0] == 1) & (v[:, 1] > 1),
        [{0: 0.5, 1: 1e-4, 2: 0.5 - 1e-4}, stats.norm()],
        1e-4 * special.ndtr(-1),
    ),
    "both ends of a sum": (
        lambda v: np.abs(v.sum(axis=1)) > 12,
        [stats.norm()] * 9,
        2 * special.ndtr(-4),
    ),
}


@pytest.mark.parametrize("ordinary", [0, 1])
@pytest.mark.parametrize("kind", TAILS)
def test_each_kind_of_tail_is_found_alone_and_behind_an_ordinary_cost(kind, ordinary):
    event, laws, chance = TAILS[kind]

    def cost(v):
        return ordinary * (1 + 0.2 * v[:, -1]) + event(v[:, :-1]) / chance

    found = auto(cost, named([*laws, stats.norm()]))
    assert_near(found, 1 + ordinary)
    assert found.interval[0] > ordinary + 0.5


def test_a_loss_that_the_budget_cannot_follow_makes_the_estimate_unreliable():
    """With so few points the penalty is met, but is seldom followed to its end."""
    chance, met = stats.binom.sf(9, 100, 0.02), 0

    def cost(v):
        nonlocal met
        met += np.count_nonzero(down := v[:, 1:].sum(axis=1) > 9.5)
        return 1 + 0.2 * v[:, 0] + down / chance

    found = [auto(cost, named([stats.norm(), *outages(100, 0.02)]), seed, 256) for seed in range(4)]
    short = [one for one in found if one.interval[1] < 1.5]
    assert met and short
    assert not any(one.reliable for one in short)


def test_chains_that_found_one_of_two_regions_are_not_reliable():
    z = np.linspace(-10, 10, 40000)
    truth = np.average(special.ndtr(-3 / np.abs(z)), weights=stats.norm.pdf(z))
    runs = [
        sampling.integrate(
            lambda v: v[:, 0] * v[:, 1] > 3, normals(2), sampler="mcmc-is-qmc", seed=s
        )
        for s in range(10)
    ]
    halves = [run for run in runs if run.value < 0.6 * truth]
    assert halves
    assert not any(run.reliable for run in halves)


def test_a_mistake_in_the_tail_reaches_the_user():
    def cost(v):
        return v[:, 0] + {}["penalty"] if (v[:, 0] > 5).any() else v[:, 0]

    with pytest.raises(KeyError, match="penalty"):
        auto(cost, normals(3))


def test_the_chance_of_a_domain_error_is_found_and_its_words_are_kept():
    def cost(v):
        if (v.sum(axis=1) > 16).any():
            raise ValueError("the pump curve ends here")
        return v[:, 0]

    integrand = Integrand(cost, sampling.Distribution.independent(normals(16)))
    rng = np.random.default_rng(1)
    failed = failure(searched(integrand, 1024, rng), 2048, rng)
    assert 0.5 < failed.chance / special.ndtr(-4) < 2
    assert "the pump curve ends here" in failed.note


def test_a_bounded_peak_is_called_reliable():
    a, w = np.array([4.9, 1.9, 3.3, 4.1, 1.1, 2.7]), np.array([0.3, 0.62, 0.45, 0.7, 0.25, 0.55])
    truth = np.prod(a * (np.arctan(a * (1 - w)) + np.arctan(a * w)))
    for seed in range(5):
        found = auto(
            lambda u: 1 / (a**-2 + (u - w) ** 2).prod(1), named([stats.uniform()] * 6), seed
        )
        assert found.reliable
        assert_near(found, truth)


@pytest.mark.parametrize("problem", [closed_forms.tails(8), closed_forms.smooth()])
@pytest.mark.parametrize("n", [256, 700, 5000])
def test_the_search_keeps_to_the_budget(problem, n):
    assert auto(*problem[:2], n=n).evaluations <= n


def test_a_rare_outcome_gets_its_share_of_the_variance():
    laws, rare = {"outage": {0: 1 - 5e-5, 1: 5e-5}, **normals(2)}, 300**2 * 5e-5 * (1 - 5e-5)
    found = [sampling.anova(lambda v: v @ [300, 1, 0.5], laws, seed=seed) for seed in range(6)]
    for shares in ("first_order", "total"):
        assert_unbiased([getattr(one, shares)[0] for one in found], rare / (rare + 1.25))
    assert all(np.diff(one.total_interval).max() < 0.1 for one in found)
    assert "Rare scenarios" in found[0].notes[0]


def test_shares_of_a_loss_that_needs_three_outages():
    laws, p = named([*outages(3, 0.02), stats.norm()]), 0.02
    found = [
        sampling.anova(lambda v: 1000 * v[:, :3].prod(axis=1) + v[:, 3], laws, seed=seed)
        for seed in range(6)
    ]
    variance = 1e6 * p**3 * (1 - p**3) + 1
    assert_unbiased([one.total[1] for one in found], 1e6 * p**3 * (1 - p) / variance)
    assert_unbiased([one.first_order[3] for one in found], 1 / variance)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_published_problems_are_mostly_reliable_and_those_cover(family):
    errors, count = [], 0
    for title in FAMILIES[family]:
        cost, laws, truth = PUBLISHED[title]()
        joint = sampling.Distribution.independent(laws)
        runs = [
            auto(cost, joint, seed)
            for seed in range(500, 500 + max(5, 48 // len(FAMILIES[family])))
        ]
        errors += [abs(r.value - truth) / (r.interval[1] - r.value) for r in runs if r.reliable]
        count += len(runs)
    assert count - len(errors) <= stats.binom.isf(1e-3, count, 0.25)
    assert np.sum(np.array(errors) > 1) <= stats.binom.isf(1e-3, len(errors), 0.07)
    assert np.sum(np.array(errors) > 2) <= stats.binom.isf(1e-3, len(errors), 0.01)
