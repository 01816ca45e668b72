"""`watch`: each sample once, whatever happens to the process or its source."""

import json
import multiprocessing
import os
import random
import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

import steamspec
from steamspec.watching.store import Store
from support import ROOT, cli
from support.exports import TAGS, site
from support.pi_server import pi_server
from support.servers import database, needing_servers, store
from support.watcher import assert_same, follow, simulated


def rows_of(frame):
    return frame.unpivot(index="time").rows()


def assert_written_back(engine, out):
    results = steamspec.read_results(out)
    with engine.connect() as connection:

        def column(table, name, key):
            query = f"select {name} from steamspec_{table} order by {key}"
            return connection.execute(sa.text(query)).scalars().all()

        for name, table in (("value", results.values), ("sigma", results.sigmas)):
            cells = table.unpivot(index="time")["value"].to_list()
            assert column("values", name, "variable, time") == cells
        flags = results.flags.unpivot(index="time")["value"].to_list()
        assert column("flags", "flag", "instrument, time") == flags
        assert column("checks", "chi2", "time") == results.checks["chi2"].to_list()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.slow
def test_killed_20_times_and_cut_off_it_writes_each_sample_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    frame, rng, out = simulated(2100), random.Random(8), tmp_path / "out"
    points, is_cut = {tag: [] for tag in TAGS}, threading.Event()
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["support.watcher"])
    kind = "postgres" if os.environ.get("STEAMSPEC_TEST_POSTGRES") else "sqlite"
    server = pi_server(points, lambda request: "cut" if is_cut.is_set() else None)
    with server as source, database(kind, tmp_path) as engine:
        write_back = {"connector": "sql", "url": str(engine.url)}
        spec = site(source=source | {"retries": 1}, write_back=write_back)
        for kill in range(21):
            for tag in TAGS:
                points[tag] += frame[100 * kill : 100 * (kill + 1)].select("time", tag).rows()
            if kill == 20:
                break
            news, sender = processes.Pipe(duplex=False)
            process = processes.Process(target=follow, args=(spec, out, sender))
            if kill % 3 == 1:
                is_cut.set()
            process.start()
            sender.close()
            try:
                if is_cut.is_set():
                    assert news.recv().startswith("waiting")
                    is_cut.clear()
                while "new samples" not in news.recv():
                    pass
                # It is now in the midst of a backlog of several commits.
                time.sleep(rng.uniform(0, 0.12))
            finally:
                process.kill()
                process.join()
            assert process.exitcode == -9
        steamspec.watch(spec, out=out, once=True)
        assert_same(out, site(), frame)
        assert_written_back(engine, out)
    assert json.loads((out / "checkpoint.json").read_text())["samples"] == 2100
    assert len(list((out / ".watch").iterdir())) == 3


@pytest.mark.parametrize("kind", needing_servers("sqlite", "postgres", "mariadb"))
@pytest.mark.slow
def test_a_crash_before_each_write_to_disk_loses_and_doubles_nothing(kind, tmp_path, monkeypatch):
    frame, out, left = simulated(120), tmp_path / "out", [0]

    def sync(descriptor):
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", sync)
    with database(kind, tmp_path) as engine:
        source = store(engine, [])
        spec = site(source=source, write_back=source, timezone="UTC")
        for step in range(1, 21):
            store(engine, rows_of(frame[6 * step - 6 : 6 * step]))
            left[0] = step
            try:
                steamspec.watch(spec, out=out, once=True)
            except KeyboardInterrupt:
                if (out / "values.csv").exists():
                    with (out / "values.csv").open("a") as file:
                        file.write("2024-01-01T0")
        left[0] = 0
        steamspec.watch(spec, out=out, once=True)
        assert_same(out, site(), frame)
        assert_written_back(engine, out)


def test_a_folder_is_followed_through_new_growing_and_broken_files(folder, tmp_path):
    frame, out, stop, lines = simulated(90), tmp_path / "out", threading.Event(), []
    text = frame[:60].write_csv().encode()
    cut = text.index(b"00:30:00") + 60
    (folder / "a.csv").write_bytes(text[:cut])

    def react(line):
        lines.append(line)
        if line.startswith("30 new samples, up to 2024-01-01T00:29"):
            (folder / "a.csv").write_bytes(text)
        elif "up to 2024-01-01T00:59" in line:
            (folder / "b.parquet").write_bytes(b"PAR1 still being copied")
        elif line.startswith("waiting"):
            frame[50:].write_parquet(folder / "b.parquet")
        else:
            stop.set()

    assert steamspec.watch(site(), folder, out=out, poll="1 ms", stop=stop, log=react) == 90
    assert "b.parquet" in lines[2]
    assert_same(out, site(), frame)


def test_counters_held_values_and_a_grid_carry_on_between_polls(folder, tmp_path):
    frame = simulated(200).with_columns(pl.col("FT-1").cum_sum() / 60)
    records = frame.unpivot(index="time").filter(
        (pl.col("variable") != "FT-3") | (pl.col("time").dt.minute() == 0)
    )
    spec = site(meter={"counter": "t"}, interval="2 min")
    spec["instruments"]["FT-3"]["stored_on_change"] = True
    for (part,), rows in records.group_by(pl.col("time").dt.truncate("25m"), maintain_order=True):
        rows.write_csv(folder / f"{part:%H%M}.csv")
        steamspec.watch(spec, folder, out=tmp_path / "out", once=True)
    assert_same(tmp_path / "out", spec, records)


@pytest.mark.slow
def test_the_default_chain_finds_a_lasting_fault_from_the_kept_history(folder, tmp_path):
    frame = simulated(1500).with_columns(
        pl.col("FT-2") * pl.when(pl.int_range(1500) >= 700).then(1.1).otherwise(1.0)
    )
    spec = site()
    spec["instruments"]["FT-4"] = spec["instruments"]["FT-1"]
    spec["instruments"]["FT-5"] = spec["instruments"]["FT-3"]
    noise = np.random.default_rng(5).normal(1, 0.01, (2, 1500))
    frame = frame.with_columns(
        **{"FT-4": frame["FT-1"] * noise[0], "FT-5": frame["FT-3"] * noise[1]}
    )
    spec["instruments"]["FT-6"] = spec["instruments"]["FT-2"]
    frame = frame.with_columns(**{"FT-6": simulated(1500)["FT-2"] * noise[0][::-1]})
    del spec["chain"]
    for first in range(0, 1500, 250):
        frame[first : first + 250].write_csv(folder / "latest.csv")
        steamspec.watch(spec, folder, out=tmp_path / "out", once=True, history="12 h")
    results = steamspec.read_results(tmp_path / "out")
    assert results.values["time"].dt.convert_time_zone("UTC").to_list() == frame["time"].to_list()
    (event,) = results.events.filter(pl.col("samples") > 100).to_dicts()
    assert event["subject"] == "FT-2"
    assert abs(event["start"] - frame["time"][700]) <= timedelta(minutes=30)
    assert event["end"] == frame["time"][-1]


def test_the_newest_samples_wait_for_the_delay_and_for_what_methods_look_at(folder, tmp_path):
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    simulated(300, now - timedelta(minutes=299)).write_csv(folder / "a.csv")

    def written(name, **options):
        stop = threading.Event()
        spec = {**site(), "chain": ["screen", "reconcile"]}
        options |= {"stop": stop, "log": lambda line: stop.set(), "delay": "10 min"}
        return steamspec.watch(spec, folder, out=tmp_path / name, **options)

    assert 290 <= written("prompt", lookahead=False) < 300
    assert 200 < written("patient") < 285


def test_a_tag_that_arrives_after_the_others_is_waited_for(folder, tmp_path):
    frame, stop, counts = simulated(30), threading.Event(), []
    frame.drop("FT-3").write_csv(folder / "a.csv")
    frame.select("time", "FT-3")[:20].write_csv(folder / "b.csv")

    def react(line):
        counts.append(line.split()[0])
        frame.select("time", "FT-3")[20:].write_csv(folder / "c.csv")
        if "00:29" in line:
            stop.set()

    steamspec.watch(site(), folder, out=tmp_path / "out", poll="1 ms", stop=stop, log=react)
    assert counts == ["20", "10"]
    assert_same(tmp_path / "out", site(), frame)
    # One that never comes holds the others up only for the delay.
    stop.clear()
    simulated(35).drop("FT-3").write_csv(folder / "a.csv")
    options = {"poll": "1 ms", "delay": "50 ms", "stop": stop, "log": lambda line: stop.set()}
    assert steamspec.watch(site(), folder, out=tmp_path / "out", **options) == 5


def test_the_command_stops_at_the_end_and_goes_on_from_there(folder, tmp_path, capsys):
    simulated(60).write_csv(folder / "a.csv")
    (tmp_path / "spec.yaml").write_text(json.dumps(site(files="in")))
    command = ("watch", tmp_path / "spec.yaml", "--out", tmp_path / "out")
    status, text, _ = cli(
        capsys, *command, "--start", "2024-01-01T00:10Z", "--end", "2024-01-01T00:30Z"
    )
    assert (status, text.startswith("20 new samples")) == (0, True)
    assert cli(capsys, *command, "--once", "--start", "2024-01-01T00:50Z")[1].startswith("30 new")
    assert cli(capsys, *command, "--once")[1].startswith("0 new")
    assert cli(capsys, *command, "--poll", "often")[0] == 2
    assert_same(tmp_path / "out", site(), simulated(60)[10:])


def test_what_would_spoil_the_results_is_refused(folder, tmp_path):
    out, frame = tmp_path / "out", simulated(20)

    def refused(message, spec=None):
        before = (out / "values.csv").read_bytes()
        with pytest.raises(steamspec.InputError, match=message):
            steamspec.watch(spec or site(), folder, out=out, once=True)
        assert (out / "values.csv").read_bytes() == before

    out.mkdir()
    (out / "values.csv").write_text("mine")
    frame[:10].write_csv(folder / "a.csv")
    refused("values.csv already exists")
    (out / "values.csv").unlink()
    steamspec.watch(site(), folder, out=out, once=True)
    frame.write_csv(folder / "a.csv")
    refused("other instruments", site(meter={"unit": "kg/s"}))
    refused("other columns", {**site(), "totals": {"sum": "b.flow + c.flow"}})
    pi = {"connector": "pi_web_api", "url": "http://127.0.0.1:0", "server": "a"}
    refused("write_back has no targets", site(write_back=pi))
    with closing(Store(out, [[tag, tag, "t/h"] for tag in TAGS])):
        refused("another watch")
    with pytest.raises(steamspec.InputError, match="would overwrite"):
        steamspec.run(site(), frame, out, report=False)
    checkpoint = (out / "checkpoint.json").read_text()
    for text, message in [
        (checkpoint.replace('version": 1', 'version": 2'), "format 1, not 2"),
        ("{", "damaged"),
    ]:
        (out / "checkpoint.json").write_text(text)
        refused(message)
    (out / "checkpoint.json").write_text(checkpoint)
    (out / "flags.csv").write_text("")
    refused("flags.csv has lost rows")
