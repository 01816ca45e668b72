"""The aligned readings of a run, as the chain sees them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from steamspec.arrays import Floats


class Quality(IntEnum):
    """What the source says of a reading."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    NOT_A_NUMBER = 3


class Column(Protocol):
    """One instrument's samples, in memory or on disk. A slice gives a numpy array."""

    def __getitem__(self, samples: slice, /) -> Any: ...


@dataclass
class Readings:
    """One column per instrument of the spec, in its order and in each instrument's own unit."""

    count: int
    #: Strictly increasing, as datetime64[us] in UTC. None for data without times.
    times: Any
    #: Floats, NaN where there is no finite reading. None where the source lacks the tag.
    values: list[Column | None]
    #: A Quality per sample. None where all are good.
    quality: list[Column | None]
    #: What was read, for the summary: each has a `name` and a `sha256`.
    sources: list[dict[str, Any]] = field(default_factory=list)
    #: What the user should know about how the data was read.
    notes: list[str] = field(default_factory=list)
    #: Seconds between samples, if the tags had to be put on a grid.
    interval: float | None = None
    #: In a live source: from this time on, samples wait for a reading to interpolate towards.
    final_until: int | None = None
    release: Callable[[], None] | None = None

    @classmethod
    def unread(cls, instruments: int) -> Readings:
        """One sample in which nothing is read, so that only the spec's fixed values count."""
        return cls(1, None, [None] * instruments, [None] * instruments)

    def read(self, start: int, stop: int) -> tuple[Floats, Any]:
        """Values and quality of these samples, a row per instrument."""
        values = np.empty((len(self.values), stop - start))
        quality = np.zeros(values.shape, np.uint8)
        for row, (column, marks) in enumerate(zip(self.values, self.quality)):
            values[row] = np.nan if column is None else column[start:stop]
            if marks is not None:
                quality[row] = marks[start:stop]
        return values, quality

    def close(self) -> None:
        """Release any temporary file."""
        if self.release is not None:
            self.release()
