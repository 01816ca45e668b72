"""The flow balances that the meters alone can test."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from steamspec.arrays import Floats, Mask
from steamspec.graphs import connected_groups
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.results.metered import MeteredFlows


class MeteredBalances:
    """Junctions that unmetered streams join are balanced together, as one area."""

    def __init__(self, network: Network) -> None:
        self._network, self._metered = network, MeteredFlows(network)
        linear, streams = network.linear, len(network.streams)
        shape = len(linear.names), len(network.variables)
        equations = sparse.csr_array((linear.coefficients, (linear.rows, linear.columns)), shape)
        is_known = np.array([name in self._metered.meters for name in network.variables], bool)
        specs = network.spec.streams.values()
        self._fixed = np.flatnonzero([s.closed is True or s.flow is not None for s in specs])
        self._fixed = self._fixed[~is_known[self._fixed]]
        is_known[self._fixed] = True
        areas = self._areas(is_known)
        members = np.array([(a, row) for a, rows in enumerate(areas) for row in rows], int)
        adding = sparse.csr_array(
            (np.ones(len(members)), members.reshape(-1, 2).T), (len(areas), len(linear.names))
        )
        merged = adding @ equations
        is_closed = (abs(merged) @ ~is_known == 0) & (abs(merged) @ is_known > 0)
        kept = np.flatnonzero(is_closed)
        self._adding, self._balances = adding[kept], merged[kept][:, :streams]
        self._balances.eliminate_zeros()
        #: The junctions, or the one equation, of each balance.
        self.names = [[linear.names[row] for row in areas[area]] for area in kept]

    def _areas(self, is_known: Mask) -> list[list[int]]:
        """The rows of the linear equations that are added up to one balance."""
        network = self._network
        rows = {name: row for row, name in enumerate(network.junctions)}
        joins = [
            [rows[node] for node in (stream.start, stream.end) if node in rows]
            for stream, is_metered in zip(network.spec.streams.values(), is_known)
            if not is_metered
        ]
        own = range(len(rows), len(rows) + len(network.spec.equations))
        return connected_groups([*([row] for row in (*rows.values(), *own)), *joins])

    def imbalances(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """Inflow less outflow as metered and as reconciled, and the throughput, in kg/s.

        Each is NaN where one of the balance's meters has no reading.
        """
        assert block.estimate is not None
        readings = self._readings(block)
        target = self._adding @ self._network.linear.target(block.conditions.atmosphere)
        metered = self._balances @ readings - target
        throughput = abs(self._balances) @ np.abs(readings, out=readings) / 2
        reconciled = self._balances @ block.estimate.values[: len(readings)] - target
        reconciled[np.isnan(metered)] = np.nan
        return metered, reconciled, throughput

    def _readings(self, block: Block) -> Floats:
        network = self._network
        readings = np.zeros((len(network.streams), len(block)))
        readings[self._fixed] = network.fixed(block.conditions)[self._fixed]
        for name, rows in self._metered.meters.items():
            if (variable := network.variable_index[name]) >= len(readings):
                continue  # A meter on a total.
            if len(rows) == 1:
                readings[variable] = block.measured[rows[0]]
            else:
                chosen = self._metered.chosen(block, name)
                readings[variable] = block.measured[chosen, np.arange(len(block))]
        return readings
