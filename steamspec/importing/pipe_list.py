"""Reads a table with a row per pipe."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from steamspec.errors import DataError, InputError, Mistake, listing, suggest
from steamspec.importing.draft import Draft, amount, as_name, unused_name
from steamspec.importing.pipe_columns import KEYS, KINDS, key_of, name_and_unit
from steamspec.readings.cells import NumberStyle
from steamspec.readings.files import open_sheets
from steamspec.readings.header_units import bare, looks_like_unit
from steamspec.readings.headers import folded
from steamspec.readings.sheet import Sheet
from steamspec.readings.spool import Spool
from steamspec.spec.data_options import DataOptions
from steamspec.spec.units import parse_unit

_NO_VALUE = ("-", "–", "n/a", "na", "none", "?")
_SHUT = {"closed": True, "shut": True, "open": False}
_YES_OR_NO = {
    "yes": True,
    "true": True,
    "x": True,
    "1": True,
    "no": False,
    "false": False,
    "0": False,
}
_MAY_BE_ZERO = ("roughness", "insulation", "loss_coefficient", "resistance", "wall")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?) ?([^\W\d].*|1/m.*|\")")


def read_pipe_list(
    path: Path, options: DataOptions, columns: Mapping[str, str], units: Mapping[str, str]
) -> Draft:
    for key, known in [*((key, KEYS) for key in columns), *((key, KINDS) for key in units)]:
        if key not in known:
            raise InputError(
                f'a pipe list has no such key as "{key}". {suggest(key, known, "keys")}'
            )

    def is_known(text: str) -> bool:
        return text in columns.values() or key_of(text) is not None

    expected = [*columns.values(), "Länge", "起点"]
    sheets = open_sheets(path, options, expected, is_known)
    found = [(sheet, *header) for sheet in sheets if (header := _find_header(sheet, columns))]
    if not found:
        rows = [row for sheet in sheets for row in sheet.head[:20]]
        names = max(rows, key=lambda row: sum(map(is_known, row)), default=[])
        raise DataError(
            f"{path}: cannot find the columns of the nodes that each pipe runs from and to"
            f" among: {listing([name[:30] for name in names if name]) or 'nothing'}. Name them "
            "with --column from=HEADER --column to=HEADER."
        )
    draft = _PipeList(*found[0], options, units, Draft(path.stem)).read()
    encoding = found[0][0].encoding
    is_guessed = encoding and not encoding.startswith("utf") and options.encoding is None
    if is_guessed or "\ufffd" in "".join([*draft.nodes, *draft.streams]):
        draft.assumed.append(f"The text was read as {encoding}. If names look wrong: --encoding.")
    unread = [sheet.name for sheet in sheets if sheet is not found[0][0] and sheet.head]
    draft.left_out += [f"{name}, since only one sheet is read (--sheet)" for name in unread]
    return draft


def _find_header(sheet: Sheet, stated: Mapping[str, str]) -> tuple[int, dict[str, int]] | None:
    for at, row in enumerate(sheet.head):
        ranked = [(found[1], c, found[0]) for c, cell in enumerate(row) if (found := key_of(cell))]
        chosen = {
            key: column
            for key, header in stated.items()
            for column, cell in enumerate(row)
            if folded(header) in (folded(cell), folded(name_and_unit(cell)[0]))
        }
        for _, column, key in sorted(ranked):
            if key not in stated and column not in chosen.values():
                chosen.setdefault(key, column)
        if {"from", "to"} <= chosen.keys():
            for key in stated.keys() - chosen.keys():
                mend = suggest(stated[key], row, "columns")
                raise sheet.error(
                    f'there is no column "{stated[key]}". {mend}', sheet.head_lines[at]
                )
            return at, chosen
    return None


class _PipeList:
    def __init__(
        self,
        sheet: Sheet,
        header: int,
        columns: dict[str, int],
        options: DataOptions,
        units: Mapping[str, str],
        draft: Draft,
    ) -> None:
        self._sheet, self._columns, self._draft = sheet, columns, draft
        self._headers, self._first = sheet.head[header], header + 1
        self._style = NumberStyle(options.decimal, sheet.separator)
        self._units = {key: name_and_unit(self._headers[c])[1] for key, c in columns.items()}
        below = sheet.head[self._first] if self._first < len(sheet.head) else None
        measured = [columns[key] for key in KINDS if key in columns]
        if below and any(looks_like_unit(below[column]) for column in measured):
            self._units = {key: self._units[key] or bare(below[c]) for key, c in columns.items()}
            self._first += 1
        self._units |= units
        with closing(Spool()) as spool:
            body = sheet.read(self._first, range(len(self._headers)), (), spool)
        self._lines = body.lines
        self._cells = {c: cells.cast(pl.String).to_list() for c, cells in body.others.items()}

    def _text(self, key: str, row: int) -> str:
        text = as_name(self._cells[self._columns[key]][row] or "") if key in self._columns else ""
        return "" if text.lower() in _NO_VALUE else text

    def _error(self, key: str, row: int, cause: str) -> DataError:
        return self._sheet.error(cause, self._lines[row], self._columns[key])

    def read(self) -> Draft:
        draft, rows = self._draft, []
        for row, line in enumerate(self._lines):
            ends = [self._text(key, row) for key in ("from", "to")]
            is_header = ends == [self._headers[self._columns[key]] for key in ("from", "to")]
            label = next((cells[row] for cells in self._cells.values() if cells[row]), "")
            is_total = not all(ends) and re.match(r"(?i)(sub)?total|sum|gesamt|合计", label)
            if any(ends) and not (is_header or is_total):
                rows.append(row)
            elif label and not is_header:
                draft.left_out.append(f'{self._sheet.row_word} {line} ("{label[:30]}"): no pipe')
        if not rows:
            raise self._sheet.error("the list has no pipes")
        quantities = self._quantities(rows)
        for row in rows:
            self._add_stream(row, quantities[row])
        self._add_nodes()
        for column, header in enumerate(self._headers):
            if column not in self._columns.values() and any(self._cells[column][r] for r in rows):
                is_size = folded(name_and_unit(header)[0]) in ("dn", "nps", "size", "nominalsize")
                why = ": a nominal size is not the inner diameter" if is_size else ""
                draft.left_out.append(f'the column "{header or column + 1}"{why}')
        return draft

    def _quantities(self, rows: list[int]) -> dict[int, dict[str, tuple[float, str]]]:
        """For each row, the number and unit of each key that has them."""
        keys = [key for key in (*KINDS, "loss_coefficient") if key in self._columns]
        split = {key: [_split(self._text(key, row)) for row in rows] for key in keys}
        parsed = self._style.read(
            [
                pl.Series([number or None for number, _ in split[key]], dtype=pl.String)
                for key in keys
            ],
            lambda at, row: self._sheet.place(self._lines[rows[row]], self._columns[keys[at]]),
        )
        found: dict[int, dict[str, tuple[float, str]]] = {row: {} for row in rows}
        for key, numbers in zip(keys, parsed):
            for row, number, (text, unit) in zip(rows, numbers.to_numpy(), split[key]):
                if text:
                    unit = unit or self._units[key]
                    self._check(key, row, number, unit)
                    found[row][key] = float(number), unit
        return found

    def _check(self, key: str, row: int, number: float, unit: str) -> None:
        if not np.isfinite(number):
            raise self._error(key, row, f'the {key} "{self._text(key, row)}" is not a number')
        if number < 0 or (number == 0 and key not in _MAY_BE_ZERO):
            raise self._error(key, row, f"a {key} of {number:g} is impossible. Mend or empty it.")
        if key in KINDS and not unit:
            header = self._headers[self._columns[key]]
            raise self._error(key, row, f'"{header}" has no unit. Give it with --unit {key}=UNIT.')
        try:
            if key in KINDS:
                parse_unit(unit, KINDS[key], f"the {key} is")
        except Mistake as mistake:
            raise self._error(key, row, f"{mistake.cause}. Give --unit {key}=UNIT.") from None

    def _add_stream(self, row: int, quantities: dict[str, tuple[float, str]]) -> None:
        draft = self._draft
        stream: dict[str, Any] = {k: end for k in ("from", "to") if (end := self._text(k, row))}
        if stream.get("from") == stream.get("to"):
            raise self._error("to", row, f"the pipe starts and ends at {stream['to']}")
        wanted = self._text("name", row) or "-".join(stream.values())
        name = unused_name(wanted, draft.streams)
        if name != wanted:
            draft.assumed.append(f"{wanted} is listed again, and is there called {name}.")
        if len(stream) == 1:
            draft.assumed.append(f"{name} has one end only; the other is outside the network.")
        wall = quantities.pop("wall", None)
        if wall and "outer_diameter" in quantities and "diameter" not in quantities:
            outer, unit = quantities["outer_diameter"]
            inner = outer - 2 * wall[0] * parse_unit(wall[1]).factor / parse_unit(unit).factor
            self._check("wall", row, inner, unit)
            quantities["diameter"] = inner, unit
        if "insulation" in quantities and not {"length", "diameter"} <= quantities.keys():
            del quantities["insulation"]
            draft.left_out.append(f"the insulation of {name}, which lacks a length or diameter")
        for key in (key for key in KEYS if key in quantities):
            stream[key] = amount(*quantities[key]) if key in KINDS else quantities[key][0]
        if state := self._text("closed", row).lower():
            is_question = not re.match("(?i)stat", self._headers[self._columns["closed"]])
            is_shut = (_SHUT | _YES_OR_NO if is_question else _SHUT).get(state)
            if is_shut:
                stream["closed"] = True
            elif is_shut is None:
                draft.left_out.append(f'the status "{state}" of {name}')
        if description := self._text("description", row):
            stream["description"] = description
        draft.streams[name] = stream

    def _add_nodes(self) -> None:
        draft, streams = self._draft, self._draft.streams.values()
        leaving, entering = (Counter(s[key] for s in streams if key in s) for key in ("from", "to"))
        for name in (s[key] for s in streams for key in ("from", "to") if key in s):
            kind = "sink" if not leaving[name] else "junction" if entering[name] else "source"
            draft.nodes[name] = {"kind": kind}
        for kind in ("source", "sink"):
            if names := [name for name, node in draft.nodes.items() if node["kind"] == kind]:
                way = "leave" if kind == "source" else "enter"
                draft.assumed.append(f"Pipes only {way} {listing(names)}, so each is a {kind}.")
        draft.assumed.append("Nothing is drawn off at a junction. Add a stream where something is.")
        for spelling, count in Counter(map(folded, draft.nodes)).items():
            if count > 1:
                alike = [name for name in draft.nodes if folded(name) == spelling]
                draft.assumed.append(f"{listing(alike)} are different nodes, though spelt alike.")


def _split(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text)
    if match is None or re.fullmatch(r"[eE][-+]?\d+", match[2]):
        return text, ""
    return match[1], "in" if match[2] == '"' else match[2]
