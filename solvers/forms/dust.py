"""Numbers that are there but say nothing of a model's units: rounding residue and far tails.

A fit in logarithms takes 1e-17 as seriously as 1, and in an inverted matrix or a decaying kernel
such numbers are the majority. Only the user's own units tell them from a change of units, so this
is asked only where no units make the numbers alike.
"""

import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...models.stage import Sparse

_SMALL_ENTRY, _SMALL_SIDE = 10, 43  # powers of two, as the shortfalls are
# cvxpy calls its unnamed variables var1, var2 and so on, and they have nothing in common.
_INDEX, _NUMBERS = r"\[[\d,]+\]$|(?<!var)(?<!\d)\d+$", r"[-\d.\s]"


def _largest(values: Array, groups: Array) -> Array:
    """For each value, the largest in its group."""
    found = np.full(len(values), -np.inf)
    np.maximum.at(found, groups, values)
    return found[groups]


def _families(names: Sequence[str], numbering: str) -> Array:
    stems = [re.sub(numbering, "", name) for name in names]
    return np.unique(stems, return_inverse=True)[1]


def entry_shortfalls(
    cells: Sparse, rows: Sequence[str], columns: Sequence[str], cost: Array
) -> Array:
    """How far each entry falls short of the largest of its kind; 0 for all but dust.

    Entries are of a kind if their rows, and their columns, have names that differ only in their
    numbers. A column whose `cost` is small too is merely in other units.
    """
    kin = _families(columns, _INDEX)
    pairs = _families(rows, _NUMBERS)[cells.row] * len(columns) + kin[cells.col]
    kinds, entries = np.unique(pairs, return_inverse=True)[1], np.log2(cells.data)
    prices = np.log2(cost, out=np.full(len(cost), -np.inf), where=cost > 0)
    cheaper = np.subtract(_largest(prices, kin), prices, out=np.zeros(len(cost)), where=cost > 0)
    shortfalls = _largest(entries, kinds) - entries - cheaper[cells.col]
    return np.where(shortfalls > _SMALL_ENTRY, shortfalls, 0)


def side_shortfalls(sides: Array, firm: Array) -> Array:
    """The same for the logarithms of right-hand sides, beside the largest of those that are `firm`."""
    shortfalls = sides[firm].max(initial=-np.inf) - sides
    return np.where(shortfalls > _SMALL_SIDE, shortfalls, 0)


def readings(numbers: Array, shortfalls: Array, entries: int) -> tuple[Array, Array]:
    """Where dust is all that is known of a column, that is in other units, or else of no use.

    The first `entries` numbers are given as they are, and then as if they were like their kind.
    """
    return numbers, numbers + shortfalls * (np.arange(len(numbers)) < entries)


def unevenness(terms: Array, columns: Sequence[str]) -> int:
    """How far each variable's terms of the objective spread. The better reading evens them out."""
    costly = terms > 0
    logarithms, kin = np.log2(terms[costly]), _families(columns, _INDEX)[costly]
    means = np.bincount(kin, logarithms)[kin] / np.bincount(kin)[kin]
    return round(np.abs(logarithms - means).sum())
