"""How much work the L-shaped method may do before it gives way to the extensive form.

Work is counted from sizes and pivots, in units of about a microsecond. A clock would be more
accurate, but then the same call could return another of several optima from one run to the next.
The factors are rough fits to the models of the benchmark `practice`.
"""

import math

import numpy as np

from ...models.stage import Kind, Stage
from ..batch.blocks import block_groups
from ..forms.program import Program
from ..forms.tree import fits
from ..tolerances import NEGLIGIBLE, ROUNDING

#: The Python around one iteration.
ITERATION = 2000
#: One pivot of the master problem, for each of its entries.
PIVOT = 0.003
# The extensive form's time for each entry grows by one unit with every so many entries.
_GROWTH = 20_000
# Testing a scenario against known bases, as a share of solving it.
_REUSED = 0.01
# For each random term: splitting the stage into blocks, and putting in one scenario's number.
_SPLIT, _TERM = 20, 0.01


class OverBudget(Exception):
    """The method is closing its gap so slowly that the extensive form should be quicker."""


def budget_for(program: Program, count: int) -> float:
    """The likely work of the extensive form of `count` scenarios, or 0 if cuts would take more."""
    if not fits(program, [1, count]):
        return math.inf
    first, second = program.stages
    entries, branched = _entries(first) + count * _entries(second), int(first.integer.sum())
    extensive = entries * (2 + min(entries / _GROWTH, count))
    extensive *= math.sqrt(1 + branched + count * int(second.integer.sum()))
    iterations = 10 + 2 * math.sqrt(len(second.linked)) + branched**2 / 4
    # Splitting a stage into its blocks takes time too, so it waits until cuts have a chance.
    least = iterations * ITERATION + len(second.random) * (_SPLIT + iterations * count * _TERM)
    if least > extensive or iterations * _pass(program.relaxed.stages[1], count) > extensive:
        return 0.0
    return extensive


def _entries(stage: Stage) -> int:
    """Those that HiGHS works on: it drops tiny ones, and random terms in one place add up to one."""
    fixed = np.append(stage.matrix.data, stage.link.data)
    random = stage.random[np.abs(stage.random["factor"]) > NEGLIGIBLE]
    width = stage.matrix.shape[1] + stage.link.shape[1] + 1
    places = (random["row"] * width + random["column"]) * len(Kind) + random["kind"]
    return int((np.abs(fixed) > NEGLIGIBLE).sum()) + len(stage.columns) + len(np.unique(places))


def _pass(stage: Stage, count: int) -> float:
    """One iteration over all scenarios."""
    return ITERATION + sum(
        group.work * (1 + count * len(group.rows) * (_REUSED if group.repeats else 1))
        for group in block_groups(stage)
    )


def enforce(budget: float, spent: float, gap: float) -> None:
    """Half the budget is free, and each digit to which the relative gap has closed earns a quarter."""
    digits = -math.log10(min(max(gap, ROUNDING), 1))
    if spent > budget * (2 + digits) / 4:
        raise OverBudget
