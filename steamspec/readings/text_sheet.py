"""Reads CSV and other delimited text, a batch of rows at a time."""

from __future__ import annotations

import csv
import io
import lzma
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from steamspec.readings.cells import CellsBuilder, NumberStyle, trimmed
from steamspec.readings.decoding import find_encoding, open_file
from steamspec.readings.sheet import HEAD_ROWS, Body, Recogniser, Sheet, padded
from steamspec.readings.spool import Spool
from steamspec.spec.data_options import DataOptions

_SEPARATORS = "\t;|, "
_FIRST_BATCH, _BATCH = 1 << 19, 1 << 23
# Among blanks, a time of day belongs to the date before it, and a bracketed unit to its tag.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\])]*[\])])?)')
_STAMP_OR_WORD = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+\s+\d+:\d\S*(?:\s+[AP]M\b)?|\S+(?:\s+[\[(][^\])]*[\])])?)'
)
_Row = tuple[int, list[str]]


class TextSheet(Sheet):
    row_word = "line"

    def __init__(
        self,
        path: Path,
        options: DataOptions,
        expected: Iterable[str],
        is_known: Recogniser,
        is_growing: bool = False,
    ) -> None:
        """A file that `is_growing` may end in half a line, which is left for later."""
        super().__init__(str(path))
        self._path, self._options, self._is_growing = path, options, is_growing
        self._word = _STAMP_OR_WORD
        try:
            self.encoding = find_encoding(path, options.encoding, expected)
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(f"the compressed file is damaged: {error}") from None
        with closing(self._batches(0)) as batches:  # type: ignore[type-var]
            start = next(batches, "")
        if "\0" in start.rstrip("\0\n"):
            cause = "a null byte: this is no text, or it is damaged. Export the data again as CSV."
            raise self.error(cause, start.count("\n", 0, start.index("\0")) + 1)
        self.separator = options.separator or self._find_separator(start, is_known)
        if self.separator == " " and re.search(r"(?i)\bdate\s+time\b", start[:10_000]):
            self._word = _WORD
        rows = list(islice(self._rows(start, 0, self.separator), HEAD_ROWS))
        self.head_lines = [line for line, _ in rows]
        self.head = padded([cells for _, cells in rows])
        self._widths = [len(cells) for _, cells in rows]
        self._short_lines: list[int] = []

    def _find_separator(self, text: str, is_known: Recogniser) -> str:
        if stated := re.match(r'"?sep=(.)', text):
            return stated[1]
        sample = "\n".join(text.split("\n", HEAD_ROWS)[:HEAD_ROWS])

        @cache
        def counts(cell: str) -> bool:
            return is_known(cell.strip())

        def merit(separator: str) -> tuple[bool, int, int]:
            rows = [cells for _, cells in self._rows(sample, 0, separator, is_trial=True)]
            named = [
                row for at, row in enumerate(rows) if at < 10 or not any(map(_is_numeric, row))
            ]
            known, width = max(((sum(map(counts, row)), len(row)) for row in named), default=(0, 0))
            widths = [len(row) for row in rows if len(row) > 1] or [0]
            evenness = 0 if known else widths.count(max(set(widths), key=widths.count))
            # Blanks also split titles and stamps, so they count only where nothing else does.
            return known > 0 and width > 1 and separator != " ", known, evenness

        return max(_SEPARATORS, key=merit)

    def _batches(self, skipped_lines: int) -> Iterator[str]:
        """Whole lines of text, never cut inside quotes."""
        try:
            with open_file(self._path, "rt", encoding=self.encoding, errors="replace") as file:
                for _ in range(skipped_lines):
                    file.readline()
                size = _FIRST_BATCH
                while text := file.read(size) + file.readline():
                    size, is_open = _BATCH, '"' in text and text.count('"') % 2
                    for line in islice(file, 100 if is_open else 0):
                        text += line
                        if line.count('"') % 2:
                            break
                    if not text.endswith("\n"):
                        whole = text[: text.rfind("\n") + 1]
                        text = whole if self._is_growing else text.rstrip("\x1a") + "\n"
                    yield text
        except (EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise self.error(f"the file is damaged or cut short: {error}") from None

    def _rows(
        self, text: str, before: int, separator: str, is_trial: bool = False
    ) -> Iterator[_Row]:
        """Each row that holds anything, with its line. `before` lines precede the text."""
        if separator == " ":
            for line, content in enumerate(text.split("\n"), before + 1):
                if cells := [a or b for a, b in self._word.findall(content)]:
                    yield line, cells
            return
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        line = before + 1
        try:
            for cells in reader:
                taken = before + reader.line_num + 1 - line
                if taken > 1 and not is_trial and _hides_rows(cells, separator):
                    raise csv.Error("a quotation mark is not closed")
                if len(cells) > 1 or "".join(cells).strip():
                    yield line, cells
                line += taken
        except csv.Error as error:
            if not is_trial:
                raise self.error(f"cannot split the line: {error}", line) from None

    def read(self, first: int, others: Sequence[int], numbers: Sequence[int], spool: Spool) -> Body:
        style = NumberStyle(self._options.decimal, self.separator)
        builders = {column: CellsBuilder(spool) for column in numbers}
        wanted = sorted({*others, *numbers})
        width = max(*self._widths[: max(first, 1)], wanted[-1] + 1)
        kept: dict[int, list[pl.Series]] = {column: [] for column in others}
        all_lines = [np.zeros(0, np.int64)]
        before = self.head_lines[first] - 1 if first < len(self.head) else None
        for text in () if before is None else self._batches(before):
            assert before is not None
            content = text.encode()
            height = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
            lines = np.arange(before + 1, before + height + 1)
            typed = numbers if style.is_plain else ()
            frame = self._regular(content, height, width, wanted, typed)
            if frame is None and typed:
                frame = self._regular(content, height, width, wanted, ())
            if frame is None:
                lines, frame = self._irregular(text, before, width, wanted)
            before += height
            all_lines.append(lines)
            frame = frame.with_columns(trimmed(pl.col(pl.String)))
            for column in others:
                kept[column].append(frame[str(column)])
            self._add_numbers(frame, lines, style, builders)
        if self._short_lines:
            self.notes.append(
                f"{self.place(self._short_lines[0])}: {len(self._short_lines):,} line(s) end "
                "before the last column. Their last cells count as empty."
            )
        empty = pl.Series([], dtype=pl.String)
        return Body(
            np.concatenate(all_lines),
            {column: pl.concat(parts or [empty]) for column, parts in kept.items()},
            {column: builder.finish() for column, builder in builders.items()},
        )

    def _add_numbers(
        self,
        frame: pl.DataFrame,
        lines: np.ndarray,
        style: NumberStyle,
        builders: dict[int, CellsBuilder],
    ) -> None:
        columns = list(builders)
        cells = [frame[str(column)] for column in columns]
        if cells and cells[0].dtype == pl.Float64:
            for column, numbers in zip(columns, cells):
                builders[column].add(numbers)
            return
        parsed = style.read(cells, lambda at, row: self.place(lines[row], columns[at]))
        for column, numbers, text in zip(columns, parsed, cells):
            builders[column].add(numbers, text)

    def _regular(
        self, content: bytes, height: int, width: int, wanted: list[int], typed: Sequence[int]
    ) -> pl.DataFrame | None:
        """The fast way, for a batch in which every line has every cell and nothing else."""
        separators = np.count_nonzero(np.frombuffer(content, np.uint8) == ord(self.separator))
        if self.separator == " " or width == 1 or separators != height * (width - 1):
            return None
        if b'"' in content and b' "' in content:
            return None
        floats = set(typed)
        try:
            frame = pl.read_csv(
                content,
                has_header=False,
                separator=self.separator,
                schema={str(c): pl.Float64 if c in floats else pl.String for c in range(width)},
                # With the last column, the parser sees a line that is too long.
                columns=sorted({*wanted, width - 1}),
            )
        except pl.exceptions.PolarsError:
            return None
        if frame.height != height:
            return None
        if frame[str(width - 1)].has_nulls():
            # A line may be short, and then another is long.
            marks = np.frombuffer(content, np.uint8)
            ends = np.flatnonzero(marks == ord("\n"))
            counts = np.searchsorted(np.flatnonzero(marks == ord(self.separator)), ends)
            if (np.diff(counts, prepend=0) != width - 1).any():
                return None
        return frame

    def _irregular(
        self, text: str, before: int, width: int, wanted: list[int]
    ) -> tuple[np.ndarray, pl.DataFrame]:
        lines, rows = [], []
        for line, cells in self._rows(text, before, self.separator):
            if len(cells) != width:
                is_data = any(map(_is_numeric, cells[1:])) and not cells[0].startswith("#")
                is_shifted = self.separator == " " and len(cells) < width
                if is_data and (is_shifted or "".join(cells[width:]).strip()):
                    raise self.error(
                        f"the line has {len(cells)} cells, but the header has {width}. Mend the "
                        "line, or check data.separator and data.header_row.",
                        line,
                    )
                if is_data and len(cells) <= wanted[-1]:
                    self._short_lines.append(line)
                cells += [""] * (width - len(cells))
            if not cells[0].startswith("# "):
                lines.append(line)
                rows.append([cells[column] for column in wanted])
        schema = {str(column): pl.String for column in wanted}
        return np.array(lines, np.int64), pl.DataFrame(rows, schema, orient="row")


def _is_numeric(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+]?\d*[.,]\d+\s*|\s*[-+]?\d+\s*", cell) is not None


def _hides_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell that runs over several lines has swallowed rows of data."""
    return any(re.search(rf"\n.*{re.escape(separator)}[-+]?\d", cell) for cell in cells)
