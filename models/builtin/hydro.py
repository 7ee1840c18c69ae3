"""A reservoir and a thermal plant, with the numbers of SDDP.jl's first tutorial, stated in cvxpy."""

# cvxpy's annotations allow a comparison to be a bool.
# pyright: reportArgumentType=false

from dataclasses import replace

from ..base import Model, Truth
from ..cvx.reader import from_stages

_OPTIMUM = Truth(25_000 / 3, (), "all 27 paths")


def build() -> Model:
    """Meet three weeks' demand with water or ever dearer fuel; each inflow is seen first."""
    import cvxpy as cp

    stages, inflows, stored = [], {}, 200
    for week, price in enumerate([50, 100, 150], 1):
        inflow = cp.Parameter(name=f"inflow{week}")
        inflows[inflow] = {0: 1 / 3, 50: 1 / 3, 100: 1 / 3}
        before, stored = stored, cp.Variable(name="stored", bounds=[0, 200])
        released = cp.Variable(name="released", nonneg=True)
        spilled = cp.Variable(name="spilled", nonneg=True)
        fuel = cp.Variable(name="fuel", nonneg=True)
        balances = [stored == before + inflow - released - spilled, released + fuel == 150]
        stages.append(cp.Problem(cp.Minimize(price * fuel), balances))

    return replace(from_stages(stages, inflows, name="hydro"), truth=_OPTIMUM)
