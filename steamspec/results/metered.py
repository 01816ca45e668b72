"""What the meters alone say of a stream or of a sum of streams."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.network.network import Network, density_at
from steamspec.pipeline.block import Block, ledger_of
from steamspec.spec.expressions import Linear


def stated_sigmas(block: Block, row: int) -> Floats:
    """Of a meter's flow as metered. A volume meter's includes that of its density."""
    network, sigmas = block.network, ledger_of(block).measured_sigmas
    if network.sensed[row] == network.measured[row]:
        return np.asarray(sigmas[row])
    name, conditions = network.instruments[row], block.conditions
    share = density_at(network, name, block.measured, sigmas, conditions)[1]
    is_apart = np.isfinite(conditions.meter_densities[network.meters.volumetric.index(row)])
    return np.asarray(np.hypot(sigmas[row], block.measured[row] * share * is_apart))


class MeteredFlows:
    """A stream's meter is, in each sample, the first of the spec's that has a reading."""

    def __init__(self, network: Network, kinds: Collection[str] = ("flow",)) -> None:
        self._network = network
        meters = defaultdict(list)
        for row, variable in enumerate(network.measured):
            if variable >= 0 and network.kinds[variable] in kinds:
                meters[network.variables[variable]].append(row)
        #: The instruments of each metered flow.
        self.meters: dict[str, list[int]] = dict(meters)

    def covers(self, expression: Linear) -> bool:
        return all(name in self.meters for name in expression.terms)

    def chosen(self, block: Block, name: str) -> Indices:
        """The instrument that speaks for this flow in each sample."""
        rows = np.array(self.meters[name])
        return rows[np.isnan(block.measured[rows]).argmin(axis=0)]

    def evaluate(self, block: Block, expression: Linear) -> tuple[Floats, Floats, Any]:
        """Per sample: the value, its sigma, and the gravest flag of the readings in it."""
        values = np.full(len(block), sum(map(self._network.scales.si, expression.amounts)), float)
        variances, flags = np.zeros(len(block)), np.zeros(len(block), np.uint8)
        errors: dict[int, Floats] = {}
        for name, coefficient in expression.terms.items():
            rows = self.meters[name]
            chosen = self.chosen(block, name) if len(rows) > 1 else rows[0]
            for row in rows:
                is_used = chosen == row
                values += np.where(is_used, coefficient * block.measured[row], 0.0)
                sigmas = stated_sigmas(block, row)
                errors[row] = np.where(is_used, coefficient * sigmas, 0.0)
                variances += errors[row] ** 2
                flags = np.maximum(flags, block.flags[row] * np.uint8(is_used))
        for correlation in self._network.spec.correlations:
            first, second = (self._network.instrument_index[name] for name in correlation.between)
            if first in errors and second in errors:
                variances += 2 * correlation.coefficient * errors[first] * errors[second]
        return values, np.sqrt(np.maximum(variances, 0.0)), flags
