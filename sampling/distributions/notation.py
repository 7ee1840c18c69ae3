"""Distributions written as text, such as `truncated(normal(100, 20), 0, 150)`.

The text comes from URLs and sidebars, so it is parsed, never evaluated.
"""

import ast
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ...core.arrays import Array
from ...core.errors import InputError, one_of, warn, within
from .marginals import Discrete, Lognormal, Marginal, Mixture, Normal, Truncated, from_scipy

_LONGEST = 2000
_ROUNDING = 0.0201


def _positive(name: str, value: Any) -> float:
    return within(name, value, 0, strict=True)


def _width(low: Any, high: Any) -> float:
    return within("high", high, within("low", low), strict=True) - low


def _normal(mean: float, sd: float) -> Marginal:
    return Normal(within("mean", mean), _positive("sd", sd))


def _lognormal(median: float, sigma: float) -> Marginal:
    return Lognormal(
        math.log(_positive("median", median)), within("sigma", sigma, 0, 10, strict=True)
    )


def _uniform(low: float, high: float) -> Marginal:
    return from_scipy(stats.uniform(low, _width(low, high)))


def _triangular(low: float, mode: float, high: float) -> Marginal:
    width = _width(low, high)
    return from_scipy(stats.triang((within("mode", mode, low, high) - low) / width, low, width))


def _gamma(shape: float, scale: float) -> Marginal:
    return from_scipy(stats.gamma(_positive("shape", shape), scale=_positive("scale", scale)))


def _beta(a: float, b: float, low: float = 0, high: float = 1) -> Marginal:
    return from_scipy(stats.beta(_positive("a", a), _positive("b", b), low, _width(low, high)))


def _student(df: float, centre: float = 0, scale: float = 1) -> Marginal:
    freedom = within("df (a mean needs more than 1)", df, 1, strict=True)
    return from_scipy(stats.t(freedom, within("centre", centre), _positive("scale", scale)))


def _truncated(distribution: Marginal, low: float = -math.inf, high: float = math.inf) -> Marginal:
    if not isinstance(distribution, Marginal) or not low < high:
        raise InputError("Write truncated(distribution, low, high), with low below high.")
    if isinstance(distribution, Discrete):
        kept = (low <= distribution.values) & (distribution.values <= high)
        chances = distribution.probabilities[kept]
        return Discrete(distribution.values[kept], chances / chances.sum())
    return Truncated(distribution, low, high)


def _mixture(weights: list[float], *distributions: Marginal) -> Marginal:
    if not all(isinstance(part, Marginal) for part in distributions):
        raise InputError("Write mixture([0.7, 0.3], distribution, distribution).")
    return Mixture(weights, distributions)


def _discrete(values: list[float], probabilities: list[float] | None = None) -> Marginal:
    return Discrete(values, probabilities)


FAMILIES: dict[str, Callable[..., Marginal]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "triangular": _triangular,
    "gamma": _gamma,
    "beta": _beta,
    "student": _student,
    "truncated": _truncated,
    "mixture": _mixture,
    "discrete": _discrete,
}


def usage(family: str) -> str:
    return f"{family}({', '.join(inspect.signature(FAMILIES[family]).parameters)})"


def shares_of(table: dict[Any, Any]) -> Array:
    """The probabilities of a `{value: probability}` table, which may be in percent or rounded."""
    try:
        np.array(list(table), dtype=float)
        chances = np.array(list(table.values()), dtype=float)
    except (TypeError, ValueError):
        raise InputError("Write a table as {value: probability}, with numbers.") from None
    total = chances.sum()
    off = min(abs(total - 1), abs(total / 100 - 1))
    if 1e-6 < off < _ROUNDING:
        warn([f"The probabilities sum to {total:g}, so they are scaled to sum to 1."])
    return chances / total if off < _ROUNDING else chances


def marginal(description: Any) -> Marginal:
    """A distribution from its text, a SciPy distribution, or a `{value: probability}` table."""
    if isinstance(description, Marginal):
        return description
    if isinstance(description, dict):
        return Discrete(list(description), shares_of(description))
    if isinstance(description, numbers.Real):
        return Discrete([float(description)])
    if hasattr(description, "ppf") or hasattr(description, "icdf"):
        return from_scipy(description)
    if not isinstance(description, str):
        raise InputError(
            f"A {type(description).__name__} is no distribution of one variable: give a SciPy "
            "distribution, a {value: probability} table, text such as 'normal(100, 20)', or "
            "draws from it as sampling.table(rows)."
        )
    if len(description) > _LONGEST:
        raise InputError(f"A distribution's text may have at most {_LONGEST:,} characters.")
    try:
        tree = ast.parse(description.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.Call):
        raise InputError(f"Cannot read '{description[:60]}': write it like normal(100, 20).")
    return _value(tree)


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return within("A parameter", value)
        case ast.Name(id="inf"):
            return math.inf
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() | ast.Name() as operand):
            return -_value(operand)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.Call(func=ast.Name(id=name)):
            family = one_of("distribution", name.lower(), FAMILIES)
            keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
            arguments = [_value(argument) for argument in node.args]
            try:
                return FAMILIES[family](*arguments, **keywords)
            except InputError:
                raise
            except (TypeError, ValueError):
                raise InputError(f"Write it as {usage(family)}.") from None
    raise InputError(f"Cannot read '{ast.unparse(node)[:60]}': a number was expected.")
