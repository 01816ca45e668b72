"""A table of any origin, before its columns have a meaning."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from steamspec.errors import DataError
from steamspec.readings.cells import Cells
from steamspec.readings.spool import Spool

HEAD_ROWS = 200
#: Whether a cell holds something that the reader looks for, such as a tag.
Recogniser = Callable[[str], bool]


@dataclass
class Body:
    """Some columns of the rows under a header, by their position."""

    #: Where each row stands in the source, counted from 1.
    lines: Any
    others: dict[int, pl.Series]
    numbers: dict[int, Cells]


class Sheet(ABC):
    name: str
    #: The first rows as trimmed text, all of one length.
    head: list[list[str]]
    #: Where each row of the head stands, counted from 1.
    head_lines: Sequence[int]
    #: Whether the first row of the head holds the column names that the format itself gives.
    has_names = False
    row_word = "row"
    #: Of delimited text.
    separator = encoding = ""
    #: Set where the stamps turn out to ignore summer time. That cannot be seen in other tables of
    #: the same clock, so it is an error unless this one is all the data.
    clock_problem = ""

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: list[str] = []

    @abstractmethod
    def read(self, first: int, others: Sequence[int], numbers: Sequence[int], spool: Spool) -> Body:
        """The rows from row `first` of the head to the end."""

    def place(self, line: int | None = None, column: int | None = None) -> str:
        row = "" if line is None else f", {self.row_word} {line}"
        return f"{self.name}{row}" + ("" if column is None else f", column {column + 1}")

    def error(self, cause: str, line: int | None = None, column: int | None = None) -> DataError:
        return DataError(f"{self.place(line, column)}: {cause}")


def padded(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [
        ["" if cell is None else str(cell).strip() for cell in row] + [""] * (width - len(row))
        for row in rows
    ]
