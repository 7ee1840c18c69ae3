"""Writing scenarios and sampled problems for other programs."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError, warn
from ...core.tables.headings import key
from ...core.tables.weights import is_typed
from ...sampling.distributions.scenarios import SampleWeights, ScenarioSet
from ..base import Model, listed_table
from .files import write_text
from .smps.writer import smps_texts

# Importance weights sum to 1 only on average, and rescaling them would add a bias.
_ABOUT_ONE = (3 / 4, 4 / 3)


def weighted_scenarios(
    model: Model, scenarios: ArrayLike, weights: ArrayLike | None
) -> ScenarioSet:
    """As a user gives them. A table may carry its weights in a column. Each note is a warning too."""
    given = None if weights is None else _checked_weights(weights)
    if (table := listed_table(model, scenarios, given)) is not None:
        rows, given, notes = table.rows, table.probabilities, list(table.notes)
    else:
        rows, notes = model.checked_scenarios(scenarios), []
    if given is None:
        given = np.full(len(rows), 1 / len(rows))
    elif len(given) != len(rows):
        raise InputError(f"There must be {len(rows):,} weights, one for each scenario.")
    total = given.sum()
    # The reader has rescaled any column but the one that a sample's weights are written under.
    sampled = not is_typed(given) if weights is None else isinstance(weights, SampleWeights)
    if not _ABOUT_ONE[0] <= total <= _ABOUT_ONE[1]:
        notes.append(f"The weights sum to {total:.6g}, and were rescaled to sum to 1.")
        given = given / total
    elif abs(total - 1) > 1e-6 and not sampled:
        notes.append(
            f"The weights sum to {total:.6g}, not to 1. They are used as they are, which is right "
            "for importance weights; if they are probabilities, divide them by their sum."
        )
    warn(notes)
    return ScenarioSet(rows, given, notes=tuple(notes))


def _checked_weights(weights: ArrayLike) -> Array:
    try:
        given = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The weights must be numbers, one for each scenario.") from None
    if given.ndim != 1 or not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise InputError("There must be a list of weights, none negative and not all zero.")
    return given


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
