"""Reads a historian's list of tags, with their descriptions and units."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import polars as pl

from steamspec.errors import DataError
from steamspec.importing.draft import as_name
from steamspec.readings import headers
from steamspec.readings.files import open_sheets
from steamspec.readings.header_units import bare, looks_like_unit
from steamspec.readings.headers import Tags, plain_name
from steamspec.readings.spool import Spool
from steamspec.spec.data_options import DataOptions

_DESCRIPTION_NAMES = (
    "description descriptor desc descr ipdescription comment service text longname label "
    "documentation beschreibung bezeichnung descripción 描述"
)
_NAMES = {
    "tag": [*headers.TAG_NAMES, "tagno", "tagno.", "tagnumber", "pitag", "kks", "id"],
    "description": _DESCRIPTION_NAMES.split(),
    "unit": [*headers.UNIT_NAMES, "eu", "egu", "ipengunits", "engineeringunit", "unitofmeasure"],
}


class Listed(NamedTuple):
    description: str = ""
    unit: str = ""


class TagList:
    """Its columns are found by their usual names, or without a header by what they hold."""

    def __init__(self, path: Path) -> None:
        self._path, self._tables = path, list[list[list[str]]]()
        known = {name for names in _NAMES.values() for name in names}
        for sheet in open_sheets(path, DataOptions(), (), lambda cell: plain_name(cell) in known):
            if sheet.head:
                width, first = len(sheet.head[0]), int(sheet.has_names)
                with closing(Spool()) as spool:
                    body = sheet.read(first, range(width), (), spool)
                columns = [body.others[at].cast(pl.String).fill_null("") for at in range(width)]
                self._tables.append([*sheet.head[:first], *map(list, zip(*columns))])

    def entries(self, tags: Tags) -> dict[str, Listed]:
        """What it says of those tags that it has."""
        found: dict[str, Listed] = {}
        for rows in self._tables:
            tag, description, unit = _columns(rows, tags)
            for row in rows if tag is not None else ():
                if match := tags.in_header(row[tag or 0]):
                    said = ["" if at is None else as_name(row[at]) for at in (description, unit)]
                    found.setdefault(match.tag, Listed(said[0], bare(said[1])))
        if not found:
            raise DataError(
                f'{self._path}: no column holds any tag of the data, such as "{tags.names[0]}". '
                "A tag list has a row per tag, with its name, description and unit."
            )
        return found


def _columns(rows: list[list[str]], tags: Tags) -> tuple[int | None, int | None, int | None]:
    free = list(range(len(rows[0]) if rows else 0))

    def take(key: str, fits: Callable[[str], object], header: list[str]) -> int | None:
        named = [header.index(name) for name in _NAMES[key] if name in header]
        counts = {at: sum(bool(row[at] and fits(row[at])) for row in rows) for at in free}
        # A column called Unit may as well name a part of the plant.
        fitting = [at for at in named if counts.get(at, 0) > 1 or key == "description"]
        best = next(iter(fitting), max(counts, key=counts.__getitem__, default=None))
        if best not in counts or not counts[best]:
            return None
        free.remove(best)
        return best

    tag = take("tag", tags.in_header, [])
    start = next((at for at, row in enumerate(rows) if tags.in_header(row[tag or 0])), 0)
    headings = [list(map(plain_name, row)) for row in rows[:start]]
    header = next((row for row in headings if not set(row).isdisjoint(_NAMES["tag"])), [])
    unit = take("unit", lambda cell: len(cell) > 1 and looks_like_unit(cell), header)
    is_described = not header or not set(header).isdisjoint(_NAMES["description"])
    return (
        tag,
        take("description", lambda c: header or " " in c, header) if is_described else None,
        unit,
    )
