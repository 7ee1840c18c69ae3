"""From a pilot to the method that suits a cost, and the reason for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...core.arrays import Array, power_of_two_below
from ...core.results import record
from ..importance.tilted import Tilted
from ..importance.tilting.pilot import Pilot
from .evidence import RAREST, Tail, tail_of

# The rarest 1% hold 8% of a normal cost's variance, 16% of its positive part's, and 50% of a
# lognormal's.
LONG_TAIL = 0.25
# Distances from the mean cost, in mean distances. A normal cost never comes near the first.
_STEEP, _SHEER, _CLIFF = 30, 100, 1000
# In more variables than this, far points weigh next to nothing until the walk has reached them.
_MANY = 10
_MOSTLY = 0.75
# With fewer evaluations than this for each variable, a pilot cannot fit a curved tail.
_TO_FIT = 64
_LEAST_TO_RACE = 4096
_TRIALS = 8
# A race of small sets is noisy, so it overrules the tail's verdict only by this factor.
_DECISIVE = 3

#: The means of so many independent sets of even points, of such a size.
Rival = Callable[[int, int], Array]


@record
class Choice:
    """`method` is `tilted`, `sfs` or `even`. `trials` holds each racer's means of small sets."""

    method: str
    reason: str
    tail: Tail | None = None
    trials: dict[str, Array] | None = None


def choose(pilot: Pilot, n: int, rival: Rival, rng: Generator) -> Choice:
    """Go on from the pilot's first round, up to a quarter of n in all."""
    racing = n >= _LEAST_TO_RACE
    size = min(power_of_two_below(n / 32 / _TRIALS), 512)
    if racing or not 0 < tail_of(pilot).reach <= _STEEP:
        Tilted.advance(pilot, n, n // 4 - racing * 2 * _TRIALS * size, rng)
    choice, open_to_race = _by_tail(pilot, tail_of(pilot), n)
    if not (racing and open_to_race):
        return choice
    tilted = [pilot.weighted_costs(*pilot.points(size, rng))[0].mean() for _ in range(_TRIALS)]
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


def _by_tail(pilot: Pilot, tail: Tail, n: int) -> tuple[Choice, bool]:
    """The choice, and whether a race of small sets could know better."""
    if tail.reach == 0:
        return Choice("even", "the cost was the same at every point of the pilot", tail), False
    held = f"the rarest {RAREST:.0%} of scenarios hold about {tail.share:.0%} of the variance"
    if tail.flat > _MOSTLY:
        return Choice("tilted", "the cost is flat but for a region of the tail", tail), False
    if tail.reach > _CLIFF and not pilot.settled:
        return Choice("tilted", "the pilot met vast costs far out in the tail", tail), False
    d = max((walk.d for walk in pilot.walks), default=0)
    unweighed = d > _MANY and tail.reach > _SHEER and not pilot.settled
    lost = unweighed or (tail.reach > _STEEP and any(walk.incomplete for walk in pilot.walks))
    if lost and n < _TO_FIT * d:
        reason = "the cost has a long tail, and n is too small to fit a density to it"
        return Choice("sfs", reason, tail), False
    if tail.reach > _STEEP and tail.share > LONG_TAIL:
        return Choice("tilted", held, tail), tail.share < _MOSTLY and not lost
    if lost:
        return Choice("tilted", "the pilot met large costs in the tail", tail), False
    return Choice("even", f"the tail is light ({held})", tail), True
