import re

from playwright.sync_api import expect

from driving import final_answer


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_lesson_is_walked_by_button_key_and_address(visit):
    page = visit("page=lessons&seed=7")
    expect(page.locator(".sketch svg").first).to_be_visible()
    press(page, "Random is not even")
    bar = page.get_by_role("region", name="Lesson")
    expect(bar).to_contain_text("step 1 of 4")
    assert "Sobol" not in final_answer(page)
    press(page, "Next")
    expect(page.get_by_role("status").filter(has_text="Sobol 0%")).to_be_visible()
    page.keyboard.press("PageDown")
    expect(page).to_have_url(re.compile("slide=3"))
    press(page, "Back")
    expect(page).to_have_url(re.compile("(?=.*lesson=clumps)(?=.*slide=2)(?=.*seed=7)"))

    page.get_by_label("Overlay").select_option("none")
    expect(page).not_to_have_url(re.compile("grid="))
    page = visit(page.url.partition("?")[2])
    bar = page.get_by_role("region", name="Lesson")
    expect(bar).to_contain_text(re.compile("step 2 of 4.*your own settings"))
    press(page, "Restore")
    expect(page).to_have_url(re.compile("grid=squares"))
    press(page, "Close")
    expect(bar).to_be_hidden()
    expect(page).not_to_have_url(re.compile("lesson="))


def test_the_last_step_is_typeset_and_leads_back_to_the_gallery(visit):
    page = visit("lesson=clumps&slide=4")
    expect(page.locator(".lesson mjx-container")).to_be_visible()
    press(page, "Finish")
    expect(page.get_by_text("What should I look at first?")).to_be_visible()
