"""Plots: plain functions from a result to a chart, for the dashboard and notebooks."""

from typing import Any

from ...core.errors import InputError
from ...core.results import Result
from ...sampling.variance.shares import Anova
from ...solvers.multistage.history import Training
from ...studies import (
    Comparison,
    Convergence,
    Factorisations,
    Frontier,
    Gaps,
    PaddingRegression,
    Reproduction,
)
from . import comparison, cuts, gaps, optimal_value, variance
from .style import Chart

__all__ = ["plot"]


def charts(result: Result) -> list[Chart]:
    match result:
        case Convergence():
            errors = optimal_value.value_error_chart(result)
            values = [optimal_value.value_chart(result), *([errors] if errors else [])]
            return values + (charts(result.gaps) if result.gaps else [])
        case Gaps():
            one_size = len(set(result.table["n"])) == 1
            chart = (gaps.gap_ranking_chart if one_size else gaps.gap_curves_chart)(result)
            return [chart] if chart else []
        case Anova():
            return [variance.shares_chart(result), variance.main_effect_chart(result)]
        case Comparison():
            errors = [comparison.ranking_chart(result), comparison.curves_chart(result)]
            return errors + (charts(result.gaps) if result.gaps else [])
        case Frontier():
            return [optimal_value.cost_chart(result), optimal_value.frontier_chart(result)]
        case Factorisations():
            return [optimal_value.box_chart(result, factor) for factor in ("pca", "cholesky")]
        case PaddingRegression():
            return [variance.regression_chart(result)]
        case Training():
            return [cuts.bounds_chart({"": result})]
        case Reproduction():
            return [comparison.figure_chart(figure) for figure in result.figures]
    raise InputError(f"There is no plot of a {type(result).__name__}: use its to_frame().")


def plot(result: Result) -> Any:
    """Plot a result.

    Parameters
    ----------
    result : Result
        The result of a study, or of `solvers.sddp`.

    Returns
    -------
    holoviews.Layout
        It can be restyled and combined with other plots.

    Examples
    --------
    >>> from scenlab.app.notebook import plot, setup
    >>> setup()
    >>> len(plot(studies.anova(models.load("apl1p"))))
    2
    """
    import holoviews as hv

    from .overlays import overlay

    return (
        hv.Layout(list(map(overlay, charts(result))))
        .cols(2)
        .opts(shared_axes=False, backend="bokeh")
    )
