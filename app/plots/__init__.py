"""Plots: plain functions from a result to a chart, for the dashboard and notebooks."""

from typing import Any

from ...sampling.errors import InputError
from ...sampling.results import Result
from ...sampling.variance.shares import Anova
from ...solvers.nested import Training
from ...studies import (
    Comparison,
    Convergence,
    Factorisations,
    Frontier,
    PaddingRegression,
    Reproduction,
)
from . import compare, convergence, cuts, variance
from .style import Chart

__all__ = ["plot"]


def charts(result: Result) -> list[Chart]:
    match result:
        case Convergence():
            return [convergence.value_chart(result), convergence.value_error_chart(result)]
        case Anova():
            return [variance.shares_chart(result), variance.main_effect_chart(result)]
        case Comparison():
            return [compare.ranking_chart(result), compare.curves_chart(result)]
        case Frontier():
            return [convergence.cost_chart(result), convergence.frontier_chart(result)]
        case Factorisations():
            return [convergence.box_chart(result, factor) for factor in ("pca", "cholesky")]
        case PaddingRegression():
            return [variance.regression_chart(result)]
        case Training():
            return [cuts.bounds_chart({"": result})]
        case Reproduction():
            return [compare.figure_chart(figure) for figure in result.figures]
    raise InputError(f"There is no plot of a {type(result).__name__}: use its to_frame().")


def plot(result: Result) -> Any:
    """The result of a study, or of `solvers.sddp`, as a HoloViews layout."""
    import holoviews as hv

    from .overlays import overlay

    return (
        hv.Layout(list(map(overlay, charts(result))))
        .cols(2)
        .opts(shared_axes=False, backend="bokeh")
    )
