"""The terms of an affine cvxpy expression, found from its tree alone.

cvxpy's own parametrised form stops at a product of Parameters. Here any function of the data
becomes one more datum, which is computed for each scenario.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum as SumAtom
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from scipy import sparse

from ...core.arrays import Array
from .atoms import batched
from .coefficients import Applied, Product, Step, Sum
from .copying import text
from .leaves import Leaves
from .terms import ONE, Terms, changes, matches

# Each entry of these is an entry of an argument, or zero.
_REARRANGING = {
    *("index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "conj", "real"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
}


class Unreadable(Exception):
    """The model is sound, but only cvxpy itself can handle the part that the message names."""


class Algebra:
    """Reads the expressions of one stage, and collects the steps that their data need.

    `columns` gives a Variable's columns, and `random` a random Parameter's data, in its shape. In
    a quadratic term, the column −2 − k stands for the product of the two columns `pairs[k]`.
    """

    def __init__(
        self, columns: Callable[[Any], Array], random: Mapping[int, Array], count: int
    ) -> None:
        self._columns, self._random, self._height = columns, random, count
        self._read: dict[int, tuple[Any, Terms]] = {}
        self.steps: list[Step] = []
        self.pairs = np.empty((0, 2), dtype=int)

    def __call__(self, node: Any) -> Terms:
        if id(node) not in self._read:
            self._read[id(node)] = node, self._terms(node)
        return self._read[id(node)][1]

    def broadcast(self, node: Any, shape: tuple[int, ...]) -> Terms:
        if node.size == math.prod(shape):
            return self(node)
        return self(node).gathered(np.broadcast_to(_entries(node), shape).ravel())

    def _terms(self, node: Any) -> Terms:
        if node.is_complex():
            raise Unreadable(f"{text(node)} is complex")
        if isinstance(node, cp.Variable):
            return Terms.of(np.arange(node.size), column=self._columns(node).ravel())
        if isinstance(node, cp.Parameter) and node.id in self._random:
            return Terms.of(np.arange(node.size), datum=self._random[node.id].ravel())
        if not node.args:
            return Terms.of_numbers(node.value)
        if isinstance(node, SymbolicQuadForm):
            return self._quadratic(node)
        if isinstance(node, AffAtom) and node.is_atom_affine():
            return self._affine(node)
        if isinstance(node, MulExpression | DivExpression):
            return self._affine(node)
        return self._of_data(node)

    def _affine(self, node: Any) -> Terms:
        first = node.args[0]
        if isinstance(node, Wrap):
            return self(first)
        if isinstance(node, NegExpression):
            return self(first).times(-1)
        if isinstance(node, AddExpression):
            return Terms.joined([self.broadcast(term, node.shape) for term in node.args]).merged()
        if isinstance(node, SumAtom):
            axes = tuple(range(first.ndim)) if node.axis is None else node.axis
            kept = _entries(first).sum(axes, keepdims=True).shape
            targets = np.broadcast_to(np.arange(node.size).reshape(kept), first.shape).ravel()
            return self(first).at(targets[self(first).entry]).merged()
        if isinstance(node, Trace):
            diagonals = np.diagonal(_entries(first), axis1=-2, axis2=-1)
            found = self(first).gathered(diagonals.ravel())
            return found.at(found.entry // first.shape[-1]).merged()
        if isinstance(node, cp.imag):
            return self(first).times(0).merged()  # A complex argument is unreadable.
        if type(node).__name__ in _REARRANGING:
            return self._rearranged(node)
        if isinstance(node, cp.multiply | DivExpression):
            return self._entrywise(node)
        if isinstance(node, MulExpression):
            return self._matrix_product(node)
        if isinstance(node, cp.kron | cp.conv | cp.convolve):
            return self._all_products(node)
        if isinstance(node, cp.cumsum):
            return self._of_data(node)  # One of variables has already become rows.
        if len(node.args) > 1:
            raise Unreadable(f"{text(node)} is of an unknown kind")
        # A user's own linear atom is known from what it does to each unit vector.
        used = np.unique(self(first).entry)
        images = [node.numeric([(_entries(first) == entry) * 1.0]) for entry in used]
        matrix = np.reshape(images, (len(used), node.size))
        sources, targets = np.nonzero(matrix)
        found = self(first).gathered(used[sources])
        return found.times(matrix[sources, targets][found.entry]).at(targets[found.entry]).merged()

    def _rearranged(self, node: Any) -> Terms:
        """The atom is applied to its arguments' entry numbers, which shows where each one goes."""
        if len(node.args) == 1:
            # A loop indexes one array many times, so nothing here may take time for all of it.
            numbers, terms = [_counted(node.args[0].shape)], self(node.args[0])
        else:
            starts = np.cumsum([0] + [argument.size for argument in node.args])
            pairs = list(zip(node.args, starts, strict=False))
            numbers = [_counted(argument.shape) + start for argument, start in pairs]
            terms = Terms.joined([self(one).at(self(one).entry + start) for one, start in pairs])
        sources = node.numeric(numbers)
        dense = sources.toarray() if sparse.issparse(sources) else np.asarray(sources)
        return terms.gathered(dense.ravel().astype(int) - 1)

    def _entrywise(self, node: Any) -> Terms:
        # A scalar is kept as one entry, since the other side may be large and sparse.
        sides = [side.args[0] if isinstance(side, Promote) else side for side in node.args]
        left, right = (self(s) if s.size == 1 else self.broadcast(s, node.shape) for s in sides)
        if isinstance(node, DivExpression):
            right = self._reciprocal(right, 1 if sides[1].size == 1 else node.size, node)
        for side, number, other in ((sides[0], left, right), (sides[1], right, left)):
            if side.size == 1 and number.is_number and max(s.size for s in sides) == node.size:
                return other.times(number.factor[0])
        if sides[0].size == sides[1].size == 1:
            product = self._product(left, right, node, _zero, _zero, np.add)
            return product.gathered(np.zeros(node.size, dtype=int))
        if 1 in (sides[0].size, sides[1].size):
            return self._product(left, right, node, _zero, _zero, np.add)
        return self._product(left, right, node, np.asarray, np.asarray, np.maximum)

    def _reciprocal(self, terms: Terms, size: int, node: Any) -> Terms:
        if terms.is_random:
            compute = Applied(np.reciprocal, ((terms.as_sum(size), (size,)),))
            return Terms.of(np.arange(size), datum=self._step(compute, size, node))
        with np.errstate(divide="ignore"):
            return Terms.of_numbers(1 / terms.totals(size))

    def _matrix_product(self, node: Any) -> Terms:
        """Each side is a stack of matrices, m × k and k × n; a vector is a row or a column."""
        left, right = node.args
        if not (left.ndim and right.ndim):
            return self._product(self(left), self(right), node, _zero, _zero, np.add)
        k = left.shape[-1]
        m, n = left.shape[-2] if left.ndim > 1 else 1, right.shape[-1] if right.ndim > 1 else 1
        return self._product(
            self(left),
            self(right),
            node,
            lambda i: i // (m * k) * k + i % k,
            lambda j: j // n,
            lambda i, j: i // k * n + j % n,
        )

    def _all_products(self, node: Any) -> Terms:
        left, right = node.args
        if not isinstance(node, cp.kron):
            return self._product(self(left), self(right), node, _zero, _zero, np.add)

        def place(i: Array, j: Array) -> Array:
            outer, inner = np.unravel_index(i, left.shape), np.unravel_index(j, right.shape)
            index = [a * size + b for a, b, size in zip(outer, inner, right.shape, strict=True)]
            return np.asarray(np.ravel_multi_index(index, node.shape))

        return self._product(self(left), self(right), node, _zero, _zero, place)

    def _product(
        self,
        left: Terms,
        right: Terms,
        node: Any,
        left_key: Callable[[Array], Array],
        right_key: Callable[[Array], Array],
        place: Callable[[Array, Array], Array],
    ) -> Terms:
        """Entries with equal keys are multiplied, and added to the result at their `place`."""
        if (left.column != ONE).any() and (right.column != ONE).any():
            raise Unreadable(f"{text(node)} has variables in both factors")
        if left.is_random and right.is_random:
            left, right = self._collected(left, node), self._collected(right, node)
        i, j = matches(left_key(left.entry), right_key(right.entry))
        a, b = left[i], right[j]
        datum = np.maximum(a.datum, b.datum)
        if (both := (a.datum != ONE) & (b.datum != ONE)).any():
            pairs, index = np.unique([a.datum[both], b.datum[both]], axis=1, return_inverse=True)
            datum[both] = self._step(Product(pairs), pairs.shape[1], node)[index.ravel()]
        column = np.where(a.column == ONE, b.column, a.column)
        return Terms(place(a.entry, b.entry), column, datum, a.factor * b.factor).merged()

    def _collected(self, terms: Terms, node: Any) -> Terms:
        """One term for each column of each entry, so that products are not multiplied out."""
        terms = terms.merged()
        groups = np.cumsum(changes(terms.entry, terms.column)) - 1
        shared = np.bincount(groups)[groups] > 1
        if not shared.any():
            return terms
        _, first, group = np.unique(groups[shared], return_index=True, return_inverse=True)
        data = self._step(terms[shared].at(group).as_sum(len(first)), len(first), node)
        sums = replace(terms[shared][first], datum=data, factor=np.ones(len(first)))
        return Terms.joined([terms[~shared], sums])

    def _of_data(self, node: Any) -> Terms:
        is_random = any(leaf.id in self._random for leaf in Leaves(node).parameters)
        if not is_random and not node.variables():
            return Terms.of_numbers(node.value)
        if node.variables() or not isinstance(node, Atom) or isinstance(node, SuppFuncAtom):
            raise Unreadable(f"{text(node)} has no conic form")
        function, arguments = batched(node)
        sums = tuple(
            (self(argument).as_sum(argument.size), argument.shape) for argument in arguments
        )
        data = self._step(Applied(function, sums, _is_never_negative(node)), node.size, node)
        return Terms.of(np.arange(node.size), datum=data)

    def _quadratic(self, node: Any) -> Terms:
        """cvxpy numbers the rows of the matrix, and the blocks of its results, column by column."""
        variable, matrix = node.args
        columns, cells = self._columns(variable).ravel("F"), self(matrix)
        i, j = np.divmod(cells.entry, variable.size)
        results = _entries(node).ravel("F")
        if node.block_indices is not None:
            targets = np.empty(variable.size, dtype=int)
            for result, block in zip(results, node.block_indices, strict=True):
                targets[block] = result
        else:
            targets = np.broadcast_to(results, variable.size)
        products = -2 - len(self.pairs) - np.arange(len(cells))
        self.pairs = np.vstack([self.pairs, np.column_stack([columns[i], columns[j]])])
        return replace(cells, entry=targets[i], column=products)

    def _step(self, compute: Sum | Product | Applied, size: int, node: Any) -> Array:
        self._height += size
        self.steps.append(Step(compute, slice(self._height - size, self._height), text(node)))
        return np.arange(self._height - size, self._height)


def _entries(node: Any) -> Array:
    return np.arange(node.size).reshape(node.shape)


@lru_cache(maxsize=16)
def _counted(shape: tuple[int, ...]) -> Array:
    """The entries numbered from 1, since 0 stands for an entry that an atom fills with zero."""
    return np.arange(1.0, math.prod(shape) + 1).reshape(shape)


def _is_never_negative(atom: Any) -> bool:
    """By its own nature, as `inv_pos` is, and not because an argument declares a sign."""
    if not atom.is_nonneg() or isinstance(atom, cp.gmatmul):  # That one takes no unsigned argument.
        return atom.is_nonneg()
    unsigned = [
        cp.Parameter(one.shape, symmetric=one.ndim == 2 and one.is_symmetric()) for one in atom.args
    ]
    return atom.copy(unsigned).is_nonneg()


def _zero(entries: Array) -> Array:
    return np.zeros_like(entries)
