"""How much time each sample stands for. Moments and durations are whole microseconds."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.readings.stamps import SECOND

# Time stamps jitter, but one lost sample already doubles a step.
_GAP_IN_STEPS = 1.5
# So many like steps in a row are a sampling rate of their own, and not a string of gaps.
_REGULAR_STEPS = 20


def microseconds(times: Any) -> Indices:
    return np.asarray(times, "datetime64[us]").view(np.int64)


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


def seconds_and_stretches(times: Any, max_gap: float | None) -> tuple[Floats, Indices]:
    """Each sample's time since the first, and a number that changes at every gap."""
    moments = microseconds(times)
    is_gap = np.diff(moments) > sample_durations(moments, max_gap)[:-1]
    return (moments - moments[0]) / SECOND, np.r_[0, np.cumsum(is_gap)]
