"""Opens whatever a run is given as data."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from steamspec.errors import DataError
from steamspec.readings.table import Quality, Readings
from steamspec.spec.models import Spec

DataSource = Any


def open_readings(
    spec: Spec, data: DataSource = None, start: Any = None, end: Any = None
) -> Readings:
    """Read files or frames, or else what the spec's `data:` section names."""
    if data is None:
        data = [spec._document.folder / name for name in spec.data.files]
    if isinstance(data, list | tuple):
        data = data[0]
    sources = []
    if isinstance(data, pl.DataFrame):
        frame = data
    else:
        path = Path(data)
        if not path.is_file():
            raise DataError(f"{path}: no such file")
        sources.append({"name": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()})
        is_parquet = path.suffix == ".parquet"
        frame = pl.read_parquet(path) if is_parquet else pl.read_csv(path, infer_schema=False)
    tags = [instrument.tag or name for name, instrument in spec.instruments.items()]
    times = None
    if frame.columns[0] not in (*tags, "sample"):
        stamps = frame[:, 0]
        if stamps.dtype == pl.String:
            stamps = stamps.str.to_datetime("%m/%d/%Y %H:%M" if "/" in stamps[0] else "%+")
        if stamps.dtype.time_zone is None:  # type: ignore[attr-defined]
            stamps = stamps.dt.replace_time_zone(spec.site.timezone, ambiguous="earliest")
        times = stamps.dt.epoch("us").to_numpy().astype("datetime64[us]")
        if not stamps.is_sorted():
            frame, times = frame[np.argsort(times)], np.sort(times)
    readings = Readings(frame.height, times, [], [], sources)
    for tag in tags:
        numbers = frame[tag].cast(pl.Float64, strict=False)
        is_text = (numbers.is_null() & frame[tag].is_not_null()).to_numpy()
        readings.values.append(numbers.to_numpy())
        readings.quality.append(is_text * np.uint8(Quality.NOT_A_NUMBER) if is_text.any() else None)
    return readings
