"""What the labels of rows or columns count, such as hours or scenarios, and their natural order."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..arrays import Array
from .calendar_names import MONTHS, WEEKDAYS
from .headings import key, words
from .times import SECONDS_IN_DAY, is_time, seconds_of_day, stamps_of


class Role(IntEnum):
    """What a heading says that its labels count. The units of time go from short to long."""

    UNKNOWN = 0
    ITEM = 1
    PERIOD = 2
    MINUTE = 3
    HOUR = 4
    DAY = 5
    WEEK = 6
    MONTH = 7
    QUARTER = 8
    YEAR = 9
    SCENARIO = 10

    @property
    def is_time(self) -> bool:
        return Role.PERIOD <= self <= Role.YEAR

    @property
    def is_unit_of_time(self) -> bool:
        return Role.MINUTE <= self <= Role.YEAR


_ROLE_WORDS = {
    Role.ITEM: """zone node bus region site location product item asset customer store plant farm
        area route sku j""",
    Role.PERIOD: """period periode periodo stage step timestep time t slot interval isp mtu horizon
        epoch zeit tiempo temps tid""",
    Role.MINUTE: "minute min minuto",
    Role.HOUR: "hour hr hh h he stunde heure hora ora uur timme godzina час",
    Role.DAY: """day date datetime timestamp weekday doy dy d yyyymmdd datum tag jour día fecha
        giorno dag dato дата 日期""",
    Role.WEEK: "week wk woche kw semaine semana settimana uke vecka",
    Role.MONTH: "month mo m monat mois mes mese maand månad måned месяц",
    Role.QUARTER: "quarter qtr q quartal trimestre",
    Role.YEAR: "year yr jahr année año ano anno jaar år rok год 年",
    Role.SCENARIO: """scenario scen sc s szenario escenario cenário scénario сценарий 场景 sample
        sim simulation run path realisation realization replication rep trial draw member ensemble
        case omega trajectory seed""",
}
_ROLES = {word: role for role, text in _ROLE_WORDS.items() for word in words(text)}
_NUMBERING = set(words("id no nr num number index idx unnamed row obs observation i k"))
_FILLING = set(words("of the name label ending beginning start end local utc gmt unix"))
_UNIT_LETTER = re.compile(r"[(\[]\w[)\]]")

_CYCLES = {Role.MONTH: MONTHS, Role.DAY: WEEKDAYS}


@dataclass(frozen=True, eq=False)
class Axis:
    """One direction of a table, such as its hours, with its labels in order."""

    name: str
    labels: Sequence[str]
    role: Role
    #: Whether the labels are headings of columns.
    across: bool = False
    #: If so, how often the label changes from one column to the next.
    changes: int = 0

    def __len__(self) -> int:
        return len(self.labels)


def abridged(labels: Sequence[str]) -> str:
    shown = [label[:30] for label in labels]
    return ", ".join(shown if len(shown) <= 6 else [*shown[:3], "…", shown[-1]])


def role_of_word(word: str) -> Role:
    return _ROLES.get(word, Role.UNKNOWN)


def role_of_heading(heading: str, beside: Sequence[str] = ()) -> Role | None:
    """What a column of labels counts, or `None` if its heading says more than that.

    "Hour of the day" counts hours, and "day-ahead price" is no label. `beside` may stand in it too.
    """
    said = [word for word in words(_UNIT_LETTER.sub("", heading)) if word not in _FILLING]
    if said and not set(said) & (_ROLES.keys() | _NUMBERING):
        return None
    # The D of "Zone D" and the s of s1 tell a column from its neighbours, and count nothing.
    counted = [word for word in said if len(word) > 1 and role_of_word(word) != Role.PERIOD]
    if any(len(word) == 1 and word.isascii() for word in said) and (
        set(counted) - _NUMBERING or any(map(str.isdigit, heading))
    ):
        return None
    if any(word not in _ROLES and word not in _NUMBERING and word not in beside for word in said):
        return None
    if not said and any(map(str.isalnum, heading)):
        return None
    roles = [_ROLES[word] for word in said if word in _ROLES]
    return Role.SCENARIO if Role.SCENARIO in roles else min(roles, default=Role.UNKNOWN)


def role_of_numbers(numbers: Array) -> Role:
    years = ((numbers > 1800) & (numbers < 2200) & (numbers % 1 == 0)).all()
    return Role.YEAR if years else Role.UNKNOWN


def family_of(heading: str) -> str | None:
    """What the numbered headings h1, h2, … or the months have in common; `None` for any other."""
    text = key(heading)
    if is_time(heading):
        return "<time>"
    if number := re.search(r"\d", text):
        return text[: number.start()]
    # "Mar" is March or Tuesday, so months and weekdays are one family.
    rest = [word for word in words(text) if all(word not in names for names in _CYCLES.values())]
    return f"<calendar> {' '.join(rest)}" if len(rest) < len(words(text)) else None


def in_natural_order(labels: Sequence[str], *, wrapping: bool = True) -> tuple[Array, Role]:
    """The positions of the labels by time or by number, or else as they stand, and their role.

    With `wrapping`, October to September is in order already, and so is 01:00 to 00:00.
    """
    places = np.arange(len(labels))
    if None not in (seconds := list(map(seconds_of_day, labels))):
        steps = np.diff(np.array(seconds)) % SECONDS_IN_DAY
        onward = wrapping and len(set(steps)) == 1 < len(steps) and steps.sum() < SECONDS_IN_DAY
        return places if onward else np.argsort(np.array(seconds), kind="stable"), Role.HOUR
    if all(map(is_time, labels)) and not np.isnat(stamps := stamps_of(labels)).any():
        return np.argsort(stamps, kind="stable"), role_of_stamps(stamps)
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        numbers = np.array(labels, dtype=float)
        return np.argsort(numbers, kind="stable"), role_of_numbers(numbers)
    said = [words(label) for label in labels]
    for role, names in _CYCLES.items():
        found = [next((names[word] for word in own if word in names), -1) for own in said]
        if min(found) >= 0 and len(set(found)) == len(found):
            wraps = (np.diff([*found, found[0]]) < 0).sum()
            return places if wrapping and wraps == 1 else np.argsort(found), role
    families = set(map(family_of, labels))
    if len(families) == 1 and all(numbers := [_numbers(label) for label in labels]):
        role = _role_before_number(labels[0], 0)
        counters = _with_named(numbers, said)
        if _count_on(counters, role, wrapping, as_text=list(labels) == sorted(labels)):
            return places, role
        return np.array(sorted(places.tolist(), key=counters.__getitem__)), role
    shared = [word for word in said[0] if len(word) > 1 and all(word in own for own in said)]
    return places, max(map(role_of_word, shared), default=Role.UNKNOWN)


def _with_named(numbers: list[list[int]], said: list[list[str]]) -> list[list[int]]:
    """Each label's numbers and its month, if all name one: before a day, and after a year."""
    months = [next((MONTHS[word] for word in own if word in MONTHS), -1) for own in said]
    if min(months) < 0:
        return numbers
    first = {own[0] for own in numbers}
    days = max(first) <= 31 and (len(set(months)) < 12 or len(first) >= 28)
    return [[m, *own] if days else [*own, m] for m, own in zip(months, numbers, strict=True)]


def _count_on(counters: list[list[int]], role: Role, wrapping: bool, *, as_text: bool) -> bool:
    """Whether labels are in order although a sort would move them, as 31/01 and 01/02 are.

    Of several numbers, the first need not be the slowest. They may also pass the end of a year.
    `as_text` says that the labels are sorted as text, which may be all that their order means.
    """
    if len(set(map(len, counters))) > 1:
        return False
    table = np.array(counters)
    table = table[:, np.ptp(table, axis=0) > 0]
    wrapping &= len(table) > 3
    if table.shape[1] < 2:
        # Weeks 51, 52, 1, 2 leave a gap once sorted. A whole cycle goes in numerical order.
        steps = np.diff(table.ravel())
        restarts = table.ravel()[1:][steps != 1].tolist() in ([0], [1])
        return wrapping and role.is_unit_of_time and restarts and np.ptp(table) >= len(table)
    places = list(range(table.shape[1]))
    for order in (places, places[::-1], [1, 0, *places[2:]]):
        rows = table[:, order].tolist()
        falls = sum(a > b for a, b in zip(rows, [*rows[1:], rows[0]], strict=True))
        # The shortest cycle is that of the four quarters.
        cycles = wrapping and np.ptp(table[:, order[0]]) >= 3
        if falls == 1 and (not as_text if rows[0] < rows[-1] else cycles):
            return True
    return False


def role_of_stamps(stamps: Array) -> Role:
    steps = np.diff(np.unique(stamps[~np.isnat(stamps)])) / np.timedelta64(1, "h")
    days = np.median(steps) / 24 if len(steps) else 1
    least = {Role.YEAR: 360, Role.QUARTER: 85, Role.MONTH: 27, Role.WEEK: 7, Role.DAY: 1}
    return next((role for role, step in least.items() if days >= step), Role.HOUR)


def _numbers(label: str) -> list[int]:
    return [int(digits[:18]) for digits in re.findall(r"[0-9]+", label)]


def _role_before_number(label: str, position: int) -> Role:
    """Of single letters only h and t count, since s1, s2 may be stores and d1, d2 demands."""
    word = "".join(words(re.split(r"[0-9]+", label)[position])[-1:])
    return role_of_word(word) if len(word) > 1 or word in "ht" else Role.UNKNOWN


def grid_of(headings: Sequence[str]) -> tuple[Array, list[Axis]]:
    """The headings' positions, with an axis for each thing that varies, as in north_h1."""
    if len(headings) == 1:
        return np.array(0), []
    numbers = [_numbers(heading) for heading in headings]
    if len(set(map(len, numbers))) == 1 and numbers[0] and not is_time(headings[0]):
        stems = [re.sub(r"[0-9]+", "", key(heading)) for heading in headings]
        names = list(dict.fromkeys(stems))
        factors = [(Axis("heading", names, Role.ITEM, True), np.array([*map(names.index, stems)]))]
        for position, own in enumerate(np.array(numbers).T):
            levels, codes = np.unique(own, return_inverse=True)
            role = _role_before_number(headings[0], position)
            factors.append((Axis("heading", list(map(str, levels)), role, True), codes))
        axes = [
            replace(axis, changes=int(np.count_nonzero(np.diff(codes))))
            for axis, codes in factors
            if len(axis) > 1
        ]
        if len(axes) > 1 and math.prod(map(len, axes)) == len(headings):
            grid = np.full([len(axis) for axis in axes], -1)
            grid[tuple(codes for axis, codes in factors if len(axis) > 1)] = range(len(headings))
            if grid.min() >= 0:
                return grid, axes
    order, role = in_natural_order(headings)
    return order, [Axis("heading", [headings[int(at)] for at in order], role, True)]
