"""Production planning in the form of Leövey and Römisch, whose own numbers are unpublished."""

import numpy as np
from scipy import sparse

from ...sampling.distributions.processes import arma
from ..linear import LinearModel
from ..stage import Kind, Stage, entry

PERIODS = 100
_RAMP = 20


def build(*, factor: str = "pca") -> LinearModel:
    """Plan three units over 100 periods against correlated demand and price: 200 variables."""
    periods, each = range(PERIODS), sparse.eye_array(PERIODS)
    season = np.sin(2 * np.pi * np.arange(PERIODS) / 24)
    shock = np.array([[3, 0], [0.3, 0.8]])
    process = arma(
        ["demand", "price"],
        [200 + 30 * season, 50 + 5 * season],
        [[0.98, 0], [0.01, 0.97]],
        shock,
        0.3 * shock,
        factor=factor,
    )
    first = Stage.of(
        [f"unit{unit}[{t}]" for t in periods for unit in "123"],
        np.tile([30, 40, 44], PERIODS),
        [f"change of unit{unit}[{t}]" for t in periods[1:] for unit in "123"],
        sparse.kron(np.diff(np.eye(PERIODS), axis=0), sparse.eye_array(3)),
        row_lower=-_RAMP,
        row_upper=_RAMP,
        upper=np.tile([100, 60, 80], PERIODS),
    )
    second = Stage.of(
        [f"{source}[{t}]" for t in periods for source in ("contract", "market")],
        np.tile([55, 0], PERIODS),
        [f"balance[{t}]" for t in periods],
        sparse.kron(each, np.ones((1, 2))),
        link=sparse.kron(each, np.ones((1, 3))),
        row_lower=0,
        upper=np.tile([10, 500], PERIODS),
        random=[
            *(entry(Kind.RHS, t, row=t) for t in periods),
            *(entry(Kind.COST, PERIODS + t, column=2 * t + 1) for t in periods),
        ],
    )
    return LinearModel(name="production", distribution=process, stages=(first, second))
