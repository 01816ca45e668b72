"""The compiled loops of `meter_bias`."""

from __future__ import annotations

import numpy as np

from steamspec.plugin import Floats, compiled


@compiled
def bin_means(
    readings: Floats, sigmas: Floats, size: int, least: float, means: Floats, variances: Floats
) -> None:
    """Each bin's mean and its variance. NaN where less than the share `least` is present."""
    for i in range(len(readings)):
        for column in range(means.shape[1]):
            first, stop = column * size, min((column + 1) * size, readings.shape[1])
            count = total = squares = noise = 0.0
            for t in range(first, stop):
                if not np.isnan(readings[i, t]):
                    count += 1
                    total += readings[i, t]
                    squares += readings[i, t] ** 2
                    noise += sigmas[i, t] ** 2
            missing, mean = 1 - count / (stop - first), total / count
            # The mean of a part differs from that of the whole, by as much as the load moves.
            movement = max((squares - noise) / count - mean**2, 0.0)
            means[i, column] = mean if missing <= 1 - least else np.nan
            variances[i, column] = noise / count**2 + movement * missing * (missing + 1 / count)


@compiled
def best_windows(
    score: Floats, information: Floats, shortest: int, sums: Floats, found: Floats
) -> None:
    """Per row: the largest (Σ score)² / Σ information over windows of all sizes, and its ends."""
    bins = score.shape[1]
    for row in range(len(score)):
        for t in range(bins):
            sums[0, t + 1] = sums[0, t] + score[row, t]
            sums[1, t + 1] = sums[1, t] + information[row, t]
        length = shortest
        while length < 2 * bins:
            for first in range(0, bins, max(1, length // 4)):
                stop = min(first + length, bins)
                weight = sums[1, stop] - sums[1, first]
                if stop - first >= shortest and weight > 1e-9 * sums[1, bins]:
                    drop = (sums[0, stop] - sums[0, first]) ** 2 / weight
                    if drop > found[row, 0]:
                        found[row, 0], found[row, 1], found[row, 2] = drop, first, stop
            length += (length + 1) // 2
