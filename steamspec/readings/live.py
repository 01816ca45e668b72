"""Reads a connector, whose records then go the way of a long table in a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from steamspec.errors import InputError
from steamspec.pipeline.registry import load_plugin, options_for
from steamspec.readings.alignment import GAP_IN_STEPS, Period, instruments_by_tag
from steamspec.readings.connector import Connector, ConnectorError, Records
from steamspec.readings.extraction import tags_of
from steamspec.readings.layout import Layout
from steamspec.readings.long import read_long
from steamspec.readings.spool import Spool
from steamspec.readings.stamps import SECOND
from steamspec.readings.tracks import Extract
from steamspec.readings.typed_sheets import PolarsSheet, as_series
from steamspec.readings.zones import to_datetime, zone_named
from steamspec.spec.data_options import ConnectorChoice
from steamspec.spec.models import Spec

# Without a stated interval, a counter is taken to be read at least this often.
_COUNTER_MARGIN = 25 * 3600
_MARGIN = 600
_QUALITY_WORDS = np.array(["good", "uncertain", "bad", "bad"])


def connect(spec: Spec, choice: ConnectorChoice, key: str) -> Connector:
    try:
        options = options_for("connectors", choice.connector, choice)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise InputError(f"data.{key} is invalid: {'; '.join(problems)}") from None
    zone = zone_named(spec.data.timezone or spec.site.timezone)
    plugin = load_plugin("connectors", choice.connector)
    return plugin(options, spec._document.folder, zone)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Whatever a connector raises becomes a ConnectorError, which shows no secret and no chain."""
    try:
        yield
    except ConnectorError as error:
        failure = ConnectorError(f"{name}: {error}", error.is_transient)
    except Exception as error:
        is_transient = isinstance(error, OSError)
        failure = ConnectorError(f"{name}: {type(error).__name__}: {error}", is_transient)
    else:
        return
    raise failure from None


def margin(spec: Spec) -> int:
    """How far outside a period the readings lie that its first and last samples may need."""
    options = spec.data
    if options.max_gap or options.interval:
        step = options.interval or 0
        return round((step + (options.max_gap or GAP_IN_STEPS * step)) * SECOND)
    has_counter = any(instrument.counter for instrument in spec.instruments.values())
    return (_COUNTER_MARGIN if has_counter else _MARGIN) * SECOND


def fetch(spec: Spec, connector: Connector, name: str, period: Period, spool: Spool) -> Extract:
    instruments, reach = instruments_by_tag(spec), margin(spec)
    start = None if period.start is None else to_datetime(period.start - reach)
    end = None if period.end is None else to_datetime(period.end + reach)
    on_change = [tag for tag, instrument in instruments.items() if instrument.stored_on_change]
    pages: list[pl.DataFrame] = []
    with blaming(name):
        if start is not None and on_change:
            pages += _frames(connector.last_before(on_change, start))
        pages += _frames(connector.read(list(instruments), start, end))
    if not pages:
        return Extract()
    frame = _stacked(pages)
    has_codes = any(column not in ("tag", "time", "value", "unit") for column in frame.columns)
    is_translated = "_quality" in frame.columns
    # The connector has settled the layout; only the keys about cells still apply.
    settled = {"time_column": ("time",), "tag_column": "tag", "value_column": "value"}
    keys: dict[str, Any] = {**settled, "quality_column": None if has_codes else "none"}
    if is_translated:
        keys["quality"] = None
    elif spec.data.quality_column == "none":
        keys["quality_column"] = "none"
    options = spec.data.model_copy(update=keys)
    sheet = PolarsSheet(name, frame, options)
    layout = Layout(sheet, options, 0, 1, frame.columns, tag_column=0)
    extract = read_long(spec, layout, tags_of(spec), spool, is_whole=False)
    extract.refuse_odd_clock()
    extract.notes += sheet.notes
    for track in extract.tracks:
        track.is_on_change = False
    return extract


def _frames(pages: Iterable[Records]) -> Iterator[pl.DataFrame]:
    for records in pages:
        if not (count := len(records.times)):
            continue
        columns = {
            "tag": _texts(records.tags, count),
            "time": _times(records.times),
            "value": as_series(records.values),
        }
        if records.units is not None:
            columns["unit"] = _texts(records.units, count)
        if records.quality is not None:
            columns["_quality"] = pl.Series(_QUALITY_WORDS[np.array(records.quality, int)])
        columns |= {name: as_series(codes).cast(pl.String) for name, codes in records.codes.items()}
        yield pl.DataFrame(columns)


def _texts(cells: Any, count: int) -> pl.Series:
    if isinstance(cells, str):
        return pl.repeat(cells, count, eager=True)
    return as_series(cells).cast(pl.String)


def _times(cells: Any) -> pl.Series:
    if all(getattr(cell, "tzinfo", None) for cell in cells):
        return pl.Series(cells, dtype=pl.Datetime("us", "UTC"))
    return as_series(cells)


def _stacked(pages: list[pl.DataFrame]) -> pl.DataFrame:
    if any(page["value"].dtype == pl.String for page in pages):
        # As text, 1.234 could be taken for thousands, which 1.234e0 cannot.
        exact = (
            pl.col("value").cast(pl.Float64).cast(pl.String).str.replace(r"^([^e]*\d)$", "${1}e0")
        )
        pages = [p if p["value"].dtype == pl.String else p.with_columns(exact) for p in pages]
    else:
        pages = [page.with_columns(pl.col("value").cast(pl.Float64)) for page in pages]
    return pl.concat(pages, how="diagonal_relaxed", rechunk=True)
