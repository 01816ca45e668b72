"""The compiled loops that integrate flows over the periods of one block."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.compiled import Rows, compiled_sums, flat_rows
from steamspec.pipeline.flags import Flag

# The sums of one flow in one period. SPREAD adds up sigmas, VARIANCE their squares.
SECONDS, MASS, SPREAD, VARIANCE, FLAGGED, PAIRED, CORRECTION = range(7)
ESTIMATE_SUMS, METER_SUMS = FLAGGED, CORRECTION + 1
_FAULTY = int(Flag.AMBIGUOUS)


class Pieces(NamedTuple):
    """A block's samples, cut where a period ends. Unsigned indices spare a test each."""

    #: Each period's first sample.
    firsts: Indices
    #: Where each period's pieces begin, and where the last one's end.
    bounds: Indices
    seconds: Floats
    #: `seconds` times those of the whole sample, so that a cut sample's variances add up.
    squared_seconds: Floats


def sum_estimates(pieces: Pieces, values: Floats, variances: Floats, rows: Any) -> Floats:
    """The sums of these rows, by period and row."""
    sums = np.empty((len(pieces.firsts), len(rows), ESTIMATE_SUMS))
    _sum_estimates(pieces, flat_rows(values, rows), flat_rows(variances, rows), sums)
    return sums


def sum_readings(
    pieces: Pieces, arrays: Any, rows: Any, estimates: Floats, variables: Any
) -> Floats:
    """The same for the `arrays` of readings, sigmas and flags, each row against its variable."""
    sums = np.empty((len(pieces.firsts), len(rows), METER_SUMS))
    readings, sigmas, flags = (flat_rows(array, rows) for array in arrays)
    _sum_readings(pieces, readings, sigmas, flags, flat_rows(estimates, variables), sums)
    return sums


@compiled_sums
def _sum_estimates(pieces: Pieces, values: Rows, variances: Rows, sums: Floats) -> None:
    for row in range(sums.shape[1]):
        for period in range(sums.shape[0]):
            first, piece = pieces.firsts[period], pieces.bounds[period]
            value_at, variance_at = values.starts[row] + first, variances.starts[row] + first
            covered = mass = spread = squares = 0.0
            for k in range(pieces.bounds[period + 1] - piece):
                value, variance = values.cells[value_at + k], variances.cells[variance_at + k]
                seconds, is_known = pieces.seconds[piece + k], value == value
                variance = variance if is_known else 0.0
                covered += seconds if is_known else 0.0
                mass += (value if is_known else 0.0) * seconds
                spread += np.sqrt(variance) * seconds
                squares += variance * pieces.squared_seconds[piece + k]
            sums[period, row, SECONDS] = covered
            sums[period, row, MASS] = mass
            sums[period, row, SPREAD] = spread
            sums[period, row, VARIANCE] = squares


@compiled_sums
def _sum_readings(
    pieces: Pieces, readings: Rows, sigmas: Rows, flags: Rows, estimates: Rows, sums: Floats
) -> None:
    for row in range(sums.shape[1]):
        for period in range(sums.shape[0]):
            first, piece = pieces.firsts[period], pieces.bounds[period]
            reading_at, sigma_at = readings.starts[row] + first, sigmas.starts[row] + first
            flag_at, estimate_at = flags.starts[row] + first, estimates.starts[row] + first
            covered = mass = spread = squares = flagged = paired = correction = 0.0
            for k in range(pieces.bounds[period + 1] - piece):
                reading, sigma = readings.cells[reading_at + k], sigmas.cells[sigma_at + k]
                seconds, change = (
                    pieces.seconds[piece + k],
                    estimates.cells[estimate_at + k] - reading,
                )
                is_read, is_paired = reading == reading, change == change
                sigma, read_seconds = (sigma if is_read else 0.0), (seconds if is_read else 0.0)
                covered += read_seconds
                mass += (reading if is_read else 0.0) * seconds
                spread += sigma * seconds
                squares += sigma * sigma * pieces.squared_seconds[piece + k]
                flagged += read_seconds if flags.cells[flag_at + k] >= _FAULTY else 0.0
                paired += seconds if is_paired else 0.0
                correction += (change if is_paired else 0.0) * seconds
            sums[period, row, SECONDS] = covered
            sums[period, row, MASS] = mass
            sums[period, row, SPREAD] = spread
            sums[period, row, VARIANCE] = squares
            sums[period, row, FLAGGED] = flagged
            sums[period, row, PAIRED] = paired
            sums[period, row, CORRECTION] = correction
