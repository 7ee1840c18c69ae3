"""Planning for one scenario as if it were certain: with foresight, or afresh at every stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Derived, Kind, Stage
from ..batch.evaluator import StageEvaluator
from ..forms.program import Program


def with_foresight(program: Program, scenarios: Array) -> Array:
    """Each scenario's least total cost, scaled."""
    whole = _merged(program.stages, len(program.model.names))
    return StageEvaluator(whole).values(np.empty(0), scenarios)


def replanned(program: Program, x: Array, forecast: Callable[[int], Array]) -> Array:
    """Each scenario's scaled cost, if each stage t after x takes `forecast(t)` for certain."""
    first, count = program.stages[0], len(program.model.names)
    decided, total = np.tile(x, (len(forecast(0)), 1)), first.cost @ x + first.constant
    for t, stage in enumerate(program.stages[1:], 1):
        rest, ahead = _merged(program.stages[t:], count), forecast(t)
        # Paths that agree so far are solved once, so that no tie is broken by what comes later.
        keys = np.hstack([decided[:, rest.linked], ahead[:, rest.variables(count)]])
        _, kept, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        plans = StageEvaluator(rest, per_row=True).evaluate(
            decided[kept], ahead[kept], solutions=True
        )
        now = plans.solutions[kinds.ravel(), : len(stage.columns)]
        decided, total = np.hstack([decided, now]), total + stage_costs(stage, now, ahead)
    return total


def stage_costs(stage: Stage, decisions: Array, scenarios: Array) -> Array:
    data = stage.data(scenarios)
    prices = stage.cost + stage.shift(Kind.COST, data)
    return (
        (prices * decisions).sum(axis=1) + stage.constant + stage.shift(Kind.CONSTANT, data)[:, 0]
    )


@dataclass(frozen=True, eq=False)
class _SideBySide:
    """Several stages' derived coefficients, each with how many of them are used."""

    parts: tuple[tuple[Derived, int], ...]

    @property
    def variables(self) -> Array:
        return np.unique(np.concatenate([part.variables for part, _ in self.parts]))

    def __call__(self, scenarios: Array) -> Array:
        return np.hstack([part(scenarios)[:, :width] for part, width in self.parts])


def _merged(stages: Sequence[Stage], count: int) -> Stage:
    """These last stages as one, in a model of `count` random variables."""
    start = stages[0].link.shape[1]
    end = start + sum(len(stage.columns) for stage in stages)
    blocks, entries, derived, row, column = [], [], [], 0, 0
    for stage in stages:
        block = sparse.csr_array(sparse.hstack([stage.link, stage.matrix], format="csr"))
        block.resize((len(stage.rows), end))
        blocks.append(block)
        random = stage.random.copy()
        kind, own = random["kind"], random["variable"] >= count
        random["row"] += row * np.isin(kind, (Kind.RHS, Kind.MATRIX, Kind.LINK))
        random["column"] += column * np.isin(kind, (Kind.LOWER, Kind.UPPER, Kind.COST, Kind.MATRIX))
        inside = (kind == Kind.LINK) & (random["column"] >= start)
        kind[inside], random["column"][inside] = Kind.MATRIX, random["column"][inside] - start
        if stage.derived is not None and own.any():
            width = int(random["variable"].max()) + 1 - count
            random["variable"][own] += sum(used for _, used in derived)
            derived.append((stage.derived, width))
        entries.append(random)
        row, column = row + len(stage.rows), column + len(stage.columns)
    matrix = sparse.csr_array(sparse.vstack(blocks))
    vectors = {
        name: np.concatenate([getattr(stage, name) for stage in stages])
        for name in ("cost", "row_lower", "row_upper", "lower", "upper", "integer")
    }
    return replace(
        stages[0],
        columns=("",) * column,
        rows=("",) * row,
        matrix=matrix[:, start:],
        link=matrix[:, :start],
        random=np.concatenate(entries),
        constant=sum(stage.constant for stage in stages),
        derived=_SideBySide(tuple(derived)) if derived else None,
        **vectors,
    )
