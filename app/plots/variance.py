"""Variance shares. With many inputs, each plot keeps to the ones that matter."""

import numpy as np

from ...core.arrays import Array
from ...core.words import in_words, objective
from ...sampling.variance.shares import EPSILON, Anova, leading
from ...studies.reports.variance import VarianceReport
from ...studies.sensitivity.padding import PaddingRegression
from .style import (
    BLUE,
    INK,
    ORANGE,
    PALETTE,
    Chart,
    boxes,
    captions,
    dots,
    guide,
    line,
    named_ticks,
    number_ticks,
    padded,
    strokes,
)

_MOST_BARS = 8
_RANKING_NAMES = {
    "anova": "ANOVA total",
    "heuristic-1": "Heuristic 1",
    "heuristic-2": "Heuristic 2",
    "pca": "PCA heuristic",
}


def _bar_chart(
    names: list[str],
    groups: dict[str, Array],
    x: str,
    title: str,
    intervals: list[Array] | None = None,
) -> Chart:
    """Horizontal bars, a cluster for each name, the first name on top."""
    rows, height, layers = np.arange(len(names)), 0.8 / len(groups), []
    for index, (label, values) in enumerate(groups.items()):
        top = rows - 0.4 + index * height
        layers.append(
            boxes(0, top, np.nan_to_num(values), top + 0.92 * height, PALETTE[index], label)
        )
        if intervals is not None:
            layers.append(
                strokes(
                    intervals[index][:, 0],
                    top + height / 2,
                    intervals[index][:, 1],
                    top + height / 2,
                    INK,
                    line_width=2.5,
                )
            )
    reach = padded(
        np.concatenate(
            [[0], *groups.values(), *(np.clip(i, -0.2, 1.2).ravel() for i in intervals or [])]
        ),
        0.03,
    )
    return Chart(
        layers,
        x,
        "",
        title,
        yticks=named_ticks(names),
        top_down=True,
        ylim=(-0.6, len(names) - 0.4),
        xlim=reach,
    )


def shares_chart(shares: Anova, important: tuple[int, ...] = (), of: str = "") -> Chart:
    top = leading(shares.total, _MOST_BARS)
    names = [("★ " if index in important else "") + in_words(shares.names[index]) for index in top]
    kind = f"Exact shares{of}" if shares.exact else f"Shares{of}, 95% intervals"
    title = (
        kind
        if len(top) == len(shares.names)
        else f"Top {len(top)} of {len(shares.names)}: {kind.lower()}"
    )
    groups = {"alone": shares.first_order[top], "with interactions": shares.total[top]}
    return _bar_chart(
        names,
        groups,
        "share of the variance",
        title,
        [shares.first_order_interval[top], shares.total_interval[top]],
    )


def group_chart(report: VarianceReport) -> Chart | None:
    return None if report.grouped is None else shares_chart(report.grouped, of=" of groups")


def column_chart(shares: Anova) -> Chart | None:
    if shares.columns is None:
        return None
    top = shares.columns.nlargest(_MOST_BARS, "first_order")
    return _bar_chart(
        list(top["variable"]),
        {"alone": np.asarray(top["first_order"])},
        "share of the variance",
        "The table's columns",
        [np.asarray(top[["first_low", "first_high"]])],
    )


def interaction_chart(shares: Anova) -> Chart | None:
    count = len(shares.paired)
    if count < 3:
        return None
    names = [f"{k}: {in_words(shares.names[index])}" for k, index in enumerate(shares.paired, 1)]
    i, j = np.tril_indices(count, -1)
    values = np.maximum(shares.pairwise[i, j], 0)
    depth = 0.08 + 0.6 * values / max(values.max(initial=0), 0.01)
    percent = [f"{100 * value:.1f}" if value >= 5e-4 else "0" for value in values]
    layers = [
        boxes(j - 0.48, i - 0.48, j + 0.48, i + 0.48, BLUE, fill_alpha=depth),
        captions(j, i, percent, 11 if count < 6 else 8),
    ]
    return Chart(
        layers,
        "",
        "",
        "Interactions, % of variance",
        xticks=[(k, str(k + 1)) for k in range(count - 1)],
        yticks=named_ticks(names, 18),
        xlim=(-0.5, count - 1.5),
        ylim=(-0.5, count - 0.5),
        top_down=True,
        grid=False,
    )


def cumulative_chart(shares: Anova) -> Chart | None:
    d, gathered = len(shares.names), np.cumsum(shares.truncation)
    if d < 3 or shares.variance == 0:
        return None
    counts, marked = np.arange(1, d + 1), max(1, shares.truncation_dimension)
    layers = [
        guide([1, d], [1 - EPSILON] * 2, "99%"),
        line(counts, gathered, BLUE),
        dots(counts, gathered, BLUE, size=7 if d < 20 else 3),
        dots(
            [marked],
            [gathered[marked - 1]],
            ORANGE,
            f"effective dimension {shares.truncation_dimension}",
            size=16,
            marker="diamond",
        ),
    ]
    ticks = number_ticks(
        counts if d <= 10 else [t for t in (1, 3, 10, 30, 100, 300, 1000) if t <= d]
    )
    return Chart(
        layers,
        "the first k inputs",
        "share explained",
        "Truncation",
        logx=d > 10,
        xticks=ticks,
        ylim=(0, 1.08),
        xlim=padded([1, d], log=d > 10),
    )


def order_chart(shares: Anova) -> Chart | None:
    if len(shares.names) < 2:
        return None
    known = np.nan_to_num(shares.superposition[:2])
    heights = np.append(
        np.pad(known, (0, 2 - len(known))), max(0.0, 1 - known.sum()) * (shares.variance > 0)
    )
    at = np.arange(3)
    layers = [
        boxes(at - 0.35, 0, at + 0.35, heights, BLUE),
        captions(at, heights + 0.07, (f"{height:.1%}" for height in heights)),
    ]
    last = "the rest" if shares.superposition_is_bound else "3 or more"
    return Chart(
        layers,
        "inputs acting together",
        "share",
        "Superposition",
        xticks=named_ticks(["1", "2", last]),
        ylim=(0, 1.18),
        xlim=(-0.6, 2.6),
    )


def main_effect_chart(shares: Anova) -> Chart:
    layers = [
        line(
            (curve.at - curve.at.min()) / (np.ptp(curve.at) or 1),
            curve.means,
            PALETTE[index],
            in_words(curve.name),
        )
        for index, curve in enumerate(shares.main_effects[:4])
    ]
    flat = [line([0, 1], [shares.mean] * 2, BLUE)]
    return Chart(
        layers or flat,
        "the input, from low to high",
        objective("mean"),
        "Main effects",
        xticks=[(0, "low"), (1, "high")],
        legend_columns=2 if max((len(layer.label) for layer in layers), default=0) < 16 else 1,
    )


def heuristics_chart(report: VarianceReport) -> Chart | None:
    if len(report.rankings) == 1 or len(report.shares.names) == 1:
        return None
    top = leading(report.shares.total, 6)
    groups = {
        _RANKING_NAMES[name]: r.scores[top] / (r.scores.sum() or 1)
        for name, r in report.rankings.items()
    }
    title = "Heuristics beside the truth"
    return _bar_chart(
        [report.shares.names[index] for index in top], groups, "share of the summed scores", title
    )


def regression_chart(result: PaddingRegression) -> Chart:
    scores = {"regression": -result.effects} | {
        _RANKING_NAMES[name]: s for name, s in result.heuristics.items()
    }
    groups = {name: values / (np.abs(values).sum() or 1) for name, values in scores.items()}
    return _bar_chart(
        list(result.names),
        groups,
        "share of the summed scores",
        "What Sobol points on each input gain",
    )
