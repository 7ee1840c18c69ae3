"""The core file: one linear program in MPS format."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....core.errors import InputError
from .lines import Line, parse

_SECTIONS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI", "SC")
_WITHOUT_VALUE = ("FR", "MI", "PL", "BV")
# MPS had no place for the sense, so writers put it in a comment: PuLP's is `*SENSE:Maximize`.
_SENSE_COMMENT = re.compile(
    r"^[ \t]*\*[* \t]*(?:(?:obj(?:ective)?|optimi[sz]ation)[ _]?)?(?:sense?|direction)[ \t:=]+"
    r"(max|min)(?:imi[sz](?:e|ation)|imum)?\b"
    r"|^[ \t]*\*[* \t]*(max|min)(?:imi[sz](?:e|ation))?(?: problem)?[ \t.*]*$",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass
class Core:
    """Everything by name, in the file's order. Rows of type N other than the objective are free."""

    name: str = ""
    #: None until the file states a sense.
    maximise: bool | None = None
    objective: str = ""
    senses: dict[str, str] = field(default_factory=dict)
    columns: dict[str, dict[str, float]] = field(default_factory=dict)
    rhs: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    integer: set[str] = field(default_factory=set)
    semicontinuous: set[str] = field(default_factory=set)
    set_names: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def bounds(self, column: str) -> tuple[float, float]:
        return self.lower.get(column, 0.0), self.upper.get(column, math.inf)

    def row_offsets(self, row: str) -> tuple[float, float]:
        """How far below and above its right-hand side a row may lie."""
        sense, width = self.senses[row], self.ranges.get(row)
        if sense == "E":
            return min(width or 0, 0), max(width or 0, 0)
        reach = math.inf if width is None else abs(width)
        return (-reach, 0) if sense == "L" else (0, reach)

    def has(self, name: str) -> bool:
        return name in self.senses or name in self.columns

    def row(self, line: Line, name: str) -> str:
        if name not in self.senses:
            raise line.error(f"the core file has no row '{name[:30]}'")
        return name

    def column(self, line: Line, name: str) -> str:
        if name not in self.columns:
            raise line.error(f"the core file has no column '{name[:30]}'")
        return name


def read_core(file: str, text: str) -> Core:
    core = parse(file, text, _SECTIONS, _read, _dollar_names(text).__contains__)
    if core.senses.get(core.objective) != "N" or not core.columns:
        raise InputError(f"{file} needs an objective row of type N, and at least one column.")
    _sense_from_comment(core, file, text)
    return core


def _dollar_names(text: str) -> set[str]:
    """The rows, columns and sets whose names start with a dollar, and so open no comment."""
    if "$" not in text:
        return set()
    rows = re.findall(r"^[ \t]*[NLGE][ \t]+(\$\S+)", text, re.IGNORECASE | re.MULTILINE)
    entries = re.findall(r"^[ \t]*(\$\S+)[ \t]+\S+[ \t]+[-+.]*\d", text, re.MULTILINE)
    return {*rows, *entries}


def _sense_from_comment(core: Core, file: str, text: str) -> None:
    """Only the comments above ROWS count, and OBJSENSE overrules them."""
    head = re.split(r"^[ \t]*ROWS\b", text, maxsplit=1, flags=re.IGNORECASE | re.MULTILINE)[0]
    if not (comment := _SENSE_COMMENT.search(head)):
        return
    maximise, shown = (comment[1] or comment[2]).upper() == "MAX", comment[0].strip()[:40]
    if core.maximise is None and maximise:
        core.maximise = True
        core.notes["sense"] = f"{file} is maximised, as its comment '{shown}' says."
    elif bool(core.maximise) != maximise:
        core.notes["sense"] = f"In {file}, OBJSENSE overrules the comment '{shown}'."


def _read(lines: Iterator[Line]) -> Core:
    core, section, marked, line = Core(), "", False, None
    for line in lines:
        if line.is_header:
            section = line.keyword
            if section == "NAME":
                core.name = " ".join(line.fields[1:2])
            elif section.startswith("OBJ") and len(line.fields) > 1:
                _objective(core, section, line)
        elif section.startswith("OBJ"):
            _objective(core, section, line)
        elif section == "ROWS":
            _row(core, line)
        elif section == "COLUMNS":
            words = [text.strip("'\"").upper() for text in line.fields[1:]]
            if words[:1] == ["MARKER"] and "MARKER" not in core.senses:
                if words[1:] not in (["INTORG"], ["INTEND"]):
                    raise line.error("only the markers INTORG and INTEND are supported")
                marked = words[1] == "INTORG"
            else:
                _column(core, line, marked)
        elif section in ("RHS", "RANGES"):
            _vector(core, section, line)
        elif section == "BOUNDS":
            _bound(core, line)
        else:
            raise line.error("expected a section such as ROWS")
    if line is not None and section != "ENDATA":
        raise line.error("the file ends here without ENDATA, so it may have been cut short")
    unbounded = [name for name in core.integer if name not in core.lower and name not in core.upper]
    if unbounded:
        core.upper.update(dict.fromkeys(unbounded, 1.0))
        core.notes["binary"] = (
            f"{len(unbounded)} integer columns have no bounds, and are read as binary, as "
            "HiGHS reads them."
        )
    return core


def _objective(core: Core, section: str, line: Line) -> None:
    word = line.fields[-1]
    if section == "OBJNAME":
        core.objective = word
    elif word.upper()[:3] in ("MAX", "MIN"):
        core.maximise = word.upper().startswith("MAX")
    else:
        raise line.error("expected MAX or MIN")


def _row(core: Core, line: Line) -> None:
    line.expect("a row type and a name", 2)
    name = line.fields[1]
    if line.keyword not in ("N", "L", "G", "E"):
        raise line.error("the row type must be N, L, G or E")
    if name in core.senses:
        raise line.error("the row is defined twice")
    core.senses[name] = line.keyword
    if line.keyword == "N":
        core.objective = core.objective or name


def _column(core: Core, line: Line, marked: bool) -> None:
    pairs, entries = line.pairs(1), core.columns.setdefault(line.fields[0], {})
    for row, value in pairs:
        if entries.setdefault(core.row(line, row), value) != value:
            raise line.error("the entry was already given another value")
    if marked:
        core.integer.add(line.fields[0])


def _vector(core: Core, section: str, line: Line) -> None:
    named = len(line.fields) % 2
    pairs = [(core.row(line, row), value) for row, value in line.pairs(named, may_be_infinite=True)]
    if _in_first_set(core, section, line.fields[0] if named else ""):
        (core.rhs if section == "RHS" else core.ranges).update(pairs)


def _in_first_set(core: Core, section: str, name: str) -> bool:
    """A line without a set's name belongs to the first set."""
    first = core.set_names.setdefault(section, name)
    if name and first and name.upper() != first.upper():
        core.notes[section] = f"The core file has several {section} sets; only {first} is used."
        return False
    return True


def _bound(core: Core, line: Line) -> None:
    kind, fields = line.keyword, line.fields
    if kind in _WITH_VALUE:
        line.expect("a bound type, a set name, a column and a number", 3, 4)
        named = len(fields) == 4
        column, value = core.column(line, fields[-2]), line.value(fields[-1], may_be_infinite=True)
    elif kind in _WITHOUT_VALUE:
        line.expect("a bound type, a set name and a column", 2, 3, 4)
        named = len(fields) == 4 or (
            len(fields) == 3 and (fields[2] in core.columns or fields[1] not in core.columns)
        )
        column, value = core.column(line, fields[1 + named]), math.nan
    else:
        raise line.error(f"the bound type must be one of {', '.join(_WITH_VALUE + _WITHOUT_VALUE)}")
    if not _in_first_set(core, "BOUNDS", fields[1] if named else ""):
        return
    if kind in ("UP", "UI") and value < 0 and column not in core.lower:
        core.lower[column] = -math.inf
        core.notes["negative"] = (
            f"{column} has a negative upper bound and no lower one, so it is unbounded below."
        )
    lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
    upper = {
        "UP": value,
        "UI": value,
        "FX": value,
        "SC": value,
        "FR": math.inf,
        "PL": math.inf,
        "BV": 1.0,
    }
    if lower.get(kind) == math.inf or upper.get(kind) == -math.inf:
        raise line.error("no value can meet this bound")
    if kind in lower:
        core.lower[column] = lower[kind]
    if kind in upper:
        core.upper[column] = upper[kind]
    if kind in ("BV", "LI", "UI"):
        core.integer.add(column)
    if kind == "SC":
        if not 0 < value < math.inf:
            raise line.error("a semi-continuous column needs a finite, positive upper bound")
        core.semicontinuous.add(column)
