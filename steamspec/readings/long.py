"""Reads a table with a row per reading, as most historians export it."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from steamspec.errors import listing
from steamspec.readings import headers
from steamspec.readings.cells import Cells
from steamspec.readings.headers import Match, Tags
from steamspec.readings.layout import Layout, is_number
from steamspec.readings.quality import translate
from steamspec.readings.sheet import Body
from steamspec.readings.spool import Spool
from steamspec.readings.timing import row_times
from steamspec.readings.tracks import Extract, Track
from steamspec.spec.models import Spec

_MOST_UNUSED = 20_000


def read_long(
    spec: Spec, layout: Layout, tags: Tags, spool: Spool, *, is_whole: bool = True
) -> Extract:
    """What is not `is_whole` is a stretch of a live source."""
    sheet, names, tag_column = layout.sheet, layout.plain_names, layout.tag_column
    assert tag_column is not None
    quality_columns = _quality_columns(layout)
    unit_columns = [at for at, name in enumerate(names) if name in headers.UNIT_NAMES][:1]
    taken = {tag_column, *quality_columns, *unit_columns}
    choices = layout.time_columns(taken | {a for a, n in enumerate(names) if n == "timems"})
    if not choices:
        raise sheet.error("cannot find the time stamps. Set data.time_column.", layout.line)
    time = layout.best_time(choices)
    value_columns = _value_columns(layout, taken.union(*choices))
    hints = [at for at, name in enumerate(names) if name == "timems"]
    body = sheet.read(layout.first, sorted({*taken, *time, *hints}), value_columns, spool)

    labels = body.others[tag_column]
    labels = (labels.cast(pl.Int64, strict=False) if labels.dtype.is_float() else labels).cast(str)
    matches, unused = _matches(labels, tags)
    numbers = {label: number for number, label in enumerate(matches)}
    if not numbers:
        return Extract(unused=unused)
    series = labels.replace_strict(numbers, default=-1, return_dtype=pl.Int32).fill_null(-1)
    series_of_row = series.to_numpy()
    values, quality = _coalesced([body.numbers[at] for at in value_columns])
    times, rows = row_times(
        spec, layout, body, time, lambda: np.isfinite(values) & (series_of_row >= 0), series_of_row
    )
    rows = np.arange(len(times)) if rows is None else rows
    marks = _read_quality(layout, body, quality_columns, rows, is_whole)

    keys = {"series": series.gather(rows)}
    if unit_columns:
        keys["unit"] = body.others[unit_columns[0]].gather(rows).cast(pl.String)
    groups = pl.DataFrame(keys).with_row_index().group_by(*keys, maintain_order=True).agg("index")
    column, tracks, found = value_columns[0], [], list(matches.values())
    below = [row[column] for row in sheet.head[layout.header + 1 : layout.first]]
    header_unit = headers.split_unit(layout.names[column])[1] or next(filter(None, below), "")
    for group, members in zip(groups.drop("index").iter_rows(named=True), groups["index"]):
        at, match = members.to_numpy(), found[group["series"]]
        own = rows[at]
        cells = Cells(spool.keep(values[own]), quality[own], len(own), _words(body, quality[own]))
        unit = group.get("unit") or match.unit or header_unit
        track = Track(match.tag, sheet, column, times[at], body.lines[own], cells, None, marks[at])
        track.unit, track.is_on_change = unit, {"dataintegrity", "tstamp"} <= set(names)
        tracks.append(track)
    return Extract(tracks, unused)


def _words(body: Body, quality: Any) -> dict[str, int]:
    return next(iter(body.numbers.values())).words if quality.any() else {}


def _matches(labels: pl.Series, tags: Tags) -> tuple[dict[str, Match], list[str]]:
    distinct = labels.unique(maintain_order=True).drop_nulls().to_list()
    found = {label: m for label in distinct if (m := tags.in_header(label)) and m.role == "value"}
    exact = {match.tag for match in found.values() if match.is_exact}
    found = {label: m for label, m in found.items() if m.is_exact or m.tag not in exact}
    return found, [label for label in distinct[:_MOST_UNUSED] if label not in found]


def _quality_columns(layout: Layout) -> list[int]:
    stated, names = layout.options.quality_column, layout.plain_names
    if stated is not None:
        return [] if stated == "none" else [layout.column_named(stated, "quality_column")]
    found = [names.index(name) for name in headers.QUALITY_NAMES if name in names]
    # Stated codes belong to one column: the foremost.
    return found if layout.options.quality is None else found[:1]


def _value_columns(layout: Layout, taken: set[int]) -> list[int]:
    names = layout.plain_names
    if layout.options.value_column is not None:
        return [layout.column_named(layout.options.value_column, "value_column")]
    if "floatvalue" in names:
        # Ignition fills the column that suits each tag's type.
        return [names.index(name) for name in ("floatvalue", "intvalue") if name in names]
    if named := [names.index(name) for name in headers.VALUE_NAMES if name in names]:
        return named[:1]
    free = [at for at in range(len(names)) if at not in taken and names[at]]
    numeric = [at for at in free if any(map(is_number, layout.cells(at)))]
    if len(numeric) != 1:
        raise layout.sheet.error(
            f"cannot tell which column holds the values: {listing([layout.names[c] for c in free])}"
            ". Set data.value_column.",
            layout.line,
        )
    return numeric


def _coalesced(columns: list[Cells]) -> tuple[Any, Any]:
    values = np.array(columns[0].values[:], float)
    quality = np.zeros(len(values), np.uint8)
    for position, cells in enumerate(columns):
        is_open = np.isnan(values) | (position == 0)
        values[is_open] = cells.values[:][is_open]
        if cells.quality is not None:
            quality[is_open] = np.maximum(quality, cells.quality[:])[is_open]
        if position:
            # The unused column may say NULL.
            quality[is_open & np.isfinite(values)] = 0
    return values, quality


def _read_quality(layout: Layout, body: Body, columns: list[int], rows: Any, is_whole: bool) -> Any:
    marks, names = np.zeros(len(rows), np.uint8), layout.plain_names
    for at in columns:
        cells, place = body.others[at].gather(rows), layout.sheet.place(layout.line, at)
        (own,) = translate(
            [cells], names[at], names, layout.options.quality, place, is_whole=is_whole
        )
        marks = np.maximum(marks, own)
    return marks
