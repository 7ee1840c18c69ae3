"""Which of the things that a random Parameter declares must hold in every scenario.

A sign matters only where convexity rests on it. Elsewhere a scenario of the other sign has a
meaning, and a sampler may visit the far tail of a normal distribution without being stopped.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp

from ...core.arrays import Array
from .coefficients import Domain
from .columns import structural_zeros
from .copying import Copier
from .leaves import Leaves

_STRUCTURES = ("symmetric", "PSD", "NSD", "diag", "sparsity")


def domains(problem: Any, random: list[Any], places: Mapping[int, Array]) -> tuple[Domain, ...]:
    """`places` holds, by `id`, the columns in a scenario of the problem's `random` Parameters."""
    found = [
        Domain(leaf.name(), attribute, places[id(leaf)], structural_zeros(leaf))
        for leaf in random
        for attribute in _STRUCTURES
        if leaf.attributes[attribute]
    ]
    needed: dict[int, Any] = {}
    if any(leaf.is_nonneg() or leaf.is_nonpos() for leaf in random):
        for piece in (problem.objective, *problem.constraints):
            if not all(side.is_affine() for side in piece.args):
                signed = [leaf for leaf in Leaves(piece).parameters if id(leaf) in places]
                signed = [leaf for leaf in signed if leaf.is_nonneg() or leaf.is_nonpos()]
                needed |= {id(leaf): leaf for leaf in _needed(piece, signed, [])}
    for leaf in needed.values():
        found.append(
            Domain(leaf.name(), "nonneg" if leaf.is_nonneg() else "nonpos", places[id(leaf)])
        )
    return tuple(found)


def _needed(piece: Any, signed: list[Any], unsigned: list[Any]) -> list[Any]:
    """Those whose signs the piece needs, found by halving. The others are added to `unsigned`."""
    if not signed or is_convex_without(piece, unsigned + signed):
        unsigned += signed
        return []
    if len(signed) == 1:
        return signed
    half = len(signed) // 2
    return _needed(piece, signed[:half], unsigned) + _needed(piece, signed[half:], unsigned)


def is_convex_without(piece: Any, unsigned: list[Any], dpp: bool = False) -> bool:
    """Whether cvxpy's rules still hold once these Parameters declare nothing."""
    leaves = Leaves(piece)
    kept = [(leaf, leaf) for leaf in (*leaves.parameters, *leaves.variables)]
    copy = Copier(kept + [(leaf, cp.Parameter(leaf.shape)) for leaf in unsigned])
    try:
        copied = copy(piece)
    except ValueError:
        return False  # An atom such as huber insists on the sign.
    return copied.is_dcp(dpp)
