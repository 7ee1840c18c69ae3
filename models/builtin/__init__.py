"""The table of built-in models. A line here puts one in the dashboard, the commands and the tests."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...core.errors import InputError, one_of, whole
from ...sampling.distributions.joint import FACTORS
from ..base import Model
from . import (
    apl1p,
    college_fund,
    farmer,
    gbd,
    hydro,
    insurer,
    kink,
    lands,
    newsvendor,
    outages,
    portfolio,
    production,
    reservoir,
)
from .formulas import FORMULAS
from .stories import STORIES


@dataclass(frozen=True)
class BuiltIn:
    """How to build a model. An option is a tuple of choices or a range of whole numbers."""

    build: Callable[..., Model]
    options: Mapping[str, tuple[str, ...] | range] = field(default_factory=dict)
    #: The weight on CVaR that the dashboard opens it with.
    risk: float = 0.0

    @property
    def summary(self) -> str:
        return (self.build.__doc__ or "").partition("\n")[0]

    @property
    def defaults(self) -> dict[str, Any]:
        return dict(self.build.__kwdefaults__ or {})

    def load(self, name: str, given: Mapping[str, Any]) -> Model:
        if given and not self.options:
            raise InputError(f"{name} takes no options, but was given {', '.join(given)}.")
        checked = {}
        for option, value in given.items():
            allowed = self.options[one_of(f"{name} option", option, self.options)]
            checked[option] = (
                whole(option, value, allowed[0], allowed[-1])
                if isinstance(allowed, range)
                else one_of(option, value, allowed)
            )
        model = self.build(**checked)
        story = STORIES.get(name, model.story)
        return replace(model, story=replace(story, stages=FORMULAS.get(name, model.story.stages)))


BUILT_IN = {
    "newsvendor": BuiltIn(
        newsvendor.build,
        {
            "distribution": tuple(newsvendor.SHAPES),
            "products": range(1, 501),
            "days": range(1, 201),
        },
    ),
    "lands": BuiltIn(lands.build, {"costs": ("original", "shuffled")}),
    "gbd": BuiltIn(gbd.build),
    "apl1p": BuiltIn(apl1p.build),
    "production": BuiltIn(production.build, {"factor": FACTORS}),
    "kink": BuiltIn(kink.build),
    "reservoir": BuiltIn(reservoir.build, {"seasons": range(2, 53)}),
    "insurer": BuiltIn(insurer.build),
    "farmer": BuiltIn(farmer.build),
    "college-fund": BuiltIn(college_fund.build),
    "hydro": BuiltIn(hydro.build),
    "portfolio": BuiltIn(
        portfolio.build, {"assets": range(2, 101), "returns": portfolio.RETURNS}, risk=1.0
    ),
    "outages": BuiltIn(outages.build),
}
