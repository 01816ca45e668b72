"""What each flow balance leaves over as metered and as reconciled, and each stream's mean flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from steamspec.arrays import Floats
from steamspec.graphs import connected_groups
from steamspec.network.network import Network
from steamspec.pipeline.block import Block
from steamspec.report.timeline import Timeline, ratio
from steamspec.results.account_sums import (
    ESTIMATE_SUMS,
    MASS,
    SECONDS,
    VARIANCE,
    Pieces,
    sum_estimates,
)
from steamspec.results.metered import MeteredFlows


@dataclass(frozen=True)
class Imbalance:
    """Means in the results' flow unit, over the samples in which all its meters read."""

    names: list[str]
    throughput: float
    metered: float
    #: The root mean square of what is metered, in which errors of either sign do not cancel.
    scatter: float
    reconciled: float


class Imbalances:
    """Junctions that unmetered streams join are balanced together, as one area."""

    def __init__(self, network: Network, timeline: Timeline) -> None:
        self._network, self._timeline, self._metered = network, timeline, MeteredFlows(network)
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
        self._names = [[linear.names[row] for row in areas[area]] for area in kept]
        self._sums = np.zeros((6, len(kept)))
        self._flows = np.zeros((streams, ESTIMATE_SUMS))

    def _areas(self, is_known: Any) -> list[list[int]]:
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

    def digest(self, block: Block) -> Any:
        estimate, streams = block.estimate, len(self._network.streams)
        assert estimate is not None
        weights = self._timeline.weights[block.positions]
        bounds = np.array([0, len(block)], np.uint64)
        pieces = Pieces(bounds[:1], bounds, weights, weights)
        (flows,) = sum_estimates(pieces, estimate.values, estimate.variances, range(streams))
        if not self._names:
            return flows, 0.0

        def summed(values: Floats) -> Floats:
            """Of each row: the weight where it is known, its sum, and that of its squares."""
            (sums,) = sum_estimates(pieces, values, values**2, range(len(values)))
            return sums[:, [SECONDS, MASS, VARIANCE]].T

        readings = self._readings(block)
        target = self._adding @ self._network.linear.target(block.conditions.atmosphere)
        metered = self._balances @ readings - target
        throughput = abs(self._balances) @ np.abs(readings, out=readings)
        reconciled = self._balances @ estimate.values[:streams] - target
        reconciled[np.isnan(metered)] = np.nan
        return flows, np.array(
            [*summed(metered), summed(throughput)[1] / 2, *summed(reconciled)[:2]]
        )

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

    def add(self, digest: Any) -> None:
        self._flows += digest[0]
        self._sums += digest[1]

    def mean_flows(self) -> Floats:
        """Each stream's reconciled flow in the results' unit, NaN where it is never known."""
        factor = self._network.units["flow"].factor
        return ratio(self._flows[:, MASS], self._flows[:, SECONDS]) / factor

    def rows(self) -> list[Imbalance]:
        """The largest first."""
        weight, metered, squares, throughput, solved, reconciled = self._sums
        means = [*ratio(np.array([throughput, metered]), weight), np.sqrt(ratio(squares, weight))]
        columns = np.array([*means, ratio(reconciled, solved)]) / self._network.units["flow"].factor
        # Reconciled flows balance to the last digits, which are not worth showing.
        columns[np.abs(columns) < 1e-9 * columns[0]] = 0.0
        found = [Imbalance(names, *cells) for names, cells in zip(self._names, columns.T)]
        known = [row for row in found if not np.isnan(row.metered)]
        return sorted(known, key=lambda row: -abs(row.metered))
