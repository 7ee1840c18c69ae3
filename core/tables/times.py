"""Dates and times as people write them, and their places in a week or a year."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from ..arrays import Array
from .calendar_names import MONTHS
from .headings import words

DAY, SECONDS_IN_DAY = np.timedelta64(1, "D"), 86_400
_NO_TIME = np.datetime64("NaT", "s")
_ENGLISH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = f"(?:{_ENGLISH})"
_WORD = re.compile(r"[^\W\d_]{3,}\.?")
#: It looks like a number, as in 01.2024.
MONTH_AND_YEAR = r"(?:0[1-9]|1[0-2])[-.](?:19|20)\d\d"
_DATE = rf"""\d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d) | \d{{8}}(?=[T: ]\d)
    | \d{{4}}(?:[-/_]|[- ]?M)\d\d? | \d\d?/\d{{4}} | {MONTH_AND_YEAR}
    | \d{{4}}[- ]?Q[1-4] | Q[1-4][- ]\d{{4}}
    | \d\d?\.?[- ]?{_MONTH}[- ,]*(?:\d{{4}}|\d\d) | {_MONTH}(?:[ ]\d\d?,?)?[-/ ]\d{{4}}
    | {_MONTH}-\d\d | \d{{4}}[- ]{_MONTH}(?:[- ]\d\d?)? | \d{{4}}[- ]?W\d\d?"""
# What follows the time, such as its zone or the end of an interval, is passed over. So a day is
# the one on the local clock.
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ ])? (?P<date>{_DATE})(?!\d)
    (?:[T:,_ ]+(?P<clock>\d\d?(?:[:.]?\d\d){{0,2}}(?:[ ]?[ap]m)?))? (?:$|[-+–Z.( ].*)""",
    re.IGNORECASE | re.VERBOSE,
)
_CLOCK = re.compile(r"(\d\d??)(?:[:.]?(\d\d))?(?:[:.]?(\d\d))? ?(?:([ap])m)?", re.IGNORECASE)
_CLOCK_ALONE = re.compile(r"(\d\d?(?::\d\d){1,2}(?: ?[ap]m)?|\d\d? ?[ap]m)(?: ?[-–].*)?", re.I)
# Each other way to write a time stamp, and the usual form of it.
_RESPELLINGS = [
    (re.compile(r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?"), r"\1-\2-\3 "),
    (re.compile(r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월]$"), r"\1-\2"),
    (re.compile(r"^(\d\d?(?::\d\d){1,2}(?: ?[AP]M)?),? (\d+[-/.]\w+[-/.]\d+)$"), r"\2 \1"),
    (re.compile(r"^(\w{3} \w{3}) +(\d\d?) (\d\d:[\d:]+)(?: [A-Z]+)? (\d{4})$"), r"\1 \2 \4 \3"),
]
_LABEL_AND_CLOCK = re.compile(r"(.{1,40}?)[ ,_]+(\d\d?(?::\d\d){1,2}(?: ?[AaPp][Mm])?)")
# It follows no other time, as it does in 23:00 - 24:00.
_END_OF_DAY = re.compile(r"^[^:]*[T ]24:00")
_MONTH_AND_NUMBER = re.compile(r"([A-Za-z]+)-([0-2]\d|3[01])")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d+")


def is_time(text: str) -> bool:
    """Whether the text is a date, a time of day, or both."""
    return bool(_stamp(text) or _CLOCK_ALONE.fullmatch(text))


def _stamp(text: str) -> re.Match[str] | None:
    text = _WORD.sub(lambda word: _in_english(word[0]), text)
    others = (form.sub(usual, text) for form, usual in _RESPELLINGS if form.match(text))
    return _STAMP.fullmatch(text) or _STAMP.fullmatch(next(others, ""))


@lru_cache(maxsize=256)
def _in_english(word: str) -> str:
    """A month's name as pandas reads it, and any other word as it is."""
    month = MONTHS.get("".join(words(word)))
    return word if month is None else _ENGLISH.split("|")[month]


def seconds_of_day(text: str) -> int | None:
    """For a time of day that stands alone."""
    found = _CLOCK_ALONE.fullmatch(text)
    return _seconds(found[1]) if found else None


def _seconds(clock: str) -> int:
    found = _CLOCK.fullmatch(clock) if clock else None
    if found is None:
        return 0
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hours = hours % 12 + (12 if found[4] in "pP" else 0)
    return 3600 * hours + 60 * minutes + seconds


def stamps_of(texts: Sequence[str]) -> Array:
    """Time stamps on the local clock, with NaT for any other text."""
    found = list(map(_stamp, texts))
    distinct = list(dict.fromkeys(one["date"] for one in found if one))
    if _lack_a_year(distinct) or _span_two_years(distinct):
        return np.full(len(texts), _NO_TIME)
    dates, date_of = np.unique([one["date"] if one else "" for one in found], return_inverse=True)
    clocks, clock_of = np.unique(
        [one["clock"] or "" if one else "" for one in found], return_inverse=True
    )
    seconds = np.array([_seconds(clock) for clock in clocks], dtype="timedelta64[s]")
    return _rounded(_dates(dates.tolist())[date_of] + seconds[clock_of])


def days_by_label(texts: Sequence[str]) -> tuple[list[str], Array] | None:
    """For a series such as 01/20 05:00, whose dates are not understood but whose times are.

    It gives the days' labels in order, and stamps that count those days from 1 January 1970.
    """
    found = [_LABEL_AND_CLOCK.fullmatch(text) for text in texts]
    if None in found or 10 * len(set(texts)) < 9 * len(texts):
        return None
    pairs = [one.groups() for one in found if one]
    seconds = np.array([_seconds(clock) for _, clock in pairs])
    labels = list(dict.fromkeys(label for label, _ in pairs))
    if len(labels) < 2 or 2 * max(len(labels), len(set(seconds))) > len(texts):
        return None
    labels = labels[::-1] if np.median(np.diff(seconds)) < 0 else labels
    start = {label: at * SECONDS_IN_DAY for at, label in enumerate(labels)}
    return labels, (np.array([start[label] for label, _ in pairs]) + seconds).astype("M8[s]")


def _lack_a_year(dates: list[str]) -> bool:
    """Jan-20 is a month of 2020 before Feb-20, but a day before Jan-21."""
    months = [found[1] for text in dates if (found := _MONTH_AND_NUMBER.fullmatch(text))]
    same = sum(a == b for a, b in itertools.pairwise(months))
    return len(months) == len(dates) and 2 * same >= len(dates) > 0


def _span_two_years(dates: list[str]) -> bool:
    """Beside 2010/11, the label 2011/12 is a season and no December."""
    found = [re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in dates]
    return len(found) > 1 and all(one and (int(one[1]) + 1) % 100 == int(one[2]) for one in found)


def _rounded(stamps: Array) -> Array:
    """Spreadsheets keep times as fractions of a day, so a full hour may come out a second early."""
    early = stamps.astype("int64") % 60 == 59
    return np.where(early, stamps + np.timedelta64(1, "s"), stamps)


def _dates(texts: list[str]) -> Array:
    """01/02/2024 goes by the other dates: one of them may decide, or else their even spacing."""
    texts = [re.sub(r"^([A-Za-z.]+)-(\d\d)$", r"1 \1 \2", text) for text in texts]
    texts = [re.sub(r"^(\d{4})(?:[/_]|[- ]?[Mm])(\d\d?)$", r"\1-\2", text) for text in texts]
    texts = [re.sub(r"^(\d\d)[-.](\d{4})$", r"\2-\1", text) for text in texts]
    texts = [re.sub(r"^(Q\d)[- ](\d{4})$", r"\2\1", text).replace(" Q", "Q") for text in texts]
    texts = list(map(_thursday, texts))
    fields = [found.groups() for text in texts if (found := _DAY_AND_MONTH.fullmatch(text))]
    first, second = np.array(fields, dtype=int).reshape(-1, 2).max(axis=0, initial=0)
    orders = [True] if first > 12 else [False] if second > 12 or not fields else [True, False]
    parsed = [
        pd.to_datetime(texts, format="mixed", dayfirst=order, errors="coerce").to_numpy("M8[s]")
        for order in orders
    ]
    return min(parsed, key=_unevenness)


def _thursday(text: str) -> str:
    """An ISO week such as 2024-W05 by its Thursday, which is in its own year. Other text stays."""
    if found := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", text, re.IGNORECASE):
        with suppress(ValueError):
            return date.fromisocalendar(int(found[1]), int(found[2]), 4).isoformat()
    return text


def _unevenness(dates: Array) -> float:
    steps = np.diff(np.unique(dates[~np.isnat(dates)]))
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def stamps_of_numbers(numbers: Array, headed: bool) -> Array | None:
    """For 202401 and 20240131. Under a heading such as date, also for other counts of time.

    Those are 01.2024, 2024.01, years with a fraction, Excel's days and Unix time. Under any other
    heading most steps must be equal, since amounts may look like dates too.
    """
    given = numbers[~np.isnan(numbers)]
    steps = np.diff(np.unique(given))
    if len(steps) < 2 or not (headed or 2 * np.sum(steps == np.median(steps)) > len(steps)):
        return None
    low, high, stamps = given.min(), given.max(), np.full(len(numbers), _NO_TIME)
    for form in ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
        scale = 10 ** (len(form) - len("%Y"))
        if 1800 * scale < low and high < 2200 * scale and not (given % 1).any():
            parsed = pd.to_datetime(given.astype(int).astype(str), format=form, errors="coerce")
            if not parsed.hasnans:
                stamps[~np.isnan(numbers)] = parsed.to_numpy("M8[s]")
                return stamps
    whole, fraction = np.divmod(given, 1)
    for years, months in ((fraction * 1e4, whole), (whole, fraction * 100)) if headed else ():
        years, months = years.round(6), months.round(6)
        if np.isin(years, range(1800, 2200)).all() and np.isin(months, range(1, 13)).all():
            stamps[~np.isnan(numbers)] = (
                (12 * (years - 1970) + months - 1).astype(int).astype("M8[M]")
            )
            return stamps
    if headed and low > 1800 and high < 2200 and (given % 1).any():
        # R writes February 1990 as 1990.083, and others write its middle, 1990.125.
        months = np.floor(12 * (np.unique(given) - 1970) + 0.1)
        if np.median(np.diff(months)) in (1, 3) and np.diff(months).all():
            places = np.searchsorted(np.unique(given), given)
            stamps[~np.isnan(numbers)] = months.astype(int).astype("M8[M]")[places]
            return stamps
    # Each range covers the years from about 1970 to 2100.
    for least, most, origin, unit in (
        (25e3, 75e3, "1899-12-30", SECONDS_IN_DAY),
        (1e8, 4e9, "1970-01-01", 1),
        (1e11, 4e12, "1970-01-01", 1e-3),
    ):
        if headed and least < low and high < most:
            seconds = np.round(given * unit).astype("timedelta64[s]")
            stamps[~np.isnan(numbers)] = np.datetime64(origin, "s") + seconds
            return _rounded(stamps)
    return None


def counts_to_24(texts: Sequence[str]) -> bool:
    """Whether a day's last stamp is 24:00, which shows that each period is stamped with its end."""
    return any(_END_OF_DAY.search(text) for text in texts if "24:00" in text)


def days_and_clocks(stamps: Array, ending: bool) -> tuple[Array, Array]:
    """The day that each stamp belongs to, and its time within that day.

    With `ending`, each period is stamped with its end. So it is in a series that runs from one step
    after midnight until midnight.
    """
    days, distinct = stamps.astype("M8[D]"), np.unique(stamps[~np.isnat(stamps)])
    clocks = distinct - distinct.astype("M8[D]")
    if ending or (len(distinct) > 1 and not clocks[-1] and clocks[0] == distinct[1] - distinct[0]):
        days = (stamps - np.timedelta64(1, "s")).astype("M8[D]")
    return days, stamps - days


@dataclass(frozen=True, eq=False)
class Calendar:
    """Periods numbered so that neighbours differ by 1, and a multiple of `cycle` starts a cycle."""

    #: NaN for a period that no cycle has room for, such as 29 February.
    numbers: Array
    unit: str
    cycle: int = 1
    start: str = ""


def calendar_of(days: Array, length: int) -> Calendar:
    """For distinct days in order, which are to be cut into blocks of `length` periods."""
    step = np.median(np.diff(days) / DAY) if len(days) > 1 else 1
    months = days.astype("M8[M]").astype(float)
    years, day_of_year = months // 12, (days - days.astype("M8[Y]")) / DAY
    if step > 360:
        return Calendar(years, "year")
    if 85 < step < 95:
        return Calendar(months // 3, "quarter", 4, "from January")
    if 27 < step < 32:
        return Calendar(months, "month", 12, "from January")
    if step == 7 and length % 52 == 0:
        week = np.where(day_of_year < 52 * 7, day_of_year // 7, np.nan)
        return Calendar(52 * years + week, "week", 52, "from January")
    monday = np.datetime64("1970-01-05")
    if step >= 2:
        unit = "week" if step == 7 else "date"
        return Calendar(np.round((days - days[0]) / DAY / step), unit)
    if length % 365 == 0:
        leap = np.asarray(pd.DatetimeIndex(days).is_leap_year)
        day = np.where(leap & (day_of_year == 59), np.nan, day_of_year - leap * (day_of_year > 59))
        return Calendar(365 * years + day, "day", 365, "from 1 January, without 29 February")
    if np.is_busday(days).all():
        return Calendar(np.busday_count(monday, days) * 1.0, "working day", 5, "from a Monday")
    return Calendar((days - monday) / DAY, "day", 7, "from a Monday")
