"""Which method solves a linear program of two stages, and what stands in if it fails or stops."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import Infeasible, Unbounded, Unsolvable
from ...core.progress import polled, relayed
from ...models.stage import Kind
from ...sampling.distributions.scenarios import ScenarioSet
from ..execution.limits import GRACE, Limits, OutOfTime
from ..forms import highs
from ..forms.extensive import solve_tree
from ..forms.mixed_integer import has_big_m
from ..forms.optimality import Answer, announce
from ..forms.program import Program
from ..forms.tree import Tree, deterministic_equivalent, entry_count, fits
from ..lshaped import integer
from ..lshaped.loop import solve_lshaped, solve_relaxation, thinned
from .base import Method

EXTENSIVE, LSHAPED, INTEGER = "extensive", "lshaped", "integer lshaped"
_FEW_SCENARIOS = 32
# Our own search has no cutting planes or heuristics for a first stage that is hard in itself.
_MOST_INTEGERS = 40
_MOST_NODES = 4000
_SMALL_ENTRIES = 1500
_PLANNING_SCENARIOS = 4


def chosen_method(program: Program, count: int, how: Method) -> str:
    if how.extensive:
        return EXTENSIVE
    first, second = program.stages
    small = entry_count(program, [1, count]) <= _SMALL_ENTRIES
    if not program.has_integers:
        few = small or count <= _FEW_SCENARIOS <= len(second.rows)
        return EXTENSIVE if few and how.name == "auto" else LSHAPED
    if not integer.applies(program, how.risk):
        return EXTENSIVE
    if how.name == "lshaped" or not fits(program, [1, count]):
        return INTEGER
    hard = first.integer.sum() > _MOST_INTEGERS or has_big_m(second.link, first.integer)
    return EXTENSIVE if small or hard else INTEGER


def solve_by(
    method: str, program: Program, outcomes: ScenarioSet, how: Method, start: Array | None
) -> tuple[Answer, str]:
    """The answer, whose solution is the first stage's, and the method that gave it in the end."""
    early = Answer(math.inf, -math.inf, np.full(len(program.stages[0].cost), np.nan), "stopped")
    if math.isfinite(how.limits.deadline) and method != LSHAPED:
        early = _early(program, outcomes, how) or early
        announce(early, "A first decision")

    def merged(found: Answer) -> Answer:
        better = found if found.value < early.value or math.isinf(early.value) else early
        if np.isnan(better.solution).any():
            better = early
        bound = min(max(found.bound, early.bound), better.value)
        return replace(found, value=better.value, bound=bound, solution=better.solution)

    with relayed(wrap=merged):
        try:
            found, method = _run(method, program, outcomes, how, start)
        except OutOfTime:
            found = early
    if found.doubt != "stopped":
        return found, method
    early = replace(early, bound=max(early.bound, _jensen_bound(program, outcomes)))
    return merged(found), method


def _run(
    method: str, program: Program, outcomes: ScenarioSet, how: Method, start: Array | None
) -> tuple[Answer, str]:
    if method != EXTENSIVE:
        replaceable = fits(program, [1, len(outcomes.weights)])
        try:
            if method == LSHAPED:
                found = solve_lshaped(program, outcomes, how.risk, start, how.limits)
            else:
                nodes = _MOST_NODES if replaceable and how.name == "auto" else math.inf
                found = integer.solve_integer(program, outcomes, how.risk, how.limits, nodes)
            if found.doubt != "inaccurate" or not replaceable:
                return found, method
        except Unsolvable as error:
            # A relaxation that is unbounded says nothing of the whole numbers.
            final = Infeasible if method == INTEGER else Infeasible | Unbounded
            if isinstance(error, final) or not replaceable:
                raise

    with relayed(wrap=lambda so_far: replace(so_far, solution=so_far.x)):
        tree = solve_tree(
            program, Tree.fan(outcomes.merged()), how.solver, how.risk, None, how.limits
        )
    return Answer(tree.value, tree.bound, tree.x, tree.doubt), EXTENSIVE


def _early(program: Program, outcomes: ScenarioSet, how: Method) -> Answer | None:
    """A decision, a cost that it reaches and a bound, for methods that may have none in time."""

    limits, value = how.limits, math.inf
    if not program.has_integers:
        with suppress(Unsolvable):
            rough = replace(limits.share(0.3), tolerance=1e-3)
            found = solve_relaxation(program, outcomes, how.risk, rough)[1]
            return replace(found, doubt="stopped")
        return None
    planning = Limits.from_now(max(0.1 * limits.remaining, GRACE / 2), 0.01)
    few = Tree.fan(thinned(outcomes, _PLANNING_SCENARIOS).merged())
    try:
        with relayed():
            x = solve_tree(program, few, limits=planning, here=True).x
    except (Unsolvable, OutOfTime):
        return None
    if np.isnan(x).any():
        return None
    bound = _jensen_bound(program, outcomes)
    if math.isinf(bound):
        with suppress(Unsolvable):
            rough = replace(limits.share(0.2), tolerance=1e-3)
            bound = solve_relaxation(program, outcomes, how.risk, rough)[1].bound
    with suppress(Unsolvable, OutOfTime), polled(lambda: limits.enforce(patient=True)):
        value = integer.reachable(program, outcomes.merged(), x, how.risk)
    return Answer(value, min(bound, value), x, "stopped")


def _jensen_bound(program: Program, outcomes: ScenarioSet) -> float:
    """Where the relaxation's cost is convex in the scenario, the mean scenario's optimum is a bound."""
    second = program.stages[1]
    if second.derived is not None or len(second.entries(Kind.COST, Kind.MATRIX)):
        return -math.inf
    mean = ScenarioSet(outcomes.mean.values, outcomes.weights.sum(keepdims=True))
    whole = deterministic_equivalent(program, Tree.fan(mean)).whole
    try:
        return highs.optimum(replace(whole, integer=np.zeros_like(whole.integer)))[0]
    except Unsolvable:
        return -math.inf
