"""Gathers what the report shows while the blocks go by."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.pipeline.block import Block
from steamspec.report.closure import Closure
from steamspec.report.components import Components
from steamspec.report.efficiencies import Efficiencies
from steamspec.report.energy_flows import EnergyFlows
from steamspec.report.imbalances import Imbalances
from steamspec.report.states import States
from steamspec.report.timeline import Timeline
from steamspec.report.traces import Traces
from steamspec.results.collector import Collector


class Gathered(Collector):
    def __init__(self, *arguments: Any, is_live: bool = False) -> None:
        """A live report shows the network at its last sample, and the open findings first."""
        super().__init__(*arguments)
        self.is_live = is_live
        self.timeline = Timeline(self.network, self.times, self.count)
        self.traces = Traces(self.network, self.timeline)
        self.imbalances = Imbalances(self.network, self.timeline)
        self.closure, self.components = Closure(self.timeline), Components(self.timeline)
        self.efficiencies = Efficiencies(self.network, self.timeline)
        self.energy_flows = EnergyFlows(self.network, self.timeline)
        self.states = States(self.network, self.timeline)
        self._parts: list[Any] = [self.traces, self.imbalances, self.closure, self.components]
        self._parts += [self.efficiencies, self.energy_flows, self.states]

    def digest(self, block: Block) -> list[Any]:
        # An absurd reading may overflow a sum, which the page then shows as unknown.
        with np.errstate(over="ignore", invalid="ignore"):
            return [part.digest(block) for part in self._parts]

    def add(self, digest: list[Any]) -> None:
        for part, own in zip(self._parts, digest):
            part.add(own)
