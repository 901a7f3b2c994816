"""The dashboard in a real browser."""

import csv
import re
from functools import cache

import numpy as np
import pytest
from playwright.sync_api import expect

import ppl_sim as ps
from tests.decisions.test_information_value import study
from tests.helpers import normal_runs, quietly, rows
from tests.reporting.studies import KINDS, ODD_OUTPUT, ODD_SCENARIO, result_of

CODE = re.compile(r"\b(nan|NaN|None|inf|null|undefined)\b|\b(ps|result)\.\w|_variance|[a-z]=\D")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    @cache
    def of(kind):
        result = (
            study(1).annotate(goals={"benefit": "max"}) if kind == "choice" else result_of(kind)
        )
        result.report(path := tmp_path_factory.mktemp("page") / "report.html")
        return path.as_uri()

    return of


def go(page, view):
    page.locator("nav").get_by_role("link", name=view).click()


def downloaded(page, table=0):
    with page.expect_download() as event:
        page.locator(".download").nth(table).click()
    with open(event.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def readings(page):
    return [int(re.search(r"\d+", x)[0]) / 100 for x in page.locator("output").all_inner_texts()]


def test_a_figure_opens_its_pair_and_the_address_remembers_it(page, address):
    page.goto(address("full"))
    expect(page.locator(".answer h2")).to_have_text("Overview of 3 outputs in 2 scenarios")
    page.get_by_title(f"{ODD_OUTPUT} ({ODD_SCENARIO})").click()
    headline = page.locator(".answer h2")
    expect(headline).to_contain_text(f"{ODD_OUTPUT} ({ODD_SCENARIO})")
    assert ODD_OUTPUT in page.locator(".threshold .xtitle").text_content()

    page.select_option("#output", "hours")
    page.select_option("#scenario", "base")
    page.reload()
    expect(headline).to_contain_text("The expected value of hours is")
    drawn = page.evaluate("document.querySelector('[aria-label^=\"The intervals\"]').data")
    wanted = rows(result_of("full"), "hours", "base").loc[["performance", "prediction"]]
    np.testing.assert_allclose([drawn[0]["x"], drawn[2]["x"]], wanted[["lower", "upper"]], 1e-3)
    page.go_back()
    expect(headline).to_contain_text(f"hours ({ODD_SCENARIO})")

    go(page, "Decision")
    expect(headline).to_contain_text(f"best choice for hours is {ODD_SCENARIO}")
    assert ODD_SCENARIO in page.locator(".ytick").first.text_content()
    page.select_option("#direction", "more is better")
    expect(headline).to_contain_text("best choice for hours is base")


def test_the_threshold_gives_the_results_probabilities(page, address):
    page.goto(address("full") + "#view=Output")
    box, seen = page.locator("[type=number]"), set()

    def check():
        seen.add(value := float(box.input_value()))
        found = result_of("full").probability("hours", above=value)["estimate"][:2]
        assert readings(page) == pytest.approx(list(found), abs=0.011)
        assert page.evaluate("document.querySelector('figure').layout.shapes[0].x0") == value

    check()
    area = page.locator(".threshold .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 0.6 * area["width"], area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.3 * area["width"], area["y"] + 50, steps=3)
    page.mouse.up()
    check()
    low, high = page.evaluate("document.querySelector('figure').layout.xaxis.range")
    assert (float(box.input_value()) - low) / (high - low) == pytest.approx(0.3, abs=0.01)
    page.locator("[type=range]").press("PageUp")
    check()
    box.fill("58.25")
    box.press("Enter")
    page.reload()
    check()
    assert len(seen) == 4
    assert 58.25 in seen


def test_tables_sort_by_value_and_download_with_names_as_text(page, address):
    page.goto(address("season"))
    assert page.title() == "A <i>sale"
    expect(page.locator(".answer h2")).to_have_text("The best choice for =profit is price=1")
    expect(page.locator(".answer")).to_contain_text("Next is price=2")
    for sign in 1, -1:
        page.get_by_role("button", name="price=2").press("Enter")
        header, *table = downloaded(page)
        values = [float(row[header.index("price=2")]) for row in table]
        assert values == sorted(values, key=lambda x: sign * x)
    assert table[0][0] == "'=profit"
    own = rows(result_of("season"), "=profit", "price=1")
    wanted = own.estimate["mean"], own.lower["performance"], own.upper["performance"]
    assert tuple(map(float, table[0][1:4])) == pytest.approx(wanted)

    go(page, "Inputs")
    assert [row[0] for row in downloaded(page)[1:]] == [f"rate[shop {i}]" for i in range(20)]
    go(page, "Output")
    page.select_option("#output", "sold")
    assert page.evaluate("document.querySelector('figure').layout.xaxis.type") == "date"
    assert len(downloaded(page)) == 13


def test_hover_zoom_keyboard_and_print(page, address):
    page.goto(address("choice"))
    expect(page.locator(".answer")).to_contain_text("The choice turns most on trial")
    for _ in range(3):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("[aria-current]")).to_have_text("Decision")
    expect(page.locator("[aria-current]")).to_be_focused()

    chart = page.get_by_label("The value of each input")
    chart.locator(".point").first.hover(force=True)
    expect(chart.locator(".hovertext")).to_contain_text("trial: 0.2")

    def span():
        return np.ptp(chart.evaluate("x => x.layout.xaxis.range"))

    whole = span()
    chart.get_by_label("Zoom in").press("Enter")
    assert span() == pytest.approx(whole / 2)
    chart.get_by_label("Zoom out").click()
    area = chart.locator(".nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 0.2 * area["width"], area["y"] + 40)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.5 * area["width"], area["y"] + 60, steps=3)
    page.mouse.up()
    assert span() == pytest.approx(0.3 * whole, rel=0.05)
    chart.get_by_label("Reset axes").click()
    assert span() == pytest.approx(whole)
    with page.expect_download() as event:
        chart.get_by_label(re.compile("Download plot")).click()
    assert event.value.path().read_bytes().startswith(b"\x89PNG")

    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("nav a:visible").all_inner_texts() == ["Decision"]
    assert chart.evaluate("x => x.layout.width") < 680  # of A4, within its margins


@pytest.mark.parametrize("kind", KINDS)
def test_every_view_of_every_kind_of_result_fits_a_phone(page, address, kind):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(address(kind))
    sound = result_of(kind).checks["passed"].all()
    assert page.locator(".warnings").count() == (not sound)
    for view in page.locator("nav a").all_inner_texts():
        go(page, view)
        assert page.locator("details[open]").count() == (view == "Diagnostics" and kind == "full")
        for summary in page.locator("details:not([open]) summary").all()[::-1]:
            if "How this was made" not in summary.inner_text():
                summary.click()
        page.wait_for_function("[...document.querySelectorAll('figure')].every((x) => x.drawnAt)")
        assert not CODE.search(page.locator("body").inner_text())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_notebook_shows_the_same_page(page, tmp_path):
    result = result_of("array")
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{result._repr_html_()}", "utf-8")
    page.goto((tmp_path / "notebook.html").as_uri())
    frame = page.frame_locator("iframe")
    frame.get_by_title("y", exact=True).click()
    expect(frame.locator(".threshold .main-svg").first).to_be_visible()
    frame.locator("[type=number]").fill("-100")
    expect(frame.locator("output").first).to_have_text("over 99%")


def test_without_scripts_the_answer_still_shows(browser, address):
    page = browser.new_page(offline=True, java_script_enabled=False)
    page.goto(address("season"))
    assert "The best choice for =profit is price=1" in page.locator("main").inner_text()


def test_its_size_does_not_grow_with_the_runs(tmp_path):
    for draws in 500, 50_000:
        quietly(ps.analyze, normal_runs(draws), random_seed=0).report(tmp_path / str(draws))
    assert (tmp_path / "50000").stat().st_size < (tmp_path / "500").stat().st_size + 5000
