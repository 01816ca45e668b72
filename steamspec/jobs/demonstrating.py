"""A live demo: a simulated mill writes readings, `watch` follows them, and `serve` shows that."""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib import resources
from pathlib import Path

import polars as pl

from steamspec.jobs.serving import serve
from steamspec.jobs.synthesizing import Fault, synthesize
from steamspec.jobs.watching import watch
from steamspec.results.writing import as_csv

#: The mill's minutes pass in this many seconds each.
STEP = 2
#: Samples that are there at the start, and then those until the fault begins, and in all.
_BEFORE, _SOUND, _TO_COME = 720, 15, 5400


def demo(
    *,
    port: int = 8000,
    stop: threading.Event | None = None,
    on_ready: Callable[[str], None] | None = None,
) -> None:
    """Serve the starter's mill live on loopback, until `stop` is set or until Ctrl-C.

    Half a minute after the start, FT-201 begins to read 8 % high. The data runs out after three
    hours. Nothing stays on disk.
    """
    stop = stop or threading.Event()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        spec, data, out = (Path(scratch, name) for name in ("spec.yaml", "data.csv", "live"))
        spec.write_bytes((resources.files("steamspec") / "starter" / "site.yaml").read_bytes())
        readings = _simulated(spec)
        data.write_bytes(as_csv(readings[:_BEFORE]))
        out.mkdir()
        follow = partial(watch, spec, data, out=out, poll="1 s", delay="1 s", history="1 h")
        writing = threads.submit(_append_in_time, readings[_BEFORE:], data, stop)
        watching = threads.submit(follow, lookahead=False, stop=stop)
        watching.add_done_callback(lambda _: stop.set())
        try:
            serve(out, port=port, stop=stop, on_ready=on_ready)
        finally:
            stop.set()
        writing.result()
        watching.result()


def _simulated(spec: Path) -> pl.DataFrame:
    fault = Fault("FT-201", "gain", "8 %", start=_BEFORE + _SOUND)
    count = _BEFORE + _TO_COME
    readings = synthesize(spec, samples=count, faults=[fault]).readings
    first = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=STEP * _BEFORE)
    times = pl.lit(first) + pl.duration(seconds=STEP * pl.int_range(count))
    return readings.with_columns(pl.col(pl.Float64).round(3), time=times)


def _append_in_time(readings: pl.DataFrame, path: Path, stop: threading.Event) -> None:
    for row in readings.iter_slices(1):
        if stop.wait(max(0.0, row["time"][0].timestamp() - time.time())):
            return
        with path.open("ab") as file:
            file.write(as_csv(row, with_header=False))
