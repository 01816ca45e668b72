"""What each flow balance leaves over as metered and as reconciled, and each stream's mean flow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from steamspec.arrays import Floats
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
from steamspec.results.balances import MeteredBalances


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
    def __init__(self, network: Network, timeline: Timeline) -> None:
        self._network, self._timeline = network, timeline
        self._balances = MeteredBalances(network)
        self._names = self._balances.names
        self._sums = np.zeros((6, len(self._names)))
        self._flows = np.zeros((len(network.streams), ESTIMATE_SUMS))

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

        metered, reconciled, throughput = self._balances.imbalances(block)
        return flows, np.array([*summed(metered), summed(throughput)[1], *summed(reconciled)[:2]])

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
