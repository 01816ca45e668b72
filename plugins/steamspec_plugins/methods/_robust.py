"""Statistics that a few wild readings do not move. NaN is a missing reading throughout."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from steamspec.plugin import Floats, Indices

#: Standard deviations of a normal distribution per median absolute deviation.
MAD_TO_SIGMA = 1.482602218505602
#: In standard deviations: beyond what a value does not count towards a `core_variance`.
OUTLYING = 3.5


def mean(rows: Floats) -> Floats:
    """Along the last axis, and 0 for a row of NaN."""
    return np.asarray(np.nansum(rows, axis=-1) / np.maximum(np.isfinite(rows).sum(axis=-1), 1))


def quantile(rows: Floats, share: float = 0.5) -> Floats:
    """Along the last axis, and NaN for a row of NaN. Far faster than numpy's `nanquantile`."""
    if not rows.shape[-1]:
        return np.full(rows.shape[:-1], np.nan)
    ordered = np.sort(rows, axis=-1)
    rank = share * np.maximum(np.count_nonzero(ordered == ordered, axis=-1) - 1, 0)[..., None]
    low = np.take_along_axis(ordered, np.floor(rank).astype(int), axis=-1)
    high = np.take_along_axis(ordered, np.ceil(rank).astype(int), axis=-1)
    return np.asarray((low + (high - low) * (rank % 1))[..., 0])


def spread(rows: Floats) -> Floats:
    """The standard deviation, from the median absolute deviation along the last axis."""
    return MAD_TO_SIGMA * quantile(np.abs(rows - quantile(rows)[..., None]))


def core_variance(rows: Floats) -> Floats:
    """The variance of each row about zero, without its outliers."""
    variance = (MAD_TO_SIGMA * quantile(np.abs(rows))) ** 2
    for _ in range(4):
        is_inside = rows**2 <= OUTLYING**2 * variance[:, None]
        variance = np.sum(rows**2, axis=1, where=is_inside) / np.maximum(is_inside.sum(axis=1), 1)
    return variance


def differences(rows: Floats, positions: Indices, order: int) -> Floats:
    """Differences of consecutive samples, scaled to keep the variance of white noise."""
    weights = np.diff(np.eye(order + 1), order)
    steps = np.diff(rows, order) / np.linalg.norm(weights)
    if steps.shape[-1]:
        steps[..., positions[order:] - positions[:-order] != order] = np.nan
    return steps
