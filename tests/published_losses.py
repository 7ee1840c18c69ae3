"""More models whose optimum hangs on rare scenarios.

Each gives the model, the true total cost of any decision, and the true optimum.
"""

import itertools
import math
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, special, stats

from rare_losses import cover, least, normal_excess, rare_loss, with_noise
from scenlab import models

FURTHER_LOSSES = {}
further_loss = partial(rare_loss, registry=FURTHER_LOSSES)


def _minimum(cost, start, most):
    """The least value of a smooth convex cost between 0 and `most`."""
    bounds, options = [(0, most)] * len(start), {"ftol": 1e-10, "maxiter": 1000}
    return optimize.minimize(cost, start, method="SLSQP", bounds=bounds, options=options).fun


def _events(chances):
    return [{0: 1 - chance, 1: chance} for chance in chances]


def _gamma_excess(shape, scale, x):
    above = stats.gamma.sf(x, shape, scale=scale)
    return shape * scale * stats.gamma.sf(x, shape + 1, scale=scale) - x * above


def _lognormal_excess(median, sigma, x):
    z = np.log(median / np.maximum(x, 1e-300)) / sigma
    return median * math.exp(sigma**2 / 2) * special.ndtr(z + sigma) - x * special.ndtr(z)


@further_loss
def drought_in_unequal_rivers():
    """Twelve gamma inflows, the largest eight times the smallest, fall short of a need together."""
    scales, need, penalty = np.geomspace(0.5, 4, 12), 18, 5e4
    x, short, inflow = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter(12)
    second = least(penalty * short, short >= need - cp.sum(inflow) - x)
    laws = {inflow: [stats.gamma(2, scale=scale) for scale in scales]}
    model = models.from_stages([least(60 + 3 * x), second], laws)

    # The sum is the time to pass 24 exponential phases. The state after them holds the
    # distribution function, and one more state integrates it, which gives the mean shortfall.
    rates = 1 / scales.repeat(2)
    generator = np.diag(np.append(-rates, [0, 0])) + np.diag(np.append(rates, 1), 1)

    def cost(x):
        return 60 + 3 * x[0] + penalty * linalg.expm(generator * max(need - x[0], 0))[0, -1]

    return model, cost, _minimum(cost, [3], need)


@further_loss
def five_of_sixteen_pumps():
    """A rule: any five pumps down flood a mine, and protection cuts the damage exponentially."""
    chances, damage = np.linspace(0.01, 0.05, 16), 2e6

    def simulate(x, down):
        failed = down.sum(axis=1)
        return 30 + 2 * x[0] + failed + damage * np.exp(-x[0]) * (failed >= 5)

    laws = {f"pump{j}": law for j, law in enumerate(_events(chances))}
    model = models.decision_rule(simulate, laws, {"protection": (0, 12)})
    counts = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance])

    def cost(x):
        return 30 + 2 * x[0] + chances.sum() + damage * math.exp(-x[0]) * counts[5:].sum()

    return model, cost, cost([math.log(damage * counts[5:].sum() / 2)])


@further_loss
def two_cut_sets():
    """Of 24 parts, one named pair or one named triple failing together raises the need."""
    down, noise, chance = cp.Parameter(24), cp.Parameter(), 0.04
    pair, triple = [2, 20], [4, 11, 17]
    others = [j for j in range(24) if j not in pair + triple]
    need = (
        10
        + noise
        + 0.5 * cp.sum(down[others])
        + 15 * cp.pos(cp.sum(down[pair]) - 1)
        + 45 * cp.pos(cp.sum(down[triple]) - 2)
    )
    outcomes = [
        (
            10 + 0.5 * k + 15 * a + 45 * b,
            stats.binom.pmf([k, a, b], [19, 1, 1], [chance, chance**2, chance**3]).prod(),
        )
        for k, a, b in itertools.product(range(20), (0, 1), (0, 1))
    ]
    laws = {down: {0: 1 - chance, 1: chance}, noise: stats.norm()}
    return cover(8e4, need, laws, with_noise(outcomes))


def _capacity_model(prices, rates, load_law, penalty, most):
    """Choose a size for each kind of unit. `rates` has a row of outage rates for each kind."""
    x, short = cp.Variable(len(prices), bounds=[0, most]), cp.Variable(nonneg=True)
    down, load = cp.Parameter(rates.size), cp.Parameter()
    kinds = np.eye(len(prices)).repeat(rates.shape[1], axis=1)
    second = least(0.2 * load + penalty * short, short >= load - (kinds @ (1 - down)) @ x)
    laws = {down: _events(rates.ravel()), load: load_law}
    return models.from_stages([least(rates.shape[1] * prices @ x), second], laws)


@further_loss
def ten_units():
    """Cheaper units fail more often, and the load is lognormal. All 1,024 states are summed."""
    prices, rates = np.linspace(1.5, 1, 10), np.geomspace(0.001, 0.02, 10)
    load, penalty = stats.lognorm(0.06, scale=200), 5000
    up = np.array(list(itertools.product((0, 1), repeat=10)))
    chances = np.where(up, 1 - rates, rates).prod(axis=1)

    def cost(x):
        short = chances @ _lognormal_excess(200, 0.06, up @ x)
        return prices @ x + 0.2 * load.mean() + penalty * short

    model = _capacity_model(prices, rates[:, None], load, penalty, 100)
    return model, cost, _minimum(cost, np.full(10, 28), 100)


@further_loss
def twenty_five_units():
    """Each unit has its own size. The mean shortfall comes from inverting its Laplace transform."""
    prices, rates = np.linspace(1.2, 1, 25), np.geomspace(0.002, 0.015, 25)
    mean, sd, penalty = 300, 6, 1e4

    def cost(x):
        # E max(Y, 0) is the integral of E exp(sY) / (2πi s²) along any line Re s > 0. The normal
        # load damps it, and the trapezoidal rule's error falls like exp(−2π Re s / step).
        s = 0.03 + 1j * np.arange(0, 1.4, 0.005)
        units = (rates + (1 - rates) * np.exp(-np.outer(s, x))).prod(axis=1)
        transform = np.exp(mean * s + (sd * s) ** 2 / 2) * units / s**2
        short = np.trapezoid(transform.real, s.imag) / np.pi
        return prices @ x + 0.2 * mean + penalty * short

    model = _capacity_model(prices, rates[:, None], stats.norm(mean, sd), penalty, 60)
    return model, cost, _minimum(cost, np.full(25, 14), 60)


@further_loss
def forty_units():
    """Four kinds of ten like units, so the state is four binomial counts. The load is gamma."""
    prices, rates = np.array([1.12, 1.08, 1.04, 1]), np.array([0.002, 0.005, 0.01, 0.02])
    shape, scale, penalty = 2500, 0.2, 2e4
    down = np.array(list(itertools.product(range(11), repeat=4)))
    chances = stats.binom.pmf(down, 10, rates).prod(axis=1)
    # The other states add under 1e-9 to any cost, and take most of the time.
    down, chances = down[chances > 1e-20], chances[chances > 1e-20]

    def cost(x):
        short = chances @ _gamma_excess(shape, scale, (10 - down) @ x)
        return 10 * prices @ x + 0.2 * shape * scale + penalty * short

    load = stats.gamma(shape, scale=scale)
    model = _capacity_model(prices, np.tile(rates[:, None], 10), load, penalty, 60)
    return model, cost, _minimum(cost, np.full(4, 14), 60)


@further_loss
def reserves_up_and_down():
    """An imbalance of six exponentials and four normals is dear in both of its tails."""
    x, short = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    surges, errors, penalties = cp.Parameter(6), cp.Parameter(4), np.array([2e4, 5e4])
    imbalance = cp.sum(surges) - 6 + cp.sum(errors)
    second = least(penalties @ short, short[0] >= imbalance - x[0], short[1] >= -imbalance - x[1])
    laws = {surges: stats.expon(), errors: stats.norm()}
    model = models.from_stages([least(x[0] + 2 * x[1]), second], laws)
    total = np.linspace(0, 80, 8001)
    density = stats.gamma.pdf(total, 6)

    def cost(x):
        given = [normal_excess(total - 6, 2, x[0]), normal_excess(6 - total, 2, x[1])]
        return x[0] + 2 * x[1] + penalties @ np.trapezoid(given * density, total)

    return model, cost, _minimum(cost, [15, 10], 100)


@further_loss
def peak_demand_while_the_line_is_down():
    """A line covers the demand of five towns, so only its outage at a high demand needs backup."""
    towns, down, chance = cp.Parameter(5), cp.Parameter(), 0.003

    def excess(x):
        return chance * _gamma_excess(20, 5, x) + (1 - chance) * _gamma_excess(20, 5, x + 150)

    laws = {towns: stats.gamma(4, scale=5), down: {0: 1 - chance, 1: chance}}
    return cover(4e4, cp.sum(towns) - 150 * (1 - down), laws, excess)


@further_loss
def option_far_out_of_the_money():
    """A rule: each contract pays only if a walk of 12 steps ends 3.8 deviations high."""
    steps = np.linspace(0.15, 0.05, 12)
    sigma = np.linalg.norm(steps)
    strike, lot = math.exp(3.8 * sigma), 2e5

    def simulate(x, z):
        payoff = lot * np.maximum(np.exp(z @ steps) - strike, 0)
        return 80 + 2 * z[:, -1] + x[0] + x[0] ** 2 / 10 - x[0] * payoff

    laws = {f"step{j}": stats.norm() for j in range(12)}
    model = models.decision_rule(simulate, laws, {"contracts": (0, 50)})
    margin = lot * _lognormal_excess(1, sigma, strike) - 1

    def cost(x):
        return 80 + x[0] ** 2 / 10 - margin * x[0]

    return model, cost, cost([5 * margin])
