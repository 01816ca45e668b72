"""Solves batches of linear problems that share one sparsity pattern."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.estimation import passes
from steamspec.estimation.assembly import Batch, Work, make_work
from steamspec.estimation.layout import Layout, analyse
from steamspec.estimation.passes import Answer, Structure

_LANES = 256
_MOST_SLOTS = 20_000_000
_Columns = TypeVar("_Columns", Batch, Answer)


def take(array: Any, samples: Any) -> Any:
    """Some samples of an array whose last axis is time, or is 1 long and holds for all."""
    if array.shape[-1] == 1 or array.size == 0:
        return array
    return array[..., samples] if isinstance(samples, slice) else array.take(samples, axis=-1)


def take_all(arrays: _Columns, samples: Indices) -> _Columns:
    if isinstance(arrays, Answer):
        return Answer(*(a.take(samples, axis=-1) if a.size else a for a in arrays))
    per_sample = (array.take(samples, axis=-1) for array in arrays[:3])
    return Batch(*per_sample, *(take(array, samples) for array in arrays[3:]))


def plain(array: Any) -> Floats:
    """The one array type that the loops are compiled for."""
    return np.require(array, np.float64, "CW")


class System:
    """The linear algebra of one set of equations and instruments."""

    def __init__(
        self,
        groups: Indices,
        rows: Indices,
        columns: Indices,
        count: int,
        measured: Indices,
        pairs: Indices,
    ) -> None:
        self.variables, self.rows = len(groups), count
        self.layout: Layout = analyse(groups, rows, columns, count, measured, pairs)

    def groups(self, samples: int, most: int = _LANES) -> Iterator[tuple[Work, int]]:
        """Scratch space and first sample of each group of lanes."""
        lanes = max(1, min(_LANES, most, samples, _MOST_SLOTS // max(1, len(self.layout.slot_row))))
        whole = samples - samples % lanes
        work = make_work(self.layout, lanes)
        for first in range(0, whole, lanes):
            yield work, first
        if whole < samples:
            yield make_work(self.layout, samples - whole), whole

    def structure(self, batch: Batch) -> Structure:
        """Ranks depend only on what is present, so each run of like samples is analysed once."""
        is_new = np.full(batch.readings.shape[1], batch.jacobian.shape[1] > 1)
        is_new[:1] = True
        for state in (
            np.isnan(batch.readings),
            np.isfinite(batch.sigmas),
            np.isnan(batch.fixed),
            batch.anchor_weight > 0,
            batch.row_variance > 0,
            np.isfinite(batch.row_variance),
        ):
            if state.shape[1] > 1:
                is_new[1:] |= (state[:, 1:] != state[:, :-1]).any(axis=0)
        firsts = np.flatnonzero(is_new)
        patterns = Batch(*map(plain, batch if is_new.all() else take_all(batch, firsts)))

        def flags(rows: int) -> Mask:
            return np.zeros((rows, len(firsts)), bool)

        found = Structure(
            pattern=np.cumsum(is_new) - 1,
            zero=flags(len(self.layout.pivot)),
            unobservable=flags(self.variables),
            exact=flags(self.variables),
            redundant=flags(len(self.layout.measured)),
            testable=flags(self.rows),
            dof=np.zeros(len(firsts), np.int64),
        )
        for work, first in self.groups(len(firsts)):
            passes.classify(self.layout, patterns, work, first, found)
        return found

    def solve(self, batch: Batch, structure: Structure | None, *, variances: bool = True) -> Answer:
        """Without a structure, every variable must be measured, anchored or otherwise held."""
        samples = batch.readings.shape[1]
        spread = samples if variances else 0
        answer = Answer(
            values=np.empty((self.variables, samples)),
            variances=np.empty((self.variables, spread)),
            pair_covariances=np.empty((len(self.layout.pairs), spread)),
            multipliers=np.empty((self.rows, samples)),
            row_information=np.empty((self.rows, spread)),
            chi2=np.zeros(samples),
            misfit=np.zeros(samples),
        )
        batch = Batch(*map(plain, batch))
        for work, first in self.groups(samples):
            passes.solve(self.layout, batch, work, first, structure, answer)
        if variances and structure is not None:
            for row in np.flatnonzero(structure.exact.any(axis=1)):
                answer.variances[row, structure.exact[row][structure.pattern]] = 0.0
        return answer
