"""The one state object of a dashboard, and its round trip through a URL or a saved file."""

import json
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import param

from ...core.errors import InputError, one_of, whole, within
from ...core.tables.decimals import DECIMALS
from ...models.builtin import BUILT_IN
from ...models.fitting.fits import FITS
from ...sampling.distributions.joint import FACTORS
from ...sampling.importance.bandwidths import RULES
from ...sampling.importance.chains import KINDS
from ...sampling.importance.kernels import KERNELS
from ...sampling.pointsets import halton, sobol
from ...sampling.pointsets.measures import MEASURES
from ...sampling.registry import SAMPLERS
from ...solvers.backends.base import METHODS
from ...solvers.multistage.history import STOPS
from ...studies.sensitivity.ranking import RANKINGS
from ...studies.stopping.certification import PROCEDURES
from ..plots.point_sets import GRIDS

PAGES = (
    "model",
    "points",
    "importance",
    "variance",
    "convergence",
    "cuts",
    "strata",
    "compare",
    "lessons",
)
CLASSIFIERS = ("logistic", "naive Bayes", "gradient boosting")
# The model that the visitor uploaded, or that the server was started with.
OWN = "own"
MOST_N = 2**20
MOST_STATES = 50
# A visitor's limits, which are tighter than the library's.
OPTION_CAPS = {"products": 100, "days": 49, "seasons": 24}
_MOST_TEXT = 20_000

Settings = SimpleNamespace


def _choice(label: str, options: Any, default: Any = None) -> Any:
    return param.Selector(
        label=label, objects=list(options), default=default or next(iter(options))
    )


def _count(label: str, default: int, low: int, high: int) -> Any:
    return param.Integer(default=default, bounds=(low, high), label=label)


def _number(label: str, default: float, low: float, high: float, step: float) -> Any:
    return param.Number(default=default, bounds=(low, high), step=step, label=label)


class State(param.Parameterized):
    """Each parameter's name is its key in the URL. A 0 or an empty text leaves the choice to us."""

    page = _choice("Page", PAGES, "points")
    view = param.String(default="", label="View")
    theme = _choice("Theme", ("light", "dark"))
    present = param.Boolean(default=False, label="Presenter mode")
    enlarge = _count("The enlarged plot, counted from 1", 0, 0, 100)
    lesson = param.String(default="", label="Lesson")
    slide = _count("The lesson's step", 1, 1, 5)

    model = _choice("Model", [*BUILT_IN, OWN])
    options = param.Dict(default={})
    edits = param.Dict(default={})
    correlation = param.String(default="", label="Correlation: a number or a matrix")
    factor = _choice("Factorisation", FACTORS)
    fit = _choice("Use the data as", FITS)
    states = _count("States in each stage (0: auto)", 0, 0, MOST_STATES)
    decimal = _choice("Decimal mark", ("auto", *DECIMALS))
    samplers = param.ListSelector(
        default=["mc", "lhs", "sobol"], objects=list(SAMPLERS), label="Samplers"
    )
    n = _count("Sample size n", 0, 0, MOST_N)
    seed = _count("Seed", 1, 0, 2**31 - 1)
    x = param.String(default="", label="Decision x")

    scramble = _choice("Sobol scramble", sobol.SCRAMBLES)
    halton = _choice("Halton scramble", halton.SCRAMBLES)
    tent = param.Boolean(default=False, label="Tent transform for the lattice")
    important = param.String(default="", label="Variables with Sobol points")
    midpoint = param.Boolean(default=False, label="Pad with midpoints")

    variable = _count("Variable", -1, -1, 10**6)
    across = _count("Across", 0, 0, 10**6)
    up = _count("Up", 1, 0, 10**6)
    grid = _choice("Overlay", GRIDS)
    measure = _choice("Measure", MEASURES)

    variant = _choice("Sampler", ("mcmc-is", "mcmc-is-qmc"))
    chain = _choice("Chain", KINDS)
    step = _number("Step (0: auto)", 0, 0, 10_000, 0.5)
    accepted = _count("M (0: auto)", 0, 0, 100_000)
    kernel = _choice("Kernel", KERNELS)
    bandwidth = _choice("Bandwidth", RULES)
    defensive = _number("Defensive share", 0.5, 0, 1, 0.125)

    ranking = _choice("Rank by", RANKINGS, "anova")
    threshold = _number("Threshold", 0.9, 0, 1, 0.05)
    cap = _count("At most", 10, 1, 100)
    groups = param.String(default="", label="Groups (name: a, b; name: c)")

    method = _choice("Method", METHODS)
    solver = param.String(default="HIGHS", label="cvxpy solver")
    replications = _count("Replications", 10, 3, 50)
    procedure = _choice("Procedure", (*PROCEDURES, "change", "gap"))
    tolerance = _number("Tolerance", 0.01, 0.0001, 0.5, 0.005)
    risk = _number("Weight on CVaR", 0, 0, 1, 0.25)
    level = _number("CVaR level", 0.95, 0.5, 0.999, 0.01)

    coordinate = _count("Along", -1, -1, 10**6)
    scenario = _count("Scenario (0: worst)", 0, 0, MOST_N)
    resample = param.Boolean(default=True, label="Fresh sample each cut")
    stop = _choice("Stop on", STOPS, "iterations")
    iterations = _count("Iterations", 12, 1, 100)

    strata = param.String(default="12", label="Strata or boundaries")
    search = _choice("Search", ("filtered", "naive"))
    classifier = _choice("Classifier", CLASSIFIERS)
    target = _number("Target error (0: none)", 0, 0, 1e12, 0.01)

    def snapshot(self) -> Settings:
        """A copy for a worker thread, which later changes cannot reach."""
        return Settings(**{name: getattr(self, name) for name in FIELDS})


FIELDS = tuple(name for name in State.param if name != "name")
DEFAULTS = {name: State.param[name].default for name in FIELDS}
_EDIT = "edit."


def encode(settings: Settings) -> dict[str, str]:
    """What differs from the defaults, as text."""
    changed = {name: value for name, value in vars(settings).items() if value != DEFAULTS[name]}
    query = {key: str(value) for key, value in changed.pop("options", {}).items()}
    query |= {_EDIT + name: text for name, text in changed.pop("edits", {}).items()}
    for name, value in changed.items():
        query[name] = (
            ",".join(value)
            if isinstance(value, list)
            else value
            if isinstance(value, str)
            else json.dumps(value)
        )
    return dict(sorted(query.items(), key=lambda item: item[0] not in ("page", "view", "model")))


def decode(
    query: Mapping[str, str], defaults: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], list[str]]:
    """A value for every field, and a note on each that was wrong and so kept its default."""
    values, notes = {**DEFAULTS, "options": {}, "edits": {}, **(defaults or {})}, []
    for key, text in sorted(query.items(), key=lambda item: item[0] != "model"):
        built_in = BUILT_IN.get(values["model"])
        options = built_in.options if built_in else {}
        try:
            if len(text) > _MOST_TEXT:
                raise InputError(f"The value of {key[:40]} is too long.")
            if key.startswith(_EDIT):
                values["edits"][key.removeprefix(_EDIT)] = text
            elif key in options and key not in FIELDS:
                values["options"][key] = _option(key, text, options[key])
            else:
                name = one_of(
                    "setting", key, [name for name in FIELDS if name not in ("options", "edits")]
                )
                values[name] = _field(name, text)
        except InputError as error:
            notes.append(f"{error} The default is used instead.")
    return values, notes


def _parsed(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except (ValueError, RecursionError):
        return text[:40]


def _option(key: str, text: str, allowed: tuple[str, ...] | range) -> str | int:
    if isinstance(allowed, range):
        return whole(key, _parsed(text), allowed[0], OPTION_CAPS.get(key, allowed[-1]))
    return one_of(key, text, allowed)


def _field(name: str, text: str) -> Any:
    field: Any = State.param[name]
    if isinstance(field, param.ListSelector):
        return [
            one_of("sampler", item.strip(), field.objects)
            for item in dict.fromkeys(text.split(","))
        ]
    if isinstance(field, param.Selector):
        return one_of(name, text, field.objects)
    if isinstance(field, param.Boolean):
        return one_of(name, text.lower(), ("true", "false")) == "true"
    if isinstance(field, param.Number):
        bounds: Any = field.bounds
        return (whole if isinstance(field, param.Integer) else within)(name, _parsed(text), *bounds)
    return text
