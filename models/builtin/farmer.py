"""The farmer of Birge and Louveaux, section 1.1, stated in cvxpy."""

# cvxpy's annotations allow a comparison to be a bool.
# pyright: reportArgumentType=false

from dataclasses import replace

from ...sampling import table
from ..base import Model, Truth
from ..cvx.reader import from_stages

_OPTIMUM = Truth(108_390, (170, 80, 250), "Birge and Louveaux")


def build() -> Model:
    """Divide 500 acres among wheat, corn and beets before the yields are known."""
    import cvxpy as cp

    acres = cp.Variable(3, name="acres", nonneg=True)
    planting = cp.Problem(cp.Maximize(-([150, 230, 260] @ acres)), [cp.sum(acres) <= 500])

    yields = cp.Parameter(3, name="yield")
    sell = cp.Variable(4, name="sell", nonneg=True)  # Wheat, corn, beets in the quota and beyond.
    buy = cp.Variable(2, name="buy", nonneg=True)
    harvest = cp.multiply(yields, acres)
    trading = cp.Problem(
        cp.Maximize([170, 150, 36, 10] @ sell - [238, 210] @ buy),
        [
            (harvest[:2] + buy - sell[:2] >= [200, 240]).set_label("feed"),
            (sell[2] + sell[3] <= harvest[2]).set_label("beets"),
            (sell[2] <= 6000).set_label("quota"),
        ],
    )

    years = table([[3, 3.6, 24], [2.5, 3, 20], [2, 2.4, 16]])
    model = from_stages([planting, trading], {yields: years}, name="farmer")
    return replace(model, truth=_OPTIMUM)
