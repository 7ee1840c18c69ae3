"""A lake over four weeks, and its value from any week and level by a plain cvxpy tree."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from scenlab import models

RAINS = (0, 5, 10)


@dataclass
class Lake:
    model: Any
    levels: list
    rains: list
    balances: list


def lake(unit=1000.0, start=None, last_price=200.0, sense=cp.Minimize, rains=RAINS, law=None):
    """Water is in multiples of `unit`. With the default, the solver works in other units."""
    found, stages, level = Lake(None, [], [], []), [], 20 * unit if start is None else start
    for t, price in enumerate([50, 100, 150, last_price]):
        old, level = level, cp.Variable(name="level", bounds=[0, 20 * unit])
        turbined, burnt = cp.Variable(name="turbined", nonneg=True), cp.Variable(nonneg=True)
        found.levels.append(level)
        found.rains.append(cp.Parameter(name=f"rain{t}"))
        found.balances.append(level <= old + found.rains[-1] - turbined)
        cost = price * burnt if sense is cp.Minimize else -price * burnt
        stages.append(cp.Problem(sense(cost), [found.balances[-1], turbined + burnt == 15 * unit]))
    weekly = {unit * rain: 1 / len(rains) for rain in rains}
    laws = dict.fromkeys(found.rains, weekly) if law is None else {tuple(found.rains): law}
    found.model = models.from_stages(stages, laws)
    return found


def independent(history):
    return [(1000.0 * rain, 1 / 3) for rain in RAINS]


def by_hand(level, history, outcomes=independent):
    """The least cost from the week whose rain is the last of `history`, or from before week 1.

    `outcomes(history)` lists next week's rains with their chances.
    """
    constraints = []

    def cost(old, history):
        now = 0
        if history:
            new, burnt = cp.Variable(bounds=[0, 20000]), cp.Variable(bounds=[0, 15000])
            constraints.append(new <= old + history[-1] - (15000 - burnt))
            old, now = new, 50 * len(history) * burnt
        later = outcomes(history) if len(history) < 4 else []
        return now + sum(chance * cost(old, [*history, rain]) for rain, chance in later)

    return cp.Problem(cp.Minimize(cost(level, list(history))), constraints).solve(cp.HIGHS)
