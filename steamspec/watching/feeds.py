"""The sources that can be followed: a connector, or files that keep arriving."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Protocol

from steamspec.errors import ConnectorError, listing
from steamspec.readings.alignment import Period, check_tags, instruments_by_tag
from steamspec.readings.extraction import combined, extract_file
from steamspec.readings.files import files_at
from steamspec.readings.live import connect, fetch, margin
from steamspec.readings.spool import Spool
from steamspec.readings.text_lines import Writing
from steamspec.readings.tracks import Extract
from steamspec.spec.models import Spec

# A file that has not changed for this many seconds may be finished without a last line end.
_SETTLED = 60
_Signature = tuple[int, int, Writing]


class Feed(Protocol):
    name: str
    #: Whether a short period is cheaper to read than a long one.
    reads_by_period: bool

    def read(self, spec: Spec, period: Period, spool: Spool) -> Extract: ...


class ConnectorFeed:
    reads_by_period = True

    def __init__(self, spec: Spec) -> None:
        assert spec.data.source is not None
        self.name = spec.data.source.connector
        self._connector = connect(spec, spec.data.source, "source")

    def read(self, spec: Spec, period: Period, spool: Spool) -> Extract:
        # Servers drop a connection that idles between polls.
        with closing(self._connector):
            return fetch(spec, self._connector, self.name, period, spool)


class FileFeed:
    reads_by_period = False

    def __init__(self, places: Sequence[Path], out: Path) -> None:
        self.name, self._places, self._out = listing(list(map(str, places))), places, out.resolve()
        #: For each file as it was last read: its signature, and the last time of each tag.
        self._seen: dict[Path, tuple[_Signature, dict[str, int]]] = {}
        #: Each file's size, and since when. Windows may not date a file anew while it is open.
        self._sizes: dict[Path, tuple[int, float]] = {}

    def read(self, spec: Spec, period: Period, spool: Spool) -> Extract:
        signatures = self._signatures()
        needed = self._needed(spec, period)
        extracts = []
        for path, signature in signatures.items():
            if path in needed or path not in self._seen or self._seen[path][0] != signature:
                extract = extract_file(spec, path, spool, signature[2])
                extract.refuse_odd_clock()
                if extract.tracks and not extract.has_times:
                    cause = "no column holds time stamps. Set data.time_column."
                    raise extract.tracks[0].sheet.error(cause)
                lasts: dict[str, int] = {}
                for track in (track for track in extract.tracks if track.cells.filled):
                    lasts[track.tag] = max(lasts.get(track.tag, 0), track.times.max(initial=0))
                self._seen[path] = signature, lasts
                extracts.append(extract)
        self._seen = {path: self._seen[path] for path in signatures}
        extract = combined(extracts)
        if extract.unused and not any(lasts for _, lasts in self._seen.values()):
            check_tags(spec, extract, self.name)
        return extract

    def _signatures(self) -> dict[Path, _Signature]:
        found = {}
        try:
            for place in self._places:
                if not (place.exists() or set("*?") & set(str(place))):
                    raise ConnectorError(f"{place}: no such file or folder")
                for path in files_at(place):
                    if path.resolve().parent != self._out:
                        found[path] = self._signature(path)
        except OSError as error:
            raise ConnectorError(f"{self.name}: {error}", is_transient=True) from None
        self._sizes = {path: self._sizes[path] for path in found}
        return found

    def _signature(self, path: Path) -> _Signature:
        status = path.stat()
        size, since = self._sizes.get(path, (status.st_size, 0.0))
        since = max(since if size == status.st_size else time.time(), status.st_mtime)
        self._sizes[path] = status.st_size, since
        writing = Writing.GOING_ON if time.time() - since < _SETTLED else Writing.PAUSED
        return status.st_size, status.st_mtime_ns, writing

    def _needed(self, spec: Spec, period: Period) -> set[Path]:
        """Unchanged files that still bear on the period."""
        if period.start is None:
            return set(self._seen)
        since = period.start - margin(spec)
        lasts = [(t, path, tag) for path, (_, own) in self._seen.items() for tag, t in own.items()]
        needed = {path for last, path, _ in lasts if last >= since}
        latest_before = {tag: path for last, path, tag in sorted(lasts) if last < since}
        instruments = instruments_by_tag(spec)
        return needed | {p for tag, p in latest_before.items() if instruments[tag].stored_on_change}
