"""The local days into which the time of each sample falls.

Moments and durations are whole microseconds.
"""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from steamspec.arrays import Indices

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def local_time(moment: int, zone: str) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(moment))).astimezone(ZoneInfo(zone))


def local_days(first: int, last: int, zone: str) -> tuple[list[date], Indices]:
    """The days that hold these two moments and those between, and the edges around them."""
    start, end = local_time(first, zone).date(), local_time(last, zone).date()
    days = [start + timedelta(days=count) for count in range((end - start).days + 3)]
    edges = np.array([midnight(day, zone) for day in days])
    # A zone that moved across the date line skipped a day.
    kept = np.flatnonzero((np.diff(edges) > 0) & (edges[:-1] <= last))
    return [days[index] for index in kept], np.append(edges[kept], edges[kept[-1] + 1])


def midnight(day: date, zone: str) -> int:
    """The first moment of a local day, also where summer time skips or repeats midnight."""
    return (datetime.combine(day, time(), ZoneInfo(zone)) - _EPOCH) // timedelta(microseconds=1)


def cut_at_edges(
    starts: Indices, durations: Indices, edges: Indices
) -> tuple[Indices, Indices, Indices]:
    """Cuts samples into pieces that lie in one period: each piece's sample, period and duration."""
    stops = starts + durations
    first = np.searchsorted(edges, starts, "right") - 1
    counts = np.maximum(np.searchsorted(edges, stops, "left") - first, 1)
    sample = np.repeat(np.arange(len(starts)), counts)
    period = first[sample] + np.arange(len(sample)) - (np.cumsum(counts) - counts)[sample]
    begins = np.maximum(starts[sample], edges[period])
    return sample, period, np.minimum(stops[sample], edges[period + 1]) - begins
