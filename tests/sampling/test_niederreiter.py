import itertools

import numpy as np
import pytest

from scenlab import sampling
from scenlab.sampling.pointsets.niederreiter import irreducible_polynomials

DEGREES = [1, 1, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5]


def test_the_polynomials_of_each_degree_number_what_gauss_s_formula_says():
    found = itertools.takewhile(lambda p: p < 2**10, irreducible_polynomials())
    counts = np.bincount([p.bit_length() - 1 for p in found])
    assert counts[1:].tolist() == [2, 1, 2, 3, 6, 9, 18, 30, 56]


@pytest.mark.parametrize("scramble", ["none", "shift", "owen"])
@pytest.mark.parametrize(("d", "bound"), [(1, 0), (2, 0), (3, 1), (4, 3), (5, 5), (6, 8)])
def test_t_keeps_to_niederreiter_s_bound(d, bound, scramble):
    points = sampling.points("niederreiter", 1024, d, seed=1, scramble=scramble)
    assert sampling.t_value(points) <= bound


def test_each_pair_keeps_to_the_bound_of_its_own_degrees_in_a_later_block_too():
    points = sampling.points("niederreiter", 4096, len(DEGREES), seed=1)
    for block in (points[:1024], points[3072:]):
        for i, j in itertools.combinations(range(len(DEGREES)), 2):
            assert sampling.t_value(block[:, [i, j]]) <= DEGREES[i] + DEGREES[j] - 2


def test_every_coordinate_has_a_point_in_each_cell():
    cells = (sampling.points("niederreiter", 256, 300, seed=1) * 256).astype(int)
    assert (np.sort(cells, axis=0) == np.arange(256)[:, None]).all()
