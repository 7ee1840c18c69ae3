"""A short visit to the whole dashboard. CI runs it on the newest Python, Panel and Bokeh too."""

import pytest
from playwright.sync_api import expect

from driving import PLOTS, final_answer
from scenlab.app.state.settings import PAGES

DRAWN = f"() => {PLOTS}.length && {PLOTS}.every((view) => view.has_finished())"
# Which of Bokeh's style properties are read while the plots are painted again.
READ_WHILE_PAINTING = f"""async () => {{
    const names = new Set(), read = CSSStyleDeclaration.prototype.getPropertyValue;
    CSSStyleDeclaration.prototype.getPropertyValue = function (name) {{
        names.add(name);
        return read.call(this, name);
    }};
    for (const view of {PLOTS}) view.request_repaint();
    await Promise.all({PLOTS}.map((view) => view.ready));
    return [...names].filter((name) => name.startsWith("--bk-"));
}}"""


@pytest.mark.parametrize("name", [name for name in PAGES if name != "lessons"])
def test_a_page_opens_from_its_address_with_an_answer_and_plots(visit, name):
    page = visit(f"page={name}&replications=3")
    final_answer(page)
    expect(page.get_by_role("alert")).to_have_count(0)
    page.wait_for_function(DRAWN)
    # Placing the sidebar's slider must not count as a choice of x.
    assert "x=" not in page.url


def test_the_lessons_open_and_their_formulas_are_typeset(visit):
    """This fails if Bokeh moves its MathJax, which formulas.js takes from an inner module."""
    expect(visit("page=lessons").locator(".sketch svg").first).to_be_visible()
    expect(visit("lesson=clumps&slide=4").locator(".lesson mjx-container")).to_be_visible()


def test_the_player_goes_on_until_it_is_paused(visit):
    page = visit("n=256")
    final_answer(page)
    page.get_by_role("button", name="Play").click()
    handle = page.get_by_role("slider").last.element_handle()
    page.wait_for_function(
        "(handle) => handle.ariaValueNow > 3 && handle.ariaValueNow < 256", arg=handle
    )
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Play")).to_be_visible()


def test_painting_reads_only_the_size_of_type_from_the_style_sheets(visit):
    """This fails if Bokeh drops `_get_css_value`, which painting.js replaces."""
    page = visit()
    final_answer(page)
    page.wait_for_function(DRAWN)
    names = page.evaluate(READ_WHILE_PAINTING)
    assert names and all(name.endswith("text-font-size") for name in names), names
