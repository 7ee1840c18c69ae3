"""A DataFrame, a Series or a dict of arrays as a table."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .headers import Rows, header_by_layout, named_header, sheet_below
from .observations import Observations, Request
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


def frame_of(arrays: Mapping[Any, Any], names: Mapping[int, str]) -> pd.DataFrame:
    """From an array for each Parameter or name, whose first axis runs over the scenarios."""
    columns: list[pd.DataFrame] = []
    for key, given in arrays.items():
        name = name_of(key, names)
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
        headings = [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]
        flat = values.reshape(len(values), -1)
        columns.append(pd.DataFrame(flat, columns=headings if len(headings) > 1 else [name]))
    if len({len(own) for own in columns}) != 1:
        raise InputError("A table's columns must be lists of equal length.")
    return pd.concat(columns, axis=1)
