"""The Model page, the back of the room, and a model file that changes while it is served."""

import re

import pytest
from playwright.sync_api import expect

from driving import PLOTS, final_answer, server
from scenlab import models
from scenlab.app.views import VIEWS
from scenlab.studies.reports.model_story import story_of
from support import ROOT

FRAMES = f"() => {PLOTS}.map((view) => [view.frame.bbox.width, view.frame.bbox.height])"
# The formulas that MathJax cannot read, or in which it marks an unknown command red.
FAULTY = """(formulas) => formulas.filter((tex) => Bokeh.require("models/text/providers")
    .default_provider.MathJax.tex2svg(tex).querySelector("[data-mjx-error], [fill=red]"))"""


def frames(page, count):
    page.wait_for_function(
        f"() => {PLOTS}.length === {count} && {PLOTS}.every((view) => view.has_finished())"
    )
    return page.evaluate(FRAMES)


def test_the_model_page_is_typeset_offline_and_a_click_opens_a_scenario(visit, tmp_path):
    page = visit("page=model&model=farmer")
    assert "loses 1,150" in final_answer(page)
    expect(page.locator("mjx-container:visible")).to_have_count(2)
    expect(page.get_by_role("row", name="land under wheat")).to_contain_text(
        re.compile(r"170\s+120")
    )
    stories = [story_of(models.load(name)) for name in [*models.BUILT_IN, ROOT / "examples/bakery"]]
    guides = re.findall(r"\$\$(.+?)\$\$|\\\((.+?)\\\)", " ".join(view.guide for view in VIEWS))
    formulas = [stage.formula for story in stories for stage in story.stages]
    assert page.evaluate(FAULTY, [*formulas, *map("".join, guides), r"\wrong"]) == [r"\wrong"]

    with page.expect_download() as download:
        page.get_by_text("Page as HTML").click()
    download.value.save_as(tmp_path / "kept.html")
    expect(
        visit(base=(tmp_path / "kept.html").as_uri()).locator("mjx-container").first
    ).to_be_visible()

    page.bring_to_front()
    page.get_by_role("button", name="Scenarios").click()
    expect(page.get_by_role("row", name="corn bought")).to_contain_text("48")
    frames(page, 1)
    page.mouse.click(
        *page.evaluate(f"""() => {{
            const view = {PLOTS}[0], {{ x, y }} = view.el.getBoundingClientRect();
            return [x + view.frame.x_scale.compute(2.5), y + view.frame.y_scale.compute(109350)];
        }}""")
    )
    expect(page).to_have_url(re.compile("scenario=2"))
    expect(page.get_by_role("row", name="wheat sold")).to_contain_text("225")


def test_plots_are_enlarged_and_presented_by_button_and_by_key(visit):
    page = visit("model=apl1p")
    small = frames(page, 6)
    assert [width for width, _ in small[:3]] == pytest.approx([h for _, h in small[:3]], abs=1)
    expect(page.get_by_label("Across")).to_contain_text("availability of generator 1")
    page.get_by_role("button", name="Enlarge").nth(2).press("Enter")
    expect(page).to_have_url(re.compile("enlarge=3"))
    [(width, height)] = frames(page, 1)
    assert width == pytest.approx(height, abs=1) and height > 2 * small[2][1]
    page.keyboard.press("Escape")
    frames(page, 6)

    page.get_by_label("Seed", exact=True).press("p")
    page.get_by_text("Where do the samples fall").click()
    page.keyboard.press("4")
    expect(page).to_have_url(re.compile(r"^(?!.*present).*enlarge=4"))
    page.keyboard.press("p")
    expect(page).to_have_url(re.compile("present=true"))
    expect(page.get_by_label("Model", exact=True)).to_be_hidden()
    expect(page.locator(".answer")).to_have_css("font-size", "22.5px")
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_a_served_python_model_follows_its_file_and_outlives_a_mistake(visit, tmp_path):
    source, path = (ROOT / "examples" / "farm.py").read_text(), tmp_path / "farm.py"
    path.write_text(source)
    with server(path, "--watch", "--workers", 1) as (address, _, _):
        page = visit("page=model&n=16", base=address)
        assert "before you know harvest and price" in final_answer(page)
        path.write_text(source.replace("cp.sum(acres)", "cp.sum(acre)"))
        line = source[: source.index("cp.sum(acres)")].count("\n") + 1
        expect(page.get_by_role("alert")).to_contain_text(f"farm.py, line {line}: NameError")
        page.get_by_role("button", name="Variance").click()
        expect(page.locator('[data-state="final"]')).to_contain_text("matters most is harvest")

        page.get_by_role("button", name="Model", exact=True).click()
        path.write_text(source.replace('name="price"', r'name="<img src=x>$$\\x"'))
        expect(page.locator(".answer")).to_contain_text(r"harvest and <img src=x>$$\x.")
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.get_by_role("math").nth(1)).to_have_attribute(
            "aria-label", re.compile("img src")
        )
        assert page.locator("img, [data-mjx-error], mjx-container [fill=red]").count() == 0


@pytest.mark.parametrize("seed", [101, 102, 103])
def test_a_result_that_follows_its_progress_at_once_is_shown(visit, seed):
    page = visit(f"seed={seed}")
    frames(page, 6)
    page.get_by_role("button", name="Model").first.click()
    expect(page.locator("[data-state=final]")).to_contain_text("VSS", timeout=30_000)
    formulas = page.locator("mjx-container:visible > svg")
    expect(formulas).to_have_count(2, timeout=30_000)
    assert all(formula.bounding_box()["height"] > 20 for formula in formulas.all())
