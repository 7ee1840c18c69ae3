import numpy as np
import pytest
from SALib.analyze import rbd_fast
from scipy import stats

from scenlab import models, sampling, studies
from support import ishigami, normals, uniforms

CHAIN = {("a", "b", "c"): sampling.markov([0, 10], [[0.9, 0.1], [0.5, 0.5]], [0.5, 0.5])}


@pytest.mark.parametrize("exact", [True, False])
def test_a_group_holds_its_members_interactions(exact):
    # The terms ab, 2c and 3bd have the variances 1, 4 and 9.
    def cost(rows):
        a, b, c, d = rows.T
        return a * b + 2 * c + 3 * b * d

    coins = {name: {-1: 0.5, 1: 0.5} for name in "abcd"}
    found = sampling.anova(cost, coins, groups={"pair": ["b", "a"]}, exact=exact, seed=1)
    assert found.names == ("pair", "c", "d")
    assert found.first_order == pytest.approx(np.array([1, 4, 0]) / 14, abs=0.01)
    assert found.total == pytest.approx(np.array([10, 4, 9]) / 14, abs=0.01)
    assert found.superposition == pytest.approx(np.array([5, 9, 0]) / 14, abs=0.01)
    assert {curve.name for curve in found.main_effects} == {"c", "d"}


def test_apl1p_s_groups_match_its_conditional_means():
    model = models.load("apl1p")
    groups = {"supply": ["a1", "a2"], "demand": ["d1", "d2", "d3"]}
    found = studies.anova(model, groups=groups)
    assert found.first_order == pytest.approx([0.924, 0.073], abs=5e-4)


def test_a_vector_s_name_stands_for_its_correlated_entries():
    pair = sampling.Distribution.independent(normals(2)).correlated(0.5)
    variables = {("x[0]", "x[1]"): pair, "y": "normal(0, 1)"}
    found = sampling.anova(lambda z: z.sum(axis=1), variables, groups={"x": "x"}, seed=1)
    assert found.first_order == pytest.approx([0.75, 0.25], abs=0.01)
    assert not found.notes


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"g": ["y"], "h": ["y"]}, "y is in both g and h"),
        ({"g": ["a"]}, "has a but not b"),
        ({"g": []}, "is empty"),
        ({"g": ["why"]}, "variable"),
        ({"g": [1]}, "by name"),
        (["y"], "by name"),
    ],
)
def test_bad_groups_are_named(groups, message):
    variables = {("a", "b"): sampling.table([[1, 2], [3, 5]]), "y": "normal(0, 1)"}
    with pytest.raises(sampling.InputError, match=message):
        sampling.anova(lambda z: z.sum(axis=1), variables, groups=groups)


def columns(cost, rows, weights=None, others=None, **how):
    names = tuple("abc"[: rows.shape[1]])
    variables = {names: sampling.table(rows, weights), **(others or {})}
    return sampling.anova(cost, variables, seed=1, **how).columns


def test_columns_agree_with_salib_on_the_same_rows():
    rows = np.random.default_rng(1).uniform(-np.pi, np.pi, (5000, 3))
    found = columns(ishigami, rows)
    problem = {"num_vars": 3, "names": list("abc")}
    theirs = rbd_fast.analyze(problem, rows, ishigami(rows), num_resamples=2, seed=1)["S1"]
    assert list(found["first_order"]) == pytest.approx(list(theirs), abs=0.02)


def test_the_intervals_of_correlated_columns_cover():
    # Var(a + 2b) is 7, and E[a + 2b | a] = 2a, E[a + 2b | b] = 2.5b.
    truth, covariance = np.array([4, 6.25, 0]) / 7, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    rng, covered = np.random.default_rng(1), np.zeros(3)
    for _ in range(100):
        found = columns(lambda z: z @ [1, 2, 0], rng.multivariate_normal([0] * 3, covariance, 200))
        covered += (found["first_low"] <= truth) & (truth <= found["first_high"])
    assert covered.min() >= stats.binom.ppf(1e-4, 100, 0.95)


@pytest.mark.parametrize("other", ["normal(0, 2)", {-2: 0.5, 2: 0.5}])
def test_columns_share_the_variance_with_other_inputs(other):
    rows = np.random.default_rng(1).standard_normal((2000, 2))
    found = columns(lambda z: z[:, 0] ** 2 + z[:, 1] * z[:, 2], rows, others={"y": other})
    half = found["first_high"] - found["first_order"]
    assert (abs(found["first_order"] - [1 / 3, 0]) <= 2.3 * half).all()
    assert half.max() < 0.06


def test_a_table_of_outcomes_gets_exact_shares():
    rows = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    found = columns(lambda z: z @ [1, 2], rows, np.outer([0.5, 0.5], [0.2, 0.8]).ravel())
    assert list(found["first_order"]) == pytest.approx([0.25 / 0.89, 0.64 / 0.89])


def test_an_input_that_is_no_table_has_no_columns():
    assert sampling.anova(ishigami, uniforms(3), n=64, seed=1).columns is None


def test_a_markov_chain_s_steps_have_the_same_shares_both_ways():
    exact, sampled = (
        sampling.anova(lambda z: z.sum(axis=1), CHAIN, exact=exact, seed=1)
        for exact in (True, False)
    )
    assert exact.mean == pytest.approx(10.2)
    assert exact.total == pytest.approx(sampled.total, abs=0.01)


@pytest.mark.parametrize("name", ["idg", "control-variates", "tilted", "auto"])
def test_samplers_never_list_a_long_chain(name):
    names = tuple(f"s{t}" for t in range(40))
    chain = {names: sampling.markov([0, 6], [[0.9, 0.1], [0.5, 0.5]], [5 / 6, 1 / 6])}
    found = sampling.integrate(lambda z: z.sum(axis=1), chain, sampler=name, seed=1)
    assert abs(found.value - 40) <= 4.5 * found.standard_error
