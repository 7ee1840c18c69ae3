"""Convex models of many stages, each with its optimum from a recursion or a closed form."""

import cvxpy as cp
import numpy as np

from scenlab import models, sampling


def regulator(periods, states=1, unit=1.0, cost=1.0, cones=False):
    """Linear-quadratic control with 2 × states kicks, its Riccati value, and each stage's matrix.

    The least cost from stage t on is wᵀ matrices[t] w plus a constant, with w the state after the
    kick and before the control. With `cones` the cost is stated through second-order cones.
    """
    rng = np.random.default_rng(states)
    drift = np.eye(states) + 0.2 * np.triu(rng.standard_normal((states, states)), 1)
    kicks = unit * np.vstack([np.eye(states), -np.eye(states)])
    stages, laws, x, weight = [], {}, np.full(states, unit), cost / unit**2
    for t in range(periods):
        old, x, u = x, cp.Variable(states, name="x"), cp.Variable(states, name="u")
        laws[kick := cp.Parameter(states, name=f"kick{t}")] = sampling.table(kicks)
        moves, paid = [x == drift @ old + kick + u], cp.sum_squares(x) + cp.sum_squares(u)
        if cones:
            moves.append(paid <= (paid := cp.Variable(name="paid")))
        stages.append(cp.Problem(cp.Minimize(weight * paid), moves))
    later, constant, matrices = np.zeros((states, states)), 0.0, []
    for _ in range(periods):
        held = np.eye(states) + later
        matrices.insert(0, weight * (now := held @ np.linalg.inv(np.eye(states) + held)))
        later, constant = drift.T @ now @ drift, constant + np.trace(now) / states
    return models.from_stages(stages, laws), cost * (later.sum() + constant), matrices


def gross_returns(outcomes):
    """Two risky assets and cash, and the best expected logarithm of one period's growth."""
    z = np.random.default_rng(1).standard_normal((outcomes, 2))
    gross = np.c_[1.008 + 0.06 * (z - z.mean(0)) / z.std(0), np.full(outcomes, 1.002)]
    mix = cp.Variable(3, nonneg=True)
    growth = cp.Problem(cp.Maximize(cp.sum(cp.log(gross @ mix)) / outcomes), [cp.sum(mix) == 1])
    return gross, growth.solve()


def investor(periods, outcomes=20, wealth=1.0):
    """The logarithm of the final wealth, for which the best mix of one period is best in all."""
    gross, growth = gross_returns(outcomes)
    stages, laws, worth = [], {}, wealth
    for _ in range(periods):
        held, r = cp.Variable(3, name="held", nonneg=True), cp.Parameter(3)
        stages.append(cp.Problem(cp.Maximize(0), [cp.sum(held) == worth]))
        laws[r], worth = sampling.table(gross), r @ held
    stages.append(cp.Problem(cp.Maximize(cp.log(worth))))
    return models.from_stages(stages, laws), np.log(wealth) + periods * growth


def consumer(periods, wealth=1.0, returns=(0.7, 1.4)):
    """The sum of the logarithms of consumption. With k periods left, it is best to eat 1 / k."""
    stages, laws, worth = [], {}, wealth
    for t in range(periods):
        eaten, saved = cp.Variable(name="eaten"), cp.Variable(name="saved", nonneg=True)
        stages.append(cp.Problem(cp.Maximize(cp.log(eaten)), [eaten + saved == worth]))
        if t < periods - 1:
            laws[r := cp.Parameter(name=f"return{t}")] = dict.fromkeys(returns, 1 / len(returns))
            worth = r * saved
    growth = np.log(returns).mean() * periods * (periods - 1) / 2
    return models.from_stages(stages, laws), periods * np.log(wealth / periods) + growth
