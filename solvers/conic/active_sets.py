"""Quadratic programs that differ only in right-hand sides and costs, from one active set.

The optimality conditions are factorised once, for the rows that bind in one scenario. Another
scenario's active set differs from that one in a few rows, which takes a system of that size.
"""

import numpy as np

from ...core.arrays import Array
from .cones import EQUAL
from .interior import Answer, Scaled
from .stacking import Conic

#: In rows and columns together. The factorisation is dense.
LARGEST = 800
# A regularisation makes every active set solvable. A degenerate start needs the larger one.
_LEAST_SOFTNESS, _SOFTNESS = 1e-11, 1e-7
_WELL_CONDITIONED = 1e5
_TOLERANCE = 1e-10
_REFINEMENTS = 3
_PROGRESS = 0.95


class ActiveSet:
    """Of an inequality's slack and multiplier, one is 0 here and the other is basic.

    A scenario *flips* a row if the basic one is 0 there, and the other is positive.
    """

    def __init__(self, conic: Conic, answer: Answer) -> None:
        columns = np.maximum(np.abs(answer.v), conic.sizes)
        curvature = conic.quadratic.diagonal()
        terms = np.abs(conic.cost) * columns + curvature * columns**2
        money = np.median(terms[terms > 0]) if terms.any() else 1.0
        # No column's unit should cost far more than the others', as a huge penalty's would.
        columns /= np.maximum(1, np.sqrt(curvature * columns**2 / money) / 30)
        columns /= np.maximum(1, np.abs(conic.cost) * columns / money / 1000)
        self.scaled = scaled = Scaled.of(conic, 0 * columns, columns, np.array([money]))
        self.p, self.a = scaled.conic.quadratic.toarray(), scaled.conic.matrix.toarray()
        (m, n), self.equal = self.a.shape, conic.cones.kinds == EQUAL
        slack = (conic.rhs - conic.matrix @ answer.v) / scaled.rows
        multipliers = answer.multipliers * scaled.rows / money
        self.active = active = self.equal | (multipliers > slack)
        self.rows = rows = np.flatnonzero(~self.equal)

        self.softness, inverse = _LEAST_SOFTNESS, self._inverse(_LEAST_SOFTNESS)
        if np.abs(inverse).max() > _WELL_CONDITIONED:
            self.softness, inverse = _SOFTNESS, self._inverse(_SOFTNESS)
        #: From (−cost, rhs), and from the flipped quantities, to the solution and its multipliers.
        self.response = (inverse * np.append(np.ones(n), active)).T
        self.pushes = (inverse[:, n + rows] * np.where(active[rows], -1, 1)).T
        own = np.eye(m)[rows] * np.where(active[rows], 1, self.softness)[:, None]
        #: From those to the basic quantities, apart from the rhs in a slack.
        self.basics = np.hstack([-self.a[rows] * ~active[rows, None], own]).T
        self.tableau = self.pushes @ self.basics
        # Unequal nudges keep two rows from reaching 0 at the same point of a path.
        nudges = 1e-6 * (1 + np.arange(len(rows)) * 0.618034 % 1)
        self.start = np.where(active, multipliers, slack)[rows].clip(0) + nudges

    def _inverse(self, softness: float) -> Array:
        top = [self.p + softness * np.eye(len(self.p)), self.a.T]
        bottom = [self.a * self.active[:, None], np.diag(np.where(self.active, -softness, 1))]
        return np.linalg.inv(np.block([top, bottom]))

    def solve(self, rhs: Array, cost: Array) -> tuple[Array, Array, Array, Array]:
        """For each row: the solution, multipliers, value, and whether they passed the check."""
        units, n = self.scaled, len(self.p)
        b, q = rhs / units.rows, cost * (units.columns / units.costs[0])
        given, signs = np.hstack([-q, b]), np.append(np.ones(n), -np.ones(b.shape[1]))
        point, flips = self._point(given, None)
        passed = self._is_optimal(point, b, q)
        for _ in range(_REFINEMENTS):
            if not len(left := np.flatnonzero(~passed)):
                break
            # A proximal step: centred on the last point, the regularisation has no pull.
            shifted = given[left] + self.softness * signs * point[left]
            rough, flips[left] = self._point(shifted, flips[left])
            point[left] = self._corrected(rough, given[left], flips[left])
            passed[left] = self._is_optimal(point[left], b[left], q[left])
        v, z = point[:, :n], point[:, n:]
        z[:, self.rows] *= flips != self.active[self.rows]
        values = np.einsum("ij,ij->i", v, q + v @ self.p / 2) * units.costs[0]
        return v * units.columns, z * (units.costs[0] / units.rows), values, passed

    def _point(self, given: Array, guess: Array | None) -> tuple[Array, Array]:
        """The solution beside its multipliers, and the rows that are flipped in it."""
        unflipped, basic = self._unflipped(given)
        flips = basic < -_TOLERANCE if guess is None else guess
        flipped, left = np.zeros_like(basic), np.arange(len(basic))
        # Flipping all that are negative at once is quick, but it can cycle.
        before, now = np.inf, 2 * basic.size
        while 0 < now < _PROGRESS * before:
            flipped[left] = levels = self._levels(basic[left], flips[left])
            wrong = levels < -_TOLERANCE
            flips[left] ^= wrong
            left, before, now = left[wrong.any(axis=1)], now, wrong.sum()
        if len(left):
            flips[left] = self._followed(basic[left])
            flipped[left] = self._flipped(basic[left], flips[left])
        return unflipped + (flipped * flips) @ self.pushes, flips

    def _unflipped(self, given: Array) -> tuple[Array, Array]:
        point, sides = given @ self.response, given[:, len(self.p) + self.rows]
        return point, point @ self.basics + sides * ~self.active[self.rows]

    def _corrected(self, point: Array, given: Array, flips: Array) -> Array:
        """One step of iterative refinement, with the same rows binding."""
        v, z = point[:, : len(self.p)], point[:, len(self.p) :]
        binding = np.tile(self.active, (len(point), 1))
        binding[:, self.rows] ^= flips
        z *= binding
        residual = given - np.hstack([v @ self.p + z @ self.a, v @ self.a.T])
        residual[:, len(self.p) :] *= binding
        step, basic = self._unflipped(residual)
        return point + step + self._flipped(basic, flips) @ self.pushes

    def _flipped(self, basic: Array, flips: Array) -> Array:
        """The values of the flipped quantities that bring their basic partners to 0."""
        counts, found = flips.sum(axis=1), np.zeros_like(basic)
        for count in np.unique(counts[counts > 0]):
            members = np.flatnonzero(counts == count)
            rows = np.nonzero(flips[members])[1].reshape(-1, count)
            systems = self.tableau.take(len(self.rows) * rows[:, None, :] + rows[:, :, None])
            place = members[:, None], rows
            try:
                found[place] = np.linalg.solve(systems, -basic[place][:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                continue  # These fail the check, and go to the interior-point method.
        return found

    def _levels(self, basic: Array, flips: Array) -> Array:
        """Of each pair, the one that is not held at 0. All are nonnegative at the optimum."""
        flipped = self._flipped(basic, flips)
        return np.where(flips, flipped, basic + flipped @ self.tableau)

    def _followed(self, basic: Array) -> Array:
        """Moves the data from the known scenario to each other, and flips one row at a time."""
        flips, left = np.zeros(basic.shape, dtype=bool), np.arange(len(basic))
        levels = np.tile(self.start, (len(basic), 1))
        for _ in range(3 * len(self.rows)):
            ends = self._levels(basic[left], flips[left])
            falling = ends < -_TOLERANCE
            moving = falling.any(axis=1)
            left, levels, ends, falling = (
                left[moving],
                levels[moving],
                ends[moving],
                falling[moving],
            )
            if not len(left):
                break
            steps = np.divide(levels, levels - ends, out=np.full_like(ends, np.inf), where=falling)
            first = steps.argmin(axis=1)
            levels = (levels + steps.min(axis=1, keepdims=True) * (ends - levels)).clip(0)
            flips[left, first] ^= True
        return flips

    def _is_optimal(self, point: Array, b: Array, q: Array) -> Array:
        """Feasible on both sides, with a gap that is small beside the objective's own terms."""
        v, z = point[:, : len(self.p)], point[:, len(self.p) :]
        z = np.where(self.equal, z, z.clip(0))
        slack, curved, size = b - v @ self.a.T, v @ self.p, np.abs(v)
        missed = np.where(self.equal, np.abs(slack), -slack)
        feasible = missed <= 1e-9 * ((size + 0.01) @ np.abs(self.a.T) + np.abs(b))
        unpriced = np.abs(q + curved + z @ self.a)
        priced = (
            unpriced
            <= 1e-8 * (np.abs(q) + np.abs(curved) + np.abs(z) @ np.abs(self.a)) + _TOLERANCE
        )
        gross = np.einsum("ij,ij->i", size, np.abs(q) + np.abs(curved))
        gap = np.abs(z * slack).sum(axis=1)
        return feasible.all(axis=1) & priced.all(axis=1) & (gap <= 1e-9 * gross + 1e-16)
