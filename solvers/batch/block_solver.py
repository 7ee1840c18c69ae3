"""Solving one group of blocks for a batch: by stored bases where one is optimal, else by HiGHS.

This is the bunching of `bases.py`. Storing a basis costs several solves, so the solver counts how
often bases are reused, and stops storing them where that does not pay.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.progress import checkpoint
from ...models.stage import selection
from .bases import BasisPool
from .blocks import BlockGroup
from .simplex import SimplexPool, Solved

_SMALL_ROWS = 64
# However seldom bases repeat, one is stored for every so many programs, in case they begin to.
_PROGRAMS_PER_ATTEMPT = 256
# A full pool that leaves this many programs to HiGHS no longer suits x, and is emptied.
_MANY_UNCOVERED = 2000
# Storing a basis takes as long as this many solves.
_LEARNING_COST = 8


@dataclass(frozen=True, eq=False)
class Batch:
    """The data of a group's programs in some scenarios, before x is substituted.

    `moving` has the shape (varying slots, members, scenarios). `links` holds the random entries of
    the technology matrix: (entries, scenarios).
    """

    moving: Array
    links: Array


class BlockSolver:
    """With `per_row`, each scenario has its own x, as in a simulation.

    `first_feasible` is passed to `Branching`. Without `reuse`, no bases are stored.
    """

    def __init__(
        self,
        group: BlockGroup,
        per_row: bool = False,
        first_feasible: bool = False,
        reuse: bool = True,
    ) -> None:
        self.group, self.per_row = group, per_row
        self.varying = group.varying | per_row
        self.position = np.cumsum(self.varying) - 1
        links, members = group.random_links, len(group.rows)
        # Adds up the random terms of the technology matrix, for each varying slot of each member.
        places = self.position[links["slot"]] * members + links["member"]
        self._link_slots = selection(places, int(self.varying.sum()) * members).T
        self.simplex = SimplexPool(group, first_feasible)
        self.pool = BasisPool(group, self.varying) if reuse and group.reusable else None
        self.small = len(group.template.rows) <= _SMALL_ROWS
        # Programs solved by a stored basis (hits), by HiGHS alone (misses), and by HiGHS in order
        # to store the basis (attempts).
        self.calls = self.hits = self.misses = self.attempts = self._uncovered = 0
        self.allowance = 0.0

    @property
    def work(self) -> int:
        return (self.calls + self.misses + _LEARNING_COST * self.attempts) * self.group.work

    def batch(self, by_variable: Array, picks: Array | None = None) -> Batch:
        """`by_variable` is (variables, scenarios). With `picks`, member b gets the scenarios `picks[b]`."""
        group = self.group
        count = by_variable.shape[1] if picks is None else picks.shape[1]

        def term(member: int, variable: int, factor: float) -> Array:
            values = by_variable[variable, slice(None) if picks is None else picks[member]]
            return values if factor == 1 else factor * values

        moving = np.empty((int(self.varying.sum()), len(group.rows), count))
        moving[:] = group.base[self.varying, :, None]
        for slot, member, _, variable, factor in group.shifts.tolist():
            moving[self.position[slot], member] += term(member, variable, factor)
        links = group.random_links
        at = (links["variable"], slice(None))
        at = at if picks is None else (links["variable"][:, None], picks[links["member"]])
        return Batch(moving, links["factor"][:, None] * by_variable[at])

    def distinct(self, by_variable: Array, weights: Array) -> list[tuple[Array, Array]]:
        """For each member: the scenarios that differ in its own data, and their total weights."""
        found = []
        for variables in self.group.variables:
            codes, count = np.zeros(len(weights), dtype=np.intp), 1
            for variable in variables:
                more, values = pd.factorize(by_variable[variable])
                if count > 1:
                    more, values = pd.factorize(codes * len(values) + more)
                codes, count = more, len(values)
                if count == len(weights):
                    break
            picks = np.empty(count, dtype=np.intp)
            picks[codes] = np.arange(len(codes))
            found.append((picks, np.bincount(codes, weights)))
        return found

    def solve(
        self,
        x: Array,
        batch: Batch,
        *,
        duals: bool,
        solutions: bool = False,
        warm: dict[int, Any] | None = None,
    ) -> Solved:
        """The result has a column for each program: all of the first member's scenarios, and so on."""
        if self.pool and self.pool.full and self._uncovered > _MANY_UNCOVERED:
            self.pool = BasisPool(self.group, self.varying)  # The old bases suit an earlier x.
        fixed, moving = self._slots(x, batch)
        (m, n), count, pool = self.group.template.matrix.shape, moving.shape[1], self.pool
        assigned = pool.assign(fixed, moving) if pool and self._reusing else np.full(count, -1)
        pending = np.flatnonzero(assigned < 0)
        self.calls, self.hits = self.calls + 1, self.hits + count - len(pending)
        direct = Solved(
            np.empty(count),
            np.empty((m, count)) if duals and len(pending) else None,
            np.empty((n, count)) if solutions and len(pending) else None,
            warm,
        )
        # A large batch gets a few attempts, even if bases were seldom reused before. Each attempt
        # inverts a dense basis matrix, so large programs get fewer.
        self.allowance = self.attempts + len(pending) / (
            _PROGRAMS_PER_ATTEMPT * max(1, m / _SMALL_ROWS)
        )
        while len(pending) and pool and self._learning:
            pending = self._learn(pool, fixed, moving, pending, assigned, direct)
        self._uncovered = len(pending)
        if len(pending):
            self.misses += len(pending)
            self.simplex.solve(self._all_slots(fixed, moving[:, pending]), direct, pending)
        if pool is None or assigned.max() < 0:
            return direct
        solved = Solved(
            pool.values(assigned, fixed, moving),
            pool.duals(assigned, moving) if duals else None,
            pool.solutions(assigned, fixed, moving) if solutions else None,
        )
        if assigned.min() < 0:
            unassigned = np.flatnonzero(assigned < 0)
            for name in ("values", "duals", "solutions"):
                if getattr(solved, name) is not None:
                    getattr(solved, name)[..., unassigned] = getattr(direct, name)[..., unassigned]
        return solved

    def _learn(
        self,
        pool: BasisPool,
        fixed: Array,
        moving: Array,
        pending: Array,
        assigned: Array,
        direct: Solved,
    ) -> Array:
        """Solve the first pending program, assign its basis wherever optimal, and return the rest."""
        checkpoint()
        slots = self._all_slots(fixed, moving[:, pending[:1]])[0]
        self.simplex.first.solve(slots, direct, int(pending[0]))
        self.attempts += 1
        basis, rest = pool.learn(self.simplex.first.model, slots), pending[1:]
        if basis is None:
            return rest
        covered = pool.covers(basis, fixed, moving.take(pending, axis=1))
        assigned[pending[covered]] = len(pool.bases) - 1
        self.hits += int(covered[1:].sum())
        self.allowance += covered[1:].sum() / _LEARNING_COST
        return rest[~covered[1:]]

    @property
    def _reusing(self) -> bool:
        return bool(self.pool and self.pool.bases) and (self.small or self.hits >= self.attempts)

    @property
    def _learning(self) -> bool:
        """Whether to store another basis: only while the hits repay the attempts.

        Large programs seldom repeat a basis. An occasional attempt detects when they begin to.
        """
        assert self.pool is not None
        if self.small:
            effort = max(1, len(self.group.template.rows) / 16) ** 2
            allowed = 32 + (self.hits / 2 + self.misses / 50) / effort
        else:
            allowed = 1 + self.hits / 20 + self.misses / 20_000
        return not self.pool.full and self.attempts < max(allowed, self.allowance - 1)

    def _slots(self, x: Array, batch: Batch) -> tuple[Array, Array]:
        """With x substituted: the fixed slots, and the varying ones as (slots, programs)."""
        group, moving = self.group, batch.moving
        rhs = group.link.shape[1]
        state = x[group.linked] if self.per_row else x[group.linked][..., None]
        used = (group.link @ state).swapaxes(0, 1)
        varies = self.varying[:rhs]
        fixed = group.base[~self.varying, 0] - used[~varies, 0, 0]
        if len(batch.links) or used[varies].any():
            moving = moving.copy()
            moving[: varies.sum()] -= used[varies]
        if len(links := group.random_links):
            terms = batch.links * state[links["member"], links["column"]]
            moving -= (self._link_slots @ terms).reshape(moving.shape)
        return fixed, moving.reshape(len(moving), moving.shape[1] * moving.shape[2])

    def _all_slots(self, fixed: Array, moving: Array) -> Array:
        """Shape (programs, slots)."""
        slots = np.empty((moving.shape[1], len(self.varying)))
        slots[:, ~self.varying], slots[:, self.varying] = fixed, moving.T
        return slots
