"""Speed and memory on simulated data, each as a ratio to a peer measured in the same run.

python -m benchmarks.performance [year] [whole] [gas] [large] [validate]
"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[_name] = "1"

import numpy as np  # noqa: E402
import polars as pl  # noqa: E402

import steamspec  # noqa: E402
from benchmarks.flow_networks import SIGMA, YEAR, FlowNetwork  # noqa: E402
from benchmarks.pipe_networks import looped_network  # noqa: E402

COMMAND = [sys.executable, "-m", "steamspec"]
# A child's own peak: the one that the system reports would include its parent's memory.
WITH_PEAK = """
import atexit, re, runpy, sys
status = lambda: open("/proc/self/status").read()
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status())[1]))
runpy.run_module("steamspec", run_name="__main__")
"""


def seconds(work, repeats=1):
    """The best of some repeats."""
    best = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - began)
    return best


def run_command(*arguments):
    """Seconds and peak gigabytes of a command in a process of its own."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", WITH_PEAK, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - began, int(done.stdout.split()[-1]) / 1e6


def show(label, ratio, target, detail):
    print(f"{label:<58} {ratio:>8.3g}  target {target:<7} ({detail})", flush=True)


def environment_with(peer, version):
    """The Python of an environment that has this peer, whose pins differ from ours."""
    folder = Path(__file__).parents[1] / ".venvs" / peer
    if not (python := folder / "bin" / "python").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", f"{peer}=={version}"], check=True)
    return python


def write_spec(folder, network, chain=None):
    path = folder / f"{len(network.ends)}-{chain}.yaml"
    path.write_text(network.spec_text(chain))
    return path


def on_arrays(spec, frame):
    reconciler, readings = steamspec.Reconciler(spec), frame.drop("time").to_numpy()
    return lambda: reconciler(readings)


def year(folder):
    network = FlowNetwork.random(200)
    spec, frame = steamspec.load(write_spec(folder, network, "reconcile")), network.readings(YEAR)
    incidence, samples = network.incidence, frame[:3000].drop("time").to_numpy()

    def dense():
        for sample in samples:
            variances, readings = (
                np.nan_to_num((SIGMA * sample) ** 2, nan=1e8),
                np.nan_to_num(sample),
            )
            weighted = incidence * variances
            gain = np.linalg.solve(weighted @ incidence.T, weighted)
            _ = (
                readings - gain.T @ (incidence @ readings),
                np.sqrt(variances - (weighted * gain).sum(0)),
            )

    steamspec.run(spec, frame[:1000])
    peer = seconds(dense, 3) / len(samples) * YEAR
    for label, work in {
        "Reconciler, one thread": on_arrays(spec, frame),
        "run() with all its tables, one worker": lambda: steamspec.run(spec, frame, workers=1),
        "run() with all its tables, two workers": lambda: steamspec.run(spec, frame, workers=2),
    }.items():
        own = seconds(work, 3)
        show(f"year, dense numpy / {label}", peer / own, ">= 50", f"{peer:.0f} s / {own:.1f} s")


def whole(folder):
    network = FlowNetwork.random(200)
    spec, frame = write_spec(folder, network), network.readings(YEAR)
    frame.write_parquet(folder / "year.parquet")
    frame[: YEAR // 10].write_parquet(folder / "tenth.parquet")
    del frame

    def polars():
        table = pl.read_parquet(folder / "year.parquet")
        for name in ("first", "second"):
            table.write_parquet(folder / f"{name}.parquet")

    def run(name):
        options = "--format", "parquet", "--no-report", "--out", folder / name
        return min(run_command("run", spec, folder / f"{name}.parquet", *options) for _ in range(3))

    (tenth, small), (full, peak), peer = run("tenth"), run("year"), seconds(polars, 3)
    show(
        "default chain on the year / polars' read and writes",
        full / peer,
        "<= 4",
        f"{full:.1f} s / {peer:.1f} s",
    )
    show("  peak memory in GB", peak, "<= 1.5", "resident")
    show("  time, year / tenth", full / tenth, "<= 11", f"{full:.1f} s / {tenth:.1f} s")
    show("  memory, year / tenth", peak / small, "<= 1.5", f"{peak:.2f} GB / {small:.2f} GB")


def gas(_):
    from benchmarks.ipopt import Reference

    spec, typical = looped_network("gas", junctions=90, loops=9)
    made = steamspec.synthesize(spec, samples=10_000, typical=typical)
    loaded, reference = steamspec.load(spec), Reference(spec, kelvin=288.15)
    values = steamspec.run(loaded, made.readings[:200]).values.drop("time").to_numpy()
    readings = made.readings[:200].select(reference.tags).to_numpy()
    sigmas, worst = reference.sigmas_of(readings), []

    def ipopt():
        found = values[0]
        for sample, sigma, own in zip(readings, sigmas, values):
            found = reference.solve(sample, sigma, found)
            worst.append(np.max(np.abs(found - own) / reference.estimate_sigmas(found, sigma)))

    peer = seconds(ipopt, 2) / len(readings)
    own = seconds(lambda: steamspec.run(loaded, made.readings, workers=1), 3) / len(made.readings)
    detail = (
        f"{1e3 * peer:.1f} ms / {1e3 * own:.2f} ms a sample; they differ by {max(worst):.1g} sigma"
    )
    show("100 gas pipes, IPOPT / run() with one worker", peer / own, ">= 20", detail)


def large(folder):
    figures = {}
    for streams in (1000, 10_000):
        network = FlowNetwork.random(streams)
        spec, frame = write_spec(folder, network, "reconcile"), network.readings(1, faulty=False)
        frame.write_parquet(data := folder / f"{streams}.parquet")
        options = "--no-report", "--out", folder / str(streams)
        figures[streams] = min(run_command("run", spec, data, *options) for _ in range(2))
        if streams == 1000:
            against_difflow(folder, network, steamspec.load(spec), frame)
    (short, small), (long, peak) = figures.values()
    show(
        "one sample by command, time at 10,000 / 1,000 streams",
        long / short,
        "~ 10",
        f"{long:.1f} s / {short:.1f} s",
    )
    show("  memory", peak / small, "~ 10", f"{peak:.2f} GB / {small:.2f} GB")


def against_difflow(folder, network, spec, frame):
    python = environment_with("difflow", "0.2.2")
    readings = frame.drop("time").to_numpy()[0]
    np.savez(
        folder / "case.npz",
        incidence=network.incidence,
        readings=readings,
        sigmas=SIGMA * np.abs(readings),
    )
    script = Path(__file__).with_name("difflow_peer.py")
    subprocess.run([python, script, folder / "case.npz", folder / "found.npz"], check=True)
    peer, result = np.load(folder / "found.npz"), steamspec.run(spec, frame)
    np.testing.assert_allclose(result.values.row(0)[1:], peer["values"], rtol=1e-6)
    np.testing.assert_allclose(result.sigmas.row(0)[1:], peer["sigmas"], rtol=1e-6)
    for label, work in {
        "Reconciler": on_arrays(spec, frame),
        "run() with all its tables": lambda: steamspec.run(spec, frame),
    }.items():
        own = seconds(work, 5)
        detail = f"{peer['seconds']:.2f} s / {1e3 * own:.1f} ms, both warm"
        show(f"1,000 streams, difflow / {label}", peer["seconds"] / own, ">= 100", detail)


def validate(folder):
    commands = (
        [*COMMAND, "validate", write_spec(folder, FlowNetwork.random(200))],
        [sys.executable, "-c", "import pydantic, pint, scipy.sparse"],
    )
    pairs = [
        [seconds(lambda c=c: subprocess.run(c, check=True, capture_output=True)) for c in commands]
        for _ in range(9)
    ]
    own, peer = np.median(pairs, axis=0)
    show(
        "validate on 200 meters / importing its libraries",
        own / peer,
        "<= 1.5",
        f"{own:.2f} s / {peer:.2f} s",
    )


if __name__ == "__main__":
    for part in (year, whole, gas, large, validate):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
