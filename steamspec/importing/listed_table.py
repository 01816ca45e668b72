"""A list that people keep, with a row per pipe or per consumer: its columns, texts and numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from steamspec.errors import DataError, Mistake, listing, suggest
from steamspec.importing.draft import Draft, as_name
from steamspec.importing.list_columns import ListKind, name_and_unit, usual_unit
from steamspec.readings.cells import NumberStyle
from steamspec.readings.files import open_sheets
from steamspec.readings.header_units import bare, looks_like_unit
from steamspec.readings.headers import folded
from steamspec.readings.sheet import Sheet
from steamspec.readings.spool import Spool
from steamspec.spec.data_options import DataOptions
from steamspec.spec.units import parse_unit

#: The number and the unit of each key that a row gives.
Quantities = dict[str, tuple[float, str]]

_NO_VALUE = ("-", "–", "n/a", "na", "none", "?")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?) ?([^\W\d].*|1/m.*|\"|°.*)")
_TOTAL = re.compile(r"(?i)(sub)?total|sum|gesamt|合计")


@dataclass(frozen=True)
class ListOptions:
    """What the user says about how to read a list."""

    data: DataOptions
    columns: Mapping[str, str]
    units: Mapping[str, str]


class ListedTable:
    def __init__(self, path: Path, kind: ListKind, options: ListOptions) -> None:
        self.kind, self._options = kind, options
        stated = {key: header for key, header in options.columns.items() if key in kind.keys}
        self.sheet, header, self._columns, self.other_sheets = _find(path, kind, stated, options)
        sheet, columns, first = self.sheet, self._columns, header + 1
        self._headers = sheet.head[header]
        self._units = {key: name_and_unit(self._headers[c])[1] for key, c in columns.items()}
        below = sheet.head[first] if first < len(sheet.head) else None
        measured = [columns[key] for key in kind.units if key in columns]

        if below and any(looks_like_unit(below[column]) for column in measured):
            self._units = {key: self._units[key] or bare(below[c]) for key, c in columns.items()}
            first += 1
        self._units |= options.units
        with closing(Spool()) as spool:
            body = sheet.read(first, range(len(self._headers)), (), spool)
        self._lines = body.lines
        self._cells = {c: cells.cast(pl.String).to_list() for c, cells in body.others.items()}

    def has(self, key: str) -> bool:
        return key in self._columns

    def header(self, key: str) -> str:
        return self._headers[self._columns[key]]

    def text(self, key: str, row: int) -> str:
        text = as_name(self._cells[self._columns[key]][row] or "") if key in self._columns else ""
        return "" if text.lower() in _NO_VALUE else text

    def place(self, row: int) -> str:
        return f"{self.sheet.row_word} {self._lines[row]}"

    def error(self, key: str, row: int, cause: str) -> DataError:
        return self.sheet.error(cause, self._lines[row], self._columns[key])

    def rows(self, draft: Draft, naming: Collection[str]) -> list[int]:
        """Those with a text under one of the `naming` keys, but for totals and repeated headers."""
        rows, required = [], self.kind.required
        for row in range(len(self._lines)):
            needed = [self.text(key, row) for key in required]
            is_header = needed == [self.header(key) for key in required]
            label = next((cells[row] for cells in self._cells.values() if cells[row]), "")
            is_total = not all(needed) and _TOTAL.match(label)
            if any(self.text(key, row) for key in naming) and not (is_header or is_total):
                rows.append(row)
            elif label and not is_header:
                draft.left_out.append(f'{self.place(row)} ("{label[:30]}"): no {self.kind.item}')
        if not rows:
            raise self.sheet.error(f"the list has no {self.kind.item}s")
        return rows

    def quantities(self, rows: list[int], keys: Collection[str]) -> dict[int, Quantities]:
        keys = [key for key in keys if key in self._columns]
        split = {key: [_split(self.text(key, row)) for row in rows] for key in keys}
        parsed = NumberStyle(self._options.data.decimal, self.sheet.separator).read(
            [
                pl.Series([number or None for number, _ in split[key]], dtype=pl.String)
                for key in keys
            ],
            lambda at, row: self.sheet.place(self._lines[rows[row]], self._columns[keys[at]]),
        )
        found: dict[int, Quantities] = {row: {} for row in rows}
        for key, numbers in zip(keys, parsed):
            for row, number, (text, unit) in zip(rows, numbers.to_numpy(), split[key]):
                if text:
                    unit = usual_unit(key, unit or self._units[key])
                    self.check(key, row, number, unit)
                    found[row][key] = float(number), unit
        return found

    def check(self, key: str, row: int, number: float, unit: str) -> None:
        kind, what = self.kind, key.replace("_", " ")
        if not np.isfinite(number):
            raise self.error(key, row, f'the {what} "{self.text(key, row)}" is not a number')
        if key in kind.coordinates:
            return
        if number < 0 or (number == 0 and key in kind.positive):
            raise self.error(key, row, f"a {what} of {number:g} is impossible. Mend or empty it.")
        if key in kind.units and not unit:
            cause = f'"{self.header(key)}" has no unit. Give it with --unit {key}=UNIT.'
            raise self.error(key, row, cause)
        try:
            if key in kind.units:
                parse_unit(unit, kind.units[key], f"the {what} is")
        except Mistake as mistake:
            raise self.error(key, row, f"{mistake.cause}. Give --unit {key}=UNIT.") from None

    def add_remarks(self, draft: Draft, rows: list[int], of_list: str = "") -> None:
        """On the columns that were not read, and on an encoding that was guessed."""
        for column, header in enumerate(self._headers):
            if column not in self._columns.values() and any(self._cells[column][r] for r in rows):
                is_size = folded(name_and_unit(header)[0]) in ("dn", "nps", "size", "nominalsize")
                why = ": a nominal size is not the inner diameter" if is_size else ""
                draft.left_out.append(f'the column "{header or column + 1}"{of_list}{why}')
        encoding = self.sheet.encoding
        is_guessed = encoding and not encoding.startswith("utf") and not self._options.data.encoding
        if is_guessed or any("\ufffd" in self.text(key, r) for key in self._columns for r in rows):
            draft.assumed.append(
                f"The text{of_list} was read as {encoding}. If names look wrong: --encoding."
            )


def _find(
    path: Path, kind: ListKind, stated: Mapping[str, str], options: ListOptions
) -> tuple[Sheet, int, dict[str, int], list[str]]:
    """The sheet, the row of its header, each key's column, and the other sheets' names."""

    def is_known(text: str) -> bool:
        return text in stated.values() or kind.key_of(text) is not None

    sheets = open_sheets(path, options.data, [*stated.values(), *kind.samples], is_known)
    for sheet in sheets:
        if header := _find_header(sheet, kind, stated):
            return sheet, *header, [one.name for one in sheets if one is not sheet and one.head]
    rows = [row for sheet in sheets for row in sheet.head[:20]]
    names = max(rows, key=lambda row: sum(map(is_known, row)), default=[])
    flags = " ".join(f"--column {key}=HEADER" for key in kind.required)
    raise DataError(
        f"{path}: cannot find {kind.sought} among: "
        f"{listing([name[:30] for name in names if name]) or 'nothing'}. Say so with {flags}."
    )


def _find_header(
    sheet: Sheet, kind: ListKind, stated: Mapping[str, str]
) -> tuple[int, dict[str, int]] | None:
    for at, row in enumerate(sheet.head):
        ranked = [(hit[1], c, hit[0]) for c, cell in enumerate(row) if (hit := kind.key_of(cell))]
        chosen = {
            key: column
            for key, header in stated.items()
            for column, cell in enumerate(row)
            if folded(header) in (folded(cell), folded(name_and_unit(cell)[0]))
        }
        for _, column, key in sorted(ranked):
            if key not in stated and column not in chosen.values():
                chosen.setdefault(key, column)
        if chosen.keys() >= set(kind.required):
            for key in stated.keys() - chosen.keys():
                mend = suggest(stated[key], row, "columns")
                raise sheet.error(
                    f'there is no column "{stated[key]}". {mend}', sheet.head_lines[at]
                )
            return at, chosen
    return None


def _split(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text)
    if match is None or re.fullmatch(r"[eE][-+]?\d+", match[2]):
        return text, ""
    return match[1], "in" if match[2] == '"' else match[2]
