"""A joint distribution: a map from the unit cube to named variables."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import NORMAL_LIMIT, Array
from ...core.errors import InputError, listing, one_of, within
from ...core.results import count_text
from ...core.tables.headings import positions
from .groups import Joint, check_width, named, parts_of
from .joint import Correlated, Part, stems_of
from .marginals import Marginal
from .scenarios import ScenarioSet

MOST_SCENARIOS = 5_000_000
_MOST_CELLS = 50_000_000


class Distribution:
    """A map from the unit cube to named variables. `Distribution.independent` makes one.

    Parameters
    ----------
    parts : sequence of Part
        Independent parts, side by side: single variables, tables and correlated vectors.
    names : sequence of str, optional
        The order of the variables, if it is not that of the parts.

    Attributes
    ----------
    names : tuple of str
        The variables, which are the columns of a scenario.
    inputs : tuple of str
        The coordinates of the cube: the same for independent variables, one for a table, and
        factors where variables are correlated.
    dimension : int
        The number of inputs.
    size : int or None
        The number of scenarios, or None if it is infinite.

    Examples
    --------
    >>> joint = sampling.Distribution.independent({"a": {0: 0.5, 1: 0.5}, "b": {1: 0.2, 2: 0.8}})
    >>> joint.size, joint.mean()
    (4, array([0.5, 1.8]))
    """

    def __init__(self, parts: Sequence[Part], names: Sequence[str] | None = None) -> None:
        # The principal components of two vectors would have the same names.
        unlabelled = [part for part in parts if isinstance(part, Correlated) and not part.label]
        renewed = {id(p): p.labelled(stems_of(p.names)) for p in unlabelled if len(unlabelled) > 1}
        self.parts = tuple(renewed.get(id(part), part) for part in parts)
        given = [name for part in self.parts for name in part.names]
        repeated = [name for name, count in Counter(given).items() if count > 1]
        if repeated:
            raise InputError(f"More than one distribution is given for {listing(repeated)}.")
        self.names = tuple(given if names is None else names)
        self.inputs = tuple(label for part in self.parts for label in part.inputs)
        column = {name: index for index, name in enumerate(self.names)}
        self.columns = [np.array([column[n] for n in part.names], dtype=int) for part in self.parts]

    @classmethod
    def independent(cls, marginals: Mapping[Any, Any]) -> "Distribution":
        """From `{name: distribution}`; a tuple of names takes a joint one, such as a table."""
        groups = [(_names_in(key), given) for key, given in marginals.items()]
        parts = [part for names, given in groups for part in parts_of(names, given)]
        return cls(parts, [name for names, _ in groups for name in names])

    def parts_for(self, names: Sequence[str]) -> list[Part]:
        """Its parts, for variables called `names`: by name if those are its own, else in order."""
        check_width(names, len(self.names), "distribution has", "variable")
        new = dict(zip(self._matched(names), names, strict=True))
        return [part.renamed([new[name] for name in part.names]) for part in self.parts]

    def _matched(self, names: Sequence[str]) -> Sequence[str]:
        columns = positions(self.names, names)
        return self.names if columns is None else [self.names[at] for at in columns]

    @property
    def dimension(self) -> int:
        return len(self.inputs)

    @property
    def has_factors(self) -> bool:
        return any(isinstance(part, Correlated) for part in self.parts)

    @property
    def size(self) -> int | None:
        """The number of scenarios, or `None` if it is infinite."""
        sizes = [size for part in self.parts if (size := part.size) is not None]
        return math.prod(sizes) if len(sizes) == len(self.parts) else None

    def cells(self) -> list[Array | None]:
        """For each input, the widths of its slices of (0, 1), or `None` if it is continuous."""
        return [cells for part in self.parts for cells in part.cells()]

    def from_unit(self, u: Array) -> Array:
        return self._mapped(u, lambda part, rows: part.from_unit(rows))

    def from_normal(self, z: Array) -> Array:
        limited = np.clip(z, -NORMAL_LIMIT, NORMAL_LIMIT)
        return self._mapped(limited, lambda part, rows: part.from_normal(rows))

    def _mapped(self, points: Array, through: Callable[[Part, Array], Array]) -> Array:
        coordinates, start = np.ascontiguousarray(points.T), 0
        values = np.empty((len(self.names), len(points)))
        for part, columns in zip(self.parts, self.columns, strict=True):
            values[columns] = through(part, coordinates[start : start + len(part.inputs)])
            start += len(part.inputs)
        return values.T

    def enumerate(self) -> tuple[Array, Array]:
        """The scenarios of `support` and their probabilities, as two arrays."""
        support = self.support()
        return support.values, support.weights

    def support(self) -> ScenarioSet:
        """Every scenario and its probability, the last input changing fastest."""
        size = self.size
        if size is None:
            raise InputError(
                "The distribution is continuous or endless, so its scenarios cannot be listed: "
                "sample it, for example with sampler sobol and n = 1024."
            )
        if size > MOST_SCENARIOS or size * len(self.names) > _MOST_CELLS:
            raise InputError(
                f"There are {count_text(size)} scenarios, too many to list: "
                "sample them, for example with sampler sobol and n = 1024."
            )
        values, weights, inner = np.empty((len(self.names), size)), np.ones(1), size
        for part, columns in zip(self.parts, self.columns, strict=True):
            table = cast(ScenarioSet, part.outcomes())
            inner //= len(table.weights)
            values[columns] = np.tile(np.repeat(table.values.T, inner, axis=1), len(weights))
            weights = np.outer(weights, table.weights).ravel()
        return ScenarioSet(values.T, weights)

    def marginal(self, name: str) -> Marginal:
        one_of("variable", name, self.names)
        return next(part.marginal(name) for part in self.parts if name in part.names)

    def mean(self) -> Array:
        by_name = {n: part.marginal(n).mean() for part in self.parts for n in part.names}
        return np.array([by_name[name] for name in self.names])

    def entries(self, name: str) -> list[str]:
        """The variables that a name stands for: itself, or each entry of a vector or matrix."""
        found = [own for own in self.names if own.startswith(f"{name}[")]
        return found if found and name not in self.names else [one_of("variable", name, self.names)]

    def replaced(self, marginals: "Mapping[Any, Any] | Distribution") -> "Distribution":
        """The same, with new distributions for some variables or tuples of them."""
        if isinstance(marginals, Distribution):
            known = set(marginals.names) <= set(self.names)
            marginals = {marginals.names if known else self.names: marginals}
        parts = list(self.parts)
        for key, given in marginals.items():
            names = [entry for name in _names_in(key) for entry in self.entries(name)]
            place = next(index for index, part in enumerate(parts) if set(names) & set(part.names))
            if len(names) == 1 and not isinstance(given, Joint):
                parts[place : place + 1] = parts[place].replaced(names[0], named(names, given))
            else:
                later = [rest for part in parts[place:] for rest in part.without(names)]
                parts[place:] = [*parts_of(names, given), *later]
        return Distribution(parts, self.names)

    def correlated(self, correlation: ArrayLike, factor: str = "pca") -> "Distribution":
        """The same marginals under a Gaussian copula: one number for all pairs, or a matrix."""
        if np.isscalar(correlation):
            correlation = equicorrelation(
                len(self.names), within("correlation", correlation, -1, 1)
            )
        part = Correlated(self.names, [self.marginal(n) for n in self.names], correlation, factor)
        if not np.allclose(np.diag(part.covariance), 1):
            raise InputError("A correlation matrix has ones on its diagonal.")
        return Distribution([part], self.names)

    def refactored(self, factor: str) -> "Distribution":
        """The same distribution, with its correlated parts factored the other way."""
        parts = [p.refactored(factor) if isinstance(p, Correlated) else p for p in self.parts]
        return Distribution(parts, self.names)


def equicorrelation(size: int, correlation: float) -> Array:
    return np.where(np.eye(size, dtype=bool), 1.0, correlation)


def _names_in(key: Any) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)
