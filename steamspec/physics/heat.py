"""Heat lost through a pipe's insulation, and what that does to the fluid inside."""

from __future__ import annotations

import numpy as np

from steamspec.arrays import Floats

# The change from cooling to condensing is rounded off over this enthalpy, in J/kg.
_ROUNDING = 100.0


def conductance(diameter: Floats, insulation: Floats, conductivity: Floats, wind: Floats) -> Floats:
    """Heat lost per metre of pipe and kelvin over the air (Luo et al. 2012, equations 38, 39)."""
    outside = diameter + 2 * insulation
    surface = 11.6 + 7 * np.sqrt(np.maximum(wind, 0.0))
    resistance = np.log(outside / diameter) / (2 * np.pi * conductivity)
    return 1 / (resistance + 1 / (np.pi * outside * surface))


def heat_lost(
    units: Floats, heat_capacity: Floats, over_air: Floats, saturated_over_air: Floats | None
) -> Floats:
    """Per kilogram. The fluid cools exponentially, but a vapour no further than to saturation.

    `units` is the number of transfer units: the pipe's conductance over flow times heat capacity.
    """
    if saturated_over_air is None:
        return -heat_capacity * over_air * np.expm1(-units)
    floor = np.maximum(saturated_over_air, 1e-3)
    cooling = np.minimum(np.log(np.maximum(over_air / floor, 1.0)), units)
    return heat_capacity * ((units - cooling) * floor - over_air * np.expm1(-cooling))


def shortfall(enthalpy: Floats, saturated: Floats) -> Floats:
    """How far the enthalpy is below that of saturated vapour, or 0. Condensate makes it up."""
    return _ROUNDING * np.logaddexp(0.0, (saturated - enthalpy) / _ROUNDING)
