"""Dantzig's aircraft allocation, with the demands of Linderoth, Shapiro and Wright."""

import numpy as np

from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.marginals import Discrete
from ..base import Truth
from ..linear import LinearModel
from ..stage import Kind, Stage, entry

_FLEET = {"A": 10, "B": 19, "C": 25, "D": 15}
# By aircraft and route: the cost of one assignment and the passengers that it carries.
_SERVICES = {
    "A": {1: (18, 16), 2: (21, 15), 3: (18, 28), 4: (16, 23), 5: (10, 81)},
    "B": {2: (15, 10), 3: (16, 14), 4: (14, 15), 5: (9, 57)},
    "C": {2: (10, 5), 4: (9, 7), 5: (6, 29)},
    "D": {1: (17, 9), 2: (16, 11), 3: (17, 22), 4: (15, 17), 5: (10, 55)},
}
_LOST_FARES = (13, 13, 7, 7, 1)
# By route: the possible demands and their chances in per cent.
_DEMANDS = (
    (
        (175, 185, 195, 200, 210, 220, 250, 270, 280, 290, 300, 305, 310, 312, 314),
        (4, 4, 4, 4, 4, 5, 35, 10, 5, 5, 4, 4, 4, 4, 4),
    ),
    (
        (40, 45, 50, 55, 134, 138, 142, 146, 150, 154, 158, 160, 162),
        (5, 5, 5, 5, 10, 10, 10, 10, 10, 10, 10, 5, 5),
    ),
    (
        (138, 140, 156, 158, 160, 162, 164, 170, 175, 180, 185, 188, 200, 205, 210, 220, 222),
        (5, 5, 2, 4, 10, 2, 2, 10, 10, 10, 10, 6, 6, 4, 4, 7, 3),
    ),
    (
        (5, 10, 30, 37, 50, 57, 80, 85, 100, 110, 300, 320, 340, 360, 380),
        (10, 10, 5, 5, 5, 5, 15, 15, 10, 10, 2, 2, 2, 2, 2),
    ),
    (
        (570, 580, 590, 600, 602, 604, 606, 610, 612, 614, 616, 618, 620),
        (3, 4, 3, 5, 5, 10, 10, 20, 10, 10, 10, 5, 5),
    ),
)
_OPTIMUM = (
    *(10, 0, 0, 0, 0),
    *(12.4793103448, 1.1873563218, 5.3333333333, 0),
    *(4.2413793103, 0, 20.7586206897),
    *(7.8010449321, 0, 7.1989550679, 0, 0),
)


def build() -> LinearModel:
    """Assign four types of aircraft to five routes before the demand is known."""
    cells = [
        (plane, route, *cell) for plane, row in _SERVICES.items() for route, cell in row.items()
    ]
    routes = range(1, 6)
    first = Stage.of(
        [f"{plane}{route}" for plane, route, _, _ in cells],
        [cost for _, _, cost, _ in cells],
        [f"fleet {plane}" for plane in _FLEET],
        [[plane == own for own, _, _, _ in cells] for plane in _FLEET],
        row_upper=list(_FLEET.values()),
    )
    second = Stage.of(
        [f"turned away {route}" for route in routes],
        _LOST_FARES,
        [f"route {route}" for route in routes],
        np.eye(5),
        link=[[seats * (route == own) for _, own, _, seats in cells] for route in routes],
        row_lower=0,
        random=[entry(Kind.RHS, index, row=index) for index in range(5)],
    )
    demands = {
        f"d{route}": Discrete(values, np.array(percent) / 100)
        for route, (values, percent) in zip(routes, _DEMANDS, strict=True)
    }
    return LinearModel(
        name="gbd",
        distribution=Distribution.independent(demands),
        stages=(first, second),
        truth=Truth(1655.627847, _OPTIMUM, "all 646,425 scenarios"),
    )
