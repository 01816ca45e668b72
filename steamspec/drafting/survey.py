"""Reads every tag of an export, and settles the `data:` keys that it takes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.drafting.discovery import discover
from steamspec.drafting.signals import Signal, classify
from steamspec.drafting.tag_list import Listed, TagList
from steamspec.drafting.windows import window_means, without_freezes, without_spikes
from steamspec.errors import DataError, InputError, SpecError, listing
from steamspec.readings import headers
from steamspec.readings.alignment import Period, align
from steamspec.readings.extraction import combined, extract_file, extract_sheet
from steamspec.readings.header_units import stated_unit
from steamspec.readings.headers import Tags
from steamspec.readings.opening import DataSource, tables_in
from steamspec.readings.spool import Spool
from steamspec.readings.table import Quality, Readings
from steamspec.readings.tracks import Extract
from steamspec.spec.loading import load
from steamspec.spec.models import Spec

# Longer series are averaged down, so that memory does not grow with the export.
_MOST_SAMPLES, _MOST_CELLS = 32_768, 8_000_000
_AMERICAN_ZONES = {"E": "New_York", "C": "Chicago", "M": "Denver", "P": "Los_Angeles"}
_MISSING_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -32768, 99999, 999999)


@dataclass
class Survey:
    signals: list[Signal] = field(default_factory=list)
    #: The `data:` keys, and the reason for each one that is a guess.
    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    count: int = 0
    #: The first and the last time, if the data has times.
    period: tuple[np.datetime64, np.datetime64] | None = None
    #: Columns without a single number.
    empty: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def guess(self, key: str, value: Any, reason: str) -> None:
        if key not in self.keys:
            self.keys[key], self.reasons[key] = value, reason


def survey(data: DataSource, tag_list: Path | None, keys: Mapping[str, Any]) -> Survey:
    """`keys` are the `data:` keys that the user has stated."""
    found, listed = Survey(keys=dict(keys)), tag_list and TagList(tag_list)
    try:
        spec = _spec(found.keys, [Signal("any")])
    except SpecError as error:
        causes = (f"{one.cause}. {one.mend}".strip() for one in error.diagnostics)
        raise InputError(f"a data key is invalid: {' '.join(causes)}") from None
    try:
        discovery = discover(tables_in(spec, data), spec.data)
        if not discovery.tags:
            raise DataError(f"{_name(data)}: found no column of readings under a name")
        for key, (value, reason) in discovery.keys.items():
            found.guess(key, value, reason)
        tags = list(discovery.tags)
        return _settled(found, data, tags, listed.entries(Tags(tags)) if listed else {})
    except DataError as error:
        if not re.search(r"\bdata\.(?!csv|xls|parquet|txt|tsv)[a-z_]{5,}", str(error)):
            raise
        mend = "Until there is a spec, give a data key as --set KEY=VALUE."
        raise DataError(f"{error}\n{mend}") from None


def _name(data: DataSource) -> str:
    items = data if isinstance(data, list | tuple) else [data]
    return listing([str(item) if isinstance(item, str | Path) else "the frame" for item in items])


def _settled(found: Survey, data: DataSource, tags: list[str], listed: dict[str, Listed]) -> Survey:
    """Where the reader asks for a key that leaves no reading wrong, guess it and read again."""
    try:
        return _read(found, data, [Signal(tag) for tag in tags], listed)
    except DataError as error:
        message, stated = str(error), len(found.keys)
        if "Set data.date_order" in message and "date_order" not in found.keys:
            return _in_likeliest_order(found, data, tags, listed, message)
        if clocks := re.search(r'the column "(.*?)" says .*, but "(.*?)" says', message):
            found.guess("time_column", clocks[1], f'the column "{clocks[2]}" has other times')
        if zone := re.search(r'cannot read the time ".* ([ECMP])[SD]T"', message):
            reason = f"the stamps end in {zone[0][-4:-1]}, as those of North America do"
            found.guess("timezone", f"America/{_AMERICAN_ZONES[zone[1]]}", reason)
        if "set data.duplicates" in message:
            reason = (
                "different readings at one time are left out. If they are the repeated hour at the "
                "end of summer time, set site.timezone instead"
            )
            found.guess("duplicates", "missing", reason)
        if len(found.keys) == stated:
            raise
    return _settled(found, data, tags, listed)


def _in_likeliest_order(
    found: Survey, data: DataSource, tags: list[str], listed: dict[str, Listed], message: str
) -> Survey:
    """The order of day, month and year that makes the period shortest."""
    orders = ["day_first", "month_first", *["year_first"] * ("year_first" in message)]
    if re.search(r'(?i)[ap]m"', message):
        orders.insert(0, orders.pop(1))
    trials = []
    for order in orders:
        trial = Survey(keys=dict(found.keys), reasons=dict(found.reasons))
        trial.guess("date_order", order, "no date tells the day from the month")
        with suppress(DataError):
            trials.append(_settled(trial, data, tags, listed))
    if not trials:
        return _settled(trial, data, tags, listed)
    spans = [int(np.ptp(np.array(own.period or [0]).astype(int))) for own in trials]
    best = trials[int(np.argmin(spans))]
    if len(set(spans)) > 1:
        best.reasons["date_order"] += ", and this order makes the period shortest"
    return best


def _spec(keys: Mapping[str, Any], signals: list[Signal]) -> Spec:
    """One that only monitors the tags."""
    instruments = {}
    for number, signal in enumerate(signals):
        entry: dict[str, Any] = {"tag": signal.tag, "unit": signal.unit.text or None}
        if signal.is_counter:
            entry["counter"] = True
            entry["unit"] = signal.unit.text if signal.unit.is_a("flow") else "t/h"
        instruments[f"signal_{number}"] = entry
    return load({"steamspec": 1, "data": dict(keys), "instruments": instruments})


def _read(
    found: Survey, data: DataSource, signals: list[Signal], listed: dict[str, Listed]
) -> Survey:
    spec = _spec(found.keys, signals)
    with closing(Spool()) as spool:
        extract = combined(
            [
                extract_file(spec, own, spool)
                if isinstance(own, Path)
                else extract_sheet(spec, own, spool)
                for own in tables_in(spec, data)
            ]
        )
        _add_units(signals, extract, listed, spec.data.unit_names)
        readings = align(_spec(found.keys, signals), extract, Period(), spool)
        codes = set[float]()
        for row, signal in enumerate(signals):
            values = _good(readings, row)
            values = values[np.isfinite(values)]
            codes |= (own := _missing_codes(values))
            classify(signal, values[~np.isin(values, list(own))])
            signal.is_counter &= extract.has_times
            found.empty += [signal.tag] * (not len(values))
        if codes:
            reason = "these lie far outside the other readings"
            found.guess("missing_values", [f"{code:g}" for code in sorted(codes)], reason)
        if codes or any(signal.is_counter for signal in signals):
            names = {s.unit_text: "t" for s in signals if s.is_counter and not s.unit.is_a("flow")}
            names = {name: unit for name, unit in names.items() if name}
            keys = found.keys | {"unit_names": names | spec.data.unit_names}
            readings = align(_spec(keys, signals), extract, Period(), spool)
        most = min(_MOST_SAMPLES, _MOST_CELLS // len(signals))
        for row, signal in enumerate(signals):
            samples = _bridged(without_spikes(without_freezes(_good(readings, row))))
            signal.samples = window_means(samples, max(1, -(-readings.count // most)))
    found.signals = [signal for signal in signals if signal.tag not in found.empty]
    if not found.signals:
        raise DataError(f"{_name(data)}: there are no readings under {listing(found.empty)}")
    found.count, found.notes = readings.count, readings.notes
    if unused := [
        own for own in extract.unused if headers.plain_name(own) not in headers.TIME_NAMES
    ]:
        found.notes.insert(0, f"Not taken for tags: {listing(unused, 20)}.")
    found.period = None if readings.times is None else (readings.times[0], readings.times[-1])
    return found


def _add_units(
    signals: list[Signal], extract: Extract, listed: dict[str, Listed], names: Mapping[str, str]
) -> None:
    """The data's own statement comes before the tag list's."""
    stated = {t.tag: unit for t in reversed(extract.tracks) if (unit := stated_unit(t.unit))}
    for signal in signals:
        signal.description, unit = listed.get(signal.tag, Listed())
        in_tag = headers.unit_in(signal.tag)
        in_tag = in_tag if Signal("", in_tag).unit.kind != "other" else ""
        signal.is_unit_in_data = signal.tag in stated
        unit = stated.get(signal.tag) or stated_unit(unit) or in_tag
        signal.unit_text = names.get(unit, unit)


def _good(readings: Readings, row: int) -> Floats:
    column, quality = readings.values[row], readings.quality[row]
    values = np.full(readings.count, np.nan) if column is None else np.array(column[:], float)
    if quality is not None:
        values[quality[:] >= Quality.BAD] = np.nan
    return values


def _missing_codes(values: Floats) -> set[float]:
    is_code = np.isin(values, _MISSING_CODES)
    if is_code.all() or not is_code.any():
        return set()
    low, high = values[~is_code].min(), values[~is_code].max()
    codes = np.unique(values[is_code]).tolist()
    return {code for code in codes if not 2 * low - high <= code <= 2 * high - low}


def _bridged(samples: Floats) -> Floats:
    """With straight lines between the readings of a tag that is read less often than others."""
    read = np.flatnonzero(np.isfinite(samples))
    if len(read) < 2 or (step := np.median(np.diff(read))) == 1:
        return samples
    between = np.arange(read[0], read[-1])
    between = between[np.repeat(np.diff(read) <= step, np.diff(read))]
    samples[between] = np.interp(between, read, samples[read])
    return samples
