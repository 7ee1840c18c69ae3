"""The package's entry points, for any batched function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.arrays import Array
from ..core.errors import InputError, warn, whole
from ..core.seeds import Seed, generator
from . import registry
from .base import PointSet, Sampler
from .distributions.distribution import Distribution
from .distributions.joint import Correlated, Part
from .estimates import Estimate
from .integrand import BatchedFunction, Integrand
from .variance.columns import with_columns
from .variance.enumerated import enumerated_anova, grid_size
from .variance.groups import Groups, partition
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
    """Place points in the unit cube.

    Parameters
    ----------
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`.
    n : int
        The number of points.
    d : int
        The dimension.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    ndarray
        An (n, d) array, strictly inside the cube.

    Notes
    -----
    A size that does not suit the construction works, with a warning that says what is lost.

    Examples
    --------
    >>> sampling.points("sobol", 8, 2, seed=1).shape
    (8, 2)
    """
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
    """Estimate the mean of a batched function, with a 95% interval.

    Parameters
    ----------
    function : callable
        Maps an (n, d) array of scenarios, one a row, to n values.
    distribution : Distribution or mapping
        The variables, as ``{name: distribution}``. Each is a SciPy distribution, a ``{value:
        probability}`` table, or text such as ``'normal(100, 20)'``.
    sampler : str or Sampler
        A name from `sampling.SAMPLERS`, or the result of `sampling.sampler`.
    n : int
        The most evaluations to spend, pilots included.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    **options
        The sampler's options.

    Returns
    -------
    Estimate
        The mean, its interval, and whether to trust it.

    Examples
    --------
    >>> found = sampling.integrate(lambda z: z[:, 0] ** 2, {"z": "normal(0, 2)"}, seed=1)
    >>> round(found.value, 1)
    4.0
    """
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
    groups: Groups | None = None,
) -> Anova:
    """Split a batched function's variance among its inputs.

    Parameters
    ----------
    function : callable
        Maps an (n, d) array of scenarios, one a row, to n values.
    distribution : Distribution or mapping
        The variables, as ``{name: distribution}``. Each is a SciPy distribution, a ``{value:
        probability}`` table, or text such as ``'normal(100, 20)'``.
    n : int
        The number of base points. First-order and total shares take (d + 2)n evaluations.
    seed : int or SeedSequence, optional
        The same seed gives the same result. With none, each call draws afresh.
    exact : bool, optional
        Whether to enumerate a finite support. By default it is, if that costs no more than
        sampling.
    groups : mapping, optional
        Names, each with a list of variables that then count as one input. The name of a vector
        stands for all its entries, and a variable in no group stays on its own.

    Returns
    -------
    Anova
        First-order, total and pairwise shares, and the effective dimensions. Without groups, a
        table's columns have first-order shares too.

    Examples
    --------
    >>> coin = {0: 0.5, 1: 0.5}
    >>> sampling.anova(lambda z: z @ [1, 2], {"a": coin, "b": coin}).first_order.round(3)
    array([0.2, 0.8])
    """
    integrand = Integrand(function, as_distribution(distribution))
    n, size, rng = whole("n", n, 16, 2**22), grid_size(integrand.distribution), generator(seed)
    members = partition(integrand.distribution, groups)
    if exact is None:
        exact = size is not None and size <= planned_evaluations(n, len(members))
    result = (
        enumerated_anova(integrand, members) if exact else sampled_anova(integrand, members, n, rng)
    )
    if not groups:
        result = with_columns(result, integrand, n, rng)
    parts = integrand.distribution.parts
    if not any(_has_factors(part) and set(part.inputs) & set(members) for part in parts):
        return result
    note = "Some variables are correlated, so these shares belong to their independent factors."
    return replace(result, notes=(note, *result.notes))


def _has_factors(part: Part) -> bool:
    return isinstance(part, Correlated) or len(part.inputs) > 1
