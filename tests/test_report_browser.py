"""The report in headless Chromium."""

from contextlib import contextmanager

import numpy as np
import pytest

import steamspec
from benchmarks.report_size import tree
from steamspec.plugin import Event, Findings
from steamspec_plugins.methods.reconcile import Reconcile
from support import PUBLISHED, minutes
from support.browser import MARKUP, RECORD_CHARTS, chart, launched, needs_chromium, playwright
from support.report import EQUIPMENT_CASES, town

pytestmark = needs_chromium
browser = pytest.fixture(launched, scope="module", name="browser")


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
        page.fill("#network-search", "FT-199")
        page.locator("#diagram").scroll_into_view_if_needed()
        playwright.expect(page.locator("#diagram .found")).to_be_in_viewport()


def test_one_sample_draws_its_diagram(browser, tmp_path):
    result = steamspec.run(PUBLISHED / "s2" / "spec.yaml", PUBLISHED / "s2" / "data.csv", tmp_path)
    with opened(browser, result) as page:
        assert page.locator("#diagram .pipe").count() == 18


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    spec, readings = town(3, 3)
    spec["streams"][MARKUP] = spec["streams"].pop("to_h1_1")
    readings["T-h0_0_s"][:] = 70.0
    resistances = {"stream": [MARKUP], "resistance [1/m4]": [900.0], "design [1/m4]": [600.0]}
    findings = Findings(
        [Event(0, 3, "h2_2_s", "leak", 1.0, 0.1, "t/h")], tables={"resistances": resistances}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Reconcile, "survey", lambda *_: findings, raising=False)
        return steamspec.run(spec, minutes(readings), tmp_path_factory.mktemp("map"))


def colours_on_map(page, reach):
    """Those of the opaque pixels within this reach of the map's middle."""
    return set(
        page.eval_on_selector(
            "#map canvas",
            """async (canvas, reach) => {
              await new Promise(requestAnimationFrame);
              const copy = new OffscreenCanvas(2 * reach, 2 * reach).getContext("2d");
              copy.drawImage(canvas, reach - (canvas.width >> 1), reach - (canvas.height >> 1));
              const { data } = copy.getImageData(0, 0, 2 * reach, 2 * reach);
              const pixels = new Uint32Array(data.buffer);
              const opaque = [...new Set(pixels)].filter((p) => p >>> 24 === 255);
              return opaque.map((p) => `rgb(${p & 255}, ${(p >> 8) & 255}, ${(p >> 16) & 255})`);
            }""",
            reach,
        )
    )


def legend(page):
    entries = "(all) => all.map((e) => [e.textContent, e.firstChild.style.background])"
    return dict(page.eval_on_selector_all("#map-legend .class", entries))


def test_supply_and_return_both_show_on_the_map_and_can_be_clicked(browser, mapped):
    with opened(browser, mapped) as page:
        page.select_option("#map-colour", "Temperature")
        assert page.inner_text("#map-legend b") == "Temperature, in degC"
        page.fill("#network-search", "to_main0")
        # The supply leaves the plant at 90 degC, and the return's temperature is not known.
        grey = "rgb(154, 163, 173)"
        assert {legend(page)["90"], grey} <= colours_on_map(page, 10)
        assert legend(page)["50"] not in colours_on_map(page, 10)
        area, heading = page.locator("#map"), page.locator("#map-details h3")
        x, y = (area.bounding_box()[size] / 2 for size in ("width", "height"))
        area.click(position={"x": x, "y": y - 7})
        assert heading.inner_text() == "from_main0 stream"
        assert page.locator("#map-details dd").all_inner_texts()[1] == "not known"
        area.click(position={"x": x, "y": y + 6})
        assert heading.inner_text() == "to_main0 stream"
        assert page.locator("#map-details dd").all_inner_texts()[:2] == ["9 barg", "90 degC"]


@pytest.mark.slow
def test_the_map_pans_and_zooms_and_marks_a_finding(browser, mapped):
    with opened(browser, mapped) as page:
        page.click("text=On the map")
        playwright.expect(page.locator("#map-details h3")).to_have_text("h2_2_s junction")
        red = "rgb(179, 38, 30)"
        assert red in colours_on_map(page, 8)
        box = page.locator("#map").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 100, y)
        page.mouse.up()
        assert red in colours_on_map(page, 100) - colours_on_map(page, 85)
        page.keyboard.press("-")
        assert red in colours_on_map(page, 72) - colours_on_map(page, 55)
        page.select_option("#network-view", "diagram")
        assert page.locator("#diagram .node.bad").is_visible() and page.is_hidden("#map")


@pytest.mark.slow
def test_names_stay_text_on_the_map_of_a_phone(browser, mapped):
    with opened(browser, mapped, width=390) as page:
        page.select_option("#map-colour", "Resistance over design")
        assert list(legend(page)) == ["1.5"]
        page.fill("#network-search", "ONERROR")
        page.press("#network-search", "Enter")
        assert page.inner_text("#map-details h3") == f"{MARKUP} stream"
        assert "900 1/m4" in page.inner_text("#map-details")
        assert page.locator("img").count() == 0


@pytest.mark.slow
def test_units_have_symbols_and_charts_and_the_sankey_labels_fit(browser, tmp_path):
    case = EQUIPMENT_CASES / "utility_plant"
    with opened(
        browser, steamspec.run(case / "spec.yaml", case / "data.csv", tmp_path), 390
    ) as page:
        shapes = (
            "(all) => all.map((e) => [e.parentNode.firstChild.textContent, e.getAttribute('d')])"
        )
        symbols = dict(page.eval_on_selector_all("#diagram .symbol", shapes))
        assert (len(symbols), len(set(symbols.values()))) == (14, 7)
        assert symbols["tg1"] == symbols["tg2"]
        sticking_out = """(all) => all.filter((e) => {
          const frame = e.matches(".symbol") ? e.parentNode.children[1] : e.ownerSVGElement;
          const [own, around] = [e, frame].map((each) => each.getBoundingClientRect());
          return own.left < around.left || own.right > around.right
            || own.top < around.top || own.bottom > around.bottom;
        }).length"""
        assert page.eval_on_selector_all(".symbol, .sankey text", sticking_out) == 0
        page.select_option("#efficiency-choice", "tg2.efficiency")
        captions = page.locator("#efficiency-charts figcaption")
        playwright.expect(captions).to_contain_text(["tg2.efficiency, in %"] * 2)
        over_time, (loads, *_) = page.evaluate("[charts.at(-2).data.at(-1), charts.at(-1).data]")
        assert over_time.count(None) == 2
        assert len(loads) == 4 and loads == sorted(loads)
