"""Quadratic programs that differ only in right-hand sides and costs, from one active set.

The optimality conditions are factorised once, for the rows that bind in one scenario. Another
scenario's active set differs from that one in a few rows, which takes a system of that size: a
Schur complement. The rows are found by block principal pivoting (Júdice and Pires, 1994), and where
that cycles by the parametric active-set method (Best, 1996).
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..tolerances import ACCURACY, AGREEMENT, CLOSED_GAP, TIGHT
from .interior import affordable
from .kkt import Iterate, checked
from .standard_form import Conic, Units

#: In rows and columns together. The factorisation is dense.
LARGEST = 800
# A regularisation makes every active set solvable. A degenerate start needs the larger one.
_LEAST_REGULARISATION, _REGULARISATION = TIGHT / 10, ACCURACY
_WELL_CONDITIONED, _DEAREST = 1e5, 1e3
_REFINEMENTS = 3
# Block pivoting goes on while each round leaves at most this share of the negative entries.
_PROGRESS = 0.95


class ActiveSet:
    """Of an inequality's slack and multiplier, one is 0 here and the other is basic.

    A scenario *flips* a row if the basic one is 0 there, and the other is positive.
    """

    def __init__(self, conic: Conic, known: Iterate) -> None:
        columns = np.maximum(np.abs(known.v), conic.sizes)
        curvature = conic.quadratic.diagonal()
        terms = np.abs(conic.cost) * columns + curvature * columns**2
        cost = float(np.median(terms[terms > 0])) if terms.any() else 1.0
        # No column's unit should cost far more than the others', as a huge penalty's would.
        columns = affordable(conic, columns, _DEAREST * cost)
        self.units = Units.of(conic, 0 * columns, columns, cost)
        dense = replace(conic, matrix=conic.matrix.toarray(), quadratic=conic.quadratic.toarray())
        self.conic, scaled = dense, self.units.applied(conic)[0]
        self.p, self.a = scaled.quadratic.toarray(), scaled.matrix.toarray()
        m, n = self.a.shape
        slack = (conic.rhs - conic.matrix @ known.v) / self.units.rows
        multipliers = known.multipliers * self.units.rows / cost
        self.active = active = (np.arange(m) < conic.inequalities.start) | (multipliers > slack)
        #: The inequalities.
        self.rows = rows = np.arange(conic.inequalities.start, m)

        self.delta, inverse = _LEAST_REGULARISATION, self._inverse(_LEAST_REGULARISATION)
        if np.abs(inverse).max() > _WELL_CONDITIONED:
            self.delta, inverse = _REGULARISATION, self._inverse(_REGULARISATION)
        #: From (−cost, rhs), and from the flipped quantities, to the solution and its multipliers.
        self.response = (inverse * np.append(np.ones(n), active)).T
        self.flip_response = (inverse[:, n + rows] * np.where(active[rows], -1, 1)).T
        own = np.eye(m)[rows] * np.where(active[rows], 1, self.delta)[:, None]
        #: From those to the basic quantities, apart from the rhs in a slack.
        self.basics = np.hstack([-self.a[rows] * ~active[rows, None], own]).T
        self.tableau = self.flip_response @ self.basics
        # An unequal perturbation keeps two rows from reaching 0 at the same point of a path.
        perturbation = AGREEMENT * (1 + np.arange(len(rows)) * 0.618034 % 1)
        self.start = np.where(active, multipliers, slack)[rows].clip(0) + perturbation

    def _inverse(self, delta: float) -> Array:
        top = [self.p + delta * np.eye(len(self.p)), self.a.T]
        bottom = [self.a * self.active[:, None], np.diag(np.where(self.active, -delta, 1))]
        return np.linalg.inv(np.block([top, bottom]))

    def solve(self, rhs: Array, cost: Array) -> tuple[Array, Array, Array]:
        """The solutions, their multipliers, and which passed the check. A row is a scenario."""
        units, n = self.units, len(self.p)
        given = np.hstack([-cost * (units.columns / units.costs), rhs / units.rows])
        signs = np.append(np.ones(n), -np.ones(rhs.shape[1]))
        to_user = np.append(units.columns, units.costs / units.rows)
        (point, flips), left = self._point(given, None), np.arange(len(rhs))
        found = np.empty_like(point)
        for refinement in range(1 + _REFINEMENTS):
            if refinement:
                # A proximal step: centred on the last point, the regularisation has no pull.
                shifted = given[left] + self.delta * signs * point[left]
                rough, flips[left] = self._point(shifted, flips[left])
                point[left] = self._corrected(rough, given[left], flips[left])
            own = point[left] * to_user
            v, z = own[:, :n], own[:, n:]
            z[:, self.rows] = z[:, self.rows].clip(0) * (flips[left] != self.active[self.rows])
            found[left] = own
            check = checked(replace(self.conic, rhs=rhs[left], cost=cost[left]), v, z, 0 * z, v)
            passed = (check.errors <= CLOSED_GAP) & (~check.near_zero | (refinement >= 2))
            if not len(left := left[~passed[:, 0]]):
                break
        return found[:, :n], found[:, n:], ~np.isin(np.arange(len(rhs)), left)

    def _point(self, given: Array, guess: Array | None) -> tuple[Array, Array]:
        """The solution beside its multipliers, and the rows that are flipped in it."""
        unflipped, basic = self._unflipped(given)
        flips = basic < -TIGHT if guess is None else guess
        flipped, left = np.zeros_like(basic), np.arange(len(basic))
        # Flipping all that are negative at once is quick, but it can cycle.
        before, now = np.inf, 2 * basic.size
        while 0 < now < _PROGRESS * before:
            flipped[left] = levels = self._levels(basic[left], flips[left])
            wrong = levels < -TIGHT
            flips[left] ^= wrong
            left, before, now = left[wrong.any(axis=1)], now, wrong.sum()
        if len(left):
            flips[left] = self._followed(basic[left])
            flipped[left] = self._flipped(basic[left], flips[left])
        return unflipped + (flipped * flips) @ self.flip_response, flips

    def _unflipped(self, given: Array) -> tuple[Array, Array]:
        point, rhs = given @ self.response, given[:, len(self.p) + self.rows]
        return point, point @ self.basics + rhs * ~self.active[self.rows]

    def _corrected(self, point: Array, given: Array, flips: Array) -> Array:
        """One step of iterative refinement, with the same rows binding."""
        v, z = point[:, : len(self.p)], point[:, len(self.p) :]
        binding = np.tile(self.active, (len(point), 1))
        binding[:, self.rows] ^= flips
        z *= binding
        residual = given - np.hstack([v @ self.p + z @ self.a, v @ self.a.T])
        residual[:, len(self.p) :] *= binding
        step, basic = self._unflipped(residual)
        return point + step + self._flipped(basic, flips) @ self.flip_response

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
            falling = ends < -TIGHT
            moving = falling.any(axis=1)
            left, levels, ends, falling = (part[moving] for part in (left, levels, ends, falling))
            if not len(left):
                break
            steps = np.divide(levels, levels - ends, out=np.full_like(ends, np.inf), where=falling)
            first = steps.argmin(axis=1)
            levels = (levels + steps.min(axis=1, keepdims=True) * (ends - levels)).clip(0)
            flips[left, first] ^= True
        return flips
