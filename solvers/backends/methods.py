import math

from ...core.errors import InputError
from ..lshaped import integer


def decomposition_budget(model, count, how):
    if how.extensive:
        return 0
    if not integer.applies(model.stages, how.risk):
        if how.name == "lshaped":
            raise InputError("integer recourse")
        return 0
    return math.inf
