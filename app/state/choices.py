"""From the dashboard's settings to a model, a decision and samplers, and to the Python for them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ...core.arrays import Array
from ...core.errors import InputError, warn
from ...core.tables.observations import Observations
from ...core.tables.offers import Offers
from ...models.base import Model
from ...models.builtin import BUILT_IN
from ...models.loading import edited
from ...sampling import registry
from ...sampling.base import Sampler
from .parsing import numbers
from .settings import OWN, Settings

MODEL_FIELDS = ("model", "options", "edits", "correlation", "factor", "fit", "states")
SAMPLER_FIELDS = ("samplers", "scramble", "halton", "tent", "important", "midpoint")
_SCRAMBLES = {"sobol": "scramble", "halton": "halton", "hammersley": "halton"}
CHAIN_FIELDS = ("chain", "step", "accepted", "kernel", "bandwidth", "defensive")


@dataclass(frozen=True, eq=False)
class Belongings:
    """What one visitor brought. It never enters a URL or the shared cache."""

    model: Model | None = None
    model_files: dict[str, bytes] = field(default_factory=dict)
    data: Observations | None = None
    data_file: tuple[str, bytes] | None = None
    #: What the visitor chose of the file's columns, and what there is to choose from.
    data_columns: Mapping[str, str | None] = field(default_factory=dict)
    data_offers: Offers = field(default_factory=Offers)
    _fitted: dict[Any, Model] = field(default_factory=dict, init=False)

    def without_data(self) -> "Belongings":
        return Belongings(self.model, self.model_files)

    def fitted(self, model: Model, fit: str, states: int) -> Model:
        """The last fit is kept: it is made off the event loop, and then asked for on it."""
        key = model, fit, (states or None) if fit == "markov" else None
        if key not in self._fitted:
            self._fitted.clear()
            self._fitted[key] = edited(model, data=self.data, fit=fit, states=key[2])
        return self._fitted[key]

    def is_private(self, settings: Settings) -> bool:
        return self.data is not None or (settings.model == OWN and bool(self.model_files))


def chosen_model(settings: Settings, own: Belongings) -> Model:
    """Only a built-in's name is ever looked up here, so no setting can name a file."""
    changes = (tuple(settings.edits.items()), settings.correlation, settings.factor)
    if settings.model != OWN:
        original = _built_in(settings.model, tuple(sorted(settings.options.items())))
    elif own.model is None:
        raise InputError(
            "This address refers to an uploaded model, which it does not carry: upload it again."
        )
    else:
        original = own.model
    if own.is_private(settings):
        return _changed(own.fitted(original, settings.fit, settings.states), *changes)
    return _shared(original, *changes)


@lru_cache(maxsize=32)
def _built_in(name: str, options: tuple[tuple[str, Any], ...]) -> Model:
    return BUILT_IN[name].load(name, dict(options))


def _changed(
    model: Model, edits: tuple[tuple[str, str], ...], correlation: str, factor: str
) -> Model:
    model = edited(model, replace=dict(edits), correlation=_correlation(correlation))
    return (
        edited(model, factor=factor)
        if factor != "pca" and model.distribution.has_factors
        else model
    )


_shared = lru_cache(maxsize=32)(_changed)


def _correlation(text: str) -> Any:
    try:
        return json.loads(text) if text.strip() else None
    except (ValueError, RecursionError):
        raise InputError(
            "Write the correlation as one number, or as [[1, 0.5], [0.5, 1]]."
        ) from None


def chosen_x(settings: Settings, model: Model) -> Array | None:
    return model.checked_decision(numbers("x", settings.x)) if settings.x.strip() else None


def chosen_risk(settings: Settings) -> dict[str, float]:
    """As keywords. Without a weight on CVaR, its level changes nothing."""
    return {"risk": settings.risk, "level": settings.level} if settings.risk else {}


def sampler_options(name: str, settings: Settings) -> dict[str, Any]:
    """The sidebar's options for this sampler, where they differ from its defaults."""
    important = [item.strip() for item in settings.important.split(",") if item.strip()]
    padding = {"important": important or None, "midpoint": settings.midpoint}
    options = {
        "sobol": {"scramble": settings.scramble},
        "halton": {"scramble": settings.halton},
        "hammersley": {"scramble": settings.halton},
        "lattice": {"tent": settings.tent},
        "padded-mc": padding,
        "padded-lhs": padding,
    }.get(name, {})
    return without_defaults(name, options)


def without_defaults(name: str, options: dict[str, Any]) -> dict[str, Any]:
    plain = registry.sampler(name)
    return {key: value for key, value in options.items() if getattr(plain, key) != value}


def chosen_samplers(settings: Settings) -> list[Sampler]:
    if not settings.samplers:
        raise InputError("Choose at least one sampler.")
    return [registry.sampler(name, **sampler_options(name, settings)) for name in settings.samplers]


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """A line of Python. Arguments are code, and keywords are values."""
    named = [f"{key}={value!r}" for key, value in keywords.items()]
    return f"{function}({', '.join([*arguments, *named])})"


def printed(function: str, *arguments: str, **keywords: Any) -> list[str]:
    """The line that prints a study of `model`."""
    return [f"print({call(function, 'model', *arguments, **keywords)})"]


def model_code(settings: Settings, own: Belongings) -> str:
    keywords = dict(settings.options)
    if own.data_file:
        keywords |= {"data": own.data_file[0], "fit": settings.fit}
        keywords |= {"columns": dict(own.data_columns)} if own.data_columns else {}
        keywords |= (
            {"states": settings.states} if settings.states and settings.fit == "markov" else {}
        )
        keywords |= {"decimal": settings.decimal} if settings.decimal != "auto" else {}
    changes = {"replace": settings.edits, "correlation": _correlation(settings.correlation)}
    keywords |= {key: value for key, value in changes.items() if value}
    if settings.factor != "pca":
        keywords["factor"] = settings.factor
    source = settings.model if settings.model != OWN else next(iter(own.model_files), "my_model.py")
    loading = call("models.load", repr(source), **keywords)
    return f"from scenlab import models, sampling, solvers, studies\n\nmodel = {loading}"


def samplers_code(settings: Settings) -> str:
    options = {name: sampler_options(name, settings) for name in settings.samplers}
    items = (
        call("sampling.sampler", repr(name), **own) if own else repr(name)
        for name, own in options.items()
    )
    return f"samplers = [{', '.join(items)}]"


def sampler_settings(names: list[str], given: dict[str, str]) -> dict[str, str]:
    """The settings that carry the `given` options of these samplers. Any other gets a warning."""
    found, lost = {}, []
    for name in names:
        for option in set(registry.option_names(name)) & set(given):
            setting = _SCRAMBLES.get(name) if option == "scramble" else option
            if setting in SAMPLER_FIELDS:
                found[setting] = given[option]
            else:
                lost.append(f"The dashboard does not start with the option {option} of {name}.")
    warn(lost)
    return found
