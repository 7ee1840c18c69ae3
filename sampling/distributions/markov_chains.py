"""Markov chains on finitely many states, as maps from the cube with one input a step."""

from collections.abc import Sequence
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
    """Step s takes the values `values[state]`; `moves[s]` leads to it, from one state at s = 0."""

    def __init__(self, names: Sequence[str], values: Array, moves: Sequence[Array]) -> None:
        self.names, self.values, self.moves = tuple(names), values, tuple(moves)
        self.inputs = tuple(f"{name} step" for name in self.names[:: values.shape[1]])

    def from_unit(self, u: Array) -> Array:
        state, rows = np.zeros(u.shape[1], dtype=int), []
        for edges, coordinate in zip(self._edges, u, strict=True):
            state = sum((edge[state] <= coordinate for edge in edges.T), np.zeros_like(state))
            rows.append(self.values[state].T)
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
        return ScenarioSet(self.values[states].reshape(len(states), -1), weights)

    def cells(self) -> list[Array | None]:
        return [np.diff(np.union1d(edges.round(15), [0, 1])) for edges in self._edges]

    @cached_property
    def _chances(self) -> list[Array]:
        chances = [np.ones(1)]
        for move in self.moves:
            chances.append(chances[-1] @ move)
        return chances[1:]

    def marginal(self, name: str) -> Marginal:
        step, entry = divmod(self.names.index(name), self.values.shape[1])
        return Discrete(self.values[:, entry], self._chances[step])

    def replaced(self, name: str, marginal: Marginal) -> list[Part]:
        raise InputError(f"{name} is a step of a Markov chain, so it cannot be replaced alone.")


@dataclass(frozen=True, eq=False)
class MarkovLaw:
    """A chain that is as long as the variables that it is given for."""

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
        return [Chain(names, self.values, [self.initial[None], *later])]


def markov(values: ArrayLike, transition: ArrayLike, initial: ArrayLike) -> MarkovLaw:
    """Make a Markov chain, for a tuple of Parameters or names with one for each stage.

    Parameters
    ----------
    values : array_like
        The value of each state: a number, or a row for a vector Parameter.
    transition : array_like
        ``transition[i][j]`` is the chance of moving from state i to state j. A list of such
        matrices gives one for each move.
    initial : array_like
        The chance of each state at the first step.

    Returns
    -------
    distribution
        Give it for the variables of all steps, in the order of time.

    Notes
    -----
    Decisions see the state, even where two states have equal values.

    Examples
    --------
    >>> weather = sampling.markov([0, 10], [[0.9, 0.1], [0.5, 0.5]], initial=[1, 0])
    >>> rain = sampling.Distribution.independent({("mon", "tue", "wed"): weather})
    >>> rain.size, rain.mean()
    (4, array([0. , 1. , 1.4]))
    """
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
    return MarkovLaw(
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
