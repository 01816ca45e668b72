"""How much time each sample stands for, and the local days into which that time falls.

Moments and durations are whole microseconds.
"""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from steamspec.arrays import Indices

SECOND = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Time stamps jitter, but one lost sample already doubles a step.
_GAP_IN_STEPS = 1.5
# So many like steps in a row are a sampling rate of their own, and not a string of gaps.
_REGULAR_STEPS = 20


def microseconds(times: Any) -> Indices:
    return np.asarray(times, "datetime64[us]").view(np.int64)


def local_time(moment: int, zone: str) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(moment))).astimezone(ZoneInfo(zone))


def sample_durations(moments: Indices, max_gap: float | None) -> Indices:
    """A sample lasts until the next one, or for the usual step if a gap or nothing follows.

    A lone sample has no duration. `max_gap` is in seconds.
    """
    steps = np.diff(moments)
    if not len(steps):
        return np.zeros(len(moments), np.int64)
    usual = _usual_steps(steps)
    longest = _GAP_IN_STEPS * usual if max_gap is None else round(max_gap * SECOND)
    usual = np.minimum(usual, longest).astype(np.int64)
    return np.append(np.where(steps <= longest, steps, usual), usual[-1])


def _usual_steps(steps: Indices) -> Indices:
    """The step of the latest regular stretch, or before the first one the median of all."""
    is_unlike = np.maximum(steps[1:], steps[:-1]) > _GAP_IN_STEPS * np.minimum(
        steps[1:], steps[:-1]
    )
    bounds = np.flatnonzero(np.r_[True, is_unlike, True])
    lengths = np.diff(bounds)
    is_regular = lengths >= _REGULAR_STEPS
    means = np.add.reduceat(steps, bounds[:-1]) // lengths
    rates = np.r_[np.sort(steps)[(len(steps) - 1) // 2], means[is_regular]]
    return np.repeat(rates[np.cumsum(is_regular)], lengths)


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
