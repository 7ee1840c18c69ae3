"""The stoch file, read as written. `assemble` turns it into distributions."""

import difflib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy import stats

from ....core.errors import InputError
from ....sampling.distributions.marginals import Discrete, Lognormal, Marginal, Normal, from_scipy
from .core import Core
from .lines import Line, parse
from .periods import Periods

_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_BOUND_TYPES = ("UP", "LO", "FX")
_RHS_NAME = re.compile(r"(RHS|RIGHT)[\W_]*(V|VEC|SET|SIDE|HAND)?\d*|B", re.IGNORECASE)

# For each family: what its two numbers are, when they are valid, and the distribution.
_FAMILIES: dict[
    str, tuple[str, Callable[[float, float], bool], Callable[[float, float], Marginal]]
] = {
    "UNIFORM": (
        "the lower and upper end",
        lambda a, b: a <= b,
        lambda a, b: from_scipy(stats.uniform(a, b - a)) if a < b else Discrete([a]),
    ),
    "NORMAL": (
        "the mean and the variance",
        lambda _, b: b >= 0,
        lambda a, b: Normal(a, math.sqrt(b)),
    ),
    "LOGNORM": (
        "the mean and the variance of the logarithm",
        lambda a, b: b >= 0 and a + 20 * math.sqrt(b) < 700,
        lambda a, b: Lognormal(a, math.sqrt(b)),
    ),
    "GAMMA": (
        "the scale and the shape",
        lambda a, b: min(a, b) > 0,
        lambda a, b: from_scipy(stats.gamma(b, scale=a)),
    ),
    "BETA": (
        "the two shapes",
        lambda a, b: min(a, b) > 0,
        lambda a, b: from_scipy(stats.beta(a, b)),
    ),
}


class Target(NamedTuple):
    """A number in the core: a right-hand side (no column), a bound (no row), or a coefficient."""

    column: str
    row: str
    bound: str = ""

    @property
    def name(self) -> str:
        return ":".join(filter(None, self))


@dataclass
class Outcome:
    """Final values, with ADD and MULTIPLY applied. Targets left out are the `parent` outcome's."""

    probability: float
    values: dict[Target, float] = field(default_factory=dict)
    parent: int | None = None
    #: The period from which a scenario differs from its parent.
    period: int = 0


@dataclass
class Stoch:
    """`tables` holds the discrete variables, blocks and scenarios, by kind and name."""

    tables: dict[tuple[str, str], list[Outcome]] = field(default_factory=dict)
    continuous: dict[Target, tuple[Marginal, str]] = field(default_factory=dict)
    owners: dict[Target, tuple[str, str]] = field(default_factory=dict)
    #: The period that the lines of a variable or a block name, by kind and name.
    periods: dict[tuple[str, str], int] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)


def core_value(core: Core, target: Target) -> float:
    if target.bound:
        return core.bounds(target.column)[target.bound == "UP"]
    if target.column:
        return core.columns[target.column].get(target.row, 0.0)
    return core.rhs.get(target.row, 0.0)


def read_stoch(file: str, text: str, core: Core, periods: Periods) -> Stoch:
    def is_name(word: str) -> bool:
        return core.has(word) or word in core.set_names.values()

    return parse(file, text, _SECTIONS, lambda lines: _Reader(core, periods).read(lines), is_name)


class _Reader:
    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.periods, self.stoch = core, periods, Stoch()
        self.section = self.family = self.mode = ""
        self.open_table: tuple[str, str] | None = None
        self.scenarios: dict[str, int] = {}
        self.rhs_name = core.set_names.get("RHS", "").upper()

    def read(self, lines: Iterator[Line]) -> Stoch:
        for line in lines:
            if line.is_header:
                self._header(line)
            elif self.section == "INDEP":
                self._independent(line)
            elif self.section not in ("BLOCKS", "SCENARIOS"):
                raise line.error("expected the section INDEP, BLOCKS or SCENARIOS")
            elif line.keyword == "BL" and self.section == "BLOCKS" and not self._is_entry(line):
                self._block(line)
            elif line.keyword == "SC" and self.section == "SCENARIOS" and not self._is_entry(line):
                self._scenario(line)
            else:
                self._values(line)
        if self.section != "ENDATA":
            self.stoch.notes["end"] = "The stoch file has no ENDATA: check that it is complete."
        return self.stoch

    def _header(self, line: Line) -> None:
        self.section, self.open_table = line.keyword, None
        if self.section in ("STOCH", "NAME", "ENDATA"):
            return
        words = [word.upper() for word in line.fields[1:]]
        self.mode = words.pop() if words and words[-1] in _MODES else "REPLACE"
        self.family = " ".join(words).replace("LOGNORMAL", "LOGNORM") or "DISCRETE"
        if self.family != "DISCRETE" and (self.section != "INDEP" or self.family not in _FAMILIES):
            raise line.error(f"the section {self.section} {self.family[:30]} is not supported")
        if self.family in ("GAMMA", "LOGNORM"):
            meaning = _FAMILIES[self.family][0]
            self.stoch.notes[self.family] = (
                f"The two numbers of {self.family} are read as {meaning}."
            )

    def _is_entry(self, line: Line) -> bool:
        return (
            line.fields[0] in self.core.columns
            and line.fields[1:2] != []
            and line.fields[1] in self.core.senses
        )

    def _is_bound(self, line: Line) -> bool:
        return line.keyword in _BOUND_TYPES and not self._is_entry(line) and len(line.fields) > 3

    def _target(self, line: Line, row: str = "") -> Target:
        if not row:
            return Target(self.core.column(line, line.fields[2]), "", line.keyword)
        name = line.fields[0]
        if name in self.core.columns:
            if row not in self.core.senses and row == self.core.set_names.get("BOUNDS"):
                return Target(name, "", self._bound_in_core(line, name))
            return Target(name, self.core.row(line, row))
        if name.upper() != self.rhs_name:
            self._check_rhs_name(line, name)
        return Target("", self.core.row(line, row))

    def _bound_in_core(self, line: Line, column: str) -> str:
        """A line of column, bound set and value names no type, so the core's bound is meant."""
        lower, upper = self.core.lower.get(column, -math.inf), self.core.upper.get(column, math.inf)
        if lower == upper:
            return "FX"
        if math.isfinite(upper) and lower in (0, -math.inf):
            return "UP"
        if math.isfinite(lower) and math.isinf(upper):
            return "LO"
        raise line.error(
            f"the core file does not show which bound of {column} is meant: write the line as UP "
            "or LO, the bound set, the column and the number"
        )

    def _check_rhs_name(self, line: Line, name: str) -> None:
        """What is no column passes as the right-hand side only under a name that says so."""
        if name.upper() == self.core.set_names.get("RANGES", "").upper():
            raise line.error("random RANGES are not supported")
        if name.upper() in ("RHS", "RIGHT"):
            return
        columns = {column.upper(): column for column in self.core.columns}
        near = difflib.get_close_matches(name.upper(), columns, 1)
        if not self.rhs_name and _RHS_NAME.fullmatch(name) and name.upper() not in columns:
            self.rhs_name = name.upper()
            return
        hint = f" (is {columns[near[0]]} meant?)" if near else ""
        raise line.error(
            f"'{name[:30]}' is neither a column nor the right-hand side "
            f"{self.rhs_name or 'RHS'}{hint}"
        )

    def _claim(self, line: Line, target: Target, owner: tuple[str, str]) -> float:
        """Check that the target has one distribution, and return its value in the core."""
        if self.stoch.owners.setdefault(target, owner) != owner or target in self.stoch.continuous:
            raise line.error(f"{target.name} already has a distribution")
        base = core_value(self.core, target)
        if self.mode != "REPLACE" and math.isinf(base):
            raise line.error(f"{self.mode} needs a finite value in the core file")
        return base

    def _final(self, line: Line, target: Target, owner: tuple[str, str], value: float) -> float:
        base = self._claim(line, target, owner)
        return {"REPLACE": value, "ADD": base + value, "MULTIPLY": base * value}[self.mode]

    def _probability(self, line: Line, text: str) -> float:
        if not 0 <= (probability := line.value(text)) <= 1.02:
            raise line.error("a probability must lie between 0 and 1")
        return probability

    def _independent(self, line: Line) -> None:
        at = 3 if self._is_bound(line) else 2
        line.expect("a column, a row, a number, perhaps a period, and a number", at + 2, at + 3)
        target = self._target(line, "" if at == 3 else line.fields[1])
        owner, first = ("variable", target.name), line.value(line.fields[at])
        if len(line.fields) == at + 3:
            self._period(line, owner)
        if self.family == "DISCRETE":
            values = {target: self._final(line, target, owner, first)}
            outcome = Outcome(self._probability(line, line.fields[-1]), values)
            self.stoch.tables.setdefault(owner, []).append(outcome)
            return
        meaning, valid, build = _FAMILIES[self.family]
        second = line.value(line.fields[-1])
        self._claim(line, target, ("continuous", target.name))
        try:
            marginal = build(first, second) if valid(first, second) else None
        except InputError:
            marginal = None
        if marginal is None:
            raise line.error(f"{self.family} takes {meaning}, which these cannot be")
        self.stoch.continuous[target] = (marginal, self.mode)

    def _period(self, line: Line, owner: tuple[str, str]) -> None:
        """With two periods the field can say nothing new, and published files fill it freely."""
        if len(self.periods.names) == 2:
            return
        name = line.fields[-2]
        period = self.periods.names.get(name.upper())
        if period is None:
            cause = f"the time file has no period '{name[:30]}', so that of the first use counts"
            self.stoch.notes.setdefault("period", str(line.error(cause)))
        elif self.stoch.periods.setdefault(owner, period) != period:
            raise line.error(f"the {' '.join(owner)} was already given another period")

    def _block(self, line: Line) -> None:
        line.expect("BL, a name, a period and a probability", 3, 4)
        self.open_table = ("block", line.fields[1])
        if len(line.fields) == 4:
            self._period(line, self.open_table)
        outcomes = self.stoch.tables.setdefault(self.open_table, [])
        outcomes.append(
            Outcome(self._probability(line, line.fields[-1]), parent=0 if outcomes else None)
        )

    def _scenario(self, line: Line) -> None:
        line.expect("SC, a name, its parent, a probability and a period", 4, 5, 6)
        if len(line.fields) == 6:
            # SCIP allows a lower bound on the scenario's cost here. It changes no optimum.
            line.value(line.fields.pop(), may_be_infinite=True)
        name, parent = line.fields[1], line.fields[2].strip("'\"")
        if name in self.scenarios:
            raise line.error("the scenario is defined twice")
        if parent not in self.scenarios and parent.upper() != "ROOT":
            raise line.error(f"the parent '{parent[:30]}' is neither ROOT nor an earlier scenario")
        two_stages = len(self.periods.names) == 2
        period = 1 if two_stages else self.periods.index(line, line.fields[-1])
        outcome = Outcome(
            self._probability(line, line.fields[3]), {}, self.scenarios.get(parent), period
        )
        self.scenarios[name], self.open_table = len(self.scenarios), ("scenarios", "scenario")
        self.stoch.tables.setdefault(self.open_table, []).append(outcome)

    def _values(self, line: Line) -> None:
        if self.open_table is None:
            raise line.error(f"expected a {'BL' if self.section == 'BLOCKS' else 'SC'} line first")
        if self._is_bound(line):
            line.expect("a bound type, a set name, a column and a number", 4)
            pairs = [("", line.value(line.fields[3]))]
        else:
            pairs = line.pairs(1)
        for row, value in pairs:
            target = self._target(line, row)
            final = self._final(line, target, self.open_table, value)
            self.stoch.tables[self.open_table][-1].values[target] = final
