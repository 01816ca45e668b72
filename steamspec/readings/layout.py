"""Finds a table's header, its first row of data, and its time columns."""

from __future__ import annotations

import re
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from steamspec.errors import suggest
from steamspec.readings import headers
from steamspec.readings.headers import Tags, folded, plain_name
from steamspec.readings.sheet import Sheet
from steamspec.readings.stamps import counted_as, is_clock, is_date
from steamspec.spec.data_options import DataOptions

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?")
_USUAL_NAMES = {*headers.TIME_NAMES, *headers.TAG_NAMES, *headers.VALUE_NAMES}


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None and not is_date(text)


def is_known(tags: Tags, options: DataOptions, text: str) -> bool:
    """Whether a cell is one that only a rightly split line would give."""
    stated = (*options.time_column, options.tag_column, options.value_column)
    return text in stated or plain_name(text) in _USUAL_NAMES or tags.in_header(text) is not None


@dataclass
class Layout:
    sheet: Sheet
    options: DataOptions
    #: Rows of the sheet's head. The header is -1 where the spec names the columns.
    header: int
    first: int
    names: list[str]
    #: Where the table has a row per reading.
    tag_column: int | None = None

    @cached_property
    def plain_names(self) -> list[str]:
        """Each column's name, or what a second header row calls it, such as Value."""
        usual = {*_USUAL_NAMES, *headers.QUALITY_NAMES}
        names = [plain_name(name) for name in self.names]
        for row in self.sheet.head[self.header + 1 : self.first]:
            names = [plain_name(b) if plain_name(b) in usual else a for a, b in zip(names, row)]
        return names

    @property
    def line(self) -> int | None:
        """Where the header stands, for a message."""
        has_line = self.header >= 0 and not self.sheet.has_names
        return self.sheet.head_lines[self.header] if has_line else None

    def cells(self, column: int) -> list[str]:
        """The first cells of a column that hold anything."""
        return [row[column] for row in self.sheet.head[self.first :] if row[column]][:20]

    def column_named(self, name: str, key: str) -> int:
        for spelling in (str, folded, plain_name):
            names = [spelling(own) for own in self.names]
            if spelling(name) in names:
                return names.index(spelling(name))
        mend = suggest(name, filter(None, self.names), "columns")
        raise self.sheet.error(f'there is no column "{name}" (data.{key}). {mend}', self.line)

    def holds_dates(self, column: int) -> bool:
        cells = self.cells(column)
        return any(map(is_date, cells[:1])) or sum(map(is_date, cells)) > len(cells) / 2

    def holds_clocks(self, column: int) -> bool:
        cells = self.cells(column)
        return sum(map(is_clock, cells)) > len(cells) / 2

    def _holds_day_fractions(self, column: int) -> bool:
        """As a spreadsheet saves a time of day that has lost its format."""
        cells = self.cells(column)
        is_named = self.plain_names[column] in headers.TIME_NAMES
        return is_named and bool(cells) and all(re.fullmatch(r"0([.,]\d+)?", c) for c in cells)

    def time_columns(
        self, taken: set[int], about_tags: Container[int] = ()
    ) -> list[tuple[int, ...]]:
        """Each column, or date and time pair, that gives stamps. `taken` hold something else."""
        stated = self.options.time_column
        if stated:
            is_none = stated == ("none",)
            return [] if is_none else [tuple(self.column_named(n, "time_column") for n in stated)]
        free = [column for column in range(len(self.names)) if column not in taken]
        clocks = [column for column in free if self.holds_clocks(column)]
        of_day = clocks or [column for column in free if self._holds_day_fractions(column)]
        found: list[tuple[int, ...]] = []
        for column in free:
            if self.holds_dates(column):
                has_own_clock = any(
                    re.search(r"\d:\d\d", re.sub(r"[ T]00:00[:.0]*$", "", cell))
                    for cell in self.cells(column)
                )
                near = [] if has_own_clock else sorted(of_day, key=lambda c: abs(c - column - 0.1))
                found.append((column, *near[:1]))
            elif self._counts_time(column):
                found.append((column, *of_day[:1]))
        if found:
            # Some other date, such as that of a calibration, gives way to a column called a time.
            return [c for c in found if c[0] in about_tags or self._is_called_time(c[0])] or found
        if clocks:
            cause = "these times have no date. Export one, or set data.time_column: none."
            raise self.sheet.error(cause, self.line, clocks[0])
        # Let the stamp reader say what is wrong with a column that is called a time.
        named = [c for c in free if self.plain_names[c] in headers.TIME_NAMES]
        for column in named:
            cells = self.cells(column)
            if not cells or not all(re.fullmatch(r"-?\d*[.,]?\d+(e.\d+)?", cell) for cell in cells):
                return [(column,)]
        if any(self.plain_names[column] not in ("", *headers.SAMPLE_NAMES) for column in free):
            self.sheet.notes.append(
                f"{self.sheet.name}: no column holds dates, so the rows were taken in their order. "
                "If one does, set data.time_column and data.time_format."
            )
        return []

    def _is_called_time(self, column: int) -> bool:
        name = self.plain_names[column]
        return not name or name in headers.TIME_NAMES or bool(re.search("time|stamp|zeit", name))

    def _counts_time(self, column: int) -> bool:
        name = self.plain_names[column]
        is_called_so = self._is_called_time(column) and bool(name or column == 0)
        if not is_called_so and (column > 0 or name in headers.SAMPLE_NAMES):
            return False
        if self.options.time_format is not None:
            return name in headers.TIME_NAMES or column == 0
        cells = [cell.replace(",", ".") for cell in self.cells(column)]
        numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+\.?\d*([eE]\+?\d\d?)?", cell)]
        if not is_called_so:
            # Row numbers and readings can be as large as a count of days.
            steps = [after - before for before, after in pairwise(numbers)]
            if not steps or min(steps) <= 0 or set(steps) == {1} or max(steps) > 1.5 * min(steps):
                return False
        return bool(numbers) and all(map(counted_as, numbers[:3]))

    def best_time(self, choices: list[tuple[int, ...]]) -> tuple[int, ...]:
        """Of several stamps in a row: one with an offset, else the one with the usual name."""

        def rank(columns: tuple[int, ...]) -> tuple[bool, bool, bool]:
            cells, name = self.cells(columns[0]), self.plain_names[columns[0]]
            is_constant = len(columns) == 1 and len(cells) > 1 and len(set(cells)) == 1
            has_zone = "utc" in name or any(re.search(r":\d\d ?(Z|[-+]\d\d)", c) for c in cells)
            return (
                is_constant and self.tag_column is None,
                name not in headers.TIME_NAMES,
                not has_zone,
            )

        return min(choices, key=rank)


def find_layout(sheet: Sheet, tags: Tags, options: DataOptions) -> Layout | None:
    """None for a sheet with nothing in it."""
    head = sheet.head
    if not any(map(any, head)):
        return None
    if options.columns and not sheet.has_names:
        first = _first_data_row(head, 0)
        names = [*options.columns, *[""] * (len(head[0]) - len(options.columns))]
        width = max((at + 1 for at, cell in enumerate(head[first % len(head)]) if cell), default=0)
        if width != len(options.columns):
            cause = f"the table has {width} columns, but data.columns names {len(options.columns)}"
            raise sheet.error(cause)
        layout = Layout(sheet, options, -1, first, names)
    else:
        header = _find_header(sheet, tags, options)
        first = (
            1 if sheet.has_names and _is_numeric_table(head) else _first_data_row(head, header + 1)
        )
        layout = Layout(sheet, options, header, first, head[header])
    layout.tag_column = _find_tag_column(layout, tags)
    if layout.tag_column is not None and layout.header >= 0:
        # A row of units names no tag.
        rows = range(layout.header + 1, layout.first)
        layout.first = next((at for at in rows if head[at][layout.tag_column]), layout.first)
    return layout


def _is_numeric_table(head: list[list[str]]) -> bool:
    """Whether the first row under the names is data, though perhaps empty, and not units."""
    return len(head) < 2 or not any(head[1]) or _is_data(head[1])


def _is_data(row: list[str]) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in row)


def _first_data_row(head: list[list[str]], start: int) -> int:
    """Rows about the tags, such as their ranges, may hold numbers too, but never a date."""
    rows = range(start, len(head))
    dated = next((at for at in rows[:12] if any(map(is_date, head[at]))), None)
    for at in rows:
        label = next(filter(None, head[at]), "")
        is_labelled = dated is not None and at < dated and not re.search(r"\d", label)
        if _is_data(head[at]) and not is_labelled:
            return at
    return min(start, len(head))


def _find_header(sheet: Sheet, tags: Tags, options: DataOptions) -> int:
    if sheet.has_names:
        return 0
    if options.header_row is not None:
        if options.header_row not in sheet.head_lines:
            cause = f"data.header_row is {options.header_row}, but no header can stand there"
            raise sheet.error(cause)
        return list(sheet.head_lines).index(options.header_row)

    def merit(at: int) -> tuple[int, int]:
        row = sheet.head[at]
        known = [cell for cell in row if cell and is_known(tags, options, cell)]
        # A row of data may hold a tag, and so may a title. Neither has only names.
        if any(map(is_date, row)) or any(is_number(cell) and cell not in known for cell in row):
            known = known if len(known) > 2 and not all(map(is_number, known)) else []
        matches = [tags.in_header(cell) for cell in known]
        names = {plain_name(cell) for cell in known}
        is_long = bool(names & set(headers.TAG_NAMES)) and bool(names & set(headers.VALUE_NAMES))
        return len({match.tag for match in matches if match}) + 2 * is_long, len(known)

    dated = (at for at, row in enumerate(sheet.head) if any(map(is_date, row)) and _is_data(row))
    rows = range(min(len(sheet.head), next(dated, 40) + 40))
    best = max(rows, key=merit)
    if any(merit(best)):
        return best
    # No name is known: take the fullest row before the numbers, to say what it holds instead.
    above = [at for at in rows if not _is_data(sheet.head[at])] or [0]
    return max(above, key=lambda at: sum(map(bool, sheet.head[at])))


def _find_tag_column(layout: Layout, tags: Tags) -> int | None:
    if layout.options.tag_column is not None:
        return layout.column_named(layout.options.tag_column, "tag_column")
    if any(tags.in_header(name) for name in layout.names):
        return None

    def merit(column: int) -> tuple[int, int]:
        cells, name = {row[column] for row in layout.sheet.head[layout.header + 1 :]}, names[column]
        is_named = name in headers.TAG_NAMES
        found = sum(1 for c in cells if (is_named or not is_number(c)) and tags.in_header(c))
        return found, len(headers.TAG_NAMES) - headers.TAG_NAMES.index(name) if is_named else 0

    names = layout.plain_names
    best = max(range(len(names)), key=merit)
    return best if any(merit(best)) else None
