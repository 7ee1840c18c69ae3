"""The college fund of Birge and Louveaux, section 1.2, stated in cvxpy."""

# cvxpy's annotations allow a comparison to be a bool.
# pyright: reportArgumentType=false

from dataclasses import replace

from ...sampling import table
from ..base import Model, Truth
from ..cvx.reader import from_stages

_OPTIMUM = Truth(-1.51408464, (41.47927229, 13.52072771), "all 8 paths")


def build() -> Model:
    """Invest 55 in stocks and bonds, and rebalance twice, to have 80 after three periods."""
    import cvxpy as cp

    held = cp.Variable(2, name="held", nonneg=True)
    stages = [cp.Problem(cp.Maximize(0), [cp.sum(held) == 55])]
    growth = [cp.Parameter(2, name=f"growth{period}") for period in (1, 2, 3)]
    for factors in growth[:-1]:
        before, held = held, cp.Variable(2, name="held", nonneg=True)
        stages.append(cp.Problem(cp.Maximize(0), [cp.sum(held) == factors @ before]))

    over, short = cp.Variable(name="over", nonneg=True), cp.Variable(name="short", nonneg=True)
    stages.append(
        cp.Problem(cp.Maximize(over - 4 * short), [growth[-1] @ held == 80 + over - short])
    )

    markets = table([[1.25, 1.14], [1.06, 1.12]])
    model = from_stages(stages, dict.fromkeys(growth, markets), name="college-fund")
    return replace(model, truth=_OPTIMUM)
