"""A result folder, looked at anew for each request, since a watch or a run may change it."""

from __future__ import annotations

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl

from steamspec.errors import InputError
from steamspec.readings.zones import zone_named
from steamspec.results.folder import CHECKPOINT, PRIVATE, REPORT, SUMMARY
from steamspec.results.paging import CsvPages, LineIndex, Pages, ParquetPages
from steamspec.results.result import Result, read_results
from steamspec.results.writing import TABLE_NAME, csv_header

# For a folder of an earlier release, whose summary does not say.
_STALE_AFTER = 3600.0


class NotReadyError(Exception):
    """The folder has no results yet, or they are being replaced."""


@dataclass
class Snapshot:
    """One summary, and what has been read that goes with it."""

    version: str
    result: Result
    #: In a live folder: the committed bytes of each file that grows. Else None.
    lengths: dict[str, int] | None
    indices: dict[str, LineIndex]
    _loaded: dict[str, Any] = field(default_factory=dict)
    _lock: Any = field(default_factory=threading.RLock)

    @property
    def summary(self) -> dict[str, Any]:
        return self.result.summary

    @property
    def tables(self) -> list[str]:
        return [name for name in self.summary["tables"] if TABLE_NAME.fullmatch(name)]

    def path(self, name: str) -> Path:
        """Never by way of a link to somewhere else."""
        assert self.result.folder is not None
        path = self.result.folder / name
        if path.is_symlink():
            raise FileNotFoundError(name)
        return path

    def once(self, key: str, load: Any) -> Any:
        """Twenty clients that ask at once must not load twenty copies."""
        with self._lock:
            if key not in self._loaded:
                self._loaded[key] = load()
            return self._loaded[key]

    def is_per_sample(self, table: str) -> bool:
        if f"{table}.parquet" in self.summary["files"]:
            with self.pages(table) as pages:
                columns = pages.columns
        else:  # Without counting its lines.
            columns = csv_header(self.path(f"{table}.csv"))
        return columns[:1] in (["time"], ["sample"])

    @contextmanager
    def pages(self, table: str) -> Iterator[Pages]:
        """A file is open only meanwhile, since Windows lets no one replace an open file."""
        if f"{table}.parquet" in self.summary["files"]:
            yield self.once(table, lambda: ParquetPages(self.path(f"{table}.parquet")))
            return
        name = f"{table}.csv"
        with self.path(name).open("rb") as file:
            is_growing = self.lengths is not None and name in self.lengths
            length = (self.lengths or {}).get(name, file.seek(0, 2))
            index = self.indices[name] if is_growing or self.lengths is None else LineIndex()
            yield CsvPages(
                file, length, index, self.summary["tables"][table], self.summary["timezone"]
            )

    def frame(self, table: str) -> pl.DataFrame:
        """A table that has no row per sample, and so is small."""

        def load() -> pl.DataFrame:
            with self.pages(table) as pages:
                return pages.read(range(len(pages)), pages.columns)

        frame: pl.DataFrame = self.once(f"frame {table}", load)
        return frame

    def last_sample(self) -> datetime | None:
        """None for data without times."""
        if live := self.summary.get("live"):
            moment = datetime.fromisoformat(live["last_sample"])
            return moment.astimezone(zone_named(self.summary["timezone"]))
        return self.last_checks().get("time")

    def last_checks(self) -> dict[str, Any]:
        with self.pages("checks") as pages:
            rows = pages.read(range(len(pages))[-1:], pages.columns).to_dicts()
        return rows[0] if rows else {}

    def health(self) -> dict[str, Any]:
        last, is_live = self.last_sample(), self.lengths is not None
        age = None if last is None else round(time.time() - last.timestamp(), 1)
        limit = self.summary.get("live", {}).get("stale_after", _STALE_AFTER) if is_live else None
        return {
            "status": "finished" if limit is None else "stale" if (age or 0) > limit else "live",
            "site": self.summary["site"],
            "last_sample": last and last.isoformat(),
            "age_seconds": age,
            "stale_after_seconds": limit,
            "version": self.version,
        }


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._snapshot: Snapshot | None = None

    def check(self) -> None:
        """An empty folder is waited on, since a watch may be starting at the same time."""
        if not self.path.is_dir():
            raise InputError(f"{self.path}: no such folder")
        if not (self.path / PRIVATE).is_dir() and any(self.path.iterdir()):
            read_results(self.path)

    def snapshot(self) -> Snapshot:
        with self._lock:
            try:
                version = "-".join(map(self._stamp, (SUMMARY, CHECKPOINT, REPORT)))
                if self._snapshot is None or self._snapshot.version != version:
                    self._snapshot = self._read(version)
            except (OSError, InputError, ValueError, KeyError, TypeError) as error:
                # On Windows, a file cannot be opened at the moment of its replacement.
                if self._snapshot is None or not (self.path / SUMMARY).exists():
                    raise NotReadyError("the folder has no results yet") from error
            return self._snapshot

    def _stamp(self, name: str) -> str:
        try:
            status = (self.path / name).stat()
        except FileNotFoundError:
            return "0"
        return f"{status.st_mtime_ns:x}.{status.st_size:x}"

    def _read(self, version: str) -> Snapshot:
        if (self.path / SUMMARY).is_symlink():
            raise FileNotFoundError(SUMMARY)
        indices: dict[str, LineIndex] = defaultdict(LineIndex)
        lengths = None
        if (self.path / CHECKPOINT).exists():
            checkpoint = json.loads((self.path / CHECKPOINT).read_bytes())
            if not checkpoint["samples"]:
                raise ValueError("nothing is committed")
            lengths = dict(checkpoint["appended"])
            if self._snapshot is not None and self._snapshot.lengths is not None:
                indices = self._snapshot.indices
        return Snapshot(version, read_results(self.path), lengths, indices)
