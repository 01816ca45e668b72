"""The engine's two compiled passes over a group of samples: what can be known, and its value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.compiled import compiled, compiled_part
from steamspec.estimation import ldl
from steamspec.estimation.assembly import Batch, Work, assemble
from steamspec.estimation.layout import Layout

# With equal weights a true pivot is at least about 1/size, and a false one is rounding error.
_ZERO_PIVOT = 1e-10
_ZERO_COMPONENT = 1e-5
# With the real weights, where no structure is given.
_LOST_PIVOT = 1e-14


class Structure(NamedTuple):
    """What each pattern of missing readings allows. A column per pattern."""

    pattern: Indices  # per sample: its column
    zero: Mask  # per pivot
    unobservable: Mask  # per variable
    exact: Mask  # per variable: the equations alone fix it
    redundant: Mask  # per instrument
    testable: Mask  # per equation: would an error in it show?
    dof: Indices


class Answer(NamedTuple):
    """A column per sample. Unobservable variables hold arbitrary values that fit the equations."""

    values: Floats
    variances: Floats
    pair_covariances: Floats
    multipliers: Floats  # per equation: the gradient of χ²/2 as its target falls
    row_information: Floats  # the variance of that multiplier
    chi2: Floats
    misfit: Floats  # the largest miss of an exact equation, relative to its terms


def classify(layout: Layout, batch: Batch, work: Work, first: int, found: Structure) -> None:
    shape = layout.column_start, layout.slot_row, work.matrix
    samples, variables = slice(first, first + work.matrix.shape[1]), len(layout.group)
    assemble(layout, batch, work, first, True)
    size = np.where(work.floor > 0, work.floor, 1.0)
    ldl.factor(*shape, size * _ZERO_PIVOT, work.scratch)
    diagonal = layout.column_start[:-1]
    zero = found.zero[:, samples] = work.matrix[diagonal] == 0

    # One random mix of all null vectors is non-zero exactly where any of them is.
    in_null_space = np.zeros_like(zero)
    if zero.any():
        seeds = 1.0 + np.sin(1e3 * np.arange(1, len(zero) + 1)[:, None]) ** 2
        mix = zero * seeds / np.sqrt(size)
        ldl.backward(*shape, mix)
        in_null_space = mix**2 * size > _ZERO_COMPONENT**2
    found.unobservable[:, samples] = in_null_space[layout.pivot[: len(found.unobservable)]]
    present = work.weight > 0
    estimable = (~zero[layout.pivot[:variables]] & (work.free > 0)).sum(axis=0)
    independent = (~zero[layout.pivot[variables:]]).sum(axis=0)
    anchors = (batch.anchor_weight > 0).sum(axis=0)
    anchors = anchors[samples] if len(anchors) > 1 else anchors
    found.dof[samples] = present.sum(axis=0) + anchors - estimable + independent

    ldl.invert(*shape, work.scratch)
    own = layout.pivot[: len(found.exact)]
    found.exact[:, samples] = work.matrix[diagonal[own]] * size[own] < _ZERO_PIVOT
    meters = np.flatnonzero(layout.measured >= 0)
    of_meter = layout.measured[meters]
    variances = work.matrix[diagonal[layout.pivot[of_meter]]] * work.free[of_meter]
    is_checked = 1 - work.weight[meters] * variances > _ZERO_PIVOT
    found.redundant[meters, samples] = present[meters] & is_checked
    rows = layout.pivot[variables:][: len(found.testable)]
    information = np.empty((len(rows), zero.shape[1]))
    _row_information(layout, work, 0, information)
    found.testable[:, samples] = (information * size[rows] > 1e-9) & ~in_null_space[rows]


def decompose(
    layout: Layout, batch: Batch, work: Work, first: int, structure: Structure | None
) -> None:
    """Leaves the factors in the work's matrix, and the right-hand side in its vector."""
    assemble(layout, batch, work, first, False)
    if structure is None:
        np.multiply(work.floor, _LOST_PIVOT, out=work.floor)
    else:
        _floor_from(structure.zero, structure.pattern[first:], work.floor)
    ldl.factor(layout.column_start, layout.slot_row, work.matrix, work.floor, work.scratch)


def solve(
    layout: Layout,
    batch: Batch,
    work: Work,
    first: int,
    structure: Structure | None,
    answer: Answer,
) -> None:
    shape = layout.column_start, layout.slot_row, work.matrix
    decompose(layout, batch, work, first, structure)
    ldl.forward(*shape, work.vector)
    ldl.backward(*shape, work.vector)
    _objective(layout, batch, work, first, answer)
    if answer.variances.shape[1]:
        ldl.invert(*shape, work.scratch)
        _variances(layout, work, first, answer.variances, answer.pair_covariances)
        _row_information(layout, work, first, answer.row_information)


@compiled
def _floor_from(zero: Mask, pattern: Indices, floor: Floats) -> None:
    lanes = floor.shape[1]
    for pivot in range(floor.shape[0]):
        is_ever_zero = False
        for column in range(pattern[0], pattern[lanes - 1] + 1):
            is_ever_zero |= zero[pivot, column]
        for t in range(lanes):
            floor[pivot, t] = 0.0
        if is_ever_zero:
            for t in range(lanes):
                floor[pivot, t] = np.inf if zero[pivot, pattern[t]] else 0.0


@compiled
def _variances(layout: Layout, work: Work, first: int, variances: Floats, pairs: Floats) -> None:
    matrix, lanes = work.matrix, work.matrix.shape[1]
    for j in range(len(variances)):
        diagonal, out = layout.column_start[layout.pivot[j]], variances[j, first:]
        for t in range(lanes):
            out[t] = max(matrix[diagonal, t], 0.0) * work.free[j, t]
    for pair in range(len(pairs)):
        j = layout.measured[layout.pairs[pair, 0]]
        for t in range(lanes):
            pairs[pair, first + t] = matrix[layout.pair_slot[pair], t] * work.free[j, t]


@compiled
def _row_information(layout: Layout, work: Work, first: int, information: Floats) -> None:
    for row in range(len(information)):
        diagonal = layout.column_start[layout.pivot[len(layout.group) + row]]
        out = information[row, first:]
        for t in range(work.matrix.shape[1]):
            penalty = work.penalty[row, t]
            stretch = 1.0 / max(1.0 - penalty * work.softness[row, t], 1e-15)
            out[t] = -stretch * (penalty + stretch * work.matrix[diagonal, t])


@compiled
def _objective(layout: Layout, batch: Batch, work: Work, first: int, answer: Answer) -> None:
    vector, error, scratch = work.vector, work.reading, work.scratch
    lanes, variables = vector.shape[1], len(layout.group)
    chi2, misfit = answer.chi2[first:], answer.misfit[first:]
    for j in range(len(answer.values)):
        pivot, values = layout.pivot[j], answer.values[j, first:]
        for t in range(lanes):
            values[t] = work.origin[j, t] + vector[pivot, t]
    for i in range(len(layout.measured)):
        j = layout.measured[i]
        if j >= 0:
            pivot = layout.pivot[j]
            for t in range(lanes):
                error[i, t] -= work.origin[j, t] + vector[pivot, t]
            for t in range(lanes):
                chi2[t] += work.weight[i, t] * error[i, t] * error[i, t]
    for pair in range(len(layout.pair_slot)):
        i, k = layout.pairs[pair, 0], layout.pairs[pair, 1]
        for t in range(lanes):
            chi2[t] += 2 * batch.cross[pair, first + t] * error[i, t] * error[k, t]
    for row in range(answer.multipliers.shape[0]):
        pivot, multipliers = layout.pivot[variables + row], answer.multipliers[row, first:]
        diagonal, is_dropped = layout.column_start[pivot], False
        for t in range(lanes):
            soft = work.softness[row, t]
            multipliers[t] = vector[pivot, t] / max(1.0 - work.penalty[row, t] * soft, 1e-15)
            chi2[t] += soft * multipliers[t] * multipliers[t]
            is_dropped |= work.matrix[diagonal, t] == 0
        if is_dropped:
            _check_dropped_row(layout, work, row, scratch, misfit)


@compiled_part
def _check_dropped_row(
    layout: Layout, work: Work, row: int, scratch: Floats, misfit: Floats
) -> None:
    """An equation that repeats others was left out. It must hold all the same."""
    for t in range(scratch.shape[1]):
        if work.softness[row, t] > 0:
            continue
        miss = work.residual[row, t]
        size = abs(miss) + 1e-300
        for e in range(layout.row_start[row], layout.row_start[row + 1]):
            j = layout.entry_variable[e]
            step = work.vector[layout.pivot[j], t]
            miss -= work.entry[e, t] * step
            size += abs(work.entry[e, t] * step) + abs(work.origin[j, t])
        misfit[t] = max(misfit[t], abs(miss) / (size + 1e-3))


@compiled
def scores(
    measured: Indices, batch: Batch, answer: Answer, structure: Structure, out: Floats
) -> None:
    """Per instrument, ignoring correlations: W·(y - x) in out[0], and its variance in out[1]."""
    for i in range(len(measured)):
        j = measured[i]
        for t in range(out.shape[2] if j >= 0 else 0):
            weight = 1.0 / (batch.sigmas[i, t] * batch.sigmas[i, t])
            is_checked = structure.redundant[i, structure.pattern[t]]
            score = weight * (batch.readings[i, t] - answer.values[j, t])
            out[0, i, t] = score if is_checked else 0.0
            out[1, i, t] = weight * (1.0 - weight * answer.variances[j, t]) if is_checked else 0.0


@compiled
def largest_square(scores: Floats, largest: Floats) -> None:
    for i in range(scores.shape[1]):
        for t in range(scores.shape[2]):
            square = scores[0, i, t] * scores[0, i, t] / scores[1, i, t]
            largest[t] = max(largest[t], square if scores[1, i, t] > 0 else 0.0)
