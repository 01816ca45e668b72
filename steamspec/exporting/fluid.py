"""The site's fluid as a pandapipes fluid, with tables of our own properties."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.arrays import Floats
from steamspec.exporting.operating_point import OperatingPoint
from steamspec.exporting.tables import Tables, saved
from steamspec.network.network import Network

_MODULE = "pandapipes.properties.fluids"
_NORMAL_PRESSURE, _NORMAL_TEMPERATURE = 101325.0, 273.15
_GAS_CONSTANT = 8314.46  # J/(kmol·K)


def pandapipes_fluid(network: Network, point: OperatingPoint, tables: Tables) -> dict[str, Any]:
    is_gas = network.scales.fluid.phase != "liquid"
    if network.scales.fluid.phase == "vapour":
        tables.lost["that steam condenses: in pandapipes it is a gas"] = []
    content = {
        "name": network.spec.fluid.name,
        "fluid_type": "gas" if is_gas else "liquid",
        "is_gas": is_gas,
        "all_properties": (_gas if is_gas else _liquid)(network, point),
    }
    return saved(_MODULE, "Fluid", content)


def _liquid(network: Network, point: OperatingPoint) -> dict[str, Any]:
    """Each property by temperature, at the network's median pressure."""
    known = [point.usual_temperature, *point.at_nodes("temperature")]
    kelvins = np.arange(min(274.0, *known), max(405.0, max(known) + 10), 2.0)
    pressure = np.nan_to_num(point.median("pressure"), nan=1e6)
    # Hot water is kept from boiling.
    pressures = np.full(len(kelvins), max(pressure, _NORMAL_PRESSURE))
    while (boils := network.fluid.saturation_temperature(pressures) < kelvins).any():
        pressures[boils] *= 1.2
        if pressures.max() > 2e7:
            break
    state = network.fluid.state(pressures, kelvins, thermal=True)
    return {
        "density": _table(kelvins, state.density),
        "viscosity": _table(kelvins, state.viscosity),
        "heat_capacity": _table(kelvins, state.heat_capacity),
        "compressibility": _constant(1.0),
        "der_compressibility": _constant(0.0),
    }


def _gas(network: Network, point: OperatingPoint) -> dict[str, Any]:
    """pandapipes takes ρ = ρₙ·(p/pₙ)·(Tₙ/T) / K(p), so K is tabulated at the usual temperature."""
    fluid, kelvin = network.fluid, point.usual_temperature
    known = point.at_nodes("pressure") or [_NORMAL_PRESSURE, 8e6]
    pressures = np.linspace(0.5 * min(known), 1.2 * max(known), 15)
    kelvins = np.fmax(kelvin, fluid.saturation_temperature(pressures))
    state = fluid.state(pressures, kelvins, thermal=True)
    # What ρₙ would be if K were 1.
    reduced = state.density * (_NORMAL_PRESSURE / pressures) * (kelvins / _NORMAL_TEMPERATURE)
    normal = float(reduced[0])
    if network.scales.fluid.phase == "gas":
        normal = network.scales.fluid.properties(_NORMAL_PRESSURE, _NORMAL_TEMPERATURE).density
    factors, usual = normal / reduced, np.nan_to_num(point.median("pressure"), nan=_NORMAL_PRESSURE)
    return {
        "density": _constant(normal),
        "viscosity": _constant(np.interp(usual, pressures, state.viscosity)),
        "heat_capacity": _constant(np.interp(usual, pressures, state.heat_capacity)),
        "molar_mass": _constant(normal * _GAS_CONSTANT * _NORMAL_TEMPERATURE / _NORMAL_PRESSURE),
        "compressibility": _table(pressures / 1e5, factors),
        "der_compressibility": _constant(np.polyfit(pressures / 1e5, factors, 1)[0]),
    }


def _constant(value: Any) -> dict[str, Any]:
    content = {"value": float(value), "warn_dependent_variables": False}
    return saved(_MODULE, "FluidPropertyConstant", content)


def _table(x: Floats, y: Floats) -> dict[str, Any]:
    y = np.broadcast_to(y, x.shape)
    is_valid = np.isfinite(y)
    content = {"x": x[is_valid].tolist(), "y": y[is_valid].tolist()}
    return saved(_MODULE, "FluidPropertyInterExtra", {**content, "_fill_value_orig": "extrapolate"})
