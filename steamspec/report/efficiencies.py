"""Each unit's efficiencies and conductances, over time and over load."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.network.network import Network
from steamspec.network.scales import Scale
from steamspec.pipeline.block import Block, total_variances
from steamspec.report.timeline import Timeline, ratio

# Loads are sorted into classes that are this share apart, so that no block decides the classes.
_LOAD_STEP = 0.02
_PERCENT = Scale("%", 0.01)


class Efficiencies:
    """It sums the samples, the values, their sigmas and the loads."""

    def __init__(self, network: Network, timeline: Timeline) -> None:
        self._network, self._timeline = network, timeline
        self._rated = [one for one in network.rated if one.variable in network.variable_index]
        self._rows = [network.variable_index[one.variable] for one in self._rated]
        self._by_time = np.zeros((4, len(self._rated), len(timeline)))
        self._by_load: list[dict[int, Any]] = [defaultdict(float) for _ in self._rated]

    def digest(self, block: Block) -> Any:
        assert block.estimate is not None
        if not self._rated:
            return None
        values, cut = block.estimate.values, self._timeline.cut(block)
        loads = np.array([values[one.streams].sum(axis=0) for one in self._rated])
        sigmas = np.sqrt(total_variances(block)[self._rows])
        cells = np.array([np.ones_like(loads), values[self._rows], sigmas, loads])
        is_known = np.isfinite(cells).all(axis=0) & (loads > 0)
        cells, by_load = np.where(is_known, cells, 0.0), []
        for row, known in enumerate(is_known):
            classes = np.floor(np.log(loads[row, known]) / _LOAD_STEP).astype(int)
            found, of_sample = np.unique(classes, return_inverse=True)
            sums = [np.bincount(of_sample, part) for part in cells[:, row, known]]
            by_load.append(dict(zip(found.tolist(), np.transpose(sums))))
        return cut.buckets, np.add.reduceat(cells, cut.bounds[:-1], axis=2), by_load

    def add(self, digest: Any) -> None:
        if digest is not None:
            self._by_time[:, :, digest[0]] += digest[1]
            for classes, more in zip(self._by_load, digest[2]):
                for key, sums in more.items():
                    classes[key] += sums

    def rows(self) -> list[dict[str, Any]]:
        """Those that are ever known. A sigma is the mean of the samples', as errors may last."""
        network, found = self._network, []
        for number, (rated, row) in enumerate(zip(self._rated, self._rows)):
            if not (classes := self._by_load[number]):
                continue
            unit = network.variable_units[row] if rated.is_relative else _PERCENT
            factors = np.array([[unit.factor], [unit.factor], [network.units["flow"].factor]])

            def means(sums: Floats, factors: Floats = factors) -> Floats:
                return ratio(sums[1:], sums[0]) / factors

            by_time = self._by_time[:, number]
            value, sigma, load = means(by_time.sum(axis=1, keepdims=True))[:, 0]
            by_load = means(np.transpose([classes[key] for key in sorted(classes)]))
            found.append(
                {
                    "name": rated.variable,
                    "unit": unit.text,
                    "value": value,
                    "sigma": sigma,
                    "load": load,
                    "share": by_time[0].sum() / self._timeline.count,
                    "over_time": dict(zip(("value", "sigma"), means(by_time))),
                    "over_load": dict(zip(("value", "sigma", "load"), by_load)),
                }
            )
        return found
