"""The search for every reading of a table that fits the variables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, one_of
from .headings import Meaning, columns_of, meaning_of, positions, words
from .keys import TELLING_RUN, Columns, classified, local_keys
from .labels import abridged
from .observations import Request
from .parameters import RandomArray, arrays_of, parameter_of
from .pivots import pivots
from .readings import Reading, entry_axes, support_of
from .shapes import Shape, shapes_of
from .sheet import Sheet, is_constant
from .sources import (
    Source,
    chosen_source,
    first_number,
    groups_of,
    in_a_row,
    mentions,
    named_columns,
    named_sources,
    places_of,
    source_of,
    with_doubtful,
)
from .weights import sums_to_whole

#: What `columns=` can name besides the variables.
SCENARIO, PROBABILITY = "scenario", "probability"


class Search:
    """What one view of a table offers each Parameter."""

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self.sheet, self.request = sheet, request
        self.choices, self.arrays = _choices(request)

    @cached_property
    def exact(self) -> dict[str, int]:
        """The column of each variable whose name is a heading."""
        sheet = self.sheet
        free = [n for a in self.arrays if a.name not in self.choices for n in a.entries.flat]
        found = columns_of(sheet.header, sorted(free, key=self._order.__getitem__))
        for name, places in found.items():
            if len(places) > 1:
                raise InputError(f"{sheet.file} has {len(places)} columns named {name}: keep one.")
        return {name: at for name, (at,) in found.items()}

    @cached_property
    def _order(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.request.names)}

    def _option(self, name: str) -> str | None:
        choice = self.request.columns.get(name)
        return None if choice is None or name in self.choices else str(choice)

    @cached_property
    def weights(self) -> int | None:
        """The column that the user has named as the probabilities."""
        choice = self._option(PROBABILITY)
        return None if choice is None else places_of(self.sheet, choice)[0]

    @cached_property
    def chosen(self) -> dict[RandomArray, Source | None]:
        named = (array for array in self.arrays if array.name in self.choices)
        return {array: chosen_source(self.sheet, self.choices[array.name]) for array in named}

    @cached_property
    def columns(self) -> Columns:
        values = set(self.exact.values())
        with suppress(InputError):  # The choice may be a label, which a pivot makes a column.
            values.update(at for s in self.chosen.values() if s for at in s.places.ravel().tolist())
        beside = [word for array in self.arrays for word in words(array.name)]
        scenario = self._option(SCENARIO)
        key = None if scenario in (None, "rows", "columns") else places_of(self.sheet, scenario)[0]
        found = classified(self.sheet, values, beside, key)
        for own in (found.values, found.doubtful):
            own[:] = [at for at in own if at != self.weights]
        return replace(found, keys=local_keys(found.keys))

    @cached_property
    def wanted(self) -> list[RandomArray]:
        """The arrays that neither a choice nor exact headings provide for."""
        return [
            array
            for array in self.arrays
            if array.name not in self.choices
            and array.entries.size > 1
            and not all(name in self.exact for name in array.entries.flat)
        ]

    @cached_property
    def free(self) -> list[int]:
        """The columns of values that are not spoken for."""
        own = {name for array in self.wanted for name in array.entries.flat}
        taken = {at for name, at in self.exact.items() if name not in own}
        taken.update(at for s in self.chosen.values() if s for at in s.places.ravel().tolist())
        return [at for at in self.columns.values if at not in taken]

    @cached_property
    def named(self) -> dict[RandomArray, list[int]]:
        return named_columns(self.sheet, self.free, self.wanted)

    @cached_property
    def _offered(self) -> dict[RandomArray, list[Source]]:
        offered = {array: [source] for array, source in self.chosen.items() if source}
        for array, places in self.named.items():
            own = [name for name in array.entries.flat if name in self.exact]
            # Headings that match in part are all shifted if they count from 1 and the model from 0.
            starts = first_number(array.entries.ravel().tolist()), first_number(self._text(places))
            if not own or (starts in ((0, 1), (1, 0)) and len(places) == array.entries.size):
                offered[array] = named_sources(self.sheet, places, array.name)
        return offered

    def _text(self, places: Sequence[int]) -> list[str]:
        return [self.sheet.header[at] for at in places]

    @cached_property
    def rest(self) -> list[int]:
        """The columns of values whose headings name nothing."""
        taken = {*self.exact.values(), *(at for own in self.named.values() for at in own)}
        return [at for at in self.free if at not in taken]

    @cached_property
    def _unnamed(self) -> list[Source]:
        more = with_doubtful(self.sheet, self.columns, self.rest, self.request.listed)
        doubtful = [replace(source_of(self.sheet, own), as_scenarios=False) for own in more]
        return [*groups_of(self.sheet, self.rest), *doubtful]

    def _series_in(self, shape: Shape) -> list[Source]:
        """Single columns that may be a long table's or a series' values, besides the only one.

        A constant, such as a station's latitude, is no rival. A count that varies with time is one.
        """
        wide = any(array.entries.size == len(self.rest) for array in self.wanted)
        if wide or shape.kind not in ("long", "series") or self.sheet.length < TELLING_RUN:
            return []
        columns, rows = self.sheet.columns, shape.rows.reshape(len(shape.rows), -1)
        varying = [at for at in self.rest if not is_constant(columns[at].numbers[None]).all()]
        dated = any(key.axis.role.is_time for key in shape.keys)
        counts = [
            at
            for at in self.columns.doubtful
            if dated
            and meaning_of(columns[at].heading, ())[0] == Meaning.COUNT
            and not is_constant(columns[at].numbers[rows]).all()
        ]
        places = [*(varying if len(self.rest) > 1 else []), *counts] if len(varying) == 1 else []
        return [replace(source_of(self.sheet, [at]), as_scenarios=False) for at in places]

    @cached_property
    def body(self) -> tuple[Array, int | None]:
        """Which rows hold data, as captions above and below do not, and the row of probabilities."""
        values = [self.sheet.columns[at] for at in self.columns.values]
        body = np.zeros(self.sheet.length, dtype=bool)
        numbered = np.flatnonzero(~np.all([np.isnan(c.numbers) for c in values], axis=0))
        if not values or not len(numbered):
            return body, None
        body[: numbered[-1] + 1] = True
        # Words beside a date or a number are a mistake in the data, and no caption.
        keyed = [key.codes >= 0 for key in self.columns.keys if key.levels is not None]
        worded = np.any([column.worded for column in values], axis=0) & ~np.any(keyed, axis=0)
        body[: numbered[0]] = ~worded[: numbered[0]]
        for key in self.columns.keys:
            column = self.sheet.columns[key.at or 0]
            for row in numbered[[0, -1]] if column.cells.dtype == object else ():
                meaning, plain = meaning_of(column.texts[row], ())
                cells = np.array([own.numbers[row] for own in values])
                # A bare p needs probabilities beside it, and p1 is a period.
                bare = meaning == Meaning.SHARE and not any(map(str.isdigit, column.texts[row]))
                shares = bare and cells.max() < 1 < len(cells) and sums_to_whole(cells, meaning)
                if plain and (meaning <= Meaning.WEIGHT or shares):
                    body[row] = False
                    return body, int(row)
        return body, None

    def readings(self) -> Iterator[Reading]:
        everything = Shape("rows", np.arange(self.sheet.length))
        if self.exact:
            yield Reading(self.sheet, everything, self.exact)
        if len(self.exact) == len(self.request.names):
            return
        arrays = [*self.wanted, *(array for array, source in self.chosen.items() if source)]
        sizes = {size for a in arrays for size in (a.entries.size, *a.entries.shape)} | {1}
        sources = [*self._unnamed, *(s for own in self._offered.values() for s in own)]
        widths = {len(axis) for source in sources for axis in source.axes if axis.role.is_time}
        for shape in shapes_of(self.columns.keys, self.body[0], sizes, widths):
            if self._allows(shape):
                yield from self._in_shape(shape)
                if shape.kind == "rows" and self.request.listed and not self.choices:
                    yield from self._in_order(shape)

    def _allows(self, shape: Shape) -> bool:
        choice = self._option(SCENARIO)
        if choice is None:
            return shape.kind != "columns" or not self.columns.weighted
        if choice in ("rows", "columns"):
            return choice == shape.kind
        return places_of(self.sheet, choice)[0] in (key.at for key in shape.keys)

    def _fitting(self, shape: Shape, array: RandomArray, sources: list[Source]) -> list[Source]:
        """The sources that fill the array in this shape, and of those the ones with most columns."""
        forced = self._option(SCENARIO) is not None
        fitting = []
        for source in sources:
            axes = entry_axes(shape, source)
            # Consecutive periods are no matrix, and a column of labels is no hour.
            flat = len(axes) < array.entries.ndim and any(a.role.is_time for a in shape.axes)
            if array.arrangement(axes) is None or (flat and shape.kind != "columns"):
                continue
            if shape.kind == "columns" and not source.as_scenarios:
                continue
            least = 0 if shape.kind == "columns" else -1
            if support_of(shape, array, source) >= least or source.chosen or forced:
                fitting.append(source)
        most = max((source.places.size for source in fitting), default=0)
        return [source for source in fitting if source.places.size == most]

    def _in_shape(self, shape: Shape) -> Iterator[Reading]:
        options = {a: self._fitting(shape, a, sources) for a, sources in self._offered.items()}
        if not all(options[array] for array, source in self.chosen.items() if source):
            return
        options = {array: own for array, own in options.items() if own}
        first = {array: own[0] for array, own in options.items()}
        variants = [first | {array: other} for array, own in options.items() for other in own[1:]]
        found = [first, *variants] if first else []
        if shape.kind == "rows" or not (first or self.exact):
            # Beside variables that are named, only a numbered family stands for another.
            alone = not (first or self.exact or self.choices)
            unnamed = [source for source in self._unnamed if alone or source.numbered]
            unnamed += self._series_in(shape) if alone else []
            more = [
                first | {array: replace(source, named=self._titled(array))}
                for array in self.wanted
                if array not in first and not set(array.entries.flat) & set(self.exact)
                for source in self._fitting(shape, array, unnamed)
            ]
            found = found if variants else more or found
        for sources in found:
            if shape.kind != "columns" or len({s.places.size for s in sources.values()}) == 1:
                given = {name for array in sources for name in array.entries.flat}
                exact = {name: at for name, at in self.exact.items() if name not in given}
                exact = {} if shape.kind == "columns" else exact
                yield Reading(self.sheet, shape, exact, sources, weight_row=self.body[1])

    def _titled(self, array: RandomArray) -> float:
        title = f"{self.sheet.title} {self.sheet.file}"
        return 0.5 if len(array.name) > 2 and mentions(title, array.name) else 0

    def _in_order(self, shape: Shape) -> Iterator[Reading]:
        names, values = self.request.names, self.columns.values
        for places in [values, *with_doubtful(self.sheet, self.columns, values, True)]:
            if len(places) == len(names) and not self._shifted:
                positions(self._text(places), names)  # Raises if some names stand elsewhere.
                array = RandomArray(abridged(_parameters(names)), np.array(names, dtype=object))
                source = in_a_row(self.sheet, places, sort=not self.exact)
                yield Reading(self.sheet, shape, {}, {array: source}, in_order=True)
                return

    @property
    def _shifted(self) -> bool:
        return any(set(array.entries.flat) & set(self.exact) for array in self._offered)


def _parameters(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(map(parameter_of, names)))


def _choices(request: Request) -> tuple[dict, list[RandomArray]]:
    """What `columns=` says of the variables, and their arrays with those that it names apart."""
    arrays = arrays_of(request.names, request.stages)
    if not request.columns:
        return {}, arrays
    families = [array.name for array in arrays]
    own = dict.fromkeys([*families, *_parameters(request.names), *request.names])
    for name in request.columns:
        one_of("variable", name, [*own, SCENARIO, PROBABILITY])
    choices = {name: choice for name, choice in request.columns.items() if name in own}
    return choices, arrays_of(request.names, request.stages, set(choices) - set(families))


def all_readings(sheet: Sheet, request: Request) -> tuple[list[Reading], list[Search]]:
    """Of the table as it stands and of its pivots, best first. The table's own search comes first."""
    search = Search(sheet, request)
    searches, readings, errors = [search], [], []
    if len(search.exact) < len(request.names):
        views = pivots(sheet, search.columns, request.names)
        searches += [Search(view, request) for view in views]
    for one in searches:
        try:
            readings += one.readings()
        except InputError as error:
            errors.append(error)
    if errors and (not readings or len(errors) == len(searches)):
        raise errors[-1] if len(errors) == len(searches) else errors[0]
    if request.listed:
        readings = [reading for reading in readings if len(reading.names) == len(request.names)]
    return sorted(readings, key=lambda reading: reading.rank, reverse=True), searches
