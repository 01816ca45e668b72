"""The site service from end to end: real processes, Chromium, a mail server and Prometheus."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import polars as pl
import pytest

import steamspec
from support import ROOT
from support.browser import MARKUP, RECORD_CHARTS, chart, launched, needs_chromium, playwright
from support.exports import site
from support.service import Mailbox, Webhook, free_port, served, wait_for
from support.watcher import simulated

pytestmark = pytest.mark.slow
browser = pytest.fixture(launched, scope="module", name="browser")
PATIENCE = {"timeout": 90_000}
MEASURED = "chart.data[chart.series.findIndex((s) => s.label === 'Measured')]"


def expect(page, selector):
    return playwright.expect(page.locator(selector).first)


@contextmanager
def opened(browser, address, width=1280, **options):
    """A page that raises no error, is never loaded again, and fits its width."""
    troubles = []
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    page.on("pageerror", troubles.append)
    page.on("console", lambda line: "ERR_" in line.text or troubles.append(line.text))
    page.add_init_script(RECORD_CHARTS)
    page.goto(str(address))
    page.wait_for_selector("body.drawn")
    page.evaluate("window.isFirstLoad = true")
    yield page
    assert page.evaluate("window.isFirstLoad")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").count() == 0
    page.close()
    assert troubles == []


class Process:
    def __init__(self, *command):
        self._command = list(map(str, command))
        self.start()

    def start(self):
        self._process = subprocess.Popen(self._command)

    def kill(self):
        assert self._process.poll() is None
        self._process.kill()
        self._process.wait()

    close = kill


def answer(address):
    with suppress(httpx.HTTPError):
        return httpx.get(address, trust_env=False).raise_for_status().json()


@needs_chromium
def test_a_fault_reaches_the_open_pages_and_each_receiver_once_across_kills(browser, tmp_path):
    spec_path, data = steamspec.init(tmp_path)
    out, port, mail, hook = tmp_path / "live", free_port(), Mailbox(), Webhook()
    alerts = {"to": {"mail": mail.url, "hook": hook.url}, "silent_after": "1 h"}
    text = spec_path.read_text().replace("Paper mill (simulated)", json.dumps(MARKUP))
    spec_path.write_text(f"{text}\nalerts: {json.dumps(alerts)}\n")
    # The starter's FT-201 reads 6 % high from sample 600 on. Sample 899 is of a moment ago.
    first = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=900)
    frame = pl.read_csv(data)[:900].with_columns(
        time=pl.lit(first) + pl.duration(minutes=pl.int_range(900))
    )
    frame[:590].write_csv(data)
    out.mkdir()

    def arrive(start, stop):
        with data.open("a") as file:
            file.write(frame[start:stop].write_csv(include_header=False))

    def written():
        return json.loads((out / "checkpoint.json").read_text())["samples"]

    program, address = (sys.executable, "-m", "steamspec"), f"http://127.0.0.1:{port}"
    options = "--poll", "0.2 s", "--delay", "1 s", "--no-lookahead"
    with ExitStack() as stack:
        mail.start()
        watch = Process(*program, "watch", spec_path, data, "-o", out, *options)
        serve = Process(*program, "serve", out, "--port", port)
        for own in (mail, hook, watch, serve):
            stack.enter_context(closing(own))
        wait_for(lambda: (answer(f"{address}/health") or {}).get("last_sample"), 120)
        pages = [stack.enter_context(opened(browser, address, width)) for width in (1280, 390)]
        for page in pages:
            expect(page, "#live-status").to_contain_text("The data is stale")
            expect(page, "#answers").to_contain_text("No fault was found")
        pages[0].select_option("#instrument", label="FT-302 (ok)")
        pages[0].evaluate("document.activeElement.blur(); scrollTo(0, 900)")
        place = pages[0].locator("#instruments").bounding_box()["y"]

        serve.kill()
        for page in pages:
            expect(page, "#live-status").to_contain_text("does not answer", **PATIENCE)
        hook.status = 503
        arrive(590, 700)
        watch.kill()
        for own in (watch, serve):
            own.start()
        for page in pages:
            expect(page, "#findings h3").to_contain_text("FT-201 reads", **PATIENCE)
            expect(page, "#findings .verdict").to_have_text("open")
            expect(page, "#diagram .chip.bad text").to_contain_text("FT-201")
        expect(pages[0], "#instrument-charts h3").to_have_text("FT-302 ok")
        expect(pages[1], "#instrument-charts h3").to_have_text("FT-201 biased")
        assert pages[0].locator("#instruments").bounding_box()["y"] == pytest.approx(place, abs=2)

        waiting = out / ".watch" / "alerts.json"
        wait_for(lambda: mail.messages and not json.loads(waiting.read_text())["waiting"]["mail"])
        assert hook.attempts and not hook.messages
        for own in (watch, serve):
            own.kill()
            own.start()
        hook.status = 200
        arrive(700, 900)
        wait_for(lambda: written() == 900 and hook.messages, 120)
        for page in pages:
            expect(page, "#live-status").to_contain_text("Live.", **PATIENCE)
            expect(page, "header").to_contain_text("900 samples", **PATIENCE)
    for titles in (mail.titles, hook.titles):
        assert len(titles) == 1 and titles[0].startswith(f"{MARKUP}: FT-201 reads")


@needs_chromium
def test_any_period_shows_at_full_resolution_also_behind_a_token(browser, tmp_path, monkeypatch):
    frame, spec = simulated(30_000), site() | {"units": {"flow": "t/h"}}
    frame.write_parquet(tmp_path / "data.parquet")
    steamspec.watch(
        spec, tmp_path / "data.parquet", out=tmp_path / "live", once=True, history="8 d"
    )
    steamspec.run(spec, frame, tmp_path / "run", format="parquet")
    monkeypatch.setenv("TOKEN", token := "0123456789abcdef")
    login = {"http_credentials": {"username": "anyone", "password": token}}
    for folder in ("live", "run"):
        with (
            served(tmp_path / folder, token_env="TOKEN") as client,
            opened(browser, client.base_url, 390, **login) as page,
        ):

            def show(start, end, remark, page=page):
                page.fill("#period [name=start]", start)
                page.fill("#period [name=end]", end)
                page.click("#period button")
                expect(page, "#period p").to_contain_text(remark)

            page.select_option("#instrument", "1")
            # On the site's clock, and long before the history that the watch keeps.
            show("2024-01-02T01:00", "2024-01-02T03:00", "Every sample")
            assert chart(page, MEASURED) == pytest.approx(frame["FT-2"][1440:1560].to_list())
            page.click("[data-pan='0.4']")
            expect(page, "#period [name=start]").to_have_value("2024-01-02T01:47")
            assert chart(page, MEASURED)[0] == pytest.approx(frame["FT-2"][1488])
            show(
                "2024-01-02T01:00",
                "2024-01-09T01:00",
                "One sample in 3" if folder == "live" else "Zoom",
            )
            show("2023-01-01T00:00", "2023-02-01T00:00", "fewer than two samples")
            page.click("[data-zoom='Infinity']")
            expect(page, "#period p").to_have_text("")
            for _ in range(3):
                page.click("[data-zoom='0.5']")
            expect(page, "#period p").to_contain_text("Every sample")


@pytest.mark.skipif(not shutil.which("prometheus"), reason="Prometheus is not on the PATH")
def test_prometheus_scrapes_it_and_promtool_accepts_it(tmp_path, monkeypatch):
    name = 'a "b" \\ c\nd <e>'
    spec = site([name, "FT-2", "FT-3"]) | {"name": name, "alerts": {"to": {"to": {"env": "HOOK"}}}}
    del spec["chain"]
    simulated(300).rename({"FT-1": name}).write_parquet(tmp_path / "data.parquet")
    with closing(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        steamspec.watch(spec, tmp_path / "data.parquet", out=tmp_path / "live", once=True)
    monkeypatch.setenv("TOKEN", token := "0123456789abcdef")
    with served(tmp_path / "live", token_env="TOKEN") as client:
        text = client.get("/metrics", auth=("", token)).content
        check = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        assert (check.returncode, check.stdout + check.stderr) == (0, b"")
        # The manual's own configuration and rules, pointed at this server.
        manual = (ROOT / "docs" / "serve.md").read_text(encoding="utf-8")
        for file in ("prometheus.yml", "steamspec-rules.yml"):
            own = manual.partition(f"```yaml {file}\n")[2].partition("```")[0]
            own = own.replace("127.0.0.1:8000", f"127.0.0.1:{client.base_url.port}")
            (tmp_path / file).write_text(own.replace("1m", "1s"))
        (tmp_path / "steamspec-token").write_text(token)
        address = f"127.0.0.1:{free_port()}"
        options = [f"--config.file={tmp_path}/prometheus.yml", f"--web.listen-address={address}"]
        with closing(Process("prometheus", *options, f"--storage.tsdb.path={tmp_path}/data")):

            def query(text):
                found = answer(f"http://{address}/api/v1/query?query={text}")
                return found and found["data"]["result"]

            verdicts = wait_for(lambda: query("steamspec_meter_verdict"))
            assert {own["metric"]["instrument"] for own in verdicts} == {name, "FT-2", "FT-3"}
            assert query("steamspec_imbalance_ratio")[0]["metric"]["site"] == name
            assert wait_for(lambda: query("ALERTS"))[0]["metric"]["alertname"] == "MeterDataStale"


def test_the_demo_finds_its_fault(monkeypatch):
    monkeypatch.setattr("steamspec.jobs.demonstrating._SOUND", 0)
    with served(None, steamspec.demo) as client:

        def findings():
            response = client.get("/api/summary")
            return response.is_success and response.json()["findings"]

        (finding,) = wait_for(findings, 180)
        assert finding["subjects"] == ["FT-201"] and finding["is_open"]
        assert client.get("/health").json()["status"] == "live"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units_of_the_manual(tmp_path):
    manual = (ROOT / "docs" / "service.md").read_text(encoding="utf-8")
    for name in ("steamspec-watch.service", "steamspec-serve.service"):
        unit = manual.partition(f"```ini {name}\n")[2].partition("```")[0]
        assert "ExecStart=/opt/steamspec/bin/" in unit
        (tmp_path / name).write_text(
            unit.replace("/opt/steamspec/bin", os.path.dirname(sys.executable))
        )
        check = subprocess.run(["systemd-analyze", "verify", tmp_path / name], capture_output=True)
        assert check.returncode == 0 and name.encode() not in check.stderr, check.stderr
