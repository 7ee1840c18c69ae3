"""What a problem is: the built-in ones, SMPS files, cvxpy models, functions and data."""

from .base import Model
from .builtin import BUILT_IN
from .cvx.reader import from_cvxpy, from_stages
from .io.export import write_scenarios, write_smps
from .loading import load
from .rule import decision_rule, from_function

__all__ = [
    "BUILT_IN",
    "Model",
    "decision_rule",
    "from_cvxpy",
    "from_function",
    "from_stages",
    "load",
    "write_scenarios",
    "write_smps",
]
