"""Lists the tags of an export, which the readers otherwise learn from a spec."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from steamspec.drafting import header_tags
from steamspec.drafting.header_tags import is_name, looks_like_tag
from steamspec.readings import headers, titles
from steamspec.readings.cells import SWITCH_WORDS
from steamspec.readings.files import open_sheets
from steamspec.readings.header_units import looks_like_unit
from steamspec.readings.headers import Tags, plain_name
from steamspec.readings.layout import Layout, find_layout
from steamspec.readings.quality import speaks_of_quality
from steamspec.readings.quality_names import is_quality_name
from steamspec.readings.row_kinds import is_data, is_known, is_number, names_long_table
from steamspec.readings.sheet import Sheet
from steamspec.readings.spool import Spool
from steamspec.readings.stamps import is_date
from steamspec.readings.time_columns import time_columns
from steamspec.spec.data_options import DataOptions
from steamspec.spec.units import label_or_unit

_DEVICE = re.compile(r"(device|meter|serial|zähler)(id|identification|number|nummer|no|nr)\.?")
_HEADING_ROWS = 60
_NO_TAGS = Tags([])


@dataclass
class Discovery:
    tags: dict[str, None] = field(default_factory=dict)
    #: The `data:` keys that these tags need, each with its value and the reason.
    keys: dict[str, tuple[Any, str]] = field(default_factory=dict)
    #: The values in each column that names a device.
    devices: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))


def discover(tables: Iterable[Path | Sheet], options: DataOptions) -> Discovery:
    found = Discovery()

    def is_sought(cell: str) -> bool:
        is_tag = looks_like_tag(header_tags.tag_in(cell)) and not looks_like_unit(cell)
        return is_tag or is_known(_NO_TAGS, options, cell)

    for table in tables:
        sheets = open_sheets(table, options, (), is_sought) if isinstance(table, Path) else [table]
        sheet: Sheet | None
        for sheet in sheets:
            own = options
            while sheet is not None and any(map(is_data, sheet.head)):
                sheet = _add_table(found, sheet, own)
                own = options.model_copy(update={"header_row": None})
    _split_by_device(found, options)
    return found


def _add_table(found: Discovery, sheet: Sheet, options: DataOptions) -> Sheet | None:
    """Returns the table under this one."""
    layout = _layout(sheet, options)
    if layout.header < 0 and not options.columns:
        found.keys["columns"] = layout.names, "the table has no header; put the tags here"
        options = options.model_copy(update={"columns": tuple(layout.names)})
    values = _value_columns(layout)
    if (column := _tag_column(layout, values)) is None:
        tags = _wide_tags(layout, values)
    else:
        tags = [cell for cell in layout.cells(column) if not is_number(cell)]
        options = options.model_copy(update={"tag_column": layout.names[column] or None})
        if layout.plain_names[column] not in headers.TAG_NAMES and layout.names[column]:
            found.keys["tag_column"] = layout.names[column], "its texts look like tags"
    # The reader's own layout knows where the table ends.
    first = (find_layout(sheet, Tags(tags), options) or layout).first
    if column is not None:
        tags = [tag for tag in _labels(sheet, first, column) if tag != layout.names[column]]
        tags = header_tags.tags_in([tag for tag in tags if not tag.startswith("$RT_")])
    for at, name in enumerate(layout.names if column is None else ()):
        if _is_device(name):
            labels = _labels(sheet, first, at)
            found.devices[name] |= dict.fromkeys(label for label in labels if label != name)
    known = Tags(found.tags)
    found.tags |= dict.fromkeys(tag for tag in tags if not known.named(tag))
    return sheet.following(first)


def _layout(sheet: Sheet, options: DataOptions) -> Layout:
    head = sheet.head
    if sheet.has_names or options.columns or options.header_row:
        layout = find_layout(sheet, _NO_TAGS, options)
        assert layout is not None
        return layout
    first = _first_readings(head)
    above = [at for at in range(max(0, first - _HEADING_ROWS), first) if _may_name(head[at])]
    if not above:
        width = max(at + 1 for at, cell in enumerate(head[first]) if cell)
        return Layout(sheet, options, -1, first, [f"column_{n + 1}" for n in range(width)])

    def merit(at: int) -> tuple[int, ...]:
        layout = Layout(sheet, options, at, first, head[at])
        numeric = [c for c in range(len(head[at])) if any(map(is_number, layout.cells(c)))]
        names = {name for column in numeric if is_name(name := _name_over(layout, column))}
        return (
            names_long_table(head[at]),
            2 * len(names) >= len(numeric) and sum(map(bool, head[at])) > 1,
            sum(map(looks_like_tag, names)) if sum(map(bool, head[at])) > 1 else 0,
            _names_time(head[at]),
            len(names),
        )

    header = max(above, key=merit)
    return Layout(sheet, options, header, first, head[header])


def _names_time(row: list[str]) -> bool:
    return any(plain_name(cell) in headers.TIME_NAMES for cell in row)


def _may_name(row: list[str]) -> bool:
    """Tags may be numbers."""
    return any(row) and (not is_data(row) or (_names_time(row) and not any(map(is_date, row))))


def _first_readings(head: list[list[str]]) -> int:
    """The first row of numbers that is dated like the next. Titles hold dates and numbers too."""
    rows = [at for at, row in enumerate(head) if any(row) and not _may_name(row)] or [len(head) - 1]
    dates = [[is_date(cell) for cell in head[at]] for at in rows[:_HEADING_ROWS]]
    for at, own, following in zip(rows, dates, [*dates[1:], dates[-1]]):
        is_reading = any(map(is_number, head[at])) or (own[0] and head[at][0][0].isdigit())
        if is_reading and any(a and b for a, b in zip(own, following)):
            return at
    widths = [sum(map(bool, head[at])) for at in rows]
    return next(at for at, width in zip(rows, widths) if 2 * width > max(widths))


def _name_over(layout: Layout, column: int) -> str:
    """PI DataLink writes a tag over its times, and the values beside them."""
    name = layout.names[column]
    is_paired = column and not is_name(name) and layout.holds_dates(column - 1)
    return layout.names[column - 1] if is_paired and is_name(layout.names[column - 1]) else name


def _is_named(layout: Layout, column: int) -> bool:
    """A signal may be called MW, like a unit, or NO, like a column of row numbers."""
    name = _name_over(layout, column)
    is_odd = looks_like_unit(name) or plain_name(name) in headers.SAMPLE_NAMES
    return is_name(name) or (is_odd and _holds_fractions(layout, column))


def _holds_fractions(layout: Layout, column: int) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in layout.cells(column))


def _is_device(name: str) -> bool:
    return _DEVICE.fullmatch(plain_name(name)) is not None


def _value_columns(layout: Layout) -> list[int]:
    # One cell of text with a number in it can pass for a date.
    columns = [
        at
        for at in range(1, len(layout.names))
        if layout.holds_dates(at) and 2 * sum(map(is_number, own := layout.cells(at))) > len(own)
    ]
    taken = {at for stamp in time_columns(layout, set(columns)) for at in stamp}
    for at, name in enumerate(layout.names):
        cells, plain = layout.cells(at), layout.plain_names[at]
        is_other = plain in (*headers.TIME_NAMES, *headers.UNIT_NAMES) or _is_device(name)
        if at in taken or is_other or layout.holds_dates(at) or layout.holds_clocks(at):
            continue
        if is_quality_name(plain) and not _holds_fractions(layout, at):
            continue
        has_readings = any(is_data([cell]) or cell.lower() in SWITCH_WORDS for cell in cells)
        # A tag may be out of service in the first rows.
        is_failed = looks_like_tag(name) and not speaks_of_quality(Counter(map(str.lower, cells)))
        if has_readings or not cells or is_failed:
            columns.append(at)
    return sorted(columns)


def _tag_column(layout: Layout, values: list[int]) -> int | None:
    if layout.options.tag_column is not None:
        return layout.column_named(layout.options.tag_column, "tag_column")
    names = layout.plain_names
    named = [names.index(name) for name in headers.TAG_NAMES if name in names]
    named = [at for at in named if not layout.holds_dates(at)]
    numeric = [at for at in values if any(is_data([cell]) for cell in layout.cells(at))]
    if named and (names_long_table(layout.names) or len(set(numeric) - set(named)) == 1):
        return named[0]
    rows = layout.sheet.head[layout.first :]
    stamps = [tuple(filter(is_date, row)) for row in rows]
    is_repeated = any(stamps) and len(set(stamps)) <= len(stamps) / 2
    for at, name in enumerate(names) if len(numeric) == 1 else ():
        cells = [row[at] for row in rows]
        is_text = all(cells) and not any(is_data([cell]) for cell in cells)
        is_other = is_quality_name(name) or name in headers.UNIT_NAMES or layout.holds_clocks(at)
        is_tags = all(map(looks_like_tag, cells)) or (is_repeated and len(set(cells)) > 1)
        if is_text and is_tags and not is_other:
            return at
    return None


def _wide_tags(layout: Layout, values: list[int]) -> list[str]:
    above = layout.sheet.head[: max(layout.header, 0)]
    column = titles.untagged_values(layout.names, layout.options.value_column)
    named = [_name_over(layout, at) for at in values if _is_named(layout, at)]
    if column is not None and not any(map(looks_like_tag, named)):
        title = header_tags.tag_in_titles([*layout.sheet.titles, *above][::-1])
        if title or not named:
            return [title or header_tags.tag_in(layout.names[column])]
    keys = header_tags.keyed_tags(above)
    return header_tags.tags_in([keys.get(plain_name(name), name) for name in named])


def _labels(sheet: Sheet, first: int, column: int) -> list[str]:
    with closing(Spool()) as spool:
        labels = sheet.read(first, [column], [], spool).others[column]
    labels = labels.cast(pl.Int64, strict=False) if labels.dtype.is_float() else labels
    return list(filter(None, labels.unique(maintain_order=True).cast(pl.String).to_list()))


def _split_by_device(found: Discovery, options: DataOptions) -> None:
    """A gateway lists many meters under the same columns, of which a spec can read one."""
    column = max(found.devices, key=lambda name: len(found.devices[name]), default="")
    if not column or len(found.devices[column]) < 2 or not found.tags:
        return
    flows = [tag for tag in found.tags if label_or_unit(headers.unit_in(tag)).is_a("flow")]
    found.keys["tag_column"] = column, "it tells the meters apart"
    if options.value_column is None:
        reason = "one column can be read for each meter, and the others are left out"
        found.keys["value_column"] = next(iter(flows or found.tags)), reason
    found.tags = found.devices[column]
