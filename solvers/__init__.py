"""The batched recourse evaluator, the cvxpy forms, the L-shaped method, SDDP and decision rules."""

from ..core.errors import Infeasible, SolverError, Unbounded
from .evaluation import Recourse, recourse
from .multistage.history import Training
from .multistage.simulation import Simulation
from .multistage.step import Step
from .policy import Policy, load_policy
from .solving import Solution, solve
from .training import sddp

__all__ = [
    "Infeasible",
    "Policy",
    "Recourse",
    "Simulation",
    "Solution",
    "SolverError",
    "Step",
    "Training",
    "Unbounded",
    "load_policy",
    "recourse",
    "sddp",
    "solve",
]
