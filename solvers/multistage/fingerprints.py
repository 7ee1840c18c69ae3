"""Digests of all that a policy's cuts depend on, which tell whether they hold for another model.

They are taken of the numbers in the user's units, and read no name. So they are the same in
another process, where cvxpy names variables otherwise and the scaling may differ.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.base import Model
from ...models.stage import Kind, Stage
from ...sampling.distributions.joint import Correlated, Part
from ...sampling.integrand import DOMAIN_ERRORS
from .innovations import NormalInnovations, Shock
from .lattice import Memory
from .process import Process

# About ten decimal digits, so that another machine's rounding is not taken for a change.
_BITS = 34
_MOST_LISTED = 2**20
# A continuous variable is known by its quantiles at these normal scores.
_SCORES = np.linspace(-6, 6, 96)


def digest(*items: Any) -> str:
    """Of arrays of numbers, with their shapes."""
    found = hashlib.sha256()
    for item in items:
        mantissas, exponents = np.frexp(np.asarray(item, dtype=float))
        rounded = np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS) + 0.0
        found.update(repr(np.shape(item)).encode() + np.asarray(rounded, dtype="<f8").tobytes())
    return found.hexdigest()[:16]


def stage_digests(model: Model) -> list[dict[str, str]]:
    """For each stage, a digest of each kind of its data, under the name that a message uses."""
    return [_of_stage(stage) for stage in cast(Any, model).stages]


def _of_stage(stage: Stage) -> dict[str, str]:
    def random(*kinds: Kind) -> list[Any]:
        return np.sort(stage.entries(*kinds)).tolist()

    quadratic = np.sort(getattr(stage, "quadratic", [])).tolist()
    cones = [(*map(ord, cone.kind), *cone[1:]) for cone in getattr(stage, "cones", ())]
    return {
        "numbers of variables and constraints": digest(stage.matrix.shape, stage.link.shape),
        "costs": digest(stage.cost, stage.constant, random(Kind.COST, Kind.CONSTANT), quadratic),
        "coefficients": digest(
            *_numbers((stage.matrix, stage.link)), random(Kind.MATRIX, Kind.LINK), *cones
        ),
        "right-hand sides": digest(stage.row_lower, stage.row_upper, random(Kind.RHS)),
        "bounds": digest(stage.lower, stage.upper, random(Kind.LOWER, Kind.UPPER)),
        "functions of the random data": digest(*_numbers(stage.derived), *_tried(stage.derived)),
    } | ({"integer variables": digest(stage.integer)} if stage.integer.any() else {})


def _numbers(item: Any) -> Iterator[Any]:
    """All arrays in a nest of dataclasses and tuples."""
    if sparse.issparse(item):
        cells = sparse.csr_array(item, copy=True)
        cells.sum_duplicates()
        cells.eliminate_zeros()
        yield from (cells.indptr, cells.indices, cells.data)
    elif dataclasses.is_dataclass(item):
        yield from _numbers(tuple(getattr(item, f.name) for f in dataclasses.fields(item)))
    elif isinstance(item, tuple):
        for part in item:
            yield from _numbers(part)
    elif isinstance(item, np.ndarray | int | float):
        yield item


def _tried(derived: Any) -> list[Array]:
    """Each function's results on fixed arguments, since its code cannot be compared."""
    found = []
    for step in getattr(derived, "steps", ()):
        if hasattr(step.compute, "function"):
            shapes = [shape for _, shape in step.compute.arguments]
            sizes = [int(np.prod(shape)) for shape in shapes]
            points = np.split(_spread_points(16, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
            arguments = [(4 * p - 1).reshape(16, *s) for p, s in zip(points, shapes, strict=True)]
            with np.errstate(all="ignore"), suppress(*DOMAIN_ERRORS):
                results = step.compute.function(*arguments)
                found.append(np.nan_to_num(results, posinf=np.inf, neginf=-np.inf))
    return found


def _spread_points(count: int, dimension: int) -> Array:
    """A Kronecker sequence in the cube, which no library's choice of generator can change."""
    return (0.5 + np.outer(np.arange(1, count + 1), np.sqrt(np.arange(dimension) + np.e))) % 1


def noise_digests(process: Process) -> list[str]:
    """For each stage: of its noise, its Markov states, and how they depend on earlier stages."""
    graph, revealed, found = process.graph, process.program.revealed, []
    for t in range(len(graph.sizes)):
        items = [np.flatnonzero(revealed == t), graph.columns[t], graph.values[t]]
        items += _numbers(graph.transitions[t])
        if t:
            noise = process.noise[t - 1]
            for part, at in zip(noise.distribution.parts, noise.distribution.columns, strict=True):
                items += [noise.columns[at], *_of_part(part)]
        # A saved lattice brings its own nodes, so the process behind them must be compared too.
        memories = process.lattice.memories if process.lattice else ()
        for memory in memories:
            items += _of_memory(memory, t)
        for part in (*process.correlated, *(memory.innovations for memory in memories)):
            if isinstance(part, NormalInnovations):
                scaled = part.response * part.sd / part.sd[:, None]
                items.append(scaled[revealed[part.columns] == t].round(9))
            else:
                items.append(part.recursion[revealed[part.recursion["variable"]] == t].tolist())
        found.append(digest(*items))
    return found


def _of_memory(memory: Memory, t: int) -> list[Any]:
    """Its innovations in stage t, and under a copula the marginals of that stage's variables."""
    if t not in (shocks := memory.innovations.shocks):
        return []
    marginals = getattr(memory.innovations, "marginals", ())
    now = [law for law, stage in zip(marginals, memory.known, strict=False) if stage == t]
    return [shocks[t][1], *_of_part(shocks[t][0]), *(law.from_normal(_SCORES) for law in now)]


def _of_part(part: Part) -> list[Any]:
    if isinstance(part, Shock):
        return [part.mean, *_covariance(part.loadings @ part.loadings.T)]
    if isinstance(part, Correlated):
        return [*_covariance(part.covariance), *(m.from_normal(_SCORES) for m in part.marginals)]
    if (part.size or np.inf) <= _MOST_LISTED and (outcomes := part.outcomes()) is not None:
        merged = outcomes.merged()
        return [merged.values, merged.weights]
    if len(part.inputs) == 1:
        return [part.from_normal(_SCORES[None])]
    return [part.from_unit(_spread_points(1024, len(part.inputs)).T)]


def _covariance(matrix: Array) -> list[Array]:
    """As standard deviations and correlations, in which rounding residue can be told from data."""
    sd = np.sqrt(np.diag(matrix))
    scale = np.where(sd > 0, sd, 1.0)
    return [sd, (matrix / np.outer(scale, scale)).round(9)]


def parameter_digests(model: Model) -> list[dict[str, Any]]:
    """For each fixed Parameter: its name, the last stage that uses it, and its value's digest."""
    source = getattr(model, "source", None)
    return [
        {"name": name, "stage": stage, "value": digest(np.real(value), np.imag(value))}
        for name, stage, value in (source.fixed_values() if source else ())
    ]
