"""When a solve may stop short of the optimum: after a time, or within a gap."""

import math
import time
from dataclasses import dataclass, replace

from ...core.errors import within

# With no answer at all yet, a method may run this many seconds over.
GRACE = 2.5
NO_DECISION = "The time limit passed before any decision was found: raise it."


class OutOfTime(Exception):
    """The time limit passed inside a solve, which so has no answer."""


@dataclass(frozen=True)
class Limits:
    #: On the clock of `time.monotonic`.
    deadline: float = math.inf
    #: The gap between objective and bound that is enough, as a share of the objective.
    tolerance: float = 0.0

    @classmethod
    def from_now(cls, time_limit: float | None, tolerance: float | None) -> "Limits":
        unlimited = time_limit is None or time_limit == math.inf
        seconds = math.inf if unlimited else within("time_limit", time_limit, 0, strict=True)
        gap = 0.0 if tolerance is None else within("tolerance", tolerance, 0, 1)
        return cls(time.monotonic() + seconds, gap)

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    def enforce(self, *, patient: bool = False) -> None:
        if time.monotonic() > self.deadline + GRACE * patient:
            raise OutOfTime

    def share(self, fraction: float) -> "Limits":
        """The same, with only this part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.remaining)

    def allowed(self, objective: float) -> float:
        return self.tolerance * abs(objective) if math.isfinite(objective) else 0.0


NO_LIMITS = Limits()
