"""A DataFrame, a Series or a dict of arrays as a table."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .headers import Rows, header_by_layout, named_header, sheet_below
from .messages import counted
from .observations import Observations, Request
from .parameters import arrays_of, parameter_of
from .reader import read
from .sheet import Sheet, frame_sheet


def read_frame(frame: pd.DataFrame, request: Request) -> Observations:
    sheet = frame_sheet(frame, request.names)
    return read(sheet if request.listed else _below_titles(sheet, request), request)


def _below_titles(sheet: Sheet, request: Request) -> Sheet:
    """pandas takes a title for the header, and then leaves the real one among columns of text."""
    if not sheet.length or any(c.cells.dtype == float and not c.is_empty for c in sheet.columns):
        return sheet
    cells = zip(*(c.texts if c.is_empty else c.cells for c in sheet.columns), strict=True)
    rows = Rows(sheet.file, itertools.chain([(-1, sheet.header)], enumerate(cells)))
    named = named_header(rows, request)
    header = named if named and named.score[0] else header_by_layout(rows, request)
    return sheet if header is None or not header.lines else sheet_below(rows, header)


def name_of(key: Any, names: Mapping[int, str]) -> str:
    """For a name or a cvxpy Parameter. `names` holds a model's own, by each Parameter's id."""
    if not callable(getattr(key, "name", None)):
        return str(key)
    if names and key.id not in names:
        raise InputError(f"The Parameter {key.name()} is not one of the model's random ones.")
    return names.get(key.id, key.name())


def frame_of(
    arrays: Mapping[Any, Any], names: Mapping[int, str], variables: Sequence[str] = ()
) -> pd.DataFrame:
    """From an array for each Parameter or name, whose first axis runs over the scenarios.

    Once the model's `variables` are known, each array must fit, and may be a table of any shape.
    """
    columns: list[pd.DataFrame] = []
    parameters = set(map(parameter_of, variables))
    wanted = {
        a.name: a.entries for a in (*arrays_of(variables), *arrays_of(variables, None, parameters))
    }
    for key, given in arrays.items():
        name = name_of(key, names)
        entries = wanted[name].ravel().tolist() if name in wanted else []
        if entries and isinstance(given, pd.DataFrame):
            data = read_frame(given, Request(entries, listed=True))
            if data.probabilities is not None:
                raise InputError(f"The table for {name} holds weights: give those on their own.")
            warn(data.notes)
            columns.append(pd.DataFrame(data.rows, columns=entries))
            continue
        try:
            values = np.asarray(given)
        except ValueError:
            raise InputError(f"The values of {name} must be in rows of equal length.") from None
        if values.ndim < 2:
            columns.append(
                pd.DataFrame(
                    {name: given if isinstance(given, pd.Series) else np.atleast_1d(values)}
                )
            )
            continue
        shape = values.shape[1:]
        if entries and math.prod(shape) != len(entries):
            raise InputError(
                f"The array for {name} has the shape {values.shape}: give it a row of "
                f"{counted(len(entries), 'value')} for each scenario."
            )
        headings = [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]
        flat = values.reshape(len(values), -1)
        columns.append(pd.DataFrame(flat, columns=headings if len(headings) > 1 else [name]))
    if len({len(own) for own in columns}) != 1:
        raise InputError("A table's columns must be lists of equal length.")
    return pd.concat(columns, axis=1)
