"""Plant two crops before the harvest is known. Run it with `scenlab serve examples/farm.py`."""

import cvxpy as cp
from scipy import stats

from scenlab import models

acres = cp.Variable(2, name="acres", nonneg=True)
harvest = cp.Parameter(2, name="harvest")
price = cp.Parameter(name="price")
sold = cp.Variable(2, name="sold", nonneg=True)
bought = cp.Variable(2, name="bought", nonneg=True)

planting = cp.Problem(cp.Minimize([150, 230] @ acres), [cp.sum(acres) <= 300])
trading = cp.Problem(
    cp.Minimize([260, 230] @ bought - price * sold[0] - 90 * sold[1]),
    [cp.multiply(harvest, acres) + bought - sold >= [200, 240]],
)
crops = [stats.uniform(1.5, 2), stats.triang(0.5, 1.5, 3)]
model = models.from_cvxpy(
    planting, trading, {harvest: crops, price: stats.uniform(80, 120)}, name="farm"
)
