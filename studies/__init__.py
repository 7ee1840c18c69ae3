"""Experiments that return plain results. Each is a pure function of its arguments and its seed."""

from ..core.progress import Cancelled, Progress, watch
from .comparison import compare
from .estimation import estimate, feasibility
from .execution.workers import parallel
from .information import Information, value_of_information
from .optimal_value import Convergence, convergence
from .papers import Reproduction, reproduce
from .risk import Frontier, frontier
from .sensitivity.factors import Factorisations, factorisations
from .sensitivity.padding import PaddingRegression, padding_regression
from .sensitivity.ranking import Ranking, anova, important_variables
from .standings import Comparison
from .stopping.certificate import Certificate
from .stopping.certification import certify
from .stopping.sequential_sampling import SequentialRun, sequential
from .true_gaps import Gaps

__all__ = [
    "Cancelled",
    "Certificate",
    "Comparison",
    "Convergence",
    "Factorisations",
    "Frontier",
    "Gaps",
    "Information",
    "PaddingRegression",
    "Progress",
    "Ranking",
    "Reproduction",
    "SequentialRun",
    "anova",
    "certify",
    "compare",
    "convergence",
    "estimate",
    "factorisations",
    "feasibility",
    "frontier",
    "important_variables",
    "padding_regression",
    "parallel",
    "reproduce",
    "sequential",
    "value_of_information",
    "watch",
]
