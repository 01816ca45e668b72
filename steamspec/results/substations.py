"""substations.csv: how well each substation cools its water, the costliest first.

    extra flow = flow · (1 - cooling / target)

That is the flow which it could do without, if it cooled as much as the target.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from steamspec.network.scales import Scale
from steamspec.pipeline.block import Block, total_variances
from steamspec.readings.sampling import microseconds, sample_durations
from steamspec.readings.stamps import SECOND
from steamspec.results.accounts import rounded
from steamspec.results.collector import Collector, Outcome
from steamspec.results.heating import substations_of
from steamspec.results.quantities import quantity_unit
from steamspec.results.wide import header


class Substations(Collector):
    """Without a span of time, the table has mean flows and duties in place of their totals."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        network, units = self.network, substations_of(self.network)
        self._names, self._sums = [unit.name for unit in units], np.zeros((6, len(units)))
        outlets = [unit.place(unit.blueprint.outlets["outlet"]) for unit in units]
        self._duties, self._supplies, self._returns = (
            [network.variable_index[f"{name}.{kind}"] for name in names]
            for names, kind in (
                (self._names, "duty"),
                (self._names, "temperature"),
                (outlets, "temperature"),
            )
        )
        self._flows = [
            [network.variable_index[f"{name}.flow"] for name in unit.streams[inlet]]
            for unit in units
            for inlet in unit.blueprint.inlets.values()
        ]
        #: Each sample's seconds, if the data spans time.
        self._weights = None
        if units and self.times is not None and self.count > 1:
            moments, max_gap = microseconds(self.times), network.spec.accounts.max_gap
            self._weights = sample_durations(moments, max_gap) / SECOND

    def digest(self, block: Block) -> Any:
        if not self._names:
            return 0.0
        assert block.estimate is not None
        values, variances = block.estimate.values, total_variances(block)
        flows = np.array([values[rows].sum(axis=0) for rows in self._flows])
        supply, cooling = values[self._supplies], values[self._supplies] - values[self._returns]
        sigma = np.sqrt(variances[self._supplies] + variances[self._returns])
        cells = np.array(
            [values[self._duties], flows, *(flows * a for a in (supply, cooling, sigma))]
        )
        is_known = np.isfinite(cells).all(axis=0)
        weights = (
            np.full(len(block), 1 / self.count)
            if self._weights is None
            else self._weights[block.positions]
        )
        return np.where(is_known, [*cells, is_known], 0.0) @ weights

    def add(self, digest: Any) -> None:
        self._sums += digest

    def finish(self, outcome: Outcome) -> None:
        if not self._names:
            return
        units = self.network.units
        heat, mass, *weighted, time = np.where(self._sums[1] > 0, self._sums, np.nan)
        supply, cooling, sigma = np.array(weighted) / mass
        mean = np.nansum(weighted[1]) / (np.nansum(mass) or np.nan)
        extra = mass * (1 - cooling / (self.network.spec.accounts.target_cooling or mean))
        of_heat, of_mass = units["power"], units["flow"]
        if self._weights is not None:
            of_heat, of_mass = units["energy"], quantity_unit(self.network)
        kelvin, whole = Scale("K", 1.0), 1.0 if self._weights is None else self._weights.sum()
        columns = {
            header("heat", of_heat): heat / of_heat.factor,
            header("mass", of_mass): mass / of_mass.factor,
            header("supply_temperature", units["temperature"]): units["temperature"].from_si(
                supply, 0
            ),
            header("cooling", kelvin): cooling,
            header("cooling_sigma", kelvin): sigma,
            header("extra_flow", of_mass): extra / of_mass.factor,
            "extra_share": extra / (np.nansum(mass) or np.nan),
            "coverage": np.nan_to_num(time / whole),
        }
        cells = {name: rounded(column) for name, column in columns.items()}
        table = pl.DataFrame({"substation": self._names, **cells}, nan_to_null=True)
        outcome.tables["substations"] = table.sort(
            "extra_share", descending=True, nulls_last=True, maintain_order=True
        )
