"""Observed rows as they are: whole, or each period's on their own."""

from collections.abc import Sequence

from ...core.arrays import Array
from ...core.errors import listing
from ...core.tables.parameters import parameter_of
from ...sampling.distributions.joint import Part, Table
from .history import History
from .moments import main_axis_order
from .quality import lag_correlation


def label_of(names: Sequence[str]) -> str:
    """The name of a table's input. A vector that is too long to list goes by its first and last entry."""
    vectors: dict[str, list[str]] = {}
    for name in names:
        vectors.setdefault(parameter_of(name), []).append(name)
    spans = [own if len(own) <= 3 else [f"{own[0]} to {own[-1]}"] for own in vectors.values()]
    return f"observation of {listing((name for span in spans for name in span), 3)}"


def table_of(label: str, names: Sequence[str], rows: Array, weights: Array | None) -> Table:
    order = main_axis_order(rows)
    return Table(label, names, rows[order], None if weights is None else weights[order])


def fit_independent(history: History) -> tuple[list[Part], list[str]]:
    """A table for each period, which keeps the dependence within it and drops all other."""
    tables: list[Part] = []
    for step, rows in zip(history.steps, history.periods, strict=True):
        names = [history.names[j] for j in step]
        tables.append(table_of(label_of(names), names, rows, history.weights))
    if len(tables) == 1:
        return tables, ["These data have one period, so its rows are used as they are."]
    note = (
        f"Fitted as independent {history.noun}, each with its own observed values, from "
        f"{history.extent}. Means and spreads are the data's. The correlation of successive "
        f"{history.noun} is 0, against {lag_correlation(history, history.rows, history.weights):.2f} "
        'in the data, which fit="ar" or "markov" would keep.'
    )
    return tables, [note]
