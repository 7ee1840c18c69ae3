"""Optimal bases of a group, kept so that most scenarios need no solver.

For one basis, the solution is affine in the slots that move bounds, and the duals are affine in
those that move costs. The basis is optimal exactly where a few linear tests on the slots hold:
primal feasibility, and under random costs dual feasibility too.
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
    """Each array acts on a 1 followed by the bound slots, the cost slots, or for tests all slots."""

    tests: Array
    solution: Array
    duals: Array
    value: Array


class BasisPool:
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
        self.has_lower, self.has_upper = (
            np.isfinite(self.lower[:, 0]),
            np.isfinite(self.upper[:, 0]),
        )
        self.pinned = (self.lower == self.upper).all(axis=1)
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
    def test_count(self) -> int:
        return len(self._tests)

    @property
    def full(self) -> bool:
        """With random costs every test is run on every scenario, so fewer can be afforded."""
        most = _MOST_TEST_CELLS // (1 if self.cost.shape[1] == 1 else 4)
        return len(self.bases) >= _MOST_BASES or self.test_count * len(self.varying) > most

    def learn(self, model: Any, slots: Array) -> Basis | None:
        """Keep the basis that HiGHS has just found for these slot values, if it is new."""
        m, n = self.matrix.shape[0], self.matrix.shape[1] - self.matrix.shape[0]
        listed = np.asarray(model.getBasicVariables()[1])
        basic = np.sort(np.where(listed >= 0, listed, n - 1 - listed))
        try:
            inverse = np.linalg.inv(self.matrix[:, basic])
        except np.linalg.LinAlgError:
            return None
        duals = _cleaned(inverse.T, self.cost[basic])
        reduced = _cleaned(
            np.hstack([self.cost, -self.matrix.T]), np.vstack([np.eye(duals.shape[1]), duals])
        )
        resting = np.ones(n + m, dtype=bool)
        resting[basic] = False

        found, here = model.getSolution(), np.append(1, slots[: self.bound_slots])
        values, low, high = (
            np.append(found.col_value, found.row_value),
            self.lower @ here,
            self.upper @ here,
        )
        # Where the bounds meet, the side is the one that the reduced cost asks for.
        falling = reduced @ np.append(1, slots[self.bound_slots :]) < 0
        nearer = np.where(high - low < NEGLIGIBLE, falling, high - values < values - low)
        # A column that was solved without its huge bounds may rest at 0, between them.
        has_lower = self.has_lower & ((values != 0) | (low > -HUGE_BOUND))
        has_upper = self.has_upper & ((values != 0) | (high < HUGE_BOUND))
        at_upper = resting & has_upper & (~has_lower | nearer) & ~self.pinned
        at_lower = resting & has_lower & ~at_upper
        key = basic.tobytes() + at_upper.tobytes()
        if key in self._known:
            return None
        self._known.add(key)

        solution = self.lower * at_lower[:, None] + self.upper * at_upper[:, None]
        solution[basic] = _cleaned(-inverse, self.matrix @ solution)
        primal = np.vstack(
            [(solution - self.lower)[self.has_lower], (self.upper - solution)[self.has_upper]]
        )
        free = resting & ~self.pinned
        dual = np.vstack([reduced[free & ~at_upper], -reduced[free & ~at_lower]])
        tests = np.zeros((len(primal) + len(dual), 1 + len(slots)))
        tests[: len(primal), : primal.shape[1]] = primal
        tests[len(primal) :, 0], tests[len(primal) :, primal.shape[1] :] = dual[:, 0], dual[:, 1:]
        scale = np.abs(tests[:, 1:]).max(axis=1, initial=0)
        # A test that no slot enters is run once. Beside huge bounds, the basis that HiGHS lists
        # need not be that of its solution.
        if tests[scale <= ROUNDING, 0].min(initial=0) < -AGREEMENT:
            return None
        tests = tests[scale > ROUNDING] / scale[scale > ROUNDING, None]
        tests[:, 0] += NEGLIGIBLE
        basis = Basis(tests, solution[:n], duals, _cleaned(solution.T, self.cost))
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
        """Something of every basis, stacked; rebuilt only after the pool has grown."""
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

    def _folded(self, tests: Array, fixed: Array) -> tuple[Array, Array]:
        """Tests as `slopes @ moving ≥ floor`, with the slots that are the same for all put in."""
        return tests[:, 1:][:, self.varying], -tests[:, 0] - tests[:, 1:][:, ~self.varying] @ fixed

    def covers(self, basis: Basis, fixed: Array, moving: Array) -> Array:
        slopes, floor = self._folded(basis.tests, fixed)
        return np.logical_and.reduce(slopes @ moving >= floor[:, None], axis=0)

    def assign(self, fixed: Array, moving: Array) -> Array:
        """For each column of `moving`, the index of an optimal basis, or −1."""
        shares_few_tests = self.test_count > max(_MANY_TESTS, 4 * len(self.bases))
        if shares_few_tests and self.cost.shape[1] == 1:
            return self._highest(fixed, moving)
        if self._regions is None or not np.array_equal(self._regions[0], fixed):
            slopes, floor = self._folded(self._table("tests"), fixed)
            self._regions = fixed, CriticalRegions(slopes, floor, self._table("members"))
        return self._regions[1].first_passed(moving)

    def _highest(self, fixed: Array, moving: Array) -> Array:
        """With fixed costs every basis gives a lower bound, so only the highest need be tested."""
        bounds = self._with_fixed(self._table("value"), fixed)[:, 0]
        slopes, floor = self._folded(self._table("tests"), fixed)
        members, found = self._table("members"), np.empty(moving.shape[1], dtype=np.intp)
        for part in chunks(len(found), len(self.bases) + members.shape[1] * len(moving), 2**19):
            points = moving[:, part].T
            best = (points @ bounds[1:] + bounds[0]).argmax(axis=1)
            tests = members[best]
            holds = np.vecdot(slopes[tests], points[:, None]) >= floor[tests]
            found[part] = np.where(holds.all(axis=1), best, -1)
        return found

    def values(self, assigned: Array, fixed: Array, moving: Array) -> Array:
        """The optimal values. Here and below, a column assigned −1 gets nonsense, to be replaced."""
        table, bounds = self._with_fixed(self._table("value"), fixed), self._moving_bounds
        values = _affine(table[:, 0], assigned, moving[:bounds])
        for at, cost in enumerate(moving[bounds:], 1):
            values += cost * _affine(table[:, at], assigned, moving[:bounds])
        return values

    def duals(self, assigned: Array, moving: Array) -> Array:
        return _affine(self._table("duals").swapaxes(0, 1), assigned, moving[self._moving_bounds :])

    def solutions(self, assigned: Array, fixed: Array, moving: Array) -> Array:
        table = self._with_fixed(self._table("solution").swapaxes(0, 1), fixed)
        return _affine(table, assigned, moving[: self._moving_bounds])

    @property
    def _moving_bounds(self) -> int:
        return int(self.varying[: self.bound_slots].sum())

    def _with_fixed(self, table: Array, fixed: Array) -> Array:
        """Only right-hand sides can be fixed, so they are all among the bound slots."""
        varying = self.varying[: self.bound_slots]
        constant = table[0] + np.einsum("s,s...->...", fixed, table[1:][~varying])
        return np.concatenate([constant[None], table[1:][varying]])


def _affine(table: Array, assigned: Array, slots: Array) -> Array:
    """table[0] + Σ table[k] × slots[k − 1], each column with the coefficients of its own basis."""
    total = table[0].take(assigned, axis=-1, mode="clip")
    for coefficients, slot in zip(table[1:], slots, strict=True):
        if coefficients.any():
            term = coefficients.take(assigned, axis=-1, mode="clip")
            term *= slot
            total += term
    return total


def _cleaned(left: Array, right: Array) -> Array:
    """A product with its cancellations made exact, since a slot of 1e40 would magnify their rounding."""
    product = left @ right
    return np.where(np.abs(product) > ROUNDING * (np.abs(left) @ np.abs(right)), product, 0.0)
