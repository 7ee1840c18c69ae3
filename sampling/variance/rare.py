"""Rare losses that hold a part of the variance, which plain points would miss or meet by luck."""

import numpy as np
from numpy.random import Generator

from ..integrand import Integrand
from ..tails.findings import LEAST_SEARCH, described, searched
from ..tails.mixture import Mixture

# They get a density of their own if they hold this share of the variance.
_TELLING = 0.1
# A row's weight is the product of two points', so half of the points stay ordinary.
_DEFENSIVE = 0.5


def rare_losses(integrand: Integrand, n: int, rng: Generator) -> tuple[Mixture | None, list[str]]:
    """A density for the base points, if the search of the tails calls for one, and notes.

    The search takes up to about n evaluations, and is left out where n is too small to afford it.
    """
    if 2 * n < LEAST_SEARCH or not integrand.dimension:
        return None, []
    most = max(n, 4 * LEAST_SEARCH)
    search = searched(integrand, most, rng, n < 8 * LEAST_SEARCH, _DEFENSIVE)
    found = search.joint
    if not search.incomplete and found.rare_share(power=2) < _TELLING:
        return None, []
    parts = np.square(search.costs[:, 0] - found.baseline) * np.maximum(search.weights, 1e-300)
    where = described(integrand.distribution, search.z[np.argmax(np.nan_to_num(parts, posinf=0))])
    if search.incomplete or not np.isfinite(search.costs).all():
        return None, [
            f"Rare scenarios, such as {where}, may hold much of the variance. The shares and their "
            "intervals can miss that part."
        ]
    middle = found.baseline[0]
    search.retarget(
        Integrand(lambda rows: (integrand.attempted(rows) - middle) ** 2, integrand.distribution)
    )
    search.advance(search.usual_round, search.evaluations + most // 2, rng)
    return found.proposal, [
        f"Rare scenarios, such as {where}, hold much of the variance, so the points include more "
        "of them, with their proper weights."
    ]
