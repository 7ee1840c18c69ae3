import itertools
import math

import numpy as np
import pytest
from known_shares import KNOWN_SHARES, anova_errors, salib_errors
from SALib.analyze import sobol as analyse
from SALib.sample import sobol as design
from scipy import stats

from scenlab import sampling
from scenlab.sampling.variance.sampled import planned_evaluations
from support import ishigami, normals, rms, uniforms

ANGLES = uniforms(3, -np.pi, np.pi)
ISHIGAMI_TERMS = np.array(
    [(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)]
)
FIRST, SECOND, JOINT = ISHIGAMI_TERMS / ISHIGAMI_TERMS.sum()


def test_ishigami_shares():
    found = sampling.anova(ishigami, ANGLES, n=16_384, seed=1)
    assert found.first_order == pytest.approx([FIRST, SECOND, 0], abs=0.01)
    assert found.total == pytest.approx([FIRST + JOINT, SECOND, JOINT], abs=0.01)
    assert found.pairwise[found.paired.index(0), found.paired.index(2)] == pytest.approx(
        JOINT, abs=0.01
    )
    assert found.superposition == pytest.approx([1 - JOINT, JOINT, 0], abs=0.01)
    assert found.truncation == pytest.approx([FIRST, SECOND, JOINT], abs=0.01)
    assert found.mean_dimension == pytest.approx(1 + JOINT, abs=0.01)


def test_intervals_cover_the_analytic_shares():
    runs = [sampling.anova(ishigami, ANGLES, n=512, seed=seed) for seed in range(100)]
    for field, truth in (("first_order_interval", FIRST), ("total_interval", FIRST + JOINT)):
        covered = sum(
            getattr(run, field)[0, 0] <= truth <= getattr(run, field)[0, 1] for run in runs
        )
        assert covered >= stats.binom.ppf(1e-4, 100, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("n", [512, 4096])
@pytest.mark.parametrize("name", KNOWN_SHARES)
def test_intervals_cover_over_many_seeds(name, n):
    covered = anova_errors(name, n, range(200))[1]
    # The shares of one run miss together, so the runs are what is independent.
    assert covered.mean() >= stats.binom.ppf(1e-4, 200, 0.95) / 200


@pytest.mark.parametrize("name", ["Ishigami", "g-function of 8", "jumps in 5 normals"])
def test_the_error_is_within_twice_salibs_at_equal_evaluations(name):
    errors, _, evaluations = anova_errors(name, 1024, range(30))
    size = evaluations // (len(KNOWN_SHARES[name][1]) + 2)
    assert rms(errors) <= 2 * rms(salib_errors(name, [size], range(30)))


def test_no_input_is_left_with_a_poor_projection_in_every_run():
    # With Sobol's coordinates in their own order, one of these shares is covered in a quarter of
    # the runs. The manual gives three in four for the worst.
    covered = anova_errors("20 fair coins", 4096, range(60))[1]
    assert covered.sum(axis=0).min() >= stats.binom.ppf(1e-4, 60, 0.75)


@pytest.mark.parametrize("n", [16, 100, 1024, 5000])
@pytest.mark.parametrize("d", [1, 2, 3, 5, 6, 8, 20])
def test_the_planned_evaluations_are_spent(d, n):
    # The last two inputs matter least. From 9 inputs on they are no leading pair, and until then
    # their pair also serves the truncation.
    found = sampling.anova(lambda z: z @ 0.5 ** np.arange(d), normals(d), n=n, seed=1)
    searched = 0 if n < 128 else 256 if n < 2048 else 512
    unspent = searched + planned_evaluations(n, d) - found.evaluations
    assert 0 <= unspent <= (max(64, n / 8) if 5 < d <= 8 else 0)
    if n >= 1024:
        assert found.evaluations < 2 * (d + 2) * n


@pytest.mark.parametrize("d", [4, 7])
def test_a_sum_shows_no_interactions(d):
    found = sampling.anova(lambda z: np.abs(z).sum(axis=1), normals(d), n=1024, seed=1)
    assert found.pairwise == pytest.approx(0, abs=1e-12)
    assert found.superposition[1] == pytest.approx(0, abs=1e-12)


def test_salib_agrees_within_the_intervals():
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    theirs = analyse.analyze(problem, ishigami(design.sample(problem, 4096, seed=1)), seed=1)
    ours = sampling.anova(ishigami, ANGLES, n=4096, seed=1)
    for key, shares, interval in (
        ("S1", ours.first_order, ours.first_order_interval),
        ("ST", ours.total, ours.total_interval),
    ):
        assert (
            np.abs(shares - theirs[key]) <= theirs[f"{key}_conf"] + interval[:, 1] - shares
        ).all()


def test_sobol_g_shares_and_the_superposition_bound():
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    parts = 1 / (3 * (1 + a) ** 2)
    variance = np.prod(1 + parts) - 1
    found = sampling.anova(
        lambda u: np.prod((np.abs(4 * u - 2) + a) / (1 + a), axis=1), uniforms(8), n=16_384, seed=1
    )
    assert found.first_order == pytest.approx(parts / variance, abs=0.01)
    assert found.total == pytest.approx(parts * (1 + variance) / (1 + parts) / variance, abs=0.01)
    assert found.superposition_is_bound
    assert found.superposition_dimension >= 2
    assert "at most" in found.summary()


def test_enumeration_against_conditional_means():
    rng = np.random.default_rng(1)
    chances = [rng.dirichlet(np.ones(size)) for size in (2, 3, 1, 4)]
    table = rng.standard_normal((2, 3, 1, 4))
    inputs = {f"v{j}": dict(enumerate(p)) for j, p in enumerate(chances)}
    found = sampling.anova(lambda rows: table[tuple(rows.T.astype(int))], inputs)
    weights = np.einsum("a,b,c,d->abcd", *chances)
    centred = table - (weights * table).sum()

    def closed(kept):
        others = tuple(set(range(4)) - set(kept))
        return ((weights * centred).sum(others) ** 2 / weights.sum(others)).sum() / (
            weights * centred**2
        ).sum()

    assert found.exact
    assert found.first_order == pytest.approx([closed([j]) for j in range(4)])
    assert found.total == pytest.approx(
        [1 - closed(set(range(4)) - {j}) for j in range(4)], abs=1e-12
    )
    assert np.cumsum(found.truncation) == pytest.approx([closed(range(k)) for k in range(1, 5)])
    for (a, i), (b, j) in itertools.combinations(enumerate(found.paired), 2):
        assert found.pairwise[a, b] == pytest.approx(
            closed([i, j]) - closed([i]) - closed([j]), abs=1e-12
        )
    assert found.superposition @ np.arange(1, 5) == pytest.approx(found.mean_dimension)


def test_two_hundred_variables():
    slopes = 0.7 ** np.arange(200)
    found = sampling.anova(lambda z: z @ slopes, normals(200), n=2048, seed=1)
    assert found.total == pytest.approx(slopes**2 / (slopes @ slopes), abs=0.02)
    assert found.truncation_dimension == math.ceil(math.log(0.01) / math.log(0.49))


@pytest.mark.parametrize("inputs", [normals(2), {"a": {0: 0.3, 1: 0.7}}])
def test_a_constant_is_called_constant(inputs):
    found = sampling.anova(lambda rows: np.full(len(rows), 0.1), inputs, n=64)
    assert "constant" in found.summary()
    assert not found.total.any()


def test_shares_of_correlated_variables_are_labelled_as_factors():
    joint = sampling.Distribution.independent(normals(2)).correlated(0.9)
    found = sampling.anova(lambda z: z.sum(axis=1), joint, n=256, seed=1)
    assert found.names == ("PC1", "PC2")
    assert found.total[1] < 1e-12
    assert "factors" in found.notes[0]
