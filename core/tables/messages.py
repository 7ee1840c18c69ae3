"""Saying how a table was read, which readings it has if it has several, and why it has none."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, listing
from .headings import key, words
from .labels import Role, abridged
from .parameters import RandomArray, parameter_of
from .readings import Reading
from .search import SCENARIO, Search
from .sheet import Sheet
from .sources import spelled

# More would bury the message.
_MOST_READINGS = 6


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class ChoiceNeeded(InputError):
    """`columns=` may settle it. `problem` leaves out how, for a page that has menus instead."""

    def __init__(self, message: str, problem: str = "") -> None:
        super().__init__(message)
        self.problem = problem or message


def described(reading: Reading) -> str:
    """It follows "20 scenarios," in a sentence."""
    return f"{_layout(reading)}, {_taken(reading)}"


def _layout(reading: Reading) -> str:
    return "one in each column" if reading.sheet.transposed else reading.shape.phrase


def _taken(reading: Reading) -> str:
    header, taken = reading.sheet.header, []
    for array, source in reading.sources.items():
        places = source.places
        if reading.shape.kind == "rows":
            places = reading.arranged(array, places[None])
        headings = [header[at] for at in places.flat]
        plural = "s" if len(headings) > 1 else ""
        taken.append(f"{array.name} from the column{plural} {abridged(headings)}")
    if reading.exact:
        where = "row" if reading.sheet.transposed else "column"
        own = abridged(list(dict.fromkeys(map(parameter_of, reading.exact))))
        taken.append(f"{own} from the {where}{'s' if len(reading.exact) > 1 else ''} of that name")
    return f"taking {' and '.join(taken) if len(taken) < 3 else listing(taken, 4)}"


def ambiguity(readings: Sequence[Reading]) -> ChoiceNeeded:
    """Each reading by what sets it apart, with the `columns=` that chooses it."""
    start = f"{readings[0].sheet.file} can be read in {len(readings)} ways"
    readings = readings[:_MOST_READINGS]
    choices = [_choice(reading) for reading in readings]
    shared = set.intersection(*(set(choice.items()) for choice in choices))
    choices = [dict(pair for pair in own.items() if pair not in shared) or own for own in choices]
    alike = len(set(map(_layout, readings))) == 1
    ways = [_taken(own) if alike else f"as scenarios, {described(own)}" for own in readings]
    ways = [f"({number}) {way}" for number, way in enumerate(ways, 1)]
    settled = (f"{way}, with columns={choice}" for way, choice in zip(ways, choices, strict=True))
    name, text = next(iter(choices[0].items()))
    return ChoiceNeeded(
        f"{start}: {' or '.join(settled)}. On the command line, choose as in "
        f'--column "{name}={text}".',
        f"{start}: {' or '.join(ways)}.",
    )


def _with_advice(problem: str, purpose: str, name: str, heading: str) -> ChoiceNeeded:
    how = f'columns={{{name!r}: {heading!r}}} or --column "{name}={heading}"'
    return ChoiceNeeded(f"{problem} {purpose}, give {how}.", problem)


def _choice(reading: Reading) -> dict[str, str]:
    """What `columns=` must say to get this reading."""
    shape, header = reading.shape, reading.sheet.header
    own = {a.name: spelled(reading.sheet, source) for a, source in reading.sources.items()}
    keys = [header[key.at] for key in shape.keys if key.at is not None]
    if shape.kind in ("rows", "columns"):
        return own | {SCENARIO: shape.kind}
    return own | {SCENARIO: keys[0]} if keys else own


def misfit(search: Search, arrays: Sequence[RandomArray]) -> InputError:
    """What the table has, beside what the Parameters need."""
    sheet, columns = search.sheet, search.columns
    needs = [f"{a.name} ({' × '.join(map(str, a.entries.shape)) or 1} values)" for a in arrays]
    values = [sheet.header[at] for at in columns.values]
    if not values:
        return InputError(
            f"{sheet.file} has no column of values for {listing(needs, 4)}: its columns "
            f"({listing((title[:30] for title in sheet.header), 8)}) hold dates, labels or nothing."
        )
    has = [
        counted(int(search.body[0].sum()), "row"),
        f"{counted(len(values), 'column')} of values ({listing((v[:30] for v in values), 12)})",
    ]
    for own in columns.keys:
        if own.day is not None:
            has.append(f"{len(own.axis):,} times of day in {own.day.axis.name}")
        elif own.repeats and all(other.day is not own for other in columns.keys):
            has.append(f"{counted(len(own.axis), 'label')} in {own.axis.name}")
    problem = (
        f"{sheet.file} does not fit {listing(needs, 4)}: it has {listing(has, 8)}. Give a row or a "
        "column for each scenario, a long table, or a time series in which a day, a week or a year "
        "has that many values."
    )
    if len(values) > 1 and arrays and not search.choices:
        return _with_advice(problem, "To use one of its columns", arrays[0].name, values[-1])
    kinds = [k for k in columns.keys if k.repeats and len(k.axis) > 1 and k.axis.role <= Role.ITEM]
    if values and kinds and kinds[0].levels is None and arrays and not search.choices:
        label = kinds[0].axis.labels[0]
        return _with_advice(problem, "To use the rows of one label", arrays[0].name, label)
    return InputError(problem)


def no_column(sheet: Sheet, names: Sequence[str]) -> InputError:
    shown = listing((title[:30] for title in sheet.header), 8)
    problem = f"{sheet.file} has no column for {listing(names, 8)}: its header reads {shown}."
    return _with_advice(problem, "To choose one", names[0], "HEADING")


def spare_headings(sheet: Sheet, used: Sequence[int]) -> list[str]:
    """Of the other columns that hold numbers."""
    taken = set(used)
    return [
        column.heading
        for at, column in enumerate(sheet.columns)
        if at not in taken and not (sheet.length and np.isnan(column.numbers[:100]).all())
    ]


def check_near_misses(file: str, spare: Sequence[str], absent: Sequence[str]) -> None:
    """A heading that nearly names a variable is an error, since its data would be lost unseen."""
    # One entry speaks for its Parameter, or thousands would each be compared with each heading.
    for name in {parameter_of(name): name for name in reversed(absent)}.values():
        if meant := next((title for title in spare if _resembles(title, name)), None):
            problem = (
                f"{file} has no column for {name}: is '{meant[:60]}' meant? If not, rename it."
            )
            raise _with_advice(problem, "If it is", name, meant)
    stems = {name.partition("[")[0] for name in absent if "[" in name}
    if beyond := [title for title in spare if "[" in title and title.partition("[")[0] in stems]:
        raise InputError(
            f"{file} has a column {beyond[0][:60]}, which the model lacks, and none for "
            f"{listing(absent, 3)}: entries are counted from 0."
        )


def _resembles(title: str, name: str) -> bool:
    """Whether a heading is the name misspelt or with a word added; d1 and d2 just differ."""
    numbers = re.findall(r"\d+", title), re.findall(r"\d+", name)
    if all(numbers) and numbers[0] != numbers[1]:
        return False
    if len(name) > 2 and words(name) and set(words(name)) <= set(words(title)):
        return True
    return difflib.SequenceMatcher(None, key(title[:200]), key(name)).ratio() >= 0.75
