"""The contract of a backend: a model's costs and its optimum, and what else can be asked of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...core.errors import InputError, Unbounded, Unsolvable, describe, one_of
from ...core.progress import checkpoint, relayed, watch
from ...core.seeds import Seed, generator
from ...models.base import Model
from ...models.foresight import with_foresight_note
from ...models.stage import Stage
from ...sampling.base import Sampler
from ...sampling.distributions.scenarios import ScenarioSet
from ...sampling.integrand import DOMAIN_ERRORS, Integrand, attempted
from ...sampling.pointsets.sobol import Sobol
from ...sampling.problem import Problem
from ...sampling.tails.divergence import divergence
from ..execution.limits import NO_LIMITS, Limits
from ..forms.program import Program
from ..names import Duals
from ..result import Optimum
from ..risk import NEUTRAL, RiskMeasure
from .time_limit import growing_sizes, within_limit

_MOST_EXPENSIVE_SCENARIOS = 100_000
# The share of a time limit after which a sampler starts no new pilot round.
_FOR_PILOTS = 0.15
# A first pilot lowers the level of CVaR until so many of its scenarios lie in the tail.
_LEAST_IN_TAIL = 24
METHODS = ("auto", "extensive", "lshaped")


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    solver: str | None = None
    risk: RiskMeasure = NEUTRAL
    limits: Limits = NO_LIMITS

    def __post_init__(self) -> None:
        one_of("method", self.name, METHODS)
        if self.solver is not None and self.name == "lshaped":
            raise InputError("A cvxpy solver applies to the extensive form, not to lshaped.")

    @property
    def extensive(self) -> bool:
        return self.name == "extensive" or self.solver is not None


AUTO = Method()


class Backend:
    """It learns as it goes, so keep one for a whole study, and to one thread."""

    #: The linear stages. A model that is not linear has one: the linear constraints on x.
    stages: tuple[Stage, ...]
    #: 1 for a plain function, which has nothing to decide.
    stage_count = 2
    #: Beyond two stages: why they cannot share cuts, so that everything happens on a tree.
    obstacle = ""
    #: Beyond two stages: whether costs and certificates come from the tree, and not from cuts.
    uses_whole_tree = False
    #: Beyond two stages: a warning if the model's tree lets its decisions see the future.
    foresight = ""
    linear = False
    has_integers = False
    has_duals = False
    #: Whether the costs come from the user's own code, which is run no more often than was asked.
    simulated = False
    #: Whether `optimum` finds the global one.
    is_global = True
    #: The `notes` that every model of this kind gets.
    _cost_notes: tuple[str, ...] = ()

    def __init__(self, model: Model) -> None:
        self.model = model

    @classmethod
    def accepts(cls, model: Model) -> bool:
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the costs should know."""
        return with_foresight_note(self._cost_notes, self.foresight)

    @property
    def multistage(self) -> bool:
        return self.stage_count > 2

    @property
    def expensive(self) -> bool:
        """Whether a scenario takes a real solve, a thousand times the cost of a reused basis."""
        return False

    @property
    def path(self) -> str:
        """For a model that cannot take the fastest path: which one it takes, and why."""
        return ""

    def lists_stages(self, n: int) -> bool:
        """Whether cuts can use every outcome of each stage, and none has more than n."""
        return False

    def first_stage_cost(self, x: Array) -> float:
        """In the model's own sense, as are `costs`, `duals` and `subgradients`."""
        return 0.0

    def costs(self, x: Array, scenarios: Array) -> Array:
        """Q(x, ξ) for each scenario."""
        raise NotImplementedError

    def integrand(self, x: Array) -> Integrand:
        def cost(scenarios: Array) -> Array:
            try:
                return self.costs(x, scenarios)
            except Unsolvable as error:
                raise self.named(error, x, scenarios) from None

        return Integrand(cost, self.model.distribution, partial(self.attempted, x))

    def attempted(self, x: Array, scenarios: Array, excused: Any = DOMAIN_ERRORS) -> Array:
        """The costs, with inf where the recourse is infeasible and NaN for an `excused` error."""
        cost = self.integrand(x).function if self.multistage else partial(self.costs, x)
        with np.errstate(all="ignore"), watch():
            return attempted(cost, scenarios, excused)

    def divergence(self, x: Array) -> str:
        """A doubt, if the cost of x seems to have no mean."""
        # Many stages are linear in the main, and their cost takes a trained policy.
        return divergence(self.integrand(x), linear=self.multistage)

    def infeasibility(self, x: Array, scenarios: Array) -> Array:
        """0 where x has a feasible recourse. Elsewhere, if that is known, larger the farther it is."""
        return np.isinf(self.attempted(x, scenarios, Unbounded)).astype(float)

    def named(self, error: Unsolvable, x: Array, scenarios: Array) -> Unsolvable:
        scenario = scenarios[error.scenario]
        return error.about(
            "The second stage",
            f" at x = {describe(self.model.decision_names, x)}, in the scenario "
            f"{describe(self.model.names, scenario)}{self._cause(error, x, scenario)}",
        )

    def _cause(self, error: Unsolvable, x: Array, scenario: Array) -> str:
        return ""

    def evaluate(self, x: Array, scenarios: Array) -> tuple[Array, Array | None]:
        """The costs of any number of scenarios, and their duals if those come for free."""
        integrand = self.integrand(x)
        return np.concatenate([integrand(scenarios[s]) for s in chunks(*scenarios.shape)]), None

    def duals(self, x: Array, scenarios: Array) -> Array:
        raise InputError("Only a continuous, linear second stage of a two-stage model has duals.")

    def in_detail(self, x: Array, scenarios: Array) -> tuple[dict[str, Array], Duals | None]:
        """The decisions after x by name, and the second stage's duals if it has any."""
        return {}, None

    def first_stage_duals(self, found: Optimum) -> Duals | None:
        """One row, for the constraints of the first stage, if the answer has any."""
        return None

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return self.duals(x, scenarios)

    def decomposition(self) -> Program:
        """The program that cuts are built on, or the reason why there can be none."""
        if self.has_integers and not self.multistage:
            raise InputError(
                f"{self.model.name} has integer variables, and these cuts would silently relax them: "
                "call solvers.solve(model), which branches on them."
            )
        return self._decomposition()

    def policy_program(self, n: int = 0) -> Program:
        """The program that a policy's cuts are built on, which may only approximate the noise.

        n is the size of the sample that was asked for, or 0.
        """
        return self.decomposition()

    def _decomposition(self) -> Program:
        raise InputError(
            f"Cuts need stages that are linear or have a conic form, which {self.model.name} lacks: "
            "call solvers.solve(model, n=64)."
        )

    def optimum(
        self, outcomes: ScenarioSet, how: Method = AUTO, start: Array | None = None
    ) -> Optimum:
        """Solve a model of two stages, or a decision rule, on weighted scenarios."""
        with relayed():
            return self.solved(_possible(outcomes), how, start)

    def solved(self, outcomes: ScenarioSet, how: Method, start: Array | None = None) -> Optimum:
        """In the user's units, but as a minimisation. It may raise `OutOfTime`."""
        raise NotImplementedError

    def timed(self, outcomes: ScenarioSet, how: Method) -> Optimum:
        """The same, but with a decision whenever the time limit passes."""
        return within_limit(self, outcomes, how, partial(self.solved, outcomes, how))

    def subsamples(self, outcomes: ScenarioSet) -> Iterator[ScenarioSet]:
        """Ever larger problems that are quicker to solve, and give a decision for this one."""
        return (outcomes.thinned(n).merged() for n in growing_sizes(len(outcomes.weights)))

    def upper_bound(self, x: Array, outcomes: ScenarioSet, how: Method) -> float:
        """A total cost that x is known to reach, as a minimisation."""
        sign = self.model.sign
        later = how.risk.value(sign * self.costs(x, outcomes.values), outcomes.weights)
        return sign * self.first_stage_cost(x) + later

    def lower_bound(self, outcomes: ScenarioSet) -> float:
        """A bound on the optimum that is quick to find."""
        return -np.inf

    def wait_and_see(self, scenarios: Array) -> Array:
        """Each scenario's least total cost, were it known before the first decision."""
        values = np.empty(len(scenarios))
        for row, scenario in enumerate(scenarios):
            checkpoint()
            values[row] = self.optimum(ScenarioSet.equally_likely(scenario[None])).value
        return values

    def solve(
        self, given: ScenarioSet | None, sampler: Sampler | None, n: int, seed: Seed, how: Method
    ) -> Optimum:
        """On the given scenarios, on n from the sampler, or with neither on all there are."""
        outcomes = (
            self.draw_to_solve(sampler, n, seed, how) if sampler else given or self._support()
        )

        def on_these(found: Optimum) -> Optimum:
            notes = (*outcomes.notes, *found.notes)
            return replace(found, notes=notes, count=len(outcomes.weights), outcomes=outcomes)

        with relayed(wrap=on_these):
            return on_these(self.timed(_possible(outcomes), how))

    def _support(self) -> ScenarioSet:
        size = self.model.distribution.size
        if size is not None and _MOST_EXPENSIVE_SCENARIOS < size < 10**12 and self.expensive:
            raise InputError(
                f"There are {size:,} scenarios, too many to solve one by one: sample them, for "
                "example with sampler sobol and n = 1024."
            )
        return self.model.distribution.support()

    def draw(self, sampler: Sampler, n: int, seed: Seed, x: Array | None = None) -> ScenarioSet:
        """A sample of the model. A sampler that asks for costs gets them at x, or at a pilot's x."""
        if x is None:
            return sampler.sample(
                self._problem(AUTO, seed).first_cost_if_asked(), n, generator(seed)
            )
        return sampler.sample(self.integrand(x), n, generator(seed))

    def draw_to_solve(
        self, sampler: Sampler, n: int, seed: Seed, how: Method, any_weight: bool = False
    ) -> ScenarioSet:
        """Scenarios that are made for this objective, and need not suit any other.

        With `any_weight` they serve smaller weights on CVaR too, and so the mean and the tail alike.
        """
        if not sampler.searches_tails:
            return self.draw(sampler, n, seed)
        problem = self._problem(how, seed)
        if any_weight:
            # The costs' CVaR is reported even at the weight 0, so blocks may not share points.
            problem = replace(
                problem, tail=replace(how.risk, weight=1).focus(self.model.sign), risk=0.5
            )
        return sampler.sample_to_solve(problem, n, generator(seed))

    def _problem(self, how: Method, seed: Seed) -> Problem:
        distribution, sign, risk = self.model.distribution, self.model.sign, how.risk
        pilots, decisions = how.limits.share(_FOR_PILOTS), []

        def cost_after(sample: ScenarioSet, measure: RiskMeasure = risk) -> Integrand:
            untimed = replace(how, risk=measure, limits=Limits(tolerance=how.limits.tolerance))
            with watch():
                start = decisions[-1] if decisions else None
                decisions.append(self.optimum(sample, untimed, start).x)
            return self.integrand(decisions[-1])

        def first_cost(count: int) -> Integrand:
            # A tail of a scenario or two would give a decision that fits only those.
            level = min(risk.level, max(0.5, 1 - _LEAST_IN_TAIL / count))
            sample = Sobol().draw(distribution, count, generator(seed, 0))
            return cost_after(sample, replace(risk, level=level))

        first_size = 32 if self.expensive else 128
        tail = replace(risk, weight=1).focus(sign) if risk.weight else None
        return Problem(
            distribution,
            first_cost,
            cost_after,
            first_size,
            tail,
            risk.weight,
            lambda: pilots.expired,
        )


def _possible(outcomes: ScenarioSet) -> ScenarioSet:
    used = outcomes.weights > 0
    return outcomes if used.all() else ScenarioSet(outcomes.values[used], outcomes.weights[used])
