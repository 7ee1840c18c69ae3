"""What a reader of tables is asked for, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..arrays import Array

#: For each Parameter a heading, a range such as "h1..h24", a list of headings, or `None` for none.
Choice = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Request:
    """The variables to find in a table, and what the user has said about it."""

    names: Sequence[str]
    #: The stage in which each variable becomes known.
    stages: Sequence[int] | None = None
    columns: Mapping[str, Choice] = field(default_factory=dict)
    decimal: str | None = None
    #: Whether a program lists the scenarios. Then every variable needs values, columns may go by
    #: their order alone, and a scenario with a row of its own is never left out.
    listed: bool = False
    #: One for each scenario, or for each row of the table. Empty if weights are of no use.
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` has a column for each of `names`. The notes say what was left out and why."""

    names: tuple[str, ...]
    rows: Array
    #: They sum to 1, unless they were given for listed scenarios.
    probabilities: Array | None = None
    notes: tuple[str, ...] = ()
    file: str = "the data"
    #: One sentence on how the table was read. The notes have it too, unless headings left no doubt.
    reading: str = ""
    #: The headings of the columns of numbers that were not used.
    unused: tuple[str, ...] = ()
    #: Where a scenario spans several days or years: one from each of them, for fitting a model.
    overlapping: "Observations | None" = None
