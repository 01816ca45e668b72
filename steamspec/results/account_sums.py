"""The compiled loops that integrate flows over the periods of one block."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from steamspec.arrays import Floats, Indices
from steamspec.compiled import compiled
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
    _sum_estimates(pieces, _rows(values, rows), _rows(variances, rows), sums)
    return sums


def sum_readings(
    pieces: Pieces, arrays: Any, rows: Any, estimates: Floats, variables: Any
) -> Floats:
    """The same for the `arrays` of readings, sigmas and flags, each row against its variable."""
    sums = np.empty((len(pieces.firsts), len(rows), METER_SUMS))
    readings, sigmas, flags = (_rows(array, rows) for array in arrays)
    _sum_readings(pieces, readings, sigmas, flags, _rows(estimates, variables), sums)
    return sums


class _Rows(NamedTuple):
    """Chosen rows in one flat array, which tells the compiler that samples lie side by side."""

    cells: Any
    starts: Indices


def _rows(array: Any, rows: Any) -> _Rows:
    """Without a copy, though a block is usually a slice of wider arrays."""
    if array.strides[1] != array.itemsize or array.strides[0] < 0:
        array = array.copy(order="C")
    stride = array.strides[0] // array.itemsize
    length = (len(array) - 1) * stride + array.shape[1] if array.size else 0
    cells = as_strided(array, (length,), (array.itemsize,), writeable=False)
    return _Rows(cells, (np.asarray(rows, int) * stride).astype(np.uint64))


def _summing(function: Any) -> Any:
    """Compiled with leave to add in any order, and so with vector instructions."""
    loop = compiled(function)
    getattr(loop, "targetoptions", {})["fastmath"] = {"contract", "reassoc"}
    return loop


@_summing
def _sum_estimates(pieces: Pieces, values: _Rows, variances: _Rows, sums: Floats) -> None:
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


@_summing
def _sum_readings(
    pieces: Pieces, readings: _Rows, sigmas: _Rows, flags: _Rows, estimates: _Rows, sums: Floats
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
