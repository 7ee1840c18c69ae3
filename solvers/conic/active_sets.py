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
from .interior import capped_by_cost
from .kkt import Iterate, checked
from .standard_form import Conic, Units

#: The most rows and columns together, since the factorisation is dense.
MOST_LINES = 800
# A regularisation makes every active set solvable. A degenerate start needs the larger one.
_LEAST_REGULARISATION, _REGULARISATION = TIGHT / 10, ACCURACY
# An inverse with a larger entry than this shows a degenerate start.
_WELL_CONDITIONED = 1e5
# One unit of a column costs at most this many times the median term of the objective.
_MOST_COST_RATIO = 1e3
_REFINEMENTS = 3
# Block pivoting goes on while each round leaves at most this share of the negative entries.
_PROGRESS = 0.95


class ActiveSet:
    """The factorised KKT system of one solved scenario.

    By complementarity, one of each inequality's slack and multiplier is 0 there, and the other is
    *basic*. Another scenario *flips* the row if the two change roles, which is a principal pivot.

    In the methods, each array has a row for each scenario. `given` is (−cost, rhs) and `point` is
    (solution, multipliers), both scaled. `basic` and the mask `flips` have a column for each
    inequality.
    """

    def __init__(self, conic: Conic, known: Iterate) -> None:
        columns = np.maximum(np.abs(known.v), conic.sizes)
        curvature = conic.quadratic.diagonal()
        terms = np.abs(conic.cost) * columns + curvature * columns**2
        cost = float(np.median(terms[terms > 0])) if terms.any() else 1.0
        # No column's unit should cost far more than the others', as a huge penalty's would.
        columns = capped_by_cost(conic, columns, _MOST_COST_RATIO * cost)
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
        #: The linear maps to a point: from `given`, and from the flipped rows' nonbasic variables.
        self.response = (inverse * np.append(np.ones(n), active)).T
        self.flip_response = (inverse[:, n + rows] * np.where(active[rows], -1, 1)).T
        own = np.eye(m)[rows] * np.where(active[rows], 1, self.delta)[:, None]
        #: The linear map from a point to the basic variables, without the rhs in a slack.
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
                # A proximal step: centring the regularisation on the last point removes its bias.
                shifted = given[left] + self.delta * signs * point[left]
                rough, flips[left] = self._point(shifted, flips[left])
                point[left] = self._refined(rough, given[left], flips[left])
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
        """The optimal point and its flipped rows, by block principal pivoting from `guess`."""
        unflipped, basic = self._unflipped(given)
        flips = basic < -TIGHT if guess is None else guess
        flipped, left = np.zeros_like(basic), np.arange(len(basic))
        # Flipping all that are negative at once is quick, but it can cycle.
        before, now = np.inf, 2 * basic.size
        while 0 < now < _PROGRESS * before:
            flipped[left] = levels = self._basic_after(basic[left], flips[left])
            wrong = levels < -TIGHT
            flips[left] ^= wrong
            left, before, now = left[wrong.any(axis=1)], now, wrong.sum()
        if len(left):
            flips[left] = self._parametric_flips(basic[left])
            flipped[left] = self._entering(basic[left], flips[left])
        return unflipped + (flipped * flips) @ self.flip_response, flips

    def _unflipped(self, given: Array) -> tuple[Array, Array]:
        """The point and its basic variables, if the known scenario's rows are the active ones."""
        point, rhs = given @ self.response, given[:, len(self.p) + self.rows]
        return point, point @ self.basics + rhs * ~self.active[self.rows]

    def _refined(self, point: Array, given: Array, flips: Array) -> Array:
        """One step of iterative refinement, with the same rows binding."""
        v, z = point[:, : len(self.p)], point[:, len(self.p) :]
        binding = np.tile(self.active, (len(point), 1))
        binding[:, self.rows] ^= flips
        z *= binding
        residual = given - np.hstack([v @ self.p + z @ self.a, v @ self.a.T])
        residual[:, len(self.p) :] *= binding
        step, basic = self._unflipped(residual)
        return point + step + self._entering(basic, flips) @ self.flip_response

    def _entering(self, basic: Array, flips: Array) -> Array:
        """The nonbasic variables of the flipped rows, at which those rows' basic ones are 0."""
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

    def _basic_after(self, basic: Array, flips: Array) -> Array:
        """Each row's basic variable after these flips. All are nonnegative at the optimum."""
        flipped = self._entering(basic, flips)
        return np.where(flips, flipped, basic + flipped @ self.tableau)

    def _parametric_flips(self, basic: Array) -> Array:
        """The flips, found one at a time as the data move from the known scenario's to each other's."""
        flips, left = np.zeros(basic.shape, dtype=bool), np.arange(len(basic))
        levels = np.tile(self.start, (len(basic), 1))
        for _ in range(3 * len(self.rows)):
            ends = self._basic_after(basic[left], flips[left])
            falling = ends < -TIGHT
            moving = falling.any(axis=1)
            left, falling = left[moving], falling[moving]
            levels, ends = levels[moving], ends[moving]
            if not len(left):
                break
            steps = np.divide(levels, levels - ends, out=np.full_like(ends, np.inf), where=falling)
            first = steps.argmin(axis=1)
            levels = (levels + steps.min(axis=1, keepdims=True) * (ends - levels)).clip(0)
            flips[left, first] ^= True
        return flips
