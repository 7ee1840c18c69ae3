"""From observations to a distribution: the choice of a fit, and its place among the other noise."""

from dataclasses import replace

import numpy as np

from ...core.errors import InputError, one_of
from ...core.tables.observations import Observations
from ...sampling.distributions.distribution import Distribution
from ..base import Model
from .autoregressive import fit_autoregression
from .clustering import fit_chain
from .copula import fit_copula
from .history import History
from .rows import fit_independent, label_of, table_of

FITS = ("rows", "copula", "independent", "ar", "markov")


def fitted(
    data: Observations, model: Model, fit: str, states: int | None = None
) -> tuple[Distribution, list[str]]:
    """The model's distribution with the data's variables taken from them, and notes on how."""
    one_of("fit", fit, FITS)
    position = {name: index for index, name in enumerate(model.names)}
    columns = [position[one_of("variable", name, position)] for name in data.names]
    revealed = np.asarray(getattr(model, "revealed", np.ones(len(model.names))))
    rest = [kept for old in model.distribution.parts for kept in old.without(data.names)]
    if fit == "rows":
        label = label_of(data.names) if rest else "observation"
        parts, notes = [table_of(label, data.names, data.rows, data.probabilities)], []
    elif fit == "copula":
        if np.ptp(revealed[columns]) > 0:
            raise InputError(
                "fit=copula cannot join variables of different stages, since no finite tree holds "
                'that dependence: use fit="independent", "ar" or "markov", or give the columns of '
                "one stage only."
            )
        parts, notes = fit_copula(_possible(data))
    else:
        history = History.of(_possible(data), np.array(columns), revealed)
        if fit == "independent":
            parts, notes = fit_independent(history)
        elif fit == "ar":
            parts, notes = fit_autoregression(history)
        else:
            parts, notes = fit_chain(history, states)
    if states is not None and fit != "markov":
        notes.append(f'states applies only to fit="markov", so fit="{fit}" does not use it.')
    # A scenario tree describes the first part, so one that the data leave alone stays first.
    return Distribution([*rest, *parts], model.names), notes


def _possible(data: Observations) -> Observations:
    """Without rows of weight zero, which would stretch every range."""
    if data.probabilities is None:
        return data
    used = data.probabilities > 0
    return replace(data, rows=data.rows[used], probabilities=data.probabilities[used])
