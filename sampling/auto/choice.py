"""From a pilot to the method that suits a cost, and the reason for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, power_of_two_below
from ...core.results import record
from ..importance.tilted import later_round
from ..tails.cross_entropy import SURPRISE
from ..tails.decisions import DecisionSearch
from ..tails.search import TailSearch
from .evidence import RAREST, Tail, tail_of

# The rarest 1% hold 8% of a normal cost's variance, 16% of its positive part's, and 50% of a
# lognormal's.
LONG_TAIL = 0.25
_MOSTLY = 0.75
_LEAST_TO_RACE = 4096
_TRIALS = 8
# Weights spoil some of the evenness of Sobol points, and a race of small sets is noisy. So the
# other method is taken only if it is so many times better.
_DECISIVE = 3
_LARGE_LOSSES = "the pilot met large costs in the tail"

#: The means of so many independent sets of even points, of such a size.
Rival = Callable[[int, int], Array]


@record
class Choice:
    """`method` is `tilted` or `even`. `trials` holds each racer's means of small sets."""

    method: str
    reason: str
    tail: Tail | None = None
    trials: dict[str, Array] | None = None


def choose(search: TailSearch, n: int, rival: Rival, rng: Generator) -> Choice:
    """For an estimate. It goes on from the search's first round, up to a quarter of n in all,
    or half if a large loss is in doubt."""
    racing = n >= _LEAST_TO_RACE
    size = min(power_of_two_below(n / 32 / _TRIALS), 512)
    if racing or not 0 < tail_of(search).reach <= SURPRISE:
        search.advance(later_round(n, search), n // 4 - racing * 2 * _TRIALS * size, rng)
    if by_tail(search)[0].reason == _LARGE_LOSSES:
        # They may be no more than the far values of an ordinary cost, which even points suit better.
        search.follow_losses(later_round(n, search), n // 2 - racing * 2 * _TRIALS * size, rng)
    choice, open_to_race = by_tail(search)
    if not (racing and open_to_race):
        return choice
    sets = (search.points(size, rng) for _ in range(_TRIALS))
    tilted = [search.weighted_costs(search.attempted(z), weights).mean() for z, weights in sets]
    trials = {"tilted": np.array(tilted), "even": rival(_TRIALS, size)}
    other = "even" if choice.method == "tilted" else "tilted"
    own, others = trials[choice.method].std(), trials[other].std()
    # Sets that all agree may only have missed the same rare event.
    if 0 < _DECISIVE * others < own:
        beaten = "tilted" if other == "even" else "even"
        times = f"{own / others:.0f} times" if own < 1000 * others else "far"
        choice = Choice(
            other, f"in a trial it was {times} closer than {beaten} points", choice.tail
        )
    return replace(choice, trials=trials)


def choose_to_solve(pilot: DecisionSearch, rng: Generator) -> Choice:
    """For a decision, after one more round and one more pilot solution."""
    pilot.alternate(rng, times=1)
    choice = by_tail(pilot.search)[0]
    # A loss that the pilot has insured against is gone from the latest cost, but not from the gain.
    promising = choice.method == "tilted" or pilot.problem.risk
    if pilot.search.split or not (promising or pilot.gain > _DECISIVE):
        return choice
    pilot.alternate(rng)
    if pilot.search.incomplete and not pilot.changes:
        return Choice("tilted", _LARGE_LOSSES)
    if (gain := pilot.gain) > _DECISIVE:
        times = f"{gain:.0f} times" if gain < 1000 else "far"
        return Choice("tilted", f"in the pilot it left {times} less variance than plain points")
    return Choice("even", "in the pilot, tilting did little for the decision")


def by_tail(search: TailSearch) -> tuple[Choice, bool]:
    """The choice, and whether a race of small sets could know better."""
    tail = tail_of(search)
    if search.incomplete and not (tail.reach and tail.flat > _MOSTLY):
        return Choice("tilted", _LARGE_LOSSES, tail), False
    if tail.reach == 0:
        return Choice("even", "the cost was the same at every point of the pilot", tail), False
    held = f"the rarest {RAREST:.0%} of scenarios hold about {tail.share:.0%} of the variance"
    if tail.flat > _MOSTLY:
        return Choice("tilted", "the cost is flat but for a region of the tail", tail), False
    if tail.reach > SURPRISE and tail.share > LONG_TAIL:
        return Choice("tilted", held, tail), tail.share < _MOSTLY
    return Choice("even", f"the tail is light ({held})", tail), True
