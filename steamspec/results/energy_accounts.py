"""energy_accounts.csv: fuel, heat and power by local day and month, with their cost and CO2."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from steamspec.arrays import Floats
from steamspec.network.scales import Scale
from steamspec.pipeline.block import Block
from steamspec.results.account_sums import Pieces
from steamspec.results.accounts import Accounts, Line, rounded
from steamspec.results.collector import Outcome
from steamspec.results.heating import HeatingNetwork
from steamspec.spec.account_options import Rate

_KINDS = {"fuel": "fuel", "fuel_heat": "fuel", "power": "power"}


class EnergyAccounts(Accounts):
    """The lines are the units' fuels, duties and powers, and the totals of such.

    In a heating network, the heat that is sold and the heat that the pipes lose follow them.
    """

    name, kinds = "energy_accounts", ("power", "fuel")

    @cached_property
    def _heating(self) -> HeatingNetwork:
        return HeatingNetwork(self.network)

    @property
    def further_names(self) -> list[str]:
        return [f"{name}.{kind}" for name, kind in self._heating.lines]

    def further_sums(self, block: Block, pieces: Pieces) -> Floats:
        values, variances = self._heating.heat_flows(block)
        return self.summed(pieces, values, variances, np.zeros((1, 1)), np.arange(len(values)))

    def finish(self, outcome: Outcome) -> None:
        if len(self.variables) + self.further:
            super().finish(outcome)

    def unit(self) -> Scale:
        return self.network.units["energy"]

    def lines(self, outcome: Outcome, sums: Floats) -> list[Line]:
        network, found = self.network, []
        for number, row in enumerate(self.variables):
            name = network.variables[row]
            kind = _KINDS.get(name.rpartition(".")[2], "heat")
            kind = "total" if name in network.spec.totals else kind
            price, joules = network.spec.accounts.prices.get(name), self._joules(name)
            currency = price.currency if price else None
            found.append(Line(number, name, kind, self._per_joule(price, name), currency, joules))
        for number, (name, kind) in enumerate(self._heating.lines, len(found)):
            found.append(Line(number, name, kind, math.nan, None))
        return found

    def further_columns(self, rows: pl.DataFrame, total: Floats, sigma: Floats) -> dict[str, Any]:
        factors = self.network.spec.accounts.co2
        tonnes = [self._per_joule(factors.get(name), name) / 1e3 for name in rows["name"]]
        return {"co2 [t]": rounded(total * tonnes), "co2_sigma [t]": rounded(sigma * tonnes)}

    def _joules(self, name: str) -> float:
        """In one SI unit of the variable over a second: for a fuel, its heating value."""
        total = self.network.totals.get(name)
        variable = self.network.engine.site.topology.variable_of_unit(name)
        if self.network.kinds[self.network.variable_index[name]] != "fuel":
            return 1.0
        # Fuels of different heating values may be in one total.
        return math.nan if total or not (variable and variable.amount) else variable.amount[1]

    def _per_joule(self, rate: Rate | None, name: str) -> float:
        if rate is None:
            return math.nan
        return rate.in_si / (1.0 if rate.per.kind == "energy" else self._joules(name))
