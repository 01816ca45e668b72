"""Answers a query for a table's rows with one page of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from steamspec.errors import InputError, suggest
from steamspec.readings.zones import read_moment
from steamspec.results.paging import FramePages, Pages
from steamspec.results.writing import TIME_FORMAT
from steamspec.serving.folder import Snapshot

USUAL_ROWS, MOST_ROWS, MOST_CELLS = 1000, 10_000, 250_000
_KEYS = ("start", "end", "column", "every", "offset", "limit")
_LARGEST_NUMBER = 10**12


class TooLargeError(InputError):
    """The answer would be larger than a page may be."""


@dataclass(frozen=True)
class Query:
    start: str | None
    end: str | None
    columns: list[str]
    every: int
    offset: int
    limit: int | None

    @classmethod
    def of(cls, parameters: Any) -> Query:
        """From the parameters of an address. No file is touched for one that is too large."""
        for key in parameters:
            if key not in _KEYS:
                raise InputError(f'unknown parameter "{key[:40]}". {suggest(key, _KEYS, "ones")}')
        limit = _number(parameters["limit"], "limit", 1) if "limit" in parameters else None
        if limit is not None and limit > MOST_ROWS:
            raise TooLargeError(f"a page has at most {MOST_ROWS:,} rows. Go on with offset.")
        return cls(
            parameters.get("start"),
            parameters.get("end"),
            parameters.getlist("column"),
            _number(parameters.get("every", "1"), "every", 1),
            _number(parameters.get("offset", "0"), "offset", 0),
            limit,
        )


class Page(NamedTuple):
    #: A JSON list of rows.
    content: bytes
    #: The rows that match the query, on all its pages.
    total: int
    next_offset: int | None


def page_of(snapshot: Snapshot, table: str, query: Query) -> Page:
    zone = snapshot.summary["timezone"]
    if not snapshot.is_per_sample(table):
        pages = FramePages(_overlapping(snapshot.frame(table), query, zone))
        return _page(pages, range(len(pages)), [], query)
    with snapshot.pages(table) as rows:
        start, end = _bounds(query, zone, has_times=rows.columns[:1] != ["sample"])
        first = 0 if start is None else rows.first_from(start)
        stop = len(rows) if end is None else rows.first_from(end)
        return _page(rows, range(first, stop), rows.columns[:1], query)


def _page(pages: Pages, matching: range, keys: list[str], query: Query) -> Page:
    wanted = (_column(name, pages.columns) for name in query.columns)
    columns = list(dict.fromkeys([*keys, *wanted])) if query.columns else pages.columns
    fitting = max(1, MOST_CELLS // max(1, len(columns)))
    if (query.limit or 0) > fitting:
        raise TooLargeError(
            f"a page has at most {MOST_CELLS:,} cells. Ask for at most {fitting:,} rows, or for "
            "fewer columns."
        )
    matching, stop = (
        matching[:: query.every],
        query.offset + (query.limit or min(USUAL_ROWS, fitting)),
    )
    frame = pages.read(matching[query.offset : stop], columns)
    frame = frame.with_columns(pl.col(pl.Datetime).dt.to_string(TIME_FORMAT))
    return Page(frame.write_json().encode(), len(matching), stop if stop < len(matching) else None)


def _column(name: str, columns: list[str]) -> str:
    """By its header, or by that without the unit."""
    if name in columns:
        return name
    if len(found := [own for own in columns if own.rpartition(" [")[0] == name]) == 1:
        return found[0]
    raise InputError(f'there is no column "{name[:100]}". {suggest(name, columns, "columns")}')


def _overlapping(frame: pl.DataFrame, query: Query, zone: str) -> pl.DataFrame:
    if query.start is None and query.end is None:
        return frame
    if not {"start", "end"} <= set(frame.columns):
        raise InputError("this table has no times, so start and end mean nothing for it")
    start, end = _bounds(query, zone, has_times=frame["start"].dtype == pl.Datetime)
    first, last = pl.col("start").to_physical(), pl.col("end").to_physical()
    if start is not None:
        # An event ends with its last sample, and a period of the accounts at the next midnight.
        frame = frame.filter(last > start if "period" in frame else last >= start)
    return frame if end is None else frame.filter(first < end)


def _bounds(query: Query, zone: str, has_times: bool) -> list[int | None]:
    def bound(text: str | None, name: str) -> int | None:
        if text is None or not has_times:
            return None if text is None else _number(text, name, 0)
        # The plus of an offset arrives as a space, unless the client has escaped it.
        is_offset = len(text) > 17 and text[-6] == " "
        return read_moment(f"{text[:-6]}+{text[-5:]}" if is_offset else text[:100], zone, name)

    return [bound(query.start, "start"), bound(query.end, "end")]


def _number(text: str, name: str, least: int) -> int:
    if not (text.isascii() and text.isdigit()) or int(text[:20]) < least:
        raise InputError(f"{name} must be a whole number from {least} on")
    return min(int(text[:20]), _LARGEST_NUMBER)
