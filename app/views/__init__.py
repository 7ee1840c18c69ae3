"""The table of pages, each with its question and its views."""

from ...models.base import Model
from ..state.choices import Belongings, model_code, samplers_code
from ..state.settings import Settings
from . import (
    comparison,
    cuts,
    importance,
    methods,
    model,
    optimal_value,
    point_sets,
    strata,
    variance,
)
from .base import View

QUESTIONS = {
    "model": "What is being decided, and what happens then?",
    "points": "Where do the samples fall, and how evenly?",
    "importance": "Where does the cost come from, and how can a sampler use that?",
    "variance": "Which random variables matter?",
    "convergence": "How fast does the optimal value settle?",
    "cuts": "What does sampling error do to a decomposition?",
    "strata": "How do I estimate a mean that a rare tail drives?",
    "compare": "Which sampler should I use on this model?",
    "lessons": "What should I look at first?",
}

VIEWS: tuple[View, ...] = (
    point_sets.Scatter(),
    point_sets.Projections(),
    point_sets.Discrepancy(),
    point_sets.Paths(),
    methods.Clusters(),
    model.Problem(),
    model.SampleAverages(),
    model.OneScenario(),
    model.Distribution(),
    importance.Importance(),
    methods.Tilting(),
    methods.Controls(),
    methods.Choosing(),
    variance.Shares(),
    variance.Regression(),
    optimal_value.OptimalValue(),
    optimal_value.TrueGap(),
    optimal_value.Sequential(),
    optimal_value.Factors(),
    optimal_value.Risk(),
    cuts.Cuts(),
    strata.Strata(),
    comparison.Compare(),
    comparison.Decisions(),
)


def views_of(page: str) -> list[View]:
    return [view for view in VIEWS if view.page == page]


def current_view(settings: Settings) -> View:
    """The chosen view, or its page's first. The lessons page has none, and borrows the very first."""
    own = views_of(settings.page) or list(VIEWS)
    return next((view for view in own if view.name == settings.view), own[0])


def python_for(view: View, model: Model, settings: Settings, own: Belongings) -> str:
    lines = [model_code(settings, own), *[samplers_code(settings)] * view.uses_samplers]
    return "\n".join([*lines, *view.code(model, settings, view.size(model, settings))])
