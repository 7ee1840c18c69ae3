"""Checking what a user has stated, before and after it is read."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from ...core.errors import InputError, listing, warn
from ...sampling.distributions.distribution import Distribution
from ...sampling.distributions.groups import parts_of
from ...sampling.distributions.joint import Part
from ...sampling.distributions.processes import Series
from ...sampling.distributions.tables import with_names
from ..base import Model
from ..layout import distinct, names_of, split
from ..stage import Kind, Stage
from ..story import Story
from .columns import limits
from .copying import make_room, text, value_of
from .leaves import Leaves
from .source import Source
from .writing import written_stages

_ORDINALS = ("first", "second", "third", "fourth", "fifth")
# A distribution that leaves its Parameter's domain more often than this is worth a note.
_TAIL = 1e-6
_NOTHING_FIRST = (
    "The first stage mentions no variable, so nothing is decided before the data are known: "
    "mention each of its decisions in its objective or constraints."
)


def read(stages: Any, distributions: Any, name: str, *, two_stage: bool) -> Model:
    """`two_stage` insists on a decision that is taken before anything is known."""
    if not isinstance(stages, Sequence) or not stages:
        raise InputError("Give the stages as a list of cvxpy Problems, one for each.")
    if not all(isinstance(stage, cp.Problem) for stage in stages):
        raise InputError("Give each stage as a cvxpy Problem.")
    make_room(piece for stage in stages for piece in (stage.objective, *stage.constraints))
    keys = _keys(distributions)
    random = [leaf for key in keys for leaf in key]
    chosen = set(map(id, random))
    leaves = [Leaves(stage) for stage in stages]
    mentioned = {id(leaf): leaf for used in leaves for leaf in used.parameters}
    early = [leaf.name() for leaf in leaves[0].parameters if id(leaf) in chosen]
    if not any(used.variables for used in leaves[: 1 if two_stage else None]):
        raise InputError(
            "The first stage has no variables: mention each in its objective or constraints."
        )
    maximise, notes = _sense(stages)
    if two_stage and early:
        raise InputError(
            f"The first stage comes before {listing(early)} is known, so it cannot use it."
        )
    _check_callbacks(list(mentioned.values()), random)
    if unused := [leaf.name() for leaf in random if id(leaf) not in mentioned]:
        who = "The second stage does not use" if two_stage else "No stage uses"
        raise InputError(f"{who} {listing(unused)}.")
    if len(stages) == 1 and not early:
        raise InputError("A model of one stage needs a random Parameter, or else a second stage.")
    before = [cp.Problem(cp.Minimize(0))] if early else []
    source = Source([*before, *stages], [*map(Leaves, before), *leaves], random)
    source.values()
    _check_convex(stages)
    if (imaginary := next((leaf for leaf in random if leaf.is_complex()), None)) is not None:
        raise InputError(f"{imaginary.name()} is complex: give its two parts a Parameter each.")
    stems = distinct([leaf.name() for leaf in random])
    parameters = {leaf.id: stem for leaf, stem in zip(random, stems, strict=True)}
    laws = [with_names(law, parameters) for law in distributions.values()]
    distribution = Distribution(list(_parts(keys, laws, source)), names_of(random))
    model: Any = replace(source.model(name, distribution, maximise), _parameters=parameters)
    if not two_stage:
        _check_timing(model, bool(early))
    notes += (*_domain_notes(random, distribution), *_timing_notes(model, random, bool(early)))
    if len(stages) > 1 and not early and not leaves[0].variables:
        notes += (_NOTHING_FIRST,)
    story = Story(stages=written_stages(stages, leaves, random, maximise))
    model = replace(model, notes=notes, story=story)
    warn(model.notes)
    return model


def _stage(index: int) -> str:
    """As the user counts them."""
    return f"the {_ORDINALS[index]} stage" if index < len(_ORDINALS) else f"stage {index + 1}"


def _keys(distributions: Any) -> list[tuple[Any, ...]]:
    if not isinstance(distributions, Mapping):
        raise InputError("Give the distributions as a dictionary, from Parameter to distribution.")
    keys = [key if isinstance(key, tuple) else (key,) for key in distributions]
    if not all(key and all(isinstance(leaf, cp.Parameter) for leaf in key) for key in keys):
        raise InputError("The keys of the distributions must be the cvxpy Parameters themselves.")
    counts = Counter(id(leaf) for key in keys for leaf in key)
    if twice := {leaf.name() for key in keys for leaf in key if counts[id(leaf)] > 1}:
        raise InputError(f"More than one distribution is given for {listing(sorted(twice))}.")
    return keys


def _parts(keys: list[tuple[Any, ...]], laws: list[Any], source: Source) -> Iterator[Part]:
    entries = iter(names_of(source.random))
    for key, given in zip(keys, laws, strict=True):
        names: Sequence[str] = list(islice(entries, sum(leaf.size for leaf in key)))
        if isinstance(given, Series):
            names = given.in_own_order(names, source.known_from(key))
        yield from parts_of(names, given, key[0].shape if len(key) == 1 else ())


def _sense(stages: Sequence[Any]) -> tuple[bool, tuple[str, ...]]:
    """Whether the model maximises, and a note if its stages differ. One without costs takes no side."""
    sided = [t for t, stage in enumerate(stages) if not stage.objective.expr.is_zero()] or [0]
    maximise, *others = (isinstance(stages[t].objective, cp.Maximize) for t in sided)
    opposed = [_stage(t) for t, own in zip(sided[1:], others, strict=True) if own != maximise]
    ours, theirs = ("maximises", "minimised") if maximise else ("minimises", "maximised")
    note = (
        f"The model {ours}, as {_stage(sided[0])} does, so what is {theirs} in "
        f"{listing(opposed, 4)} is subtracted, and reported with the opposite sign."
    )
    return maximise, (note,) if opposed else ()


def _check_callbacks(mentioned: list[Any], random: list[Any]) -> None:
    """A callback is code, not structure, so only trying it shows that it reads random data."""
    callbacks = [leaf for leaf in mentioned if isinstance(leaf, cp.CallbackParam)]
    for callback in (leaf for leaf in callbacks if all(leaf is not other for other in random)):
        before, seen = [leaf._value for leaf in random], []
        try:
            for level in (0.37, -1.9e9, 2.3e9):
                for index, leaf in enumerate(random, 1):
                    entries = np.arange(1.0, leaf.size + 1).reshape(leaf.shape)
                    leaf._value = level * np.sqrt(index + entries)
                seen.append(_called(callback))
        finally:
            for leaf, value in zip(random, before, strict=True):
                leaf._value = value
        if len(set(seen)) > 1:
            raise InputError(
                f"The callback of {callback.name()} reads a random Parameter, which it cannot "
                "follow from scenario to scenario: write it as an expression, such as a * b."
            )


def _called(callback: Any) -> bytes:
    try:
        with np.errstate(all="ignore"):
            return value_of(callback).tobytes()
    except Exception as error:
        return repr(error).encode()


def _check_convex(stages: Sequence[Any]) -> None:
    for index, problem in enumerate(stages):
        for piece in (problem.objective, *problem.constraints):
            if not piece.is_dcp():
                label = _stage(index).capitalize()
                raise InputError(
                    f"{label} is not convex by cvxpy's rules at '{text(piece, 80)}'. If a "
                    "Parameter multiplies a convex term, declare it nonneg=True."
                )


def _check_timing(model: Any, shifted: bool) -> None:
    """An equation in new data that has only earlier decisions cannot hold in every scenario."""
    if model.distribution.size == 1:
        return
    for index, stage in enumerate(model.stages):
        for row in _helpless_rows(stage, model.revealed == index):
            column = int(stage.link[[row]].indices.max())
            starts = np.cumsum([0] + [len(earlier.columns) for earlier in model.stages])
            owner = int(np.searchsorted(starts, column, side="right")) - 1
            raise InputError(
                f"{model.stages[owner].columns[column - starts[owner]]} is used too early: "
                f"{_stage(owner - shifted)} mentions it, so it is decided before "
                f"{_stage(index - shifted)} reveals the data in '{stage.rows[row]}'."
            )


def _helpless_rows(stage: Stage, new: Any) -> Iterator[int]:
    shifts = stage.entries(Kind.RHS)
    rows = shifts["row"][np.isin(shifts["variable"], np.flatnonzero(new))]
    rows = np.setdiff1d(rows, stage.entries(Kind.MATRIX, Kind.LINK)["row"])
    own, linked = np.diff(stage.matrix.indptr), np.diff(stage.link.indptr)
    lone = np.bincount(shifts["row"], minlength=len(stage.rows)) == 1
    helpless = (stage.row_lower == stage.row_upper) & (own == 0) & (linked > 0) & lone
    yield from rows[helpless[rows]].tolist()


def _timing_notes(model: Any, random: list[Any], shifted: bool) -> Iterator[str]:
    """Indexing one Parameter by the stage looks as if it were revealed bit by bit."""
    count = len(model.names)
    first_used = np.full(count, -1)
    for index, stage in reversed(list(enumerate(model.stages))):
        first_used[stage.variables(count)] = index
    for leaf, columns in zip(random, split(random, np.arange(count)), strict=False):
        used, known = np.ravel(first_used[columns]), model.revealed[columns].min()
        if (used == known).any() and (used > known).any():
            yield (
                f"All of {leaf.name()} becomes known in {_stage(known - shifted)}, though "
                f"{model.names[np.ravel(columns)[np.argmax(used > known)]]} is only used later: to "
                "reveal it bit by bit, give each stage a Parameter of its own."
            )


def _domain_notes(random: list[Any], distribution: Distribution) -> Iterator[str]:
    part_of = {name: part for part in distribution.parts for name in part.names}
    # A thousand entries may share one distribution, and SciPy takes long over each call.
    tails = cache(lambda marginal: marginal.from_unit(np.array([_TAIL, 1 - _TAIL])))
    for leaf, names in zip(random, split(random, np.array(distribution.names)), strict=False):
        if not (leaf.is_nonneg() or leaf.is_nonpos() or leaf.bounds):
            continue
        lower, upper, _ = map(np.ravel, limits(leaf))
        for name, least, most in zip(np.ravel(names), lower, upper, strict=True):
            values = tails(part_of[name].marginal(name))
            if len(outside := values[(values < least) | (values > most)]):
                yield (
                    f"The distribution gives {name} values such as {outside[0]:.4g}, outside the "
                    "domain that the Parameter declares: truncate it, unless that is meant."
                )
                break
