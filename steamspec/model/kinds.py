"""The kinds of variable, and all that depends on a variable's kind."""

from __future__ import annotations

import math
from typing import NamedTuple


class Kind(NamedTuple):
    """Numbers are in SI units."""

    #: The units that can express it, its SI unit, and its unit in results where no other is chosen.
    family: str
    si_unit: str
    default_unit: str
    #: The nominal size of a change in it, about one sigma of a usual instrument. Where a sample
    #: gives the variable a magnitude, the nominal size is `share` of that instead.
    nominal: float
    share: float = 0.0
    #: Whether that magnitude is the largest of its family in the sample, and not its own value.
    is_extensive: bool = False
    #: The most that one step of Newton's method may change it.
    largest_step: float = math.inf
    #: A sigma beyond which an estimate says nothing. If none: ten times the largest of its kind.
    useless_sigma: float = math.nan
    #: For an extensive kind: about how much of it goes with a flow of 1 kg/s.
    per_flow: float = 0.0
    #: Whether its scale has a zero of its own, as those of gauge pressures and degC have.
    has_zero: bool = False


_FLOW = Kind("flow", "kg/s", "kg/s", 0.1, share=0.01, is_extensive=True, per_flow=1)
_POWER = Kind("power", "W", "kW", 2e4, share=0.01, is_extensive=True, per_flow=2e5)
KINDS = {
    "flow": _FLOW,
    "pressure": Kind("pressure", "Pa(a)", "bara", 1e3, share=0.01, has_zero=True),
    "temperature": Kind("temperature", "K", "degC", 1.0, useless_sigma=50.0, has_zero=True),
    "enthalpy": Kind("enthalpy", "J/kg", "kJ/kg", 2e3, largest_step=1.5e6, useless_sigma=5e5),
    "quality": Kind("fraction", "1", "1", 1e-3, useless_sigma=0.25),
    # What a volume meter reads, times the density with which it was converted.
    "indicated_flow": _FLOW,
    # The rest are those of equipment and of totals.
    "port_flow": _FLOW,
    "power": _POWER,
    # Each fuel has its own unit, and a factor that makes its size that of its heat.
    "fuel": _POWER._replace(family="fuel"),
    "efficiency": Kind("fraction", "1", "1", 0.01, largest_step=0.5, useless_sigma=0.5),
    "pressure_drop": Kind("pressure", "Pa", "bara", 1e3),
    "temperature_difference": Kind("temperature", "K", "degC", 1.0, useless_sigma=50.0),
    "conductance": _POWER._replace(
        family="conductance", si_unit="W/K", default_unit="kW/K", per_flow=2e4
    ),
    "level": Kind("length", "m", "m", 0.01),
    "fraction": Kind("fraction", "1", "1", 0.01, share=0.01),
    "ratio": Kind("ratio", "1", "1", 1.0, share=0.01),
}
FAMILIES = tuple(dict.fromkeys(kind.family for kind in KINDS.values()))
