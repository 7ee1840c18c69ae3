"""What a sampler may ask of the problem that its scenarios are to be solved on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from ..core.arrays import Array
from .distributions.distribution import Distribution
from .distributions.scenarios import ScenarioSet
from .integrand import Integrand

#: From costs and their weights to values whose mean is a risk measure of those costs.
Focus = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Problem:
    distribution: Distribution
    #: The cost of a first decision, which is found on so many plain scenarios.
    first_cost: Callable[[int], Integrand]
    #: The cost of the decision that is best on these scenarios, if it can still change.
    cost_after: Callable[[ScenarioSet], Integrand] | None
    #: The most scenarios that a first decision is worth.
    first_size: int
    #: The objective is CVaR, which is the mean of `tail`, with the weight `risk`, and else the mean.
    tail: Focus | None = None
    risk: float = 0.0
    #: Whether the time for pilots has passed.
    is_late: Callable[[], bool] = bool

    def first_cost_if_asked(self) -> Integrand:
        """The first decision is sought only once a sampler asks for a cost, which most never do."""
        cost = cache(lambda: self.first_cost(self.first_size))
        return Integrand(
            lambda rows: cost().function(rows),
            self.distribution,
            lambda rows: cost().attempted(rows),
        )

    @classmethod
    def fixed(cls, cost: Integrand) -> "Problem":
        """One whose decision has been made."""
        return cls(cost.distribution, lambda _: cost, None, 0)
