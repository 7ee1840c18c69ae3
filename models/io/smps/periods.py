"""The time file: which period each row and column belongs to."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....core.errors import InputError
from .core import Core
from .lines import Line, parse

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass
class Periods:
    names: dict[str, int] = field(default_factory=dict)
    of_row: dict[str, int] = field(default_factory=dict)
    of_column: dict[str, int] = field(default_factory=dict)

    def index(self, line: Line, name: str) -> int:
        if name.upper() not in self.names:
            raise line.error(f"the time file has no period '{name[:30]}'")
        return self.names[name.upper()]


def read_periods(file: str, text: str, core: Core) -> Periods:
    periods = parse(file, text, _SECTIONS, lambda lines: _read(lines, core), core.has)
    if len(periods.names) < 2:
        raise InputError(f"{file} must name at least two periods.")
    rows = [row for row, sense in core.senses.items() if sense != "N"]
    for kind, names, placed in (
        ("row", rows, periods.of_row),
        ("column", core.columns, periods.of_column),
    ):
        if missing := next((name for name in names if name not in placed), None):
            raise InputError(f"{file} gives no period for the {kind} {missing}.")
    if len(set(periods.of_column.values())) < len(periods.names):
        raise InputError(f"{file} leaves a period without any column.")
    return periods


def _read(lines: Iterator[Line], core: Core) -> Periods:
    periods, section = Periods(), ""
    row_at = {name: at for at, name in enumerate(core.senses)}
    column_at = {name: at for at, name in enumerate(core.columns)}
    starts: list[tuple[int, int]] = []
    for line in lines:
        if line.is_header:
            section = line.keyword
        elif section == "PERIODS":
            line.expect("a column, a row and a period, or a period alone", 1, 3)
            if line.fields[-1].upper() in periods.names:
                raise line.error("the period is named twice")
            periods.names[line.fields[-1].upper()] = len(periods.names)
            if len(line.fields) == 3:
                column, row = core.column(line, line.fields[0]), core.row(line, line.fields[1])
                # The objective may stand anywhere, and naming it for the first period says nothing.
                starts.append((column_at[column], row_at[row]) if starts else (0, 0))
                if len(starts) > 1 and (
                    starts[-1][0] <= starts[-2][0] or starts[-1][1] < starts[-2][1]
                ):
                    raise line.error("periods must follow the order of the core file")
        elif section in ("ROWS", "COLUMNS"):
            line.expect("a name and a period", 2)
            name, period = line.fields[0], periods.index(line, line.fields[1])
            if section == "ROWS":
                periods.of_row[core.row(line, name)] = period
            else:
                periods.of_column[core.column(line, name)] = period
        else:
            raise line.error("expected the section PERIODS")
    if starts:
        column_starts, row_starts = zip(*starts, strict=True)
        periods.of_column = {n: bisect.bisect(column_starts, at) - 1 for n, at in column_at.items()}
        periods.of_row = {n: bisect.bisect(row_starts, at) - 1 for n, at in row_at.items()}
    return periods
