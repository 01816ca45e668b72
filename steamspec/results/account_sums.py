"""The compiled loops that integrate flows over the periods of one block."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.compiled import compiled
from steamspec.pipeline.flags import Flag

# The sums of one flow in one period. SPREAD adds up sigmas, VARIANCE their squares.
SECONDS, MASS, SPREAD, VARIANCE, FLAGGED, PAIRED, CORRECTION = range(7)
ESTIMATE_SUMS, METER_SUMS = FLAGGED, CORRECTION + 1
_FAULTY = int(Flag.AMBIGUOUS)


class Pieces(NamedTuple):
    """A block's samples, cut where a period ends. Unsigned indices spare a test in each step."""

    sample: Indices
    seconds: Floats
    #: `seconds` times those of the whole sample, so that a cut sample's variances add up.
    squared_seconds: Floats
    #: Where each period's pieces begin, and where the last one's end.
    bounds: Indices


@compiled
def sum_estimates(
    pieces: Pieces, values: Floats, variances: Floats, rows: Indices, sums: Floats
) -> None:
    for out in range(len(rows)):
        i = rows[out]
        for period in range(len(pieces.bounds) - 1):
            covered = mass = spread = variance = 0.0
            for piece in range(pieces.bounds[period], pieces.bounds[period + 1]):
                t, seconds = pieces.sample[piece], pieces.seconds[piece]
                if not np.isnan(values[i, t]):
                    covered += seconds
                    mass += values[i, t] * seconds
                    spread += np.sqrt(variances[i, t]) * seconds
                    variance += variances[i, t] * pieces.squared_seconds[piece]
            sums[period, out, SECONDS] = covered
            sums[period, out, MASS] = mass
            sums[period, out, SPREAD] = spread
            sums[period, out, VARIANCE] = variance


@compiled
def sum_readings(
    pieces: Pieces,
    readings: Floats,
    sigmas: Floats,
    flags: Indices,
    rows: Indices,
    estimates: Floats,
    variables: Indices,
    sums: Floats,
) -> None:
    for out in range(len(rows)):
        i, j = rows[out], variables[out]
        for period in range(len(pieces.bounds) - 1):
            covered = mass = spread = variance = flagged = paired = correction = 0.0
            for piece in range(pieces.bounds[period], pieces.bounds[period + 1]):
                t, seconds = pieces.sample[piece], pieces.seconds[piece]
                if np.isnan(readings[i, t]):
                    continue
                covered += seconds
                mass += readings[i, t] * seconds
                spread += sigmas[i, t] * seconds
                variance += sigmas[i, t] ** 2 * pieces.squared_seconds[piece]
                if flags[i, t] >= _FAULTY:
                    flagged += seconds
                if not np.isnan(estimates[j, t]):
                    paired += seconds
                    correction += (estimates[j, t] - readings[i, t]) * seconds
            sums[period, out, SECONDS] = covered
            sums[period, out, MASS] = mass
            sums[period, out, SPREAD] = spread
            sums[period, out, VARIANCE] = variance
            sums[period, out, FLAGGED] = flagged
            sums[period, out, PAIRED] = paired
            sums[period, out, CORRECTION] = correction
