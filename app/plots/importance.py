"""Chains, kernel densities and weighted samples, all on the normal coordinates."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from ...core.arrays import Array
from ...core.words import in_words
from ...studies.reports.importance import ImportanceReport, RacedReport
from .errors import error_chart
from .style import (
    BLUE,
    GREEN,
    INK,
    PALETTE,
    RED,
    Chart,
    Layer,
    colour,
    dots,
    guide,
    line,
    padded,
    strokes,
)

# Each contour encloses this share of its density, so two densities compare whatever their scale.
_MASSES = (0.25, 0.5, 0.75, 0.95)
_MOST_DOTS = 1200
_MOST_TRACES = 4


def normal_score(name: str) -> str:
    return f"{in_words(name)}, normal score"


def _contours(
    report: ImportanceReport, density: Array, color: str, label: str, **style: Any
) -> Layer:
    total = density.sum() or 1.0
    if density.ndim == 1:
        return line(
            report.grid[0], density / total / np.diff(report.grid[0])[0], color, label, **style
        )
    heights = np.sort(density.ravel())[::-1]
    levels = heights[
        np.minimum(np.searchsorted(np.cumsum(heights), total * np.array(_MASSES)), len(heights) - 1)
    ]
    across, up = report.grid
    tracer = contour_generator(across, up, density.T, line_type="Separate")
    gap = np.full((1, 2), np.nan)
    pieces = [
        np.vstack([np.asarray(path), gap])
        for level in np.unique(levels)
        for path in tracer.lines(level)
    ]
    x, y = np.vstack([gap, *pieces]).T
    return line(x, y, color, label, **{"line_width": 1.8} | style)


def _plane(report: ImportanceReport, layers: list[Layer], title: str) -> Chart:
    names = [normal_score(report.inputs[axis]) for axis in report.pair]
    limits: dict[str, Any] = {
        key: (axis[0], axis[-1]) for key, axis in zip(("xlim", "ylim"), report.grid, strict=False)
    }
    projected = " (projection)" if len(report.inputs) > 2 else ""
    return Chart(
        layers,
        names[0],
        names[1] if len(names) > 1 else "density",
        title + projected,
        grid=False,
        legend_columns=3,
        **limits,
    )


def _placed(report: ImportanceReport, z: Array) -> tuple[Array, Array]:
    """Points in the pair's plane. A lone variable gets a low band, spread out so that they show."""
    flat = z.reshape(-1, z.shape[-1])
    return flat[:, 0], flat[:, 1] if flat.shape[1] > 1 else 0.1 * (np.arange(len(flat)) * 0.618 % 1)


def chain_chart(report: ImportanceReport, step: int | None = None) -> Chart:
    """All chains at the end, or the first chain up to `step`, with its latest proposal."""
    chains, axes = report.run.chains, list(report.pair)
    own = slice(None) if step is None else slice(0, 1)
    steps = len(chains.proposals) if step is None else min(step, len(chains.proposals))
    proposals, accepted = (
        chains.proposals[:steps, own][..., axes],
        chains.accepted[:steps, own].ravel(),
    )
    x, y = _placed(report, proposals)
    thinned = np.arange(len(x)) % -(-max(len(x), 1) // _MOST_DOTS) == 0
    path = _placed(report, chains.states[: 0 if step is None else steps + 1, 0][:, axes])
    size = 4 if step is None else 8
    latest = (path[0][-2:-1], path[1][-2:-1], x[-1:], y[-1:]) if step else ([], [], [], [])
    layers = [
        dots(
            x[~accepted & thinned],
            y[~accepted & thinned],
            RED,
            "rejected",
            marker="x",
            size=size + 1,
            alpha=0.5 if step is None else 0.9,
        ),
        dots(
            x[accepted & thinned], y[accepted & thinned], BLUE, "accepted", size=size, line_alpha=0
        ),
        _contours(report, report.target, INK, "target"),
        line(*path, BLUE, line_width=1),
        strokes(*latest, GREEN if step and accepted[-1] else RED, line_width=3),
    ]
    verdict = "" if not step else "accepted" if accepted[-1] else "rejected"
    return _plane(
        report,
        layers,
        "The chains' proposals" if step is None else f"One chain, step {steps}: {verdict}",
    )


def kde_chart(report: ImportanceReport) -> Chart:
    layers = [
        _contours(report, report.target, INK, "zero-variance", line_dash="dashed"),
        _contours(report, report.fitted, colour(report.estimate.sampler), "KDE", line_width=2.5),
    ]
    return _plane(report, layers, "KDE and its target")


def sample_chart(report: ImportanceReport) -> Chart:
    run = report.run
    # A random subset: a stride could fall in step with Sobol's own pattern.
    some = np.random.default_rng(0).permutation(len(run.z))[: _MOST_DOTS // 2]
    sizes = np.clip(4.5 * np.sqrt(run.ratios[some]), 2.8, 12)
    look = {"alpha": 0.7, "line_color": None}
    layers = [
        dots(*_placed(report, report.plain[some]), colour("mc"), "Monte Carlo", size=4.5, **look),
        dots(
            *_placed(report, run.z[some][:, list(report.pair)]),
            BLUE,
            "sized by weight",
            size=sizes,
            **look,
        ),
        _contours(report, report.target, INK, ""),
    ]
    return _plane(report, layers, "The final sample")


def trace_chart(report: ImportanceReport) -> Chart:
    chains, axis = report.run.chains, report.pair[0]
    traces = chains.states[:2000, :_MOST_TRACES, axis]
    layers = [
        line(np.arange(len(trace)), trace, PALETTE[index], line_width=1.2)
        for index, trace in enumerate(traces.T)
    ]
    layers.append(guide([chains.burn_in] * 2, padded(traces, 0), "end of burn-in"))
    return Chart(
        layers, "step", normal_score(report.inputs[axis]), f"Traces of {traces.shape[1]} chains"
    )


def autocorrelation_chart(report: ImportanceReport) -> Chart:
    lags = report.autocorrelation[:60]
    layers = [
        line(np.arange(len(lags)), values, PALETTE[at], in_words(report.inputs[axis]))
        for at, (axis, values) in enumerate(zip(report.pair, lags.T, strict=True))
    ]
    return Chart(
        layers,
        "lag in steps",
        "autocorrelation",
        "How fast the chains forget",
        ylim=(-0.2, 1.05),
        legend_columns=1,
    )


def race_chart(report: RacedReport) -> Chart | None:
    if report.comparison is None or report.comparison.curves.empty:
        return Chart(
            [guide([1, 2], [np.nan, np.nan])],
            "evaluations",
            "error",
            "The race is starting",
            xlim=(0, 1),
            ylim=(0, 1),
        )
    if np.all(report.comparison.curves["error"] == 0):
        return None
    return error_chart(
        report.comparison.curves,
        "error",
        "evaluations",
        "RMS error",
        "Against the other samplers",
        slopes=False,
    )
