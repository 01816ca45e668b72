"""Reads a connector, whose pages then go the way of a table in a file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import ValidationError

from steamspec.errors import ConnectorError, InputError, LoginError
from steamspec.readings.alignment import GAP_IN_STEPS, Period, instruments_by_tag
from steamspec.readings.connector import Connector, Records, Rows
from steamspec.readings.extraction import combined, extract_table, tags_of
from steamspec.readings.headers import UNIT_NAMES, folded, plain_name
from steamspec.readings.layout import Layout
from steamspec.readings.spool import Spool
from steamspec.readings.stamps import SECOND
from steamspec.readings.tracks import Extract
from steamspec.readings.typed_sheets import PolarsSheet, as_series
from steamspec.readings.zones import to_datetime, zone_named
from steamspec.registry import load_plugin, options_for
from steamspec.spec.data_options import ConnectorChoice
from steamspec.spec.models import Spec, document_of

# Without a stated interval, a counter is taken to be read at least this often.
_COUNTER_MARGIN = 25 * 3600
_MARGIN = 600
_TRANSLATED = "_quality"
_QUALITY_WORDS = np.array(["good", "uncertain", "bad", "bad"])


def connect(spec: Spec, choice: ConnectorChoice, key: str) -> Connector:
    try:
        options = options_for("connectors", choice.connector, choice)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise InputError(f"data.{key} is invalid: {'; '.join(problems)}") from None
    zone = zone_named(spec.data.timezone or spec.site.timezone)
    plugin = load_plugin("connectors", choice.connector)
    return plugin(options, document_of(spec).folder, zone)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Whatever a connector raises becomes a ConnectorError, which shows no secret and no chain."""
    try:
        yield
    except LoginError as error:
        failure: ConnectorError = LoginError(
            f"{name}: {str(error).rstrip('.')}. The login is not tried again, so that the account "
            "is not locked."
        )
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
    tables: dict[tuple[_Roles, tuple[str, ...]], list[pl.DataFrame]] = defaultdict(list)
    other_tags: list[str] = []
    with blaming(name):
        earlier = connector.last_before(on_change, start) if start and on_change else ()
        for page in chain(earlier, connector.read(list(instruments), start, end)):
            if isinstance(page, Rows):
                other_tags += page.other_tags
                roles, frame = _of_rows(page)
            else:
                roles, frame = _of_records(page)
            if frame.height:
                tables[roles, tuple(frame.columns) if isinstance(page, Rows) else ()].append(frame)
    extracts = [
        _extract(spec, name, roles, _stacked(pages), spool) for (roles, _), pages in tables.items()
    ]
    extract = combined([*extracts, Extract(unused=other_tags)])
    extract.refuse_odd_clock()
    return extract


class _Roles(NamedTuple):
    """The `data:` keys that a connector settles."""

    time_column: tuple[str]
    tag_column: str | None
    value_column: str | None
    quality_column: str | None


def _extract(spec: Spec, name: str, roles: _Roles, frame: pl.DataFrame, spool: Spool) -> Extract:
    keys: dict[str, Any] = roles._asdict()
    stated = spec.data.quality_column
    if _TRANSLATED in frame.columns:
        keys |= {"quality_column": _TRANSLATED, "quality": None}
    elif stated == "none" or (stated and folded(stated) in map(folded, frame.columns)):
        keys["quality_column"] = stated if stated == "none" else roles.quality_column or stated
    options = spec.data.model_copy(update=keys)
    tag_column = None if roles.tag_column is None else frame.columns.index(roles.tag_column)
    layout = Layout(PolarsSheet(name, frame, options), options, 0, 1, frame.columns, tag_column)
    return extract_table(spec, layout, tags_of(spec), spool, is_whole=False)


def _of_rows(rows: Rows) -> tuple[_Roles, pl.DataFrame]:
    columns = {}
    for name, cells in rows.columns.items():
        if name == rows.unit_column:
            name = "unit"
        elif rows.unit_column is not None and plain_name(name) in UNIT_NAMES:
            continue
        columns[name] = _times(cells) if name == rows.time_column else as_series(cells)
    roles = _Roles((rows.time_column,), rows.tag_column, rows.value_column, rows.quality_column)
    return roles, pl.DataFrame(columns)


def _of_records(records: Records) -> tuple[_Roles, pl.DataFrame]:
    roles = _Roles(("time",), "tag", "value", None)
    if not (count := len(records.times)):
        return roles, pl.DataFrame()
    columns = {
        "tag": _texts(records.tags, count),
        "time": _times(records.times),
        "value": as_series(records.values),
    }
    if records.units is not None:
        columns["unit"] = _texts(records.units, count)
    if records.quality is not None:
        columns[_TRANSLATED] = pl.Series(_QUALITY_WORDS[np.array(records.quality, int)])
    columns |= {name: as_series(codes).cast(pl.String) for name, codes in records.codes.items()}
    return roles, pl.DataFrame(columns)


def _texts(cells: Any, count: int) -> pl.Series:
    if isinstance(cells, str):
        return pl.repeat(cells, count, eager=True)
    return as_series(cells).cast(pl.String)


def _times(cells: Any) -> pl.Series:
    if all(getattr(cell, "tzinfo", None) for cell in cells):
        return pl.Series(cells, dtype=pl.Datetime("us", "UTC"))
    return as_series(cells)


def _stacked(pages: list[pl.DataFrame]) -> pl.DataFrame:
    texts = {name for page in pages for name, kind in page.schema.items() if kind == pl.String}

    def agreeing(cells: pl.Series) -> pl.Series:
        if cells.name not in texts or not cells.dtype.is_float():
            return cells
        # As text, 1.234 could be taken for thousands, which 1.234e0 cannot.
        return cells.cast(pl.Float64).cast(pl.String).str.replace(r"^([^e]*\.\d{3})$", "${1}e0")

    pages = [pl.DataFrame(list(map(agreeing, page))) for page in pages]
    return pl.concat(pages, how="diagonal_relaxed", rechunk=True)
