import json
import re
import sys
import time

import pandas as pd
import pytest
from playwright.sync_api import expect

from driving import PLOTS, PLOTTED, busy_seconds, final_answer, free_port, server
from scenlab import models
from support import ROOT
from tabular import numbers, series

LONG_STUDY = "page=convergence&model=production&n=16384&replications=50"


def changes_the_plots(page, action):
    before = json.dumps(page.evaluate(PLOTTED), separators=(",", ":"))
    action()
    page.wait_for_function(
        "(old) => "
        f"{{ const now = ({PLOTTED})(); return now.length && JSON.stringify(now) !== old; }}",
        arg=before,
    )


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def upload(page, label, *paths):
    expect(page.get_by_label(label)).to_be_visible()  # Unlike a click, an upload does not wait.
    page.get_by_label(label).set_input_files(paths)


def test_model_distribution_and_sampler_change_the_plots_and_the_address(visit):
    page = visit()
    assert "Sobol 0%" in final_answer(page)
    changes_the_plots(page, lambda: page.get_by_label("Distribution").select_option("rare-event"))
    changes_the_plots(page, lambda: page.get_by_label("Model", exact=True).select_option("lands"))
    page.locator(".choices__input--cloned").fill("halton")
    changes_the_plots(page, lambda: page.get_by_role("option", name="halton").click())
    expect(page).to_have_url(re.compile(r"model=lands&samplers=mc,lhs,sobol,halton"))
    expected = models.load("lands").sample(256, "halton", seed=1)[:, 0].tolist()
    page.wait_for_function(
        f"(x) => ({PLOTTED})().some((row) => row.length && row.every((v, i) => v === x[i]))",
        arg=expected,
    )

    again = visit(base=page.url.replace("localhost", "127.0.0.1"))
    assert final_answer(again) == final_answer(page)


def test_every_page_opens_with_an_answer_and_fits_the_screen(visit):
    page = visit("replications=3")
    answers = {final_answer(page)}
    for name, words in [
        ("Model", "VSS"),
        ("Importance", "chains"),
        ("Variance", "matters"),
        ("Convergence", "Its rate is"),
        ("Cuts", "bound"),
        ("Strata", "Plain sampling"),
        ("Compare", "Use "),
    ]:
        press(page, name)
        expect(page.locator('[data-state="final"]')).to_contain_text(words)
        expect(page.locator("canvas").first).to_be_visible()
        answers.add(final_answer(page))
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366
        page.keyboard.press("Tab")
        unnamed = re.findall(
            r"^\s*- (?:combobox|textbox|spinbutton|slider|checkbox|button|searchbox)(?::.*)?$",
            page.locator("body").aria_snapshot(),
            re.M,
        )
        assert not unnamed
    assert len(answers) == 8


def test_controls_that_do_not_apply_go_and_come_back(visit):
    page = visit("products=2")
    final_answer(page)
    products, costs = page.get_by_label("Products"), page.get_by_label("Costs")
    for model, shown, hidden in [("lands", costs, products), ("newsvendor", products, costs)]:
        page.get_by_label("Model", exact=True).select_option(model)
        expect(shown).to_be_visible()
        expect(hidden).to_be_hidden()
    expect(products).to_have_value("1")
    expect(page.get_by_text("Move it to")).to_be_hidden()
    press(page, "Importance")
    for words in ("Move it to", "Step of the chain", "Numbers as CSV"):
        expect(page.get_by_text(words)).to_be_visible()
    assert page.get_by_role("button", name="Plots as PNG").bounding_box()["width"] > 120
    page.set_viewport_size({"width": 1100, "height": 768})
    page.wait_for_function("document.documentElement.scrollWidth <= 1100")


def test_legends_stay_inside_their_plots_on_a_small_projector(visit):
    page = visit("page=convergence&n=64&replications=3")
    page.set_viewport_size({"width": 1024, "height": 768})
    final_answer(page)
    page.wait_for_function(
        f"""() => {PLOTS}.length === 3 && {PLOTS}.every((view) => {{
            const legend = view.views.query_one((part) => part.model.type === "Legend");
            const [plot, key] = [view, legend].map((part) => part.el.getBoundingClientRect());
            return plot.width < 260 && plot.left <= key.left && key.right <= plot.right;
        }})"""
    )


def test_a_bad_address_gets_the_default_and_a_note_that_stays_text(visit):
    page = visit(f"model={ROOT / 'examples' / 'farm.py'}&n=-4&kernel=<img src=x>")
    expect(page.get_by_role("alert")).to_contain_text("Unknown kernel '<img src=x>'")
    expect(page.get_by_label("Model", exact=True)).to_have_value("newsvendor")
    assert "equal boxes" in final_answer(page)


def test_a_combination_that_cannot_work_offers_one_that_can(visit):
    page = visit("page=cuts&model=insurer")
    assert "insurer lacks" in final_answer(page)
    press(page, "Show it on newsvendor")
    expect(page.locator('[data-state="final"]')).to_contain_text("true optimum")


def test_the_keyboard_steps_the_player_and_moves_x(visit):
    page = visit("page=cuts&samplers=mc")
    final_answer(page)
    changes_the_plots(page, lambda: page.get_by_role("slider").last.press("ArrowLeft"))
    press(page, "Variance")
    expect(page.locator('[data-state="final"]')).to_contain_text("matters")
    page.get_by_role("slider").first.press("PageDown")
    expect(page).to_have_url(re.compile(r"x=1[0-2]\d\."))


def test_editing_a_distribution(visit):
    page = visit("page=convergence&model=lands&n=32&replications=3")
    assert "error" in final_answer(page)
    press(page, "Edit a distribution")
    page.get_by_label("Family").select_option("uniform")
    expect(page).to_have_url(re.compile(r"edit\.d1=uniform"))
    expect(page.locator('[data-state="final"]')).to_contain_text("spread")
    for text, message in (("normal(2, -1)", "sd must be"), ("normal(40, 1)", "infeasible")):
        page.get_by_label("Parameters").fill(text)
        page.get_by_label("Parameters").press("Enter")
        expect(page.get_by_role("alert").first).to_contain_text(message)
    page.get_by_label("Correlation").fill("-0.9")
    page.get_by_label("Correlation").press("Enter")
    expect(page.get_by_text("not positive semidefinite")).to_be_visible()


def test_uploads_are_private_and_a_failed_one_changes_nothing(visit, tmp_path):
    page = visit()
    final_answer(page)
    press(page, "Your own files")
    for path in (ROOT / "examples" / "bakery").iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("WANT_B", "<img/src=x>$$a$$"))
    upload(page, "SMPS model", *tmp_path.iterdir())
    expect(page.get_by_label("Across")).to_contain_text("<img/src=x>$$a$$")
    upload(page, "SMPS model", ROOT / "examples" / "farm.py")
    expect(page.get_by_role("alert")).to_contain_text("never runs uploaded code")
    upload(page, "Data: CSV", ROOT / "examples" / "sales.csv")
    expect(page.get_by_role("alert")).to_contain_text("no column for <img/src=x>")
    press(page, "Variance")
    expect(page.locator('[data-state="final"]')).to_contain_text("<img/src=x>")
    assert page.locator("img").count() == 0
    assert "upload it again" in final_answer(visit(base=page.url))


def test_an_upload_says_how_it_was_read_and_takes_a_column_and_a_fit(visit, tmp_path):
    hours = series(numbers(80), "2025-01-01", "12h", "<i>demand</i> north")
    hours.assign(demand_south=numbers(80) + 500).to_csv(tmp_path / "hours.csv", index=False)
    page = visit("products=2")
    final_answer(page)
    press(page, "Your own files")
    upload(page, "Data: CSV", tmp_path / "hours.csv")
    expect(page.get_by_role("alert")).to_contain_text(
        "2 ways: (1) taking demand from the column <i>"
    )
    page.get_by_label("Column for demand").select_option("demand_south")
    expect(page.get_by_text("was read as 40 scenarios, one for each day").first).to_be_visible()
    expect(page.get_by_text("In use for demand: the 40 scenarios from hours.csv")).to_be_visible()
    expect(page.get_by_label("Distribution of price")).to_be_visible()
    page.get_by_label("Use the data as").select_option(label="Fitted marginals and a copula")
    expect(page.get_by_text("In use for demand: a copula fitted to 40")).to_be_visible()
    press(page, "Compare the data with the fit")
    answer = page.locator('[data-state="final"]')
    expect(answer).to_contain_text(
        re.compile(r"averages [56]\d\d.*In the data it averages [56]\d\d")
    )
    expect(answer).to_be_in_viewport()
    upload(page, "Data: CSV", ROOT / "examples" / "farm.py")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was changed")
    expect(page.get_by_text("In use for demand: a copula")).to_be_visible()
    press(page, "Remove the data")
    expect(page.get_by_text("In use for")).to_have_count(0)


def test_the_sidebar_names_an_edited_distribution(visit):
    page = visit("edit.demand=uniform(1,2)&edit.price=uniform(3,4)")
    expect(page.get_by_text("In use for price: uniform(3,4).")).to_be_visible()
    expect(page.get_by_label(re.compile("^Distribution"))).to_be_hidden()


def test_downloads_and_reopening(visit, tmp_path):
    page = visit("page=variance")
    final_answer(page)
    press(page, "Your own files")
    upload(page, "Data: CSV", ROOT / "examples" / "sales.csv")
    # No value repeats in either column, so each tells the row.
    expect(page.locator('[data-state="final"]')).to_contain_text("each explain 100%")
    answer = final_answer(page)
    # The sidebar's small plot has two lines, and is no part of the page that is kept.
    page.wait_for_function(f"({PLOTTED})().filter((row) => row[0] === 45).length === 2")
    drawn = len(page.evaluate(PLOTTED)) - 2
    for ending, label in (
        ("csv", "Numbers as"),
        ("png", "Plots as"),
        ("html", "Page as"),
        ("json", "Study as"),
    ):
        with page.expect_download() as download:
            page.get_by_text(label).click()
        assert download.value.suggested_filename.endswith(ending)
        download.value.save_as(tmp_path / f"kept.{ending}")
    kept = pd.read_csv(tmp_path / "kept.csv")
    assert kept["total"].dropna().tolist() == pytest.approx([1], abs=1e-12)
    assert (tmp_path / "kept.png").read_bytes().startswith(b"\x89PNG")

    offline = visit(base=(tmp_path / "kept.html").as_uri())
    expect(offline.locator("canvas").first).to_be_visible()
    assert len(offline.evaluate(PLOTTED)) == drawn

    fresh = visit()
    final_answer(fresh)
    press(fresh, "Your own files")
    upload(fresh, "Saved study", tmp_path / "kept.json")
    expect(fresh.locator('[data-state="final"]')).to_have_text(answer)


def test_20term_is_uploaded_explored_and_cancelled(visit, smps):
    page = visit()
    final_answer(page)
    press(page, "Your own files")
    upload(page, "SMPS model", *(smps / "20term").iterdir())
    expect(page.get_by_label("Model", exact=True)).to_contain_text("yours: 20")
    for name, words in (("Variance", "matters most"), ("Convergence", "spread")):
        press(page, name)
        expect(page.locator(".answer")).to_contain_text(words)
        expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"\d"))
        press(page, "Cancel")
        assert final_answer(page).startswith("Cancelled. So far")
        expect(page.locator("canvas").first).to_be_visible()


def test_a_long_study_holds_up_nobody_and_ends_with_its_tab(visit, served):
    process, busy = served[1], visit(LONG_STUDY)
    expect(busy.locator(".answer")).to_contain_text("So far")
    assert "equal boxes" in final_answer(visit("seed=77"))
    busy.close()
    for _ in range(60):
        before = busy_seconds(process)
        time.sleep(1)
        if busy_seconds(process) - before < 0.05:
            return
    pytest.fail("The server is still working for a visitor who has left.")


def test_a_shared_server_runs_on_a_dask_cluster_and_a_lean_allocator(visit, cluster, monkeypatch):
    query, (scheduler, workers) = "page=convergence&model=apl1p&n=64&replications=3", cluster
    monkeypatch.delenv("PYTHONMALLOC", raising=False)
    shared = server("lands", "--allow-origin", "localhost:1", "--scheduler", scheduler)
    with shared as (address, process, _):
        if sys.platform == "linux":  # Only glibc is asked to return memory.
            assert process.environ()["PYTHONMALLOC"] == "malloc"
        assert final_answer(visit(query, base=address)) == final_answer(visit(query))
        for worker in workers:
            worker.kill()
        # The rest happens while this page waits for a worker.
        stranded = visit(f"{query}&seed=2", base=address)
        opening = visit(base=address)
        expect(opening.get_by_label("Model", exact=True)).to_have_value("lands")
        assert "equal boxes" in final_answer(opening)
        waiting = visit(f"{query}&seed=3", base=address)
        press(waiting, "Cancel")
        assert final_answer(waiting).startswith("Cancelled")
        assert "has no workers" in final_answer(stranded)


def test_panel_serve_works_too(visit):
    where = ["--address", "localhost", "--port", free_port()]
    with server(ROOT / "app", *where, program="panel") as (address, _, _):
        assert "equal boxes" in final_answer(visit(base=address))
