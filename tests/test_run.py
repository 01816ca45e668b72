"""The `run` command: its folder, its summary, its errors, and how it is split up."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import steamspec
from steamspec import Fault
from support import PUBLISHED, ROOT, cli

STORED = ROOT / "tests" / "stored"


@pytest.fixture
def site(tmp_path):
    return steamspec.init(tmp_path / "site")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_starter_runs_and_finds_its_fault(site, tmp_path, capsys):
    status, text, _ = cli(capsys, "run", *site, "--out", tmp_path / "out")
    assert status == 0
    assert "biased: FT-201" in text
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert sorted(contents(tmp_path / "out")) == summary["files"]
    assert summary["format_version"] == 1
    assert summary["chain"][3]["threshold"] == 0.5
    assert (
        (tmp_path / "out/values.csv")
        .read_text()
        .splitlines()[1]
        .startswith("2025-03-03T00:00:00+01:00,")
    )
    assert cli(capsys, "init", site[0].parent)[0] == 2


@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_a_folder_reads_back_as_the_tables_in_memory(site, tmp_path, table_format):
    in_memory = steamspec.run(site[0], pd.read_csv(site[1]))
    steamspec.run(*site, tmp_path / "out", format=table_format, report=False)
    stored = steamspec.read_results(tmp_path / "out")
    assert stored.tables == in_memory.tables
    for name in stored.tables:
        assert_frame_equal(stored[name], in_memory[name], check_dtypes=name != "accounts")


def test_text_in_a_cell_is_a_counted_missing_reading(site, tmp_path, capsys):
    table = pl.read_csv(site[1], infer_schema=False)
    table[5, "FT-101"] = "I/O Timeout"
    table.write_csv(site[1])
    _, text, _ = cli(capsys, "run", *site, "--out", tmp_path / "out", "--no-report")
    result = steamspec.read_results(tmp_path / "out")
    assert result.flags["FT-101"][5] == "missing"
    assert result.summary["counts"]["not_a_number"] == 1
    assert "1 of them not a number" in text


def test_bad_input_leaves_earlier_results_alone(site, tmp_path, capsys):
    out = tmp_path / "out"
    steamspec.run(*site, out, report=False)
    before = contents(out)
    (tmp_path / "empty.csv").write_text("")
    (tmp_path / "bad.yaml").write_text(site[0].read_text().replace("unit: t/h", "unit: bar"))
    for arguments in (
        (site[0], tmp_path / "empty.csv"),
        (site[0], tmp_path / "absent.csv"),
        (tmp_path / "bad.yaml", site[1]),
        (*site, "--model", site[1]),
        (*site, "--workers", "0"),
    ):
        status, _, message = cli(capsys, "run", *arguments, "--out", out)
        assert status == 2
        assert message and "Traceback" not in message
        assert contents(out) == before
    assert (
        cli(capsys, "run", site[0], tmp_path / "empty.csv", "--out", tmp_path / "new/out")[0] == 2
    )
    assert not list(tmp_path.glob("new")) and not list(tmp_path.glob(".*"))


def test_a_run_replaces_only_what_a_run_wrote(site, tmp_path):
    out = tmp_path / "out"
    steamspec.run(*site, out, report=False)
    (out / "notes.txt").write_text("mine")
    steamspec.run(*site, out, format="parquet", report=False)
    assert (out / "notes.txt").read_text() == "mine"
    assert not list(out.glob("*.csv"))
    (out / "report.html").write_text("mine too")
    before = contents(out)
    with pytest.raises(steamspec.InputError, match=r"report\.html"):
        steamspec.run(*site, out)
    assert contents(out) == before


@pytest.fixture(scope="module")
def long_history():
    """More samples than `meter_bias` takes one by one, with faults for every step to find."""
    spec = steamspec.load(ROOT / "steamspec/starter/site.yaml")
    faults = [
        Fault("FT-201", "gain", "6 %", 2500),
        Fault("FT-301", "spike", "9 sigma", 700, 703),
        Fault("FT-101", "freeze", None, 990, 1100),
    ]
    data = steamspec.synthesize(spec, samples=6500, dropouts=0.02, faults=faults).readings
    return spec, data, steamspec.run(spec, data, workers=1)


def assert_same(result, reference):
    for name in reference.tables:
        assert_frame_equal(result[name], reference[name], rel_tol=1e-9, abs_tol=1e-9)


@pytest.mark.parametrize(("chunk_size", "workers"), [(333, 1), (1000, 3)])
def test_results_do_not_depend_on_chunks_or_workers(long_history, chunk_size, workers):
    spec, data, reference = long_history
    assert {"gain", "frozen"} <= set(reference.events["kind"])
    assert_same(steamspec.run(spec, data, chunk_size=chunk_size, workers=workers), reference)


def test_a_cluster_that_loses_a_worker_gives_the_same_results(long_history):
    from distributed import Client, LocalCluster

    spec, data, reference = long_history
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**settings, silence_logs=50) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

        def kill_midway(label, done, total):
            if label == "results" and done > total / 4 and not killed.is_set():
                os.kill(victim, signal.SIGKILL)
                killed.set()

        result = steamspec.run(
            spec, data, scheduler=cluster.scheduler_address, chunk_size=300, progress=kill_midway
        )
    assert killed.is_set()
    assert_same(result, reference)


def test_data_without_times_counts_samples():
    data = pl.read_csv(PUBLISHED / "s2/data.csv").drop("time")
    result = steamspec.run(PUBLISHED / "s2/spec.yaml", pl.concat([data, data]))
    assert result.values["sample"].to_list() == [0, 1]


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)
def test_what_a_release_stored_still_opens(folder):
    stored = steamspec.read_results(folder / "results")
    again = steamspec.run(folder / "spec.yaml", folder / "data.csv", model=folder / "model.json")
    for name in stored.tables:
        assert set(stored[name].columns) <= set(again[name].columns)
    numbers = [table.drop("time").to_numpy() for table in (stored.values, again.values)]
    assert np.allclose(*numbers, rtol=1e-3, equal_nan=True)


@pytest.mark.slow
def test_the_command_says_when_it_compiles_and_only_then(site, tmp_path):
    command = [sys.executable, "-m", "steamspec", "validate", site[0], "--data", site[1]]
    options = {"capture_output": True, "text": True, "check": True}
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    first, second = (subprocess.run(command, env=environment, **options).stderr for _ in range(2))
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)
