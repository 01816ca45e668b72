"""Reconciliation alone, from an array to arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from steamspec.arrays import Floats, Indices, Mask
from steamspec.errors import DataError, InputError
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.results.wide import headers, in_result_units
from steamspec.spec.loading import SpecSource, load

_CELLS_AT_ONCE, _USUAL_FROM = 800_000, 4000


class Reconciled(NamedTuple):
    """A row per sample. `values` and `sigmas` have a column per variable, NaN where unknown."""

    values: Floats
    sigmas: Floats
    chi2: Floats
    dof: Indices
    converged: Mask


class Reconciler:
    """For a program that reconciles again and again: no reading of files, no chain, no tables."""

    def __init__(self, spec: SpecSource) -> None:
        network = self._network = Network(load(spec))
        if (topology := network.engine.site.topology).stores or topology.delayed:
            raise InputError("storage and transport_delay need times, so this spec needs `run`")
        #: The columns of the readings, and of the results.
        self.instruments = list(network.instruments)
        self.variables = headers(network)

    def __call__(self, readings: Any) -> Reconciled:
        """`readings` has a row per sample, each in its instrument's unit, and NaN if missing."""
        network, table = self._network, np.atleast_2d(np.asarray(readings, float))
        if table.ndim != 2 or table.shape[1] != len(self.instruments):
            raise DataError(
                f"the readings need {len(self.instruments)} columns, one per instrument"
            )
        usual = network.meters.usual_readings(table[:: 1 + len(table) // _USUAL_FROM].T)
        values, sigmas = np.empty((2, len(self.variables), len(table)))
        chi2, dof, converged = (np.empty(len(table), kind) for kind in (float, int, bool))
        step = max(1, _CELLS_AT_ONCE // max(1, len(self.variables)))
        for first in range(0, len(table), step):
            at = slice(first, first + step)
            raw = np.array(table[at].T, order="C")
            raw[np.isinf(raw)] = np.nan
            block = Block(
                network, usual, np.arange(raw.shape[1]), None, raw, np.zeros(raw.shape, np.uint8)
            )
            estimate = block.reconcile()
            in_result_units(block, values[:, at], sigmas[:, at])
            chi2[at], dof[at], converged[at] = estimate.chi2, estimate.dof, estimate.status == 0
        return Reconciled(values.T, sigmas.T, chi2, dof, converged)
