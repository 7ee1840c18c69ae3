"""`load`: a model by name or from a file, with its distribution changed as asked."""

import dataclasses
import os
import runpy
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..core.errors import InputError, one_of, warn
from ..sampling.distributions.joint import FACTORS
from .base import Model
from .builtin import BUILT_IN
from .fitting.fits import fitted
from .foresight import without_foresight
from .io.files import read_bytes
from .io.smps.reader import read_path
from .io.tables.observations import Observations, frame_observations, read_observations

Source = str | os.PathLike[str]
Data = Source | pd.DataFrame | Observations


def load(
    source: Source | Model,
    *,
    data: Data | None = None,
    fit: str = "rows",
    states: int | None = None,
    decimal: str | None = None,
    replace: Mapping[str, Any] | None = None,
    correlation: ArrayLike | None = None,
    factor: str | None = None,
    **options: Any,
) -> Model:
    """Load a model, and change its distribution as asked.

    Parameters
    ----------
    source : str, path or Model
        A name from `BUILT_IN`, SMPS files, or a Python file that defines `model`.
    data : path or DataFrame, optional
        Observations with a column for some or all of the variables, and perhaps one of
        probabilities or counts: CSV, TSV or xlsx. Beyond two stages, each row is a path.
    fit : {'rows', 'copula', 'independent', 'ar', 'markov'}
        Use the rows as they are, or fit marginals and a Gaussian copula. Paths through several
        stages take independent stages, a periodic autoregression or a Markov chain.
    states : int, optional
        The number of states in each stage of a Markov chain. By default it grows with the data.
    decimal : {'point', 'comma'}, optional
        The data's decimal mark, where the file does not show it.
    replace : mapping, optional
        New distributions for some variables, by name.
    correlation : float or array_like, optional
        Joins all variables by a Gaussian copula: one number for all pairs, or a matrix.
    factor : {'pca', 'cholesky'}
        How correlated variables are made from independent factors.
    **options
        A built-in model's options.

    Returns
    -------
    Model
        With a changed distribution, it has no known optimum.

    Examples
    --------
    >>> models.load("newsvendor", replace={"price": "uniform(1, 2)"}).names
    ('demand', 'price')
    """
    model = edited(
        _original(source, options),
        data=data,
        fit=fit,
        states=states,
        decimal=decimal,
        replace=replace,
        correlation=correlation,
        factor=factor,
    )
    warn(model.notes[len(without_foresight(source.notes)) if isinstance(source, Model) else 0 :])
    return model


def edited(
    model: Model,
    *,
    data: Data | None = None,
    fit: str = "rows",
    states: int | None = None,
    decimal: str | None = None,
    replace: Mapping[str, Any] | None = None,
    correlation: ArrayLike | None = None,
    factor: str | None = None,
) -> Model:
    if data is not None:
        observations = _observations(data, model, decimal)
        distribution, notes = fitted(observations, model, fit, states)
        model = model.with_distribution(distribution)
        model = dataclasses.replace(model, notes=(*model.notes, *observations.notes, *notes))
    if replace:
        model = model.with_distribution(model.distribution.replaced(replace))
    if correlation is not None:
        model = model.with_distribution(model.distribution.correlated(correlation))
    if factor is not None:
        # Another factorisation is the same distribution, so a known optimum still holds.
        distribution = model.distribution.refactored(one_of("factor", factor, FACTORS))
        model = dataclasses.replace(model, distribution=distribution)
    return model


def _observations(data: Data, model: Model, decimal: str | None) -> Observations:
    if not model.names:
        raise InputError(f"{model.name} has no random variables for the data to describe.")
    if isinstance(data, Observations):
        return data
    if isinstance(data, pd.DataFrame):
        return frame_observations(data, model.names, decimal)
    if not isinstance(data, str | os.PathLike):
        raise InputError("data must be the path of a CSV, TSV or xlsx file, or a DataFrame.")
    return read_observations(Path(data).name, read_bytes(Path(data)), model.names, decimal)


def _original(source: Source | Model, options: Mapping[str, Any]) -> Model:
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source].load(source, options)
    if options and (isinstance(source, Model) or os.path.exists(source)):
        raise InputError(f"Only built-in models take options, such as {', '.join(options)}.")
    if isinstance(source, Model):
        return source
    path = Path(source)
    if not os.path.exists(source):
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"There is no file or folder {path}.")
        one_of("model", source, BUILT_IN)
    return _from_script(path) if path.suffix.lower() == ".py" else read_path(path)


def _from_script(path: Path) -> Model:
    # As for `python script.py`, the modules beside it can be imported, also later and by workers.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        # Standard output is kept for results.
        with redirect_stdout(sys.stderr):
            defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path.name}, line {frames[-1].lineno}" if frames else path.name
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error
    found = [value for value in defined.values() if isinstance(value, Model)]
    if isinstance(defined.get("model"), Model):
        return defined["model"]
    if len(found) != 1:
        raise InputError(
            f"{path.name} must define `model`, with models.from_stages or models.from_function, "
            "and not under `if __name__ == '__main__'`."
        )
    return found[0]
