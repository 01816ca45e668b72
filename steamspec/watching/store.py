"""The folder of a watch. Replacing its checkpoint is the one step that makes work count.

Rows are appended and synced first. Whatever lies past the lengths in the checkpoint is cut off
before work goes on, so a crash at any moment neither loses nor doubles a sample.

A table that gains columns is copied with them, under a name that holds its new length. Once the
checkpoint has that length, the copy counts, and takes the table's place now or after a crash.
"""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import polars as pl

from steamspec.errors import DataError, InputError
from steamspec.files import (
    is_disk_full,
    is_locked,
    move,
    refuse_existing,
    replace_whole,
    sync,
    try_lock,
    write_failure,
)
from steamspec.readings.tracks import Points
from steamspec.results.books import Books
from steamspec.results.folder import CHECKPOINT, PRIVATE, SUMMARY
from steamspec.results.writing import as_csv, csv_header
from steamspec.watching.columns import in_columns, widen

FORMAT_VERSION = 1
_KIND = "steamspec checkpoint"
_UNSENT = "not-written-back"
_AFRESH = "To start afresh, choose another folder."
# The spec alone gives these tables their columns. Those of the others follow what methods find.
_FIXED_TABLES = ("values.csv", "sigmas.csv", "flags.csv")


class BlockedError(DataError):
    """A file cannot be written until another program lets go of it, or the disk has room."""

    is_transient = True


@dataclass(frozen=True)
class Checkpoint:
    #: The name, tag and unit of each instrument, which give the kept readings their meaning.
    instruments: list[list[str | None]]
    #: Counts the commits, and names the files of the history.
    generation: int = 0
    samples: int = 0
    #: Of the last sample written, in ISO 8601.
    written_until: str | None = None
    #: The grid's step in seconds, once the readings have needed one.
    interval: float | None = None
    #: The length in bytes of each file that grows, and the files that are written anew each time.
    appended: dict[str, int] = field(default_factory=dict)
    replaced: list[str] = field(default_factory=list)


class Store:
    def __init__(self, out: Path, instruments: list[list[str | None]]) -> None:
        self.folder, self._private = out, out / PRIVATE
        self._private.mkdir(parents=True, exist_ok=True)
        self._lock = (self._private / "lock").open("wb")
        try:
            if not try_lock(self._lock):
                raise InputError(f"another watch is writing to {out}. Stop it first.")
            self.checkpoint = self._load(instruments)
            self.history, self.events, self.books = self._load_history()
            #: The summary as it is in the folder, or empty.
            self.summary = self._load_summary()
            #: The first sample that is still to be written back, if any.
            self.unsent_from = self._load_unsent()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.close()

    def _load(self, instruments: list[list[str | None]]) -> Checkpoint:
        path = self.folder / CHECKPOINT
        if not path.exists():
            return Checkpoint(instruments)
        try:
            content = json.loads(path.read_bytes())
            kind, version = content.pop("kind"), content.pop("format_version")
            if kind == _KIND and version != FORMAT_VERSION:
                raise InputError(
                    f"{path}: this release reads checkpoint format {FORMAT_VERSION}, not "
                    f"{version}. Upgrade steamspec."
                )
            checkpoint = Checkpoint(**content)
            names = [*checkpoint.appended.keys(), *checkpoint.replaced]
            is_sound = kind == _KIND and all(Path(name).name == name for name in names)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            is_sound = False
        if not is_sound:
            raise InputError(f"{path} is damaged, or no checkpoint of a watch. {_AFRESH}")
        if checkpoint.samples and checkpoint.instruments != instruments:
            raise InputError(
                f"{path} is of a spec with other instruments, tags or units. {_AFRESH}"
            )
        return replace(checkpoint, instruments=instruments)

    def _load_history(self) -> tuple[Points, pl.DataFrame | None, Books | None]:
        if not self.checkpoint.generation:
            shape = len(self.checkpoint.instruments), 0
            nothing = Points(np.zeros(0, np.int64), np.zeros(shape), np.zeros(shape, np.uint8))
            return nothing, None, None
        readings, events = self._history_files(self.checkpoint.generation)
        try:
            with np.load(readings) as kept:
                history = Points(*(kept[name] for name in Points._fields))
                books = Books.from_arrays(kept)
            return history, pl.read_parquet(events.read_bytes()), books
        except (OSError, ValueError, KeyError, EOFError, BadZipFile, pl.exceptions.PolarsError):
            raise InputError(f"the history in {self._private} is lost. {_AFRESH}") from None

    def _load_summary(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            if SUMMARY in self.checkpoint.replaced:
                return dict(json.loads((self.folder / SUMMARY).read_bytes()))
        return {}

    def _load_unsent(self) -> int | None:
        path = self._private / _UNSENT
        try:
            return int(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            return 0  # To write a sample again doubles nothing.

    def mark_unsent(self, first: int | None) -> None:
        path = self._private / _UNSENT
        if first is None:
            with _blaming(path):
                path.unlink()
        else:
            self._write(path, str(first).encode())
        self.unsent_from = first

    def _history_files(self, generation: int) -> tuple[Path, Path]:
        return self._private / f"{generation}.npz", self._private / f"{generation}.parquet"

    def roll_back(self) -> None:
        """Bring the files to the state of the last commit. Every poll starts with this."""
        for copy in self._private.glob("widened-*"):
            _, widened, name = copy.name.split("-", 2)
            with _blaming(self.folder / name):
                if self.checkpoint.appended.get(name) == int(widened):
                    move(copy, self.folder / name)
                else:
                    copy.unlink()
        for name, length in self.checkpoint.appended.items():
            path = self.folder / name
            size = path.stat().st_size if path.exists() else 0
            if size < length:
                raise InputError(f"{path} has lost rows that were written. Restore it. {_AFRESH}")
            if size > length:
                with _blaming(path):
                    os.truncate(path, length)

    def columns(self, name: str) -> list[str]:
        """Of a table that grows."""
        with _blaming(self.folder / name):
            return csv_header(self.folder / name) if (self.folder / name).exists() else []

    def append(self, name: str, table: pl.DataFrame) -> None:
        """Columns that the file lacks are added, and those that the table lacks stay empty."""
        path = self.folder / name
        if name not in self.checkpoint.appended:
            refuse_existing(path)
            self._save(replace(self.checkpoint, appended={**self.checkpoint.appended, name: 0}))
        columns = self.columns(name)
        if columns and name in _FIXED_TABLES and columns != table.columns:
            raise InputError(f"{path} has other columns than this spec gives. {_AFRESH}")
        added = [column for column in table.columns if column not in columns]
        with _blaming(path):
            if columns and added:
                self._widen(path, added)
            with path.open("ab") as file:
                file.write(as_csv(in_columns(table, [*columns, *added]), with_header=not columns))
                sync(file)

    def _widen(self, path: Path, added: list[str]) -> None:
        partial = self._private / "partial"
        with path.open("rb") as source, partial.open("wb") as target:
            length = widen(source, target, added, self.checkpoint.appended[path.name])
            sync(target)
        copy = self._private / f"widened-{length}-{path.name}"
        move(partial, copy)
        appended = {**self.checkpoint.appended, path.name: length}
        self._save(replace(self.checkpoint, appended=appended))
        move(copy, path)

    def put(self, files: dict[str, bytes], summary: dict[str, Any]) -> None:
        """Replace whole files, and remove the earlier ones that are not among them."""
        files = files | {
            SUMMARY: json.dumps(summary, indent=1, ensure_ascii=False).encode() + b"\n"
        }
        if new := [name for name in files if name not in self.checkpoint.replaced]:
            for name in new:
                refuse_existing(self.folder / name)
            self._save(replace(self.checkpoint, replaced=[*self.checkpoint.replaced, *new]))
        for name, content in files.items():
            self._write(self.folder / name, content)
        self.summary = summary
        if outdated := [name for name in self.checkpoint.replaced if name not in files]:
            for name in outdated:
                with _blaming(self.folder / name):
                    (self.folder / name).unlink(missing_ok=True)
            self._save(replace(self.checkpoint, replaced=list(files)))

    def commit(
        self, checkpoint: Checkpoint, history: Points, events: pl.DataFrame, books: Books
    ) -> None:
        generation = self.checkpoint.generation + 1
        files = self._history_files(generation)
        kept_readings, kept_events = io.BytesIO(), io.BytesIO()
        np.savez(kept_readings, **history._asdict(), **books.as_arrays())
        events.write_parquet(kept_events)
        for path, content in zip(files, (kept_readings, kept_events)):
            self._write(path, content.getvalue())
        lengths = {name: (self.folder / name).stat().st_size for name in checkpoint.appended}
        self._save(replace(checkpoint, generation=generation, appended=lengths))
        self.history, self.events, self.books = history, events, books
        for path in self._private.iterdir():
            if path.stem.isdigit() and path not in files:
                # A virus scanner may hold it. The next commit tries again.
                with suppress(OSError):
                    path.unlink()

    def _save(self, checkpoint: Checkpoint) -> None:
        content = {"kind": _KIND, "format_version": FORMAT_VERSION, **asdict(checkpoint)}
        self._write(self.folder / CHECKPOINT, json.dumps(content, indent=1).encode() + b"\n")
        self.checkpoint = checkpoint

    def _write(self, path: Path, content: bytes) -> None:
        # One name for every unfinished file, so that crashes leave no litter.
        with _blaming(path):
            replace_whole(path, content, self._private / "partial")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = BlockedError if is_locked(error) or is_disk_full(error) else InputError
        raise kind(write_failure(path, error)) from None
