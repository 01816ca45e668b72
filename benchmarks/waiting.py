"""What users wait for: start-up, whole plants, whole towns and live polls, each against its peer.

python -m benchmarks.waiting [starter] [plant_like] [plant] [verbier] [poll] [long] [cluster]
    [--days DAYS]   of the utility plant's minutes, instead of a month
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

# First, since it limits the threads of numpy.
from benchmarks.performance import environment_with, run_command, seconds, show, write_spec

# isort: split
import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import steamspec
from benchmarks import plant_like as plants
from benchmarks.equipment import PLANT
from benchmarks.flow_networks import FlowNetwork

HERE = Path(__file__).parent
VERBIER = HERE.parents[1] / "shared" / "data" / "verbier"
PANDAPIPES = [HERE.parent / ".venvs" / name for name in ("pandapipes", "pandapipes-libraries")]
LIBRARIES = "import numpy, scipy.sparse, polars, pydantic, pint, numba"


def last_line(*command, **environment):
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return done.stdout.splitlines()[-1]


def starter_run(folder):
    spec, data = steamspec.init(folder / "mill")
    return lambda: run_command("run", spec, data, "--out", folder / "results")[0]


def starter(folder, _):
    def importing():
        return seconds(lambda: subprocess.run([sys.executable, "-c", LIBRARIES], check=True))

    run = starter_run(folder)
    own, peer = np.median([(run(), importing()) for _ in range(5)], axis=0)
    show("the starter's run / importing its libraries", own / peer, "<= 2.2", _both(own, peer))


def plant_like(*_):
    def default_chain(row, seed):
        site, made, _ = plants.history(row, seed)
        return seconds(lambda: steamspec.run(site.spec, made.readings))

    default_chain("white", 0)
    own, peer = np.mean(
        [[default_chain(r, seed) for r in ("all", "white")] for seed in range(3)], 0
    )
    show("default chain, plant-like / clean data", own / peer, "<= 1.5", _both(own, peer))


@cache
def plant_minutes(days):
    made = steamspec.synthesize(PLANT / "spec.yaml", like=PLANT / "data.csv", samples=1440).readings
    return _repeated(made, round(days * 1440), minutes=1)


def plant(_, days):
    found = json.loads(last_line(environment_with("tespy", "0.11.3"), HERE / "tespy_peer.py"))
    design = json.loads((PLANT / "expected.json").read_text())["rows"][0]["value_and_sigma"]
    for name, flow in found["flows"].items():
        np.testing.assert_allclose(flow, design[name][0], rtol=1e-4)
    spec, data = steamspec.load(PLANT / "spec.yaml"), plant_minutes(days)
    alone = seconds(lambda: steamspec.run(spec, data, workers=1))
    own, peer = alone / len(data), found["seconds"]
    show("utility plant, TESPy / a sample", peer / own, ">= 200", _both(peer, own))
    text = (PLANT / "spec.yaml").read_text().replace("chain: [reconcile]", "")
    with tempfile.TemporaryDirectory() as scratch:
        (default := Path(scratch, "spec.yaml")).write_text(text)
        chain = seconds(lambda: steamspec.run(default, data, workers=1))
    show(f"  default chain / reconcile, {days:g} days", chain / alone, "<= 3", _both(chain, alone))


def verbier(folder, _):
    if not (VERBIER.is_dir() and all(path.is_dir() for path in PANDAPIPES)):
        print("Verbier needs its data beside the checkout, and pandapipes from `make test-slow`.")
        return
    data, spec = VERBIER / "data.csv", folder / "verbier.yaml"
    spec.write_text((VERBIER / "spec.yaml").read_text() + "\nchain: [reconcile]\n")
    steamspec.export_network(spec, folder / "verbier.json", data=data)
    script = sys.executable, "-P", HERE / "pandapipes_peer.py", folder / "verbier.json"
    peer = float(last_line(*script, PYTHONPATH=os.pathsep.join(map(str, PANDAPIPES))))
    # The one real sample, with noise on its flows, stands for each hour of a week.
    week, rng = _repeated(pl.read_csv(data), 168, minutes=60), np.random.default_rng(0)
    flows = [name for name in week.columns if name.startswith("F_")]
    week = week.with_columns(week[name] * rng.normal(1, 0.02, 168) for name in flows)
    own = seconds(lambda: steamspec.run(spec, week, workers=1)) / len(week)
    show("Verbier, pandapipes / a sample of a week", peer / own, ">= 5", _both(peer, own))
    own = run_command("run", VERBIER / "spec.yaml", data, "--out", folder / "verbier")[0]
    peer = starter_run(folder)()
    show("  one sample by command / the starter's run", own / peer, "<= 2", _both(own, peer))


def poll(folder, _):
    site, history, source = plants.plant(0), 14 * 1440, folder / "data.csv"
    data = steamspec.synthesize(site.spec, samples=history + 2, typical=site.typical).readings
    data[:history].write_csv(source)
    stop, moments = threading.Event(), []

    def after_each_poll(line):
        if "new samples" in line:
            moments.append(time.perf_counter())
            with source.open("a") as file:
                file.write(data[history + len(moments) - 1 :][:1].write_csv(include_header=False))
            if len(moments) == 3:
                stop.set()

    options = {"poll": "1 ms", "lookahead": False, "stop": stop, "log": after_each_poll}
    steamspec.watch(site.spec, source, out=folder / "live", **options)
    own, peer = (
        min(np.diff(moments)),
        seconds(lambda: steamspec.run(site.spec, source, folder / "r")),
    )
    show("a poll with one sample / a run on its 14 days", own / peer, "<= 0.05", _both(own, peer))


def long(folder, _):
    network, peaks = FlowNetwork.random(200), []
    spec = write_spec(folder, network, "reconcile")
    for samples in (5000, 50_000):
        rows = network.readings(samples).unpivot(index="time", variable_name="tag").sort("time")
        rows.write_csv(folder / "long.csv")
        options = "--no-report", "--format", "parquet", "--out", folder / "results"
        peaks.append(run_command("run", spec, folder / "long.csv", *options)[1])
    detail = f"{peaks[1]:.2f} GB / {peaks[0]:.2f} GB"
    show("peak memory, a long export of 10 / 1 million rows", peaks[1] / peaks[0], "<= 1.3", detail)


def cluster(_, days):
    from distributed import LocalCluster

    spec, data, spent, values = PLANT / "spec.yaml", plant_minutes(days), [], []
    for count in (1, 2):
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=count, silence_logs=50, **settings) as workers:
            address = workers.scheduler_address
            steamspec.run(spec, data[:40], scheduler=address, chunk_size=5)
            began = time.perf_counter()
            values.append(steamspec.run(spec, data, scheduler=address).values)
            spent.append(time.perf_counter() - began)
    assert_frame_equal(*values, check_exact=True)
    show(f"Dask, one worker / two, {days:g} days", spent[0] / spent[1], ">= 1.6", _both(*spent))


def _repeated(frame, count, minutes):
    steps = pl.duration(minutes=minutes * pl.int_range(count))
    frame = frame[np.arange(count) % len(frame)]
    return frame.with_columns(time=pl.datetime(2024, 1, 1, time_zone="UTC") + steps)


def _both(first, second):
    return f"{first:.3g} s / {second:.3g} s"


def main():
    parts = {p.__name__: p for p in (starter, plant_like, plant, verbier, poll, long, cluster)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--days", type=float, default=30)
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), options.days)


if __name__ == "__main__":
    main()
