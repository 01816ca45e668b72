"""Fills the matrix and right-hand side for one group of samples. See layout.py for the matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats
from steamspec.compiled import compiled, compiled_part
from steamspec.estimation.layout import PLUS_ONE, Layout

# A usual sigma of a flow, a pressure and a temperature, where a sample measures none of a kind.
_USUAL_SIGMA = (0.1, 1e3, 1.0)


class Batch(NamedTuple):
    """Linear problems, a column per sample. An array with one column holds for all samples.

    Minimise the weighted squares of readings - x[measured], of anchor - x, and of the rows of
    jacobian·x - target whose variance is finite. Rows of variance 0 hold exactly.
    """

    readings: Floats  # NaN where missing
    sigmas: Floats  # for a correlated instrument, 1/√ of its diagonal in the inverse covariance
    cross: Floats  # that inverse's entries at the layout's pairs
    jacobian: Floats
    target: Floats
    row_variance: Floats
    fixed: Floats  # NaN where the variable is free
    anchor: Floats
    anchor_weight: Floats


class Work(NamedTuple):
    """Scratch arrays, a column per lane."""

    matrix: Floats
    vector: Floats  # per pivot
    floor: Floats  # per pivot: the size against which a zero pivot is judged
    reading: Floats  # per instrument
    weight: Floats
    origin: Floats  # per variable: the point from which the step is solved
    spread: Floats  # per variable: its readings' variance, 0 if there are none
    free: Floats
    usual: Floats  # per kind of variable: a variance typical of the sample
    entry: Floats
    penalty: Floats  # per equation: ρ
    residual: Floats
    softness: Floats  # per equation: its variance, 0 if it is exact or off
    #: Three per equation: its two largest terms' variances among the measured, and the largest
    #: among the unmeasured.
    extremes: Floats
    scratch: Floats


def make_work(layout: Layout, lanes: int) -> Work:
    instruments, variables = len(layout.measured), len(layout.group)
    pivots, rows = len(layout.pivot), len(layout.row_source)
    widest = int(np.diff(layout.column_start).max(initial=0))
    sizes = [len(layout.slot_row), pivots, pivots, instruments, instruments, *[variables] * 3]
    sizes += [2 * len(_USUAL_SIGMA), len(layout.entry_slot), rows, rows, rows, 3 * rows]
    sizes.append(max(widest, 4))
    # Rows that start on a cache line load faster.
    storage = np.zeros(sum(sizes) * lanes + 8)
    aligned = storage[-storage.ctypes.data % 64 // 8 :][: sum(sizes) * lanes].reshape(-1, lanes)
    return Work(*np.split(aligned, np.cumsum(sizes)[:-1]))


@compiled_part
def _load(into: Floats, source: Floats, first: int) -> None:
    """Copy a row's samples from `first` on into the lanes."""
    if len(source) == 1:
        _fill(into, source[0])
    else:
        part = source[first:]
        for t in range(len(into)):
            into[t] = part[t]


@compiled_part
def _fill(lanes: Floats, value: float) -> None:
    for t in range(len(lanes)):
        lanes[t] = value


def assemble(layout: Layout, batch: Batch, work: Work, first: int, structural: bool) -> None:
    """With `structural`, every reading of a kind weighs the same, which makes ranks plain."""
    work.matrix.fill(0.0)
    work.vector.fill(0.0)
    _readings(layout, batch, work, first, structural)
    _variables(layout, batch, work, first, structural)
    if len(layout.pairs) and not structural:
        _correlations(layout, batch, work, first)
    _entries(layout, batch, work, first)
    _equations(layout, work, structural)


@compiled
def _readings(layout: Layout, batch: Batch, work: Work, first: int, structural: bool) -> None:
    reading, weight, usual, kinds = work.reading, work.weight, work.usual, len(_USUAL_SIGMA)
    lanes = reading.shape[1]
    for kind in range(kinds):
        _fill(usual[kind], 0.0)
        _fill(usual[kinds + kind], np.inf)
    for i in range(len(layout.measured)):
        if layout.measured[i] < 0:
            continue
        kind = layout.group[layout.measured[i]]
        values, sigmas = batch.readings[i, first:], batch.sigmas[i, first:]
        for t in range(lanes):
            inverse = 1.0 / (sigmas[t] * sigmas[t])
            is_there = (values[t] == values[t]) & (inverse > 0)
            weight[i, t] = inverse if is_there else 0.0
            reading[i, t] = values[t] if is_there else 0.0
        for t in range(lanes):
            usual[kind, t] = max(usual[kind, t], weight[i, t])
        for t in range(lanes):
            present = weight[i, t] if weight[i, t] > 0 else np.inf
            usual[kinds + kind, t] = min(usual[kinds + kind, t], present)
    # A ρ that is too small costs twice the digits of one too large, so lean to the finest meter.
    for kind in range(kinds):
        for t in range(lanes):
            finest, coarsest = usual[kind, t], usual[kinds + kind, t]
            typical = (finest / coarsest) ** (1 / 3) / finest if finest > 0 else 0.0
            usual[kind, t] = typical if finest > 0 else _USUAL_SIGMA[kind] ** 2
    if structural:
        for i in range(len(layout.measured)):
            if layout.measured[i] >= 0:
                kind = layout.group[layout.measured[i]]
                for t in range(lanes):
                    weight[i, t] = 1.0 / usual[kind, t] if weight[i, t] > 0 else 0.0


@compiled
def _variables(layout: Layout, batch: Batch, work: Work, first: int, structural: bool) -> None:
    matrix, origin, spread, free, scratch = (
        work.matrix, work.origin, work.spread, work.free, work.scratch
    )  # fmt: skip
    lanes = matrix.shape[1]
    for j in range(len(layout.group)):
        _fill(origin[j], 0.0)
        _fill(spread[j], 0.0)
        _fill(free[j], 1.0)
    for i in range(len(layout.measured)):
        j = layout.measured[i]
        if j >= 0:
            for t in range(lanes):
                spread[j, t] += work.weight[i, t]
            for t in range(lanes):
                origin[j, t] += work.weight[i, t] * work.reading[i, t]
    for j in range(batch.fixed.shape[0]):
        diagonal, kind = layout.column_start[layout.pivot[j]], layout.group[j]
        _load(scratch[0], batch.anchor[j], first)
        _load(scratch[1], batch.anchor_weight[j], first)
        _load(scratch[2], batch.fixed[j], first)
        if structural:
            for t in range(lanes):
                scratch[1, t] = 1.0 / work.usual[kind, t] if scratch[1, t] > 0 else 0.0
        for t in range(lanes):
            anchor, fixed, own = scratch[0, t], scratch[2, t], spread[j, t]
            total = own + scratch[1, t]
            mean = (origin[j, t] + scratch[1, t] * anchor) / total if total > 0 else anchor
            is_free = fixed != fixed
            origin[j, t] = mean if is_free else fixed
            matrix[diagonal, t] = total if is_free else 1.0
            free[j, t] = 1.0 if is_free else 0.0
            spread[j, t] = 1.0 / own if own > 0 else 0.0


@compiled
def _correlations(layout: Layout, batch: Batch, work: Work, first: int) -> None:
    for pair in range(len(layout.pair_slot)):
        i, k = layout.pairs[pair, 0], layout.pairs[pair, 1]
        a, b = layout.measured[i], layout.measured[k]
        for t in range(work.matrix.shape[1]):
            cross = batch.cross[pair, first + t]
            both = cross * work.free[a, t] * work.free[b, t]
            work.matrix[layout.pair_slot[pair], t] += 2 * both if a == b else both
            pull_a = cross * (work.reading[k, t] - work.origin[b, t])
            pull_b = cross * (work.reading[i, t] - work.origin[a, t])
            work.vector[layout.pivot[a], t] += pull_a * work.free[a, t]
            work.vector[layout.pivot[b], t] += pull_b * work.free[b, t]


@compiled
def _equations(layout: Layout, work: Work, structural: bool) -> None:
    matrix, vector, entry, scratch = work.matrix, work.vector, work.entry, work.scratch
    penalty, residual, softness = work.penalty, work.residual, work.softness
    lanes, product = matrix.shape[1], 0
    for row in range(len(layout.row_source)):
        begin, end = layout.row_start[row], layout.row_start[row + 1]
        extremes = work.extremes[3 * layout.row_source[row] :]
        pivot = layout.pivot[len(layout.group) + row]
        diagonal = layout.column_start[pivot]
        for t in range(lanes):
            # The row's own scale: about the variance that it leaves to its noisiest variable.
            largest, second, unmeasured = extremes[0, t], extremes[1, t], extremes[2, t]
            scale = largest if (unmeasured > 0) | (second == 0) | structural else second
            scale = scale if largest > 0 else unmeasured
            scale = max(scale, (1.0 if structural else 1e-4) * max(largest, unmeasured))
            soft = softness[row, t]
            scale = scale if scale > 1e-200 else (soft if soft > 0 else 1.0)
            soft = scale if structural & (soft > 0) else soft
            softness[row, t] = soft
            penalty[row, t] = 1.0 / (scale + soft)
            matrix[diagonal, t] = -soft * (scale + soft) / scale
            work.floor[pivot, t] = scale
        for t in range(lanes):
            vector[pivot, t] = residual[row, t]
        for e in range(begin, end):
            slot, place = layout.entry_slot[e], layout.pivot[layout.entry_variable[e]]
            for t in range(lanes):
                matrix[slot, t] = entry[e, t]
                scratch[0, t] = entry[e, t] * penalty[row, t]
            for t in range(lanes):
                vector[place, t] += scratch[0, t] * residual[row, t]
            for other in range(e, end):
                slot = layout.product_slot[product]
                product += 1
                for t in range(lanes):
                    matrix[slot, t] += scratch[0, t] * entry[other, t]
    for j in range(len(layout.group)):
        pivot = layout.pivot[j]
        diagonal = layout.column_start[pivot]
        for t in range(lanes):
            work.floor[pivot, t] = matrix[diagonal, t]


@compiled
def _entries(layout: Layout, batch: Batch, work: Work, first: int) -> None:
    """The partial sums of an equation share its scale, and are lifted with it."""
    entry, is_on, residual, softness = work.entry, work.scratch[0], work.residual, work.softness
    lanes = entry.shape[1]
    for row in range(len(layout.row_source)):
        source = layout.row_source[row]
        extremes = work.extremes[3 * source :]
        _load(residual[row], batch.target[source], first)
        _load(softness[row], batch.row_variance[source], first)
        for part in range(3 if source == row else 0):
            _fill(extremes[part], 0.0)
        for t in range(lanes):
            is_on[t] = 1.0 if softness[row, t] < np.inf else 0.0
            counts = (is_on[t] > 0) & (source == row)
            softness[row, t] = softness[row, t] if counts else 0.0
            residual[row, t] = residual[row, t] if counts else 0.0
        for e in range(layout.row_start[row], layout.row_start[row + 1]):
            j, origin = layout.entry_variable[e], layout.entry_source[e]
            if origin < 0:
                _fill(entry[e], 1.0 if origin == PLUS_ONE else -1.0)
                continue
            _load(entry[e], batch.jacobian[origin], first)
            for t in range(lanes):
                value = entry[e, t] if is_on[t] > 0 else 0.0
                residual[row, t] -= value * work.origin[j, t]
                entry[e, t] = value * work.free[j, t]
            usual = work.usual[layout.group[j]]
            for t in range(lanes):
                square, spread = entry[e, t] * entry[e, t], work.spread[j, t]
                largest = extremes[0, t]
                extremes[0, t] = max(largest, square * spread)
                extremes[1, t] = max(extremes[1, t], min(largest, square * spread))
                extremes[2, t] = max(extremes[2, t], 0.0 if spread > 0 else square * usual[t])
