"""Means over windows of time, and statistics of them that gaps and outliers do not spoil."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from steamspec.arrays import Floats

_SPIKE_STEPS, _FROZEN_SAMPLES = 8, 30
_STUDENT_DOF, _EM_ROUNDS = 4, 6


def window_means(samples: Floats, length: int) -> Floats:
    """Along the last axis. NaN where half of a window or more is missing."""
    count = samples.shape[-1] // length
    windows = samples[..., : count * length].reshape(*samples.shape[:-1], count, length)
    is_read = np.isfinite(windows)
    read = is_read.sum(axis=-1)
    return np.where(is_read, windows, 0).sum(axis=-1) / np.where(2 * read > length, read, np.nan)


def robust_sigma(deviations: Floats) -> float:
    """The standard deviation of normal values with this median absolute deviation."""
    return float(np.median(np.abs(deviations - np.median(deviations))) / ndtri(0.75))


def without_spikes(samples: Floats) -> Floats:
    """NaN for readings far from the median of the five around them. Steps stay."""
    read = np.flatnonzero(np.isfinite(samples))
    if len(read) < 10:
        return samples
    values = samples[read]
    steps = np.abs(np.diff(values))
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    is_spike = np.abs(values - median_filter(values, 5, mode="mirror")) > _SPIKE_STEPS * usual
    cleaned = samples.copy()
    cleaned[read[is_spike]] = np.nan
    return cleaned


def without_freezes(samples: Floats) -> Floats:
    """NaN where a reading that usually changes stands still for long, other than at zero."""
    changes = np.flatnonzero(np.diff(samples) != 0) + 1
    lengths = np.diff(np.r_[0, changes, len(samples)])
    if np.quantile(lengths, 0.9) > 2 or len(lengths) < _FROZEN_SAMPLES:
        return samples
    is_frozen = np.repeat(lengths > _FROZEN_SAMPLES, lengths) & (samples != 0)
    return np.where(is_frozen, np.nan, samples)


def interpolated(rows: Floats) -> Floats:
    """With straight lines across the gaps of each row."""
    filled, places = np.zeros(rows.shape), np.arange(rows.shape[1])
    for row, own in zip(filled, rows):
        if (is_read := np.isfinite(own)).any():
            row[:] = np.interp(places, places[is_read], own[is_read])
    return filled


def robust_covariance(rows: Floats) -> Floats:
    """The scatter matrix of a multivariate Student's t, by expectation-maximisation.

    A gap takes its conditional mean, and a column at the Mahalanobis distance d from the centre
    has the weight (ν + n) / (ν + d²). See Little, Applied Statistics 37 (1988).
    """
    is_gap, filled = np.isnan(rows), interpolated(rows)
    sizes = filled.std(axis=1, keepdims=True) + 1e-9 * np.abs(filled).max(initial=1e-100)
    filled, weights = filled / sizes, np.ones(rows.shape[1])
    for _ in range(_EM_ROUNDS):
        filled -= np.average(filled, axis=1, weights=weights)[:, None]
        scatter = (filled * weights) @ filled.T / weights.sum() + 1e-9 * np.eye(len(rows))
        precision = np.linalg.inv(scatter)
        for column in np.flatnonzero(is_gap.any(axis=0)):
            gaps = np.flatnonzero(is_gap[:, column])
            pull = precision[gaps] @ filled[:, column]
            filled[gaps, column] -= np.linalg.solve(precision[np.ix_(gaps, gaps)], pull)
        distances = (filled * (precision @ filled)).sum(axis=0)
        weights = (_STUDENT_DOF + len(rows)) / (_STUDENT_DOF + np.maximum(distances, len(rows)))
    return np.asarray(scatter * sizes * sizes.T)
