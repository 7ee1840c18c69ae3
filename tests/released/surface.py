"""What a user's program can rely on, as a set of lines. `python surface.py` prints them.

A release appends its new lines to `surface.txt`. No line is ever taken out.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import warnings

from scenlab import models, sampling, solvers, studies
from scenlab.app import cli, notebook
from scenlab.app.state.settings import FIELDS, State
from scenlab.app.views import VIEWS
from scenlab.sampling.base import PointSet, Sampler

CONSTRUCTED = (sampling.Distribution, sampling.KDE, solvers.Policy, studies.Progress)
JSON_COMMANDS = (
    "models",
    "points lands -n 2",
    "points -d 2 -n 2",
    "solve apl1p",
    "solve apl1p --method sddp",
    "estimate lands -n 64",
    "anova apl1p",
    "anova lands --rank pca -n 64",
    "anova kink --regression -n 16",
    "certify lands --gap 0.05",
    "compare lands -n 64 --sampler mc,sobol --replications 3",
    "reproduce talk --quick",
)


def arguments(name, function):
    yield name
    parameters = inspect.signature(function).parameters.values()
    required = []
    for place, p in enumerate(p for p in parameters if p.name != "self"):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            yield f"{name} takes any {p.kind.description}"
            continue
        yield f"{name} takes {p.name}" + (f" at {place}" if p.kind != p.KEYWORD_ONLY else "")
        if p.default is p.empty:
            required.append(p.name)
        else:
            yield f"{name} defaults {p.name} to {p.default!r}"
    yield f"{name} needs only ({', '.join(required)})"


def attributes(name, thing):
    kind = thing if isinstance(thing, type) else type(thing)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for attribute in {*dir(thing), *fields}:
        if attribute.startswith("_"):
            continue
        yield f"{name}.{attribute}"
        if inspect.isfunction(method := getattr(kind, attribute, None)) or inspect.ismethod(method):
            yield from arguments(f"{name}.{attribute}", method)


def python_names():
    for package in (sampling, models, solvers, studies, notebook):
        for public in package.__all__:
            name, thing = f"{package.__name__}.{public}", getattr(package, public)
            yield name
            if inspect.isfunction(thing) or thing in CONSTRUCTED:
                yield from arguments(name, thing)
            if isinstance(thing, type) and not issubclass(thing, Exception):
                yield from attributes(name, thing)
    for kind in (PointSet, Sampler):
        yield from attributes(f"scenlab.sampling.base.{kind.__name__}", kind)
    yield from attributes("a linear model", models.load("lands"))
    yield from attributes("a decision rule", models.load("insurer"))
    yield from attributes("a distribution", models.load("lands").distribution)
    for name, kind in sampling.SAMPLERS.items():
        yield from arguments(f"sampler {name}", kind)
    for name, built_in in models.BUILT_IN.items():
        model = models.load(name)
        yield f"model {name} has {model.decision_names[:6]} and {model.names[:6]}"
        for option, allowed in built_in.options.items():
            values = (allowed[0], allowed[-1]) if isinstance(allowed, range) else allowed
            yield from (f"model {name} takes {option}={value}" for value in values)


def flags():
    for name, command in cli.scenlab.commands.items():
        for parameter in command.params:
            yield from (f"scenlab {name} {f}" for f in (*parameter.opts, *parameter.secondary_opts))


def keys(document, path=""):
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from keys(value, f"{path}.{key}")
    elif isinstance(document, list):
        for item in document:
            yield from keys(item, f"{path}[]")


def json_keys():
    for command in JSON_COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            cli.main([*command.split(), "--json"])
        yield from (
            f"scenlab {command} --json {key}" for key in keys(json.loads(printed.getvalue()))
        )


def address_keys():

    for name in FIELDS:
        yield f"address {name}"
        yield from (f"address {name}={v}" for v in getattr(State.param[name], "objects", ()))
    yield from (f"address page={view.page}&view={view.name}" for view in VIEWS)


def surface():
    return {*python_names(), *flags(), *json_keys(), *address_keys()}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
