"""Opens whatever a run is given as data."""

from __future__ import annotations

import hashlib
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from steamspec.errors import DataError, InputError, listing
from steamspec.readings.alignment import Period, align, check_tags
from steamspec.readings.extraction import combined, extract_file, extract_sheet
from steamspec.readings.files import files_at, sha256_of
from steamspec.readings.live import connect, fetch
from steamspec.readings.sheet import Sheet
from steamspec.readings.spool import Spool
from steamspec.readings.table import Readings
from steamspec.readings.tracks import Extract
from steamspec.readings.typed_sheets import PandasSheet, PolarsSheet
from steamspec.readings.zones import read_moment, to_datetime
from steamspec.spec.equipment import expanded
from steamspec.spec.models import Spec, document_of
from steamspec.spec.topology import Topology

#: A file, folder or pattern; a pandas or polars frame; a list of these; or None.
DataSource = Any
_Sources = list[dict[str, Any]]


def open_readings(
    spec: Spec, data: DataSource = None, start: Any = None, end: Any = None
) -> Readings:
    """Read files or frames, or else what the spec's `data:` section names."""
    period, spool = read_period(spec, start, end), Spool()
    if not spec.instruments:
        raise DataError("the spec has no instruments, so there is nothing to read")
    try:
        if data is None and spec.data.source is not None:
            extract, sources = _read_source(spec, period, spool)
        else:
            extract, sources = _read_tables(spec, tables_in(spec, data), spool)
        name = listing([source.pop("label") for source in sources], 3)
        if not (extract.tracks or extract.unused):
            raise _no_samples(name, extract, period)
        check_tags(spec, extract, name)
        _check_timeless(spec, extract, period, name)
        readings = align(spec, extract, period, spool)
        if not readings.count:
            raise _no_samples(name, extract, period)
    except BaseException:
        spool.close()
        raise
    readings.sources = sources
    return readings


def read_period(spec: Spec, start: Any, end: Any) -> Period:
    zone = spec.site.timezone
    period = Period(read_moment(start, zone, "start"), read_moment(end, zone, "end"))
    if period.start is not None and period.end is not None and period.start >= period.end:
        raise InputError(f"start ({start}) is not before end ({end})")
    return period


def tables_in(spec: Spec, data: DataSource) -> list[Path | Sheet]:
    """Each file of the data, and each frame as a sheet."""
    if data is None:
        data = [document_of(spec).folder / name for name in spec.data.files]
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise DataError("no data was given. Name a file, or set data.files or data.source.")
    tables: list[Path | Sheet] = []
    for number, item in enumerate(items, 1):
        name = f"frame {number}" if len(items) > 1 else "the frame"
        if isinstance(item, str | os.PathLike):
            if not (found := files_at(Path(item))):
                raise DataError(
                    f"{item}: no {'data file in it' if Path(item).is_dir() else 'such file'}"
                )
            tables += [path for path in found if path not in tables]
        elif isinstance(item, pl.DataFrame | pl.LazyFrame | pa.Table):
            frame = item.collect() if isinstance(item, pl.LazyFrame) else pl.DataFrame(item)
            tables.append(PolarsSheet(name, frame, spec.data))
        elif hasattr(item, "iloc") and hasattr(item, "columns"):
            tables.append(PandasSheet(name, item, spec.data))
        else:
            kind = type(item).__name__
            raise DataError(f"data is a {kind}, but must be a path, or a pandas or polars frame")
    return tables


def _read_tables(spec: Spec, tables: list[Path | Sheet], spool: Spool) -> tuple[Extract, _Sources]:
    extracts, sources = [], []
    with ThreadPoolExecutor(1) as background:
        for table in tables:
            if isinstance(table, Path):
                digest = background.submit(sha256_of, table)
                extract = extract_file(spec, table, spool)
                sources.append({"name": table.name, "label": str(table), "sha256": digest})
            else:
                extract = extract_sheet(spec, table, spool)
                digest = background.submit(_content_hash, extract)
                sources.append({"name": table.name, "label": table.name, "sha256": digest})
            if not extract.tracks:
                extract.notes.append(f"{sources[-1]['label']} holds none of the spec's tags.")
            extracts.append(extract)
    sources = [{**source, "sha256": source["sha256"].result()} for source in sources]  # type: ignore[attr-defined]
    return combined(extracts), sources


def _read_source(spec: Spec, period: Period, spool: Spool) -> tuple[Extract, _Sources]:
    assert spec.data.source is not None
    name = spec.data.source.connector
    with closing(connect(spec, spec.data.source, "source")) as connector:
        extract = fetch(spec, connector, name, period, spool)
    return extract, [{"name": name, "label": name, "sha256": _content_hash(extract)}]


def _content_hash(extract: Extract) -> str:
    """Of each column's checksum, which is several times faster than of its bytes."""
    digest, of_times = hashlib.sha256(), {}
    for track in extract.tracks:
        if id(track.times) not in of_times:
            of_times[id(track.times)] = zlib.crc32(np.ascontiguousarray(track.times).data)
        columns = (track.cells.values, track.cells.quality, track.marks)
        sums = [c is not None and zlib.crc32(np.ascontiguousarray(c[:]).data) for c in columns]
        digest.update(repr((track.tag, track.unit, of_times[id(track.times)], sums)).encode())
    return digest.hexdigest()


def _check_timeless(spec: Spec, extract: Extract, period: Period, name: str) -> None:
    topology = Topology(expanded(spec))
    needs = {
        "storage": bool(topology.stores),
        "transport_delay": bool(topology.delayed),
        "start and end": period != Period(),
        "data.interval": spec.data.interval is not None,
        "a counter": any(instrument.counter for instrument in spec.instruments.values()),
    }
    for what, is_needed in needs.items():
        if is_needed and not extract.has_times:
            raise DataError(
                f"{name}: no column holds time stamps, which {what} cannot do without. "
                "Set data.time_column, and perhaps data.time_format."
            )


def _no_samples(name: str, extract: Extract, period: Period) -> DataError:
    stamps = [track.times for track in extract.tracks if len(track.times)]
    if not stamps:
        within = "" if period == Period() else " from start to end"
        return DataError(f"{name}: there are no readings{within}")
    first, last = min(t.min() for t in stamps), max(t.max() for t in stamps)
    mend = "data.interval" if period == Period() else "start and end"
    return DataError(
        f"{name}: no sample is left of the readings from {to_datetime(first).isoformat()} to "
        f"{to_datetime(last).isoformat()}. Check {mend}."
    )
