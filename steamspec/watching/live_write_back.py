"""A watch's write-back, which may fall behind without holding up the results or the alerts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack

import polars as pl

from steamspec.errors import ConnectorError, LoginError
from steamspec.results.paging import CsvPages, FramePages, LineIndex, Pages
from steamspec.results.write_back import TABLES, WriteBack
from steamspec.watching.store import Store

_SAMPLES_AT_A_TIME = 5000


class LiveWriteBack:
    """Before samples are committed, they are written back or else marked as still to be."""

    def __init__(self, writer: WriteBack, store: Store) -> None:
        self._writer, self._store = writer, store
        self._failure: ConnectorError | None = None
        self._indices = defaultdict[str, LineIndex](LineIndex)

    def write(self, tables: Mapping[str, pl.DataFrame]) -> None:
        """Samples that are about to be committed. They must not overtake a backlog."""
        if self._store.unsent_from is None:
            pages = {name: FramePages(tables[name]) for name in TABLES}
            self._failure = self._try(pages, range(len(pages["values"])))
            if self._failure is not None:
                self._store.mark_unsent(self._store.checkpoint.samples)

    def catch_up(self) -> ConnectorError | None:
        """Write the backlog from the folder. Returns why that cannot be done yet."""
        store, (failure, self._failure) = self._store, (self._failure, None)
        while failure is None and (first := store.unsent_from) is not None:
            rows = range(first, store.checkpoint.samples)[:_SAMPLES_AT_A_TIME]
            with ExitStack() as files:
                failure = self._try(self._pages(files), rows) if rows else None
            if failure is None:
                store.mark_unsent(rows.stop if rows.stop < store.checkpoint.samples else None)
        return failure

    def _pages(self, files: ExitStack) -> dict[str, Pages]:
        store, summary = self._store, self._store.summary
        return {
            name: CsvPages(
                files.enter_context((store.folder / f"{name}.csv").open("rb")),
                store.checkpoint.appended[f"{name}.csv"],
                self._indices[name],
                summary["tables"][name],
                summary["timezone"],
            )
            for name in TABLES
        }

    def _try(self, tables: Mapping[str, Pages], rows: range) -> ConnectorError | None:
        try:
            self._writer.write(tables, rows, is_past=False)
        except LoginError:
            raise
        except ConnectorError as error:
            return error
        return None
