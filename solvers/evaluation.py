"""`recourse`: the cost that follows a first-stage decision, scenario by scenario."""

from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.results import BULK, Result, number, record
from ..models.base import Model
from .backends import backend_for
from .names import Duals


@record
class Recourse(Result):
    """The cost Q(x, ξ) after a decision, for each scenario.

    Attributes
    ----------
    values : ndarray
        One for each scenario.
    duals : ndarray
        A row for each scenario: the slope of the value in each constraint's right-hand side,
        whatever the constraint's sense. The columns follow the second stage's rows; for a model
        from cvxpy, `dual` is the easier way.
    subgradients : ndarray
        A row for each scenario: the slope of the value in x.
    decisions : dict of ndarray
        What is decided after x, by name or by cvxpy Variable: a row for each scenario, in the
        variable's shape. A name that several later stages use has a second axis for those. It is
        found when first asked for.
    notes : tuple of str
        Which path a model took, if not the fastest, and why.
    """

    values: Array
    _model: Model = field(metadata=BULK)
    _x: Array = field(metadata=BULK)
    _scenarios: Array = field(metadata=BULK)
    _duals: Array | None = field(default=None, metadata=BULK)
    notes: tuple[str, ...] = ()

    @cached_property
    def duals(self) -> Array:
        if self._duals is not None:
            return self._duals
        return backend_for(self._model).duals(self._x, self._scenarios)

    @cached_property
    def subgradients(self) -> Array:
        return backend_for(self._model).subgradients(self._x, self._scenarios)

    @cached_property
    def _details(self) -> tuple[dict[str, Array], Duals | None]:
        return backend_for(self._model).in_detail(self._x, self._scenarios)

    @property
    def decisions(self) -> dict[Any, Array]:
        return self._details[0]

    def dual(self, constraint: Any) -> Any:
        """A second-stage constraint's dual value in each scenario.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint itself, its label, or the name of a row.

        Returns
        -------
        ndarray
            A row for each scenario, with the shape and sign of cvxpy's ``dual_value``: for an
            inequality, the gain from relaxing it by one unit. It is a list if cvxpy's is.

        Examples
        --------
        >>> solvers.recourse(models.load("farmer"), [170, 80, 250], [[2, 2.4, 16]]).dual("feed")
        array([[170., 210.]])
        """
        if (duals := self._details[1]) is None:
            raise InputError("Only a continuous second stage of a two-stage model has duals.")
        return duals.of(constraint)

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
        The cost after the first stage in each scenario, with its decisions and duals.

    Examples
    --------
    >>> solvers.recourse(models.load("newsvendor"), [50], [[100, 2], [20, 2]]).values
    array([-100.,  -43.])
    """
    # Duals and decisions are computed on demand, so keep the model as it is at this call.
    backend = backend_for(model)
    model = backend.model
    decision, rows = model.checked_decision(x), model.checked_scenarios(scenarios)
    values, duals = backend.evaluate(decision, rows)
    notes = (backend.path,) if backend.path else ()
    return Recourse(values, model, decision, rows, duals, notes)
