"""A user's function as a batched one, whether it takes all scenarios at once or one at a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core import tasks
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.progress import Cancelled, checkpoint

Performance = Callable[[Array, Array], Any]

_TASKS = 32
_FLAG = "If it takes one scenario at a time, pass vectorised=False."


@dataclass(frozen=True, eq=False)
class Batched:
    """Calls a function of all scenarios, and notices one that was written for a single one."""

    function: Performance

    def __call__(self, x: Array, scenarios: Array) -> Array:
        count = len(scenarios)
        # In a square array, a function that mistakes rows for variables returns the right shape.
        # Any other is copied too, since the function may use its arguments as working space.
        square = count == scenarios.shape[1]
        rows = np.vstack([scenarios, scenarios[:1]]) if square else scenarios.copy("K")
        try:
            values = self.function(x.copy(), rows)
        except (TypeError, ValueError, IndexError) as error:
            if self._takes_only_one(x, scenarios[0]):
                said = str(error).rstrip(".")
                raise InputError(
                    f"The function fails on many scenarios ({said}). {_FLAG}"
                ) from error
            raise
        if np.shape(values) not in ((len(rows),), (len(rows), 1)):
            raise InputError(
                f"The function must return one value for each of the {len(rows)} rows it is given, "
                f"but it returned shape {np.shape(values)}. {_FLAG}"
            )
        return np.asarray(values, dtype=float).ravel()[:count]

    def _takes_only_one(self, x: Array, scenario: Array) -> bool:
        def gives(argument: Array, shape: tuple[int, ...]) -> bool:
            try:
                return np.shape(np.squeeze(self.function(x, argument))) == shape
            except Cancelled:
                raise
            except Exception:
                return False

        copies = len(scenario) + 2
        return gives(scenario, ()) and not gives(np.tile(scenario, (copies, 1)), (copies,))


@dataclass(eq=False)
class OneByOne:
    """Calls a function of one scenario for each, on the workers once that pays."""

    function: Performance
    seconds: float = 0.0

    def __call__(self, x: Array, scenarios: Array) -> Array:
        parts = np.array_split(scenarios, min(_TASKS, 1 + len(scenarios) // 4))
        start, calls = time.monotonic(), [partial(_each, self.function, x, rows) for rows in parts]
        values = tasks.run(calls, f"Simulating {len(scenarios):,} scenarios", self.seconds)
        self.seconds += time.monotonic() - start
        return np.concatenate(values)


def _each(function: Performance, x: Array, scenarios: Array) -> Array:
    values = np.empty(len(scenarios))
    for row, scenario in enumerate(scenarios):
        checkpoint()
        # Copies, since a simulator may well use its arguments as working space.
        value = function(x.copy(), scenario.copy())
        if value is None or np.size(value) != 1:
            raise InputError(
                f"The function must return one number for a scenario, not {value!r:.60}."
            )
        values[row] = np.ravel(value)[0]
    return values
