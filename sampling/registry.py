"""The table of samplers. A line here puts one in the dashboard, the commands and the tests."""

import dataclasses
from typing import Any

from .base import Sampler
from .errors import InputError, one_of
from .importance.idg import InfangerDantzigGlynn
from .importance.mcmc_is import MCMCImportance, MCMCImportanceQMC
from .pointsets.faure import Faure
from .pointsets.halton import Halton, Hammersley
from .pointsets.lattice import Lattice
from .pointsets.padded import PaddedLatinHypercube, PaddedMonteCarlo
from .pointsets.plain import Antithetic, LatinHypercube, MonteCarlo
from .pointsets.sobol import Sobol
from .pointsets.sparse_grid import SparseGrid
from .strata.sfs import StratifiedFiltered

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
    )
}


def option_names(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(SAMPLERS[one_of("sampler", name, SAMPLERS)])]


def sampler(name: str | Sampler, **options: Any) -> Sampler:
    """The sampler of that name with these options. Every `sampler=` argument accepts one."""
    if isinstance(name, Sampler):
        return sampler(name.name, **{**vars(name), **options}) if options else name
    valid = option_names(name)
    if options and not valid:
        raise InputError(f"{name} takes no options, but was given {', '.join(options)}.")
    for option in options:
        one_of(f"{name} option", option, valid)
    return SAMPLERS[name](**options)
