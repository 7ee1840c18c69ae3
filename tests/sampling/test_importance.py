import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, signal, stats

from scenlab import sampling
from scenlab.sampling import KDE, Distribution
from scenlab.sampling.estimates import tail_index
from scenlab.sampling.importance.chains import BOX, KINDS, run_chains
from scenlab.sampling.importance.kernels import KERNELS
from scenlab.sampling.importance.mixing import effective_draws, r_hat
from scenlab.sampling.importance.proposal import BoxedKDE, Student
from scenlab.sampling.integrand import Integrand
from support import SIGMAS, assert_near, assert_unbiased, normals

RULES = ["rule-of-thumb", "leave-one-out", "plug-in"]
CLOUD = np.random.default_rng(1).standard_normal((80, 2)) * [1, 0.5] + [0.5, 0]


def kinked(z):
    return np.minimum(np.exp(z[:, 0]), 0.5) * np.exp(z[:, 1])


def chains_on(function, budget, seed=1, **options):
    return run_chains(
        Integrand(function, Distribution.independent(normals(2))),
        budget,
        np.random.default_rng(seed),
        **options,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_chains_moments_match_quadrature(kind):
    axis = np.linspace(*(np.array([-1, 1]) * (BOX if kind == "hit-and-run" else 9)), 801)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    mass = kinked(grid) * stats.norm.pdf(grid).prod(axis=1)
    kept = chains_on(kinked, 120_000, kind=kind, chains=32).kept
    for power in (1, 2):
        for coordinate in (0, 1):
            assert_unbiased(
                (kept[..., coordinate] ** power).mean(axis=0),
                mass @ grid[:, coordinate] ** power / mass.sum(),
            )


def test_chains_stop_at_m_accepted_moves_and_keep_their_repeats():
    chains = chains_on(kinked, 50_000, accepted=1000)
    assert 1000 <= chains.accepted.sum() < 1000 + chains.states.shape[1]
    assert chains.acceptance_rate == chains.accepted.mean()
    repeated = (chains.states[1:] == chains.states[:-1]).all(axis=2)
    assert (repeated == ~chains.accepted).all()


def test_mixing_diagnostics_on_a_known_autoregression():
    noise = np.random.default_rng(1).standard_normal((20_000, 8, 1))
    states = signal.lfilter([1], [1, -0.8], noise, axis=0)
    # The estimate sums about 40 lags, so its relative error is near √(2 × 81 / 160,000) = 3%.
    assert effective_draws(states)[0] == pytest.approx(160_000 * 0.2 / 1.8, rel=0.15)
    assert r_hat(states)[0] < 1.01
    assert r_hat(states + 5 * np.arange(8)[:, None])[0] > 3


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", [KDE, BoxedKDE])
def test_every_kde_integrates_to_one(kind, kernel, rule):
    axis = np.linspace(-9, 9, 361) if kind is KDE else np.linspace(-BOX, BOX, 301)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = np.exp(kind(CLOUD, kernel=kernel, bandwidth=rule).log_density(grid))
    assert density.sum() * (axis[1] - axis[0]) ** 2 == pytest.approx(1, abs=1e-3)


def test_the_gaussian_kde_is_scipys_at_an_equal_bandwidth_matrix():
    white = np.linalg.solve(np.linalg.cholesky(np.cov(CLOUD.T)), CLOUD.T).T * [2, 0.5]
    theirs, at = stats.gaussian_kde(white.T, 0.3), np.vstack([CLOUD, [[60, 60]]])
    ours = KDE(white, bandwidth=np.sqrt(np.diag(theirs.covariance)))
    assert ours.log_density(at) == pytest.approx(theirs.logpdf(at.T), rel=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_draws_follow_the_density_and_the_map_from_the_cube_is_exact(kernel):
    kde, cdf = KDE(CLOUD, kernel=kernel), KERNELS[kernel].cdf
    unit = sampling.points("sobol", 512, 2, seed=1)
    offsets = (kde.from_unit(unit)[:, None] - CLOUD) / kde.bandwidth
    shares = np.exp(KERNELS[kernel].log_pdf(offsets[..., 0]))
    assert cdf(offsets[..., 0]).mean(axis=1) == pytest.approx(unit[:, 0], abs=1e-7)
    assert (shares * cdf(offsets[..., 1])).sum(axis=1) / shares.sum(axis=1) == pytest.approx(
        unit[:, 1], abs=1e-7
    )
    draws = kde.draw(5000, np.random.default_rng(1))[:, 0]
    assert (
        stats.kstest(
            cdf((draws[:, None] - CLOUD[:, 0]) / kde.bandwidth[0]).mean(axis=1), "uniform"
        ).pvalue
        > 1e-5
    )
    assert integrate.quad(
        lambda t: math.exp(KERNELS[kernel].log_pdf(np.array(t))),
        -30,
        0.7,
        points=[-math.sqrt(5), 0],
    )[0] == pytest.approx(cdf(np.array(0.7)))


def test_the_student_component_is_scipys():
    root = np.array([[1.5, 0], [0.5, 0.8]])
    ours, theirs = (
        Student(np.array([1.0, -1]), root),
        stats.multivariate_t([1, -1], root @ root.T, df=4),
    )
    assert ours.log_density(CLOUD) == pytest.approx(theirs.logpdf(CLOUD))
    for draws in (
        ours.draw(4096, np.random.default_rng(1)),
        ours.from_unit(sampling.points("mc", 4096, 2, seed=1)),
    ):
        squares = np.square(np.linalg.solve(root, (draws - [1, -1]).T)).sum(axis=0)
        assert stats.kstest(squares / 2, stats.f(2, 4).cdf).pvalue > 1e-5


@pytest.mark.parametrize("rule", RULES)
def test_bandwidths_are_near_the_best_for_normal_data(rule):
    found = [
        KDE(np.random.default_rng(s).standard_normal((2000, 1)), bandwidth=rule).bandwidth[0]
        for s in range(15)
    ]
    assert np.median(found) == pytest.approx((4 / 6000) ** 0.2, rel=0.2)


def test_repeats_do_not_collapse_the_leave_one_out_bandwidth():
    plain, repeated = (
        KDE(CLOUD.repeat(copies, axis=0), bandwidth="leave-one-out") for copies in (1, 5)
    )
    assert (repeated.bandwidth > 0.5 * plain.bandwidth).all()


@pytest.mark.parametrize(
    "points", [np.outer(np.arange(9.0), [1, 0]), np.ones((5, 3)), np.eye(4)[:2]]
)
def test_degenerate_points_are_regularised_with_a_note(points):
    kde = KDE(points)
    assert "regularised" in kde.notes[0]
    assert np.isfinite(kde.log_density(points + 0.1)).all()


def test_kde_memory_stays_far_below_the_full_matrix():
    rng = np.random.default_rng(1)
    kde, at = KDE(rng.standard_normal((2000, 2))), rng.standard_normal((20_000, 2))
    tracemalloc.start()
    kde.log_density(at)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 20_000 * 8 / 20


@pytest.mark.parametrize("shape", [0.2, 0.8])
def test_the_tail_index_finds_a_pareto_shape(shape):
    index = tail_index(stats.genpareto(shape).rvs(200_000, random_state=1))
    assert index == pytest.approx(
        shape, abs=SIGMAS * (1 + shape) / math.sqrt(3 * math.sqrt(200_000))
    )


@pytest.mark.parametrize("name", ["mcmc-is", "mcmc-is-qmc"])
class TestHardCosts:
    def test_mostly_zero(self, name):
        found = sampling.integrate(
            lambda z: 1.0 * (z[:, 0] > 4), normals(2), sampler=name, n=16_384, seed=1
        )
        assert_near(found, stats.norm.sf(4))
        assert found.standard_error < 0.05 * found.value

    def test_zero_wherever_it_looks(self, name):
        found = sampling.integrate(
            lambda z: 1.0 * (z[:, 0] > 19), normals(2), sampler=name, n=1024, seed=1
        )
        assert not found.reliable
        assert "zero at every point" in found.notes[0]

    def test_changing_sign(self, name):
        found = sampling.integrate(
            lambda z: z[:, 0] ** 3 + 1, normals(2), sampler=name, n=8192, seed=1
        )
        assert_near(found, 1)
        assert any("changes sign" in note for note in found.notes)

    def test_a_stuck_chain(self, name):
        found = sampling.integrate(
            kinked, normals(2), sampler=name, n=8192, seed=1, chain="random-walk", step=5000
        )
        assert not found.reliable
        assert "stuck" in found.notes[0]

    def test_fifty_variables(self, name):
        found = sampling.integrate(
            lambda z: np.exp(z / 2).mean(axis=1), normals(50), sampler=name, n=8192, seed=1
        )
        assert_near(found, math.exp(1 / 8))
        assert any(
            "loses to plain Monte Carlo" in note and "50 variables" in note for note in found.notes
        )


@pytest.mark.parametrize(
    "options",
    [
        {"chain": "hit-and-run"},
        {"chain": "random-walk"},
        {"kernel": "epanechnikov"},
        {"kernel": "laplacian", "bandwidth": "plug-in"},
        {"defensive": 1},
        {"centres": 0, "accepted": 200},
    ],
)
@pytest.mark.parametrize("name", ["mcmc-is", "mcmc-is-qmc"])
def test_every_variant_is_right(name, options):
    assert_near(
        sampling.integrate(
            lambda z: np.exp(z.sum(axis=1)), normals(2), sampler=name, n=8192, seed=1, **options
        ),
        math.e,
    )


def test_idg_is_exact_on_an_additive_cost_and_biased_only_when_it_snaps():
    tables = {"a": {0: 0.5, 3: 0.4, 50: 0.1}, "b": {1: 0.9, 20: 0.1}}
    exact = sampling.integrate(
        lambda rows: rows.sum(axis=1), tables, sampler="idg", n=512, seed=1, defensive=0
    )
    assert exact.value == pytest.approx(6.2 + 2.9, rel=1e-12)
    smooth, snapped = (
        sampling.integrate(
            lambda z: np.exp(2 * z[:, 0]),
            normals(1),
            sampler="idg",
            n=50_000,
            seed=1,
            tail=0.01,
            snap=snap,
        )
        for snap in (False, True)
    )
    assert_near(smooth, math.e**2)
    assert snapped.interval[1] < 0.8 * math.e**2
    assert not snapped.reliable
