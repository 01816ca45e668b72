"""A pressure or temperature for every node, from the nearest nodes at which one is known."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from steamspec.arrays import Floats, Indices, Mask

if TYPE_CHECKING:
    from steamspec.network.network import Network

# A valve or a whole plant separates two nodes as much as this many usual pipes do.
_VALVE_DISTANCE = 100.0
# Heat travels downstream, and a branch cools faster than its main: a sink says less of a junction.
_SINK_WEIGHT = 0.25


class Surroundings:
    """Inverse-square weights along the network. A short, wide pipe ties its ends most closely."""

    def __init__(self, network: Network, kind: str) -> None:
        self._network, pipes = network, network.pipes
        #: Per node: its variable of this kind, or -1.
        self.variables: Indices = np.array(
            [network.variable_index.get(f"{node}.{kind}", -1) for node in network.nodes], int
        )
        is_fixed = np.array(
            [getattr(n, kind) is not None for n in network.spec.nodes.values()], bool
        )
        is_measured = np.isin(self.variables, network.measured) & (self.variables >= 0)
        self._sources = np.flatnonzero(is_fixed | is_measured)
        self._meters = np.flatnonzero(np.isin(network.measured, self.variables[self._sources]))
        self._gather = sparse.csr_array(
            self.variables[self._sources, None] == network.measured[self._meters], dtype=float
        )
        distance = pipes.length / pipes.diameter**2.5
        distance = np.nan_to_num(
            distance / np.nanmedian(distance) if np.isfinite(distance).any() else distance, nan=1.0
        )
        index = {name: row for row, name in enumerate(network.nodes)}
        links = {
            (index[s.start], index[s.end]): _VALVE_DISTANCE
            for s in network.spec.streams.values()
            if s.start and s.end
        }
        links.update(zip(zip(pipes.start.tolist(), pipes.end.tolist()), distance))
        ends, shape = np.array(list(links), int).reshape(-1, 2).T, (len(index), len(index))
        graph = sparse.csr_array((list(links.values()), tuple(ends)), shape)
        self._weights = 1 / (dijkstra(graph, False, self._sources).T + 1e-3) ** 2 + 1e-30
        if kind == "temperature":
            is_sink = np.array([node.kind == "sink" for node in network.spec.nodes.values()], bool)
            self._weights[:, is_sink[self._sources]] *= _SINK_WEIGHT
        by_pipes = sparse.csr_array((np.ones(len(distance)), (pipes.start, pipes.end)), shape)
        count, self._part = connected_components(by_pipes, False)
        self._in_part = sparse.csr_array(
            np.arange(count)[:, None] == self._part[self._sources], dtype=float
        )

    def own(self, readings: Floats, fixed: Floats) -> Floats:
        """Each node's fixed value or the mean of its readings, NaN where it has none."""
        meters = readings[self._meters]
        with np.errstate(invalid="ignore"):
            mean = (self._gather @ np.nan_to_num(meters)) / (self._gather @ np.isfinite(meters))
        stated = fixed[self.variables[self._sources]]
        values = np.full((len(self.variables), readings.shape[1]), np.nan)
        values[self._sources] = np.where(np.isnan(stated), mean, stated)
        return values

    def filled(self, own: Floats) -> Floats:
        """`own`, with each gap filled from the other nodes. NaN where none has a value."""
        known = own[self._sources]
        with np.errstate(invalid="ignore"):
            mean = (self._weights @ np.nan_to_num(known)) / (self._weights @ np.isfinite(known))
        return np.where(np.isnan(own), mean, own)

    def has_dropped_out(self, own: Floats) -> Mask:
        """The nodes whose own readings are missing, with no pipe to a node that has one."""
        return np.isin(np.arange(len(own)), self._sources)[:, None] & ~self.is_reached(own)

    def is_reached(self, own: Floats) -> Mask:
        """Whether pipes join each node to one that has a value."""
        return (self._in_part @ np.isfinite(own[self._sources]) > 0)[self._part]
