"""The part of a watch's accounts that is final, and so outlasts the kept history."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from steamspec.arrays import Floats


@dataclass(frozen=True)
class Book:
    """The sums of one table of accounts."""

    lines: list[str]
    #: The spec's `accounts.uncertainty` under which they were taken.
    assumption: str
    by_day: dict[date, Floats]


@dataclass
class Books:
    """Moments are in microseconds. The samples before `closed_until` are summed for good."""

    opened: int
    closed_until: int
    tables: dict[str, Book] = field(default_factory=dict)

    def as_arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"books": np.array([self.opened, self.closed_until])}
        for name, book in self.tables.items():
            arrays[f"{name}.lines"] = np.array(book.lines, str)
            arrays[f"{name}.assumption"] = np.array(book.assumption)
            arrays[f"{name}.days"] = np.array(list(book.by_day), "datetime64[D]")
            arrays[f"{name}.sums"] = np.array(list(book.by_day.values()))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Any) -> Books | None:
        """None for a checkpoint of a release that kept no accounts."""
        if "books" not in arrays:
            return None
        books = cls(*arrays["books"].tolist())
        for name in (key.removesuffix(".lines") for key in arrays if key.endswith(".lines")):
            by_day = dict(zip(arrays[f"{name}.days"].tolist(), arrays[f"{name}.sums"]))
            lines, assumption = (
                arrays[f"{name}.{key}"].tolist() for key in ("lines", "assumption")
            )
            books.tables[name] = Book(lines, assumption, by_day)
        return books


@dataclass(frozen=True)
class Closing:
    """What one poll does to the books. The accounts put their new sums into `after`."""

    before: Books
    after: Books
    #: The first sample that is not written yet, and so not counted.
    end: int

    @classmethod
    def up_to(cls, before: Books, moment: int, end: int) -> Closing:
        after = replace(before, closed_until=max(before.closed_until, moment), tables={})
        return cls(before, after, end)
