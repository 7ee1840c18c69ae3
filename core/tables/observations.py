"""What reading a table gives."""

from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` has a column for each of `names`. The notes say what was left out and why."""

    names: tuple[str, ...]
    rows: Array
    probabilities: Array | None = None
    notes: tuple[str, ...] = ()
