"""Point sets, distributions, importance sampling, strata and ANOVA. It knows no optimisation."""

from .api import anova, integrate, points
from .distribution import Distribution
from .errors import InputError, ScenlabWarning
from .estimates import Estimate
from .importance.kde import KDE
from .measures import discrepancy, t_value
from .processes import arma
from .registry import SAMPLERS, sampler
from .strata.plan import plan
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
    "plan",
    "points",
    "sampler",
    "t_value",
]
