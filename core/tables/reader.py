"""The one reader of tables, behind `data=`, `sampling.table` and `scenarios=`."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, listing
from .messages import (
    ChoiceNeeded,
    ambiguity,
    check_near_misses,
    counted,
    described,
    misfit,
    no_column,
    spare_headings,
)
from .observations import Observations, Request
from .parameters import parameter_of
from .readings import Reading
from .scenarios import scenarios_of
from .search import Search, all_readings
from .sheet import Sheet


def read(sheet: Sheet, request: Request) -> Observations:
    try:
        return _read(sheet, request)
    except InputError as error:
        # What was noticed in the file, such as formulas without values, may be the cause.
        said = [str(error), *sheet.notes]
        if request.listed and isinstance(error, ChoiceNeeded):
            said.append(
                "Only models.load takes columns=: here, pass just the columns that you mean."
            )
        error.args = (" ".join(said),)
        raise


def _read(sheet: Sheet, request: Request) -> Observations:
    if not sheet.columns:
        raise InputError(f"{sheet.file} is empty.")
    if not sheet.length:
        raise InputError(f"{sheet.file} has a header but no rows of data.")
    reading, search = _best(*all_readings(sheet, request))
    reading = _without_empty_columns(reading, request)
    given, notes = set(reading.names), []
    spare = spare_headings(reading.sheet, reading.places) if len(given) < len(request.names) else []
    if absent := [name for name in request.names if name not in given]:
        _check_absent(reading, search, spare, absent)
        keys = {reading.sheet.header[key.at] for key in search.columns.keys if key.at is not None}
        unused = listing((f"'{title[:30]}'" for title in spare if title not in keys), 8)
        whole = {parameter_of(name) for name in absent} - set(map(parameter_of, given))
        shown = dict.fromkeys(own if (own := parameter_of(n)) in whole else n for n in absent)
        notes.append(
            f"{sheet.file} gives no values for {listing(shown, 8)}, whose distribution stays as it "
            "was, independent of the data"
            + (f" (no variable is called {unused})." if unused else ".")
        )
    data = scenarios_of(reading, request, search.weights)
    sentence = (
        f"{sheet.file} was read as {counted(len(data.rows), 'scenario')}, {described(reading)}."
    )
    sentence = sentence.replace("the DataFrame", "The DataFrame", 1)
    if not _is_plain(reading, sheet):
        notes.insert(0, sentence)
    notes = [*sheet.notes, *notes, *data.notes]
    return replace(data, notes=tuple(notes), file=sheet.file, reading=sentence)


def _best(readings: list[Reading], searches: list[Search]) -> tuple[Reading, Search]:
    if not readings:
        raise _failure(searches[0])
    best = [reading for reading in readings if reading.rank == readings[0].rank]
    if len(best) > 1:
        best = list({_identity(reading): reading for reading in reversed(best)}.values())[::-1]
    if len(best) > 1:
        raise ambiguity(best)
    return best[0], next(search for search in searches if search.sheet is best[0].sheet)


def _identity(reading: Reading) -> tuple[frozenset[str], bytes]:
    """Two readings are the same if they give the same scenarios, in whatever order."""
    if not reading.sources:
        return frozenset(reading.names), b""
    numbers = np.column_stack([reading.sheet.columns[at].numbers for at in reading.places])
    values = reading.values(numbers, reading.shape.rows)
    complete = values[~np.isnan(values).any(axis=1)]
    return frozenset(reading.names), np.unique(complete, axis=0).tobytes()


def _failure(search: Search) -> InputError:
    sheet = search.sheet
    arrays = [*search.wanted, *(array for array, source in search.chosen.items() if source)]
    single = [a.name for a in search.arrays if a.entries.size == 1 and a.name not in search.choices]
    if absent := [name for name in single if name not in search.exact]:
        check_near_misses(sheet.file, spare_headings(sheet, list(search.exact.values())), absent)
        if not arrays or (search.request.listed and search.exact):
            return no_column(sheet, absent)
    if not arrays:
        return InputError("columns= leaves out every variable, so there is nothing to read.")
    return misfit(search, [array for array in arrays if array in search.named] or arrays)


def _without_empty_columns(reading: Reading, request: Request) -> Reading:
    columns = reading.sheet.columns
    filled = {name: at for name, at in reading.exact.items() if not columns[at].is_empty}
    if request.listed or len(filled) == len(reading.exact):
        return reading
    if not filled and not reading.sources:
        raise InputError(f"{reading.sheet.file} has no numbers under {listing(reading.exact, 8)}.")
    return replace(reading, exact=filled)


def _check_absent(reading: Reading, search: Search, spare: list[str], absent: list[str]) -> None:
    """Columns that seem meant for a variable must not be passed over."""
    headed, lacking = set(search.exact), set(absent)
    unfit = [
        array
        for array in search.named
        if array not in reading.sources and not headed & set(array.entries.flat)
    ]
    if reading.shape.kind == "columns":
        unfit += [array for array in search.arrays if headed & lacking & set(array.entries.flat)]
    if unfit:
        raise misfit(search, unfit)
    declined = {name for array in search.chosen for name in array.entries.flat}
    wanted = [name for name in absent if name not in headed and name not in declined]
    check_near_misses(reading.sheet.file, spare, wanted)


def _is_plain(reading: Reading, sheet: Sheet) -> bool:
    """Whether the headings name the variables, or a DataFrame has none, so that nothing was guessed."""
    unheaded = reading.in_order and sheet.header == list(map(str, range(len(sheet.header))))
    return reading.sheet is sheet and (not reading.sources or unheaded)
