"""Solutions and duals under the user's own names, and in the shapes that they gave them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, one_of
from ..models.base import Model
from ..models.layout import Layout, NamedValues, key_of
from ..models.stage import Stage


def layout_of(model: Model, stage: int, columns: Sequence[str]) -> Layout:
    """Where each variable is in a stage: known for a cvxpy model, or else read from column names."""
    layouts = getattr(model, "layouts", ())
    return layouts[stage] if layouts else Layout.of_columns(columns)


def own_columns(model: Model, stage: int, columns: Sequence[str]) -> tuple[str, ...]:
    """The stage's columns without the auxiliary ones, which atoms such as `abs` add at the end."""
    places = layout_of(model, stage, columns).variables.values()
    return tuple(columns[: 1 + max((int(at.max(initial=-1)) for at in places), default=-1)])


@dataclass(frozen=True, eq=False)
class Duals:
    """`values` has the shape (scenarios, rows), and cvxpy's signs."""

    values: Array
    rows: Sequence[str]
    layout: Layout

    @classmethod
    def from_slopes(cls, slopes: Array, stage: Stage, layout: Layout) -> Self:
        """From the optimal value's slopes in the right-hand sides. cvxpy turns a ≥ b into b ≤ a."""
        at_least = np.isfinite(stage.row_lower) & np.isinf(stage.row_upper)
        return cls(slopes * np.where(at_least, 1, -1) + 0.0, stage.rows, layout)

    def of(self, constraint: Any, stage: str = "second") -> Array | list[Array]:
        if isinstance(constraint, str) and constraint not in self.layout.labels:
            row = one_of(f"{stage}-stage row", constraint, self.rows)
            return self.values[:, self.rows.index(row)]
        key = self.layout.labels[constraint] if isinstance(constraint, str) else None
        parts = self.layout.constraints.get(getattr(constraint, "id", key))  # pyright: ignore[reportArgumentType]
        if parts is None:
            raise InputError(
                f"'{str(constraint)[:80]}' is none of the {stage} stage's constraints: pass the "
                "very object that its Problem holds, or a row's name."
            )
        found = [self.values[:, rows] * factors for rows, factors in parts]
        return found[0] if len(found) == 1 else found


def across(stages: Iterable[NamedValues]) -> NamedValues:
    """Several stages' decisions by name. A name that recurs gets a second axis, for its stages."""
    found: dict[str, dict[int, Array]] = {}
    by_variable = {}
    for t, decisions in enumerate(stages):
        by_variable |= decisions.by_variable
        for name, values in decisions.items():
            found.setdefault(name, {})[t] = values
    joined = {}
    for name, by_stage in found.items():
        values = list(by_stage.values())
        if len({one.shape for one in values}) > 1:
            joined |= {f"{name} (stage {t + 1})": one for t, one in by_stage.items()}
        else:
            joined[name] = values[0] if len(values) == 1 else np.stack(values, axis=1)
    return NamedValues(joined, by_variable)


class StageDecisions(np.ndarray[Any, Any]):
    """An array with a row for each scenario, which can also be indexed by a variable's name."""

    layout: Layout

    @classmethod
    def of(cls, values: Array, layout: Layout) -> Self:
        named = values.view(cls)
        named.layout = layout
        return named

    def _by_name(self) -> NamedValues:
        return self.layout.named(np.asarray(self))

    def __array_finalize__(self, source: Any) -> None:
        self.layout = getattr(source, "layout", Layout({}))

    def __getitem__(self, key: Any) -> Any:
        if key_of(key):
            return self._by_name()[key]
        if isinstance(key, str):
            key = ..., self.layout.variables[one_of("decision", key, self.layout.variables)]
        return np.asarray(self)[key]

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return np.asarray(result)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return StageDecisions.of, (np.asarray(self), self.layout)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class Decisions(tuple[StageDecisions, ...]):
    """One array for each stage. A variable's name gives its values in all stages that have it."""

    @classmethod
    def of(cls, model: Model, columns: Sequence[Sequence[str]], values: Iterable[Array]) -> Self:
        """From each stage's column names, and its values with a row for each scenario."""
        stages = enumerate(zip(columns, values, strict=False))
        return cls(StageDecisions.of(own, layout_of(model, t, names)) for t, (names, own) in stages)

    def after_the_first(self) -> dict[str, Array]:
        return across([NamedValues(), *(stage._by_name() for stage in self[1:])])

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, str) or key_of(key)):
            return super().__getitem__(key)
        named = across(stage._by_name() for stage in self)
        return named[key if key_of(key) else one_of("decision", key, named)]
