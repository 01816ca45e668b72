"""Any fluid's properties on arrays, within 0.01 % of the exact ones and always of its own phase."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from steamspec.arrays import Floats, Indices
from steamspec.physics.fluid import Fluid
from steamspec.physics.tiles import Tiles

LOWEST_PRESSURE = 700.0
# Tiles are an eighth of a unit of ln p wide. They are 16 K high, with an edge at the ice point.
_PER_LOG_PRESSURE, _PRESSURE_TILES = 8, 95
_COLDEST, _KELVIN_PER_TILE, _TEMPERATURE_TILES = 273.15 - 16 * 16, 16.0, 80
# A vapour's tiles start at saturation, where they are thinnest since it changes fastest there.
_SUPERHEAT_SCALE, _PER_LOG_SUPERHEAT, _SUPERHEAT_TILES = 5.0, 2.5, 14


@dataclass(frozen=True)
class State:
    """Arrays of one shape, in SI units. NaN where a state is outside the fluid's range."""

    pressure: Floats
    temperature: Floats
    density: Floats
    viscosity: Floats
    #: These two only where `thermal` was asked for.
    enthalpy: Any = None
    heat_capacity: Any = None

    def take(self, rows: Indices) -> State:
        arrays = (getattr(self, field.name) for field in fields(self))
        return State(*(None if array is None else array[rows] for array in arrays))  # type: ignore[arg-type]


class FluidTable:
    """Pressures are absolute, in Pa, and temperatures in K."""

    def __init__(self, fluid: Fluid) -> None:
        self._fluid, self.phase = fluid, fluid.phase
        #: The spec's temperature for wherever no other is known, or NaN.
        self.temperature: float = getattr(fluid.options, "temperature", None) or math.nan
        self._saturation = Tiles(self._exact_saturation, (0.0, 1e6), _PRESSURE_TILES, 1)
        height = _SUPERHEAT_TILES if self.phase == "vapour" else _TEMPERATURE_TILES
        self._properties = Tiles(self._exact_properties, (0.0, 0.0, 1e4), _PRESSURE_TILES, height)

    @cached_property
    def coldest(self) -> float:
        """A temperature just above the lowest that the fluid can have."""
        freezes = self.phase == "liquid" and np.isnan(self.density(1e6, 270.0))
        return 273.5 if freezes else 120.0

    def _exact_saturation(self, x: float, _: float) -> Any:
        return self._fluid.saturation(_pressure_at(x)) or (math.nan, math.nan)

    def _exact_properties(self, x: float, y: float) -> Any:
        temperature = _COLDEST + y * _KELVIN_PER_TILE
        if self.phase == "vapour":
            superheat = _SUPERHEAT_SCALE * math.expm1(y / _PER_LOG_SUPERHEAT)
            temperature = self._exact_saturation(x, 0)[0] + superheat
        return self._fluid.properties(_pressure_at(x), round(temperature, 10))

    def saturation(self, pressure: Any) -> tuple[Floats, Floats]:
        """Temperature and latent heat. NaN for a fluid that neither boils nor condenses."""
        x = _across(pressure)
        found = self._saturation(x.ravel(), np.zeros(x.size), 2)
        return found[0].reshape(x.shape), found[1].reshape(x.shape)

    def saturation_temperature(self, pressure: Any) -> Floats:
        return self.saturation(pressure)[0]

    def density(self, pressure: Any, temperature: Any = math.nan) -> Floats:
        return self.state(pressure, temperature).density

    def state(self, pressure: Any, temperature: Any = math.nan, *, thermal: bool = False) -> State:
        """Vapour below saturation is saturated. A NaN temperature is the spec's, or saturation."""
        pressure, temperature = np.broadcast_arrays(np.asarray(pressure, float), temperature)
        temperature = np.where(np.isnan(temperature), self.temperature, temperature)
        if self.phase == "vapour":
            saturated = self.saturation_temperature(pressure)
            temperature = np.where(np.isnan(temperature), saturated, temperature)
            superheat = np.maximum(temperature - saturated, 0.0)
            y = _PER_LOG_SUPERHEAT * np.log1p(superheat / _SUPERHEAT_SCALE)
        else:
            if not self._fluid.needs_temperature:
                temperature = np.nan_to_num(temperature, nan=293.15)
            y = (temperature - _COLDEST) / _KELVIN_PER_TILE
        found = self._properties(_across(pressure).ravel(), np.ravel(y), 2 + thermal, thermal)
        density, viscosity, *heat = found.reshape(len(found), *pressure.shape)
        if thermal and self.phase == "vapour":
            heat[1] = heat[1] * _PER_LOG_SUPERHEAT / (_SUPERHEAT_SCALE + superheat)
            # Enthalpy goes on falling below saturation, so that a temperature can be solved for.
            heat[0] = heat[0] + heat[1] * np.minimum(temperature - saturated, 0.0)
        elif thermal:
            heat[1] = heat[1] / _KELVIN_PER_TILE
        return State(pressure, temperature, density, viscosity, *heat)


def _across(pressure: Any) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(_PER_LOG_PRESSURE * np.log(np.asarray(pressure, float) / LOWEST_PRESSURE))


def _pressure_at(x: float) -> float:
    return LOWEST_PRESSURE * math.exp(x / _PER_LOG_PRESSURE)
