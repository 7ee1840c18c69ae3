"""Joint outcomes that a user lists, one a row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, listing, one_of, warn
from ...core.headings import Meaning, meaning_of, positions, weighing_column
from .distribution import Distribution
from .groups import check_width
from .joint import Part, Table, stems_of

_WEIGHTED = "The column '{}' gives the rows' probabilities."


class Tabulated(Distribution):
    """A distribution of one table, whose columns go to the variables that it is given for."""

    def __init__(
        self, names: Sequence[str], rows: Array, probabilities: Array | None = None
    ) -> None:
        self.outcome_shape, self._weighted = rows.shape[1:], probabilities is not None
        self._table = Table(stems_of(names), names, rows.reshape(len(rows), -1), probabilities)
        super().__init__([self._table])

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        frame = pd.DataFrame(self._table.rows, columns=list(self.names))
        if not self._weighted and (heading := weighing_column(frame, names)):
            warn([_WEIGHTED.format(heading)])
            return table(frame, heading).parts_for(names)
        columns = positions(self.names, names)
        if columns is None:
            check_width(names, len(self.names), "table has", "column")
            columns = list(range(len(names)))
        if unused := [name for at, name in enumerate(self.names) if at not in columns]:
            warn(
                [
                    f"The table's other columns are left out, and weight no rows: {listing(unused, 6)}."
                ]
            )
        return list(Tabulated(names, self._table.rows[:, columns], self._table.probabilities).parts)


def table(rows: ArrayLike | pd.DataFrame, weights: ArrayLike | str | None = None) -> Distribution:
    """Make a distribution from a list of joint outcomes.

    Parameters
    ----------
    rows : array_like or DataFrame
        One outcome a row. For a matrix Parameter each is a matrix, and for a tuple of Parameters
        it may be a tuple of their values.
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
    case or units, and otherwise taken in order. Columns of text are labels, and passed over.

    Examples
    --------
    >>> weather = sampling.table([[20, 1], [30, 0]], weights=[75, 25])
    >>> sampling.Distribution.independent({("heat", "rain"): weather}).mean()
    array([22.5 ,  0.75])
    """
    names, rows = None, _labelled(rows)
    if isinstance(rows, pd.DataFrame):
        frame = rows.rename(columns=str)
        # Any other heading, such as count, may yet turn out to be a variable's name.
        heading = weighing_column(frame, ()) if weights is None and frame.shape[1] > 1 else None
        if heading and meaning_of(heading, ())[0] == Meaning.PROBABILITY:
            warn([_WEIGHTED.format(weights := heading)])
        if isinstance(weights, str):
            weights = np.asarray(frame.pop(one_of("column", weights, frame.columns)))
        elif isinstance(weights, pd.Series) and set(weights.index) == set(frame.index):
            weights = weights if weights.index.equals(frame.index) else weights.loc[frame.index]
        numeric: Any = frame.loc[:, [not _is_label(column) for _, column in frame.items()]]
        rows, names = numeric, list(numeric.columns)
    outcomes = _numbers(rows)
    values = outcomes.reshape(len(outcomes), -1)
    names = names or [f"column {index + 1}" for index in range(values.shape[1])]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"Row {row} of the table has {names[column]} = {values[row, column]}.")
    shares = _shares(weights, len(values))
    return Tabulated(names, outcomes[shares > 0], None if weights is None else shares[shares > 0])


def _labelled(rows: Any) -> Any:
    """Columns by name, or records, as a DataFrame."""
    records = isinstance(rows, list) and rows and all(isinstance(row, Mapping) for row in rows)
    try:
        return pd.DataFrame(rows) if records or isinstance(rows, Mapping) else rows
    except ValueError:
        raise InputError("A table's columns must be lists of equal length.") from None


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


def _shares(weights: Any, count: int) -> Array:
    try:
        given = np.ones(count) if weights is None else np.asarray(weights, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("A table's weights must be numbers, one for each row.") from None
    if len(given) != count:
        raise InputError(f"The table has {count} rows but {len(given)} weights.")
    if not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
        raise InputError("A table's weights must be finite and non-negative, and not all zero.")
    total = given.sum()
    if 0.5 < total < 1.5 and abs(total - 1) > 0.005 and given.max() < 1:
        warn([f"The table's probabilities sum to {total:g}, so they are scaled to sum to 1."])
    return given / total
