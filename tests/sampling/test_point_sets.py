import itertools
import math

import numpy as np
import pytest
import qmcpy
from scipy.stats import qmc

from scenlab import sampling
from scenlab.core.arrays import box_counts
from scenlab.sampling.pointsets.lattice import generating_vector
from scenlab.sampling.pointsets.padded import important_set
from scenlab.sampling.pointsets.sparse_grid import smolyak
from support import normals, rms, uniforms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_unscrambled_points_are_scipys_and_qmcpys():
    sobol = qmc.Sobol(6, scramble=False).random(64)
    assert sampling.points("sobol", 64, 6, scramble="none") == pytest.approx(sobol, abs=1e-15)
    halton = qmc.Halton(6, scramble=False).random(50)
    assert sampling.points("halton", 50, 6, scramble="none") == pytest.approx(halton, abs=1e-15)
    hammersley = np.column_stack([np.arange(50) / 50, halton[:, :2]])
    assert sampling.points("hammersley", 50, 3, scramble="none") == pytest.approx(
        hammersley, abs=1e-15
    )
    vector = generating_vector(64, (1.0, 1 / 8, 1 / 27)).astype(np.uint64)
    lattice = qmcpy.Lattice(
        3, randomize="FALSE", generating_vector=vector, m_max=6, order="LINEAR"
    )(64)
    assert sampling.points("lattice", 64, 3, shift=False) == pytest.approx(lattice, abs=1e-15)


def test_faure_and_reverse_radix_points_worked_by_hand():
    ninths = [
        [0, 0, 0],
        [3, 3, 3],
        [6, 6, 6],
        [1, 4, 7],
        [4, 7, 1],
        [7, 1, 4],
        [2, 8, 5],
        [5, 2, 8],
        [8, 5, 2],
    ]
    assert 9 * sampling.points("faure", 9, 3, scramble="none") == pytest.approx(
        np.array(ninths), abs=1e-12
    )
    fifths = 5 * sampling.points("halton", 5, 3, scramble="reverse-radix")[:, 2]
    assert fifths == pytest.approx([0, 4, 2, 1, 3], abs=1e-12)


@pytest.mark.parametrize("scramble", ["none", "owen", "linear", "shift"])
def test_every_scramble_keeps_the_net(scramble):
    points = sampling.points("sobol", 256, 5, seed=3, scramble=scramble)
    for k in range(9):
        counts = np.histogram2d(*points[:, :2].T, [2**k, 2 ** (8 - k)], [[0, 1], [0, 1]])[0]
        assert (counts == 1).all()
    assert sampling.t_value(points) == sampling.t_value(qmc.Sobol(5, scramble=False).random(256))


@pytest.mark.parametrize("scramble", ["none", "permutation"])
def test_faure_is_a_net_of_the_best_quality(scramble):
    assert (
        sampling.t_value(sampling.points("faure", 625, 5, seed=1, scramble=scramble), base=5) == 0
    )


@pytest.mark.parametrize("scramble", ["none", "permutation", "reverse-radix"])
def test_halton_fills_its_mixed_base_boxes(scramble):
    points = sampling.points("halton", 72, 2, seed=1, scramble=scramble) + 1e-12
    assert (np.histogram2d(*points.T, [8, 9], [[0, 1], [0, 1]])[0] == 1).all()


def test_t_value_of_known_sets():
    diagonal = np.column_stack([np.arange(16) / 16] * 2)
    assert sampling.t_value(diagonal) == 3
    assert sampling.t_value(qmc.Sobol(3, scramble=False).random(1024)) == 1


def test_owens_scramble_is_nested_and_not_linear():
    """An affine scramble keeps the XOR of the first four points at zero; Owen's does not."""

    def xor(scramble, seed):
        digits = (sampling.points("sobol", 64, 1, seed=seed, scramble=scramble)[:4, 0] * 64).astype(
            int
        )
        return np.bitwise_xor.reduce(digits)

    assert not any(xor("linear", seed) for seed in range(40))
    assert len({xor("owen", seed) for seed in range(40)}) > 8


@pytest.mark.parametrize(("scramble", "rate"), [("owen", -1.5), ("shift", -1.0)])
def test_error_rate_on_a_smooth_integrand(scramble, rate):
    sizes, runs = 2 ** np.arange(5, 13), 60
    errors = [
        rms(
            [
                np.exp(sampling.points("sobol", n, 1, seed=s, scramble=scramble)).mean()
                - (math.e - 1)
                for s in range(runs)
            ]
        )
        for n in sizes
    ]
    # Each log error has a standard error of 1/√(2 runs); the slope's follows from the design.
    slope_error = 1 / math.sqrt(2 * runs) / math.sqrt(len(sizes) * np.var(np.log(sizes)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(
        rate, abs=4.5 * slope_error
    )


def test_latin_hypercube_and_antithetic_structure():
    slices = np.sort((sampling.points("lhs", 50, 4, seed=1) * 50).astype(int), axis=0)
    assert (slices == np.arange(50)[:, None]).all()
    pairs = sampling.points("antithetic", 10, 3, seed=1)
    assert pairs[0::2] + pairs[1::2] == pytest.approx(1)


@pytest.mark.parametrize("n", [5, 8, 16, 31, 64, 127, 128, 257, 60])
def test_fast_construction_equals_brute_force(n):
    weights = tuple(1 / j**3 for j in range(1, 7))

    def error(vector):
        x = np.outer(np.arange(n), vector) % n / n
        return (
            np.prod(1 + np.array(weights[: len(vector)]) * (x * x - x + 1 / 6), axis=1).mean() - 1
        )

    vector = [1]
    while len(vector) < len(weights):
        errors = {g: error([*vector, g]) for g in range(1, n) if math.gcd(g, n) == 1}
        vector.append(min(g for g, e in errors.items() if e <= min(errors.values()) + 1e-15))
    assert generating_vector(n, weights).tolist() == vector


def test_the_tent_helps_a_smooth_integrand_that_is_not_periodic():
    def error(tent):
        means = [
            np.exp(sampling.points("lattice", 1021, 2, seed=s, tent=tent).sum(axis=1)).mean()
            for s in range(30)
        ]
        return rms(np.array(means) - (math.e - 1) ** 2)

    assert error(tent=True) < error(tent=False) / 10


@pytest.mark.parametrize("d", [1, 2, 4])
def test_sparse_grids_integrate_polynomials_exactly(d):
    z, weights = smolyak(d, 2, "hermite")
    assert weights.sum() == pytest.approx(1)
    assert weights @ z[:, 0] ** 4 == pytest.approx(3)
    assert weights @ (z[:, 0] ** 2 * z[:, -1] ** 2) == pytest.approx(3 if d == 1 else 1)
    assert (weights.min() < 0) == (d > 1)


def test_sparse_grid_estimates():
    smooth = sampling.integrate(
        lambda z: np.exp(z.sum(axis=1) / 2), normals(3), sampler="sparse-grid", n=3000
    )
    assert smooth.value == pytest.approx(math.exp(3 / 8), rel=1e-6)
    cubic = sampling.integrate(
        lambda u: u[:, 0] ** 3 * u[:, 1], uniforms(2), sampler="sparse-grid", n=100, rule="legendre"
    )
    assert cubic.value == pytest.approx(1 / 8)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_star_discrepancy_against_every_box(d):
    points = np.random.default_rng(d).random((12, d)).round(1)
    corners = np.array(list(itertools.product(*(np.append(axis, 1) for axis in points.T))))[:, None]
    volume = corners.prod(axis=2)[:, 0]
    closed, open_ = (points <= corners).all(2).mean(1), (points < corners).all(2).mean(1)
    exact = max((closed - volume).max(), (volume - open_).max())
    found = sampling.discrepancy(points, "star")
    assert found == pytest.approx(exact) if d < 3 else exact / 2 < found <= exact + 1e-12


def test_l2_and_sobolev_measures_against_closed_forms():
    midpoints = (np.arange(20)[:, None] + 0.5) / 20
    for measure in ("l2-star", "centred", "sobolev"):
        assert sampling.discrepancy(midpoints, measure) == pytest.approx(1 / (20 * math.sqrt(12)))
    # For independent points, the mean square is (Π(1 + γ/6) − 1)/n.
    squares = [
        sampling.discrepancy(sampling.points("mc", 16, 2, seed=s), "sobolev", weights=[1, 0.5]) ** 2
        for s in range(500)
    ]
    assert np.mean(squares) == pytest.approx(
        (7 / 6 * 13 / 12 - 1) / 16, abs=4.5 * np.std(squares) / math.sqrt(500)
    )


def test_algorithm_one_stops_at_its_threshold_or_cap():
    scores = np.array([5, 50, 0, 40, 5.0])
    assert important_set(scores) == (1, 3)
    assert important_set(scores, threshold=0.95) == (1, 3, 0)
    assert important_set(scores, cap=1) == (1,)


def test_padding_puts_the_net_on_the_important_set():
    points = sampling.points("padded-lhs", 64, 5, seed=1, important=[3, 1])
    assert sampling.t_value(points[:, [3, 1]]) == sampling.t_value(points[:, [0]]) == 0
    assert (
        sampling.points("padded-mc", 8, 3, seed=1, important=[1], midpoint=True)[:, [0, 2]] == 0.5
    ).all()


def test_a_pilot_finds_the_important_set_and_midpoints_are_flagged():
    def cost(z):
        return 10 * z[:, 7] + 8 * z[:, 2] ** 2 + z.sum(axis=1) / 10

    found = sampling.integrate(cost, normals(12), sampler="padded-mc", n=8192, seed=1)
    assert set(found.notes[-1].removesuffix(".").split(" on ")[1].split(", ")) == {"z2", "z7"}
    assert not sampling.integrate(
        cost, normals(12), sampler="padded-mc", important=["z7"], midpoint=True
    ).reliable


def test_box_counts_agree_with_numpy_even_on_the_edges():
    x, y = np.random.default_rng(1).uniform([-2, 5], [2, 13], (5000, 2)).T
    x[:3], y[:3], limits = (-2, 0, 2), (13, 9, 5), [(-2, 2), (5, 13)]
    np.testing.assert_array_equal(
        box_counts(x, y, (8, 16), limits), np.histogram2d(x, y, (8, 16), limits)[0]
    )
