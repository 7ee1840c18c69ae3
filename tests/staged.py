"""A warehouse of several weeks, as a model and as a tree written out in plain cvxpy."""

import itertools
import math

import cvxpy as cp
import numpy as np

from scenlab import models

STICKY = [[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]]
START = [0.5, 0.3, 0.2]


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def week(t, stock, demand, price=None, curved=0, whole=False, money=1.0, unit=1.0):
    """Meet the demand from stock or at a premium, and then order for later weeks."""
    bought = cp.Variable(name="bought", nonneg=True, integer=whole)
    rushed, left = cp.Variable(name="rushed", nonneg=True), cp.Variable(name="left", nonneg=True)
    cost = (2 + t % 2 if price is None else price) * bought + 7 * rushed + 0.3 * left
    if curved:
        cost += curved * cp.square(bought / unit) * unit
    rules = [left == stock + rushed - demand, bought <= 25 * unit]
    return least(money / unit * cost, *rules), left + bought


def warehouse(law, weeks=3, priced=False, **how):
    """The law gives each week's demand, and with `priced` a quarter of it is the price too."""
    demands = tuple(cp.Parameter(name=f"d{t + 1}") for t in range(weeks))
    stages, stock = [], 0
    for t, demand in enumerate([0, *demands]):
        problem, stock = week(t, stock, demand, demand / 4 if priced and t else None, **how)
        stages.append(problem)
    return models.from_stages(stages, {demands: law})


def chain_paths(transition, initial, steps):
    """The chance of each possible sequence of states."""
    chances = {
        path: initial[path[0]] * math.prod(transition[i][j] for i, j in itertools.pairwise(path))
        for path in itertools.product(range(len(initial)), repeat=steps)
    }
    return {path: chance for path, chance in chances.items() if chance}


def by_hand(chances, value=float, priced=False, risk=0.0, level=0.95, first=None, **how):
    """The optimum on a tree of paths, whose steps `value` turns into demands."""
    constraints = []

    def cost(history, stock):
        demand = value(history[-1]) if history else 0
        price = demand / 4 if priced and history else None
        problem, after = week(len(history), stock, demand, price, **how)
        constraints.extend(problem.constraints)
        if not history and first is not None:
            constraints.append(after == first)
        mass = {}
        for path, chance in chances.items():
            if path[: len(history)] == history and len(path) > len(history):
                mass[path[len(history)]] = mass.get(path[len(history)], 0) + chance
        if not mass:
            return problem.objective.expr
        odds = np.array(list(mass.values())) / sum(mass.values())
        later = cp.hstack([cost((*history, step), after) for step in mass])
        if not risk:
            return problem.objective.expr + odds @ later
        bounded, threshold = cp.Variable(len(odds)), cp.Variable()
        constraints.append(bounded >= later)
        tail = threshold + odds @ cp.pos(bounded - threshold) / (1 - level)
        return problem.objective.expr + (1 - risk) * odds @ bounded + risk * tail

    return least(cost((), 0), *constraints).solve("CLARABEL" if how.get("curved") else "HIGHS")
