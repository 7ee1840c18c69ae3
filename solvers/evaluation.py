"""`recourse`: the cost that follows a first-stage decision, scenario by scenario."""

from dataclasses import field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.results import BULK, Result, number, record
from ..models.base import Model
from .backends import backend_for


@record
class Recourse(Result):
    """The cost Q(x, ξ) after a decision, for each scenario.

    Attributes
    ----------
    values : ndarray
        One for each scenario.
    duals : ndarray
        A row for each scenario: the slope of the value in each constraint's right-hand side,
        whatever the constraint's sense.
    subgradients : ndarray
        A row for each scenario: the slope of the value in x.
    """

    values: Array
    _model: Model = field(metadata=BULK)
    _x: Array = field(metadata=BULK)
    _scenarios: Array = field(metadata=BULK)
    _duals: Array | None = field(default=None, metadata=BULK)

    @cached_property
    def duals(self) -> Array:
        if self._duals is not None:
            return self._duals
        return backend_for(self._model).duals(self._x, self._scenarios)

    @cached_property
    def subgradients(self) -> Array:
        return backend_for(self._model).subgradients(self._x, self._scenarios)

    def summary(self) -> str:
        low, mean, high = (number(float(f(self.values))) for f in (np.min, np.mean, np.max))
        if len(self.values) == 1:
            return f"In this scenario the recourse cost is {mean}."
        return (
            f"Over {len(self.values):,} scenarios the recourse cost averages {mean}, from {low} "
            f"to {high}."
        )

    def to_frame(self) -> pd.DataFrame:
        table = np.column_stack([self._scenarios, self.values])
        return pd.DataFrame(table, columns=[*self._model.names, "value"])


def recourse(model: Model, x: ArrayLike, scenarios: ArrayLike) -> Recourse:
    """Evaluate a decision in each of some scenarios.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    x : array_like
        The first-stage decision, in the order of ``model.decision_names``.
    scenarios : array_like or DataFrame
        One scenario a row, with the columns ``model.names``.

    Returns
    -------
    Recourse
        The cost after the first stage in each scenario, with duals and subgradients.

    Examples
    --------
    >>> solvers.recourse(models.load("newsvendor"), [50], [[100, 2], [20, 2]]).values
    array([-100.,  -43.])
    """
    decision, rows = model.checked_decision(x), model.checked_scenarios(scenarios)
    values, duals = backend_for(model).evaluate(decision, rows)
    return Recourse(values, model, decision, rows, duals)
