"""The package's entry points, for any batched function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from . import registry
from .arrays import Array
from .base import PointSet, Sampler
from .distribution import Distribution
from .errors import InputError, warn, whole
from .estimates import Estimate
from .integrand import BatchedFunction, Integrand
from .seeds import Seed, generator
from .variance.enumerated import enumerated_anova
from .variance.sampled import planned_evaluations, sampled_anova
from .variance.shares import Anova

Variables = Distribution | Mapping[str, Any]


def as_distribution(variables: Variables) -> Distribution:
    if isinstance(variables, Distribution):
        return variables
    if not isinstance(variables, Mapping):
        raise InputError("Give the distributions by name, as in {'demand': stats.norm(100, 20)}.")
    return Distribution.independent(variables)


def point_set(sampler: str | Sampler, **options: Any) -> PointSet:
    chosen = registry.sampler(sampler, **options)
    if not isinstance(chosen, PointSet):
        raise InputError(
            f"{chosen.name} gives weighted scenarios, not plain points: pass it to "
            "studies.estimate, or use sobol here."
        )
    return chosen


def points(sampler: str | Sampler, n: int, d: int, seed: Seed = None, **options: Any) -> Array:
    """An (n, d) array of points strictly inside the unit cube."""
    chosen, n, d = point_set(sampler, **options), whole("n", n), whole("d", d)
    warn(chosen.size_notes(n, d))
    return chosen.points(n, d, generator(seed))


def integrate(
    function: BatchedFunction,
    distribution: Variables,
    *,
    sampler: str | Sampler = "sobol",
    n: int = 4096,
    seed: Seed = None,
    **options: Any,
) -> Estimate:
    """The mean of `function(scenarios)` with a 95% interval, from at most n evaluations in all."""
    chosen = registry.sampler(sampler, **options)
    integrand = Integrand(function, as_distribution(distribution))
    return chosen.estimate(integrand, chosen.checked_size(n), generator(seed))


def anova(
    function: BatchedFunction,
    distribution: Variables,
    *,
    n: int = 4096,
    seed: Seed = None,
    exact: bool | None = None,
) -> Anova:
    """Variance shares from n base points, each evaluated about 2d times.

    A finite support is enumerated instead if that is no dearer, or if `exact` is true.
    """
    integrand = Integrand(function, as_distribution(distribution))
    n, size = whole("n", n, 16, 2**22), integrand.distribution.size
    if exact is None:
        exact = size is not None and size <= planned_evaluations(n, integrand.dimension)
    result = enumerated_anova(integrand) if exact else sampled_anova(integrand, n, generator(seed))
    if not integrand.distribution.has_factors:
        return result
    note = "Some variables are correlated, so these shares belong to their independent factors."
    return replace(result, notes=(note, *result.notes))
