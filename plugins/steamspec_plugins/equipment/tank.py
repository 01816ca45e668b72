"""A tank of liquid whose level is measured."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import model_validator

from steamspec.plugin import Equipment, Length, Mistake, Options, in_units_of

if TYPE_CHECKING:
    from steamspec.plugin import Builder, Floats, State, Substance

# The sigma of the mass per unit of level, as a share of it.
_SIGMA = 0.03


class TankOptions(Options):
    area: Annotated[float, in_units_of("area", "positive")] | None = None
    """Of the liquid's surface. `level` is then a height."""
    diameter: Length | None = None
    """Of an upright cylinder, in place of `area`."""
    volume: Annotated[float, in_units_of("volume", "positive")] | None = None
    """Between a level of 0 and of 100 %, in place of `area`. `level` is then in %."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if sum(size is not None for size in (self.area, self.diameter, self.volume)) != 1:
            raise Mistake("a tank needs one size", "Give its area, its diameter or its volume.")
        return self


class Tank(Equipment):
    """An open or closed tank with upright walls, by the conservation of mass.

        storage = ṁ_in - ṁ_out = ρ · area · d(level)/dt

    It has no energy balance, since it stores heat too. What leaves it has a temperature of its own.

        fluid: water
        equipment:
          basin: {type: tank, diameter: 6 m}
        streams:
          filling: {to: basin, pressure: 2 bara, temperature: 60 degC, flow: 20 kg/s}
          drawn: {from: basin}
    """

    Options = TankOptions

    def build(self, model: Builder) -> None:
        inlet, outlet = model.inlet(), model.outlet()
        level = model.variable(
            "level", "fraction" if self.options.volume else "level", needs_flow=False
        )
        model.mass_balance(inlet, [outlet])
        model.storage(level, self.capacity, sigma=_SIGMA)

    def capacity(self, state: State, fluid: Substance) -> Floats:
        size = self.options.volume or self.options.area or math.pi / 4 * self.options.diameter**2
        return state.density * float(size)
