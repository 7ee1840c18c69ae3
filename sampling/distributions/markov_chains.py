"""Markov chains on finitely many states, as maps from the cube with one input a step."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, listing
from .joint import Part
from .marginals import Discrete, Marginal
from .scenarios import ScenarioSet

# Thirds written as 0.3333 are meant to sum to 1.
_ROUNDING = 2e-4


class Chain(Part):
    """Step s takes the values `values[s][state]`; `moves[s]` leads to it, from one state at s = 0.

    Values that belong to no state count as the nearest one's, with each variable measured in its
    entry of `units`. By default that is its range over the states.
    """

    def __init__(
        self,
        names: Sequence[str],
        values: Sequence[Array],
        moves: Sequence[Array],
        units: Array | None = None,
    ) -> None:
        self.names, self.values, self.moves = tuple(names), tuple(values), tuple(moves)
        #: For each step, the positions of its variables.
        self.steps = np.split(np.arange(len(names)), np.cumsum([v.shape[1] for v in values])[:-1])
        self.inputs = tuple(f"{self.names[step[0]]} step" for step in self.steps)
        self.units = np.hstack([np.ptp(v, axis=0) for v in values]) if units is None else units

    def from_unit(self, u: Array) -> Array:
        state, rows = np.zeros(u.shape[1], dtype=int), []
        for values, edges, coordinate in zip(self.values, self._edges, u, strict=True):
            state = sum((edge[state] <= coordinate for edge in edges.T), np.zeros_like(state))
            rows.append(values[state].T)
        return np.vstack(rows)

    @cached_property
    def _edges(self) -> list[Array]:
        """Where each state's slice of (0, 1) ends. Rounding opens none for an impossible one."""
        sums = [np.cumsum(move, axis=1) for move in self.moves]
        return [(running / running[:, -1:])[:, :-1] for running in sums]

    @property
    def size(self) -> int:
        counts = np.ones(1, dtype=object)
        for move in self.moves:
            counts = counts @ (move > 0).astype(int).astype(object)
        return int(counts.sum())

    def paths(self) -> tuple[Array, Array]:
        """Every possible sequence of states, one a row, and its probability."""
        states, weights = np.zeros((1, 1), dtype=int), np.ones(1)
        for move in self.moves:
            path, state = np.nonzero(move[states[:, -1]])
            weights = weights[path] * move[states[path, -1], state]
            states = np.column_stack([states[path], state])
        return states[:, 1:], weights

    def outcomes(self) -> ScenarioSet:
        states, weights = self.paths()
        rows = [values[state] for values, state in zip(self.values, states.T, strict=True)]
        return ScenarioSet(np.hstack(rows), weights)

    def cells(self) -> list[Array | None]:
        return [np.diff(np.union1d(edges.round(15), [0, 1])) for edges in self._edges]

    @cached_property
    def _chances(self) -> list[Array]:
        chances = [np.ones(1)]
        for move in self.moves:
            chances.append(chances[-1] @ move)
        return chances[1:]

    def marginal(self, name: str) -> Marginal:
        position = self.names.index(name)
        step = next(s for s, own in enumerate(self.steps) if position <= own[-1])
        return Discrete(self.values[step][:, position - self.steps[step][0]], self._chances[step])

    def replaced(self, name: str, marginal: Marginal) -> list[Part]:
        raise InputError(f"{name} is a step of a Markov chain, so it cannot be replaced alone.")


@dataclass(frozen=True, eq=False)
class SharedStates:
    """A chain with the same states in each step, as long as the variables that it is given for."""

    values: Array
    transition: Array
    initial: Array

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        width = self.values.shape[1]
        steps, rest = divmod(len(names), width)
        if rest:
            raise InputError(
                f"A state of the Markov chain has {width} values, so its steps cannot fill the "
                f"{len(names)} entries of {listing(names, 6)}."
            )
        later = [self.transition] * (steps - 1) if self.transition.ndim == 2 else self.transition
        if len(later) != steps - 1:
            raise InputError(
                f"The Markov chain has {len(later)} transition matrices, but {listing(names, 6)} "
                f"need {steps - 1}: one between each step and the next."
            )
        return [Chain(names, [self.values] * steps, [self.initial[None], *later])]


@dataclass(frozen=True, eq=False)
class OwnStates:
    """A chain in which each step has states of its own. The fields are those of `Chain`."""

    values: list[Array]
    moves: list[Array]

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        if (width := sum(values.shape[1] for values in self.values)) != len(names):
            raise InputError(
                f"The {len(self.values)} stages of the Markov chain have {width} values in all, so "
                f"they cannot fill the {len(names)} entries of {listing(names, 6)}."
            )
        return [Chain(names, self.values, self.moves)]


@dataclass(frozen=True, eq=False)
class MarkovLaw:
    """The readings that the arguments of `markov` allow. The first to fit the variables holds."""

    readings: tuple[SharedStates | OwnStates, ...]

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        for reading in self.readings:
            with suppress(InputError):
                return reading.parts_for(names)
        return self.readings[0].parts_for(names)


def markov(
    values: ArrayLike | Sequence[ArrayLike],
    transition: ArrayLike | Sequence[ArrayLike],
    initial: ArrayLike,
) -> MarkovLaw:
    """Make a Markov chain, for a tuple of Parameters or names with one for each stage.

    Parameters
    ----------
    values : array_like
        The value of each state: a number, or a row for a vector Parameter. Or a list of such
        values for each stage, if the stages have states of their own.
    transition : array_like
        ``transition[i][j]`` is the chance of moving from state i to state j. A list of such
        matrices gives one for each move, with a row for each state before it and a column for
        each state after it.
    initial : array_like
        The chance of each state at the first step.

    Returns
    -------
    distribution
        Give it for the variables of all steps, in the order of time.

    Notes
    -----
    Decisions see the state, even where two states have equal values. Where `values` can be read
    both ways, as a row for each state and as a list for each stage, it is a row for each state.

    Examples
    --------
    >>> weather = sampling.markov([0, 10], [[0.9, 0.1], [0.5, 0.5]], initial=[1, 0])
    >>> rain = sampling.Distribution.independent({("mon", "tue", "wed"): weather})
    >>> rain.size, rain.mean()
    (4, array([0. , 1. , 1.4]))
    >>> moves = [[[0.5, 0.5]], [[1, 0, 0], [0, 0.5, 0.5]]]
    >>> season = sampling.markov([[4], [2, 8], [0, 4, 12]], moves, initial=[1])
    >>> sampling.Distribution.independent({("mon", "tue", "wed"): season}).mean()
    array([4., 5., 4.])
    """
    readings, errors = [], []
    for read in (_shared_states, _own_states):
        try:
            readings.append(read(values, transition, initial))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[1] if _lists_stages(values, initial) else errors[0]
    return MarkovLaw(tuple(readings))


def _lists_stages(values: Any, initial: Any) -> bool:
    """Whether faulty arguments were probably meant to give each stage its own states."""
    try:
        sizes = [len(own) for own in values]
        return len(set(sizes)) > 1 or sizes[:1] == [len(initial)] != [len(sizes)]
    except TypeError:
        return False


def _own_states(values: Any, transition: Any, initial: Any) -> OwnStates:
    states = [_numbers("values", own) for own in _items(values)]
    if not states or not all(own.ndim and own.size for own in states):
        raise InputError("A Markov chain needs a list of values for each stage.")
    start, moves = (
        _numbers("initial", initial),
        [_numbers("transition", m) for m in _items(transition)],
    )
    if moves and all(row.shape == (len(moves),) for row in moves):  # One matrix for all moves.
        moves = [np.array(moves)] * (len(states) - 1)
    if len(moves) != len(states) - 1:
        raise InputError(
            f"The Markov chain has {len(moves)} transition matrices, but its {len(states)} stages "
            f"need {len(states) - 1}: one between each stage and the next."
        )
    if start.shape != (len(states[0]),):
        raise InputError(
            f"initial must give a chance for each of the first stage's {len(states[0])} states."
        )
    _check_chances("initial", start)
    for t, move in enumerate(moves):
        before, after = len(states[t]), len(states[t + 1])
        if move.shape != (before, after):
            raise InputError(
                f"Transition matrix {t} leads from {before} states to {after}, so it must be "
                f"{before} × {after}, not of shape {move.shape}."
            )
        for row, chances in enumerate(move):
            _check_chances(f"Row {row} of transition matrix {t}", chances)
    return OwnStates(
        [own.reshape(len(own), -1) for own in states],
        [move / move.sum(axis=1, keepdims=True) for move in (start[None], *moves)],
    )


def _items(given: Any) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        return []


def _shared_states(values: Any, transition: Any, initial: Any) -> SharedStates:
    states = _numbers("values", values)
    if not states.ndim or not states.size:
        raise InputError("A Markov chain needs a list of values, one for each state.")
    count, moves, start = (
        len(states),
        _numbers("transition", transition),
        _numbers("initial", initial),
    )
    if moves.ndim not in (2, 3) or moves.shape[-2:] != (count, count):
        raise InputError(
            f"The Markov chain has {count} states, so its transition matrix must be {count} × "
            f"{count}, not of shape {moves.shape}."
        )
    if start.shape != (count,):
        raise InputError(f"initial must give a chance for each of the chain's {count} states.")
    for place in np.ndindex(moves.shape[:-1]):
        matrix = f"transition matrix {place[0]}" if moves.ndim == 3 else "the transition matrix"
        _check_chances(f"Row {place[-1]} of {matrix}", moves[place])
    _check_chances("initial", start)
    return SharedStates(
        states.reshape(count, -1), moves / moves.sum(axis=-1, keepdims=True), start / start.sum()
    )


def _numbers(name: str, given: Any) -> Array:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(
            f"The Markov chain's {name} must hold finite numbers, in rows of equal length."
        )
    return array


def _check_chances(subject: str, chances: Array) -> None:
    shown = f"{subject} ({listing((f'{chance:g}' for chance in chances), 6)})"
    if chances.min() < 0:
        raise InputError(f"{shown} has a negative probability.")
    if abs(chances.sum() - 1) > _ROUNDING:
        raise InputError(f"{shown} sums to {chances.sum():g}, but must sum to 1.")
