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
from ..core.tables.frames import read_frame
from ..core.tables.messages import counted
from ..core.tables.observations import Observations
from ..core.tables.reader import read
from ..sampling.distributions.joint import FACTORS
from ..sampling.distributions.tables import with_names
from .base import Model, labelled_frame, request_for
from .builtin import BUILT_IN
from .fitting.fits import fitted
from .foresight import without_foresight
from .io.files import read_bytes
from .io.smps.reader import read_path
from .io.tables.observations import file_sheet

Source = str | os.PathLike[str]
Data = Source | pd.DataFrame | pd.Series | Mapping[Any, ArrayLike] | Observations
_FITTED = {
    "rows": "the",
    "copula": "a copula fitted to",
    "independent": "independent periods drawn from",
    "ar": "an autoregression fitted to",
    "markov": "a Markov chain fitted to",
}


def load(
    source: Source | Model,
    *,
    data: Data | None = None,
    columns: Mapping[Any, Any] | None = None,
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
    data : path, DataFrame or dict, optional
        Observations of some or all of the variables, perhaps with probabilities or counts: a row
        or a column for each scenario, a long table, or a time series. Files are CSV, TSV or xlsx.
        A dict holds, for each Parameter or name, an array with a row for each scenario.
    columns : mapping, optional
        From a Parameter or its name to its column: a heading, a range such as ``'h1..h24'``, a
        list, or None for no column. The key ``'scenario'`` takes the heading of the column that
        labels the scenarios, or ``'rows'`` or ``'columns'``, and ``'probability'`` that of the weights.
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
        columns=columns,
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
    columns: Mapping[Any, Any] | None = None,
    fit: str = "rows",
    states: int | None = None,
    decimal: str | None = None,
    replace: Mapping[str, Any] | None = None,
    correlation: ArrayLike | None = None,
    factor: str | None = None,
) -> Model:
    story, sources = model.story, dict(model.story.sources)
    if data is not None:
        observations = observations_of(data, model, columns, decimal)
        history = observations if fit == "rows" else observations.overlapping or observations
        distribution, notes = fitted(history, model, fit, states)
        model = model.with_distribution(distribution)
        model = dataclasses.replace(model, notes=(*model.notes, *observations.notes, *notes))
        source = f"{_FITTED[fit]} {counted(len(history.rows), 'scenario')} from {observations.file}"
        sources |= dict.fromkeys(observations.names, source)
        story = dataclasses.replace(story, data=history)
    elif columns:
        raise InputError("columns chooses among the columns of the data, but there is no data.")
    if replace:
        if isinstance(replace, Mapping):
            replace = {key: with_names(law, model._parameters) for key, law in replace.items()}
        model = model.with_distribution(model.distribution.replaced(replace))
        sources |= _replacements(model, replace)
    if correlation is not None:
        model = model.with_distribution(model.distribution.correlated(correlation))
    if model.story is not story:
        model = dataclasses.replace(model, story=dataclasses.replace(story, sources=sources))
    if factor is not None:
        # Another factorisation is the same distribution, so a known optimum still holds.
        distribution = model.distribution.refactored(one_of("factor", factor, FACTORS))
        model = dataclasses.replace(model, distribution=distribution)
    return model


def _replacements(model: Model, laws: Any) -> dict[str, str]:
    """For each variable that `laws` replaces, its new distribution in words."""
    found = {}
    for key, law in laws.items() if isinstance(laws, Mapping) else [(model.names, laws)]:
        for name in key if isinstance(key, tuple) else (key,):
            said = law[:80] if isinstance(law, str) else "a distribution given in Python"
            found |= dict.fromkeys(model.distribution.entries(name), said)
    return found


def observations_of(
    data: Data | tuple[str, bytes],
    model: Model,
    columns: Mapping[Any, Any] | None = None,
    decimal: str | None = None,
) -> Observations:
    """A file may also be given by its name and its content."""
    if not model.names:
        raise InputError(f"{model.name} has no random variables for the data to describe.")
    if isinstance(data, Observations):
        return data
    request = request_for(model, columns, decimal=decimal)
    if (frame := labelled_frame(model, data)) is not None:
        return read_frame(frame, request)
    if isinstance(data, str | os.PathLike):
        data = Path(data).name, read_bytes(Path(data))
    if not (isinstance(data, tuple) and len(data) == 2 and isinstance(data[1], bytes)):
        raise InputError(
            "data must be the path of a CSV, TSV or xlsx file, a DataFrame, or a dict of arrays."
        )
    return read(file_sheet(*data, request), request)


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
