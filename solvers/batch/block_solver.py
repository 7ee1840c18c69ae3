"""Solving a group for a whole batch: by known bases where they fit, by HiGHS where none does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.progress import checkpoint
from .bases import BasisPool
from .blocks import BlockGroup
from .simplex import SimplexPool, Solved

_SMALL_ROWS = 64
_PROBE = 256
_MANY_LEFT = 2000
# In solves.
_LEARNING_COST = 8


@dataclass(frozen=True, eq=False)
class Batch:
    """A group's share of some scenarios, before x is known.

    `moving[s, b, i]` is the s-th varying slot of member b in its i-th scenario, and `links[e, i]`
    the value of the e-th random link.
    """

    moving: Array
    links: Array


class BlockSolver:
    """With `per_row`, each scenario brings its own x, as in a simulation."""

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
        self.simplex = SimplexPool(group, first_feasible)
        self.pool = BasisPool(group, self.varying) if reuse and group.reusable else None
        self.small = len(group.template.rows) <= _SMALL_ROWS
        self.calls = self.hits = self.misses = self.attempts = self._left_over = 0
        self.allowance = 0.0

    @property
    def work(self) -> int:
        return (self.calls + self.misses + _LEARNING_COST * self.attempts) * self.group.work

    def batch(self, by_variable: Array, picks: Array | None = None) -> Batch:
        """From scenarios, one a column. With `picks`, member b sees only the columns `picks[b]`."""
        group = self.group
        count = by_variable.shape[1] if picks is None else picks.shape[1]

        def term(member: int, variable: int, factor: float) -> Array:
            values = (
                by_variable[variable] if picks is None else by_variable[variable, picks[member]]
            )
            return values if factor == 1 else factor * values

        moving = np.empty((int(self.varying.sum()), len(group.rows), count))
        moving[:] = group.base[self.varying, :, None]
        for slot, member, _, variable, factor in group.shifts.tolist():
            moving[self.position[slot], member] += term(member, variable, factor)
        links = [
            term(b, variable, factor) for _, b, _, variable, factor in group.random_links.tolist()
        ]
        return Batch(moving, np.array(links).reshape(-1, count))

    def distinct(self, by_variable: Array, weights: Array) -> list[tuple[Array, Array]]:
        """For each member, one scenario of each kind that it can tell apart, and their weights."""
        effects, found = np.concatenate([self.group.shifts, self.group.random_links]), []
        for member in range(len(self.group.rows)):
            codes, kinds = np.zeros(len(weights), dtype=np.intp), 1
            for variable in np.unique(effects["variable"][effects["member"] == member]):
                more, values = pd.factorize(by_variable[variable])
                codes, kinds = (
                    (more, len(values)) if kinds == 1 else _renumbered(codes * len(values) + more)
                )
                if kinds == len(weights):
                    break
            picks = np.empty(kinds, dtype=np.intp)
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
        """Columns run over members, then scenarios."""
        if self.pool and self.pool.full and self._left_over > _MANY_LEFT:
            self.pool = BasisPool(self.group, self.varying)  # Its bases belong to an earlier x.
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
        # A large batch is worth a few attempts of its own, however the earlier ones fared. Each
        # inverts a dense basis, so large programs get fewer.
        self.allowance = self.attempts + len(pending) / (_PROBE * max(1, m / _SMALL_ROWS))
        while len(pending) and pool and self._learning:
            pending = self._learn(pool, fixed, moving, pending, assigned, direct)
        self._left_over = len(pending)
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
            alone = np.flatnonzero(assigned < 0)
            for name in ("values", "duals", "solutions"):
                if getattr(solved, name) is not None:
                    getattr(solved, name)[..., alone] = getattr(direct, name)[..., alone]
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
        """Solve the first pending column, and give its basis to all others that it fits."""
        checkpoint()
        slots = self._all_slots(fixed, moving[:, pending[:1]])[0]
        self.simplex.first.solve(slots, direct, int(pending[0]))
        self.attempts += 1
        basis, rest = pool.learn(self.simplex.first.model, slots), pending[1:]
        if basis is None:
            return rest
        fits = pool.covers(basis, fixed, moving.take(pending, axis=1))
        assigned[pending[fits]] = len(pool.bases) - 1
        self.hits += int(fits[1:].sum())
        self.allowance += fits[1:].sum() / _LEARNING_COST
        return rest[~fits[1:]]

    @property
    def _reusing(self) -> bool:
        return bool(self.pool and self.pool.bases) and (self.small or self.hits >= self.attempts)

    @property
    def _learning(self) -> bool:
        """A basis costs several solves to learn, so learning goes on only while it pays.

        Large programs seldom repeat a basis; a trickle of attempts notices if that changes.
        """
        assert self.pool is not None
        allowed = (
            32
            + (self.hits / 2 + self.misses / 50) / max(1, len(self.group.template.rows) / 16) ** 2
            if self.small
            else 1 + self.hits / 20 + self.misses / 20_000
        )
        return not self.pool.full and self.attempts < max(allowed, self.allowance - 1)

    def _slots(self, x: Array, batch: Batch) -> tuple[Array, Array]:
        """The slots that all columns share, and those that vary, once x is put in."""
        group, moving = self.group, batch.moving
        rhs = group.link.shape[1]
        state = x[group.linked] if self.per_row else x[group.linked][..., None]
        used = (group.link @ state).swapaxes(0, 1)
        varies = self.varying[:rhs]
        fixed = group.base[~self.varying, 0] - used[~varies, 0, 0]
        if len(batch.links) or used[varies].any():
            moving = moving.copy()
            moving[: varies.sum()] -= used[varies]
            for (slot, member, column, _, _), values in zip(
                group.random_links.tolist(), batch.links, strict=True
            ):
                moving[self.position[slot], member] -= values * state[member, column]
        return fixed, moving.reshape(len(moving), moving.shape[1] * moving.shape[2])

    def _all_slots(self, fixed: Array, moving: Array) -> Array:
        slots = np.empty((moving.shape[1], len(self.varying)))
        slots[:, ~self.varying], slots[:, self.varying] = fixed, moving.T
        return slots


def _renumbered(keys: Array) -> tuple[Array, int]:
    codes, values = pd.factorize(keys)
    return codes, len(values)
