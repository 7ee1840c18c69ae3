"""From whatever a user gives for a group of variables to the parts of a distribution."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ...core.tables.headings import in_order
from .joint import Correlated, Part, Table, Variable
from .marginals import Discrete, Marginal, entries_of
from .notation import marginal, shares_of
from .vectors import Dirichlet, Student


@runtime_checkable
class Joint(Protocol):
    """A distribution of several variables that is told their names when it is used."""

    def parts_for(self, names: Sequence[str]) -> list[Part]: ...


def parts_of(names: Sequence[str], given: Any, shape: tuple[int, ...] = ()) -> list[Part]:
    """From one marginal for all, an array of them, a vector of SciPy's, or any `Joint`.

    `shape` is that of the matrix whose entries the variables are, if they are one.
    """
    if isinstance(given, Joint):
        _check_shape(names, getattr(given, "outcome_shape", ()), shape, "Each row of the table")
        return given.parts_for(names)
    if hasattr(given, "cov_object"):
        check_width(names, len(given.mean), "multivariate normal has", "variable")
        return _elliptical(names, given.mean, given.cov, Correlated.normal)
    if type(given).__name__ == "multivariate_t_frozen":
        check_width(names, len(given.loc), "multivariate t has", "variable")
        return _elliptical(names, given.loc, given.shape, partial(Student, df=given.df))
    if type(given).__name__ == "dirichlet_frozen":
        check_width(names, len(given.alpha), "Dirichlet distribution has", "variable")
        return [Dirichlet(names, given.alpha) if names[1:] else Variable(names[0], Discrete([1]))]
    if isinstance(given, dict) and given and all(isinstance(key, tuple) for key in given):
        for outcome in given:
            check_width(names, len(outcome), f"outcome {outcome} has", "value")
        return [Table(listing(names, 3), names, list(given), shares_of(given))]
    given = in_order(given, names) if isinstance(given, pd.Series) else entries_of(given)
    if not isinstance(given, pd.DataFrame) and not _is_array(given):
        shared = named(names, given)
        return [Variable(name, shared) for name in names]
    if isinstance(given, pd.DataFrame) or all(isinstance(v, Real) for v in _flattened(given)):
        raise InputError(f"Give the rows for {listing(names, 6)} as sampling.table(rows, weights).")
    each, own = [named(names, one) for one in _flattened(given)], _shape(given)
    if len(shape) > 1 and len(own) == len(shape) and math.prod(own) == len(each) < len(names):
        with suppress(ValueError):
            each = [each[i] for i in np.broadcast_to(np.arange(len(each)).reshape(own), shape).flat]
            own = shape
    elif len(shape) > 1 and own == shape[-1:]:
        each *= len(names) // len(each)
    _check_shape(names, own, shape, "The array of distributions")
    check_width(names, len(each), "list has", "distribution")
    return list(map(Variable, names, each))


def _elliptical(
    names: Sequence[str], mean: Any, covariance: Any, family: Callable[..., Part]
) -> list[Part]:
    """A variable without variance, such as the return on cash, is a constant."""
    varies = np.flatnonzero(np.diag(covariance)).tolist()
    kept = [names[index] for index in varies]
    fixed = [Variable(n, Discrete([m])) for n, m in zip(names, mean, strict=True) if n not in kept]
    rest = [family(kept, mean[varies], covariance[np.ix_(varies, varies)])] if kept else []
    return [*rest, *fixed]


def _check_shape(
    names: Sequence[str], given: tuple[int, ...], wanted: tuple[int, ...], subject: str
) -> None:
    """A transposed matrix has the right number of entries, in the wrong places."""
    have, need = ([size for size in shape if size > 1] for shape in (given, wanted))
    if len(have) > 1 and len(need) > 1 and have != need:
        raise InputError(
            f"{subject} has shape {given}, but {names[0].partition('[')[0]} has shape {wanted}."
        )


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
        item = entries_of(item)
        yield from _flattened(item) if _is_array(item) else [item]


def _shape(given: Any) -> tuple[int, ...]:
    given = entries_of(given)
    return (len(given), *_shape(next(iter(given), None))) if _is_array(given) else ()
