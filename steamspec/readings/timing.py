"""Gives the rows of a table their times, and tells footers from rows with a broken stamp."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import polars as pl

from steamspec.readings.layout import Layout
from steamspec.readings.sheet import Body
from steamspec.readings.stamps import (
    DAY,
    StampError,
    Stamps,
    UnknownOrderError,
    joined,
    read_stamps,
)
from steamspec.readings.zones import (
    SkippedHourError,
    abbreviations,
    standard_offset,
    to_utc,
    zone_named,
    zone_stated_in,
)
from steamspec.spec.models import Spec

SUMMARY_LABEL = re.compile(
    r"(?i)\b((sub)?totals?|sum(me|mary)?|average|mean|avg|(min|max)(imum)?|count)\b|mittel|gesamt"
    "|合计|平均"
)


def row_times(
    spec: Spec,
    layout: Layout,
    body: Body,
    columns: tuple[int, ...],
    has_reading: Callable[[], Any],
    series: Any = None,
) -> tuple[Any, Any]:
    """The times in UTC, and the rows that have one, or None if all do.

    `has_reading` says which rows hold a number. `series` numbers each row's tag in a long table.
    """
    sheet, zone = layout.sheet, _zone(spec, layout, columns[0])
    cells = body.others[columns[0]]
    if len(columns) == 2:
        cells = joined(cells, body.others[columns[1]])
    try:
        stamps = _read(cells, layout, body, zone)
        if series is not None:
            stamps.is_time = stamps.is_time & (series >= 0)
        if not stamps.is_time.all():
            _check_untimed(layout, body, cells, stamps.is_time, has_reading())
        try:
            micros, is_in_doubt = to_utc(stamps, zone, series)
        except SkippedHourError as error:
            shift = standard_offset(zone, stamps.micros[error.row])
            fixed = timezone(timedelta(microseconds=shift))
            micros, is_in_doubt = to_utc(stamps, fixed)
            place = sheet.place(body.lines[error.row], columns[0])
            sheet.clock_problem = f"{place}: {error}. Set data.timezone: {fixed}."
            sheet.notes.append(f"{sheet.clock_problem} They were all read so.")
    except StampError as error:
        line = body.lines[error.row] if len(body.lines) else None
        raise sheet.error(str(error), line, columns[0]) from None
    if is_in_doubt:
        sheet.notes.append(
            f"{sheet.name}: the order of the rows does not show where the hour repeats at the end "
            "of summer time. A stamp's first row was taken as summer time. Export with offsets."
        )
    if stamps.is_time.all():
        return micros, None
    rows = np.flatnonzero(stamps.is_time)
    return micros[rows], rows


def _zone(spec: Spec, layout: Layout, column: int) -> tzinfo:
    if spec.data.timezone is not None:
        return zone_named(spec.data.timezone)
    above = layout.sheet.head[: layout.first]
    texts = [row[column] for row in above[max(layout.header, 0) :]]
    texts += [line for line in map(" ".join, above) if re.search("(?i)time ?zone|zeitzone", line)]
    for text in texts:
        if (zone := zone_stated_in(text)) is not None:
            if str(zone) != spec.site.timezone:
                note = f"{layout.sheet.name}: the stamps were read in {zone}, as the table says."
                layout.sheet.notes.append(note)
            return zone
    return zone_named(spec.site.timezone)


def _read(cells: pl.Series, layout: Layout, body: Body, zone: tzinfo) -> Stamps:
    try:
        return read_stamps(cells, layout.options, abbreviations(zone))
    except UnknownOrderError:
        if "timems" not in layout.plain_names:
            raise
        # WinCC repeats each stamp as millionths of an Excel day, which settles the order.
        counts = body.others[layout.plain_names.index("timems")].cast(pl.String)
        days = counts.str.replace(",", ".").cast(pl.Float64, strict=False) / 1e6
        check = read_stamps(days, layout.options.model_copy(update={"time_format": "excel"}), {})
        for order in ("day_first", "month_first"):
            options = layout.options.model_copy(update={"date_order": order})
            stamps = read_stamps(cells, options, abbreviations(zone))
            both = stamps.is_time & check.is_time
            if both.any() and (np.abs(stamps.micros - check.micros)[both] < DAY / 2).all():
                return stamps
        raise


def _check_untimed(
    layout: Layout, body: Body, cells: pl.Series, is_time: Any, has_reading: Any
) -> None:
    """A row with readings but no time is passed over only where it is plainly a summary."""
    timed, skipped = np.flatnonzero(is_time), []
    for row in np.flatnonzero(has_reading & ~is_time).tolist():
        text = "" if cells[row] is None else str(cells[row])
        is_outside = len(timed) > 0 and not timed[0] < row < timed[-1]
        if not (SUMMARY_LABEL.search(text) or (is_outside and not re.search(r"\d", text))):
            cause = f'cannot read the time "{text[:60]}"' if text else "the row has no time"
            raise StampError(
                f"{cause}. Mend the row, or set data.time_format, data.date_order or "
                "data.time_column.",
                row,
            )
        skipped.append(row)
    if skipped:
        layout.sheet.notes.append(
            f"{layout.sheet.place(body.lines[skipped[0]])}: {len(skipped)} row(s) with numbers "
            "but no time were left out as totals."
        )
