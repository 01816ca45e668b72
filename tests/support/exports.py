"""One set of simulated readings, and the ways in which historians and people write it down."""

import gzip
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import polars as pl

import steamspec
from steamspec.readings.opening import open_readings

ZONE = ZoneInfo("Europe/Berlin")
TAGS = ("FT-1", "FT-2", "FT-3")
# Through the night in which summer time ends, so that 02:00 to 02:50 comes twice.
TIMES = [datetime(2024, 10, 26, 21, tzinfo=UTC) + timedelta(minutes=10 * n) for n in range(40)]
VALUES = (np.array([1500, 900, 600]) * np.random.default_rng(1).normal(1, 0.01, (40, 3))).round(2)
ROWS = [(t.astimezone(ZONE), row) for t, row in zip(TIMES, VALUES.tolist())]
RECORDS = [(t, tag, value) for t, row in ROWS for tag, value in zip(TAGS, row)]


def site(tags=TAGS, meter=None, **data):
    """A header that splits in two, with these `data:` keys and these changes to its first meter."""
    instruments = {
        tag: {"measures": f"{stream}.flow", "unit": "t/h", "sigma": "1 %"}
        for tag, stream in zip(tags, "abc")
    }
    instruments[tags[0]] |= meter or {}
    return {
        "steamspec": 1,
        "site": {"timezone": "Europe/Berlin"},
        "data": data,
        "nodes": {"header": "junction"},
        "streams": {"a": {"to": "header"}, "b": {"from": "header"}, "c": {"from": "header"}},
        "instruments": instruments,
        "chain": ["reconcile"],
    }


def read(spec, data=None, start=None, end=None):
    """Times in UTC, values and quality with a row per sample, and notes."""
    readings = open_readings(steamspec.load(spec), data, start, end)
    values, quality = readings.read(0, readings.count)
    readings.close()
    times = (
        None if readings.times is None else [t.replace(tzinfo=UTC) for t in readings.times.tolist()]
    )
    return times, values.T, quality.T, readings.notes


def excel_days(moment):
    return (moment.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


def comma(number):
    return str(number).replace(".", ",")


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def wide(head="time,FT-1,FT-2,FT-3", stamp="%Y-%m-%d %H:%M:%S", number=str, sep=",", rows=ROWS):
    def cells(t, row):
        return [t.strftime(stamp) if isinstance(stamp, str) else str(stamp(t)), *map(number, row)]

    return "\n".join([head, *(sep.join(cells(*row)) for row in rows)]) + "\n"


def long(head, line, records=RECORDS):
    return "\n".join([head, *(line(*record) for record in records)]) + "\n"


def pairs(head):
    lines = (",".join(f"{t:%d-%b-%y %H:%M:%S},{value}" for value in row) for t, row in ROWS)
    return "\n".join([head, *lines]) + "\n"


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def frame():
    return pl.DataFrame({"time": TIMES, **dict(zip(TAGS, VALUES.T))})


def _naive(t):
    return t.replace(tzinfo=None)


def _parquet(table, path):
    (table.write_parquet if isinstance(table, pl.DataFrame) else table.to_parquet)(path)
    return path


def _folder(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


_BY_TAG = sorted(RECORDS, key=lambda record: record[1])
_CELLS = [["time", *TAGS], *([_naive(t), *row] for t, row in ROWS)]
_WONDERWARE = "DateTime,TagName,Value,Quality,QualityDetail,OPCQuality"
_WINCC = '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"'

#: Text, bytes, or a function that makes the data in a folder.
SHAPES = {
    "local time": wide(),
    "offsets": wide(stamp=datetime.isoformat),
    "zone names": wide(stamp="%Y-%m-%d %H:%M %Z"),
    "UTC by header": wide("Time (UTC),FT-1,FT-2,FT-3", lambda t: _naive(t.astimezone(UTC))),
    "zone in title": wide(
        "Time zone: UTC\ntime,FT-1,FT-2,FT-3", lambda t: _naive(t.astimezone(UTC))
    ),
    "newest first": wide(rows=ROWS[::-1]),
    "shuffled": wide(stamp=datetime.isoformat, rows=ROWS[1::2] + ROWS[::2]),
    "repeated rows": wide(rows=[row for row in ROWS for _ in range(2)]),
    "American": wide(",FT-1,FT-2,FT-3", "%m/%d/%Y %I:%M:%S %p"),
    "British": wide(stamp="%d/%m/%y %H:%M"),
    "month names": wide(stamp='"%a, %b %d, %Y %H:%M"'),
    "compact": wide(stamp="%Y%m%d%H%M%S"),
    "milliseconds": wide(stamp="%Y/%m/%d %H:%M:%S.000"),
    "Excel serials": wide(stamp=lambda t: f"{excel_days(t):.6f}"),
    "epoch seconds": wide("timestamp,FT-1,FT-2,FT-3", lambda t: int(t.timestamp())),
    "date and time": wide("Date,Time,FT-1,FT-2,FT-3", "%d.%m.%Y,%H:%M"),
    "serial and fraction": wide(
        "Date,Time,FT-1,FT-2,FT-3", lambda t: f"{excel_days(t):.6f}".replace(".", ",0.")
    ),
    "row numbers": wide("No.,time,FT-1,FT-2,FT-3", "7,%Y-%m-%d %H:%M"),
    "thousands": wide(number=lambda value: f'"{value:,.2f}"'),
    "blanks between": wide("time   FT-1 [t/h]  FT-2  FT-3", sep="  "),
    "tabs in UTF-16": wide("time\tFT-1\tFT-2\tFT-3", sep="\t").encode("utf-16"),
    "gzip": gzip.compress(wide().encode()),
    "German": wide(
        "Dampfnetz Süd\nExport;27.10.2024 08:00\n\nZeit;FT-1;FT-2;FT-3\n;t/h;t/h;t/h",
        "%d.%m.%Y %H:%M",
        german,
        ";",
    )
    .replace("\n", "\r\n")
    .encode("cp1252")
    + b"Summe;1;2;3\r\n",
    "Chinese": wide("时间,FT-1（t/h）,FT-2,FT-3", "%Y年%m月%d日 %H:%M").encode("gbk"),
    "rows about tags": wide(
        "Tag,FT-1,FT-2,FT-3\nText,Main,Mill,Dryer\nUnit,t/h,t/h,t/h\nSpan,9,9,9"
    ),
    "footer": wide() + "\nAverage,1500,900,600\nEnd of report\n",
    "pasted twice": wide(rows=ROWS[:9]) + wide(rows=ROWS[9:]),
    "quality per tag": wide(
        "time,FT-1,FT-1 Quality,FT-2,FT-2 Quality,FT-3,FT-3 Quality", number=lambda v: f"{v},192"
    ),
    "PI paths": wide(r"Timestamp,\\pi\FT-1,\\pi\ft-2,\\pi\FT-3", "%d-%b-%y %H:%M:%S"),
    "PI tag over times": pairs("FT-1,,FT-2,,FT-3,"),
    "PI tag over values": pairs("Timestamp,FT-1,Timestamp,FT-2,Timestamp,FT-3"),
    "PI two header rows": pairs("FT-1,,FT-2,,FT-3,\n" + ",".join(["Timestamp,Value"] * 3)),
    "WinCC trend": pairs(",".join(f"{tag} Time,{tag} ValueY" for tag in TAGS)),
    "long": long("tag,time,value", lambda t, tag, v: f"{tag},{t.isoformat()},{v}"),
    "long, odd names": long("a,b,c", lambda t, tag, v: f"{t.isoformat()},{v},{tag}"),
    "Wonderware": long(
        _WONDERWARE, lambda t, tag, v: f"{t:%Y-%m-%d %H:%M:%S}.0000000,{tag},{v},0,192,192"
    ),
    "WinCC": long(
        _WINCC,
        lambda t, tag, v: (
            f'"{tag}";"{t:%d.%m.%Y %H:%M:%S}";{comma(v)};1;{comma(excel_days(t) * 1e6)}'
        ),
    )
    + '"$RT_OFF$";"27.10.2024 05:00:00";0;2;45592208333,3\n"$RT_COUNT$";121;;;\n',
    "Ignition": long(
        "tagid,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp",
        lambda t, tag, v: f"{tag},NULL,{v},NULL,NULL,192,{int(t.timestamp()) * 1000}",
    ),
    "Aspen, by tag": long(
        "name,ip_trend_time,ip_trend_value,ip_trend_qlevel",
        lambda t, tag, v: f"{tag},{t:%d-%b-%y %H:%M:%S}.0,{v},4".upper(),
        _BY_TAG,
    ),
    "XLSX": lambda at: workbook(
        at / "a.xlsx", {"Notes": [["none"]], "Data": [["Title"], [], *_CELLS]}
    ),
    "XLSX, a sheet a day": lambda at: workbook(
        at / "a.xlsx", {"26": _CELLS[:7], "27": _CELLS[:1] + _CELLS[7:]}
    ),
    "XLSX, date and time": lambda at: workbook(
        at / "a.xlsx",
        {"s": [["Date", "Time", *TAGS], *([t.date(), t.time(), *r] for t, r in ROWS)]},
    ),
    "XLSX, numbers as text": lambda at: workbook(
        at / "a.xlsx", {"s": [_CELLS[0], *([excel_days(t), *map(german, r)] for t, r in ROWS)]}
    ),
    "Parquet": lambda at: _parquet(frame(), at / "a.parquet"),
    "Parquet, long": lambda at: _parquet(frame().unpivot(index="time"), at / "a.parquet"),
    "Parquet of pandas": lambda at: _parquet(pd.DataFrame(VALUES, TIMES, TAGS), at / "a.parquet"),
    "files that overlap": lambda at: _folder(
        at, {"a.csv": wide(rows=ROWS[5:]), "b.csv": wide(rows=ROWS[:8]), "read me.pdf": ""}
    ),
    "a file per tag": lambda at: (
        _folder(
            at,
            {
                f"{tag}.csv": wide(f"time,{tag}", rows=[(t, [row[n]]) for t, row in ROWS])
                for n, tag in enumerate(TAGS)
            },
        )
        / "FT*.csv"
    ),
    "polars": lambda at: frame(),
    "polars, in parts": lambda at: [frame()[20:], frame()[:20].lazy()],
    "pandas, time in the index": lambda at: pd.DataFrame(VALUES, [t for t, _ in ROWS], TAGS),
    "pandas, naive column": lambda at: pd.DataFrame(_CELLS[1:], columns=_CELLS[0]),
    "pandas, objects": lambda at: pd.DataFrame(_CELLS[1:], columns=_CELLS[0], dtype=object),
}


def saved(shape, folder, name="data.csv"):
    if callable(shape):
        return shape(folder)
    (folder / name).write_bytes(shape.encode() if isinstance(shape, str) else shape)
    return folder / name
