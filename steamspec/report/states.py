"""The mean reconciled pressure and temperature of each place, by which the map is coloured."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.network.places import at
from steamspec.pipeline.block import Block
from steamspec.report.graph import has_map
from steamspec.report.timeline import Timeline, ratio

_KINDS = ("pressure", "temperature")


class States:
    def __init__(self, network: Network, timeline: Timeline) -> None:
        self._network, self._timeline = network, timeline
        self._places, self._is_shown = network.engine.site.places, has_map(network.spec)
        self._sums = np.zeros((2, len(_KINDS), len(self._places.names)))

    def digest(self, block: Block) -> Any:
        if not self._is_shown:
            return 0.0
        assert block.estimate is not None
        weights, sums = self._timeline.weights[block.positions], []
        # Converted sample by sample, since a gauge pressure follows the barometer.
        for values in self.of(block.estimate.values, block.conditions.atmosphere).values():
            is_known = np.isfinite(values)
            sums.append([np.where(is_known, values, 0.0) @ weights, is_known @ weights])
        return np.swapaxes(sums, 0, 1)

    def of(self, values: Floats, atmosphere: Any) -> dict[str, Floats]:
        """Per kind and place, in the results' unit, from the values of all variables."""
        units = self._network.units
        return {
            k: units[k].from_si(at(values, getattr(self._places, k)), atmosphere) for k in _KINDS
        }

    def add(self, digest: Any) -> None:
        self._sums += digest

    def means(self) -> dict[str, Floats]:
        """Per kind and place, in the results' unit. NaN where it is never known."""
        return dict(zip(_KINDS, ratio(*self._sums)))
