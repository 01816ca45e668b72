"""Turns a totaliser's counts into flow, through rollovers, resets and momentary drops."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.readings.resampling import at_times, interpolated
from steamspec.readings.stamps import SECOND
from steamspec.readings.table import Quality
from steamspec.readings.tracks import Points

# How many readings a drop may last and still be a glitch.
_LONGEST_GLITCH = 100


def rates(counts: Points, rollover: float | None, grid: Any, gap: int, bridges: bool) -> Points:
    """Counts per second over the interval that ends at each sample. Unknown ones are NaN.

    No interval longer than `gap` gets a rate. With `bridges`, counts are interpolated to the grid.
    """
    stated = at_times(counts, grid).quality
    counts = counts.where(np.isfinite(counts.values) & (counts.quality != Quality.BAD))
    counts = counts.where(~_glitches(counts.values))
    steps = np.diff(counts.values)
    wraps = np.zeros(len(steps))
    if rollover is not None:
        # A reset from low in the range would pass for a wrap with a huge flow.
        usual = np.quantile(steps[steps >= 0], 0.99) if (steps >= 0).any() else np.inf
        spans = np.diff(counts.times) / np.median(np.diff(counts.times)) if len(steps) else 1.0
        most = np.minimum(rollover / 2, 3 * usual * np.maximum(spans, 1))
        wraps[(steps < 0) & (steps + rollover >= 0) & (steps + rollover <= most)] = rollover
    size = len(counts.values)
    totals = counts.values + np.r_[0, np.cumsum(wraps)][:size]
    resets = np.r_[0, np.cumsum(steps + wraps < 0)][:size].astype(float)

    def on_grid(values: Any) -> Points:
        points = Points(counts.times, values, counts.quality)
        return interpolated(points, grid, gap) if bridges else at_times(points, grid)

    total, reset = on_grid(totals), on_grid(resets).values
    is_known = (np.diff(reset) == 0) & (reset[1:] % 1 == 0) & (np.diff(grid) <= gap)
    flow = np.full(len(grid), np.nan)
    flow[1:][is_known] = (np.diff(total.values) / (np.diff(grid) / SECOND))[is_known]
    quality = np.maximum(total.quality, np.r_[np.uint8(0), total.quality][: len(grid)])
    return Points(grid, flow, np.where(np.isnan(flow), stated, quality).astype(np.uint8))


def _glitches(values: Any) -> Any:
    """Readings that leave the count and jump back to it."""
    is_glitch = np.zeros(len(values), bool)
    steps = np.diff(values)
    for fall in (np.flatnonzero(steps < 0) + 1).tolist():
        before, low = values[fall - 1], values[fall]
        if is_glitch[fall] or is_glitch[fall - 1]:
            continue
        # A count that stays at zero has no end to wait for.
        stop = fall + int(np.argmax(np.r_[values[fall:] != 0, True])) if low == 0 else fall
        later = values[stop : stop + _LONGEST_GLITCH]
        back = stop + int(np.argmax(np.r_[later >= before, True]))
        if low > 0 and fall > 1 and low >= values[fall - 2]:
            is_glitch[fall - 1] = True
        elif back < stop + len(later) and values[back] - values[back - 1] > (before - low) / 2:
            is_glitch[fall:back] = True
        elif stop == len(values) or _is_leap(steps, stop - 1):
            is_glitch[fall:stop] = True
    start = int(np.argmax(np.r_[values != 0, True]))
    if 0 < start < len(values) and _is_leap(steps, start - 1):
        is_glitch[:start] = True
    return is_glitch


def _is_leap(steps: Any, at: int) -> bool:
    """Whether this step is far above the rises around it."""
    near = np.r_[steps[max(0, at - 20) : at], steps[at + 1 : at + 21]]
    return not (near > 0).any() or bool(steps[at] > 5 * np.median(near[near > 0]))
