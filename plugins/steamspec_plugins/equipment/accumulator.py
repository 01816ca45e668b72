"""A sliding-pressure steam accumulator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from steamspec.plugin import Equipment, Fraction, Options, in_units_of

if TYPE_CHECKING:
    from steamspec.plugin import Builder, Floats, State, Substance

_HEAT_CAPACITY_OF_STEEL = 480.0  # J/(kg·K)
# The sigma of the capacity as a share of it, mostly since the water's level moves.
_SIGMA = 0.1


class AccumulatorOptions(Options):
    volume: Annotated[float, in_units_of("volume", "positive")]
    """Of the whole vessel."""
    fill: Annotated[Fraction, Field(gt=0, lt=1)] = 0.8
    """The share of it that water usually takes. 0.8 if left out."""
    steel: Annotated[float, in_units_of("mass", "not negative")] = 0.0
    """The mass of the shell that follows the water's temperature. None if left out."""


class Accumulator(Equipment):
    """Ruths' accumulator: boiling water that takes up steam as its pressure rises.

        storage = ṁ_in - ṁ_out = dM/dp · dp/dt
        M = ρ'·V' + ρ''·V'',    U = ρ'·V'·h' + ρ''·V''·h'' - p·V,    dU = h''·dM

    Water (') and steam ('') stay in equilibrium, and the steam that enters and leaves is dry and
    saturated. Superheat would boil off water, which shows as a small gain of the junction.

        equipment:
          store: {type: accumulator, volume: 150 m3, pressure: 15 bara}
        streams:
          charge: {to: store, pressure: 20 bara, quality: 1, flow: 12 t/h}
          discharge: {from: store}
    """

    Options = AccumulatorOptions

    def build(self, model: Builder) -> None:
        inlet, outlet = model.inlet(vessel=True), model.outlet(quality=1.0)
        model.mass_balance(inlet, [outlet])
        model.pressure_drop(inlet, outlet, 0.0)
        model.storage(inlet.pressure, self.capacity, sigma=_SIGMA)

    def capacity(self, state: State, fluid: Substance) -> Floats:
        """dM/dp, from a small rise in pressure."""
        volume, rise = self.options.volume, 0.001 * state.pressure
        water, steam, hotter_water, hotter_steam = (
            fluid.at_quality(pressure, np.full(pressure.shape, quality))
            for pressure in (state.pressure, state.pressure + rise)
            for quality in (0.0, 1.0)
        )
        of_water, of_steam = volume * self.options.fill, volume * (1 - self.options.fill)
        latent, expansion = steam.enthalpy - water.enthalpy, hotter_water.density - water.density
        heat = of_water * water.density * (hotter_water.enthalpy - water.enthalpy)
        heat += of_steam * steam.density * (hotter_steam.enthalpy - steam.enthalpy) - volume * rise
        warming = hotter_water.temperature - water.temperature
        heat += self.options.steel * _HEAT_CAPACITY_OF_STEEL * warming
        swell = (heat / latent - of_water * expansion) / water.density
        mass = of_water * expansion + of_steam * (hotter_steam.density - steam.density)
        return np.asarray((mass + (water.density - steam.density) * swell) / rise)
