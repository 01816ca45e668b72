"""Reads some rows of a result table without loading it, also while a watch appends to it."""

from __future__ import annotations

import io
import threading
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import IO, Protocol

import numpy as np
import polars as pl

from steamspec.readings.zones import to_micros
from steamspec.results.result import Result, typed
from steamspec.results.writing import header_in

# Bytes of text, or rows of Parquet, that are held at a time.
_CHUNK, _PARQUET_ROWS = 1 << 21, 20_000


class Pages(Protocol):
    """A table as it stands at one moment."""

    @property
    def columns(self) -> list[str]: ...

    def __len__(self) -> int: ...

    def first_from(self, key: int) -> int:
        """In a table with a row per sample: the first row from this time or sample on."""

    def read(self, rows: range, columns: Sequence[str]) -> pl.DataFrame: ...


class FramePages:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame, self.columns = frame, frame.columns

    def __len__(self) -> int:
        return len(self._frame)

    def first_from(self, key: int) -> int:
        return int(np.searchsorted(self._frame.to_series().to_physical(), key))

    def read(self, rows: range, columns: Sequence[str]) -> pl.DataFrame:
        return self._frame[rows.start : rows.stop : rows.step][list(columns)]


class ParquetPages:
    def __init__(self, path: Path) -> None:
        self._table = pl.scan_parquet(path, glob=False)
        self.columns = self._table.collect_schema().names()
        self._keys = FramePages(self._table.select(pl.first()).collect())

    def __len__(self) -> int:
        return len(self._keys)

    def first_from(self, key: int) -> int:
        return self._keys.first_from(key)

    def read(self, rows: range, columns: Sequence[str]) -> pl.DataFrame:
        table = self._table.select(pl.nth([self.columns.index(name) for name in columns]))
        size = max(1, _PARQUET_ROWS // rows.step)
        parts = (rows[first : first + size] for first in range(0, max(len(rows), 1), size))
        whole = pl.concat(
            table.slice(part.start, max(0, (len(part) - 1) * part.step + 1))
            .collect()
            .gather_every(part.step)
            for part in parts
        )
        return whole.with_columns(pl.col(pl.Categorical).cast(pl.String))


class LineIndex:
    """Where the rows of a CSV file end. It reads each byte once, however often the file grows."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ends, self._header, self._last_line = array("q"), b"", b""

    def up_to(self, file: IO[bytes], length: int) -> tuple[Sequence[int], int]:
        """The ends of the lines, and how many of those lie within `length` bytes."""
        with self._lock:
            if self._ends and not self._is_of(file):
                self._ends = array("q")
            known = len(self._ends)
            self._extend(file, length)
            if len(self._ends) > known:
                self._header, self._last_line = self._outer_lines(file)
            return self._ends, bisect_left(self._ends, length + 1)

    def _is_of(self, file: IO[bytes]) -> bool:
        """A table that gains columns, or a folder that starts afresh, is another file."""
        return self._outer_lines(file) == (self._header, self._last_line)

    def _outer_lines(self, file: IO[bytes]) -> tuple[bytes, bytes]:
        ends = self._ends
        return _read(file, 0, ends[0]), _read(file, ends[-2] if len(ends) > 1 else 0, ends[-1])

    def _extend(self, file: IO[bytes], length: int) -> None:
        start, is_quoted = self._ends[-1] if self._ends else 0, 0
        while start < length and (text := _read(file, start, min(start + _CHUNK, length))):
            cells = np.frombuffer(text, np.uint8)
            ends = np.flatnonzero(cells == ord("\n"))
            if is_quoted or b'"' in text:
                quotes = np.flatnonzero(cells == ord('"'))
                ends = ends[(np.searchsorted(quotes, ends) + is_quoted) % 2 == 0]
                is_quoted = (is_quoted + len(quotes)) % 2
            self._ends.frombytes((ends + start + 1).astype(np.int64).tobytes())
            start += len(text)


class CsvPages:
    """Only whole lines within the first `length` bytes count. The caller closes the file."""

    def __init__(
        self, file: IO[bytes], length: int, index: LineIndex, types: Mapping[str, str], zone: str
    ) -> None:
        self._file, self._types, self._zone = file, types, zone
        self._ends, self._lines = index.up_to(file, length)
        header = _read(file, 0, self._ends[0]).decode("utf-8-sig", "replace") if self._lines else ""
        self.columns = header_in(io.StringIO(header, newline=""))

    def __len__(self) -> int:
        return max(0, self._lines - 1)

    def first_from(self, key: int) -> int:
        def key_of(row: int) -> int:
            start = self._ends[row]
            cell = _read(self._file, start, min(start + 40, self._ends[row + 1]))
            text = cell.partition(b",")[0].decode().strip()
            return int(text) if text.isdigit() else to_micros(datetime.fromisoformat(text))

        return bisect_left(range(len(self)), key, key=key_of)

    def read(self, rows: range, columns: Sequence[str]) -> pl.DataFrame:
        place = {name: at for at, name in enumerate(self.columns)}
        chosen = sorted(place[name] for name in columns)
        schema = {str(at): pl.String for at in range(len(self.columns))}
        parts = [
            pl.read_csv(text, has_header=False, schema=schema, columns=chosen)
            for text in self._texts(rows)
        ]
        table = pl.concat(parts) if parts else pl.DataFrame(schema=schema)
        kinds = [self._types.get(name, self._types["*"]) for name in columns]
        cells = (table[str(place[name])].alias(name) for name in columns)
        return pl.DataFrame([typed(own, kind, self._zone) for own, kind in zip(cells, kinds)])

    def _texts(self, rows: range) -> Iterator[bytes]:
        ends = self._ends
        size = max(1, _CHUNK * len(self) // max(1, ends[self._lines - 1])) if len(self) else 1
        for part in (rows[first : first + size] for first in range(0, len(rows), size)):
            if rows.step == 1:
                yield _read(self._file, ends[part.start], ends[part.stop])
            else:
                yield b"".join(_read(self._file, ends[row], ends[row + 1]) for row in part)


def pages_of(result: Result, name: str, files: ExitStack) -> Pages:
    """A table of a finished run. `files` closes what is opened."""
    if result.folder is None:
        return FramePages(result[name])
    if f"{name}.parquet" in result.summary["files"]:
        return ParquetPages(result.folder / f"{name}.parquet")
    path = result.folder / f"{name}.csv"
    file, types = files.enter_context(path.open("rb")), result.summary["tables"][name]
    return CsvPages(file, path.stat().st_size, LineIndex(), types, result.summary["timezone"])


def _read(file: IO[bytes], start: int, stop: int) -> bytes:
    file.seek(start)
    return file.read(stop - start)
