"""One poll: reads what is new, judges it together with the kept history, and commits it."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from steamspec.alerting.alerts import silent_after
from steamspec.errors import DataError
from steamspec.network.network import Network
from steamspec.pipeline.chain import Chain, prepare
from steamspec.pipeline.history import steps_of
from steamspec.pipeline.model import Model, identity_of
from steamspec.readings.alignment import Period, align, instruments_by_tag
from steamspec.readings.grid import usual_step
from steamspec.readings.spool import Spool
from steamspec.readings.stamps import SECOND
from steamspec.readings.table import Readings
from steamspec.readings.tracks import Extract, Points
from steamspec.readings.zones import to_datetime, to_micros
from steamspec.report.collector import Report
from steamspec.results.accounts import Accounts
from steamspec.results.books import Books, Closing
from steamspec.results.energy_accounts import EnergyAccounts
from steamspec.results.finishing import Gathering
from steamspec.results.folder import REPORT
from steamspec.results.latest import Latest
from steamspec.results.result import column_types
from steamspec.results.substations import Substations
from steamspec.results.summary import begin_summary
from steamspec.results.writing import as_csv
from steamspec.spec.models import Spec
from steamspec.watching.feeds import Feed
from steamspec.watching.live_write_back import LiveWriteBack
from steamspec.watching.store import BlockedError, Store
from steamspec.watching.tables import carried_over, lasting_types


class TooEarlyError(DataError):
    """A method cannot work on the samples so far, but may on more."""

    is_transient = True


@dataclass
class Follower:
    """Spans are in microseconds."""

    network: Network
    model: Model | None
    feed: Feed
    store: Store
    write_back: LiveWriteBack | None
    period: Period
    history: int
    delay: int
    #: Whether the newest samples wait for the later ones that the methods would look at.
    looks_ahead: bool
    #: Whether there will be another poll.
    is_following: bool
    log: Callable[[str], None]
    #: The time of the newest reading that the source has given.
    newest_reading: int | None = None
    _said: set[str] = field(default_factory=set)
    #: When each recent poll was, and the newest reading that it saw; and that of the last before.
    _arrivals: deque[tuple[float, int]] = field(default_factory=deque)
    _settled: int = 0
    #: The newest sample of the last window judged, and when those that follow it are overdue.
    _awaited: tuple[int, int] = (0, 0)

    def catch_up(self) -> bool:
        """Write every sample that is due. Returns whether the period is over."""
        self.store.roll_back()
        # Every reading up to the horizon has reached the source.
        horizon = round(time.time() * SECOND) - self.delay
        last = horizon if self.period.end is None else min(horizon, self.period.end)
        span = self.history
        while True:
            start, before = self._next_time(), self.store.checkpoint.samples
            is_split = start is not None and self.feed.reads_by_period
            end = min(last, start + span) if start is not None and is_split else last
            if start is not None and start >= end:
                return last == self.period.end
            try:
                reached = self._take(Period(start, end), horizon, is_newest=end == last)
            except TooEarlyError:
                if end == last:
                    raise
                reached = end
            if end == last or reached < end:
                return reached == self.period.end
            span = self.history if self.store.checkpoint.samples > before else 4 * span

    def _spec(self) -> Spec:
        """With the grid that earlier polls chose."""
        spec, interval = self.network.spec, self.store.checkpoint.interval
        if spec.data.interval is not None or interval is None:
            return spec
        return spec.model_copy(update={"data": spec.data.model_copy(update={"interval": interval})})

    def _next_time(self) -> int | None:
        written = self.store.checkpoint.written_until
        # A start that is given again must not open a hole in the results.
        return to_micros(datetime.fromisoformat(written)) + 1 if written else self.period.start

    def _take(self, period: Period, horizon: int, is_newest: bool) -> int:
        """Write what is due in the period. Returns up to when its samples were final."""
        assert period.end is not None
        spec = self._spec()
        with closing(Spool()) as spool:
            extract = self.feed.read(spec, period, spool)
            if not extract.tracks:
                return period.end
            clock = round(time.time() * SECOND)
            lasts = (t.times.max(initial=0, where=t.times <= clock) for t in extract.tracks)
            self.newest_reading = int(max(self.newest_reading or 0, *lasts)) or None
            end = period.end
            if is_newest and self.is_following and end != self.period.end:
                end = min(end, self._arrived_until(spec, extract))
            fresh = align(spec, extract, replace(period, end=end), spool, horizon)
            end = min(end, end if fresh.final_until is None else fresh.final_until)
            self._note(fresh.notes)
            if fresh.count:
                found = {track.tag for track in extract.tracks}
                absent = [tag for tag in instruments_by_tag(spec) if tag not in found]
                self._note([f"The source has no reading of {tag}." for tag in absent])
                quiet_until = np.inf if end == self.period.end else end
                self._judge_all(fresh, quiet_until if is_newest or end < period.end else None)
            return end

    def _judge_all(self, fresh: Readings, quiet_until: float | None) -> None:
        """In windows as long as the history, or longer where a method needs more."""
        times, first, span = fresh.times.view(np.int64), 0, self.history
        while True:
            stop = int(np.searchsorted(times, times[first] + span, side="right"))
            is_last = stop == fresh.count
            try:
                written = self._judge(fresh, first, stop, quiet_until if is_last else None)
            except TooEarlyError:
                if is_last:
                    raise
                written = 0
            first, span = first + written, self.history if written else 2 * span
            if is_last:
                return

    def _arrived_until(self, spec: Spec, extract: Extract) -> int:
        """The time from which a tag has not arrived yet, until `delay` has passed in waiting.

        The clock cannot show this for a source that is filled in arrears.
        """
        kept, instruments = self.store.history, instruments_by_tag(spec)
        was_read = np.isfinite(kept.values[:, -1:]).any(axis=1)
        lasts = {tag: int(kept.times[-1]) for tag, is_read in zip(instruments, was_read) if is_read}
        clock = round(time.time() * SECOND)
        for track in extract.tracks:
            last = int(track.times.max(initial=0, where=track.times <= clock))
            lasts[track.tag] = max(lasts.get(track.tag, 0), last)
        now, newest = time.monotonic(), max(lasts.values())
        if not len(kept.times):
            # The rows of the very first instant may still be coming, tag by tag.
            expected = instruments.keys() - spec.data.absent_tags
            lasts = dict.fromkeys(expected, newest - 1) | lasts
        self._arrivals.append((now, newest))
        while self._arrivals and now - self._arrivals[0][0] >= self.delay / SECOND:
            self._settled = self._arrivals.popleft()[1]
        regular = [last for tag, last in lasts.items() if not instruments[tag].stored_on_change]
        complete = max(min(regular, default=newest), self._settled)
        return clock if complete >= newest else complete + 1

    def _judge(self, fresh: Readings, first: int, stop: int, quiet_until: float | None) -> int:
        """Returns how many samples it wrote. No later one came up to `quiet_until`, if given."""
        kept, newest = self.store.history, int(fresh.times[stop - 1].view(np.int64))
        if newest == self._awaited[0] and (quiet_until or 0) < self._awaited[1]:
            return 0
        new = Points(fresh.times[first:stop].view(np.int64), *fresh.read(first, stop))
        window = Points(*(np.concatenate(pair, axis=-1) for pair in zip(kept, new)))
        readings = Readings(
            len(window.times),
            window.times.view("datetime64[us]"),
            list(window.values),
            list(window.quality),
            [{"name": self.feed.name, "sha256": None}],
        )
        try:
            chain = prepare(self.network, readings, self.model)
        except DataError as error:
            raise TooEarlyError(str(error)) from None
        context, last = steps_of(chain.history).margin, readings.count
        # The samples that would follow are overdue, so waiting for them gains nothing.
        due = newest + (context + 1) * usual_step(window.times)
        if quiet_until is None or (self.looks_ahead and quiet_until < due):
            last -= context
        if last <= len(kept.times):
            self._awaited = (newest, due) if quiet_until is not None else (0, 0)
            return 0
        try:
            # Accounts stay open while a sample is in the newer half of the history, and are so
            # closed on a judgement that saw as much before it as after.
            half = np.searchsorted(window.times, window.times[last - 1] - self.history // 2)
            earlier = self.store.books or Books(int(window.times[0]), int(window.times[0]))
            books = Closing.up_to(earlier, int(window.times[half]), last)
            events = self._write(chain, readings, len(kept.times), books)
            recent = int(np.searchsorted(window.times, window.times[last - 1] - self.history))
            keep = slice(max(0, min(recent, last - context - 1)), last)
            checkpoint = replace(
                self.store.checkpoint,
                samples=self.store.checkpoint.samples + last - len(kept.times),
                written_until=to_datetime(window.times[last - 1]).isoformat(),
                interval=fresh.interval,
            )
            history = Points(*(cells[..., keep].copy() for cells in window))
            self.store.commit(checkpoint, history, events, books.after)
        except Exception:
            # If a file is locked, the next poll does this.
            with suppress(BlockedError):
                self.store.roll_back()
            raise
        self.log(f"{last - len(kept.times):,} new samples, up to {checkpoint.written_until}")
        return last - len(kept.times)

    def _write(self, chain: Chain, readings: Readings, first: int, books: Closing) -> pl.DataFrame:
        """Append the samples from `first` to the end of the books, and renew all else."""
        accounts = [partial(kind, closing=books) for kind in (Accounts, EnergyAccounts)]
        extras: list[Any] = [*accounts, Substations, Latest, partial(Report, is_live=True)]
        gathering, position, last = Gathering(chain, extras), 0, books.end
        types: dict[str, Any] = {}
        for block in gathering.blocks():
            size = len(block["values"])
            low, high = max(first - position, 0), min(last - position, size)
            position += size
            if low < high:
                types |= {name: _type_by_column(table) for name, table in block.items()}
                tables = {name: pl.DataFrame(table[low:high]) for name, table in block.items()}
                if self.write_back is not None:
                    self.write_back.write(tables)
                for name, table in tables.items():
                    self.store.append(f"{name}.csv", table)
        summary, times = begin_summary(self.network, readings), readings.times.view(np.int64)
        if self.model is not None:
            summary["model"] = identity_of(self.model)
        summary["counted_from"] = to_datetime(times[0]).isoformat()
        step = usual_step(times) / SECOND
        summary["live"] = {
            "last_sample": to_datetime(times[-1]).isoformat(),
            "step": step,
            "stale_after": self.delay / SECOND + silent_after(self.network.spec, step),
        }
        outcome = gathering.outcome(summary)
        whole = outcome.tables
        whole["events"] = carried_over(self.store.events, whole["events"], int(times[0]))
        grown = [name.removesuffix(".csv") for name in self.store.checkpoint.appended]
        columns = {name: own for name in grown if (own := self.store.columns(f"{name}.csv"))}
        summary["tables"] = lasting_types(self.store.summary.get("tables", {}), types, columns)
        summary["tables"] |= {name: column_types(t.to_arrow()) for name, t in whole.items()}
        # A run replaces the files that a summary lists, and must leave these alone.
        summary["files"] = []
        files = {f"{name}.csv": as_csv(table) for name, table in whole.items()}
        self.store.put(files | {REPORT: outcome.files[REPORT]}, summary)
        self._note(summary["notes"])
        return whole["events"]

    def _note(self, notes: list[str]) -> None:
        """Each once, though its figures may change from poll to poll."""
        for note in notes:
            gist = " ".join(word for word in note.split() if not word[0].isdigit())
            if gist not in self._said:
                self._said.add(gist)
                self.log(f"note: {note}")


def _type_by_column(table: Any) -> dict[str, str]:
    types = column_types(table)
    return {name: types.get(name, types["*"]) for name in table.schema.names}
