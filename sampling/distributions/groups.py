"""From whatever a user gives for a group of variables to the parts of a distribution."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from .joint import Correlated, Part, Variable
from .marginals import Marginal
from .notation import marginal


@runtime_checkable
class Joint(Protocol):
    """A distribution of several variables that is told their names when it is used."""

    def parts_for(self, names: Sequence[str]) -> list[Part]: ...


def parts_of(names: Sequence[str], given: Any) -> list[Part]:
    """From one marginal for all, an array of them, a multivariate normal, or any `Joint`."""
    if isinstance(given, Joint):
        return given.parts_for(names)
    if hasattr(given, "cov_object"):
        check_width(names, len(given.mean), "multivariate normal has", "variable")
        return [Correlated.normal(names, given.mean, given.cov)]
    if isinstance(given, pd.DataFrame):
        raise InputError(f"Give the rows for {listing(names, 6)} as sampling.table(rows).")
    if not _is_array(given):
        shared = named(names, given)
        return [Variable(name, shared) for name in names]
    each = [named(names, one) for one in _flattened(given)]
    check_width(names, len(each), "list has", "distribution")
    return list(map(Variable, names, each))


def named(names: Sequence[str], description: Any) -> Marginal:
    try:
        return marginal(description)
    except InputError as error:
        raise InputError(f"Distribution of {listing(names, 6)}: {error}") from None


def check_width(names: Sequence[str], width: int, subject: str, noun: str) -> None:
    if width != len(names):
        raise InputError(
            f"The {subject} {width} {noun}{'s' * (width != 1)}, but it must have {len(names)}: "
            f"one for each of {listing(names, 6)}."
        )


def _is_array(given: Any) -> bool:
    return isinstance(given, list | tuple | pd.Series) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )


def _flattened(given: Any) -> Iterator[Any]:
    for item in given:
        yield from _flattened(item) if _is_array(item) else [item]
