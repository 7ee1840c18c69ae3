"""The table of samplers. A line here puts one in the dashboard, the commands and the tests."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from ..core.errors import InputError, one_of
from .auto.automatic import Auto
from .base import Sampler
from .importance.idg import InfangerDantzigGlynn
from .importance.mcmc_is import MCMCImportance, MCMCImportanceQMC
from .importance.tilted import Tilted
from .pointsets.faure import Faure
from .pointsets.halton import Halton, Hammersley
from .pointsets.kmeans import KMeansReduction
from .pointsets.lattice import Lattice
from .pointsets.niederreiter import Niederreiter
from .pointsets.padded import PaddedLatinHypercube, PaddedMonteCarlo
from .pointsets.plain import Antithetic, LatinHypercube, MonteCarlo
from .pointsets.sobol import Sobol
from .pointsets.sparse_grid import SparseGrid
from .strata.sfs import StratifiedFiltered
from .variance.control import ControlVariates

# A sampler's place here fixes its colour and marker, so add new ones at the end.
SAMPLERS: dict[str, type[Sampler]] = {
    kind.name: kind
    for kind in (
        MonteCarlo,
        Antithetic,
        LatinHypercube,
        Sobol,
        Halton,
        Faure,
        Hammersley,
        Lattice,
        PaddedMonteCarlo,
        PaddedLatinHypercube,
        SparseGrid,
        MCMCImportance,
        MCMCImportanceQMC,
        InfangerDantzigGlynn,
        StratifiedFiltered,
        Tilted,
        ControlVariates,
        Niederreiter,
        KMeansReduction,
        Auto,
    )
}


def option_names(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(SAMPLERS[one_of("sampler", name, SAMPLERS)])]


def sampler(name: str | Sampler, **options: Any) -> Sampler:
    """Configure a sampler. Every ``sampler=`` argument accepts the result.

    Parameters
    ----------
    name : str or Sampler
        A name from `SAMPLERS`, or a sampler to change.
    **options
        The sampler's options.

    Returns
    -------
    Sampler
        A frozen dataclass whose fields are its options.

    Examples
    --------
    >>> sampling.sampler("lattice", tent=True).tent
    True
    """
    if isinstance(name, Sampler):
        for option in options:
            one_of(f"{name.name} option", option, [f.name for f in dataclasses.fields(name)])
        return dataclasses.replace(name, **options) if options else name
    valid = option_names(name)
    if options and not valid:
        raise InputError(f"{name} takes no options, but was given {', '.join(options)}.")
    for option in options:
        one_of(f"{name} option", option, valid)
    return SAMPLERS[name](**options)


Samplers = str | Sampler | Iterable[str | Sampler]


def chosen_samplers(samplers: Samplers) -> list[Sampler]:
    given = [samplers] if isinstance(samplers, str | Sampler) else list(samplers)
    found = [sampler(item) for item in given]
    if not found or len({sampler.name for sampler in found}) < len(found):
        raise InputError("Choose at least one sampler, and each only once.")
    return found


def label(name: str) -> str:
    """A sampler of the user's own goes by its name."""
    return SAMPLERS[name].label if name in SAMPLERS else name
