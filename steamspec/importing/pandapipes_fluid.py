"""The fluid of a pandapipes network, and its supply temperature."""

from __future__ import annotations

from typing import Any

import numpy as np

from steamspec.importing.draft import Draft, amount
from steamspec.importing.pandapipes_file import Net, is_set

_UNITS = {"density": "kg/m3", "viscosity": "Pa*s", "heat_capacity": "J/(kg*K)"}


def supply_temperature(net: Net) -> float:
    """The plants', or else the external grids'. A junction's is only where a solver starts."""
    plants = [*net.in_service("circ_pump_pressure"), *net.in_service("circ_pump_mass")]
    kelvins = (
        [row["t_flow_k"] for row in plants if is_set(row, "t_flow_k", "t")]
        or [row["t_k"] for row in net.in_service("ext_grid") if row.get("t_k")]
        or [row["tfluid_k"] for row in net.rows("junction")]
    )
    return float(np.median(kelvins or [293.15]))


def fluid_of(net: Net, draft: Draft) -> dict[str, Any]:
    name, kelvin = net.fluid.get("name"), supply_temperature(net)
    warm = {"temperature": amount(kelvin, "K")}
    draft.assumed.append(f"The fluid is at {warm['temperature']} wherever nothing says more.")
    if name in ("water", "methane"):
        return {"name": name, **warm}
    if net.fluid.get("is_gas"):
        draft.left_out.append(f"the properties of the gas {name}")
        draft.assumed.append(
            "The gas is methane. For another, use natural_gas with its composition."
        )
        return {"name": "methane", **warm}
    if not net.fluid:
        draft.assumed.append("The fluid is water, since the file names none.")
        return {"name": "water", **warm}
    liquid = {"name": "liquid", **warm}
    for key, unit in _UNITS.items():
        if value := net.fluid_property(key, kelvin):
            liquid[key] = amount(value, unit)
            # Networks converted from other tools have it in kJ, against pandapipes' own rule.
            if key == "heat_capacity" and value < 100:
                draft.left_out.append(f"the impossible heat capacity {liquid.pop(key)}")
    if "density" not in liquid:
        raise ValueError(f"the density of {name} is not given as a table. Choose a --fluid.")
    draft.left_out.append(f"how the properties of {name} change with temperature")
    return liquid
