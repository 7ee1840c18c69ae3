"""Point sets, distributions, importance sampling, strata and ANOVA. It knows no optimisation."""

from ..core.errors import InputError, ScenlabWarning
from .api import anova, integrate, points
from .distributions.distribution import Distribution
from .distributions.markov_chains import markov
from .distributions.processes import arma
from .distributions.tables import table
from .estimates import Estimate
from .importance.kde import KDE
from .pointsets.measures import discrepancy, t_value
from .registry import SAMPLERS, sampler
from .strata.allocation import plan
from .variance.shares import Anova

__all__ = [
    "KDE",
    "SAMPLERS",
    "Anova",
    "Distribution",
    "Estimate",
    "InputError",
    "ScenlabWarning",
    "anova",
    "arma",
    "discrepancy",
    "integrate",
    "markov",
    "plan",
    "points",
    "sampler",
    "t_value",
    "table",
]
