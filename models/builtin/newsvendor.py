"""Ustun's newsvendor (section 4.1 of the thesis)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.marginals import OfNormal
from ..base import Truth
from ..linear import LinearModel
from ..stage import Kind, Stage, entry

RECYCLING = 0.1
DEMAND, PRICE = 100.0, 1.5

Shape = Callable[[Array], Array]


def _high_variance(z: Array) -> Array:
    return np.exp(2 * z)


def _rare_event(z: Array) -> Array:
    return np.exp(z * z / 2 + np.logaddexp(-((z + 3) ** 2) / 8, -((z + 1) ** 2) / 8))


# The multiplier w(z), with the optimal order and cost for one product on one day.
SHAPES: dict[str, tuple[Shape, float, float]] = {
    "lognormal": (np.exp, 135.9987, -95.588366),
    "high-variance": (_high_variance, 1619.504, -2206.035518),
    "rare-event": (_rare_event, 302.40, -739.2833),
}


def build(*, distribution: str = "lognormal", products: int = 1, days: int = 1) -> LinearModel:
    """Buy papers before the day's demand and price are known; recycle what is left."""
    shape, order, cost = SHAPES[distribution]
    tags = [f"[{product}]" if products > 1 else "" for product in range(1, products + 1)]
    marginals = {
        f"{name}{tag}{f' day {day}' if days > 1 else ''}": OfNormal(partial(_scaled, shape, scale))
        for day in range(1, days + 1)
        for tag in tags
        for name, scale in (("demand", DEMAND), ("price", PRICE))
    }
    orders = [f"order{tag}" for tag in tags]
    stages = [Stage.of(orders, 1.0)]
    for day in range(days):
        selling = _selling(tags, 2 * products * day, sum(len(s.columns) for s in stages))
        stages.append(selling.with_columns(orders, 1, 0, np.inf) if day + 1 < days else selling)
    return LinearModel(
        name="newsvendor",
        distribution=Distribution.independent(marginals),
        stages=tuple(stages),
        truth=Truth(
            cost * products * days,
            (order,) * products,
            "quadrature" if distribution == "rare-event" else "closed form",
            partial(_expected_cost, shape, cost * products * (days - 1)),
        ),
    )


def _scaled(shape: Shape, scale: float, z: Array) -> Array:
    return scale * shape(z)


def _selling(tags: list[str], first_variable: int, earlier: int) -> Stage:
    """One day's sales. The orders that it sells are the last of the earlier columns."""
    each = np.arange(len(tags))
    stock = (-np.ones(len(tags)), (2 * each + 1, earlier - len(tags) + each))
    return Stage.of(
        [f"{name}{tag}" for tag in tags for name in ("sold", "recycled")],
        np.tile([0, -RECYCLING], len(tags)),
        [f"{name}{tag}" for tag in tags for name in ("demand", "stock")],
        sparse.kron(sparse.eye_array(len(tags)), [[1, 0], [1, 1]]),
        link=sparse.coo_array(stock, shape=(2 * len(tags), earlier)),
        row_upper=0,
        random=[
            item
            for at in range(0, 2 * len(tags), 2)
            for item in (
                entry(Kind.RHS, first_variable + at, row=at),
                entry(Kind.COST, first_variable + at + 1, column=at, factor=-1),
            )
        ],
    )


def _expected_cost(shape: Shape, later_days: float, x: Array) -> float:
    """Demand and price are independent, so E Q = −E (price − r)⁺ · E min(demand, x) − r x."""
    z = np.linspace(-20, 20, 80_001)
    density, w = np.exp(-z * z / 2), shape(z)
    density /= density.sum()
    margin = np.maximum(PRICE * w - RECYCLING, 0) @ density
    orders, counts = np.unique(x, return_counts=True)
    sold = counts @ [np.minimum(DEMAND * w, order) @ density for order in orders]
    return float(later_days - margin * sold - RECYCLING * np.sum(x))
