"""Writing scenarios and sampled problems for other programs."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, warn
from ...core.headings import idle_weights, key, weighing_column
from ...sampling.distributions.scenarios import ScenarioSet
from ..base import Model
from .files import write_text
from .smps.writer import smps_texts

# Importance weights sum to 1 only on average, and rescaling them would add a bias.
_ABOUT_ONE = (3 / 4, 4 / 3)


def checked_weights(weights: ArrayLike | None, count: int) -> Array:
    """The scenarios' probabilities. Percentages and counts are rescaled, with a warning."""
    if weights is None:
        return np.full(count, 1 / count)
    try:
        given = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The weights must be numbers, one for each scenario.") from None
    if given.shape != (count,) or not (np.isfinite(given).all() and given.min() >= 0 < given.max()):
        raise InputError(f"There must be {count:,} weights, none negative and not all zero.")
    total = given.sum()
    if _ABOUT_ONE[0] <= total <= _ABOUT_ONE[1]:
        return given
    warn([f"The weights sum to {total:.6g}, and were rescaled to sum to 1."])
    return given / total


def weighted_scenarios(
    model: Model, scenarios: ArrayLike, weights: ArrayLike | None
) -> ScenarioSet:
    """As a user gives them. A DataFrame may carry its weights in a column."""
    if isinstance(scenarios, pd.DataFrame) and weights is None:
        frame = scenarios.rename(columns=str)
        if heading := weighing_column(frame, model.names):
            warn([f"The column '{heading}' gives the rows' probabilities."])
            scenarios, weights = frame.drop(columns=heading), np.asarray(frame[heading], float)
            # Only those of `write_scenarios` may be importance weights.
            weights = weights if heading == "weight" else weights / weights.sum()
        elif unused := idle_weights(list(frame.columns), model.names):
            warn([f"The column '{unused}' does not weight the rows: pass it as weights to use it."])
    rows = model.checked_scenarios(scenarios)
    return ScenarioSet(rows, checked_weights(weights, len(rows)))


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text stays text: a spreadsheet would run a cell that starts like a formula."""

    def quoted(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(
            ("=", "+", "-", "@", "\t", "\r")
        )
        return f"'{cell}" if risky else cell

    safe = table.copy()
    for at, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(at, table.iloc[:, at].map(quoted))
    return safe.rename(columns=quoted).to_csv(index=False, lineterminator="\n")


def scenario_table(model: Model, scenarios: Array, weights: Array) -> pd.DataFrame:
    taken = set(map(key, model.names))
    heading = next((h for h in ("weight", "probability") if h not in taken), "scenario probability")
    return pd.DataFrame(np.column_stack([scenarios, weights]), columns=[*model.names, heading])


def write_scenarios(
    model: Model,
    path: str | os.PathLike[str],
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
) -> None:
    """Write scenarios as a CSV that ``load(data=...)`` reads back.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    path : str or path
        The file to write.
    scenarios : array_like or DataFrame
        One scenario a row, with the columns ``model.names``.
    weights : array_like, optional
        The scenarios' probabilities; equal by default.

    Returns
    -------
    None
        The file has a column for each variable and one for the weight.

    Examples
    --------
    >>> model = models.load("lands")
    >>> models.write_scenarios(model, "sampled.csv", model.sample(4, seed=1))
    >>> models.load(model, data="sampled.csv").distribution.size
    4
    """
    given = weighted_scenarios(model, scenarios, weights)
    write_text(Path(path), csv_text(scenario_table(model, given.values, given.weights)))


def write_smps(
    model: Model,
    stem: str | os.PathLike[str],
    scenarios: ArrayLike,
    weights: ArrayLike | None = None,
) -> None:
    """Write a sampled linear problem as SMPS, for other solvers.

    Parameters
    ----------
    model : Model
        The problem, from `models.load` or one of the other makers of models.
    stem : str or path
        The files are ``stem.cor``, ``stem.tim`` and ``stem.sto``.
    scenarios : array_like or DataFrame
        One scenario a row, with the columns ``model.names``.
    weights : array_like, optional
        The scenarios' probabilities; equal by default.

    Returns
    -------
    None
        The weights in the file are scaled to sum to 1.

    Examples
    --------
    >>> model = models.load("lands")
    >>> models.write_smps(model, "sampled", model.sample(4, seed=1))
    >>> models.load("sampled.cor").distribution.size
    4
    """
    given = weighted_scenarios(model, scenarios, weights)
    texts = smps_texts(model.current(), given.values, given.weights)
    for ending, text in texts.items():
        write_text(Path(f"{os.fspath(stem)}{ending}"), text)
