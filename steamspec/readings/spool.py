"""Keeps columns in memory while they are few, and in a temporary file beyond that."""

from __future__ import annotations

import tempfile
import threading
from bisect import bisect_right
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from steamspec.errors import DataError
from steamspec.readings.table import Column

_BYTES_IN_MEMORY = 32_000_000


class Spool:
    """Reads are plain reads: pages of a mapped file would count as the process's memory."""

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def keep(self, array: Any) -> Column:
        array = np.ascontiguousarray(array)
        with self._lock:
            if array.nbytes <= self._room:
                self._room -= array.nbytes
                return array
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(prefix="steamspec-")  # noqa: SIM115
                offset = self._file.seek(0, 2)
                self._file.write(array.data)
                self._file.flush()
            except OSError as error:
                raise DataError(
                    f"cannot keep the readings in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with room for them."
                ) from None
        return _Stored(self, offset, len(array), array.dtype)

    def fill(self, array: Any, offset: int) -> None:
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(array.data)  # type: ignore[attr-defined]

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


@dataclass(frozen=True)
class _Stored:
    spool: Spool
    offset: int
    length: int
    dtype: Any

    def __getitem__(self, samples: slice) -> Any:
        start, stop, _ = samples.indices(self.length)
        array = np.empty(max(0, stop - start), self.dtype)
        self.spool.fill(array, self.offset + start * array.itemsize)
        return array


class Joined:
    """Columns end to end. A part that is None reads as zeros."""

    def __init__(self, dtype: Any) -> None:
        self._dtype = dtype
        self._parts: list[Column | None] = []
        self._starts = [0]

    def append(self, part: Column | None, length: int) -> None:
        self._parts.append(part)
        self._starts.append(self._starts[-1] + length)

    def simplified(self) -> Column | None:
        """None if every part is."""
        if all(part is None for part in self._parts):
            return None
        return self._parts[0] if len(self._parts) == 1 else self

    def __getitem__(self, samples: slice) -> Any:
        start, stop, _ = samples.indices(self._starts[-1])
        array = np.zeros(max(0, stop - start), self._dtype)
        for index in range(bisect_right(self._starts, start) - 1, len(self._parts)):
            first, part = self._starts[index], self._parts[index]
            if first >= stop:
                break
            low, high = max(start, first), min(stop, self._starts[index + 1])
            if part is not None:
                array[low - start : high - start] = part[low - first : high - first]
        return array
