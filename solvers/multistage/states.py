"""The state before a stage and the values observed by then, under the user's names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing, one_of
from ...core.results import number
from ...core.tables.frames import name_of
from ...models.base import TOLERANCE
from ...models.layout import NamedValues, entry_names, key_of
from ..names import layout_of
from ..tolerances import SOLVER
from .innovations import Residuals
from .policy import CutPolicy
from .state_bounds import state_bounds


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A variable of an earlier stage. `columns`, in its shape, count over all the model's stages."""

    label: str
    name: str
    stage: int
    columns: Array
    key: Any

    @property
    def entries(self) -> list[str]:
        return entry_names(self.label, self.columns.shape)


class State:
    """The decisions before stage t, of which it and later stages need some.

    A name means the latest variable that has it. An older one is "name (stage 1)".
    """

    def __init__(self, policy: CutPolicy, t: int) -> None:
        self.policy, self.t, stages = policy, t, policy.program.stages
        self._starts = np.cumsum([0, *(len(stage.columns) for stage in stages)])
        self._held = policy.origins[t - 1] if t else np.empty(0, dtype=int)
        used = policy.problems[t - 1][0].state if t else self._held
        self._needed = np.zeros(self._starts[-1], dtype=bool)
        self._needed[self._held[used[used < len(self._held)]]] = True
        self._variables: dict[str, _Earlier] = {}
        for s in reversed(range(t)):
            layout = layout_of(policy.model, s, stages[s].columns)
            keys = {name: key for key, name in layout.names.items()}
            for name, at in layout.variables.items():
                label = f"{name} (stage {s})" if name in self._variables else name
                columns = self._starts[s] + np.asarray(at)
                self._variables[label] = _Earlier(label, name, s, columns, keys.get(name))

    def _used(self) -> Iterator[_Earlier]:
        return (v for v in self._variables.values() if self._needed[v.columns].any())

    def named(self, values: Array) -> NamedValues:
        """The variables that are needed, from a value for each column that stage t − 1 hands on."""
        whole = np.zeros(len(self._needed))
        whole[self._held] = values
        found = {v: whole.take(v.columns) + 0.0 for v in self._used()}
        by_variable = {v.key: own for v, own in found.items() if v.key}
        return NamedValues({v.label: own for v, own in found.items()}, by_variable)

    def read(self, given: Mapping[Any, Any]) -> Array:
        """The inverse of `named`. Decisions that are not needed may be given too."""
        whole, labels = np.full(len(self._needed), np.nan), {}
        for key, value in _items("state", given):
            variable, entries, columns = self._find(key)
            values = _numbers(variable, value, columns.shape)
            for entry, column, one in zip(entries, columns.flat, values.flat, strict=True):
                if not np.isnan(whole[column]) and whole[column] != one:
                    raise InputError(f"The state gives {entry} two values.")
                whole[column], labels[int(column)] = one, entry
        lacking = self._needed & np.isnan(whole)
        if lacking.any():
            names = [v.label for v in self._used() if lacking[v.columns].any()]
            raise InputError(f"Stage {self.t} needs {listing(names, 8)} in its state.")
        self._check_bounds(whole, labels)
        return np.nan_to_num(whole[self._held])

    def _find(self, key: Any) -> tuple[str, list[str], Array]:
        """What a variable or one entry of it is called, its entries' names, and their columns."""
        for v in self._variables.values():
            if v.key == key_of(key) if key_of(key) else key in (v.label, _with_stage(v)):
                return v.label, v.entries, v.columns
        if key_of(key):
            needed = listing([v.label for v in self._used()], 8) or "nothing"
            raise InputError(
                f"{key} is no Variable that is decided before stage {self.t}, whose state is "
                f"{needed}."
            )
        for v in self._variables.values():
            if str(key).startswith(f"{v.label}[") and key in v.entries:
                return key, [key], np.array(v.columns.flat[v.entries.index(key)])
        if key in self.policy.model.names:
            raise InputError(f"{key} is random, so give it in observed, not in the state.")
        # No label matches, so this raises the error that offers the nearest ones.
        return self._find(one_of("state", key, [v.label for v in self._used()]))

    def _check_bounds(self, whole: Array, labels: Mapping[int, str]) -> None:
        program = self.policy.program
        given = np.flatnonzero(self._needed)
        for s in np.unique(np.searchsorted(self._starts, given, side="right") - 1):
            own = slice(self._starts[s], self._starts[s + 1])
            values, units = whole[own], program.units[own]
            lower, upper = units * state_bounds(program.stages[s], np.arange(len(units)))
            slack = TOLERANCE * np.abs(values) + SOLVER * units
            outside = self._needed[own] & ((values < lower - slack) | (values > upper + slack))
            for j in np.flatnonzero(outside).tolist():
                raise InputError(
                    f"The state has {labels[int(own.start) + j]} = {number(values[j])}, outside "
                    f"its bounds of {number(lower[j])} to {number(upper[j])}."
                )


def _with_stage(variable: _Earlier) -> str:
    return f"{variable.name} (stage {variable.stage})"


def read_observed(policy: CutPolicy, t: int, given: Mapping[Any, Any]) -> tuple[Array, Array]:
    """A whole scenario, with placeholders for the values that are not given, and a mask of those given."""
    model, revealed = policy.model, policy.program.revealed
    values, known = policy.lags.centre.copy(), np.zeros(len(model.names), dtype=bool)
    position = {name: j for j, name in enumerate(model.names)}
    for key, value in _items("observed", given):
        name = name_of(key, model._parameters)
        entries = [name] if name in position else [n for n in position if n.startswith(f"{name}[")]
        if not entries:
            one_of("random variable", name, dict.fromkeys(n.partition("[")[0] for n in position))
        numbers = _numbers(name, value, None)
        if sorted(entry_names(name, numbers.shape)) != sorted(entries):
            wanted = listing(entries, 4) if len(entries) > 1 else "one number"
            raise InputError(f"{name} has the shape {numbers.shape}, but needs {wanted}.")
        for entry, one in zip(entry_names(name, numbers.shape), numbers.flat, strict=True):
            if revealed[j := position[entry]] > t:
                raise InputError(
                    f"{entry} is not known until stage {revealed[j]}, so stage {t} cannot use it."
                )
            if known[j] and values[j] != one:
                raise InputError(f"{entry} is given two values.")
            values[j], known[j] = one, True
    if len(lacking := np.flatnonzero(_needed_values(policy, t) & ~known)):
        earlier = (
            ", as the forecast or a later stage depends on earlier values"
            if (revealed[lacking] < t).any()
            else ""
        )
        names = listing([model.names[j] for j in lacking], 8)
        raise InputError(f"Stage {t} needs {names} in observed{earlier}.")
    return values, known


def _needed_values(policy: CutPolicy, t: int) -> Array:
    """A mask of the variables that stage t uses, and of those that its lags and noise follow from."""
    needed = np.zeros(len(policy.model.names), dtype=bool)
    needed[policy.problems[t][0].stage.variables(len(needed))] = True
    needed[policy.graph.columns[t]] = True
    if lattice := policy.process.lattice:
        needed[lattice.layers[t].sources] = True
    needed |= policy.lags.sources(needed)
    for part in policy.process.correlated:
        if isinstance(part, Residuals):
            steps = part.recursion[policy.program.revealed[part.recursion["variable"]] == t]
            needed[steps["predecessor"]] = True
    return needed | policy.lags.weights(t - 1).any(axis=0) if t else needed


def _items(argument: str, given: Any) -> list[tuple[Any, Any]]:
    if not hasattr(given, "items"):
        raise InputError(f"Give {argument} as a dictionary, from names or cvxpy objects to values.")
    return list(given.items())


def _numbers(name: str, value: Any, shape: tuple[int, ...] | None) -> Array:
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of them, not {value!r}.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {value!r}.")
    if shape is not None and values.shape != shape and not values.size == np.prod(shape) == 1:
        raise InputError(f"{name} has the shape {values.shape}, but needs {shape}.")
    return values
