"""`help(f)` is enough to use f, and its example runs."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

from scenlab import models, sampling, solvers, studies
from scenlab.app import notebook

PUBLIC = {
    f"{package.__name__.split('.')[-1]}.{name}": getattr(package, name)
    for package in (sampling, models, solvers, studies, notebook)
    for name in package.__all__
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
RECORDS = [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)]
PUBLIC |= {
    "solvers.Policy.step": solvers.Policy.step,
    "solvers.Policy.save": solvers.Policy.save,
    "solvers.Simulation.dual": solvers.Simulation.dual,
}
EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def entries(thing, heading):
    section = inspect.getdoc(thing).split(f"{heading}\n{'-' * len(heading)}\n")[1].split("\n\n")[0]
    heads = re.findall(r"^\**(\w[^:\n]*)", section, re.M)
    return [name.strip() for head in heads for name in head.split(",")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result_and_has_an_example(name):
    arguments = list(inspect.signature(PUBLIC[name]).parameters)
    assert entries(PUBLIC[name], "Parameters") == (arguments or ["None"])
    assert entries(PUBLIC[name], "Returns")
    assert name in EXAMPLES


@pytest.mark.parametrize("name", RECORDS)
def test_a_result_lists_its_attributes(name):
    fields = {f.name for f in dataclasses.fields(PUBLIC[name]) if not f.name.startswith("_")}
    assert fields <= set(entries(PUBLIC[name], "Attributes"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {
        "np": np,
        "models": models,
        "sampling": sampling,
        "solvers": solvers,
        "studies": studies,
    }
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted and not failed
