"""Joins flagged samples into the episodes of events.csv, and leaves out chance alarms."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from steamspec.arrays import Floats
from steamspec.pipeline.block import Block, ledger_of
from steamspec.pipeline.findings import SPEC_MISTAKES, Event
from steamspec.pipeline.flags import Flag
from steamspec.pipeline.ledger import Marks
from steamspec.results.collector import Collector, Outcome
from steamspec.results.wide import time_column

# Flags this many samples apart form a cluster. Clusters that chance does not explain are joined
# across short gaps, and across long ones in which the flag keeps coming.
CLUSTER_GAP = 10
_SHORT_GAP = 60
_KEEPS_COMING = 0.04
# How often a good instrument is taken to be flagged, and how many chance events a run may show.
_CHANCE = 0.005
_CHANCE_EVENTS = 0.1
# Episodes of at most this many samples are joined into one event, once they are this many.
_BRIEF, _MANY = 10, 3
IN_BRIEF_EPISODES = "It came and went"
PASSING_KINDS = ("erratic", "gross_error", "ambiguous", "leak")
_BALANCE_KINDS = ("gross_error", "ambiguous", "leak")
# Columns of a table of runs: consecutive samples with the same mark.
_START, _STOP, _SIZE_SUM, _SIZED, _CERTAIN, _TIE = range(6)
_Topic = tuple[str, str, str, str, str]  # method, kind, subject, unit, detail


class Episodes(Collector):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._runs: dict[_Topic, list[Floats]] = defaultdict(list)

    def digest(self, block: Block) -> list[tuple[_Topic, Floats]]:
        first, last = block.positions[0], block.positions[-1]
        found = [
            (
                (marks.method, marks.kind, marks.subject, marks.unit, marks.detail),
                _runs_of(marks, first, last),
            )
            for marks in ledger_of(block).marks
        ]
        is_missing = block.flags == Flag.MISSING
        edges = np.diff(is_missing, axis=1, prepend=False, append=False)
        rows, at = np.divmod(np.flatnonzero(edges), len(block) + 1)
        outages = np.zeros((len(at) // 2, 6))
        outages[:, :2] = at.reshape(-1, 2) + first
        named, firsts = np.unique(rows[::2], return_index=True)
        for row, runs in zip(named, np.split(outages, firsts[1:])):
            found.append((("source", "missing", self.network.instruments[row], "", ""), runs))
        return found

    def add(self, digest: list[tuple[_Topic, Floats]]) -> None:
        for topic, runs in digest:
            if len(runs):
                self._runs[topic].append(runs)

    def finish(self, outcome: Outcome) -> None:
        lasting = [
            replace(event, method=name)
            for name, findings in outcome.chain.findings
            for event in findings.events
        ]
        passing: list[tuple[Event, int]] = []
        for topic, parts in self._runs.items():
            runs = np.concatenate(parts)
            runs = runs[np.argsort(runs[:, _START], kind="stable")]
            if topic[:2] == ("source", "missing"):
                passing += [_event(topic, outage) for outage in self._outages(runs)]
            else:
                passing += _with_brief_ones_joined(topic, self._episodes(runs))
        events = lasting + [
            event for event in _with_alternatives(passing) if not _repeats(event, lasting)
        ]
        outcome.events = sorted(
            events, key=lambda e: (e.kind not in SPEC_MISTAKES, e.start, e.subject, e.kind)
        )
        outcome.tables["events"] = self._table(outcome.events)
        outcome.summary["counts"]["events"] = len(events)

    def _outages(self, runs: Floats) -> list[Floats]:
        """Short dropouts are in flags.csv. An outage takes a day, or a twentieth of the run."""
        outages = np.split(runs, np.flatnonzero(runs[1:, _START] > runs[:-1, _STOP]) + 1)

        def is_long(start: int, stop: int) -> bool:
            is_day = self.times is not None and (
                self.times[stop - 1] - self.times[start] >= np.timedelta64(1, "D")
            )
            return stop - start >= min(3, self.count) and (
                stop - start >= self.count / 20 or is_day
            )

        return [o for o in outages if is_long(int(o[0, _START]), int(o[-1, _STOP]))]

    def _episodes(self, runs: Floats) -> list[Floats]:
        cells = self.count * max(1, len(self.network.instruments))
        by_chance = math.log(cells * _CHANCE / _CHANCE_EVENTS) / -math.log(CLUSTER_GAP * _CHANCE)
        enough = min(math.ceil(1 + by_chance), math.ceil(self.count / 4))
        firsts = np.flatnonzero(np.r_[True, runs[1:, _START] - runs[:-1, _STOP] > CLUSTER_GAP])
        stops = np.r_[firsts[1:], len(runs)]
        before = np.r_[0, np.cumsum(runs[:, _STOP] - runs[:, _START])]
        is_real = (before[stops] - before[firsts] >= enough) | (
            np.add.reduceat(runs[:, _CERTAIN], firsts) > 0
        )
        firsts, stops = firsts[is_real], stops[is_real]
        if not len(firsts):
            return []
        gap = runs[firsts[1:], _START] - runs[stops[:-1] - 1, _STOP]
        within = before[firsts[1:]] - before[stops[:-1]]
        is_apart = (gap > _SHORT_GAP) & (within < _KEEPS_COMING * gap)
        return [
            runs[a:b] for a, b in zip(firsts[np.r_[True, is_apart]], stops[np.r_[is_apart, True]])
        ]

    def _table(self, events: list[Event]) -> pl.DataFrame:
        def moments(positions: list[int]) -> Any:
            times = None if self.times is None else self.times[positions]
            return pl.Series(time_column(self.network, times, positions)[1])

        def column(cells: list[Any], kind: Any) -> pl.Series:
            return pl.Series(
                [None if cell != cell or cell == "" else cell for cell in cells], dtype=kind
            )

        return pl.DataFrame(
            {
                "start": moments([event.start for event in events]),
                "end": moments([event.stop - 1 for event in events]),
                **{
                    name: column([getattr(event, name) for event in events], kind)
                    for name, kind in (
                        ("subject", pl.String),
                        ("kind", pl.String),
                        ("method", pl.String),
                        ("size", pl.Float64),
                        ("unit", pl.String),
                    )
                },
                "alternatives": column(["; ".join(e.alternatives) for e in events], pl.String),
                "size_sigma": column([event.sigma for event in events], pl.Float64),
                "samples": column([int(e.samples or e.stop - e.start) for e in events], pl.Int64),
                "detail": column([event.detail for event in events], pl.String),
                "probability": column([event.probability for event in events], pl.Float64),
            }
        )


def _runs_of(marks: Marks, first: int, last: int) -> Floats:
    inside = slice(*np.searchsorted(marks.positions, [first, last + 1]))
    positions, sizes, ties = marks.positions[inside], marks.sizes[inside], marks.ties[inside]
    if not len(positions):
        return np.zeros((0, 6))
    firsts = np.flatnonzero(np.r_[True, (np.diff(positions) > 1) | (np.diff(ties) != 0)])
    is_sized = np.isfinite(sizes)
    sums = [np.where(is_sized, sizes, 0.0), is_sized, marks.certain[inside]]
    return np.column_stack(
        [
            positions[firsts],
            positions[np.r_[firsts[1:], len(positions)] - 1] + 1,
            *np.add.reduceat(np.array(sums, float), firsts, axis=1),
            ties[firsts],
        ]
    )


def _with_brief_ones_joined(topic: _Topic, episodes: list[Floats]) -> list[tuple[Event, int]]:
    """A spike that comes back again and again is one trouble."""
    is_brief = [(runs[:, _STOP] - runs[:, _START]).sum() <= _BRIEF for runs in episodes]
    if sum(is_brief) < _MANY or topic[1] not in PASSING_KINDS:
        return [_event(topic, runs) for runs in episodes]
    brief, tie = _event(topic, np.concatenate(list(compress(episodes, is_brief))))
    brief = replace(
        brief, detail=f"{brief.detail} {IN_BRIEF_EPISODES} {sum(is_brief)} times.".strip()
    )
    return [(brief, tie), *(_event(topic, runs) for runs, no in zip(episodes, is_brief) if not no)]


def _event(topic: _Topic, runs: Floats) -> tuple[Event, int]:
    """The event, and the tie that it is most often part of."""
    method, kind, subject, unit, detail = topic
    lengths, sized = runs[:, _STOP] - runs[:, _START], runs[:, _SIZED].sum()
    # Rounded, so that the order of the sum leaves no trace of where blocks were cut.
    size = float(f"{runs[:, _SIZE_SUM].sum() / sized:.9g}") if sized else None
    start, stop = int(runs[0, _START]), int(runs[:, _STOP].max())
    event = Event(
        start,
        stop,
        subject,
        kind,
        size,
        None,
        unit,
        (),
        detail,
        samples=int(lengths.sum()),
        method=method,
    )
    tie = np.bincount(runs[:, _TIE].astype(int) + 1, lengths).argmax() - 1
    return event, -1 if method == "source" else int(tie)


def _with_alternatives(found: list[tuple[Event, int]]) -> list[Event]:
    tied: dict[tuple[str, int], list[Event]] = defaultdict(list)
    for event, tie in found:
        tied[event.method, tie].append(event)
    events = []
    for event, tie in found:
        rivals = [] if tie < 0 else tied[event.method, tie]
        names = {other.subject for other in rivals if _overlap(event, other) > 0} - {event.subject}
        events.append(replace(event, alternatives=tuple(sorted(names))))
    return events


def _overlap(event: Event, other: Event) -> int:
    return min(event.stop, other.stop) - max(event.start, other.start)


def _repeats(event: Event, lasting: list[Event]) -> bool:
    """Whether this is only the sample-by-sample trace of a fault that is reported as lasting."""
    return (
        event.kind in _BALANCE_KINDS
        and (event.samples or 0) > 3
        and any(
            event.subject in (other.subject, *other.alternatives)
            and _overlap(event, other) > (event.stop - event.start) / 2
            for other in lasting
        )
    )
