"""A solver's own decision is accepted, whatever residue lies among the model's numbers."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from scenlab import models, solvers

PLACES, UNIT = np.arange(4), 1e4
MATRICES = {
    "identity": np.eye(4),
    "kernel": np.exp(-9.0 * np.subtract.outer(PLACES, PLACES) ** 2),
    "unreached rows": np.exp(-9.0 * np.subtract.outer(2 * PLACES, PLACES) ** 2),
}


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("matrix", MATRICES)
def test_a_solvers_noise_is_accepted_and_a_real_excess_is_not(matrix, curved):
    x, z, y = (cp.Variable(4, nonneg=True) for _ in range(3))
    demand, matrix = cp.Parameter(4), MATRICES[matrix]
    limits = [x <= matrix @ z, *[cp.norm(z) <= 9 * UNIT] * curved]
    first = cp.Problem(cp.Minimize(cp.sum(x + z) / 20), limits)
    second = cp.Problem(cp.Minimize(cp.norm(demand - cp.mean(demand) - y)), [y <= x])
    model = models.from_stages([first, second], {demand: stats.uniform(scale=UNIT)})
    assert model.violation(solvers.solve(model, model.sample(8, seed=1)).x) is None
    assert model.violation(np.repeat([1e-9 * UNIT, 0], 4)) is None
    assert model.violation(np.repeat([1e-3 * UNIT, 0], 4))


def test_a_row_of_residue_alone_binds_nothing():
    x, demand = cp.Variable(2), cp.Parameter()
    first = cp.Problem(cp.Minimize(0), [np.array([[1, -1], [1e-17, 3e-17]]) @ x <= 0])
    second = cp.Problem(cp.Minimize(cp.abs(demand - cp.sum(x))))
    model = models.from_stages([first, second], {demand: {2: 1}})
    assert model.violation(np.ones(2)) is None
    assert model.violation(np.array([1.01, 1]))


def test_a_rule_is_judged_in_its_own_units():
    rule = models.decision_rule(lambda x, z: x[0] * z[:, 0], {"z": 1}, {"x": (0, 1e-6)})
    assert rule.violation(np.array([1.000001e-6])) is None
    assert "at most 1e-06" in rule.violation(np.array([9e-6]))
