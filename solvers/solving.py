"""`solve`: choose the scenarios, then the method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..models.base import Model
from ..models.convex import ConvexModel
from ..models.export import checked_weights
from ..models.linear import LinearModel
from ..models.rule import RuleModel
from ..sampling.arrays import Array
from ..sampling.base import Sample, Sampler
from ..sampling.errors import InputError, listing, one_of
from ..sampling.integrand import BatchedFunction, Integrand
from ..sampling.pointsets.sobol import Sobol
from ..sampling.progress import watch
from ..sampling.results import BULK, Result, number, record
from ..sampling.seeds import Seed, child, generator, root
from .costs import Costs, is_dear, is_multistage
from .lshaped import solve_lshaped
from .nested import check_decomposable, solving_sampler, train
from .noise import StageNoise
from .risk import NEUTRAL, Risk
from .rules import STARTS, solve_rule
from .training import Trainer
from .tree import Outcomes, Tree, whole_tree

METHODS = ("auto", "extensive", "lshaped")
_FEW_SCENARIOS = 32
_SMALL_TREE = 4096
_MOST_DEAR_SCENARIOS = 100_000


@record
class Solution(Result):
    """The optimum of the problem on its scenarios, which is exact only if they are all there are."""

    objective: float
    x: Array
    names: tuple[str, ...]
    method: str
    scenarios: int
    exact: bool
    iterations: int
    notes: tuple[str, ...] = ()
    outcomes: Outcomes | None = field(default=None, metadata=BULK)

    def summary(self) -> str:
        over = f"all {self.scenarios:,}" if self.exact else f"{self.scenarios:,} sampled"
        shown = [
            f"{name} = {number(value)}" for name, value in zip(self.names, self.x, strict=True)
        ]
        return (
            f"Optimal value {number(self.objective, 10)} over {over} scenarios ({self.method}), "
            f"at {listing(shown, 20)}."
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"decision": self.names, "value": self.x})


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    solver: str | None = None
    risk: Risk = NEUTRAL

    def __post_init__(self) -> None:
        one_of("method", self.name, METHODS)
        if self.solver is not None and self.name == "lshaped":
            raise InputError("A cvxpy solver applies to the extensive form, not to lshaped.")

    @property
    def extensive(self) -> bool:
        return self.name == "extensive" or self.solver is not None


@dataclass(frozen=True, eq=False)
class Optimum:
    """In the minimising sense that all solvers work in."""

    value: float
    x: Array
    method: str
    iterations: int = 1
    notes: tuple[str, ...] = ()


def solve(
    model: Model,
    scenarios: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    sampler: str | Sampler | None = None,
    n: int | None = None,
    seed: Seed = None,
    method: str = "auto",
    solver: str | None = None,
    risk: float = 0.0,
    level: float = 0.95,
    **options: Any,
) -> Solution:
    """Solve on the given `scenarios`, on n from a `sampler`, or with neither on all there are.

    `method` is `auto`, `extensive` (through the cvxpy `solver`) or `lshaped`. `risk` is the weight
    of the CVaR at `level` in the objective. Beyond two stages, n is the sample of each stage.
    """
    how, seed = Method(method, solver, Risk(risk, level)), root(seed)
    sampled = sampler is not None or n is not None or bool(options)
    if scenarios is not None and sampled:
        raise InputError("Give either scenarios or a sampler, not both.")
    if scenarios is None and weights is not None:
        raise InputError("Weights need the scenarios that they belong to.")
    chosen = solving_sampler(sampler, options) if sampled else None
    size = chosen.checked_size(1024 if n is None else n) if chosen else 0
    outcomes, notes = None, ()
    if scenarios is not None:
        rows = model.checked_scenarios(scenarios)
        outcomes = Outcomes(rows, checked_weights(weights, len(rows)))
    if isinstance(model, LinearModel) and is_multistage(model):
        found, count = _solve_multistage(model, outcomes, chosen, size, seed, how)
    else:
        if chosen is not None:
            sample = draw(model, chosen, size, seed)
            outcomes, notes = Outcomes(sample.values, sample.weights), sample.notes
        outcomes = outcomes or _everything(model)
        found, count = optimum(model, outcomes, how), len(outcomes.weights)
    return Solution(
        objective=model.sign * found.value,
        x=found.x + 0.0,
        names=model.decision_names,
        method=found.method,
        scenarios=count,
        exact=scenarios is None and not sampled,
        iterations=found.iterations,
        notes=(*notes, *found.notes),
        outcomes=outcomes,
    )


def _everything(model: Model) -> Outcomes:
    size = model.distribution.size
    if size is not None and _MOST_DEAR_SCENARIOS < size < 10**12 and is_dear(model):
        raise InputError(
            f"There are {size:,} scenarios, too many to solve one by one: sample them, for "
            "example with sampler sobol and n = 1024."
        )
    return Outcomes(*model.distribution.enumerate())


def draw(model: Model, sampler: Sampler, n: int, seed: Seed, x: Array | None = None) -> Sample:
    """Scenarios to solve on. A sampler that asks for costs gets them at x, or at a pilot solution."""

    @cache
    def cost() -> BatchedFunction:
        if x is not None:
            return Costs(model).at(x)
        pilot = Sobol().draw(model.distribution, 32 if is_dear(model) else 128, generator(seed, 0))
        with watch():
            return Costs(model).at(
                optimum(model, Outcomes(pilot.values, pilot.weights), Method()).x
            )

    return sampler.sample(
        Integrand(lambda rows: cost()(rows), model.distribution), n, generator(seed)
    )


def optimum(model: Model, outcomes: Outcomes, how: Method, start: Array | None = None) -> Optimum:
    """Solve a model of two stages, or a decision rule, on weighted scenarios."""
    if not (outcomes.weights > 0).all():
        used = outcomes.weights > 0
        outcomes = Outcomes(outcomes.values[used], outcomes.weights[used])
    if isinstance(model, RuleModel):
        if how.name != "auto" or how.solver is not None:
            raise InputError(
                f"{model.name} is simulated, not a linear program: use the method auto."
            )
        note = f"This is the best of {STARTS} local searches; a better decision may exist."
        return Optimum(*solve_rule(model, outcomes, how.risk), "multistart", notes=(note,))
    if isinstance(model, ConvexModel):
        if how.name == "lshaped":
            raise InputError(f"{model.name} is not linear: use the method extensive.")
        from .extensive import solve_convex

        return Optimum(*solve_convex(model, outcomes.merged(), how.solver, how.risk), "extensive")
    assert isinstance(model, LinearModel)
    few = len(outcomes.weights) <= _FEW_SCENARIOS and len(model.stages[1].rows) >= _FEW_SCENARIOS
    if how.extensive or (how.name == "auto" and (model.has_integers or few)):
        from .extensive import solve_tree

        return Optimum(
            *solve_tree(model, Tree.fan(outcomes.merged()), how.solver, how.risk)[:2], "extensive"
        )
    check_decomposable(model)
    found = solve_lshaped(model, outcomes, how.risk, start)
    return Optimum(found.value, found.x, "lshaped", found.iterations)


def _solve_multistage(
    model: LinearModel,
    given: Outcomes | None,
    sampler: Sampler | None,
    n: int,
    seed: Seed,
    how: Method,
) -> tuple[Optimum, int]:
    from .extensive import solve_tree

    if how.risk.weight:
        raise InputError("The mean-CVaR objective is for models of two stages.")
    if how.name == "lshaped":
        check_decomposable(model)
    if not model.stagewise_independent:
        tree, notes = whole_tree(model), ()
        if sampler is not None:
            sample = draw(model, sampler, n, seed, solve_tree(model, tree)[1])
            given = Outcomes(sample.values, sample.weights)
        if given is not None:
            tree = Tree.of_paths(model, given.merged())
            notes = ("A sampled tree has fewer branches, so its decisions can see too far ahead.",)
        return Optimum(*solve_tree(model, tree, how.solver)[:2], "extensive", notes=notes), len(
            tree.weights
        )

    if sampler is None:
        noise = StageNoise.of(model)
        trainer = Trainer(
            model, [s.everything() if given is None else s.within(given) for s in noise], seed=0
        )
    else:
        trainer = Trainer(model, None, sampler, n, resample=False, seed=child(seed, 1))
        trainer.draw_fixed()
    stages: Sequence[Outcomes] = [trainer.fixed[t] for t in range(1, len(model.stages))]
    count = math.prod(len(outcomes.weights) for outcomes in stages)
    if how.extensive or (how.name == "auto" and (model.has_integers or count <= _SMALL_TREE)):
        found = solve_tree(model, Tree.product(model, stages), how.solver)
        return Optimum(*found[:2], "extensive", notes=tuple(trainer.notes)), count
    training = train(trainer)
    note = f"The value is the bound of SDDP when it stopped ({training.stopped})."
    notes = tuple(trainer.notes) + (note,) * (training.stopped != "the bounds met")
    return Optimum(
        model.sign * training.objective, training.x, "sddp", training.iterations, notes
    ), count
