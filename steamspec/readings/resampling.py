"""A tag's readings at the times of a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.readings.tracks import Points


def _empty(grid: Any) -> Points:
    return Points(grid, np.full(len(grid), np.nan), np.zeros(len(grid), np.uint8))


def held(points: Points, grid: Any, longest: float) -> Points:
    """The last reading at or before each time, if it is at most `longest` old."""
    result = _empty(grid)
    if len(points.times):
        last = np.searchsorted(points.times, grid, side="right") - 1
        is_held = (last >= 0) & (grid - points.times[last] <= longest)
        result.values[is_held] = points.values[last[is_held]]
        result.quality[is_held] = points.quality[last[is_held]]
    return result


def at_times(points: Points, grid: Any) -> Points:
    """Only the readings that fall on the grid."""
    if len(points.times) == len(grid) and (points.times == grid).all():
        return points
    return held(points, grid, 0)


def interpolated(points: Points, grid: Any, gap: float) -> Points:
    """A straight line between readings at most `gap` apart, with the worse one's quality."""
    result = held(points, grid, 0)
    times, values, quality = points
    after = np.searchsorted(times, grid)
    at = np.flatnonzero((after > 0) & (after < len(times)))
    after = after[at]
    is_bridged = (times[after] != grid[at]) & (times[after] - times[after - 1] <= gap)
    at, after = at[is_bridged], after[is_bridged]
    share = (grid[at] - times[after - 1]) / (times[after] - times[after - 1])
    result.values[at] = values[after - 1] + share * (values[after] - values[after - 1])
    result.quality[at] = np.maximum(quality[after - 1], quality[after])
    return result
