"""Store gas through a winter of persistent weather. Run it with `scenlab serve examples/gas.py`."""

import cvxpy as cp

from scenlab import models, sampling

stored = cp.Variable(name="stored", bounds=[0, 300])
months = [cp.Problem(cp.Minimize(22 * stored))]
weather = []
for month in ("november", "december", "january", "february"):
    today = cp.Parameter(2, name=month)
    need, price = today
    before, stored = stored, cp.Variable(name="stored", bounds=[0, 300])
    bought = cp.Variable(name="bought", bounds=[0, 150])
    months.append(
        cp.Problem(cp.Minimize(price * bought + stored), [stored == before + bought - need])
    )
    weather.append(today)

mild, usual, cold = [40, 18], [70, 24], [130, 45]
moves = [[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]]
winter = sampling.markov([mild, usual, cold], moves, initial=[0.3, 0.5, 0.2])
model = models.from_stages(months, {tuple(weather): winter}, name="gas")
