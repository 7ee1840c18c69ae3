"""Joint outcomes that a user lists, one a row."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, listing, one_of, warn
from ...core.tables.frames import frame_of, read_frame
from ...core.tables.headings import Meaning, meaning_of
from ...core.tables.observations import Request
from ...core.tables.weights import sums_to_whole
from .distribution import Distribution
from .groups import check_width
from .joint import Part, Table, stems_of
from .scenarios import SampleWeights


class Tabulated(Distribution):
    """A table of numbers, whose columns go in order to the variables that it is given for."""

    def __init__(self, names: Sequence[str], rows: Array, weights: Any = None) -> None:
        self.outcome_shape, shares = rows.shape[1:], _shares(weights, len(rows))
        flat = rows.reshape(len(rows), -1)
        if not np.isfinite(flat).all():
            row, column = np.argwhere(~np.isfinite(flat))[0]
            raise InputError(f"Row {row} of the table has {names[column]} = {flat[row, column]}.")
        super().__init__([Table(stems_of(names), names, flat[shares > 0], shares[shares > 0])])

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        check_width(names, len(self.names), "table has", "column")
        own: Any = self.parts[0]
        return [Table(stems_of(names), names, own.rows, own.probabilities)]


class Labelled(Distribution):
    """A table with headings, which is read once it is known what variables it is for.

    Used alone, its variables are its columns of numbers.
    """

    def __init__(self, given: Any, weights: Any, parameters: Mapping[int, str]) -> None:
        self.given, self.weights, self._parameters = given, weights, parameters
        frame = frame_of(given, parameters) if isinstance(given, Mapping) else given
        self._frame: pd.DataFrame = frame
        headings = [str(heading) for heading in frame.columns]
        if isinstance(weights, pd.Series) and set(weights.index) == set(frame.index):
            self.weights = weights if weights.index.equals(frame.index) else weights[frame.index]
        if isinstance(weights, str):
            self._heading = one_of("column", weights, headings)
        else:
            self._heading = _probabilities(frame) if weights is None else None
        self._places = [
            at
            for at, (_, column) in enumerate(frame.items())
            if headings[at] != self._heading and not _is_label(column)
        ]
        self.names = tuple(headings[at] for at in self._places)

    @cached_property
    def _alone(self) -> Tabulated:
        weights = self.weights
        if self._heading is not None:
            if weights is None:
                warn([f"The column '{self._heading}' gives the rows' probabilities."])
            weights = self._frame.rename(columns=str)[self._heading]
        return Tabulated(self.names, _numbers(self._frame.iloc[:, self._places]), weights)

    def __getattr__(self, name: str) -> Any:
        # A long table or a series is no distribution by itself, so this waits until it is asked for.
        if name not in ("parts", "inputs", "columns"):
            raise AttributeError(name)
        return getattr(self._alone, name)

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        if isinstance(self.given, Mapping) and self._frame.columns.has_duplicates:
            raise InputError("Parameters that share a name must be given by the model's names.")
        columns, weights, frame = {}, None, self._frame
        if isinstance(self.given, Mapping):
            frame = frame_of(self.given, self._parameters, names)
        if isinstance(self.weights, str):
            columns = {"probability": self.weights}
        elif self.weights is not None:
            weights = _weights(self.weights)
        data = read_frame(frame, Request(names, None, columns, listed=True, weights=weights))
        warn(data.notes)
        if data.unused and len(data.rows) == len(frame):
            unused = listing(data.unused, 6)
            warn([f"The table's other columns are left out, and weight no rows: {unused}."])
        return list(Tabulated(names, data.rows, data.probabilities).parts)


def with_names(law: Any, parameters: Mapping[int, str]) -> Any:
    """A table by Parameter under a model's names for them, which differ where two share a name."""
    if isinstance(law, Labelled) and isinstance(law.given, Mapping):
        return Labelled(law.given, law.weights, parameters)
    return law


def table(
    rows: ArrayLike | pd.DataFrame | Mapping[Any, ArrayLike],
    weights: ArrayLike | str | None = None,
) -> Distribution:
    """Make a distribution from a list of joint outcomes.

    Parameters
    ----------
    rows : array_like, DataFrame or dict
        One outcome a row. For a matrix Parameter each is a matrix, and for a tuple of Parameters
        it may be a tuple of their values. A DataFrame may have any shape that `models.load` reads.
        A dict holds, for each Parameter or name, an array with a row for each outcome.
    weights : array_like or str, optional
        Probabilities, percentages or counts, or the name of the DataFrame's column that holds
        them. By default the rows are equally likely, unless a column is headed as one of these.

    Returns
    -------
    Distribution
        Give it wherever a distribution is taken: alone, or for a tuple of names or Parameters.

    Notes
    -----
    A DataFrame's columns are matched by name if they have the variables' names, whatever their
    case or units. Otherwise they are taken in order, and numbered headings in numerical order.
    Columns of text, dates and running numbers are passed over.

    Examples
    --------
    >>> weather = sampling.table([[20, 1], [30, 0]], weights=[75, 25])
    >>> sampling.Distribution.independent({("heat", "rain"): weather}).mean()
    array([22.5 ,  0.75])
    """
    given: Any = rows
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        given = pd.DataFrame(given)
    elif isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex | pd.MultiIndex):
        given = given.to_frame("column 1")
    if isinstance(given, pd.DataFrame | Mapping):
        return Labelled(given.copy() if isinstance(given, pd.DataFrame) else given, weights, {})
    outcomes = _numbers(given)
    names = [f"column {index + 1}" for index in range(outcomes[0].size)]
    return Tabulated(names, outcomes, weights)


def _probabilities(frame: pd.DataFrame) -> str | None:
    """The heading of a column that is plainly no variable. One such as count might be."""
    for heading, column in frame.items() if frame.shape[1] > 1 else ():
        if meaning_of(str(heading), ()) == (Meaning.PROBABILITY, True):
            numbers = np.asarray(pd.to_numeric(column, errors="coerce"), dtype=float)
            if (numbers >= 0).all() and sums_to_whole(numbers, Meaning.PROBABILITY):
                return str(heading)
    return None


def _is_label(column: pd.Series) -> bool:
    if pd.api.types.is_datetime64_any_dtype(column):
        return True
    return bool(column.notna().any() and np.all(pd.isna(pd.to_numeric(column, errors="coerce"))))


def _numbers(rows: Any) -> Array:
    try:
        try:
            values = np.array(rows, dtype=float)
        except ValueError:
            values = np.array([np.concatenate(list(map(np.ravel, row))) for row in rows], float)
    except (TypeError, ValueError):
        raise InputError("A table must hold numbers, in rows of equal length.") from None
    if not values.ndim or not values.size:
        raise InputError("A table needs at least one row of numbers.")
    return values


def _weights(weights: Any) -> Array:
    try:
        given = np.asarray(weights, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("A table's weights must be numbers, one for each row.") from None
    if not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise InputError("A table's weights must be finite and non-negative, and not all zero.")
    return given


def _shares(weights: Any, count: int) -> Array:
    given = np.ones(count) if weights is None else _weights(weights)
    if len(given) != count:
        raise InputError(f"The table has {count} rows but {len(given)} weights.")
    total = given.sum()
    # Counts and percentages are not meant to sum to 1.
    if given.max() < 1 and abs(total - 1) > 1e-6 and not isinstance(weights, SampleWeights):
        warn([f"The table's probabilities sum to {total:g}, so they are scaled to sum to 1."])
    return given / total
