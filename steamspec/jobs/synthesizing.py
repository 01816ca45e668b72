"""Simulated readings with chosen faults, to try a chain before trusting it."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from steamspec.arrays import Floats
from steamspec.errors import InputError, Mistake
from steamspec.files import refuse_existing, write_whole
from steamspec.network.network import Network
from steamspec.pipeline.chain import in_time, spread_sample
from steamspec.pipeline.history import History, Steps
from steamspec.readings.opening import DataSource, open_readings
from steamspec.readings.table import Readings
from steamspec.results.wide import headers, time_column
from steamspec.results.writing import as_csv
from steamspec.spec.fields import read_quantity
from steamspec.spec.loading import SpecSource, load
from steamspec.synthesis.equipped_point import operating_point
from steamspec.synthesis.faults import Fault, falls_of, leaks_of, span_of, spoil
from steamspec.synthesis.imperfections import Imperfections
from steamspec.synthesis.process import Process
from steamspec.synthesis.signal_path import SignalPath

__all__ = ["Fault", "Imperfections", "Synthetic", "synthesize"]

_FAULT_COLUMNS = {
    "subject": pl.String,
    "kind": pl.String,
    "size": pl.String,
    "start": pl.Int64,
    "stop": pl.Int64,
}
_UNSTATED_SIGMA = 0.01  # of the usual reading
# Storage and delay follow from the true states, and change them in turn.
_PASSES_IN_TIME = 3
_SAMPLES_AT_ONCE = 5000


@dataclass(frozen=True)
class Synthetic:
    """Simulated readings by tag, the true values laid out as in values.csv, and the faults."""

    readings: pl.DataFrame
    truth: pl.DataFrame
    faults: pl.DataFrame


def synthesize(
    spec: SpecSource,
    out: str | os.PathLike[str] | None = None,
    *,
    samples: int = 1440,
    interval: str = "1 min",
    start: str | datetime = "2024-01-01T00:00:00",
    seed: int = 0,
    swing: float = 0.2,
    typical: Mapping[str, Any] | None = None,
    like: DataSource = None,
    noise: float = 1.0,
    autocorrelation: float = 0.0,
    dropouts: float = 0.0,
    faults: Iterable[Fault] = (),
    imperfections: Imperfections | None = None,
) -> Synthetic:
    """A seeded history that obeys the spec's laws, read by instruments with the spec's sigmas.

    Flows swing by about the share `swing` around typical values. Those come from `typical`
    ({"main.flow": "120 t/h"}), from the data `like`, or else from the instruments' ranges and
    sigmas. `noise` scales the sigmas, and `dropouts` is the share of readings that are missing.
    `imperfections` make the data more like a plant's.
    With `out` (.csv or .parquet), NAME.truth and NAME.faults.csv are written beside it.
    """
    network, faults = Network(load(spec)), list(faults)
    _check(
        samples=(samples, 1, 1e8), seed=(seed, 0, 2**64), swing=(swing, 0, 1), noise=(noise, 0, 1e3)
    )
    _check(autocorrelation=(autocorrelation, 0, 0.999), dropouts=(dropouts, 0, 1))
    paths = None if out is None else _paths(Path(out))
    times = _times(network, samples, interval, start)
    leaks, falls = leaks_of(faults, network, samples), falls_of(faults, network, samples)
    point, rng = (
        operating_point(network, typical or {}, sample_of(network, like)),
        np.random.default_rng(seed),
    )
    # With random numbers of their own, the imperfections leave the rest of a history as it is.
    flaws, chances = imperfections or Imperfections(), rng.spawn(2)
    process = Process(network, point.values[: len(network.streams)], flaws, chances[0])
    path = SignalPath(network, flaws, chances[1])
    leaks += process.unmetered_flows(samples)
    faults += path.neglect()
    day = min(samples, np.timedelta64(1, "D") / (times[1] - times[0])) if samples > 1 else 1

    meters = network.meters
    is_switch = np.isin(
        network.instruments, [str(s.open or s.closed) for s in network.spec.streams.values()]
    )
    reach = (
        np.where(np.isin(network.instruments, [str(network.spec.site.atmosphere)]), 0.03, 0.5)
        * swing
        * ~is_switch
    )
    clean = point.monitored[:, None] * (1 + reach[:, None] * _waves(rng, len(reach), samples, day))
    conditions = meters.conditions(clean, np.abs(point.monitored))
    swings = swing * (0.6 * _waves(rng, 1, samples, day) + _waves(rng, point.wishes, samples, day))
    swings, is_firm = process.loads(np.maximum(swings, -0.9), times)
    parts = [
        slice(first, first + _SAMPLES_AT_ONCE) for first in range(0, samples, _SAMPLES_AT_ONCE)
    ]
    slack, topology = np.zeros((len(network.equations), samples)), network.engine.site.topology
    monitored, is_dynamic = clean, samples > 1 and bool(topology.stores or topology.delayed)
    for passes_left in reversed(range(_PASSES_IN_TIME if is_dynamic else 1)):
        slack[: len(leaks)] = leaks
        truth = np.hstack(
            [
                point.around(swings[:, p], is_firm, conditions.take(p), slack[:, p], falls[:, p])
                for p in parts
            ]
        )
        clean = np.where(
            network.measured[:, None] < 0, monitored, meters.as_read(truth, conditions)
        )
        if passes_left:
            slack = _slack_in_time(network, clean, times)
    clean = path.sensed(clean)

    unstated = (
        _UNSTATED_SIGMA * np.abs(clean).mean(axis=1, keepdims=True) * (reach[:, None] > 0.1 * swing)
    )
    sigmas = np.hypot(meters.relative[:, None] * clean, meters.constant[:, None])
    sigmas = np.where(np.isnan(sigmas), unstated, sigmas)
    scatter = path.with_tails(_noise(network, rng, samples, autocorrelation))
    readings = clean + noise * sigmas * scatter + path.lasting_errors(clean, sigmas)
    for fault in sorted(faults, key=lambda fault: fault.kind == "freeze"):
        if fault.kind not in ("leak", "degradation"):
            spoil(readings, clean, sigmas, fault, network)
    path.record(readings, clean)
    readings[_dropouts(rng, readings.shape, dropouts)] = np.nan

    def frame(columns: Iterable[tuple[str, Floats]]) -> pl.DataFrame:
        name, cells = time_column(network, times, None)
        return pl.DataFrame({name: pl.Series(cells), **dict(columns)}, nan_to_null=True)

    tags = [instrument.tag or name for name, instrument in network.spec.instruments.items()]
    made = Synthetic(
        frame(zip(tags, readings)),
        frame(
            (name, network.variable_units[row].from_si(truth[row], conditions.atmosphere))
            for name, row in zip(headers(network), network.reported)
        ),
        pl.DataFrame(
            [{**asdict(f), "stop": span_of(f, samples).stop} for f in faults], _FAULT_COLUMNS
        ),
    )
    if paths is not None:
        for file, table in zip(paths, (made.readings, made.truth, made.faults)):
            write_whole(file, _content(file, table), may_replace=lambda _: True)
    return made


def _slack_in_time(network: Network, readings: Floats, times: Any) -> Floats:
    """What storage and delay add to the balances, if the instruments read this."""
    exact = Readings(len(times), times, list(readings), [None] * len(readings))
    history = History(exact, Steps(network, network.meters.usual_readings(readings)))
    return np.hstack(
        list(in_time(history).map(lambda block: block.problem().slack + np.zeros(len(block))))
    )


def sample_of(network: Network, data: DataSource) -> Floats | None:
    if data is None:
        return None
    with closing(open_readings(network.spec, data)) as readings:
        return spread_sample(readings)


def _check(**ranges: tuple[float, float, float]) -> None:
    for name, (value, low, high) in ranges.items():
        if not low <= value <= high:
            raise InputError(f"{name} is {value}, but must be from {low:g} to {high:g}")


def _paths(out: Path) -> list[Path]:
    if out.suffix not in (".csv", ".parquet"):
        raise InputError(f"{out}: the name must end in .csv or .parquet")
    paths = [out, out.with_suffix(f".truth{out.suffix}"), out.with_suffix(".faults.csv")]
    # The list of faults shows that the other two are simulated, and so may be replaced.
    refuse_existing(paths[2], lambda old: old.startswith(",".join(_FAULT_COLUMNS).encode()))
    if not (paths[1].exists() and paths[2].exists()):
        refuse_existing(paths[0])
        refuse_existing(paths[1])
    return paths


def _content(path: Path, table: pl.DataFrame) -> bytes:
    if path.suffix == ".csv":
        return as_csv(table)
    table.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def _times(network: Network, samples: int, interval: str, start: str | datetime) -> Any:
    try:
        step = round(1e6 * read_quantity(interval, "duration", "positive"))
    except Mistake as mistake:
        raise InputError(f"interval: {mistake}") from None
    try:
        first = datetime.fromisoformat(start) if isinstance(start, str) else start
    except ValueError:
        raise InputError(f'start: "{start}" is not a time such as 2024-01-31T06:00') from None
    first = first if first.tzinfo else first.replace(tzinfo=ZoneInfo(network.spec.site.timezone))
    return (round(1e6 * first.timestamp()) + max(step, 1) * np.arange(samples)).astype(
        "datetime64[us]"
    )


def _waves(rng: np.random.Generator, rows: int, samples: int, day: float) -> Floats:
    """Smooth swings with a standard deviation of about 0.8: a daily one, and two of any length."""
    turns = 2 * np.pi * np.arange(samples) / day
    speeds = np.array([np.ones(rows), rng.uniform(0.2, 2, rows), rng.uniform(2, 6, rows)])[
        :, :, None
    ]
    return sum(
        0.65 * np.sin(speed * turns + rng.uniform(0, 2 * np.pi, (rows, 1))) for speed in speeds
    )  # type: ignore[return-value]


def _noise(network: Network, rng: np.random.Generator, samples: int, memory: float) -> Floats:
    noise = network.correlations.colour(rng.normal(size=(len(network.instruments), samples)))
    for t in range(1, samples if memory else 0):
        noise[:, t] = memory * noise[:, t - 1] + np.sqrt(1 - memory**2) * noise[:, t]
    return noise


def _dropouts(rng: np.random.Generator, shape: tuple[int, ...], share: float) -> Any:
    """Gaps of a fiftieth of the history, and of 60 samples at most."""
    length = min(60, max(1, shape[1] // 50))
    is_lost = rng.random((shape[0], shape[1] // length + 2)) < share
    shifted = (np.arange(shape[1]) + rng.integers(length, size=(shape[0], 1))) // length
    return np.take_along_axis(is_lost, shifted, axis=1)
