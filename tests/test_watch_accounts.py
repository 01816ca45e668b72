"""A watch's accounts and report, which go on beyond the history that it keeps."""

import shutil
from datetime import UTC, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import steamspec
from support import ROOT
from support.exports import site
from support.report import EQUIPMENT_CASES, Page
from support.watcher import simulated

# Over the end of a month and of summer time, in steps that cross midnight, with a gap of a day.
START = datetime(2024, 10, 26, 3, tzinfo=UTC)
FRAME = simulated(260).with_columns(
    time=pl.lit(START) + pl.duration(minutes=37 * pl.int_range(260))
)
FRAME = pl.concat([FRAME[:100], FRAME[150:]])


def watched(spec, frame, folder, stops, **options):
    for stop in stops:
        frame[:stop].write_csv(folder / "data.csv")
        steamspec.watch(spec, folder / "data.csv", out=folder / "out", once=True, **options)
    return steamspec.read_results(folder / "out")


@pytest.mark.parametrize(("history", "uncertainty"), [("20 h", "random"), ("14 d", "systematic")])
def test_the_accounts_equal_those_of_one_run(history, uncertainty, tmp_path):
    spec = site() | {"accounts": {"uncertainty": uncertainty, "default_price": "30 EUR/t"}}
    spec["nodes"]["header"] = {"loss": "0.5 t/h"}
    live = watched(spec, FRAME, tmp_path, [1, 2, 40, 41, 100, 210], history=history)
    assert_frame_equal(live["accounts"], steamspec.run(spec, FRAME)["accounts"], rel_tol=1e-7)
    whole = Page(steamspec.run(spec, FRAME, tmp_path / "whole"))
    assert Page(live).rows("accounts") == whole.rows("accounts")
    assert "Accounts since 26 Oct 2024 05:00" in Page(live).section("accounts")


@pytest.mark.slow
def test_the_energy_accounts_go_on_too(tmp_path):
    case = EQUIPMENT_CASES / "utility_plant"
    spec = steamspec.load(case / "spec.yaml")._document.data | {"chain": ["reconcile"]}
    frame = pl.read_csv(case / "data.csv").drop("time", strict=False)
    frame = frame.with_columns(time=FRAME["time"][: len(frame)])
    live = watched(spec, frame, tmp_path, [2, len(frame)], history="1 h")
    whole = steamspec.run(spec, frame)
    assert_frame_equal(
        live["energy_accounts"], whole["energy_accounts"], rel_tol=1e-5, abs_tol=1e-4
    )


def test_sigmas_that_were_summed_under_another_assumption_are_left_empty(tmp_path):
    watched(site(), FRAME, tmp_path, [90], history="20 h")
    spec = site() | {"accounts": {"uncertainty": "random"}}
    live = watched(spec, FRAME, tmp_path, [210], history="20 h")["accounts"].filter(period="day")
    whole = steamspec.run(spec, FRAME)["accounts"].filter(period="day")
    total, sigma = (name for name in live.columns if name.startswith("reconciled"))
    assert live[total].to_list() == pytest.approx(whole[total].to_list())
    assert live[sigma][0] is None and live[sigma][-1] == pytest.approx(whole[sigma][-1])


def test_a_released_folder_gains_accounts_from_its_kept_history(tmp_path):
    stored = ROOT / "tests" / "stored_watch" / "format_1"
    out = shutil.copytree(stored / "live", tmp_path / "live")
    steamspec.watch(stored / "spec.yaml", stored / "data.csv", out=out, once=True)
    whole = steamspec.run(stored / "spec.yaml", stored / "data.csv")
    live = steamspec.read_results(out)
    assert_frame_equal(live["accounts"], whole["accounts"], rel_tol=1e-7)
    assert len(live["readings"]) == 3 and (out / "report.html").exists()


def test_the_report_shows_the_last_sample_and_the_open_findings_first(tmp_path):
    at = pl.int_range(400)
    frame = simulated(400).with_columns(
        pl.when(at.is_between(50, 250)).then(1.0).otherwise("FT-2").alias("FT-2"),
        pl.when(at >= 330).then(39.0).otherwise("FT-3").alias("FT-3"),
    )
    spec = site() | {"chain": ["screen", "reconcile"], "units": {"flow": "t/h"}}
    live = watched(spec, frame, tmp_path, [400])
    page = Page(live)
    assert [finding["title"] for finding in page.findings] == ["FT-3 is frozen", "FT-2 was frozen"]
    assert page.answers[1] == "FT-3"
    flows = [stream["flow"] for stream in page.data["network"]["streams"]]
    assert flows == pytest.approx(live.values.row(-1)[1:], rel=1e-3)
    assert page.data["diagram"]["streams"][2]["chips"][0][1].endswith("FT-3: 39.0")
    assert live["readings"].drop("time").to_numpy() == pytest.approx(frame.drop("time").to_numpy())
    assert [own["is_open"] for own in live.summary["findings"]] == [True, False]
