"""Distributions of one variable, each a map from a uniform or a standard normal coordinate."""

import copy
import copyreg
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from ...core.arrays import Array, inside
from ...core.errors import InputError
from .quantiles import NEAR, SummedCounts, Tail

# Past this many values, a SciPy count distribution is sampled instead of listed.
_MOST_LISTED = 10_000


class Marginal:
    """A subclass gives either map; the other follows."""

    def from_unit(self, u: Array) -> Array:
        return self.from_normal(special.ndtri(u))

    def from_normal(self, z: Array) -> Array:
        return self.from_unit(inside(special.ndtr(z)))

    def cdf(self, values: Array) -> Array:
        grid = np.linspace(-8, 8, 8001)
        return np.interp(values, self.from_normal(grid), special.ndtr(grid))

    def mean(self) -> float:
        z = np.linspace(-18, 18, 7201)
        density = np.exp(-0.5 * z**2)
        return float(self.from_normal(z) @ density / density.sum())


class OfNormal(Marginal):
    """A function of one standard normal variable. It need not be monotone."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function

    def from_normal(self, z: Array) -> Array:
        return self.function(z)


class Normal(Marginal):
    def __init__(self, mean: float, sd: float) -> None:
        self.location, self.sd = mean, sd

    def from_normal(self, z: Array) -> Array:
        return self.location + self.sd * z

    def cdf(self, values: Array) -> Array:
        return special.ndtr((values - self.location) / self.sd)


class Lognormal(Marginal):
    """exp(mu + sigma z) + shift."""

    def __init__(self, mu: float, sigma: float, shift: float = 0.0) -> None:
        self.mu, self.sigma, self.shift = mu, sigma, shift

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.mu + self.sigma * z) + self.shift


class Discrete(Marginal):
    """A table of values and probabilities, sorted so that even points give even values."""

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        listed = np.asarray(values, dtype=float).ravel()
        chances = checked_probabilities(probabilities, len(listed))
        if not np.isfinite(listed).all():
            raise InputError("The values of a discrete distribution must be finite.")
        possible = chances > 0
        self.values, position = np.unique(listed[possible], return_inverse=True)
        self.probabilities = np.bincount(position, chances[possible])

    def from_unit(self, u: Array) -> Array:
        return self.values[outcome_at(self.probabilities, u)]

    def cdf(self, values: Array) -> Array:
        steps = np.concatenate([[0.0], np.cumsum(self.probabilities)])
        return steps[np.searchsorted(self.values, values, side="right")]

    def mean(self) -> float:
        return float(self.values @ self.probabilities)


class FromScipy(Marginal):
    """A frozen `scipy.stats` distribution, or one of SciPy's newer distribution objects."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        law: Any = SummedCounts.of(frozen) or frozen
        self.law = law
        self.classic = hasattr(law, "ppf")
        self.lower_quantile = law.ppf if self.classic else law.icdf

    def upper_quantile(self, chances: Array) -> Array:
        if self.classic:
            return self.law.isf(chances)
        # For a count, the method that SciPy would choose fails below a chance of about 1e-8.
        return self.law.iccdf(chances, method="inversion" if self.is_count else None)

    @cached_property
    def is_count(self) -> bool:
        median = self.lower_quantile(0.5)
        # SciPy's newer objects all have a pmf, but that of a transformed one calls itself for ever.
        steps = hasattr(self.frozen, "ppf") or np.isinf(self.frozen.pdf(median))
        return bool(hasattr(self.frozen, "pmf") and steps and self.frozen.pmf(median) > 0)

    @cached_property
    def _lower_tail(self) -> Tail:
        return Tail(self.lower_quantile, getattr(self.law, "cdf", np.ones_like), -1)

    @cached_property
    def _upper_tail(self) -> Tail:
        beyond = getattr(self.law, "sf" if self.classic else "ccdf", np.ones_like)
        return Tail(self.upper_quantile, beyond, 1)

    def from_unit(self, u: Array) -> Array:
        far = np.abs(u - 0.5) > 0.5 - special.ndtr(-NEAR)
        values = np.asarray(self.lower_quantile(np.where(far, 0.5, u)), dtype=float)
        if far.any():
            values[far] = self.from_normal(special.ndtri(u[far]))
        return values

    def from_normal(self, z: Array) -> Array:
        # Each tail from its own side: 1 − Φ(z) has no digits left beyond z = 8.
        tail, near = special.ndtr(-np.abs(z)), np.abs(z) <= NEAR
        values = np.full(z.shape, np.nan)
        with np.errstate(all="ignore"):
            values[near & (z > 0)] = self.upper_quantile(tail[near & (z > 0)])
            values[near & (z <= 0)] = self.lower_quantile(tail[near & (z <= 0)])
            if (z > NEAR).any():
                values[z > NEAR] = self._upper_tail(z[z > NEAR])
            if (z < -NEAR).any():
                values[z < -NEAR] = self._lower_tail(-z[z < -NEAR])
        return values

    def cdf(self, values: Array) -> Array:
        return self.law.cdf(values)

    def mean(self) -> float:
        # Quadrature gets only three digits from a count's steps, and some quantiles are slow.
        known = (self.classic or self.is_count) and hasattr(self.frozen, "mean")
        exact = float(self.frozen.mean()) if known else np.nan
        return exact if np.isfinite(exact) else super().mean()


class ShiftedCount(Marginal):
    """A distribution on the whole numbers, moved by `shift`."""

    def __init__(self, count: Marginal, shift: float) -> None:
        self.count, self.shift = count, shift

    def from_unit(self, u: Array) -> Array:
        return self.count.from_unit(u) + self.shift

    def from_normal(self, z: Array) -> Array:
        return self.count.from_normal(z) + self.shift

    def cdf(self, values: Array) -> Array:
        nearest = np.round(values - self.shift)
        return self.count.cdf(nearest - (nearest + self.shift > values))

    def mean(self) -> float:
        return self.count.mean() + self.shift


def _blank_normal() -> Any:
    return object.__new__(stats.Normal)


# Pickle makes an object without arguments, which for this class gives a standard normal: a worker
# would draw from that, also inside a mixture or a truncation.
copyreg.pickle(stats.Normal, lambda normal: (_blank_normal, (), vars(normal)))  # pyright: ignore


class Truncated(Marginal):
    """`base`, given that it lies between `low` and `high`."""

    def __init__(self, base: Marginal, low: float, high: float) -> None:
        self.base, self.low, self.high = base, low, high
        self.start, stop = base.cdf(np.array([np.nextafter(low, -np.inf), high]))
        self.mass = stop - self.start
        if not self.mass > 1e-9:
            raise InputError(f"The distribution has next to no mass between {low:g} and {high:g}.")

    def from_unit(self, u: Array) -> Array:
        return np.clip(self.base.from_unit(inside(self.start + self.mass * u)), self.low, self.high)

    def cdf(self, values: Array) -> Array:
        return np.clip((self.base.cdf(values) - self.start) / self.mass, 0, 1)


class Mixture(Marginal):
    """Drawn by inverting the mixture's own distribution function, which keeps QMC points even."""

    def __init__(self, weights: ArrayLike, components: Sequence[Marginal]) -> None:
        self.weights = checked_probabilities(weights, len(components))
        self.components = tuple(components)

    def cdf(self, values: Array) -> Array:
        return self.weights @ np.array([part.cdf(values) for part in self.components])

    def mean(self) -> float:
        return float(self.weights @ [part.mean() for part in self.components])

    def from_unit(self, u: Array) -> Array:
        knots, before, levels = self._knots
        above = np.minimum(np.searchsorted(levels, u), len(knots) - 1)
        # An atom is a knot, and a search for one at 0 would go through every tiny number.
        values, between = np.array(knots[above]), (above > 0) & (u <= before[above])
        above = above[between]

        def excess(values: Array, level: Array) -> Array:
            # Never 0, so that a flat stretch of the function gives its left end.
            difference = self.cdf(values) - level
            return np.where(difference == 0, 1e-300, difference)

        found: Any = find_root(excess, (knots[above - 1], knots[above]), args=(u[between],))
        values[between] = np.where(found.success, found.bracket[1], knots[above])
        return values

    @cached_property
    def _knots(self) -> tuple[Array, Array, Array]:
        """Values, and the distribution function just before and at them."""
        z = np.linspace(-8.2, 8.2, 1025)
        knots = np.unique([part.from_normal(z) for part in self.components])
        return knots, self.cdf(np.nextafter(knots, -np.inf)), self.cdf(knots)


def _arguments(frozen: Any) -> dict[str, Any]:
    """By name, for a frozen distribution of the classic kind."""
    if not hasattr(frozen, "kwds"):
        return {}
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args, strict=False)) | frozen.kwds


def _with_arguments(frozen: Any, arguments: dict[str, Any]) -> Any:
    """Freezing anew builds the whole family again, which takes a millisecond for each entry."""
    other = copy.copy(frozen)
    other.args, other.kwds = (), arguments
    return other


class _Entry:
    """One of an array of SciPy's newer distributions, which cannot be indexed."""

    def __init__(self, whole: Any, index: tuple[int, ...]) -> None:
        self.whole, self.index = whole, index

    def __getattr__(self, name: str) -> Any:
        if name not in ("icdf", "iccdf", "cdf", "ccdf", "pdf", "pmf"):
            raise AttributeError(name)
        return partial(self._picked, name)

    def _picked(self, name: str, values: Array, **how: Any) -> Array:
        spread = np.asarray(values)[..., *[None] * len(self.index)]
        return getattr(self.whole, name)(spread, **how)[..., *self.index]

    def mean(self) -> float:
        return self.whole.mean()[self.index]

    def support(self) -> tuple[Any, ...]:
        return tuple(end[self.index] for end in self.whole.support())


def entries_of(frozen: Any) -> Any:
    """A SciPy distribution whose parameters are arrays, as an array of distributions."""
    given = _arguments(frozen)
    shape = np.broadcast_shapes(*map(np.shape, given.values()))
    # One Poisson binomial has a whole vector for its parameter.
    if shape or hasattr(frozen, "icdf"):
        shape = np.shape(frozen.support()[0])
    if not shape:
        return frozen
    entries = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        own = {name: np.broadcast_to(value, shape)[index] for name, value in given.items()}
        entries[index] = _with_arguments(frozen, own) if given else _Entry(frozen, index)
    return entries


def from_scipy(frozen: Any) -> Marginal:
    given = _arguments(frozen)
    if np.array_equal(given.get("scale", 1), 0) and not np.ndim(given.get("loc", 0)):
        return Discrete([given.get("loc", 0)])
    shift = given.get("loc", 0)
    if hasattr(frozen, "pmf") and not np.ndim(shift) and np.isfinite(shift) and shift % 1:
        # SciPy subtracts the shift again, and gives no mass where rounding leaves a fraction.
        count = from_scipy(_with_arguments(frozen, given | {"loc": 0}))
        if isinstance(count, Discrete):
            return Discrete(count.values + shift, count.probabilities)
        return ShiftedCount(count, shift)
    marginal = FromScipy(frozen)
    try:
        median = marginal.from_unit(np.array(0.5))
    except TypeError:
        raise InputError("Give the SciPy distribution its parameters, as in gamma(2).") from None
    if median.ndim or not np.isfinite(median):
        raise InputError(
            "The SciPy distribution must describe one variable, with valid parameters."
        )
    if marginal.is_count:
        low, high = frozen.support()
        table = getattr(frozen, "dist", frozen)
        if hasattr(table, "xk"):
            return Discrete(table.xk + (low - table.xk.min()), table.pk)
        if high - low < _MOST_LISTED:
            values = np.arange(low, high + 1)
            return Discrete(values, frozen.pmf(values))
    return marginal


def checked_probabilities(probabilities: ArrayLike | None, count: int) -> Array:
    """`count` probabilities that sum to 1; equal ones if none are given."""
    if count == 0:
        raise InputError("A distribution needs at least one outcome.")
    if probabilities is None:
        return np.full(count, 1 / count)
    chances = np.asarray(probabilities, dtype=float).ravel()
    if len(chances) != count:
        raise InputError(f"There are {count} outcomes but {len(chances)} probabilities.")
    if not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-6:
        raise InputError(
            f"Probabilities must be non-negative and sum to 1; these sum to {chances.sum():g}."
        )
    return chances / chances.sum()


def outcome_at(probabilities: Array, u: Array) -> Array:
    """The index of the outcome whose slice of (0, 1) holds each u."""
    return np.searchsorted(np.cumsum(probabilities[:-1]), u, side="right")
