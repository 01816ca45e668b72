"""The report in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import steamspec
from benchmarks.report_size import tree
from support import PUBLISHED, minutes

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
MARKUP = "</script><img src=x onerror=console.error(1)>"
# Hands the test each chart that the page makes.
RECORD_CHARTS = """
window.charts = [];
let library;
Object.defineProperty(window, "uPlot", {
  get: () => library,
  set: (own) => {
    library = new Proxy(own, {
      construct: (target, args) => (charts.push(new target(...args)), charts.at(-1)),
    });
  },
});
"""


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        arguments = [f"--disable-{feature}" for feature in QUIET]
        chromium = driver.chromium.launch(executable_path=CHROMIUM, args=arguments)
        yield chromium
        chromium.close()


@contextmanager
def opened(browser, result, width=1280):
    """The drawn page, which must raise no error and ask for nothing but itself."""
    address, troubles = (result.folder / "report.html").as_uri(), []
    page = browser.new_page(viewport={"width": width, "height": 800}, timezone_id="Asia/Tokyo")
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: request.url == address or troubles.append(request.url))
    page.add_init_script(RECORD_CHARTS)
    page.goto(address)
    page.wait_for_selector("body.drawn")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert troubles == []


def chart(page, expression):
    """Something of `chart`, the first of the chosen instrument's."""
    first = "charts.find((own) => own.root === document.querySelector('#instrument-charts .uplot'))"
    return page.evaluate(f"((chart) => {expression})({first})")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    random = np.random.default_rng(0)
    load = 60 + 10 * np.sin(np.arange(1500) / 40)
    readings = {name: load + random.normal(size=1500) for name in ("FT-1", "FT-2", MARKUP)}
    readings["FT-2"][300:500] = 55.0
    streams = {
        "main": {"to": MARKUP},
        MARKUP: {"from": MARKUP, "to": "tee"},
        "out": {"from": "tee"},
    }
    spec = {
        "steamspec": 1,
        "name": MARKUP,
        "site": {"timezone": "America/Denver"},
        "nodes": {MARKUP: "junction", "tee": "junction"},
        "streams": streams,
        "instruments": {
            name: {
                "measures": f"{stream}.flow",
                "unit": "t/h",
                "sigma": "1 t/h",
                "description": MARKUP,
            }
            for name, stream in zip(readings, streams)
        },
        "chain": ["screen", "spc", "pca", "reconcile"],
    }
    data = minutes(readings)[np.r_[0:700, 1000:1500]]
    return steamspec.run(spec, data, tmp_path_factory.mktemp("report")), data


def test_the_page_opens_on_the_faulty_meter_and_another_can_be_chosen(browser, run):
    result, data = run
    with opened(browser, result) as page:
        heading = page.locator("#instrument-charts h3")
        playwright.expect(heading).to_have_text("FT-2 frozen")
        assert page.locator("#instrument-charts figcaption").all_inner_texts() == [
            "Measured and reconciled, in t/h",
            "Measured less reconciled, in t/h",
            "Control chart, in t/h",
        ]
        assert page.locator("#component-charts canvas").count() == 2
        page.select_option("#instrument", label="FT-1 (ok) · control chart")
        playwright.expect(heading).to_have_text("FT-1 ok")
        drawn = chart(page, "chart.data[chart.series.findIndex((s) => s.label === 'Measured')]")
        assert drawn.pop(700) is None
        assert drawn == pytest.approx(data["FT-1"].to_list(), rel=2e-5)
        page.click("#diagram .chip.bad")
        playwright.expect(heading).to_have_text("FT-2 frozen")


def test_charts_zoom_and_tell_the_time_of_the_site(browser, run):
    with opened(browser, run[0]) as page:
        length = "chart.scales.x.max - chart.scales.x.min"
        area = page.locator("#instrument-charts .u-over").first
        size = area.bounding_box()["width"]
        area.hover(position={"x": 0.1 * size, "y": 50})
        assert "31 Dec 2023" in page.locator("#instrument-charts .u-legend").first.inner_text()
        area.drag_to(
            area,
            source_position={"x": 0.25 * size, "y": 50},
            target_position={"x": 0.5 * size, "y": 50},
        )
        assert chart(page, length) == pytest.approx(1499 * 60 / 4, rel=0.02)
        page.click("[data-zoom='2']")
        assert chart(page, length) == pytest.approx(1499 * 60 / 2, rel=0.02)
        page.click("[data-zoom='Infinity']")
        assert chart(page, length) == 1499 * 60


def test_names_stay_text_on_a_phone(browser, run):
    with opened(browser, run[0], width=390) as page:
        page.select_option("#instrument", label=f"{MARKUP} (ok) · control chart")
        playwright.expect(page.locator("#instrument-charts h3")).to_have_text(f"{MARKUP} ok")
        assert page.inner_text("h1") == MARKUP
        assert page.locator("img").count() == 0


def test_the_labels_of_200_streams_do_not_overlap_and_can_be_found(browser, tmp_path):
    with opened(browser, steamspec.run(*tree(200, 20), tmp_path)) as page:
        boxes = page.eval_on_selector_all(
            "#diagram g > rect",
            "(all) => all.map((e) => e.getBBox()).map((b) => [b.x, b.y, b.width, b.height])",
        )
        low = np.array(boxes)[:, :2]
        high = low + np.array(boxes)[:, 2:]
        overlaps = ((low[:, None] < high) & (high[:, None] > low)).all(axis=2)
        assert len(boxes) == overlaps.sum() == 200 + 67
        page.fill("#diagram-search", "FT-199")
        page.locator("#diagram").scroll_into_view_if_needed()
        playwright.expect(page.locator("#diagram .found")).to_be_in_viewport()


def test_one_sample_draws_its_diagram(browser, tmp_path):
    result = steamspec.run(PUBLISHED / "s2" / "spec.yaml", PUBLISHED / "s2" / "data.csv", tmp_path)
    with opened(browser, result) as page:
        assert page.locator("#diagram .pipe").count() == 18
