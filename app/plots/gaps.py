"""The true optimality gap of each sampler's decisions, by sampler and against the sample size."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.words import objective
from ...sampling.registry import label
from ...studies.true_gaps import Gaps, gap_name, gap_text, share_text
from .errors import error_chart, sampler_ranking
from .style import Chart


def _in_percent(result: Gaps) -> tuple[pd.DataFrame, str]:
    """The table, without infinite gaps, and the label of its axis."""
    table, columns = result.table.replace(np.inf, np.nan), ["gap", "low", "high"]
    if not result.optimum:
        return table, f"gap in {objective()}"
    table[columns] *= 100 / abs(result.optimum)
    return table, "gap (% of the optimum)"


def gap_curves_chart(result: Gaps) -> Chart | None:
    table, axis = _in_percent(result)
    table = table.loc[table["gap"] > 0]
    if table.empty:
        return None
    # The legend lists the samplers in the order of the page's other plots.
    order = list(dict.fromkeys(result.runs["sampler"]))
    table = table.sort_values("sampler", key=lambda names: names.map(order.index), kind="stable")
    left_out = {
        "0": (result.table["gap"] == 0).any(),
        "unresolved": result.table["gap"].isna().any(),
        "infinite": np.isinf(result.table["gap"]).any(),
    }
    missing = " or ".join(words for words, any_such in left_out.items() if any_such)
    remark = f"not drawn if {missing}" if missing else "fitted rate"
    title = f"Mean {gap_name(result)} ({remark})"
    return error_chart(
        table, "gap", "scenarios N", axis, title, result.rates, result.rate_margins, slopes=False
    )


def gap_ranking_chart(result: Gaps) -> Chart | None:
    """Of one sample size. A gap that is only known to be small has a bar and no marker."""
    table, axis = _in_percent(result)
    if not (np.asarray(table[["gap", "high"]]) > 0).any():
        return None
    return sampler_ranking(
        list(table["sampler"]),
        [_caption(result, row) for row in result.table.to_dict("records")],
        np.asarray(table["gap"].where(table["gap"] > 0)),
        np.asarray(table[["low", "high"]]),
        axis,
        f"Mean {gap_name(result)}, with 95% bars",
    )


def _caption(result: Gaps, row: dict[Any, Any]) -> str:
    """A gap that a log axis has no place for stands beside the sampler's name."""
    undrawn = row["gap"] in (0, np.inf)
    return label(row["sampler"]) + (f" ({gap_text(result, row)})" if undrawn else "")


def gap_table(result: Gaps) -> pd.DataFrame:
    """Of one sample size."""

    def interval(row: dict[Any, Any]) -> str:
        if not row["gap"] > 0 or np.isnan(row["high"]):
            return "–"
        return f"{share_text(result, row['low'])} to {share_text(result, row['high'])}"

    rows = [
        (label(row["sampler"]), gap_text(result, row), interval(row))
        for row in result.table.to_dict("records")
    ]
    return pd.DataFrame(rows, columns=["sampler", "gap", "95% interval"])


def gaps_by_size_table(result: Gaps) -> pd.DataFrame:
    rows = result.table.to_dict("records")
    texts = {(row["sampler"], row["n"]): gap_text(result, row) for row in rows}
    sizes = sorted({size for _, size in texts})
    columns = {
        label(name): [texts.get((name, size), "–") for size in sizes]
        for name in dict.fromkeys(result.runs["sampler"])
    }
    return pd.DataFrame({"scenarios N": [f"{size:,}" for size in sizes]} | columns)
