"""The groups of columns that could hold a Parameter's values: chosen, named after it, or left over."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, one_of
from .headings import Meaning, bare, key, meaning_of, words
from .keys import TELLING_RUN, Columns
from .labels import Axis, Role, family_of, grid_of, in_natural_order, role_of_word
from .observations import Choice
from .parameters import RandomArray
from .sheet import Sheet
from .summaries import says_mean_and_spread, says_summary, summary_rows

_VAGUE = Meaning.SHARE, Meaning.PERHAPS_COUNT


@dataclass(frozen=True, eq=False)
class Source:
    """`places` holds the columns' places in the sheet, arranged along `axes`."""

    places: Array
    axes: Sequence[Axis]
    #: 1 if the headings name the Parameter, 1/2 if only the table's title does, and otherwise 0.
    named: float = 0
    chosen: bool = False
    #: Columns of the same family that few rows fill, such as one for a 25th hour.
    extra: Sequence[int] = ()
    #: Whether each column could be a scenario.
    as_scenarios: bool = True

    @cached_property
    def numbered(self) -> bool:
        labels = [label for axis in self.axes for label in axis.labels]
        return len(self.axes) > 1 or (bool(labels) and None not in map(family_of, labels))


def source_of(sheet: Sheet, places: Sequence[int]) -> Source:
    grid, axes = grid_of([sheet.header[at] for at in places])
    return Source(np.array(places)[grid], axes)


def in_a_row(sheet: Sheet, places: Sequence[int], *, sort: bool) -> Source:
    order, role = in_natural_order([sheet.header[at] for at in places])
    ordered = np.array(places)[order if sort else slice(None)]
    return Source(ordered, [Axis("heading", [sheet.header[at] for at in ordered], role, True)])


def places_of(sheet: Sheet, choice: str) -> list[int]:
    """The columns that a user means by a heading, by first..last, or by headings between commas."""
    for spelling in (str.strip, key, bare):
        wanted = spelling(choice)
        found = [
            at
            for at, column in enumerate(sheet.columns)
            if wanted in map(spelling, (column.heading, *column.aliases))
        ]
        if found:
            return found
    if "," in choice:
        return [at for part in choice.split(",") for at in places_of(sheet, part)]
    if choice.count("..") == 1:
        first, last = sorted(places_of(sheet, end)[0] for end in choice.split(".."))
        # In a pivot's order h1, h10, …, h2 the columns between h1 and h24 are not all of them.
        ends = [re.findall(r"[0-9]+", end) for end in choice.split("..")]
        family = family_of(sheet.header[first])
        if all(len(own) == 1 for own in ends) and family == family_of(sheet.header[last]):
            low, high = sorted(int(own[0]) for own in ends)
            kin = [at for at, heading in enumerate(sheet.header) if family_of(heading) == family]
            return [
                at for at in kin if low <= int(re.findall("[0-9]+", sheet.header[at])[0]) <= high
            ]
        return list(range(first, last + 1))
    raise InputError(f"{sheet.file} has no such column. {_nearest(choice, sheet.header)}")


def _nearest(choice: str, header: Sequence[str]) -> str:
    try:
        return one_of("heading", choice, header)
    except InputError as error:
        return str(error)


def chosen_source(sheet: Sheet, choice: Choice) -> Source | None:
    """A list of headings keeps its order."""
    if choice is None or not len(choice):
        return None
    if isinstance(choice, str) and len(places := places_of(sheet, choice)) and "," not in choice:
        return replace(source_of(sheet, places), named=1, chosen=True)
    parts = [choice] if isinstance(choice, str) else map(str, choice)
    places = [at for part in parts for at in places_of(sheet, part)]
    source = in_a_row(sheet, places, sort=False) if places[1:] else source_of(sheet, places)
    return replace(source, named=1, chosen=True)


def _tokens(text: str) -> str:
    """Words and numbers between spaces, in the singular."""
    pieces = re.split(r"([0-9]+)", unicodedata.normalize("NFKC", text))
    said = [word for piece in pieces for word in ([piece] if piece.isdigit() else words(piece))]
    return f" {' '.join(word.removesuffix('s') or word for word in said)} "


def mentions(text: str, name: str) -> bool:
    """Whether a heading such as wind_MW names a Parameter. A name like d must stand alone."""
    said, own = _tokens(text), _tokens(name)
    if not own.strip() or own not in said:
        return False
    rest = words(said.replace(own, " ", 1))
    return len(name) > 2 or all(role_of_word(word) for word in rest)


def named_columns(
    sheet: Sheet, places: Sequence[int], arrays: Sequence[RandomArray]
) -> dict[RandomArray, list[int]]:
    """A heading that names two, as wind_speed names wind too, goes to the longer name."""
    found: dict[RandomArray, list[int]] = {}
    longest_first = sorted(arrays, key=lambda array: -len(array.name))
    for at in places:
        texts = [sheet.header[at], *sheet.columns[at].aliases]
        owners = (a for text in texts for a in longest_first if mentions(text, a.name))
        if owner := next(owners, None):
            found.setdefault(owner, []).append(at)
    return found


def _families(sheet: Sheet, places: Sequence[int]) -> list[list[int]]:
    """In a pivot each label has a family of its own, although DK1 h1 and DK2 h1 start alike."""
    found: dict[tuple[str | None, str], list[int]] = {}
    for at in places:
        column = sheet.columns[at]
        label = "".join(column.aliases[:1]) if column.heading not in column.aliases else ""
        found.setdefault((family_of(column.heading), label), []).append(at)
    return [own for (family, _), own in found.items() if family is not None and len(own) > 1]


def _without_summaries(sheet: Sheet, places: Sequence[int]) -> list[int]:
    """A column called Average may be a scenario, so its numbers must agree with its heading."""
    headings = [sheet.header[at] for at in places]
    worded = np.array([says_summary(heading) for heading in headings], dtype=bool)
    if worded.any() and not worded.all():
        values = np.array([sheet.columns[at].numbers[:50] for at in places])
        worded &= summary_rows(values, [headings], None)[0]
        return np.array(places)[~worded].tolist()
    return list(places)


def groups_of(sheet: Sheet, places: Sequence[int]) -> Iterator[Source]:
    """All the columns together, and each numbered family among them."""
    places = _without_summaries(sheet, places)
    families = _families(sheet, places)
    # Beside V1 to V20, a column with another kind of heading is seldom one more scenario.
    main = max(families, key=len, default=[])
    main = main if 2 * len(main) > len(places) else places
    for own in [places, *(family for family in families if family != places)] if places else ():
        moments = says_mean_and_spread([sheet.header[at] for at in own])
        yield replace(source_of(sheet, own), as_scenarios=own == main and not moments)
    for family in families:
        filled = np.count_nonzero([~np.isnan(sheet.columns[at].numbers) for at in family], axis=1)
        usual = np.array(family)[2 * filled > filled.max()].tolist()
        if 1 < len(usual) < len(family):
            extra = sorted(set(family) - set(usual))
            yield replace(source_of(sheet, usual), extra=extra, as_scenarios=False)
    plain = [at for at in places if not says_summary(sheet.header[at])]
    if 1 < len(plain) < len(places):
        yield replace(source_of(sheet, plain), as_scenarios=False)


def named_sources(sheet: Sheet, places: list[int], name: str) -> list[Source]:
    """Each column may also stand alone, unless they are numbered as demand_1, demand_2, … are."""
    families = _families(sheet, places)
    numbered = any(mentions(sheet.header[family[0]], name) for family in families)
    exact = [at for at in places if _tokens(bare(sheet.header[at])) == _tokens(key(name))]
    places = exact if exact and not numbered else places
    alone = exact if numbered else places if len(places) > 1 else []
    singles = [replace(source_of(sheet, [at]), as_scenarios=False) for at in alone]
    return [replace(source, named=1) for source in (*groups_of(sheet, places), *singles)]


def with_doubtful(sheet: Sheet, columns: Columns, rest: list[int], listed: bool) -> list[list[int]]:
    """The other columns, with those that only look like weights or like running numbers.

    The likelier values come first: hours or a share, then a running number, then a count or a weight.
    """
    keys = {key.at for key in columns.keys}
    weights = [at for at in columns.doubtful if at not in keys]
    erratic = {key.at for key in columns.keys if key.is_erratic}
    usable = keys if listed or sheet.length < TELLING_RUN else erratic
    running = [at for at in columns.doubtful if at in usable]
    vague = [at for at in weights if meaning_of(sheet.header[at], ())[0] in _VAGUE]
    more = dict.fromkeys(map(tuple, (vague, running, vague + running, weights, weights + running)))
    return [sorted([*rest, *own]) for own in more if own]


def first_number(texts: Sequence[str]) -> int | None:
    return min((int(n[:18]) for text in texts for n in re.findall("[0-9]+", text)), default=None)


def spelled(sheet: Sheet, source: Source) -> str:
    """The choice that `columns=` would need for this source."""
    places = np.sort(source.places, axis=None)
    if len(places) > 2 and (np.diff(places) == 1).all():
        ends = places[[0, -1]] if len(source.axes) > 1 else source.places[[0, -1]]
        return "..".join(sheet.header[at] for at in ends)
    return ",".join(sheet.header[at] for at in source.places.flat)


def role_across(source: Source, name: str) -> Mapping[Axis, Role]:
    """Columns demand_1, demand_2, … are likely to be entries, though no word says so."""
    own = {axis: axis.role for axis in source.axes}
    for axis in source.axes:
        if not axis.role and family_of(axis.labels[0]) and words(axis.labels[0]) == words(name):
            own[axis] = Role.ITEM
    return own
