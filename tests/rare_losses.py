"""Models whose optimum hangs on rare scenarios, each with the true cost of any decision."""

from functools import cache

import cvxpy as cp
import numpy as np
from scipy import optimize, special, stats

from scenlab import models, sampling

RARE_LOSSES = {}


def rare_loss(function, registry=RARE_LOSSES):
    registry[function.__name__] = cache(function)
    return function


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def normal_excess(mean, sd, x):
    return sd * stats.norm.pdf((x - mean) / sd) + (mean - x) * stats.norm.sf((x - mean) / sd)


def cover(penalty, need, distributions, excess):
    """Buy x at 1 and pay for any shortfall, whose mean is `excess(x)`, in each entry of `need`."""
    x, y = (cp.Variable(need.shape, nonneg=True) for _ in range(2))
    second = least(penalty * cp.sum(y), y >= need - x)
    model = models.from_stages([least(cp.sum(x)), second], distributions)

    def cost(amount):
        return amount + penalty * excess(amount)

    best = optimize.minimize_scalar(cost, bounds=(0, 1e4), options={"xatol": 1e-9}).fun
    return model, lambda amounts: sum(map(cost, amounts)), need.size * best


def with_noise(outcomes):
    """The mean excess of a listed need plus a standard normal."""
    return lambda x: sum(chance * normal_excess(need, 1, x) for need, chance in outcomes)


@rare_loss
def listed_outcome_with_noise():
    d, e, law = cp.Parameter(), cp.Parameter(), {10: 0.999, 100: 0.001}
    return cover(5000, d + e, {d: law, e: stats.norm()}, with_noise(law.items()))


@rare_loss
def normal_tail():
    d = cp.Parameter()
    return cover(1e4, d, {d: stats.norm(100, 20)}, lambda x: normal_excess(100, 20, x))


@rare_loss
def component_of_one_in_a_million():
    d, law = cp.Parameter(), "mixture([0.999999, 0.000001], normal(10, 1), normal(60, 1))"
    return cover(3e6, d, {d: law}, with_noise([(10, 1 - 1e-6), (60, 1e-6)]))


@rare_loss
def pareto_tail():
    d = cp.Parameter()
    return cover(2000, d, {d: stats.pareto(3)}, lambda x: max(x, 1) ** -2 / 2 + max(1 - x, 0))


@rare_loss
def twenty_rare_outcomes():
    d = cp.Parameter(20)
    law = {10: 0.9999, 100: 0.0001}
    return cover(3e4, d, {d: law}, lambda x: sum(p * max(v - x, 0) for v, p in law.items()))


@rare_loss
def sum_of_thirty():
    d, signs = cp.Parameter(30), np.resize([1, -2, 0.5], 30)
    sd = np.linalg.norm(signs)
    return cover(1e4, 20 + signs @ d, {d: stats.norm()}, lambda x: normal_excess(20, sd, x))


@rare_loss
def coincidence():
    """A storm, while one pump and then another is down."""
    storm, first, second, e = (cp.Parameter() for _ in range(4))
    up = {0: 0.1, 1: 0.9}
    laws = {storm: {0: 0.9, 1: 0.1}, first: up, second: up, e: stats.norm()}
    need = 10 + 90 * cp.pos(storm - first - second) + e
    return cover(5000, need, laws, with_noise([(10, 0.999), (100, 0.001)]))


@rare_loss
def rare_row_amid_a_table():
    pair, e = cp.Parameter(2), cp.Parameter()
    rows = np.column_stack([np.arange(41), 10 + np.arange(41)])
    rows[17], chances = (5, 45), np.where(np.arange(41) == 17, 2e-4, (1 - 2e-4) / 40)
    laws = {pair: sampling.table(rows, chances), e: stats.norm()}
    return cover(3e4, pair[1] - pair[0] + e, laws, with_noise([(10, 1 - 2e-4), (40, 2e-4)]))


@rare_loss
def outlier_among_observations():
    row, e = cp.Parameter(5), cp.Parameter()
    rows = np.random.default_rng(0).uniform(9, 11, (3000, 5)).round(1)
    rows[1234, 3] = 80
    needs, counts = np.unique(rows[:, 3], return_counts=True)
    laws = {row: sampling.table(rows), e: stats.norm()}
    excess = with_noise(list(zip(needs, counts / 3000, strict=True)))
    return cover(1e4, row[3] + 0 * cp.sum(row) + e, laws, excess)


@rare_loss
def windfall():
    """A peaking plant that earns nothing but in a rare spike. Not building it shows no loss."""
    x, y, price, rent = (
        cp.Variable(bounds=[0, 10]),
        cp.Variable(nonneg=True),
        *map(cp.Parameter, [(), ()]),
    )
    laws = {price: {0: 0.9995, 8000: 0.0005}, rent: stats.uniform(49, 2)}
    model = models.from_stages([least(x), least(rent - price * y, y <= x)], laws)
    return model, lambda built: 50 - 3 * built[0], 20


@rare_loss
def dyke():
    """A simulated rule, whose loss is nearly all or nothing."""
    model = models.decision_rule(
        lambda x, z: 10 + x[0] + 1e4 * special.expit(20 * (z[:, 0] - x[0])),
        {"flood": stats.norm()},
        {"height": (0, 10)},
    )
    z = np.linspace(-9, 9, 36001)

    def cost(x):
        return 10 + x[0] + 1e4 * np.trapezoid(special.expit(20 * (z - x[0])) * stats.norm.pdf(z), z)

    return model, cost, optimize.minimize_scalar(lambda x: cost([x]), bounds=(0, 10)).fun
