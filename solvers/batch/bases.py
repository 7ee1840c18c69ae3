"""Bunching: optimal bases are stored, so that most scenarios need no call to the solver.

For a given basis, the solution is affine in the slots (see `blocks.py`) that are bounds or
right-hand sides, and the duals are affine in those that are costs. The basis is optimal exactly
where some linear inequalities in the slots hold. These *tests* state primal feasibility, and under
random costs dual feasibility too. See Birge and Louveaux, Introduction to Stochastic Programming.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, chunks
from ...models.stage import Kind
from ..tolerances import AGREEMENT, HUGE_BOUND, NEGLIGIBLE, ROUNDING
from .blocks import BlockGroup
from .regions import CriticalRegions

_MANY_TESTS = 2000
_MOST_BASES = 2000
_MOST_TEST_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Basis:
    """An optimal basis, as affine maps of the slots.

    Each array multiplies a vector that starts with 1: `tests` that of all slots, `solution` that of
    the bound slots, and `duals` that of the cost slots. `value` is bilinear, with the shape (1 +
    bound slots, 1 + cost slots).
    """

    tests: Array
    solution: Array
    duals: Array
    value: Array


class BasisPool:
    """The known bases of one group. The mask `varying` marks the slots that differ within a batch.

    In the methods, `fixed` has the shape (other slots,), `moving` has (varying slots, programs),
    and `assigned` has the index of each program's basis: (programs,).
    """

    def __init__(self, group: BlockGroup, varying: Array) -> None:
        template, self.varying = group.template, varying
        m, n = template.matrix.shape
        self.bound_slots = len(group.where(Kind.RHS, Kind.LOWER, Kind.UPPER)[0])
        # The variables are the columns and then the rows' activities, so that [W, −I] v = 0.
        self.matrix = np.hstack([template.matrix.toarray(), -np.eye(m)])
        self.lower, self.upper = np.zeros((2, n + m, 1 + self.bound_slots))
        self.cost = np.zeros((n + m, 1 + len(group.slots) - self.bound_slots))
        self.lower[:, 0] = np.append(template.lower, template.row_lower)
        self.upper[:, 0] = np.append(template.upper, template.row_upper)
        self.cost[:n, 0] = template.cost
        for at, (kind, i, j) in enumerate(group.slots, 1):
            if kind == Kind.RHS:
                self.lower[n + i, at] = self.upper[n + i, at] = 1
            elif kind == Kind.COST:
                self.cost[j, at - self.bound_slots] = 1
            else:
                (self.lower if kind == Kind.LOWER else self.upper)[j, at] = 1
        self.has_lower = np.isfinite(self.lower[:, 0])
        self.has_upper = np.isfinite(self.upper[:, 0])
        self.is_fixed = (self.lower == self.upper).all(axis=1)
        self.lower[~self.has_lower], self.upper[~self.has_upper] = 0, 0

        self.bases: list[Basis] = []
        self._known: set[bytes] = set()
        # Bases share most of their tests, so each distinct one is stored, and run, only once.
        self._test_ids: dict[bytes, int] = {}
        self._tests: list[Array] = []
        self._members: list[list[int]] = []
        self._tables: dict[str, Array] = {}
        self._regions: tuple[Array, CriticalRegions] | None = None

    @property
    def full(self) -> bool:
        """Whether no more bases fit. With random costs every test is run, so fewer are kept."""
        most = _MOST_TEST_CELLS // (1 if self.cost.shape[1] == 1 else 4)
        return len(self.bases) >= _MOST_BASES or len(self._tests) * len(self.varying) > most

    def learn(self, model: Any, slots: Array) -> Basis | None:
        """Store and return the basis that HiGHS has just found for these slots, if it is new."""
        m, n = self.matrix.shape[0], self.matrix.shape[1] - self.matrix.shape[0]
        listed = np.asarray(model.getBasicVariables()[1])
        basic = np.sort(np.where(listed >= 0, listed, n - 1 - listed))
        try:
            inverse = np.linalg.inv(self.matrix[:, basic])
        except np.linalg.LinAlgError:
            return None
        duals = _product(inverse.T, self.cost[basic])
        reduced = _product(
            np.hstack([self.cost, -self.matrix.T]), np.vstack([np.eye(duals.shape[1]), duals])
        )
        nonbasic = np.ones(n + m, dtype=bool)
        nonbasic[basic] = False

        found, point = model.getSolution(), np.append(1, slots[: self.bound_slots])
        values = np.append(found.col_value, found.row_value)
        low, high = self.lower @ point, self.upper @ point
        # If a variable's two bounds coincide, the sign of its reduced cost says which one binds.
        wants_upper = reduced @ np.append(1, slots[self.bound_slots :]) < 0
        nearer_upper = np.where(high - low < NEGLIGIBLE, wants_upper, high - values < values - low)
        # Presolve drops huge bounds, so such a column can be nonbasic at 0, like a free one.
        has_lower = self.has_lower & ((values != 0) | (low > -HUGE_BOUND))
        has_upper = self.has_upper & ((values != 0) | (high < HUGE_BOUND))
        at_upper = nonbasic & has_upper & (~has_lower | nearer_upper) & ~self.is_fixed
        at_lower = nonbasic & has_lower & ~at_upper
        key = basic.tobytes() + at_upper.tobytes()
        if key in self._known:
            return None
        self._known.add(key)

        solution = self.lower * at_lower[:, None] + self.upper * at_upper[:, None]
        solution[basic] = _product(-inverse, self.matrix @ solution)
        primal = np.vstack(
            [(solution - self.lower)[self.has_lower], (self.upper - solution)[self.has_upper]]
        )
        free = nonbasic & ~self.is_fixed
        dual = np.vstack([reduced[free & ~at_upper], -reduced[free & ~at_lower]])
        tests = np.zeros((len(primal) + len(dual), 1 + len(slots)))
        tests[: len(primal), : primal.shape[1]] = primal
        tests[len(primal) :, 0], tests[len(primal) :, primal.shape[1] :] = dual[:, 0], dual[:, 1:]
        scale = np.abs(tests[:, 1:]).max(axis=1, initial=0)
        # Tests that involve no slot are checked here, once. They can fail, because with huge
        # bounds the basis that HiGHS reports need not be that of its solution.
        if tests[scale <= ROUNDING, 0].min(initial=0) < -AGREEMENT:
            return None
        tests = tests[scale > ROUNDING] / scale[scale > ROUNDING, None]
        tests[:, 0] += NEGLIGIBLE
        basis = Basis(tests, solution[:n], duals, _product(solution.T, self.cost))
        self._add(basis)
        return basis

    def _add(self, basis: Basis) -> None:
        members = []
        for test, rounded in zip(basis.tests, basis.tests.round(11) + 0.0, strict=True):
            members.append(self._test_ids.setdefault(rounded.tobytes(), len(self._tests)))
            if members[-1] == len(self._tests):
                self._tests.append(test)
        self.bases.append(basis)
        self._members.append(members)
        self._tables, self._regions = {}, None

    def _table(self, name: str) -> Array:
        """The tests, their members or one field of all bases, as one array. Cached until one is added."""
        if name in self._tables:
            return self._tables[name]
        if name == "tests":
            always = np.eye(1, 1 + len(self.varying))
            table = np.vstack([*self._tests, always])
        elif name == "members":
            table = np.full((len(self.bases), 1 + max(map(len, self._members))), len(self._tests))
            for row, members in zip(table, self._members, strict=True):
                row[: len(members)] = members
        else:
            table = np.stack([getattr(basis, name) for basis in self.bases], axis=-1)
        self._tables[name] = table
        return table

    def _inequalities(self, tests: Array, fixed: Array) -> tuple[Array, Array]:
        """The tests as `slopes @ moving ≥ rhs`, with the fixed slots substituted."""
        return tests[:, 1:][:, self.varying], -tests[:, 0] - tests[:, 1:][:, ~self.varying] @ fixed

    def covers(self, basis: Basis, fixed: Array, moving: Array) -> Array:
        """For each program, whether this basis is optimal."""
        slopes, rhs = self._inequalities(basis.tests, fixed)
        return np.logical_and.reduce(slopes @ moving >= rhs[:, None], axis=0)

    def assign(self, fixed: Array, moving: Array) -> Array:
        """For each program, the index of an optimal basis, or −1 if none is known."""
        shares_few_tests = len(self._tests) > max(_MANY_TESTS, 4 * len(self.bases))
        if shares_few_tests and self.cost.shape[1] == 1:
            return self._by_best_bound(fixed, moving)
        if self._regions is None or not np.array_equal(self._regions[0], fixed):
            slopes, rhs = self._inequalities(self._table("tests"), fixed)
            self._regions = fixed, CriticalRegions(slopes, rhs, self._table("members"))
        return self._regions[1].locate(moving)

    def _by_best_bound(self, fixed: Array, moving: Array) -> Array:
        """With fixed costs each basis gives a lower bound, so only the best one can be optimal."""
        bounds = self._with_fixed(self._table("value"), fixed)[:, 0]
        slopes, rhs = self._inequalities(self._table("tests"), fixed)
        members, found = self._table("members"), np.empty(moving.shape[1], dtype=np.intp)
        for part in chunks(len(found), len(self.bases) + members.shape[1] * len(moving), 2**19):
            points = moving[:, part].T
            best = (points @ bounds[1:] + bounds[0]).argmax(axis=1)
            tests = members[best]
            holds = np.vecdot(slopes[tests], points[:, None]) >= rhs[tests]
            found[part] = np.where(holds.all(axis=1), best, -1)
        return found

    def values(self, assigned: Array, fixed: Array, moving: Array) -> Array:
        """Shape (programs,). Here and below, the caller must replace the results where `assigned` is −1."""
        table, bounds = self._with_fixed(self._table("value"), fixed), self._moving_bounds
        values = _affine(table[:, 0], assigned, moving[:bounds])
        for at, cost in enumerate(moving[bounds:], 1):
            values += cost * _affine(table[:, at], assigned, moving[:bounds])
        return values

    def duals(self, assigned: Array, moving: Array) -> Array:
        """Shape (rows, programs)."""
        return _affine(self._table("duals").swapaxes(0, 1), assigned, moving[self._moving_bounds :])

    def solutions(self, assigned: Array, fixed: Array, moving: Array) -> Array:
        """Shape (columns, programs)."""
        table = self._with_fixed(self._table("solution").swapaxes(0, 1), fixed)
        return _affine(table, assigned, moving[: self._moving_bounds])

    @property
    def _moving_bounds(self) -> int:
        return int(self.varying[: self.bound_slots].sum())

    def _with_fixed(self, table: Array, fixed: Array) -> Array:
        """The table with the fixed slots substituted. Those are right-hand sides, so bound slots."""
        varying = self.varying[: self.bound_slots]
        constant = table[0] + np.einsum("s,s...->...", fixed, table[1:][~varying])
        return np.concatenate([constant[None], table[1:][varying]])


def _affine(table: Array, assigned: Array, slots: Array) -> Array:
    """table[0] + Σ table[k] × slots[k − 1], with each program's coefficients taken from its basis."""
    total = table[0].take(assigned, axis=-1, mode="clip")
    for coefficients, slot in zip(table[1:], slots, strict=True):
        if coefficients.any():
            term = coefficients.take(assigned, axis=-1, mode="clip")
            term *= slot
            total += term
    return total


def _product(left: Array, right: Array) -> Array:
    """left @ right, with rounding residue set to 0, since a slot such as 1e40 would magnify it."""
    product = left @ right
    return np.where(np.abs(product) > ROUNDING * (np.abs(left) @ np.abs(right)), product, 0.0)
