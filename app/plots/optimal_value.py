"""The optimal value against the sample size, sequential runs, and the price of risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.rates import rate_text
from ...core.words import objective
from ...sampling.registry import label
from ...studies.optimal_value import Convergence
from ...studies.risk import Frontier
from ...studies.sensitivity.factors import SAMPLERS, Factorisations
from ...studies.stopping.certificate import Certificate
from ...studies.stopping.sequential_sampling import SequentialRun
from .errors import error_chart, sampler_caption
from .style import (
    BLUE,
    INK,
    ORANGE,
    RED,
    Chart,
    band,
    boxes,
    colour,
    dots,
    guide,
    line,
    padded,
    series,
    size_ticks,
    strokes,
)

Runs = Mapping[str, Certificate | SequentialRun]


def value_chart(result: Convergence) -> Chart:
    layers, table = [], result.table.sort_values("n", kind="stable")
    for name in dict.fromkeys(result.table["sampler"]):
        own = table[table["sampler"] == name]
        # A band round a biased value would read as an error bar, and hold no truth.
        if name not in result.biased:
            layers.append(band(own["n"], own["low"], own["high"], colour(name)))
        layers += series(name, own["n"], own["mean"], sampler_caption(name, result.biased))
    span = padded(table["n"], 0.04, log=True)
    if result.truth is not None:
        layers.append(guide(span, [result.truth] * 2, "true optimum"))
    limits = padded(
        np.concatenate(
            [table["low"], table["high"], [np.nan if result.truth is None else result.truth]]
        )
    )
    return Chart(
        layers,
        "scenarios N",
        objective("optimal"),
        "Mean and 10–90% band",
        logx=True,
        xticks=size_ticks(table["n"]),
        xlim=span,
        ylim=limits,
    )


def value_error_chart(result: Convergence) -> Chart | None:
    if np.all(result.table["error"] == 0):
        return None
    y, title = ("spread", "Spread") if result.truth is None else ("RMS error", "Error")
    return error_chart(
        result.table,
        "error",
        "scenarios N",
        y,
        f"{title} of the value (fitted rate)",
        result.rates,
        result.rate_margins,
        biased=result.biased,
    )


def solution_error_chart(result: Convergence) -> Chart | None:
    if np.all(result.table["x_error"] < 1e-8):
        return None
    y, title = (
        ("spread of x", "Spread") if result.truth is None else ("RMS distance from x*", "Error")
    )
    exact = " (0 is not drawn)" if np.any(result.table["x_error"] < 1e-8) else ""
    table = result.table.assign(
        x_error=result.table["x_error"].where(result.table["x_error"] >= 1e-8)
    )
    return error_chart(
        table,
        "x_error",
        "scenarios N",
        y,
        f"{title} of the solution{exact}",
        slopes=False,
        biased=result.biased,
    )


def _spending_axis(runs: Runs) -> dict[str, Any]:
    spent = np.concatenate([run.history["evaluations"] for run in runs.values()])
    span = padded([spent.min() / 1.2, spent.max() * 1.2], log=True)
    return {"x": "scenarios spent", "logx": True, "xticks": size_ticks(spent), "xlim": span}


def sequential_value_chart(runs: Runs, truth: float | None) -> Chart:
    layers, heights, axis = [], [np.nan if truth is None else truth], _spending_axis(runs)
    for name, run in runs.items():
        history = run.history.replace([np.inf, -np.inf], np.nan)
        heights += list(history["objective"])
        if "lower_bound" in history:
            # An early bracket can be so wide that it would flatten the rest.
            heights += list(history.iloc[-1][["lower_bound", "upper_bound"]])
            layers.append(
                strokes(
                    history["evaluations"],
                    history["lower_bound"],
                    history["evaluations"],
                    history["upper_bound"],
                    colour(name),
                )
            )
        layers += series(name, history["evaluations"], history["objective"])
    if truth is not None:
        layers.append(guide(axis["xlim"], [truth] * 2, "true optimum"))
    limits = padded(heights, 0.15)
    return Chart(layers, y=objective("expected"), title="Value by iteration", ylim=limits, **axis)


def sequential_gap_chart(runs: Runs, tolerance: float) -> Chart:
    layers, heights, axis = [], [100 * tolerance], _spending_axis(runs)
    for name, run in runs.items():
        with np.errstate(all="ignore"):
            share = (
                100
                * np.asarray(run.history["gap_bound"])
                / np.abs(np.asarray(run.history["objective"]))
            )
        # A bound of no width is the single-replication rule's known flaw; the floor keeps it in
        # view.
        share = np.where(np.isfinite(share), np.maximum(share, 1e-3), np.nan)
        layers += series(name, run.history["evaluations"], share)
        heights += list(share)
    layers.append(guide(axis["xlim"], [100 * tolerance] * 2, "tolerance"))
    return Chart(
        layers,
        y="gap bound, % of the value",
        title="95% bound on the optimality gap",
        logy=True,
        ylim=padded(heights, 0.1, log=True),
        **axis,
    )


def box_chart(result: Factorisations, factor: str) -> Chart:
    sizes, errors = (
        sorted(set(result.errors["n"])),
        result.errors.assign(error=np.log10(np.maximum(result.errors["error"], 1e-12))),
    )
    layers = []
    for offset, name in zip((-0.27, 0, 0.27), SAMPLERS, strict=True):
        own = errors[(errors["factor"] == factor) & (errors["sampler"] == name)]
        found = [
            (at + offset, *np.quantile(values, [0, 0.25, 0.5, 0.75, 1]))
            for at, n in enumerate(sizes)
            if len(values := own[own["n"] == n]["error"])
        ]
        x, low, first, median, third, high = np.reshape(found, (-1, 6)).T
        rates = [
            rate_text(row["rate"], row["rate_margin"])
            for row in result.rates.to_dict("records")
            if (row["factor"], row["sampler"]) == (factor, name) and not np.isnan(row["rate"])
        ]
        layers += [
            boxes(
                x - 0.1,
                first,
                x + 0.1,
                third,
                colour(name),
                " ".join([label(name), *rates]),
                alpha=0.6,
            ),
            strokes(
                np.append(x, x - 0.12),
                np.append(low, median),
                np.append(x, x + 0.12),
                np.append(high, median),
                colour(name),
                line_width=2.5,
            ),
        ]
    title = {"pca": "Principal components", "cholesky": "Cholesky"}[factor] + " (fitted rate)"
    ticks = [(at, f"{n:,}") for at, n in enumerate(sizes)]
    return Chart(
        layers,
        "scenarios N",
        "log₁₀ relative RMS error",
        title,
        xticks=ticks,
        xlim=(-0.5, len(sizes) - 0.5),
        ylim=padded(errors["error"]),
    )


def cost_chart(result: Frontier) -> Chart:
    order = np.argsort(result.costs[0])
    low, high = np.interp(
        [0.01, 0.998],
        np.cumsum(result.weights[order]) / result.weights.sum(),
        result.costs[0][order],
    )
    span, layers = padded([min(low, np.quantile(result.costs[-1], 0.01)), high], 0.02), []
    for costs, color, name in (
        (result.costs[0], BLUE, "best mean"),
        (result.costs[-1], ORANGE, "most cautious"),
    ):
        mass, edges = np.histogram(costs, 40, span, weights=result.weights)
        layers.append(boxes(edges[:-1], 0, edges[1:], mass, color, name, alpha=0.55))
    top = max(layer.data["top"].max() for layer in layers)
    first = result.table.iloc[0]
    layers += [
        guide([first["mean"]] * 2, [0, top], "its mean"),
        line(
            [first["cvar"]] * 2,
            [0, top],
            RED,
            f"its CVaR at {100 * result.level:.4g}%",
            line_dash="dotted",
        ),
    ]
    return Chart(
        layers,
        objective(),
        "probability",
        "What the solution may bring",
        ylim=(0, 1.05 * top),
    )


def frontier_chart(result: Frontier) -> Chart:
    tail, mean = np.asarray(result.table["cvar"]), np.asarray(result.table["mean"])
    layers = [
        line(tail, mean, INK),
        dots(tail, mean, INK),
        dots(tail[:1], mean[:1], BLUE, "best mean", size=15),
        dots(tail[-1:], mean[-1:], ORANGE, "most cautious", size=15, marker="square"),
    ]
    return Chart(
        layers,
        f"CVaR: mean of the worst {100 * (1 - result.level):.3g}%",
        objective("expected"),
        "The mean-CVaR frontier",
        xlim=padded(tail, 0.1),
        ylim=padded(mean, 0.1),
    )
