"""The flows, pressures, temperatures and duties at which a network is exported."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from steamspec.network.conditions import Conditions
from steamspec.network.network import Network

_ROOM_TEMPERATURE = 293.15


class OperatingPoint:
    """In SI units, and NaN where nothing gives a value."""

    def __init__(self, network: Network, row: Mapping[str, Any], conditions: Conditions) -> None:
        """`row` is a sample of the table of values, or empty. What it lacks, the spec may state."""
        self._network, self.conditions = network, conditions
        air = self.of_site("atmosphere")
        air = network.scales.atmosphere if math.isnan(air) else air
        fixed = network.fixed(conditions)[:, 0]
        self._values = {n: float(v) for n, v in zip(network.variables, fixed) if math.isfinite(v)}
        self._values |= self._stated(air)
        is_open = network.engine.site.open_streams(conditions)[:, 0]
        #: The streams that are shut, and those whose valve's position is not read.
        self.shut: set[str] = set()
        self.unread: list[str] = []
        for name in (name for name, is_so in zip(network.streams, is_open) if not is_so):
            if self(name, "flow") == 0:
                self.shut.add(name)
            else:
                self.unread.append(name)
        for name, scale in zip(network.variables, network.variable_units):
            cell = row.get(f"{name} [{scale.text}]")
            if cell is not None and math.isfinite(cell) and name not in self._values:
                self._values[name] = float(scale.to_si(cell, air))
        stated = getattr(network.scales.fluid.options, "temperature", None)
        #: For the places whose own temperature is not known.
        self.usual_temperature = float(stated or self.median("temperature"))
        self.has_temperature = math.isfinite(self.usual_temperature)
        if not self.has_temperature:
            self.usual_temperature = _ROOM_TEMPERATURE

    def _stated(self, air: float) -> dict[str, float]:
        spec, scales, values = self._network.spec, self._network.scales, {}
        places = [*spec.nodes.items(), *spec.streams.items()]
        for name, place in places:
            if place.pressure is not None:
                scale = scales.of(place.pressure.unit)
                values[f"{name}.pressure"] = scale.to_si(place.pressure.number, air)
            if place.temperature is not None:
                values[f"{name}.temperature"] = float(place.temperature)
        for name, unit in self._network.engine.site.topology.units.items():
            values |= {f"{name}.{key}": stated.value for key, stated in unit.stated.items()}
        return values

    def __call__(self, subject: str, kind: str) -> float:
        return self._values.get(f"{subject}.{kind}", math.nan)

    def temperature(self, place: str) -> float:
        kelvin = self(place, "temperature")
        return self.usual_temperature if math.isnan(kelvin) else kelvin

    def at_nodes(self, kind: str) -> list[float]:
        values = (self(node, kind) for node in self._network.spec.nodes)
        return [value for value in values if math.isfinite(value)]

    def median(self, kind: str) -> float:
        return float(np.median(self.at_nodes(kind) or [math.nan]))

    def of_site(self, key: str) -> float:
        """A value of `site`, which is stated or read."""
        return float(np.ravel(getattr(self.conditions, key))[0])
