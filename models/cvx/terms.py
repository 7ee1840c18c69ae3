"""An array that is affine in the decisions, as a list of terms: factor × datum × column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.arrays import Array
from .coefficients import Sum

#: In place of a column or a datum: the number 1.
ONE = -1


@dataclass(frozen=True, eq=False)
class Terms:
    """`entry` counts through the array row by row. A datum is a row of the coefficients' table."""

    entry: Array
    column: Array
    datum: Array
    factor: Array

    @classmethod
    def of(cls, entry: Array, column: Any = ONE, datum: Any = ONE, factor: Any = 1.0) -> "Terms":
        size = len(entry)
        return cls(entry, np.full(size, column), np.full(size, datum), np.full(size, factor, float))

    @classmethod
    def of_numbers(cls, values: Any) -> "Terms":
        if sparse.issparse(values):
            cells: Any = sparse.coo_array(values)
            entries = np.ravel_multi_index(cells.coords, cells.shape)
            return cls.of(entries, factor=cells.data).merged()
        flat = np.asarray(values, dtype=float).ravel()
        entries = np.flatnonzero(flat)
        return cls.of(entries, factor=flat[entries])

    @classmethod
    def joined(cls, several: Sequence["Terms"]) -> "Terms":
        fields = [(t.entry, t.column, t.datum, t.factor) for t in several or [NOTHING]]
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def __getitem__(self, kept: Array) -> "Terms":
        return Terms(self.entry[kept], self.column[kept], self.datum[kept], self.factor[kept])

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def is_random(self) -> bool:
        return bool((self.datum != ONE).any())

    @property
    def is_number(self) -> bool:
        return len(self) == 1 and self.column[0] == self.datum[0] == ONE

    def times(self, factor: Any) -> "Terms":
        return Terms(self.entry, self.column, self.datum, self.factor * factor)

    def at(self, entry: Array) -> "Terms":
        return Terms(entry, self.column, self.datum, self.factor)

    @cached_property
    def _by_entry(self) -> "Terms":
        return self[np.argsort(self.entry, kind="stable")]

    def gathered(self, sources: Array) -> "Terms":
        """Entry k of the result is entry `sources[k]` of this array."""
        targets, terms = _matches_in_sorted(sources, self._by_entry.entry)
        return self._by_entry[terms].at(targets)

    def merged(self) -> "Terms":
        """In order, with like terms added up and none that is zero."""
        ordered = self[np.lexsort((self.datum, self.column, self.entry))]
        starts = np.flatnonzero(changes(ordered.entry, ordered.column, ordered.datum))
        if len(starts) < len(ordered):
            with np.errstate(invalid="ignore"):
                ordered = replace(ordered[starts], factor=np.add.reduceat(ordered.factor, starts))
        return ordered if ordered.factor.all() else ordered[ordered.factor != 0]

    def as_sum(self, size: int) -> Sum:
        """How to compute the `size` entries from the data; any columns count as 1."""
        random, fixed = self[self.datum != ONE], self[self.datum == ONE]
        inputs, place = np.unique(random.datum, return_inverse=True)
        matrix = sparse.csr_array((random.factor, (random.entry, place)), shape=(size, len(inputs)))
        return Sum(inputs, matrix, fixed.totals(size))

    def totals(self, size: int) -> Array:
        """The sum of the factors in each entry."""
        return np.bincount(self.entry, self.factor, size).astype(float)


NOTHING = Terms.of(np.empty(0, dtype=int))


def changes(*keys: Array) -> Array:
    """Where any of the keys differs from the one before."""
    changed = np.ones(len(keys[0]), dtype=bool)
    changed[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return changed


def matches(left: Array, right: Array) -> tuple[Array, Array]:
    """Every pair of positions at which the two hold the same key."""
    order = np.argsort(right, kind="stable")
    i, j = _matches_in_sorted(left, right[order])
    return i, order[j]


def _matches_in_sorted(left: Array, right: Array) -> tuple[Array, Array]:
    starts = right.searchsorted(left)
    counts = right.searchsorted(left, side="right") - starts
    within = np.arange(counts.sum()) + (starts - (counts.cumsum() - counts)).repeat(counts)
    return np.arange(len(left)).repeat(counts), within
