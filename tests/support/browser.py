"""Headless Chromium, for the tests of the report and of the served page."""

import os
import shutil

import pytest

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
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


def launched():
    """The body of a fixture."""
    with playwright.sync_playwright() as driver:
        arguments = [f"--disable-{feature}" for feature in QUIET]
        chromium = driver.chromium.launch(executable_path=CHROMIUM, args=arguments)
        yield chromium
        chromium.close()


def chart(page, expression):
    """Something of `chart`, the first of the chosen instrument's."""
    first = "charts.find((own) => own.root === document.querySelector('#instrument-charts .uplot'))"
    return page.evaluate(f"((chart) => {expression})({first})")
