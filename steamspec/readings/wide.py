"""Reads a table with a column per tag, whether the tags share a time column or each has its own."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from steamspec.readings import headers
from steamspec.readings.header_units import looks_like_unit
from steamspec.readings.headers import Match, Tags, plain_name, split_unit
from steamspec.readings.layout import Layout
from steamspec.readings.quality import is_quality_word, translate
from steamspec.readings.sheet import Body
from steamspec.readings.spool import Spool
from steamspec.readings.timing import SUMMARY_LABEL, row_times
from steamspec.readings.tracks import Extract, Track
from steamspec.spec.models import Spec

# A unit that is not known must be refused, and not passed over as a description.
_UNIT_FORM = re.compile(
    r"\[.*\]|(?!(?i:n/a))\w{1,9}/\w{1,6}|\w+ (per|an|a) (hour|second|minute|day)"
)


@dataclass
class _Source:
    """The columns of one tag."""

    tag: str
    unit: str
    column: int
    time: tuple[int, ...] = ()
    quality: int | None = None
    unit_column: int | None = None


def read_wide(spec: Spec, layout: Layout, tags: Tags, spool: Spool) -> Extract:
    sheet = layout.sheet
    matches = _matches(layout, tags)
    sources = _value_columns(layout, matches)
    unused = [name for at, name in enumerate(layout.names) if name and at not in matches]
    if not sources:
        return Extract(unused=unused)
    _add_times(layout, matches, sources)
    if layout.options.quality_column != "none":
        _add_quality(layout, matches, sources)
    _add_units(layout, matches, sources)
    others = {
        at
        for source in sources
        for at in (*source.time, source.quality, source.unit_column)
        if at is not None
    }
    if not sources[0].time and all(source.column for source in sources):
        others.add(0)
    body = sheet.read(layout.first, sorted(others), [s.column for s in sources], spool)
    for source in sources:
        _refuse_second_header(layout, tags, body, source)
    marks = _read_quality(layout, body, sources)

    by_time: dict[tuple[int, ...], list[_Source]] = defaultdict(list)
    for source in sources:
        by_time[source.time].append(source)
    tracks = []
    for columns, group in by_time.items():
        if columns:
            has_reading = partial(_has_reading, body, group)
            times, rows = row_times(spec, layout, body, columns, has_reading)
        else:
            times, rows = _row_numbers(layout, body, group)
        lines = body.lines if rows is None else body.lines[rows]
        for source in group:
            own = marks.get(source.quality)
            own = spool.keep(own) if own is not None and own.any() else None
            cells, unit = body.numbers[source.column], _read_unit(layout, body, source, rows)
            tracks.append(
                Track(source.tag, sheet, source.column, times, lines, cells, rows, own, unit)
            )
    spent = {layout.names[at] for at in others if at or sources[0].time}
    return Extract(tracks, [n for n in unused if n not in spent], has_times=bool(sources[0].time))


def _matches(layout: Layout, tags: Tags) -> dict[int, Match]:
    found = {at: match for at, name in enumerate(layout.names) if (match := tags.in_header(name))}
    exact = {(match.tag, match.role) for match in found.values() if match.is_exact}
    return {
        at: match
        for at, match in found.items()
        if match.is_exact or (match.tag, match.role) not in exact
    }


def _value_columns(layout: Layout, matches: dict[int, Match]) -> list[_Source]:
    sources = []
    for at, match in matches.items():
        if match.role != "value" or layout.plain_names[at] in headers.QUALITY_NAMES[:-1]:
            continue
        # PI DataLink writes the tag above its time column, and the values beside it.
        is_above_times = layout.holds_dates(at) or layout.plain_names[at] in headers.TIME_NAMES
        if is_above_times and at + 1 < len(layout.names):
            name = layout.plain_names[at + 1]
            if not name or name in headers.VALUE_NAMES or looks_like_unit(layout.names[at + 1]):
                unit = layout.names[at + 1] if looks_like_unit(layout.names[at + 1]) else ""
                unit = unit or split_unit(layout.names[at + 1])[1]
                if at + 1 not in matches:
                    sources.append(_Source(match.tag, match.unit or unit, at + 1))
                continue
        sources.append(_Source(match.tag, match.unit, at))
    return sources


def _add_times(layout: Layout, matches: dict[int, Match], sources: list[_Source]) -> None:
    choices = layout.time_columns({source.column for source in sources}, matches)
    if not choices:
        return
    starts = [columns[0] for columns in choices]
    # Each tag has its own times where stamps stand between readings, used or not.
    readings = [at for at in range(starts[0], starts[-1]) if not any(at in c for c in choices)]
    is_paired = any(at in matches or not layout.plain_names[at] for at in readings) or (
        len(choices) > 1 and all(at + 1 not in starts for at in starts)
    )
    shared = layout.best_time(choices)
    is_value_first = sources[0].column < starts[0]
    for source in sources:
        source.time = shared
        if is_paired:
            own = [c for c in choices if c[0] in matches and matches[c[0]].tag == source.tag]
            before = [c for c in reversed(choices) if c[0] < source.column]
            after = [c for c in choices if c[0] > source.column]
            near = [*after, *before] if is_value_first else [*before, *after]
            source.time = near[0] if near[0] in own or not own else own[0]
    if len(choices) > 1 and not is_paired:
        layout.sheet.notes.append(
            f'{layout.sheet.name}: the times are those of "{layout.names[shared[0]]}". '
            "data.time_column chooses another column."
        )


def _add_quality(layout: Layout, matches: dict[int, Match], sources: list[_Source]) -> None:
    named = {match.tag: at for at, match in matches.items() if match.role == "quality"}
    bare = [
        at
        for at, name in enumerate(layout.plain_names)
        if name in headers.QUALITY_NAMES and at not in {source.column for source in sources}
    ]
    for_rows, is_among_tags = None, False
    if layout.options.quality_column is not None and len(bare) < 2:
        for_rows = layout.column_named(layout.options.quality_column, "quality_column")
    elif len(bare) == 1:
        # A lone Status may be that of the plant.
        is_status = layout.plain_names[bare[0]] == "status"
        if not is_status or all(map(is_quality_word, layout.cells(bare[0]))):
            for_rows = bare[0]
            is_among_tags = sources[0].column < for_rows < sources[-1].column
    for source in sources:
        beside = source.column + 1 if len(bare) > 1 and source.column + 1 in bare else for_rows
        if is_among_tags and beside != source.column + 1:
            beside = None
        source.quality = named.get(source.tag, beside)


def _add_units(layout: Layout, matches: dict[int, Match], sources: list[_Source]) -> None:
    head, header = layout.sheet.head, layout.header
    for at in [*range(header + 1, layout.first), *reversed(range(header))]:
        for source, unit in zip(sources, _units_in(layout, head[at], sources, at > header)):
            source.unit = source.unit or unit
    named = {match.tag: at for at, match in matches.items() if match.role == "unit"}
    bare = [at for at, name in enumerate(layout.plain_names) if name in headers.UNIT_NAMES]
    for source in sources:
        # A lone column called Unit may as well name a boiler.
        near = [source.column + 1] if len(bare) > 1 else bare
        near = [at for at in near if at in bare and any(map(looks_like_unit, layout.cells(at)))]
        source.unit_column = named.get(source.tag, next(iter(near), None))


def _units_in(layout: Layout, row: list[str], sources: list[_Source], is_below: bool) -> list[str]:
    """What a row near the header says of each tag's unit, if it is about units."""

    def is_unit(cell: str) -> bool:
        return cell in layout.options.unit_names or looks_like_unit(cell)

    cells = [row[source.column] for source in sources]
    cells = [split_unit(c)[1] if plain_name(c) in headers.VALUE_NAMES else c for c in cells]
    if is_below:
        is_labelled = any(plain_name(cell) in headers.UNIT_NAMES for cell in row)
        has_the_form = any(_UNIT_FORM.fullmatch(cell) for cell in cells)
        return cells if is_labelled or has_the_form or any(map(is_unit, [*row, *cells])) else []
    label, _, rest = " ".join(filter(None, row)).replace(":", " ").partition(" ")
    if plain_name(label) in headers.UNIT_NAMES and sum(map(bool, row)) <= 2 and is_unit(rest):
        return [rest.strip()] * len(sources)
    # A title can hold a stray word such as min, and one letter is more often a group than kelvin.
    stated = list(filter(None, cells))
    is_sure = sum(map(is_unit, stated)) > len(stated) / 2 and max(map(len, stated)) > 1
    return cells if is_sure else []


def _read_unit(layout: Layout, body: Body, source: _Source, rows: Any) -> str:
    if source.unit_column is None or layout.options.header_units == "ignore":
        return source.unit
    cells = body.others[source.unit_column].cast(pl.String)
    units = (cells if rows is None else cells.gather(rows)).drop_nulls().unique(maintain_order=True)
    if len(units) > 1:
        cause = f"the unit of {source.tag} changes from {units[0]} to {units[1]}. Split the file."
        raise layout.sheet.error(cause, column=source.unit_column)
    return source.unit or "".join(units)


def _refuse_second_header(layout: Layout, tags: Tags, body: Body, source: _Source) -> None:
    """Exports pasted one under another are fine only while their columns agree."""
    above = {row[source.column] for row in layout.sheet.head[: layout.first]}
    for word, row in body.numbers[source.column].words.items():
        is_unit = len(word) > 2 and word != source.unit and looks_like_unit(word)
        if word not in above and (is_unit or tags.in_header(word)):
            cause = f'"{word}" starts another table under that of {source.tag}. Split the file.'
            raise layout.sheet.error(cause, body.lines[row], source.column)


def _read_quality(layout: Layout, body: Body, sources: list[_Source]) -> dict[int | None, Any]:
    columns = sorted({source.quality for source in sources if source.quality is not None})
    if not columns:
        return {}
    name = layout.plain_names[columns[0]]
    has_reading = pl.Series(_has_reading(body, sources))
    cells = [body.others[at].set(~has_reading, None) for at in columns]
    place = layout.sheet.place(layout.line, columns[0])
    name = "validity" if name.endswith("validity") else name
    return dict(zip(columns, translate(cells, name, (), layout.options.quality, place)))


def _has_reading(body: Body, sources: list[_Source]) -> Any:
    found = np.zeros(len(body.lines), bool)
    for source in sources:
        found |= np.isfinite(body.numbers[source.column].values[:])
    return found


def _row_numbers(layout: Layout, body: Body, sources: list[_Source]) -> tuple[Any, Any]:
    """Without times, every row is a sample, but for totals and what trails the last reading."""
    is_sample = np.ones(len(body.lines), bool)
    if 0 in body.others:
        is_total = body.others[0].cast(pl.String).str.contains(SUMMARY_LABEL.pattern)
        is_sample &= ~is_total.fill_null(False).to_numpy()
    else:
        words = body.numbers[0].words
        is_sample[[row for word, row in words.items() if SUMMARY_LABEL.match(word)]] = False
    if not layout.sheet.has_names:
        is_filled = _has_reading(body, sources)
        if layout.plain_names[0] in headers.SAMPLE_NAMES and 0 in body.others:
            is_filled |= body.others[0].cast(pl.Float64, strict=False).is_not_null().to_numpy()
        is_sample[np.flatnonzero(is_filled & is_sample).max(initial=-1) + 1 :] = False
    return np.arange(is_sample.sum()), None if is_sample.all() else np.flatnonzero(is_sample)
