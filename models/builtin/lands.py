"""Louveaux and Smeers's capacity problem, with the demands of Linderoth, Shapiro and Wright."""

import numpy as np

from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.marginals import Discrete
from ..base import Truth
from ..linear import LinearModel
from ..stage import Kind, Stage, entry

_CAPACITY_COSTS = [10, 7, 16, 6]
# Drew's LandS2 shuffles the twelve running costs in an order that was not published. This is ours.
_OUR_SHUFFLE = [7, 2, 9, 0, 11, 4, 5, 10, 3, 8, 1, 6]


def build(*, costs: str = "original") -> LinearModel:
    """Invest in four power technologies, then meet three uncertain modes of demand."""
    running = np.outer([4, 4.5, 3.2, 5.5], [10, 6, 1]).ravel()
    first = Stage.of(
        ["x1", "x2", "x3", "x4"],
        _CAPACITY_COSTS,
        ["total capacity", "budget"],
        [[1, 1, 1, 1], _CAPACITY_COSTS],
        row_lower=[12, -np.inf],
        row_upper=[np.inf, 120],
    )
    second = Stage.of(
        [f"y{technology}{mode}" for technology in "1234" for mode in "123"],
        running if costs == "original" else running[_OUR_SHUFFLE],
        [*(f"capacity {i}" for i in "1234"), *(f"mode {j}" for j in "123")],
        np.vstack([np.kron(np.eye(4), np.ones(3)), np.tile(np.eye(3), 4)]),
        link=-np.eye(7, 4),
        row_lower=[-np.inf] * 4 + [0] * 3,
        row_upper=[0] * 4 + [np.inf] * 3,
        random=[entry(Kind.RHS, mode, row=4 + mode) for mode in range(3)],
    )
    truth = Truth(225.6294001, (0.84, 3.40, 1.88, 5.88), "all 1,000,000 scenarios")
    return LinearModel(
        name="lands",
        distribution=Distribution.independent(
            {f"d{j}": Discrete(np.arange(100) / 25) for j in "123"}
        ),
        stages=(first, second),
        truth=truth if costs == "original" else None,
    )
