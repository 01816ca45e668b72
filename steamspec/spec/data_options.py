"""The `data:` section of a spec: how to read the readings."""

from __future__ import annotations

import codecs
import re
import zoneinfo
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from steamspec.errors import Mistake
from steamspec.spec.fields import NAME_SCHEMA, Duration, Name, Options, parsed_by, read_name
from steamspec.spec.units import parse_unit

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_COUNTED = {
    "power": "energy",
    "mass_flow": "mass",
    "volume_flow": "volume",
    "normal_flow": "normal_volume",
    "standard_flow": "standard_volume",
    "scf_flow": "scf_volume",
}


def _names(value: Any) -> tuple[str, ...]:
    return tuple(map(read_name, value if isinstance(value, list | tuple) else [value]))


def _with_slashes(paths: tuple[str, ...]) -> tuple[str, ...]:
    """A spec that was written on Windows is also run elsewhere."""
    return tuple(path.replace("\\", "/") for path in paths)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        mend = "Use a name such as utf-8, cp1252 or gbk."
        raise Mistake(f'unknown encoding "{name}"', mend) from None
    return codecs.lookup(name).name


def _separator(text: str) -> str:
    text = _SEPARATOR_WORDS.get(text, text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n.':
        raise Mistake(f'"{text}" cannot separate cells', "Give one character, or tab, or space.")
    return text


def _zone(name: str) -> str:
    if not re.fullmatch(r"(UTC)?[-+](0\d|1[0-4]):[0-5]\d", name):
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            mend = "Use an IANA name such as Europe/Berlin, or a fixed offset such as UTC+01:00."
            raise Mistake(f'unknown time zone "{name}"', mend) from None
    return name


def _time_format(text: str) -> str:
    if "%" not in text and text not in ("excel", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns"):
        mend = 'Use excel, epoch_s, epoch_ms, epoch_us, epoch_ns, or a pattern like "%d.%m.%Y %H".'
        raise Mistake(f'unknown time format "{text}"', mend)
    return text


def _a_unit(text: str) -> str:
    return parse_unit(text).text


def _at_least_a_millisecond(seconds: float) -> float:
    if not 1e-3 <= seconds <= 1e10:
        raise Mistake(f"{seconds} is impossible here", "Give a time such as 1 min.")
    return seconds


_Names = Annotated[
    tuple[str, ...], parsed_by(_names, {"anyOf": [NAME_SCHEMA, {"items": NAME_SCHEMA}]})
]
_Span = Annotated[Duration, AfterValidator(_at_least_a_millisecond)]


class ConnectorChoice(Options):
    """A connector plugin. Its own options stand beside `connector`."""

    model_config = ConfigDict(extra="allow")
    shorthand: ClassVar[str] = "connector"

    connector: Name


def _counter_unit(value: Any) -> Any:
    if value is False:
        raise Mistake("counter cannot be false", "Remove the key.")
    return None if value is True else value


class Counter(Options):
    """Marks an instrument as a totaliser, whose increase gives the flow or the power."""

    shorthand: ClassVar[str] = "unit"

    unit: Annotated[Name | None, BeforeValidator(_counter_unit)] = None
    """What it counts, such as `t` or `kWh`. If left out: the amount in the instrument's unit."""
    rollover: Annotated[float, Field(gt=0)] | None = None
    """The count at which it starts again from zero."""

    def scale(self, flow_unit: str | None) -> tuple[str, float]:
        """The counted unit, and the flow in `flow_unit` that one count per second stands for."""
        if (flow := parse_unit(flow_unit or "")).kind != "power":
            flow = parse_unit(flow.text, "flow", "a counter gives")
        if self.unit is None and "/" not in flow.text:
            raise Mistake(f"{flow} does not say what is counted", "Give the counter a unit.")
        counted = parse_unit(self.unit or flow.text.partition("/")[0])
        if counted.kind != _COUNTED[flow.kind]:
            cause = f"a count of {counted} cannot give a flow in {flow}"
            raise Mistake(cause, "Count the amount that the instrument's unit has per time.")
        return counted.text, counted.factor / flow.factor


class QualityCodes(Options):
    """What the codes or words of a quality column mean. Any that is not listed is bad."""

    good: _Names
    uncertain: _Names = ()


class DataOptions(Options):
    """How to read the readings. Every key is optional."""

    files: Annotated[_Names, AfterValidator(_with_slashes)] = ()
    """Files, folders or patterns to read when a command names none, relative to the spec."""
    source: ConnectorChoice | None = None
    """A live source to read when a command names no file."""
    write_back: ConnectorChoice | None = None
    """Where `watch` and `run --write-back` also store their results."""

    encoding: Annotated[Name, AfterValidator(_encoding)] | None = None
    """Of text files without a byte-order mark, such as `cp1252` or `gbk`."""
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    """The character between cells, or `tab`, or `space` for any run of blanks."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where no number in the file settles it."""
    sheet: Name | None = None
    """The sheet of a workbook. If left out: every visible sheet that holds a tag."""
    header_row: Annotated[int, Field(ge=1)] | None = None
    """The line that names the columns, counted from 1."""
    columns: _Names = ()
    """Names for the columns of a file that has no header."""

    time_column: _Names = ()
    """The column of time stamps, or a date column and a time column, or `none`."""
    time_format: Annotated[str, AfterValidator(_time_format)] | None = None
    """`excel`, `epoch_s`, `epoch_ms`, `epoch_us`, `epoch_ns`, or a pattern like `%d.%m.%Y %H`."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """How to read 01/02/2024 or 24-01-02, where no date in the file settles it."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """Zone of stamps that carry none, if not the site's. `UTC+01:00` has no summer time."""

    tag_column: Name | None = None
    """In a table with a row per reading: the column of tags."""
    value_column: Name | None = None
    """In a table with a row per reading: the column of values."""
    quality_column: Name | None = None
    """The column that gives each row's quality, or `none` to ignore all quality columns."""
    quality: QualityCodes | None = None
    """What the quality codes mean, where they are not those of a known historian."""
    missing_values: _Names = ()
    """Numbers and texts that stand for no reading, such as -9999 or `>*`."""
    header_units: Literal["convert", "ignore"] = "convert"
    """Whether a unit that the data states is converted to the instrument's, or ignored."""
    unit_names: dict[Name, Annotated[Name, AfterValidator(_a_unit)]] = {}
    """What the data's own spellings of units mean, such as `{TPH: t/h}`."""
    absent_tags: _Names = ()
    """Tags that the data may lack although it has one of a similar name."""

    duplicates: Literal["refuse", "first", "last", "missing"] = "refuse"
    """What counts where a tag has different readings at one time."""
    interval: _Span | None = None
    """Put all tags on a grid of this step. If left out: the data's own times, where shared."""
    max_gap: _Span | None = None
    """Longest time between two readings that is bridged. If left out: three intervals."""
    max_hold: _Span | None = None
    """Longest time for which a value stored on change holds. If left out: until the next."""

    @model_validator(mode="after")
    def _check(self) -> DataOptions:
        if self.files and self.source is not None:
            raise Mistake("the data has both files and a source", "Keep one of the two.")
        if len(self.time_column) > 2:
            raise Mistake("time_column names too many columns", "Name one, or a date and a time.")
        return self

    @property
    def missing_numbers(self) -> list[float]:
        """Those of `missing_values` that are numbers."""
        numbers = []
        for text in self.missing_values:
            with suppress(ValueError):
                numbers.append(float(text))
        return numbers
