"""Infanger's power expansion problem."""

import numpy as np

from ...sampling.distributions.distribution import Distribution
from ..base import Truth
from ..linear import LinearModel
from ..stage import Kind, Stage, entry


def build() -> LinearModel:
    """Size two unreliable generators for three uncertain load levels."""
    second = Stage.of(
        [f"{source} level {level}" for source in ("g1", "g2", "unmet") for level in "123"],
        [4.3, 2, 0.5, 8.7, 4, 1, 10, 10, 10],
        ["generator 1", "generator 2", "level 1", "level 2", "level 3"],
        np.vstack([np.kron(np.eye(2, 3), np.ones(3)), np.tile(np.eye(3), 3)]),
        link=np.zeros((5, 2)),
        row_lower=[-np.inf] * 2 + [0] * 3,
        row_upper=[0] * 2 + [np.inf] * 3,
        random=[
            *(entry(Kind.LINK, g, row=g, column=g, factor=-1) for g in range(2)),
            *(entry(Kind.RHS, level, row=level) for level in range(2, 5)),
        ],
    )
    demand = {900: 0.15, 1000: 0.45, 1100: 0.25, 1200: 0.15}
    marginals = {
        "a1": {1: 0.2, 0.9: 0.3, 0.5: 0.4, 0.1: 0.1},
        "a2": {1: 0.1, 0.9: 0.2, 0.7: 0.5, 0.1: 0.1, 0: 0.1},
        "d1": demand,
        "d2": demand,
        "d3": demand,
    }
    return LinearModel(
        name="apl1p",
        distribution=Distribution.independent(marginals),
        stages=(Stage.of(["x1", "x2"], [4, 2.5], lower=1000), second),
        truth=Truth(24642.320581, (1800, 11000 / 7), "all 1,280 scenarios"),
    )
