"""What every result shares: it prints well, shows in a notebook and converts to a table."""

import dataclasses
import html
import math
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

from .console import printable

T = TypeVar("T")

# Marks a field that holds bulk data for plots, which printing and JSON leave out.
BULK = {"bulk": True}


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass that holds arrays: compared by identity, printed by its own rules."""
    return dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


class Result:
    """Base of all results. A subclass is a `record` that gives a `summary` and may be a table."""

    tabular = False

    def summary(self) -> str:
        """One sentence that says what was found."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values; NaN and infinities become `None`."""
        return _fields(self)

    def to_frame(self) -> pd.DataFrame:
        """The result as a table; by default one row that holds its single values."""
        single = {k: v for k, v in self.to_dict().items() if not isinstance(v, list | dict)}
        return pd.DataFrame([single])

    def text(self) -> str:
        """The summary, and the table if there is one."""
        if not self.tabular:
            return self.summary()
        table = self.to_frame().to_string(index=False, max_rows=60, na_rep="", float_format=number)
        return f"{self.summary()}\n{table}"

    def __str__(self) -> str:
        return printable(repr(self))

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Note: {note}" for note in getattr(self, "notes", ()))])

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(index=False, max_rows=30, na_rep="", float_format=number)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in getattr(self, "notes", ()))
        return f"<p><b>{html.escape(self.summary())}</b></p>{table}<ul>{notes}</ul>"


def number(value: float, digits: int = 6) -> str:
    """A number for people: `digits` significant figures, and no exponent for everyday sizes."""
    if math.isfinite(value) and 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def plus_minus(value: float, half_width: float) -> str:
    """Both to the place of the half-width's second figure, since later ones would be noise."""
    if not (math.isfinite(value) and 1e-9 < half_width < 1e12):
        return number(value) + (f" ± {number(half_width, 2)}" if half_width > 0 else "")
    places = max(0, 1 - math.floor(math.log10(float(f"{half_width:.2g}"))))
    return f"{round(value, places) + 0.0:,.{places}f} ± {half_width:,.{places}f}"


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if dataclasses.is_dataclass(value):
        return _fields(value)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fields(instance: Any) -> dict[str, Any]:
    return {
        field.name: plain(getattr(instance, field.name))
        for field in dataclasses.fields(instance)
        if not field.metadata.get("bulk") and not field.name.startswith("_")
    }


def count_text(count: int) -> str:
    """A count of scenarios, which may be far too large for a float."""
    return f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"
