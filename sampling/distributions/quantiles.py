"""Where SciPy's quantiles need help: far in a tail, and for counts that it sums term by term."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from ...core.arrays import Array

#: In standard normal deviations. Nearer in, SciPy is taken at its word.
NEAR = 5.0
# A batch at a time, since a search for a quantile that is out of reach can take very long.
_KNOTS = (np.arange(NEAR, 8.1, 0.5), np.array([8.5]), np.arange(9.0, 38))
_SINGLE_COUNTS, _CELL_GROWTH, _LARGEST_COUNT = 2**14, 2**-10, 1e18


class Tail:
    """One tail's quantiles, held between knots that its distribution function has confirmed.

    Far out, some of SciPy's are infinite, turn back, or jump to 1e248, as the inverse Gaussian's do.
    Beyond the last sound knot the value stays put. `chance` is that of lying beyond a value.
    """

    def __init__(
        self, quantile: Callable[[Array], Array], chance: Callable[[Array], Array], sign: int
    ) -> None:
        self.quantile, self.chance, self.sign = quantile, chance, sign
        self.depths = np.array([NEAR - 0.5])
        self.values = self._outward(self.depths)
        with warnings.catch_warnings(action="ignore"):
            for depths in _KNOTS:
                if not self._extend(depths):
                    break

    def __call__(self, depths: Array) -> Array:
        above = np.searchsorted(self.depths, depths)
        within = above < len(self.depths)
        values = np.full(depths.shape, self.values[-1])
        low, high = self.values[above[within] - 1], self.values[above[within]]
        values[within] = np.fmin(np.fmax(self._outward(depths[within]), low), high)
        return self.sign * values

    def _outward(self, depths: Array) -> Array:
        return self.sign * np.asarray(self.quantile(special.ndtr(-depths)), dtype=float)

    def _extend(self, depths: Array) -> bool:
        """Whether all these knots are sound."""
        try:
            values = self._outward(depths)
            before = np.append(self.values[-1], values[:-1])
            halfway = self.chance(self.sign * (before + values) / 2)
        except (ArithmeticError, RuntimeError, ValueError):
            return len(depths) > 1 and all(self._extend(one) for one in depths[:, None])
        confirmed = (values > before) & (halfway >= special.ndtr(-depths) / 2)
        sound = np.logical_and.accumulate(np.isfinite(values) & (confirmed | (values == before)))
        self.depths = np.append(self.depths, depths[sound])
        self.values = np.append(self.values, values[sound])
        return bool(sound.all())


class SummedCounts:
    """A count's distribution from its `pmf` alone: single values at first, then widening cells.

    SciPy sums every term anew for each point, which on a tail like Zipf's fills the memory.
    """

    def __init__(self, edges: Array, masses: Array) -> None:
        self.edges, self.masses = edges, masses / masses.sum()
        self.below = np.append(0, np.cumsum(self.masses))
        self.above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)

    @classmethod
    def of(cls, frozen: Any) -> "SummedCounts | None":
        """None where SciPy has formulas, or where the cells fail to sum to 1."""
        family = getattr(frozen, "dist", frozen)
        if not isinstance(family, stats.rv_discrete):
            return None
        generic = {name: getattr(stats.rv_discrete, name) for name in ("_cdf", "_ppf")}
        if not any(getattr(type(family), name) is generic[name] for name in generic):
            return None
        low, high = frozen.support()
        if low == -np.inf:
            low = np.floor(frozen.mean() - 40 * frozen.std())
        if not np.isfinite(low):
            return None
        last = min(high - low + 1, _LARGEST_COUNT)
        logs = np.arange(np.log(_SINGLE_COUNTS), np.log(last), _CELL_GROWTH)
        # Odd widths give each cell a middle value.
        wide = 2 * np.floor(np.exp(logs) / 2 + 0.25) + np.arange(len(logs)) % 2
        edges = low + np.concatenate(
            [np.arange(min(last, _SINGLE_COUNTS)), wide[wide < last], [last]]
        )
        widths = np.diff(edges)
        with np.errstate(all="ignore"):
            masses = widths * np.nan_to_num(frozen.pmf(edges[:-1] + widths // 2))
        return cls(edges, masses) if abs(masses.sum() - 1) < 1e-7 else None

    def cdf(self, values: Array) -> Array:
        return np.interp(self._next(values), self.edges, self.below)

    def sf(self, values: Array) -> Array:
        return np.interp(self._next(values), self.edges, self.above)

    def ppf(self, chances: Array) -> Array:
        cell = np.clip(np.searchsorted(self.below, chances) - 1, 0, len(self.masses) - 1)
        return self._within(cell, chances - self.below[cell])

    def isf(self, chances: Array) -> Array:
        cell = np.clip(np.searchsorted(-self.above, -chances) - 1, 0, len(self.masses) - 1)
        return self._within(cell, self.above[cell] - chances)

    def _next(self, values: Array) -> Array:
        return self.edges[0] + np.floor(values - self.edges[0]) + 1

    def _within(self, cell: Array, mass: Array) -> Array:
        width = self.edges[cell + 1] - self.edges[cell]
        steps = np.ceil(width * mass / np.maximum(self.masses[cell], 1e-300))
        return self.edges[cell] + np.clip(steps, 1, width) - 1
