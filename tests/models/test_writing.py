"""A model's stages as TeX."""

import re

import cvxpy as cp
import numpy as np
import pytest

from scenlab import models
from scenlab.models.writing import tex
from scenlab.studies.reports.model_story import story_of
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def read_aloud(stage):
    """The lines of a formula without its typography."""
    noise = (
        r"\\(begin|end)\{aligned\}|\\color\{#\w+\}|\\(text(style)?|left|right|q?quad|small)|\\[, ]"
    )
    return [
        re.sub(r"[{}&\s]", "", line)
        for line in re.sub(noise, "", stage.formula.replace("\\\\", "\n")).split("\n")
    ]


def second_stage(cost, *constraints, random=None):
    x, d = cp.Variable(name="x"), random or cp.Parameter(name="d")
    first, second = (
        cp.Problem(cp.Minimize(x)),
        cp.Problem(cp.Minimize(cost), [*constraints, x >= d]),
    )
    return story_of(models.from_cvxpy(first, second, {d: "normal(0, 1)"})).stages[1]


def test_a_linear_model_is_written_from_its_matrices():
    first, second = map(read_aloud, story_of(models.load("newsvendor")).stages)
    assert first == [r"\minorder+\mathbbEQ", r"s.t.order\ge0"]
    assert second == [
        r"Q=\min-price\cdotsold-0.1recycled",
        r"s.t.sold\ledemand(demand)",
        r"sold+recycled\leorder(stock)",
        r"sold,recycled\ge0",
    ]
    last = read_aloud(story_of(models.load("reservoir")).stages[-1])
    assert last[1] == "s.t.stored^(4)+released^(4)+spilled^(4)=inflow_4+stored^(3)(water)"


def test_a_cvxpy_model_keeps_its_own_form_and_sense():
    first, second = map(read_aloud, story_of(models.load("farmer")).stages)
    assert first[0] == r"\max-(150,230,260)^\topacres+\mathbbEQ"
    assert second[1] == r"s.t.(yield\odotacres)_:2+buy-sell_:2\ge(200,240)(feed)"


def test_signs_and_brackets_keep_their_meaning():
    y, z = cp.Variable(name="y"), cp.Variable(name="z")
    for cost, written in [
        (y - (z - 2), "y-z+2"),
        (-3 * (y - z), "-3\\cdot(y-z)"),
        (cp.square(y - 1) - -z, "(y-1)^2+z"),
        (cp.abs(y) + cp.maximum(z, -y), "|y|+max(z,-y)"),
        (cp.square(-y), "(-y)^2"),
        (y - (-2) * z, "y+2z"),
    ]:
        assert read_aloud(second_stage(cost))[0] == rf"Q=\min{written}"


def test_a_users_names_stay_text():
    name = "<b>$$\\href{a}#&%^~"
    y = cp.Variable(name=name)
    formula = second_stage(
        y, (y >= 0).set_label(name), random=cp.Parameter(name=name + "é")
    ).formula
    assert not re.search(r"[<>$%~]|\\href", formula)
    points = re.sub(
        r"\\unicode\{x(\w+)\}|\\text\{(.*?)\}", lambda m: m[2] or chr(int(m[1], 16)), tex.text(name)
    )
    assert points == name


def test_a_large_model_is_summarised():
    y = [cp.Variable(name=f"y{i}") for i in range(300)]
    cost = cp.sum(cp.hstack(y)) + sum(y) + cp.sum(np.ones((9, 300)) @ cp.hstack(y))
    stage = second_stage(cost, *(own >= 0 for own in y))
    assert len(stage.formula) < 900
    assert stage.caption == "It has 300 variables and 301 constraints, of which 4 are shown."
    assert [s.title[:13] for s in story_of(models.load("reservoir", seasons=24)).stages] == [
        "Stage 1 of 24",
        "Stage 2 of 24",
        "Stage 24 of 2",
    ]


def test_a_story_is_told_of_any_model():
    assert story_of(models.load(ROOT / "examples" / "farm.py")).text == (
        "You choose acres before you know harvest and price. Once you know, you choose sold and "
        "bought, to minimise the expected objective."
    )
    function = models.from_function(lambda z: z[:, 0], {"z": "normal(0, 1)"}, name="loss")
    assert story_of(function).text == "There is nothing to decide in loss. It is a function of z."
