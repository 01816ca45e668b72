"""Methane."""

from steamspec.plugin import Fluid, Properties
from steamspec_plugins.fluids._coolprop import gas_properties


class Methane(Fluid):
    """Pure methane, by CoolProp's reference equation of state."""

    def properties(self, pressure: float, temperature: float) -> Properties:
        return gas_properties({"Methane": 1.0}, pressure, temperature)
