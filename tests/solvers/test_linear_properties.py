"""A linear model's optimum does not depend on how it is written.

Each model is min c·x + E min {q·y : W y ≥ h(ξ) − T x, y ≥ 0}, with rounding residue or a kernel's
tails among its coefficients. The truth is SCIP's, on the extensive form without those tiny entries.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from staged import least

from scenlab import models, sampling, solvers

SCENARIOS = 4
WORDS = ["oak", "elm", "yew", "ash", "fir", "box", "lime", "pine"]


class Numbers(NamedTuple):
    c: np.ndarray
    q: np.ndarray
    T: np.ndarray
    W: np.ndarray
    h: np.ndarray
    #: What each row is multiplied by to be in the units in which the user writes it.
    row_units: np.ndarray | float = 1.0


def grid(rng):
    """Plants of capacity x serve loads over a radial grid, whose flows come from a pseudo-inverse."""
    buses, plants = 9, 4
    incidence = np.eye(buses)[1:] - np.eye(buses)[[rng.integers(k) for k in range(1, buses)]]
    weighted = rng.uniform(3, 200, (buses - 1, 1)) * incidence
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted)
    flows -= flows[:, :1]
    sites = np.eye(buses)[:, rng.choice(buses, plants, replace=False)]
    supply = np.hstack([sites, np.eye(buses)])
    through = np.vstack([np.ones((1, buses)), flows])
    through = np.vstack([through, -through])
    limits = np.tile(np.append(0, rng.uniform(40, 160, buses - 1)), 2)
    loads = rng.uniform(5, 60, (SCENARIOS, buses))
    return Numbers(
        c=np.full(plants, 250.0),
        q=np.append(rng.uniform(15, 70, plants), np.full(buses, 3000)),
        T=np.vstack([np.zeros((len(through), plants)), 25 * np.eye(plants)]),
        W=np.vstack([through @ supply, -np.eye(plants, plants + buses)]),
        h=np.hstack([loads @ through.T - limits, np.zeros((SCENARIOS, plants))]),
    )


def kernel(rng, rows, columns, width):
    points = rng.uniform(0, width, (rows + columns, 2))
    return np.exp(-((points[:rows, None] - points[rows:]) ** 2).sum(axis=2))


def coverage(rng):
    """Sprinklers wet the beds near them, and what stays dry is watered by hand."""
    beds, sprinklers = 12, 6
    return Numbers(
        c=rng.uniform(1, 2, sprinklers),
        q=rng.uniform(1, 3, beds),
        T=4 * kernel(rng, beds, sprinklers, 7),
        W=np.eye(beds),
        h=rng.gamma(4, 1, (SCENARIOS, beds)),
    )


def emissions(rng):
    """Kilns meet an order within limits on the dust at each village, which are written in kg/m³."""
    kilns, villages = 6, 10
    dust = np.hstack([kernel(rng, villages, kilns, 9), np.zeros((villages, 1))])
    h = np.zeros((SCENARIOS, 1 + kilns + villages))
    h[:, 0], h[:, -villages:] = rng.uniform(200, 500, SCENARIOS), -15
    return Numbers(
        c=np.full(kilns, 300.0),
        q=np.append(rng.uniform(10, 50, kilns), 400),
        T=np.vstack([np.zeros((1, kilns)), 40 * np.eye(kilns), np.zeros((villages, kilns))]),
        W=np.vstack([np.ones((1, kilns + 1)), -np.eye(kilns, kilns + 1), -dust]),
        h=h,
        row_units=np.append(np.ones(1 + kilns), np.full(villages, 3e-7)),
    )


def truth(numbers, integer):
    T, W = (np.where(np.abs(matrix) > 1e-10, matrix, 0) for matrix in (numbers.T, numbers.W))
    x, y = cp.Variable(len(numbers.c), integer=integer), cp.Variable((SCENARIOS, len(numbers.q)))
    used = T.any(axis=1) | W.any(axis=1)  # cvxpy cannot read SCIP's duals if a row is empty.
    rules = [
        x >= 0,
        y >= 0,
        *(T[used] @ x + W[used] @ y[s] >= h[used] for s, h in enumerate(numbers.h)),
    ]
    whole = least(numbers.c @ x + cp.mean(y @ numbers.q), *rules)
    return whole.solve(cp.SCIP, scip_params={"numerics/feastol": 1e-9})


def written(numbers, integer, style, rng):
    """In vectors; or in scalars with telling names, or with unrelated ones and in another order."""
    units = np.broadcast_to(numbers.row_units, len(numbers.W))
    T, W, h = units[:, None] * numbers.T, units[:, None] * numbers.W, cp.Parameter(len(units))
    order = rng.permutation if style == "shuffled" else np.arange

    def variables(stem, count, **kind):
        if style == "vectors":
            return cp.Variable(count, name=stem, nonneg=True, **kind)
        made = {}
        for j in order(count):
            name = f"{WORDS[j % 8]}{stem * (1 + j // 8)}" if style == "shuffled" else f"{stem}{j}"
            made[j] = cp.Variable(name=name, nonneg=True, **kind)
        return [made[j] for j in range(count)]

    def times(row, values):
        if style == "vectors":
            return row @ values
        return sum((row[j] * values[j] for j in order(len(row)) if row[j]), cp.Constant(0))

    x, y = variables("x", len(numbers.c), integer=integer), variables("y", len(numbers.q))
    if style == "vectors":
        rules = [T @ x + W @ y >= h]
    else:
        rules = [times(T[i], x) + times(W[i], y) >= h[i] for i in order(len(units))]
    stages = [least(times(numbers.c, x)), least(times(numbers.q, y), *rules)]
    return models.from_stages(stages, {h: sampling.table(units * numbers.h)})


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 60), marks=pytest.mark.slow)])
@pytest.mark.parametrize("integer", [False, True], ids=["continuous", "integer"])
@pytest.mark.parametrize("family", [grid, coverage, emissions])
def test_every_way_of_writing_a_model_gives_its_optimum(family, integer, seeds):
    # Kilns are nearly interchangeable, and branch and cut would try thousands of equal plans.
    methods = ["extensive"] if integer and family is emissions else ["extensive", "lshaped"]
    for seed in seeds:
        rng = np.random.default_rng(seed)
        numbers = family(rng)
        tiny = np.abs(np.hstack([numbers.T, numbers.W]))
        assert ((tiny > 0) & (tiny < 1e-12)).any()
        optimum = pytest.approx(truth(numbers, integer), rel=1e-6)
        for style in ("vectors", "scalars", "shuffled"):
            model = written(numbers, integer, style, rng)
            for method in methods:
                best = solvers.solve(model, method=method)
                assert (best.objective, best.exact) == (optimum, True), (seed, style, method)
