"""Whether a tree of paths lets its decisions see the future.

Paths share a decision only while their values agree. Measured years soon all differ, and a path
that is alone in its node is then planned with the rest of it known. Such a tree is called a fan
(Heitsch and Römisch, Scenario tree modeling for multistage stochastic programs, 2009).
"""

from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from ..sampling.distributions.distribution import Distribution
from ..sampling.distributions.joint import Table

# An uneven tree has some paths that stop branching early: a handful in one that is written by
# hand, and a small share in a large one. More than both, or more than half, is a history.
_HANDFUL, _SMALL_SHARE = 7, 0.1
_ADVICE = (
    "so the tree sees their future and its optimum is too good. Load the paths as data with "
    'fit="independent", "ar" or "markov".'
)


def foresight(paths: Array, known: Array, branches: Array | None = None) -> str:
    """A warning if the tree of these paths sees its future, and otherwise nothing.

    `paths` is (paths, variables), and `known` has the stage that reveals each variable. For a
    tree that its author has declared, `branches` (paths, stages) labels the nodes.
    """
    if len(np.unique(known)) < 2:
        return ""
    nodes = _nodes(paths, known, branches)
    distinct = np.unique(nodes[-1], return_index=True)[1]
    paths, nodes = paths[distinct], nodes[:, distinct]
    if _is_designed(nodes, declared=branches is not None):
        return ""
    tolerated = min(max(_HANDFUL, _SMALL_SHARE * len(paths)), len(paths) / 2)
    for t, own in enumerate(nodes):
        alone = np.bincount(own)[own] == 1
        # Paths that all go on alike, as in an absorbing state, have nothing to foresee.
        if alone.sum() > tolerated and np.ptp(paths[np.ix_(alone, known > t)], axis=0).any():
            return (
                f"{alone.sum():,} of the {len(paths):,} paths differ from all others once "
                f"{len(np.unique(known[known <= t]))} of their {len(np.unique(known))} stages "
                f"are known, {_ADVICE}"
            )
    return ""


def _nodes(paths: Array, known: Array, branches: Array | None) -> Array:
    """(stages, paths): each path's node in each stage."""
    nodes, own = [], np.zeros(len(paths), dtype=int)
    for t in range(known.max() + 1):
        if own.max() + 1 < len(paths):
            labels = [] if branches is None else [branches[:, t]]
            seen = np.column_stack([own, *labels, paths[:, known == t]])
            own = np.unique(seen, axis=0, return_inverse=True)[1].ravel()
        nodes.append(own)
    return np.array(nodes)


def _is_designed(nodes: Array, declared: bool) -> bool:
    """Whether it branches in several stages by its author's choice, and not by chance ties.

    Chance does not give all nodes of every stage the same number of paths.
    """
    branchings = int(np.count_nonzero(np.diff(nodes.max(axis=1), prepend=0)))
    return branchings > 1 and (declared or not any(np.ptp(np.bincount(own)) for own in nodes))


def foresight_of(distribution: Distribution, known: Array, branches: Array | None = None) -> str:
    """The warning for the first table that needs one. `branches` belong to the first part."""
    for index, (part, at) in enumerate(zip(distribution.parts, distribution.columns, strict=True)):
        if isinstance(part, Table) and len(at) > 1:
            used = part.probabilities > 0
            if index == 0 and branches is not None:
                found = foresight(part.rows[used], known[at], branches[used])
            else:
                found = _of_table(part, tuple(known[at].tolist()))
            if found:
                return found
    return ""


@lru_cache(maxsize=8)
def _of_table(table: Table, known: tuple[int, ...]) -> str:
    """Cached, since a model with fixed Parameters is copied for every call that uses it."""
    return foresight(table.rows[table.probabilities > 0], np.array(known))


def without_foresight(notes: tuple[str, ...]) -> tuple[str, ...]:
    """The other notes. The warning belongs to a distribution, and does not outlive it."""
    return tuple(note for note in notes if not note.endswith(_ADVICE))


def with_foresight_note(notes: tuple[str, ...], warning: str) -> tuple[str, ...]:
    """The notes, with this warning last in place of any earlier one."""
    return (*without_foresight(notes), warning) if warning else without_foresight(notes)
