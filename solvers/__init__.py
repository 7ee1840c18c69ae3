"""The batched recourse evaluator, the cvxpy forms, the L-shaped method, SDDP and decision rules."""

from .costs import Recourse, recourse
from .nested import Training, sddp
from .policy import Policy, Simulation
from .solving import Solution, solve

__all__ = ["Policy", "Recourse", "Simulation", "Solution", "Training", "recourse", "sddp", "solve"]
