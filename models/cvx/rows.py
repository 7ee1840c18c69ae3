"""The rows of each kind of canonical constraint, and how their duals make up cvxpy's dual value."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality

from ...core.arrays import Array
from ..convex import Cone
from .algebra import Algebra, Unreadable
from .copying import text
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Rows:
    """The negative of `terms` is zero, is nonnegative, or lies in the `cones`."""

    constraint: Any
    terms: Terms
    count: int
    #: For each part of the dual value: its rows, and what multiplies their duals.
    duals: tuple[tuple[Array, Array | float], ...]
    equal: bool = False
    cones: tuple[Cone, ...] = ()


def rows_of(constraint: Any, algebra: Algebra) -> Rows:
    if isinstance(constraint, cp.PSD):
        return _semidefinite(constraint, algebra)
    if isinstance(constraint, cp.SOC):
        return _second_order(constraint, algebra)
    if isinstance(constraint, cp.ExpCone | cp.PowCone3D):
        return _triples(constraint, algebra)
    if isinstance(constraint, Equality | Inequality):
        shape = constraint.shape
        left, right = (algebra.broadcast(side, shape) for side in constraint.args)
        terms = Terms.joined([left, right.times(-1)]).merged()
    elif isinstance(constraint, cp.Zero | cp.NonNeg):
        shape, terms = constraint.shape, algebra(constraint.args[0])
        terms = terms.times(-1) if isinstance(constraint, cp.NonNeg) else terms
    else:
        raise Unreadable(f"the cone in {text(constraint)} is a rare one")
    rows = np.arange(math.prod(shape)).reshape(shape, order="F")
    equal = isinstance(constraint, Equality | cp.Zero)
    return Rows(constraint, terms.at(rows.ravel()[terms.entry]), rows.size, ((rows, 1.0),), equal)


def _in_cones(constraint: Any, algebra: Algebra, places: list[Array], cones: list[Cone]) -> Rows:
    """`places` holds the row of each entry of each argument."""
    pairs = zip(map(algebra, constraint.args), places, strict=True)
    terms = Terms.joined([terms.at(rows.ravel()[terms.entry]) for terms, rows in pairs])
    count, duals = sum(cone.size for cone in cones), tuple((rows, 1.0) for rows in places)
    return Rows(constraint, terms.times(-1), count, duals, cones=tuple(cones))


def _second_order(constraint: Any, algebra: Algebra) -> Rows:
    heads, tails = constraint.args
    rows = np.arange(heads.size + tails.size).reshape(heads.size, -1)
    rest = rows[:, 1:].T if constraint.axis == 0 else rows[:, 1:]
    places = [rows[:, 0].reshape(heads.shape), rest.reshape(tails.shape)]
    return _in_cones(constraint, algebra, places, [Cone("soc", rows.shape[1])] * heads.size)


def _triples(constraint: Any, algebra: Algebra) -> Rows:
    count = constraint.args[0].size
    places = [3 * np.arange(count).reshape(a.shape) + k for k, a in enumerate(constraint.args)]
    if isinstance(constraint, cp.ExpCone):
        return _in_cones(constraint, algebra, places, [Cone("exp", 3)] * count)
    if constraint.alpha.value is None:
        raise Unreadable(f"the exponent in {text(constraint)} is random")
    cones = [Cone("power", 3, alpha) for alpha in np.resize(constraint.alpha.value, count).tolist()]
    return _in_cones(constraint, algebra, places, cones)


def _semidefinite(constraint: Any, algebra: Algebra) -> Rows:
    """The symmetric part's upper triangle by columns, with √2 off the diagonal."""
    matrix = constraint.args[0]
    order = matrix.shape[-1]
    size, count = order * (order + 1) // 2, matrix.size // order**2
    i, j = np.sort(np.indices((order, order)), axis=0)
    rows = (j * (j + 1) // 2 + i + size * np.arange(count)[:, None, None]).reshape(matrix.shape)
    factors = np.broadcast_to(np.where(i == j, 1, np.sqrt(0.5)), matrix.shape)
    terms = algebra(matrix)
    terms = terms.times(-factors.ravel()[terms.entry]).at(rows.ravel()[terms.entry]).merged()
    cones = (Cone("psd", size),) * count
    return Rows(constraint, terms, size * count, ((rows, factors),), cones=cones)
