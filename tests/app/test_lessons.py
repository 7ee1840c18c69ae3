"""Lessons open from the gallery and from an address. Their claims are in test_claims.py."""

from xml.etree import ElementTree

import pytest

from scenlab import models
from scenlab.app.lessons import LESSONS, with_step
from scenlab.app.lessons.sketches import sketch, stored
from scenlab.app.plots.style import Chart, dots, line
from scenlab.app.state.choices import Belongings, chosen_model
from scenlab.app.state.settings import PAGES, encode
from scenlab.app.ui.dashboard import Dashboard, opening_state
from scenlab.app.views import VIEWS, current_view


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_has_its_steps_and_each_has_an_address(name):
    steps = LESSONS[name].steps
    assert 3 <= len(steps) <= 5
    assert [step.kind for step in steps[:2]] == ["Predict", "Look"]
    assert "Explain" in [step.kind for step in steps]
    for slide, step in enumerate(steps, 1):
        state, problems = opening_state(with_step({"lesson": name, "slide": str(slide)}))
        settings = state.snapshot()
        assert not problems
        assert (settings.page, settings.slide) == (step.query["page"], slide)
        assert vars(opening_state(with_step(encode(settings)))[0].snapshot()) == vars(settings)
        size = current_view(settings).size(chosen_model(settings, Belongings()), settings)
        assert settings.n in (0, size)
    assert len(ElementTree.fromstring(stored(name)))


def test_the_lessons_visit_every_page():
    visited = {step.query["page"] for lesson in LESSONS.values() for step in lesson.steps}
    assert visited == set(PAGES) - {"lessons"}


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: f"{view.page}-{view.name}")
def test_how_to_read_a_page_states_its_formula(view):
    assert view.guide.count("$$") >= 2


def test_an_address_with_settings_of_its_own_keeps_them():
    state = opening_state(with_step({"lesson": "clumps", "slide": "2", "n": "32"}))[0]
    assert (state.lesson, state.slide, state.n, state.grid) == ("clumps", 2, 32, "none")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"lesson": "clump"}, "clumps"),
        ({"lesson": "clumps", "slide": "5"}, "slide"),
        ({"lesson": "clumps", "slide": "two"}, "slide"),
    ],
)
def test_a_wrong_lesson_or_slide_is_named(query, words):
    state, (note,) = opening_state(with_step(query))
    assert words in note
    assert (state.slide, state.grid) == (1, "squares" if state.lesson else "none")


def test_a_lesson_keeps_its_model_on_a_server_that_has_its_own():
    dashboard = Dashboard({"lesson": "clumps"}, models.load("lands"))
    dashboard.close()
    assert dashboard.session.model.name == "newsvendor"


def test_a_sketch_places_points_as_the_axes_do():
    layers = [line([1, 10, 100], [0, float("nan"), 4], "red"), dots([10], [1], "blue")]
    chart = Chart(layers, "", "", logx=True, xlim=(1, 100), ylim=(0, 4))
    paths = [shape.get("d") for shape in ElementTree.fromstring(sketch(chart))]
    assert paths == ["M0,200M480,0", "M240,150h0"]
