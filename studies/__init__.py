"""Experiments that return plain results. Each is a pure function of its arguments and its seed."""

from ..sampling.progress import Cancelled, Progress, watch
from .certification import Certificate, certify
from .estimation import estimate
from .external import SequentialRun, sequential
from .factors import Factorisations, factorisations
from .information import Frontier, Information, frontier, value_of_information
from .optimal_value import Convergence, convergence
from .padding import PaddingRegression, padding_regression
from .papers import Reproduction, reproduce
from .racing import Comparison, compare
from .ranking import Ranking, anova, important_variables
from .workers import parallel

__all__ = [
    "Cancelled",
    "Certificate",
    "Comparison",
    "Convergence",
    "Factorisations",
    "Frontier",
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
    "frontier",
    "important_variables",
    "padding_regression",
    "parallel",
    "reproduce",
    "sequential",
    "value_of_information",
    "watch",
]
