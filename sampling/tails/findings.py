"""What a search's points say of an estimate: the losses that it missed, and costs with no value."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, power_of_two_below
from ...core.errors import Infeasible, describe
from ...core.results import number
from ..distributions.distribution import Distribution
from ..integrand import Integrand
from .exploration import rare_outcomes
from .search import DEFENSIVE, TailSearch, round_size

#: Scenarios in which the cost has no value are left out if their chance is no more than this.
NEGLIGIBLE_CHANCE = 1e-6
# An infinite cost that is as unlikely as this comes from an input that was rounded onto its bound.
_BY_ROUNDING = 1e-13
#: The fewest points in a first round that give each kind of tail a few.
LEAST_SEARCH = 256
# An ordinary tail goes on beyond a sample, which its interval allows for, but not this much farther.
_ORDINARY_REACH = 2
# A missed loss below this share of the mean excess is rounding, however narrow the interval.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Failure:
    """The chance that the cost has no value, and the error in the likeliest such scenario."""

    chance: float
    error: Exception
    scenario: str
    #: Whether the cost is infinite there. That is a loss, and no chance is small enough for it.
    infinite: bool

    @property
    def negligible(self) -> bool:
        return self.chance <= (_BY_ROUNDING if self.infinite else NEGLIGIBLE_CHANCE)

    @property
    def chance_in_words(self) -> str:
        return (
            "below one in a million"
            if self.chance <= NEGLIGIBLE_CHANCE
            else f"about {self.chance:.1g}"
        )

    @property
    def note(self) -> str:
        if isinstance(self.error, Infeasible):
            lacking, said = "The decision has no feasible recourse", ""
        else:
            lacking = "The cost is infinite" if self.infinite else "The cost has no value"
            said = f' There, it fails with "{str(self.error).rstrip(".")}".'
        return (
            f"{lacking} in far scenarios such as {self.scenario}, whose chance is "
            f"{self.chance_in_words}. The result leaves them out.{said}"
        )


def searched(
    cost: Integrand, most: int, rng: Generator, brief: bool = False, defensive: float = DEFENSIVE
) -> TailSearch:
    """A search that checks some other sample. It goes beyond its first round only to follow a large
    loss, and then up to `most` evaluations."""
    search = TailSearch(cost, defensive)
    # Each rare outcome gets a point of its own, if there are not too many.
    first = min(2 * power_of_two_below(4 * len(rare_outcomes(search.inputs))), 1024)
    search.run_round(max(first, LEAST_SEARCH if brief else 2 * LEAST_SEARCH), rng)
    search.follow_losses(search.usual_round, most, rng)
    return search


def failure(search: TailSearch, budget: int, rng: Generator) -> Failure | None:
    """If the search met any. Their chance may be far too small for plain points to show, so a
    search of its own, of `budget` evaluations, follows them."""
    failed = search.failed
    if not failed.any():
        return None
    integrand, endless = search.integrand, np.asarray(np.isinf(search.costs).any(axis=1))
    nearest = search.likeliest(endless if endless.any() else failed)
    error = integrand.error_at(integrand.distribution.from_normal(nearest[None])[0])
    infinite = bool(endless.any()) and not isinstance(error, Infeasible)
    failing = Integrand(
        lambda rows: ~np.isfinite(integrand.attempted(rows)), integrand.distribution
    )
    own, d = TailSearch(failing), integrand.dimension
    own.run_round(round_size(budget / 4, d), rng)
    own.advance(round_size(budget / 8, d), budget - 1, rng)
    chance = float(own.weights @ own.costs[:, 0])
    if own.incomplete or not chance:
        chance = max(chance, search.chance_of(failed))
    return Failure(chance, error, described(integrand.distribution, nearest), infinite)


def described(distribution: Distribution, z: Array) -> str:
    """A scenario, with the variables that are the farthest out first, since only a few are shown."""
    names, d = distribution.names, distribution.dimension
    scenario, usual = distribution.from_normal(np.vstack([z, np.zeros(d)]))
    order = np.arange(len(names))
    if len(names) > 6:
        wide = distribution.from_normal(3 * np.random.default_rng(0).standard_normal((32, d)))
        spread = np.maximum(np.abs(wide - usual).mean(axis=0), np.abs(scenario - usual) / 10)
        order = np.argsort(-np.abs(scenario - usual) / np.where(spread > 0, spread, 1))
    return describe(tuple(names[j] for j in order), scenario[order])


def overlooked(
    search: TailSearch,
    log_ratios: Array | float,
    seen: Array,
    count: int,
    half_width: float,
    explained: Array | float = 0,
) -> str:
    """A doubt, if the search met losses that a sample missed and that would move its mean.

    `log_ratios` are the log weights that the sample would give the search's weighted points. `seen`
    spans the departures from the search's baseline, weighted likewise, of its own `count` points.
    Both are less what a control variate has `explained`.
    """
    found = search.blocks[0].density
    values, pooled = (column[:, 0] for column in found.evidence())
    departures, z = values - explained - found.baseline, search.z[-len(values) :]
    departures[search.failed[-len(values) :]] = 0
    ratios = np.exp(np.clip(log_ratios, -300, 300))
    terms = departures * ratios
    beyond = terms - np.clip(
        terms, *_ORDINARY_REACH * np.array([seen.min(initial=0), seen.max(initial=0)])
    )
    # Veach's balance heuristic, with the sample as one more source of points.
    missed = beyond / (ratios * np.exp(np.minimum(-pooled, 300)) + count)
    distribution = search.integrand.distribution
    rounding = _ROUNDING * np.exp(pooled) @ np.abs(values - found.baseline)
    if abs(missed.sum()) > max(half_width, rounding):
        where = described(distribution, z[np.abs(missed).argmax()])
        return (
            f"Rare scenarios that the sample missed, such as {where}, move the mean by more than "
            f"the interval allows: at a rough guess, by {number(missed.sum(), 1)}."
        )
    # Had the sample met one of these even once, it would have left its interval.
    telling = np.append(
        np.ones(len(search.z) - len(z), dtype=bool), abs(beyond) > count * half_width
    )
    if search.mixtures and (lost := search.joint.lost() & telling).any():
        where = described(distribution, search.z[lost][search.weights[lost].argmax()])
        return (
            f"Rare scenarios, such as {where}, are far more costly than any in the sample, and the "
            "search of the tails ended before it knew their chance."
        )
    return ""
