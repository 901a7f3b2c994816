import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import ppl_sim as ps
from tests.helpers import normal_runs, rows
from tests.reporting.studies import KINDS, ODD_OUTPUT, ODD_SCENARIO, result_of

QUIET = "background-networking", "component-update", "sync", "quic"


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium is on the PATH, so the report was not opened in a browser")
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in QUIET]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def opened(browser, tmp_path):
    page, trouble = browser.new_page(offline=True), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))

    def open_(result):
        result.report(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_
    page.close()
    assert trouble == []


def test_the_selectors_change_the_words_and_the_plots(opened):
    result = result_of("full")
    page = opened(result)
    for output, scenario in ("hours", "base"), (ODD_OUTPUT, "base"), (ODD_OUTPUT, ODD_SCENARIO):
        page.select_option("#output", output)
        page.select_option("#scenario", scenario)
        headline = page.locator(".answer:visible h2").inner_text()
        assert output in headline
        assert (ODD_SCENARIO in headline) == (scenario == ODD_SCENARIO)

        found = rows(result, output, scenario)
        widths = found["upper"] - found["lower"]
        spans = page.locator("figure.bars:visible").first.locator(".span").all()
        drawn = [span.evaluate("line => line.getBBox().width") for span in spans]
        assert drawn[1] > 200
        ratio = widths["performance"] / widths["prediction"]
        assert drawn[0] / drawn[1] == pytest.approx(ratio, abs=0.002)
        assert page.locator("svg.lines:visible").count() >= 10


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_makes_a_page_that_fits_a_phone(opened, kind):
    page = opened(result_of(kind))
    page.set_viewport_size({"width": 390, "height": 800})
    text = page.locator("body").inner_text()
    assert not re.search(r"\b(nan|None|inf)\b", text)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert ("Which scenario is best" in text) == (kind in ("full", "weighted", "bootstrap"))
    assert ("Read this before" in text) == (not result_of(kind).checks["passed"].all())


def test_its_size_does_not_grow_with_the_runs(tmp_path):
    for draws in 500, 50_000:
        ps.analyze(normal_runs(draws), random_seed=0).report(tmp_path / str(draws))
    assert (tmp_path / "50000").stat().st_size < 1.05 * (tmp_path / "500").stat().st_size
