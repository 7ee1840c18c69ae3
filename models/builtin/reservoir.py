"""A small hydrothermal problem of our own, whose stages are coupled by the stored water."""

import numpy as np

from ...sampling.distributions.distribution import Distribution
from ..base import Truth
from ..linear import LinearModel
from ..stage import Kind, Stage, entry

_COLUMNS = ("stored", "released", "spilled", "coal", "gas", "unserved")
_START = 110
_MEAN_INFLOWS = (60, 40, 20, 30)
_MEAN_DEMANDS = (90, 100, 120, 110)
_OPTIMUM = Truth(2395.30765625, (113, 57, 0, 30, 3, 0), "all 3,375 paths")


def build(*, seasons: int = 4) -> LinearModel:
    """Release water now or keep it for a dry season; coal, gas and blackouts fill the gap."""
    stages, marginals = [], {}
    for season in range(seasons):
        inflow, demand = _MEAN_INFLOWS[season % 4], _MEAN_DEMANDS[season % 4]
        link = np.zeros((2, len(_COLUMNS) * season))
        known, random = [_START + inflow, demand], []
        if season:
            link[0, -len(_COLUMNS)], known = -1, [0, 0]
            random = [entry(Kind.RHS, len(marginals) + row, row=row) for row in range(2)]
            marginals[f"inflow[{season + 1}]"] = {
                inflow * share: chance
                for share, chance in ((0.1, 0.1), (0.5, 0.2), (1, 0.4), (1.5, 0.2), (1.9, 0.1))
            }
            marginals[f"demand[{season + 1}]"] = {demand - 20: 0.25, demand: 0.5, demand + 20: 0.25}
        stages.append(
            Stage.of(
                _COLUMNS,
                [0, 0, 0, 10, 25, 100],
                ["water", "power"],
                [[1, 1, 1, 0, 0, 0], [0, 1, 0, 1, 1, 1]],
                link=link,
                row_lower=known,
                row_upper=known,
                upper=[160, 100, np.inf, 30, 35, np.inf],
                random=random,
            )
        )
    return LinearModel(
        name="reservoir",
        distribution=Distribution.independent(marginals),
        stages=tuple(stages),
        truth=_OPTIMUM if seasons == 4 else None,
    )
