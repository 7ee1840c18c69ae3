"""A convex model has one answer, whatever units it is stated in."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenlab import models, sampling, solvers

SHORTAGE = {
    "square": lambda short, money, unit: money / unit**2 @ cp.square(short) / 20,
    "huber": lambda short, money, unit: sum(
        m / u**2 * cp.huber(s, 10 * u) / 4 for s, m, u in zip(short, money, unit, strict=True)
    ),
    "norm": lambda short, money, unit: 3 * cp.norm(cp.multiply(money / unit, short)),
    "power": lambda short, money, unit: money / unit**1.5 @ cp.power(short, 1.5) / 2,
    "exact power": lambda short, money, unit: (
        money / unit**1.3 @ cp.power(short, 1.3, approx=False)
    ),
    "log": lambda short, money, unit: (
        -300 * money @ (cp.log(200 * unit - short) - np.log(200 * unit))
    ),
    "exp": lambda short, money, unit: 60 * money @ cp.exp(cp.multiply(0.03 / unit, short)),
}


class Supply:
    """Three goods are stocked, sold within a shared capacity, and short at a convex cost."""

    def __init__(self, seed, kind, money=1.0, quantity=1.0, column=1.0, row=1.0, limit=None):
        rng = np.random.default_rng(seed)
        self.unit, self.money = quantity * np.array([column, 1, 1]), money
        self.kind, self.row, self.limit = kind, row, limit
        self.costs, self.prices = rng.uniform(1, 2, 3), rng.uniform(0.5, 1.5, 3)
        self.weights, self.room = rng.uniform(0.7, 1.3, 3), rng.uniform(100, 200)
        self.scenarios = rng.uniform(10, 100, (9, 3)) * self.unit
        self.x = cp.Variable(3, name="stock", nonneg=True)
        self.first = cp.Problem(
            cp.Minimize(money * self.costs / self.unit @ self.x),
            [1 / self.unit @ self.x <= 220, *self.slack(self.x[0])],
        )

    def slack(self, amount):
        return [] if self.limit is None else [amount <= self.limit * max(1, self.unit.max())]

    def second(self, x, demand):
        sold, short = cp.Variable(3, nonneg=True), cp.Variable(3, nonneg=True)
        cost = SHORTAGE[self.kind](short, self.money * self.weights, self.unit)
        capacity = self.row / self.unit @ sold <= self.row * self.room
        constraints = [sold <= x, sold + short == demand, capacity, *self.slack(short)]
        revenue = self.money * self.prices / self.unit @ sold
        return cp.Problem(cp.Minimize(cost - revenue / 4), constraints)

    def model(self):
        demand = cp.Parameter(3, name="demand")
        laws = sampling.table(self.scenarios)
        return models.from_cvxpy(self.first, self.second(self.x, demand), {demand: laws})

    def by_cvxpy(self, risk, x=None):
        later = [self.second(self.x if x is None else x, row) for row in self.scenarios]
        costs = cp.hstack([problem.objective.expr for problem in later])
        mixed = (1 - risk) * cp.mean(costs) + risk * cp.sum_largest(costs, 3) / 3
        total = self.first.objective.expr + mixed if x is None else cp.mean(costs)
        constraints = [*self.first.constraints, *(c for one in later for c in one.constraints)]
        tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
        value = cp.Problem(cp.Minimize(total), constraints).solve("CLARABEL", **tight)
        return value if x is None else costs.value


factors = st.integers(-8, 8).map(lambda power: 10.0**power)
CASES = {
    "seed": st.integers(0, 10**6),
    "kind": st.sampled_from(list(SHORTAGE)),
    "units": st.fixed_dictionaries(
        dict.fromkeys(("money", "quantity", "column", "row"), factors)
        | {"limit": st.sampled_from([None, 1e9, 1e12, 1e15, 1e19, 1e20, np.inf])}
    ),
    "risk": st.sampled_from([0.0, 0.0, 0.5]),
}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def check(seed, kind, units, risk):
    plain, restated = Supply(seed, kind), Supply(seed, kind, **units)
    model, x = restated.model(), np.array([40.0, 55, 70])
    best = solvers.solve(model, risk=risk, level=2 / 3)
    assert best.objective / restated.money == pytest.approx(plain.by_cvxpy(risk), rel=1e-6)
    assert best.exact
    assert model.violation(best.x) is None
    found = solvers.recourse(model, x * restated.unit, restated.scenarios).values / restated.money
    right = plain.by_cvxpy(0, x)
    assert found == pytest.approx(right, abs=1e-6 * np.abs(right).mean())


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(**CASES)
def test_a_few_restated_models(seed, kind, units, risk):
    check(seed, kind, units, risk)


@pytest.mark.slow
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(**CASES)
def test_many_restated_models(seed, kind, units, risk):
    check(seed, kind, units, risk)


@pytest.mark.parametrize(
    "units", [{"money": 1e-8}, {"quantity": 1e8, "column": 1e-8, "limit": 1e9}]
)
def test_cuts_reach_the_same_optimum(units):
    plain, restated = Supply(1, "square").model(), Supply(1, "square", **units)
    run = solvers.sddp(restated.model(), seed=1)
    assert run.objective / restated.money == pytest.approx(solvers.solve(plain).objective, rel=1e-5)


@pytest.mark.parametrize("solver", ["SCS", "OSQP", "HIGHS"])
def test_another_solver_reaches_the_same_optimum(solver):
    restated = Supply(2, "square", money=1e-7, quantity=1e6, limit=1e15)
    best = solvers.solve(restated.model(), restated.scenarios, solver=solver)
    assert best.objective * 1e7 == pytest.approx(Supply(2, "square").by_cvxpy(0), rel=1e-6)
