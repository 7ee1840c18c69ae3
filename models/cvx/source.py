"""A user's Problems as a model, which follows any fixed Parameter that they change later."""

import copy
import hashlib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...sampling.distributions.distribution import Distribution
from ..base import Model
from ..convex import ConicStage, ConvexModel
from ..layout import Layout
from ..linear import LinearModel
from .algebra import Unreadable
from .copying import value_of
from .leaves import Leaves
from .stages import compiled
from .statement import Statement


class Source:
    """The Problems of the stages, of which the first holds no random Parameter."""

    def __init__(
        self, problems: Sequence[Any], leaves: Sequence[Leaves], random: Sequence[Any]
    ) -> None:
        """`leaves` are those of each problem."""
        self.problems, self.random = tuple(problems), tuple(random)
        self.leaves = tuple(leaves)
        mentioned = {id(leaf): leaf for used in leaves for leaf in used.parameters}
        chosen = set(map(id, random))
        self.fixed = [leaf for key, leaf in mentioned.items() if key not in chosen]
        self._last: tuple[str, Model] | None = None

    def model(self, name: str, distribution: Distribution, maximise: bool) -> Model:
        read = self._read(name=name, distribution=distribution, maximise=maximise)
        if not self.fixed:
            return read
        self._last = self.values(), read
        kind = _FollowingLinear if isinstance(read, LinearModel) else _FollowingConvex
        return kind(**{f.name: getattr(read, f.name) for f in fields(read) if f.init}, source=self)

    def values(self) -> str:
        """A digest of the fixed Parameters' values."""
        values = [np.asarray(value, dtype=complex).tobytes() for value in self._values()]
        return hashlib.sha256(b"".join(values)).hexdigest()

    def fixed_values(self) -> list[tuple[str, int, Array]]:
        """Each fixed Parameter's name, the last stage that uses it, and its value."""
        last = {id(leaf): t for t, used in enumerate(self.leaves) for leaf in used.parameters}
        pairs = zip(self.fixed, self._values(), strict=True)
        return [(leaf.name(), last[id(leaf)], value) for leaf, value in pairs]

    def _values(self) -> list[Array]:
        values = [value_of(leaf) for leaf in self.fixed]
        if unset := [
            p.name() for p, value in zip(self.fixed, values, strict=True) if value is None
        ]:
            raise InputError(f"{listing(unset)} has neither a distribution nor a value.")
        return values

    def current(self, model: Model) -> Model:
        """A model like this one that has today's values, and keeps them."""
        values, last = self.values(), self._last
        common = {f.name: getattr(model, f.name) for f in fields(Model) if f.init}
        if last is None or last[0] != values:
            self._last = last = values, self._read(**common)
        frozen = replace(last[1], **common)
        object.__setattr__(frozen, "_identity", uuid.uuid5(model._identity, values))
        return frozen

    def _read(self, **common: Any) -> Model:
        self._values()
        statement = Statement.of(self.problems, self.leaves, self.random, self.fixed)
        common["known_from"] = self.known_from(self.random)
        try:
            found = compiled(statement)
        except Unreadable as obstacle:
            layouts = tuple(Layout.side_by_side(s.variables, s.keys) for s in statement.stages)
            return ConvexModel(
                **common, statement=statement, layouts=layouts, obstacle=str(obstacle)
            )
        common |= {"stages": found.stages, "layouts": found.layouts}
        if any(isinstance(stage, ConicStage) for stage in found.stages):
            return ConvexModel(**common, statement=statement)
        if found.completion is None:
            return LinearModel(**common)
        return LinearModel(**common, completion=found.completion, statement=statement)

    def known_from(self, leaves: Sequence[Any]) -> Array:
        """The stage that reveals each entry of these Parameters."""
        first: dict[int, int] = {}
        for stage, used in enumerate(self.leaves):
            for leaf in used.parameters:
                first.setdefault(id(leaf), stage)
        stages = np.array([first[id(leaf)] for leaf in leaves], dtype=int)
        return stages.repeat([leaf.size for leaf in leaves])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Following(Model):
    """Its own fields are as they were read. Its hash follows the values, and so do the caches."""

    source: Source

    def current(self) -> Model:
        return self.source.current(self)

    def violation(self, x: Array) -> str | None:
        return self.current().violation(x)

    def __hash__(self) -> int:
        return hash((self._identity, self.source.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets today's values."""
        return copy.copy, (self.current(),)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _FollowingLinear(_Following, LinearModel):
    pass


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _FollowingConvex(_Following, ConvexModel):
    pass
