"""A model's random variables as arrays: a vector, a matrix, or a Parameter for each stage."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .headings import words
from .labels import Axis, role_of_word

_INDEX = re.compile(r"\[([0-9]+(?:,[0-9]+)*)\]")
_REPEAT = re.compile(r" \(([0-9]+)\)$")
_UNNAMED = re.compile(r"param[0-9]+")


@dataclass(frozen=True, eq=False)
class RandomArray:
    """`entries` holds the variables' names, without axes of length 1."""

    name: str
    entries: Array
    #: Whether the first axis runs over several Parameters, usually one for each stage.
    staged: bool = False

    def arrangement(self, axes: Sequence[Axis]) -> list[int] | None:
        """The order of a table's axes that puts its cells in the order of `entries`, if any does.

        Axes go by their lengths. Of two that are equally long, time goes to the stages, and
        otherwise the first stays first. Days and hours may share an axis, but zones and hours not.
        """
        shape, places = self.entries.shape, list(range(len(axes)))
        if math.prod(map(len, axes)) != self.entries.size:
            return None
        if len(axes) <= 1:
            return places
        places.sort(key=lambda at: self.staged and not axes[at].role.is_time)
        for targets in itertools.product(range(len(shape)), repeat=len(axes)):
            pairs = list(zip(places, targets, strict=True))
            groups = [[at for at, target in pairs if target == own] for own in range(len(shape))]
            if all(_fill(size, group, axes) for size, group in zip(shape, groups, strict=True)):
                return [at for group in groups for at in _slowest_first(group, axes)]
        return None


def _fill(size: int, group: list[int], axes: Sequence[Axis]) -> bool:
    own = [axes[at] for at in group]
    joinable = all(axis.role.is_time for axis in own) or all(axis.across for axis in own)
    return math.prod(map(len, own)) == size and (len(own) == 1 or joinable)


def _slowest_first(group: list[int], axes: Sequence[Axis]) -> list[int]:
    """Days go before hours. Headings such as Q1 23, Q2 23, … show it by their order."""
    if all(axes[at].role.is_unit_of_time for at in group):
        return sorted(group, key=lambda at: -axes[at].role)
    return sorted(group, key=lambda at: axes[at].changes)


def parameter_of(name: str) -> str:
    """The Parameter that a variable is an entry of."""
    return _INDEX.sub("", name)


def arrays_of(
    names: Sequence[str], stages: Sequence[int] | None = None, apart: Collection[str] = ()
) -> list[RandomArray]:
    """Variables and Parameters that are named in `apart` join no others."""
    parameters: dict[str, list[str]] = {}
    for name in names:
        parameters.setdefault(name if name in apart else parameter_of(name), []).append(name)
    stage_of = dict(zip(names, stages, strict=True)) if stages is not None else {}
    arrays = {name: _grid(name, own) for name, own in parameters.items()}
    families: dict[str, list[RandomArray]] = {}
    for name, array in arrays.items():
        template = re.sub(r"[0-9]+", "\0", _REPEAT.sub("", name))
        families.setdefault(f"\1{name}" if name in apart else template, []).append(array)
    known = [stage_of.get(own[0]) for own in parameters.values()]
    if len(families) == len(arrays) == len(set(known)) > 1 and not set(apart) & set(arrays):
        # One Parameter a stage, with names such as rain_spring and rain_summer.
        return list(_stacked(list(arrays.values()), stage_of))
    return [array for family in families.values() for array in _stacked(family, stage_of)]


def _grid(name: str, entries: list[str]) -> RandomArray:
    indices = [found[1] if (found := _INDEX.search(entry)) else "0" for entry in entries]
    return RandomArray(name, _placed(entries, [_numbers(index) for index in indices]).squeeze())


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(digits[:18]) for digits in re.findall(r"[0-9]+", text))


def _placed(items: Sequence[object], indices: list[tuple[int, ...]]) -> Array:
    """The items in a grid by their indices, or in a row if those do not fill one."""
    flat = np.fromiter(items, dtype=object, count=len(items))
    if len(set(map(len, indices))) > 1:
        return flat
    flat = flat[sorted(range(len(items)), key=indices.__getitem__)]
    shape = [len(set(own)) for own in zip(*indices, strict=True)]
    return flat.reshape(shape) if math.prod(shape) == len(items) else flat


def _stacked(family: list[RandomArray], stage_of: dict[str, int]) -> Iterator[RandomArray]:
    """Parameters such as rain1, rain2, … as one array. Vectors of the same stage stay apart."""
    first, stages = family[0], [stage_of.get(array.entries.flat[0], 0) for array in family]
    unnamed = _UNNAMED.fullmatch(first.name)
    together = bool(stage_of) and len(set(stages)) == 1
    alike = len({array.entries.shape for array in family}) == 1
    if len(family) == 1 or not alike or (together and (first.entries.ndim or unnamed)):
        yield from family
        return
    if len(set(stages)) == len(family) or unnamed:
        indices = [(stage, at)[: 1 + bool(unnamed)] for at, stage in enumerate(stages)]
    else:
        indices = [_numbers(a.name if _REPEAT.search(a.name) else f"{a.name} (1)") for a in family]
    grid = _placed(family, indices).squeeze()
    entries = np.stack([array.entries for array in grid.flat])
    shape = (*grid.shape, *first.entries.shape)
    yield RandomArray(_family_name(family), entries.reshape(shape), staged=True)


def _family_name(family: list[RandomArray]) -> str:
    """What the names share, so that "demand day 1" and "demand day 2" are called demand."""
    parts = [re.findall(r"[^\W\d_]+", array.name) for array in family]
    shared = [part for part in parts[0] if all(part in own for own in parts)]
    if len(shared) > 1 and role_of_word("".join(words(shared[-1]))).is_time:
        shared.pop()
    joint = "_" if "_" in family[0].name else " "
    return joint.join(shared) or f"{family[0].name} to {family[-1].name}"
