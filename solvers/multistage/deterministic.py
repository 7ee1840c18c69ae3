"""Deterministic problems over several stages: wait-and-see values, and a rolling-horizon policy.

Both merge the remaining stages into one linear program, which is solved for a batch of scenarios.
See Birge and Louveaux, Introduction to Stochastic Programming, on the value of information.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.stage import Derived, Kind, Stage
from ..batch.evaluator import StageEvaluator, stage_costs
from ..forms.program import Program


def wait_and_see_costs(program: Program, scenarios: Array) -> Array:
    """Each scenario's least total cost if it is known from the start, in the program's units."""
    whole = _merged(program.stages, len(program.model.names))
    return StageEvaluator(whole).values(np.empty(0), scenarios)


def rolling_horizon_costs(
    program: Program, x: Array, forecast: Callable[[int], Array], *, quick: bool = False
) -> Array:
    """Each scenario's cost if, after x, each stage t optimises against `forecast(t)`.

    A forecast has the shape (scenarios, variables). x and the costs are in the program's units.
    With `quick`, each stage follows the first plan in whole numbers that it finds.
    """
    first, count = program.stages[0], len(program.model.names)
    decided, total = np.tile(x, (len(forecast(0)), 1)), first.cost @ x + first.constant
    for t, stage in enumerate(program.stages[1:], 1):
        rest, ahead = _merged(program.stages[t:], count), forecast(t)
        # Paths with the same history are solved once, so that they get the same decision in a tie.
        keys = np.hstack([decided[:, rest.linked], ahead[:, rest.variables(count)]])
        _, kept, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        evaluator = StageEvaluator(rest, per_row=True, first_feasible=quick)
        plans = evaluator.evaluate(decided[kept], ahead[kept], solutions=True)
        now = plans.solutions[which.ravel(), : len(stage.columns)]
        decided, total = np.hstack([decided, now]), total + stage_costs(stage, now, ahead)
    return total


@dataclass(frozen=True, eq=False)
class _Concatenated:
    """Several stages' derived coefficients, each with the number of its columns that are used."""

    parts: tuple[tuple[Derived, int], ...]

    @property
    def variables(self) -> Array:
        return np.unique(np.concatenate([part.variables for part, _ in self.parts]))

    def __call__(self, scenarios: Array) -> Array:
        return np.hstack([part(scenarios)[:, :width] for part, width in self.parts])


def _merged(stages: Sequence[Stage], count: int) -> Stage:
    """The last stages of a model as one stage. `count` is the number of random variables."""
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
        derived=_Concatenated(tuple(derived)) if derived else None,
        **vectors,
    )
