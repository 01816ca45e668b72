"""Reads the sheets of Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from steamspec.errors import DataError, suggest
from steamspec.readings.cells import CellsBuilder, NumberStyle, trimmed
from steamspec.readings.sheet import HEAD_ROWS, Body, Sheet, padded
from steamspec.readings.spool import Spool
from steamspec.spec.data_options import DataOptions


def workbook_sheets(path: Path, options: DataOptions) -> list[Sheet]:
    """The sheet that the options name, or else every visible one."""
    try:
        book = fastexcel.read_excel(path.read_bytes())
        if options.sheet is not None and options.sheet not in book.sheet_names:
            mend = suggest(options.sheet, book.sheet_names, "sheets")
            raise DataError(f'{path}: there is no sheet "{options.sheet}" (data.sheet). {mend}')
        sheets: list[Sheet] = []
        for name in book.sheet_names if options.sheet is None else [options.sheet]:
            cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if options.sheet is not None or cells.visible == "visible":
                label = f'{path}, sheet "{name}"' if len(book.sheet_names) > 1 else str(path)
                sheets.append(_WorkbookSheet(label, book, cells, options))
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        raise DataError(
            f"{path}: cannot read the workbook: {cause}. Save it again, without a password."
        ) from None
    return sheets


class _WorkbookSheet(Sheet):
    def __init__(self, name: str, book: Any, cells: Any, options: DataOptions) -> None:
        super().__init__(name)
        self._book, self._title, self._options = book, cells.name, options
        self._text = []
        if cells.width:
            batch, errors = cells.to_arrow_with_errors()
            self._text = [trimmed(column) for column in pl.DataFrame(batch)]
            failed: dict[int, list[int]] = {}
            for error in errors.errors if errors else ():
                row, column = error.offset_position
                failed.setdefault(column, []).append(row)
            for column, rows in failed.items():
                self._text[column].scatter(sorted(rows), "#ERROR")
        self.head = padded(list(zip(*(column.head(HEAD_ROWS) for column in self._text))))
        self.head_lines = range(1, len(self.head) + 1)

    def read(self, first: int, others: Sequence[int], numbers: Sequence[int], spool: Spool) -> Body:
        # As text, a number has only nine decimals.
        exact = self._book.load_sheet(self._title, header_row=None, skip_rows=0, dtypes="float")
        floats = exact.to_polars().slice(first)
        lines = np.arange(first + 1, first + 1 + floats.height)
        texts = [self._text[column].slice(first) for column in numbers]
        is_number, typed_in = [], []
        for text in texts:
            plain = text.cast(pl.Float64, strict=False).is_not_null()
            # In a column of text such as 1.234,5 the cell 1.234 is text too.
            is_text = text.str.contains(r"^-?[\d.]*,\d+$").sum() > plain.sum()
            is_number.append(plain & (not is_text))
            typed_in.append(text.clone().set(is_number[-1], None))
        parsed = NumberStyle(self._options.decimal).read(
            typed_in, lambda at, row: self.place(int(lines[row]), numbers[at])
        )
        cells = {}
        for column, text, plain, rest in zip(numbers, texts, is_number, parsed):
            builder = CellsBuilder(spool)
            stored = floats.to_series(column).fill_null(text.cast(pl.Float64, strict=False))
            builder.add(stored.zip_with(plain, rest), text)
            cells[column] = builder.finish()
        return Body(lines, {column: self._text[column].slice(first) for column in others}, cells)
