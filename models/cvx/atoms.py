"""cvxpy's atoms as functions of a batch, for those that hold only data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm
from scipy import special

from ...core.arrays import Array


def batched(atom: Any) -> tuple[Callable[..., Array], list[Any]]:
    """The atom's function and its arguments. The scenarios run along a new first axis."""
    for kind, function, datum in ((Power, np.power, "p"), (cp.huber, _huber, "M")):
        if isinstance(atom, kind):
            return partial(_elementwise, function), [*atom.args, getattr(atom, datum)]
    if isinstance(atom, Elementwise):
        return partial(_elementwise, partial(_numeric, atom)), atom.args
    if isinstance(atom, QuadForm):
        return _quadratic_form, atom.args
    if isinstance(atom, cp.quad_over_lin):
        return partial(_squares_over, axis=_axes(atom)), atom.args
    if isinstance(atom, Pnorm) and atom.p > 1:
        return partial(_norm, p=float(atom.p), axis=_axes(atom)), atom.args
    if isinstance(atom, cp.cumsum) and atom.axis is not None:
        return partial(np.cumsum, axis=_axes(atom)[0]), atom.args
    if type(atom) in _REDUCTIONS:
        return partial(_REDUCTIONS[type(atom)], axis=_axes(atom)), atom.args
    return partial(_one_by_one, atom), atom.args


def _axes(atom: Any) -> tuple[int, ...]:
    dimensions = atom.args[0].ndim
    axes = range(dimensions) if atom.axis is None else np.atleast_1d(atom.axis)
    return tuple(1 + int(axis) % dimensions for axis in axes)


def _elementwise(function: Callable[..., Array], *values: Array) -> Array:
    dimensions = max(value.ndim for value in values)
    aligned = [np.expand_dims(v, tuple(range(1, 1 + dimensions - v.ndim))) for v in values]
    return function(*np.broadcast_arrays(*aligned))


def _numeric(atom: Any, *values: Array) -> Array:
    return atom.numeric([value.ravel() for value in values])


def _one_by_one(atom: Any, *values: Array) -> Array:
    return np.array([atom.numeric(list(one)) for one in zip(*values, strict=True)], dtype=float)


def _huber(values: Array, threshold: Array) -> Array:
    return 2 * special.huber(threshold, values)


def _quadratic_form(vectors: Array, matrices: Array) -> Array:
    flat = vectors.reshape(len(vectors), -1)
    return np.einsum("si,sij,sj->s", flat, matrices.reshape(*flat.shape, -1), flat)


def _squares_over(values: Array, divisor: Array, axis: tuple[int, ...]) -> Array:
    return np.square(values).sum(axis).reshape(len(values), -1) / divisor.reshape(-1, 1)


def _norm(values: Array, p: float, axis: tuple[int, ...]) -> Array:
    sizes = np.abs(values)
    return sizes.max(axis) if p == np.inf else (sizes**p).sum(axis) ** (1 / p)


_REDUCTIONS: dict[type, Callable[..., Any]] = {
    cp.max: np.max,
    cp.min: np.min,
    Prod: np.prod,
    cp.norm1: partial(_norm, p=1),
    cp.norm_inf: partial(_norm, p=np.inf),
    cp.log_sum_exp: special.logsumexp,
}
