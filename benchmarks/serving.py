"""Twenty clients browse a simulated year of 200 meters, while a watch appends to it.

python -m benchmarks.serving [--days 365] [--minutes 5] [--keep DIR]

The year takes about 7 GB of disk. With --keep, a second run goes on from the first one's folder.
"""

from __future__ import annotations

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import psutil

import steamspec
from benchmarks.report_size import BRANCHES, tree

METERS, CLIENTS = 200, 20
PROGRAM = [sys.executable, "-m", "steamspec"]
MINUTE = timedelta(minutes=1)


class Client(threading.Thread):
    """Asks what the page and a script would, without a pause, and checks each row."""

    def __init__(self, seed: int, address: str, samples: int, stop: threading.Event) -> None:
        super().__init__()
        self.random, self.samples, self.stop = random.Random(seed), samples, stop
        self.http = httpx.Client(base_url=address, trust_env=False, timeout=120)
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.errors: list[str] = []
        self.rows = self.torn = 0

    def run(self) -> None:
        actions = [self.overview, self.chart, self.chart, self.all_columns, self.newest]
        while not self.stop.is_set():
            try:
                self.random.choice(actions)()
            except (httpx.HTTPError, ValueError) as error:
                self.errors.append(repr(error))

    def get(self, kind: str, address: str, **query: object) -> httpx.Response:
        begun = time.perf_counter()
        response = self.http.get(address, params=query).raise_for_status()
        self.seconds[kind].append(time.perf_counter() - begun)
        return response

    def overview(self) -> None:
        if not self.get("the page", "/").text.rstrip().endswith("</html>"):
            raise ValueError("the page is cut short")
        self.get("health", "/health").json()
        self.get("metrics", "/metrics")
        for table in ("meters", "events", "accounts"):
            self.get("a small table", f"/api/{table}").json()

    def chart(self) -> None:
        """An hour, a day, or up to the whole year with one sample in so many."""
        length = self.random.choice([60, 1440, self.random.randrange(1, self.samples)])
        start = datetime.fromisoformat("2025-01-01T00:00Z")
        start += self.random.randrange(self.samples - length) * MINUTE
        query = {"start": start.isoformat(), "end": (start + length * MINUTE).isoformat()}
        meter, every = self.random.randrange(METERS), -(-length // 5000)
        kind = "a chart's table, up to a day" if length <= 1440 else "a chart's table, up to a year"
        columns = dict.fromkeys(("values", "sigmas"), f"s{meter}.flow")
        for table, column in (
            columns | dict.fromkeys(("readings", "flags"), f"FT-{meter}")
        ).items():
            own = {"column": column, "every": every, "limit": 5000}
            rows = self.get(kind, f"/api/{table}", **query, **own).json()
            self.check(rows, 2, every)
            self.torn += abs(len(rows) - -(-length // every))

    def all_columns(self) -> None:
        offset = self.random.randrange(self.samples)
        self.check(self.get("200 whole rows", "/api/values", offset=offset, limit=200).json())

    def newest(self) -> None:
        """The rows at the end of the file, where the watch is writing."""
        total = int(self.get("the newest rows", "/api/values", limit=1).headers["X-Total-Count"])
        self.check(self.get("the newest rows", "/api/values", offset=total - 10).json())

    def check(self, rows: list[dict], columns: int = METERS + 1, every: int = 1) -> None:
        """A torn row lacks a cell, breaks the run of times, or no longer closes its balances."""
        times = [datetime.fromisoformat(row["time"]) for row in rows]
        self.rows += len(rows)
        self.torn += sum(len(row) != columns for row in rows)
        self.torn += sum(later - earlier != every * MINUTE for earlier, later in pairwise(times))
        if columns > 2 and rows:
            flows = np.array([list(row.values())[1:] for row in rows], float)
            padded = np.pad(flows[:, 1:], ((0, 0), (0, -(METERS - 1) % BRANCHES)))
            outflows = padded.reshape(len(rows), -1, BRANCHES).sum(axis=2)
            imbalances = np.abs(flows[:, : outflows.shape[1]] - outflows)
            self.torn += int((imbalances > 1e-9).any(axis=1).sum())


def prepare(folder: Path, samples: int) -> pl.DataFrame:
    """Has a watch write the year. Returns readings to go on with."""
    spec, data = tree(METERS, samples)
    if not (folder / "spec.yaml").exists():
        data.write_parquet(folder / "year.parquet")
        steamspec.watch(spec, folder / "year.parquet", out=folder / "live", once=True)
        (folder / "spec.yaml").write_text(json.dumps(spec))
    return data[:1440].clone()


def written(folder: Path) -> dict:
    return json.loads((folder / "live" / "checkpoint.json").read_text())


def measure(folder: Path, samples: int, minutes: float) -> None:
    coming, source, before = prepare(folder, samples), folder / "new.csv", written(folder)
    first = datetime.fromisoformat(before["written_until"]) + MINUTE
    coming = coming.with_columns(time=pl.lit(first) + pl.duration(minutes=pl.int_range(1440)))
    coming[:1].write_csv(source)
    options = ["--out", folder / "live", "--poll", "0.1 s"]
    watch = subprocess.Popen(
        [*PROGRAM, "watch", folder / "spec.yaml", source, *options], stderr=subprocess.DEVNULL
    )
    serve = subprocess.Popen(
        [*PROGRAM, "serve", folder / "live", "--port", "0"], stdout=subprocess.PIPE, text=True
    )
    stop, memory = threading.Event(), []
    try:
        address = re.findall(r"http\S+", serve.stdout.readline())[0]
        clients = [Client(seed, address, samples, stop) for seed in range(CLIENTS)]
        for client in clients:
            client.start()
        for second in range(1, round(60 * minutes) + 1):
            time.sleep(1)
            with source.open("a") as file:
                file.write(coming[second : second + 1].write_csv(include_header=False))
            memory.append(psutil.Process(serve.pid).memory_info().rss / 1e6)
        stop.set()
        for client in clients:
            client.join()
        assert watch.poll() is None, "the watch has ended"
    finally:
        stop.set()
        for process in (watch, serve):
            process.terminate()
            process.wait()
    report(clients, memory, before, written(folder))


def report(clients: list[Client], memory: list[float], before: dict, after: dict) -> None:
    commits, new = (after[key] - before[key] for key in ("generation", "samples"))
    print(f"{before['samples']:,} samples. Meanwhile the watch added {new} in {commits} commits.")
    errors = [error for client in clients for error in client.errors]
    print(f"{len(errors)} errors", *errors[:5], sep="\n  ")
    print(f"{sum(c.torn for c in clients)} torn rows of {sum(c.rows for c in clients):,}")
    for kind in sorted({kind for client in clients for kind in client.seconds}):
        seconds = [own for client in clients for own in client.seconds[kind]]
        median, late = np.percentile(seconds, [50, 95])
        print(f"{kind}: {len(seconds):,} requests, median {median:.2f} s, 95 % in {late:.2f} s")
    fifths = [np.mean(part) for part in np.array_split(memory, 5)]
    print(f"The server's memory in each fifth, in MB: {', '.join(f'{m:.0f}' for m in fifths)}")
    print(
        f"Peak: {max(memory):.0f} MB. The last fifth over the second: {fifths[4] / fifths[1]:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--minutes", type=float, default=5, help="up to 23")
    parser.add_argument("--keep", type=Path, help="keep the results in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        measure(folder, round(options.days * 1440), options.minutes)


if __name__ == "__main__":
    main()
