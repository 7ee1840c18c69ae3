"""A model's story and stages: its own where it has them, or else generated from it."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.results import count_text
from ...models.base import Model
from ...models.layout import Layout
from ...models.stage import Stage
from ...models.story import Story, WrittenStage
from ...models.writing import tex
from ...models.writing.linear import written_stages
from ...solvers.backends import backend_for
from ...solvers.names import layout_of


@lru_cache(maxsize=8)
def story_of(model: Model) -> Story:
    story = model.story
    return replace(story, text=story.text or _told(model), stages=story.stages or _written(model))


def _later_layouts(model: Model) -> list[Layout]:
    """The variables of each stage after the first. A simulated model has none."""
    stages = backend_for(model).stages
    count = len(getattr(model, "layouts", ()) or stages)
    return [layout_of(model, t, stages[t].columns if stages[t:] else ()) for t in range(1, count)]


def _few(names: list[str], count: int, kind: str) -> str:
    """Names where they are few, and otherwise their number."""
    if len(names) > 4:
        return f"{count:,} {kind}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]])) if names else "nothing"


def _told(model: Model) -> str:
    backend, size, layouts = backend_for(model), model.distribution.size, _later_layouts(model)
    first = _few(tex.families(model.decision_names), len(model.decision_names), "variables")
    random = _few(tex.families(model.names), len(model.names), "random variables")
    random += f" ({count_text(size)} scenarios)" if size and size > 1 else ""
    later = _few(
        tex.families(name for layout in layouts for name in layout.variables),
        sum(columns.size for layout in layouts for columns in layout.variables.values()),
        "more variables",
    )
    goal = f"to {'maximise' if model.maximise else 'minimise'} the expected objective"
    if backend.stage_count == 1:
        return f"There is nothing to decide in {model.name}. It is a function of {random}."
    if not model.names:
        return f"Nothing in {model.name} is random. You choose {first}, and then {later}."
    if not model.decision_names:
        return f"You learn {random} stage by stage. At each you choose {later}, {goal}."
    then = (
        f"A simulation then gives the outcome, and the aim is {goal}."
        if not layouts
        else f"You then learn them stage by stage and choose {later}, {goal}."
        if backend.multistage
        else f"Once you know, you choose {later}, {goal}."
    )
    return f"You choose {first} before you know {random}. {then}"


def _written(model: Any) -> tuple[WrittenStage, ...]:
    backend = backend_for(model)
    if backend.linear:
        return written_stages(backend.stages, model.names, model.revealed, model.sign)
    few = [tex.symbol(name) for name in tex.families(model.names)]
    arguments = [
        tex.random(name) for name in (few if len(few) < 6 else [few[0], r"\ldots", few[-1]])
    ]
    formula = f"Q = f({', '.join(['x'] * bool(model.decision_names) + arguments)})"
    simulated = WrittenStage("The outcome", formula, "f is the model's own Python function.")
    if not model.decision_names:
        return (simulated,)
    return written_stages([*backend.stages, Stage.of([], 0)], (), np.empty(0), model.sign)[
        0
    ], simulated
