"""A heating network's substations, the heat that they take, and the heat that its pipes lose."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats
from steamspec.network import heat_loss
from steamspec.network.appraisal import LIQUID_PRESSURE
from steamspec.network.network import Network
from steamspec.network.places import at
from steamspec.physics import heat
from steamspec.pipeline.block import Block, total_variances
from steamspec.spec.equipment import Unit

# A flow within this many sigmas of zero may be none.
_SIGMAS = 4.0


def substations_of(network: Network) -> list[Unit]:
    """The consumers of a liquid."""
    topology = network.engine.site.topology
    return [
        unit
        for name, unit in topology.units.items()
        if "energy" in network.balances and network.spec.equipment[name].type == "consumer"
        if topology.phase_of(name) == "liquid"
    ]


class HeatingNetwork:
    def __init__(self, network: Network) -> None:
        self._network, site = network, network.engine.site
        self._duties = [network.variable_index[f"{u.name}.duty"] for u in substations_of(network)]
        self._pipes = np.zeros(0, int)
        if "energy" in network.balances:
            is_liquid = site.places.is_liquid[site.pipes.start, 0]
            self._pipes = np.flatnonzero(site.pipes.is_insulated & is_liquid)
        #: The name and the kind of each row of `heat_flows`.
        self.lines = [("substations", "sold")] * bool(self._duties)
        self.lines += [("pipes", "loss")] * bool(len(self._pipes))

    def heat_flows(self, block: Block) -> tuple[Floats, Floats]:
        """In W, with their variances. The substations' errors are taken as independent."""
        assert block.estimate is not None
        found = []
        if self._duties:
            cells = block.estimate.values, total_variances(block)
            found.append([own[self._duties].sum(axis=0) for own in cells])
        if len(self._pipes):
            with np.errstate(all="ignore"):
                found.append(list(self._lost(block)))
        values, variances = np.reshape(found, (-1, 2, len(block))).transpose(1, 0, 2)
        return values.copy(), variances.copy()

    def _lost(self, block: Block) -> tuple[Floats, Floats]:
        """By the pipes' law at the reconciled states. Its variance is known only where a step has
        given that of the law. What an idle pipe loses, the flow brings back later.
        """
        assert block.estimate is not None
        site, rows, values = self._network.engine.site, self._pipes, block.estimate.values
        pipes, places = site.pipes, site.places
        flows, variances = (a[pipes.stream[rows]] for a in (values, block.estimate.variances))
        kelvin = at(values, places.temperature)
        everywhere = np.full(kelvin.shape, LIQUID_PRESSURE), kelvin, np.ones(kelvin.shape, bool)
        water = site.states.at_temperature(*everywhere, thermal=True)
        inlet, capacity = (
            np.where(flows > 0, cells[pipes.start[rows]], cells[pipes.end[rows]])
            for cells in (kelvin, water.heat_capacity)
        )
        transfer = heat_loss.conductances(pipes, block)[rows] / np.abs(flows)
        over = inlet - site.inflows.surroundings(block)[rows]
        lost = np.abs(flows) * heat.cooling(transfer, capacity, over)
        lost = np.where(np.isnan(lost) & (flows**2 <= _SIGMAS**2 * variances), 0.0, lost)
        shares = block.conditions.pipes.heat_sigma[rows, None]
        return lost.sum(axis=0), (np.where(shares > 0, shares, np.nan) * lost).sum(axis=0) ** 2
