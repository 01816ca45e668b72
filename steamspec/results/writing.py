"""Appends result tables to CSV or Parquet files, or keeps them in memory."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

Format = Literal["csv", "parquet"]
TABLE_NAME = re.compile(r"\w[\w-]*")
TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%.f%:z"
# A spreadsheet takes text that starts so for a formula. An apostrophe in front keeps it text.
FORMULA = r"^('*[=+\-@\t\r])"
GUARDED = r"^'('*[=+\-@\t\r])"


def as_csv(table: pl.DataFrame, *, with_header: bool = True) -> bytes:
    safe = table.with_columns(pl.col(pl.String).str.replace(FORMULA, "'$1"))
    safe.columns = [re.sub(FORMULA, r"'\1", name) for name in table.columns]
    return safe.write_csv(include_header=with_header, datetime_format=TIME_FORMAT).encode()


def csv_header(path: Path) -> list[str]:
    """The names of the table that `as_csv` wrote. An empty file has none."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return header_in(file)


def header_in(lines: Iterable[str]) -> list[str]:
    return [re.sub(GUARDED, r"\1", name) for name in next(csv.reader(lines), [])]


class TableWriter:
    """Without a folder, the tables stay in memory."""

    def __init__(self, folder: Path | None, file_format: Format) -> None:
        self._folder, self._format = folder, file_format
        self._open: dict[str, Any] = {}
        self._parts: dict[str, list[pa.Table]] = defaultdict(list)

    def append(self, name: str, table: pa.Table) -> None:
        if not TABLE_NAME.fullmatch(name):
            raise ValueError(f'"{name}" cannot be the name of a result table')
        if self._folder is None:
            self._parts[name].append(table)
            return
        path, is_new = self._folder / f"{name}.{self._format}", name not in self._open
        if self._format == "csv":
            if is_new:
                self._open[name] = path.open("wb")
            self._open[name].write(as_csv(pl.DataFrame(table), with_header=is_new))
            return
        if is_new:
            # Estimates hardly compress, and trying takes longer than computing them.
            others = [f.name for f in table.schema if not pa.types.is_floating(f.type)]
            self._open[name] = pq.ParquetWriter(
                path,
                table.schema,
                compression={f.name: "zstd" if f.name in others else "none" for f in table.schema},
                use_dictionary=[f.name for f in table.schema if pa.types.is_dictionary(f.type)],
                write_batch_size=8192,
                write_statistics=table.schema.names[:1],
            )
        self._open[name].write_table(table)

    def close(self) -> dict[str, pa.Table]:
        """Finish the files. Returns the tables that stayed in memory."""
        # Every file is closed though one fails, since Windows cannot remove an open one.
        with ExitStack() as stack:
            for file in self._open.values():
                stack.callback(file.close)
        return {name: pa.concat_tables(parts) for name, parts in self._parts.items()}
