"""The fluid's state at a flow meter, from the readings around it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steamspec.arrays import Floats
from steamspec.network.conditions import Conditions
from steamspec.spec.models import nodes_at_meter

if TYPE_CHECKING:
    from steamspec.network.network import Network

# A liquid's density hardly depends on pressure, so one that is not known is taken as this.
LIQUID_PRESSURE = 1e6


def known_at(
    network: Network, variable: str, readings: Floats, sigmas: Floats, fixed: Floats
) -> tuple[Floats, Floats]:
    """A variable's fixed value or the weighted mean of its readings, and its sigma. NaN if none."""
    samples = readings.shape[1]
    if variable not in network.variable_index:
        return np.full(samples, np.nan), np.zeros(samples)
    row = network.variable_index[variable]
    meters = np.flatnonzero(network.measured == row)
    # A sigma that is still to be estimated must not hide its reading.
    weights = np.where(
        np.isnan(readings[meters]), 0.0, np.nan_to_num(sigmas[meters] ** -2, nan=1e6)
    )
    total = weights.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(weights * readings[meters], axis=0) / total
        is_free = np.isnan(fixed[row])
        return np.where(is_free, mean, fixed[row]), np.where(
            is_free & (total > 0), total**-0.5, 0.0
        )


def density_at(
    network: Network, meter: str, readings: Floats, sigmas: Floats, conditions: Conditions
) -> tuple[Floats, Floats]:
    """The density at a flow meter, NaN where it is not known, and its relative sigma."""
    instrument, fluid, fixed = (
        network.spec.instruments[meter],
        network.fluid,
        network.fixed(conditions),
    )
    needs_temperature = network.scales.fluid.needs_temperature and np.isnan(fluid.temperature)

    def is_described(node: str | None, kind: str) -> bool:
        row = network.variable_index.get(f"{node}.{kind}")
        return row is not None and (row in network.measured or not np.isnan(fixed[row, 0]))

    def merit(node: str | None) -> tuple[bool, bool]:
        has_pressure = fluid.phase == "liquid" or is_described(node, "pressure")
        has_temperature = is_described(node, "temperature")
        return has_pressure and (has_temperature or not needs_temperature), has_temperature

    node = max(nodes_at_meter(network.spec, instrument), key=merit)
    pressure, pressure_sigma = known_at(network, f"{node}.pressure", readings, sigmas, fixed)
    temperature, temperature_sigma = known_at(
        network, f"{node}.temperature", readings, sigmas, fixed
    )
    if fluid.phase == "liquid":
        pressure = np.nan_to_num(pressure, nan=LIQUID_PRESSURE)
    density = fluid.density(pressure, temperature)
    if is_described(node, "temperature") and fluid.phase == "vapour":
        # A thermometer's dropout does not make superheated steam saturated.
        density[np.isnan(temperature) & np.isnan(fluid.temperature)] = np.nan
    by_pressure = fluid.density(pressure + pressure_sigma, temperature) / density - 1
    by_temperature = fluid.density(pressure, temperature + temperature_sigma) / density - 1
    return density, np.nan_to_num(np.hypot(by_pressure, by_temperature))


def convert_volumes(
    network: Network, values: Floats, sigmas: Floats, conditions: Conditions
) -> None:
    """Turn the volume meters' m³/s into kg/s, and add the density's doubt to their sigmas."""
    for row in network.meters.volumetric:
        density, doubt = density_at(network, network.instruments[row], values, sigmas, conditions)
        values[row] *= density
        sigmas[row] = np.hypot(sigmas[row] * density, values[row] * doubt)
