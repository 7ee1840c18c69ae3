"""The error for a user's mistake, and the checks that raise it."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any, cast

from .arrays import Array


class InputError(ValueError):
    """A request that cannot be met. The message names the cause and, where it can, the fix."""


class Unsolvable(InputError):
    """A program gave no optimum. `scenario` is its row in the batch, where there is one."""

    word = "unsolved"
    scenario = 0

    def about(self, subject: str, where: str = "") -> "Unsolvable":
        """The same kind of error, in a sentence that says which program it is."""
        return type(self)(f"{subject} is {self.word}{where}.")


class Infeasible(Unsolvable):
    """No decision meets the constraints."""

    word = "infeasible"


class Unbounded(Unsolvable):
    """The objective can improve without limit."""

    word = "unbounded"


class SolverError(Unsolvable):
    """A solver broke down, which says nothing of the model. The message has the solver's status.

    It is an `InputError` only so that programs which catch that keep working.
    """

    def about(self, subject: str, where: str = "") -> Unsolvable:
        return SolverError(f"{subject} could not be solved{where}: {self}")


class ScenlabWarning(UserWarning):
    """A result was produced, but something about it deserves attention."""


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, ScenlabWarning, stacklevel=3)


def listing(names: Iterable[Any], most: int = 16) -> str:
    """Names for a message, cut short when there are many."""
    items = [str(name) for name in names]
    return ", ".join(items[:most]) + (f", … ({len(items)} in all)" if len(items) > most else "")


def one_of(kind: str, name: Any, valid: Iterable[str]) -> str:
    """`name` if it is valid; otherwise an error that offers the nearest valid names."""
    choices = list(valid)
    if isinstance(name, str) and name in choices:
        return name
    shown = str(name)[:80]
    by_case = {choice.lower(): choice for choice in choices}
    near = [by_case[match] for match in difflib.get_close_matches(shown.lower(), by_case, 3, 0.55)]
    if near:
        raise InputError(f"Unknown {kind} '{shown}': did you mean {' or '.join(near)}?")
    advice = f"choose from {listing(choices)}" if choices else "there are none to choose from"
    raise InputError(f"Unknown {kind} '{shown}': {advice}.")


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range."""
    is_whole = _is_number(value) and value == int(value)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def within(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a float, if it is a finite number in range; `strict` excludes the ends."""
    if _is_number(value) and (low < value < high if strict else low <= value <= high):
        return float(value)
    if math.isfinite(high):
        span = f" {'strictly ' if strict else ''}between {low:g} and {high:g}"
    elif math.isfinite(low):
        span = f" above {low:g}" if strict else f" of at least {low:g}"
    else:
        span = ""
    raise InputError(f"{name} must be a number{span}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return bool(real) and abs(cast(float, value)) < 1e308


def describe(names: tuple[str, ...], values: Array) -> str:
    """A scenario or a decision, for a message."""
    pairs = (f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
    return f"({listing(pairs, 6)})"
