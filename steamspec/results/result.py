"""A run's results, in memory or in a folder."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import polars as pl

from steamspec.errors import InputError, suggest
from steamspec.results.folder import KIND, SUMMARY
from steamspec.results.writing import GUARDED, csv_header

FORMAT_VERSION = 1
_TYPES = {"Float64": pl.Float64, "Int64": pl.Int64, "Boolean": pl.Boolean}


class Result:
    """Tables are polars frames: `result.values`, or `result["accounts"]` for any of `tables`."""

    def __init__(
        self, summary: dict[str, Any], folder: Path | None, tables: dict[str, Any]
    ) -> None:
        self.summary, self.folder, self._tables = summary, folder, tables

    @property
    def tables(self) -> list[str]:
        return list(self.summary["tables"])

    def __contains__(self, name: str) -> bool:
        return name in self.tables

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self:
            raise KeyError(f'there is no table "{name}". {suggest(name, self.tables, "tables")}')
        if not isinstance(self._tables.get(name), pl.DataFrame):
            table = pl.DataFrame(self._tables[name]) if name in self._tables else self._read(name)
            self._tables[name] = table.with_columns(pl.col(pl.Categorical).cast(pl.String))
        return self._tables[name]

    def _read(self, name: str) -> pl.DataFrame:
        assert self.folder is not None
        if f"{name}.parquet" in self.summary["files"]:
            return pl.read_parquet(self.folder / f"{name}.parquet", glob=False)
        path = self.folder / f"{name}.csv"
        table = pl.read_csv(path, infer_schema=False, glob=False)
        # polars leaves the quotation marks in a header doubled.
        table.columns = csv_header(path)
        types, zone = self.summary["tables"][name], self.summary["timezone"]
        return pl.DataFrame(
            [typed(column, types.get(column.name, types["*"]), zone) for column in table]
        )

    values = property(lambda self: self["values"])
    sigmas = property(lambda self: self["sigmas"])
    flags = property(lambda self: self["flags"])
    checks = property(lambda self: self["checks"])
    events = property(lambda self: self["events"])
    meters = property(lambda self: self["meters"])

    def __repr__(self) -> str:
        return f"<Result of {self.summary['site']!r}: {', '.join(self.tables)}>"


def typed(column: pl.Series, kind: str, zone: str) -> pl.Series:
    if kind == "Datetime":
        return column.str.to_datetime("%+", time_unit="us", time_zone="UTC").dt.convert_time_zone(
            zone
        )
    if kind == "Boolean":
        return column == "true"
    return column.cast(_TYPES[kind]) if kind in _TYPES else column.str.replace(GUARDED, "$1")


def column_types(table: Any) -> dict[str, str]:
    """The types that a CSV file forgets: the commonest under `*`, and the others by column."""
    types = {}
    for name, kind in pl.DataFrame(table.slice(0, 0)).schema.items():
        number = "Float64" if kind.is_float() else "Int64" if kind.is_integer() else "String"
        types[name] = str(kind.base_type()) if kind in (pl.Boolean, pl.Datetime) else number
    kinds = list(types.values())
    usual = max(sorted(set(kinds)), key=kinds.count, default="String")
    return {"*": usual, **{name: kind for name, kind in types.items() if kind != usual}}


def read_results(folder: str | os.PathLike[str]) -> Result:
    """Open a folder that `run` or `simulate` wrote."""
    try:
        summary = json.loads((Path(folder) / SUMMARY).read_bytes())
    except (OSError, ValueError):
        summary = None
    if not isinstance(summary, dict) or summary.get("kind") != KIND:
        raise InputError(f"{folder} holds no results: it has no {SUMMARY} of a run")
    if summary.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder}: this release reads result format {FORMAT_VERSION}, not "
            f"{summary.get('format_version')}. Upgrade steamspec."
        )
    return Result(summary, Path(folder), {})
