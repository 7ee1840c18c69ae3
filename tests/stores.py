"""A store that trades at an autoregressive price, as a model and by dynamic programming on a grid."""

import cvxpy as cp
import numpy as np
from scipy import special

from scenlab import models, sampling

MEMORY, SHOCK, ROOM, FEE = 0.8, 5.0, 4, 1.0


def daily(hours):
    return 40 + 6 * np.sin(np.arange(hours) * np.pi / 12)


def prices(hours, memory=MEMORY, echo=0.0):
    return sampling.arma(["price"], [daily(hours)], memory, SHOCK, echo)


def battery(law, hours, start=0.0):
    """It buys or sells up to one unit an hour, and pays a fee on each sale."""
    stages, seen, level = [], [], start
    for t in range(hours):
        seen.append(cp.Parameter(name=f"price{t}"))
        before, level = level, cp.Variable(name="level", bounds=[0, ROOM])
        bought, sold = (cp.Variable(name=name, bounds=[0, 1]) for name in ("bought", "sold"))
        profit = seen[-1] * (sold - bought) - FEE * sold
        stages.append(cp.Problem(cp.Maximize(profit), [level == before + bought - sold]))
    return models.from_stages(stages, {tuple(seen): law})


def grid_and_moves(memory, shock, hours, points):
    """Deviations from the mean, and the chance of each cell after each (Tauchen, 1986)."""
    spread = shock * np.sqrt(np.sum(memory ** (2.0 * np.arange(hours))))
    grid = np.linspace(-5.5 * spread, 5.5 * spread, points)
    edges = np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]
    return grid, np.diff(special.ndtr((edges - memory * grid[:, None]) / shock), axis=1)


def battery_values(hours, memory=MEMORY, price=lambda mean, deviation: mean + deviation):
    """The grid, and for each t the profit after t hours by (deviation then, level).

    Whole levels are enough, as the constraints are those of a network with whole capacities.
    """
    grid, moves = grid_and_moves(memory, SHOCK, hours, 1201)
    values = [np.zeros((len(grid), ROOM + 1))]
    for mean in daily(hours)[::-1]:
        now, best = price(mean, grid)[:, None], values[0].copy()
        best[:, :-1] = np.maximum(best[:, :-1], values[0][:, 1:] - now)
        best[:, 1:] = np.maximum(best[:, 1:], values[0][:, :-1] + now - FEE)
        values.insert(0, moves @ best)
    return grid, values


def battery_optimum(hours, **how):
    grid, values = battery_values(hours, **how)
    return values[0][len(grid) // 2, 0]
